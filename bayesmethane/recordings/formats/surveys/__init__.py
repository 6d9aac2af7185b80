"""A look at a workbook before the library loads it.

The library holds each sheet as a whole rectangle, and ends the process if that does not fit. It
also does not tell how a cell looks, nor in every format which are merged.
"""

import io
import zipfile

from bayesmethane.errors import refusal
from bayesmethane.recordings import limits
from bayesmethane.recordings.formats.surveys import ods, xls, xlsx
from bayesmethane.recordings.formats.surveys.survey import Survey

ZIP, OLE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def survey_sheets(name: str, content: bytes) -> list[Survey]:
    """The sheets in their order. A small file that would fill the memory is refused."""
    if content.startswith(OLE):
        sheets = xls.survey(content)
    else:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
            limits.refuse_above(name, unpacked / 1e6, limits.UNPACKED_MB, "MB when unpacked")
            sheets = (ods if ods.CONTENT in archive.namelist() else xlsx).survey(archive)

    cells = sum(sheet.rows * sheet.columns for sheet in sheets)
    if cells > max(limits.SPARSE_CELLS, 10 * sum(sheet.filled for sheet in sheets)):
        widest = max(sheets, key=lambda sheet: sheet.rows * sheet.columns)
        corner = {"row": widest.rows, "column": widest.columns, "sheet": sheets.index(widest) + 1}
        raise refusal("stray_cell", file=name, cells=cells, limit=limits.SPARSE_CELLS, **corner)
    limits.refuse_above(name, max((s.rows for s in sheets), default=0), limits.ROWS, "rows")
    limits.refuse_above(name, cells, limits.CELLS, "cells")
    columns = max((sheet.columns for sheet in sheets), default=0)
    limits.refuse_above(name, columns, limits.COLUMNS, "columns")
    return sheets

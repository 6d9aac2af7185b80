"""The cells of each sheet of a workbook, and of a DataFrame."""

import datetime as dt
import io
import math
import re
import zipfile
from numbers import Integral, Real
from xml.etree import ElementTree

import numpy as np
import pandas as pd
from python_calamine import CalamineWorkbook

from bayesmethane.errors import InputError
from bayesmethane.recordings import limits
from bayesmethane.recordings.formats.cells import Cell, Rows
from bayesmethane.recordings.refusals import refusal

ZIP, OLE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
XML_NAMESPACE = "urn:schemas-microsoft-com:office:spreadsheet"
_FILLED_CELL = re.compile(rb'<(?:\w+:)?c [^>]*?\br="([A-Z]{1,4})(\d{1,9})"[^>]*(?<!/)>')


def binary_sheets(name: str, content: bytes) -> dict[str, Rows]:
    """The sheets of an .xlsx, .xlsb, .xls or .ods file."""
    try:
        if content.startswith(ZIP):
            _check_unpacked(name, content)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        sheets = {}
        for title in book.sheet_names:
            rows = book.get_sheet_by_name(title).to_python(skip_empty_area=False)
            limits.refuse_above(name, len(rows), limits.ROWS, "rows")
            sheets[title] = [[as_cell(value) for value in row] for row in rows]
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException:  # a damaged file can make the Rust library panic, which is no Exception
        raise refusal("damaged_workbook", file=name) from None
    return sheets


def xml_sheets(name: str, text: str) -> dict[str, Rows]:
    """The sheets of an Excel 2003 XML file, which Cortex's software writes."""
    ns = f"{{{XML_NAMESPACE}}}"
    try:
        if "<!DOCTYPE" in text:
            raise ValueError("a spreadsheet has no document type")
        sheets: dict[str, Rows] = {}
        for sheet in ElementTree.fromstring(text).iter(f"{ns}Worksheet"):
            rows = sheets.setdefault(sheet.get(f"{ns}Name", ""), [])
            size = 0
            for row in sheet.iter(f"{ns}Row"):
                number = int(row.get(f"{ns}Index", len(rows) + 1))
                limits.refuse_above(name, number, limits.ROWS, "rows")
                rows += [[] for _ in range(number - len(rows))]
                for cell in row.iter(f"{ns}Cell"):
                    skipped = max(0, int(cell.get(f"{ns}Index", 0)) - 1 - len(rows[-1]))
                    merged = max(0, int(cell.get(f"{ns}MergeAcross", 0)))
                    size += skipped + 1 + merged
                    limits.refuse_above(name, size, limits.CELLS, "cells")
                    data = cell.find(f"{ns}Data")
                    words = "" if data is None else "".join(data.itertext()).strip()
                    numeric = data is not None and data.get(f"{ns}Type") == "Number"
                    value = as_cell(float(words)) if numeric and words else words
                    rows[-1] += [*[""] * skipped, value, *[""] * merged]
    except InputError:
        raise
    except (ElementTree.ParseError, ValueError, IndexError):
        raise refusal("damaged_xml", file=name) from None
    return sheets


def frame_rows(name: str, frame: pd.DataFrame) -> Rows:
    """A DataFrame as it would look in a file, with its labels in the first row."""
    limits.refuse_above(name, len(frame), limits.ROWS, "rows")
    timed = isinstance(frame.index, pd.DatetimeIndex | pd.TimedeltaIndex)
    levels = [
        (label or "time", pd.Series(frame.index.get_level_values(i)))
        for i, label in enumerate(frame.index.names)
        if (label or timed) and (label or "time") not in list(frame.columns)
    ]
    labels, columns = [], []
    for label, values in (*levels, *frame.items()):
        parts = map(str, label if isinstance(label, tuple) else (label,))
        labels.append(" ".join(p for p in parts if not p.startswith("Unnamed: ")).strip())
        columns.append([as_cell(value) for value in values.tolist()])
    return [list(labels), *map(list, zip(*columns, strict=True))]


def as_cell(value: object) -> Cell:
    """Times become text, so that one parser reads them wherever they came from."""
    if isinstance(value, float):
        return "" if math.isnan(value) else float(value)
    if isinstance(value, str):
        return value.strip()
    if value is None or value is pd.NaT or value is pd.NA:
        return ""
    if isinstance(value, Integral | np.bool_):
        return str(int(value))  # a subject's number may be too long for a float
    if isinstance(value, Real):
        return as_cell(float(value))
    if isinstance(value, dt.datetime) and value.year in (1899, 1900):  # a duration, to Excel
        midnight = value.replace(hour=0, minute=0, second=0, microsecond=0)
        days = max(0, (value.date() - dt.date(1899, 12, 31)).days)
        value = value - midnight + dt.timedelta(days)
    elif isinstance(value, dt.date) and value.year == 1900:
        value = value - dt.date(1899, 12, 31)
    if isinstance(value, dt.timedelta):
        sign = "-" if value < dt.timedelta(0) else ""
        minutes, microseconds = divmod(abs(value) // dt.timedelta(microseconds=1), 60_000_000)
        return f"{sign}{minutes // 60}:{minutes % 60:02}:{microseconds / 1e6:09.6f}"
    return str(value).strip()


def _check_unpacked(name: str, content: bytes) -> None:
    """Refuse a small file that would fill the memory, before the library loads it."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        unpacked = sum(member.file_size for member in archive.infolist())
        limits.refuse_above(name, unpacked / 1e6, limits.UNPACKED_MB, "MB when unpacked")
        cells = 0
        for member in archive.namelist():
            if "worksheets/" in member and member.endswith(".xml"):
                rows, columns = _extent(archive, member)
                cells += rows * columns  # the library holds the whole rectangle
                limits.refuse_above(name, rows, limits.ROWS, "rows")
                limits.refuse_above(name, cells, limits.CELLS, "cells")


def _extent(archive: zipfile.ZipFile, member: str) -> tuple[int, int]:
    rows, columns, tail = 0, 0, b""
    with archive.open(member) as stream:
        while chunk := stream.read(1 << 22):
            if found := _FILLED_CELL.findall(tail + chunk):
                letters, numbers = map(set, zip(*found, strict=True))
                rows = max(rows, *map(int, numbers))
                last = max(letters, key=lambda column: (len(column), column))
                columns = max(columns, sum((c - 64) * 26**i for i, c in enumerate(reversed(last))))
            tail = chunk[-200:]  # a cell may straddle two chunks
    return rows, columns

"""Write the same cells as each kind of workbook."""

import datetime as dt
import struct
import zipfile
from typing import NamedTuple
from xml.sax.saxutils import escape

import openpyxl
import xlwt

KINDS = ("xlsx", "xls", "ods", "xlsb")


class Shown(NamedTuple):
    """A value with a format."""

    value: float
    code: str = "0.0%"
    struck: bool = False


def workbook(path, rows, *, merged=(), extra=(), from_1904=False, hidden=()):
    """`merged` holds (first row, last row, column), and `extra` (row, column, value), from 0."""
    cells = {(i, j): x for i, row in enumerate(rows) for j, x in enumerate(row) if x is not None}
    cells |= {(i, j): x for i, j, x in extra}
    writer = {".xlsx": _xlsx, ".xls": _xls, ".ods": _ods, ".xlsb": _xlsb}[path.suffix]
    if path.suffix != ".ods":
        cells = {at: _serial(x, from_1904) for at, x in cells.items()}
    writer(path, dict(sorted(cells.items())), merged, from_1904, hidden)
    return path


def pack(path, parts):
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in parts.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)


def unpack(path):
    with zipfile.ZipFile(path) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def _serial(value, from_1904):
    if isinstance(value, dt.datetime):
        zero = dt.datetime(1904, 1, 1) if from_1904 else dt.datetime(1899, 12, 30)
        return Shown((value - zero) / dt.timedelta(1), "yyyy-mm-dd hh:mm:ss")
    if isinstance(value, dt.timedelta):
        return Shown(value / dt.timedelta(1), "[h]:mm:ss" if value.days < 0 else "hh:mm:ss")
    return value


def _xlsx(path, cells, merged, from_1904, hidden):
    book = openpyxl.Workbook()
    if from_1904:
        book.epoch = dt.datetime(1904, 1, 1)
    for (i, j), x in cells.items():
        cell = book.active.cell(i + 1, j + 1, x.value if isinstance(x, Shown) else x)
        if isinstance(x, Shown):
            cell.number_format, cell.font = x.code, openpyxl.styles.Font(strike=x.struck)
        book.active.row_dimensions[i + 1].hidden = i in hidden
    for top, bottom, j in merged:
        book.active.merge_cells(None, top + 1, j + 1, bottom + 1, j + 1)
    book.save(path)
    parts = unpack(path)
    parts["docProps/core.xml"] = b"<none/>"  # it holds the time, and the fuzz needs the same bytes
    pack(path, parts)


def _xls(path, cells, merged, from_1904, hidden):
    book = xlwt.Workbook(style_compression=2)
    book.dates_1904 = from_1904
    sheet = book.add_sheet("Data")
    for (i, j), x in cells.items():
        value, code, struck = x if isinstance(x, Shown) else (x, "General", False)
        sheet.write(i, j, value, xlwt.easyxf("font: struck_out on" * struck, code))
        sheet.row(i).hidden = i in hidden
    for top, bottom, j in merged:
        sheet.merge(top, bottom, j, j)
    book.save(path)


def _ods_value(x):
    if isinstance(x, Shown) and x.struck:
        return f'table:style-name="struck" {_ods_value(x.value)}'
    if isinstance(x, str):
        return f'office:value-type="string"><text:p>{escape(x)}</text:p>'
    if isinstance(x, dt.datetime):
        return f'office:value-type="date" office:date-value="{x.isoformat()}">'
    if isinstance(x, dt.timedelta):
        minutes, seconds = divmod(int(abs(x).total_seconds()), 60)
        duration = f"{'-' * (x.days < 0)}PT{minutes // 60:02}H{minutes % 60:02}M{seconds:02}S"
        return f'office:value-type="time" office:time-value="{duration}">'
    value, code = x[:2] if isinstance(x, Shown) else (x, "")
    kind = "percentage" if code.endswith("%") else "float"
    return f'office:value-type="{kind}" office:value="{value}">'


def _ods(path, cells, merged, _, hidden):
    spans = {(top, j): bottom - top + 1 for top, bottom, j in merged}
    empty = '<table:table-cell table:number-columns-repeated="{}"/>'
    blank = f'<table:table-row table:number-rows-repeated="{{}}">{empty.format(1024)}'
    body, row, column = "", -1, 0
    for (i, j), x in cells.items():
        if i > row:
            body += "</table:table-row>" * (row >= 0)
            body += f"{blank.format(i - row - 1)}</table:table-row>" * (i > row + 1)
            shown = ' table:visibility="collapse"' * (i in hidden)
            body, row, column = f"{body}<table:table-row{shown}>", i, 0
        body += empty.format(j - column) * (j > column)
        span = f'table:number-rows-spanned="{spans[i, j]}" ' if (i, j) in spans else ""
        body, column = f"{body}<table:table-cell {span}{_ods_value(x)}</table:table-cell>", j + 1
    # LibreOffice ends a formatted sheet with all of its empty rows.
    body += f"</table:table-row>{blank.format(1_048_575 - row)}</table:table-row>"
    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for name in ("office", "table", "text", "style")
    )
    content = (
        f'<office:document-content {spaces}><style:style style:name="struck">'
        '<style:text-properties style:text-line-through-style="solid"/></style:style>'
        "<office:body><office:spreadsheet>"
        f'<table:table table:name="Data">{body}</table:table>'
        "</office:spreadsheet></office:body></office:document-content>"
    )
    kind = "application/vnd.oasis.opendocument.spreadsheet"
    pack(path, {"mimetype": kind, "META-INF/manifest.xml": "<manifest/>", "content.xml": content})


def _record(kind, layout="", *values, text=()):
    data = struct.pack(f"<{layout}", *values)
    data += b"".join(struct.pack("<I", len(words)) + words.encode("utf-16-le") for words in text)
    head = (bytes([n] if n < 128 else [n & 127 | 128, n >> 7]) for n in (kind, len(data)))
    return b"".join(head) + data


def _xlsb(path, cells, merged, from_1904, hidden):
    codes = ["General", *sorted({x.code for x in cells.values() if isinstance(x, Shown)})]
    styles = [_record(615, "I", len(codes))]
    styles += [_record(44, "H", 164 + i, text=[code]) for i, code in enumerate(codes)]
    styles += [_record(616), _record(43, "HH", 0, 0), _record(43, "HH", 0, 8)]
    kinds = [(code, font) for font in (0, 1) for code in codes]
    styles += [_record(617, "I", len(kinds))]
    styles += [_record(47, "HHH10x", 0, 164 + codes.index(code), font) for code, font in kinds]
    styles += [_record(618)]

    sheet, row = [_record(129), _record(148, "4I", 0, 0, 0, 0), _record(145)], None
    for (i, j), x in cells.items():
        sheet += [_record(0, "I7xB5x", i, 16 * (i in hidden))] * (i != row)
        row, (value, code, struck) = i, x if isinstance(x, Shown) else (x, "General", False)
        if isinstance(value, str):
            sheet.append(_record(6, "II", j, kinds.index((code, struck)), text=[value]))
        else:
            sheet.append(_record(5, "IId", j, kinds.index((code, struck)), value))
    sheet += [_record(146), *(_record(176, "4I", a, b, j, j) for a, b, j in merged), _record(130)]

    book = [_record(131), _record(153, "II", from_1904, 0, text=[""]), _record(143)]
    book += [_record(156, "II", 0, 1, text=["rId1", "Data"]), _record(144)]
    book += [_record(157, "26x"), _record(132)]
    link = '<Relationships><Relationship Id="rId1" Type="{}" Target="{}"/></Relationships>'
    kinds = "http://schemas.openxmlformats.org/officeDocument/2006/relationships/"
    parts = {
        "_rels/.rels": link.format(kinds + "officeDocument", "xl/workbook.bin"),
        "xl/_rels/workbook.bin.rels": link.format(kinds + "worksheet", "worksheets/sheet1.bin"),
        "xl/workbook.bin": b"".join(book),
        "xl/styles.bin": b"".join(styles),
        "xl/worksheets/sheet1.bin": b"".join(sheet),
    }
    pack(path, parts)

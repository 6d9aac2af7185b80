"""Survey an .xlsx or .xlsb file. They pack the same parts, as XML or as binary records."""

import re
import struct
import zipfile
from collections.abc import Iterator
from pathlib import PurePosixPath
from xml.etree import ElementTree

from bayesmethane.recordings.formats.surveys.survey import Styles, Survey, styles_of

# With a cell's formula, and the first character of its value.
_ROW_OR_CELL = re.compile(
    rb"<(?:\w+:)?(row|c)(\s[^<>]*)?(?<!/)>\s*(<(?:\w+:)?f\b[^<]*(?:</[\w:]*f>)?\s*)?"
    rb"(?:<(?:\w+:)?v>([^<]?))?"
)
_HIDDEN = re.compile(rb"""\shidden\s*=\s*["'](1|true)""")
# A program that writes formulas does not calculate them, and leaves that to the spreadsheet.
_UNCALCULATED = re.compile(rb"""fullCalcOnLoad=["'](1|true)|calcMode=["']manual""")
_REFERENCE = re.compile(rb"""\sr\s*=\s*["']([A-Za-z]*)(\d+)""")
_STYLE = re.compile(rb"""\ss\s*=\s*["'](\d+)""")

# The kinds of binary record
_ROW, _FONT, _FORMAT, _STYLE_RECORD, _SHEET, _CELL_STYLES = 0, 43, 44, 47, 156, 617
_FILLED = range(2, 12)
_SIGN = {2: 11, 5: 15, 9: 15}  # the byte that holds it, in each kind of number


def survey(archive: zipfile.ZipFile) -> list[Survey]:
    parts = {
        name.replace("\\", "/").lower(): name
        for name in archive.namelist()
        if name.lower().endswith((".xml", ".bin", ".rels"))
    }

    def part(ending: str) -> str:
        return next((name for path, name in parts.items() if path.endswith(ending.lower())), "")

    book = part("/workbook.xml") or part("/workbook.bin") or part("workbook.xml")
    binary = book.lower().endswith(".bin")
    links = ElementTree.fromstring(archive.read(part(f"{PurePosixPath(book).name}.rels")))
    targets = {link.get("Id"): link.get("Target", "").lstrip("./") for link in links}
    styles: Styles = {}
    if member := part("styles.bin" if binary else "styles.xml"):
        styles = (_binary_styles if binary else _xml_styles)(archive.read(member))

    sheets, content = [], archive.read(book)
    for link in (_binary_links if binary else _xml_links)(content):
        member = part(targets[link]) if targets.get(link) else ""
        if not member:
            sheets.append(Survey())
        elif binary:
            sheets.append(_binary_sheet(archive.read(member), styles))
        else:
            sheets.append(_xml_sheet(archive, member, styles, bool(_UNCALCULATED.search(content))))
    return sheets


def _xml_links(book: bytes) -> list[str]:
    return [
        next((value for name, value in sheet.items() if name.endswith("}id")), "")
        for sheet in ElementTree.fromstring(book).iterfind("{*}sheets/{*}sheet")
    ]


def _xml_styles(content: bytes) -> Styles:
    root = ElementTree.fromstring(content)
    formats = {
        int(entry.get("numFmtId", 0)): entry.get("formatCode", "")
        for entry in root.iterfind("{*}numFmts/{*}numFmt")
    }
    strikes = (font.find("{*}strike") for font in root.iterfind("{*}fonts/{*}font"))
    struck = {i for i, x in enumerate(strikes) if x is not None and x.get("val", "1")[0] in "1t"}
    styles = [
        [int(style.get(name, 0)) for name in ("fontId", "numFmtId")]
        for style in root.iterfind("{*}cellXfs/{*}xf")
    ]
    return styles_of(styles, formats, struck)


def _xml_sheet(archive: zipfile.ZipFile, member: str, styles: Styles, stale: bool) -> Survey:
    sheet, row, column, hidden, tail = Survey(), -1, -1, None, b""
    with archive.open(member) as stream:
        while chunk := stream.read(1 << 22):
            whole, end, tail = (tail + chunk).rpartition(b"c>")  # a cell may straddle two chunks
            for tag, attributes, formula, value in _ROW_OR_CELL.findall(whole + end):
                # Without a reference, a row or a cell follows the one before.
                at = _REFERENCE.search(attributes)
                if tag == b"row":
                    row, column = int(at[2]) - 1 if at else row + 1, -1
                    hidden = _HIDDEN.search(attributes)
                    continue
                row, column = (int(at[2]) - 1, _column(at[1])) if at else (row, column + 1)
                style = _STYLE.search(attributes) if styles else None
                sheet.fill(
                    ((row, column), (row, column)),
                    styles.get(int(style[1]), ()) if style else (),
                    hidden=hidden,
                    negative=value == b"-",
                    uncalculated=formula and (stale or not (value or b"str" in attributes)),
                )
    return sheet


def _column(letters: bytes) -> int:
    number = 0
    for letter in letters.upper()[:9]:
        number = 26 * number + letter - 64
    return number - 1


def _binary_links(book: bytes) -> list[str]:
    return [_text(data, 8) for kind, data in _records(book) if kind == _SHEET]


def _binary_styles(content: bytes) -> Styles:
    formats: dict[int, str] = {}
    styles: list[tuple[int, ...]] = []
    fonts: list[int] = []  # whether each is struck through
    for kind, data in _records(content):
        if kind == _FORMAT:
            formats[struct.unpack_from("<H", data)[0]] = _text(data, 2)
        elif kind == _FONT:
            fonts.append(data[2] & 8)
        elif kind == _CELL_STYLES:
            styles = []  # those before were named styles
        elif kind == _STYLE_RECORD:
            styles.append(struct.unpack_from("<HH", data, 2)[::-1])
    return styles_of(styles, formats, {i for i, flag in enumerate(fonts) if flag})


def _binary_sheet(content: bytes, styles: Styles) -> Survey:
    sheet, row, hidden = Survey(), 0, 0
    for kind, data in _records(content):
        if kind == _ROW:
            row, hidden = struct.unpack_from("<I", data)[0], data[11] & 0x10
        elif kind in _FILLED:
            column, style = struct.unpack_from("<II", data)
            at, minus = (row, column), kind in _SIGN and data[_SIGN[kind]] & 0x80
            sheet.fill((at, at), styles.get(style & 0xFFFFFF, ()), negative=minus, hidden=hidden)
    return sheet


def _records(content: bytes) -> Iterator[tuple[int, bytes]]:
    at = 0
    while at < len(content):
        kind, at = _short_integer(content, at, 2)
        size, at = _short_integer(content, at, 4)
        if at + size > len(content):
            raise ValueError("a record is cut short")
        yield kind, content[at : at + size]
        at += size


def _short_integer(content: bytes, at: int, most: int) -> tuple[int, int]:
    """Seven bits to a byte, with the eighth set if more follow; and where it ends."""
    number = 0
    for i in range(most):
        number |= (content[at + i] & 0x7F) << 7 * i
        if content[at + i] < 0x80:
            break
    return number, at + i + 1


def _text(data: bytes, at: int) -> str:
    (length,) = struct.unpack_from("<I", data, at)
    return data[at + 4 : at + 4 + 2 * length].decode("utf-16-le", "replace")

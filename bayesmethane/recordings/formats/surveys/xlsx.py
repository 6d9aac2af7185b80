"""Survey an .xlsx or .xlsb file. They pack the same parts, as XML or as binary records."""

import re
import struct
import zipfile
from collections.abc import Iterator
from pathlib import PurePosixPath
from xml.etree import ElementTree

from bayesmethane.recordings.formats.surveys.survey import Survey, percent_styles

_ROW_OR_CELL = re.compile(rb"<(?:\w+:)?(row|c)(\s[^<>]*)?(?<!/)>")
_REFERENCE = re.compile(rb"""\sr\s*=\s*["']([A-Za-z]*)(\d+)""")
_STYLE = re.compile(rb"""\ss\s*=\s*["'](\d+)""")

# The kinds of binary record
_ROW, _FORMAT, _STYLE_RECORD, _SHEET, _CELL_STYLES = 0, 44, 47, 156, 617
_FILLED = range(2, 12)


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
    percent: set[int] = set()
    if styles := part("styles.bin" if binary else "styles.xml"):
        percent = (_binary_styles if binary else _xml_styles)(archive.read(styles))

    sheets = []
    for link in (_binary_links if binary else _xml_links)(archive.read(book)):
        member = part(targets[link]) if targets.get(link) else ""
        if not member:
            sheets.append(Survey())
        elif binary:
            sheets.append(_binary_sheet(archive.read(member), percent))
        else:
            sheets.append(_xml_sheet(archive, member, percent))
    return sheets


def _xml_links(book: bytes) -> list[str]:
    return [
        next((value for name, value in sheet.items() if name.endswith("}id")), "")
        for sheet in ElementTree.fromstring(book).iterfind("{*}sheets/{*}sheet")
    ]


def _xml_styles(content: bytes) -> set[int]:
    root = ElementTree.fromstring(content)
    formats = {
        int(entry.get("numFmtId", 0)): entry.get("formatCode", "")
        for entry in root.iterfind("{*}numFmts/{*}numFmt")
    }
    styles = [int(style.get("numFmtId", 0)) for style in root.iterfind("{*}cellXfs/{*}xf")]
    return percent_styles(styles, formats)


def _xml_sheet(archive: zipfile.ZipFile, member: str, percent: set[int]) -> Survey:
    sheet, row, column, tail = Survey(), -1, -1, b""
    with archive.open(member) as stream:
        while chunk := stream.read(1 << 22):
            whole, end, tail = (tail + chunk).rpartition(b">")  # a tag may straddle two chunks
            for tag, attributes in _ROW_OR_CELL.findall(whole + end):
                # Without a reference, a row or a cell follows the one before.
                at = _REFERENCE.search(attributes)
                if tag == b"row":
                    row, column = int(at[2]) - 1 if at else row + 1, -1
                    continue
                row, column = (int(at[2]) - 1, _column(at[1])) if at else (row, column + 1)
                style = _STYLE.search(attributes) if percent else None
                shown = style is not None and int(style[1]) in percent
                sheet.fill(((row, column), (row, column)), percent=shown)
    return sheet


def _column(letters: bytes) -> int:
    number = 0
    for letter in letters.upper()[:9]:
        number = 26 * number + letter - 64
    return number - 1


def _binary_links(book: bytes) -> list[str]:
    return [_text(data, 8) for kind, data in _records(book) if kind == _SHEET]


def _binary_styles(content: bytes) -> set[int]:
    formats: dict[int, str] = {}
    styles: list[int] = []
    for kind, data in _records(content):
        if kind == _FORMAT:
            formats[struct.unpack_from("<H", data)[0]] = _text(data, 2)
        elif kind == _CELL_STYLES:
            styles = []  # those before were named styles
        elif kind == _STYLE_RECORD:
            styles.append(struct.unpack_from("<H", data, 2)[0])
    return percent_styles(styles, formats)


def _binary_sheet(content: bytes, percent: set[int]) -> Survey:
    sheet, row = Survey(), 0
    for kind, data in _records(content):
        if kind == _ROW:
            (row,) = struct.unpack_from("<I", data)
        elif kind in _FILLED:
            column, style = struct.unpack_from("<II", data)
            sheet.fill(((row, column), (row, column)), percent=style & 0xFFFFFF in percent)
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

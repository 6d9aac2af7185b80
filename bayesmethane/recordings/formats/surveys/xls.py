"""Survey an .xls file: a stream of records, kept in the chained sectors of a compound file."""

import struct
from collections.abc import Iterator, Sequence

from bayesmethane.recordings.formats.surveys.survey import Styles, Survey, styles_of

_END_OF_CHAIN, _FIRST_SPECIAL = 0xFFFFFFFE, 0xFFFFFFFA
_MOST_CELLS = 65_537 * 257  # some programs declare a row and a column too many
_SMALL_STREAM, _SMALL_SECTOR = 4096, 64

# The kinds of record
_END, _PASSWORD, _SHEET, _NUMBERS, _STYLE, _STRINGS = 0x0A, 0x2F, 0x85, 0xBD, 0xE0, 0xFC
_FONT, _DIMENSIONS, _ROW, _FORMAT = 0x31, 0x200, 0x208, 0x41E
# Those of a filled cell, each with the byte that holds the sign of its number, if it has one.
_FILLED = {0x06: 13, 0xD6: 0, 0xFD: 0, 0x203: 13, 0x204: 0, 0x205: 0, 0x27E: 9, _NUMBERS: 9}


def survey(content: bytes) -> list[Survey]:
    stream = _workbook_stream(content)
    formats: dict[int, str] = {}
    styles: list[tuple[int, ...]] = []
    fonts: list[int] = []  # whether each is struck through
    starts: list[int] = []
    for kind, data in _records(stream, 0):
        if kind == _FORMAT:
            # Only its ASCII signs matter, whether it has one byte to a letter or two.
            old = len(data) == 3 + data[2]  # before Excel 97
            code = data[3 if old else 5 :].replace(b"\0", b"").decode("latin-1")
            formats[struct.unpack_from("<H", data)[0]] = code
        elif kind == _STYLE:
            styles.append(struct.unpack_from("<HH", data))
        elif kind == _FONT:
            fonts.append(data[2] & 8)
        elif kind == _SHEET:
            starts.append(struct.unpack_from("<I", data)[0])
        elif kind == _PASSWORD:
            raise ValueError("the records are encrypted")
        elif kind == _STRINGS and struct.unpack_from("<I", data, 4)[0] > len(stream):
            raise ValueError("there is no room for so many strings")
    struck = {i + (i > 3) for i, flag in enumerate(fonts) if flag}  # there is no font 4
    looks = styles_of(styles, formats, struck)
    return [_sheet(stream, start, looks) for start in starts]


def _sheet(stream: bytes, start: int, styles: Styles) -> Survey:
    sheet, hidden = Survey(), set()
    for kind, data in _records(stream, start):
        if kind in _FILLED:
            row, first = struct.unpack_from("<HH", data)
            for i in range((len(data) - 6) // 6 if kind == _NUMBERS else 1):
                (style,) = struct.unpack_from("<H", data, 4 + 6 * i)
                at, minus = (row, first + i), _FILLED[kind] and data[_FILLED[kind] + 6 * i] & 0x80
                sheet.fill((at, at), styles.get(style, ()), negative=minus, hidden=row in hidden)
        elif kind == _ROW and data[12] & 0x20:
            hidden.add(struct.unpack_from("<H", data)[0])
        elif kind == _DIMENSIONS:
            # The library reserves memory for what is declared here.
            top, bottom, _, right = struct.unpack_from("<IIHH" if len(data) > 10 else "<4H", data)
            if bottom and (bottom - top) % 2**32 * right > _MOST_CELLS:
                raise ValueError("no such sheet fits this format")
    return sheet


def _records(stream: bytes, at: int) -> Iterator[tuple[int, bytes]]:
    while at + 4 <= len(stream):
        kind, size = struct.unpack_from("<HH", stream, at)
        if kind == _END:
            return
        yield kind, stream[at + 4 : at + 4 + size]
        at += 4 + size


def _workbook_stream(content: bytes) -> bytes:
    """Each chain that the library follows is followed here first: it would never leave a loop."""
    shift, tables, directory, small_table, _, more = struct.unpack_from("<H12xII8xIII", content, 30)
    if shift not in (9, 12) or tables > len(content):
        raise ValueError("the header is damaged")
    sectors = _cut(content[1 << shift :], 1 << shift)
    places = list(_integers(content[76:512]))
    for _ in sectors:
        if more >= _FIRST_SPECIAL:
            break
        *listed, more = _integers(sectors[more])
        places += listed
    else:
        raise ValueError("the list of tables has no end")
    table = _integers(b"".join(sectors[i] for i in places if i < _FIRST_SPECIAL))

    entries = _cut(_follow(sectors, table, directory), 128)
    names = [entry[:64].decode("utf-16-le", "replace").partition("\0")[0] for entry in entries]
    book = entries[names.index("Workbook" if "Workbook" in names else "Book")]
    (root, root_size), (start, size) = (
        struct.unpack_from("<II", e, 116) for e in (entries[0], book)
    )
    if max(root_size, size, struct.unpack_from("<I", content, 64)[0]) > len(content):
        raise ValueError("a stream is longer than the file")
    if root < _FIRST_SPECIAL and small_table < _FIRST_SPECIAL:
        small = _cut(_follow(sectors, table, root), _SMALL_SECTOR)
        links = _integers(_follow(sectors, table, small_table))
        if size < _SMALL_STREAM:
            return _follow(small, links, start)[:size]
    return _follow(sectors, table, start)[:size]


def _follow(sectors: Sequence[bytes], table: Sequence[int], at: int) -> bytes:
    chain: list[bytes] = []
    while at != _END_OF_CHAIN:
        if len(chain) > len(sectors):
            raise ValueError("a chain of sectors has no end")
        chain.append(sectors[at])
        at = table[at]
    return b"".join(chain)


def _cut(content: bytes, size: int) -> list[bytes]:
    return [content[i : i + size] for i in range(0, len(content), size)]


def _integers(content: bytes) -> tuple[int, ...]:
    return struct.unpack_from(f"<{len(content) // 4}I", content)

"""From the bytes of a text file to rows of cells."""

import csv
import io
import re
from collections.abc import Iterator
from typing import NamedTuple

import chardet

from bayesmethane.errors import refusal
from bayesmethane.recordings import limits
from bayesmethane.recordings.formats.cells import Cell

# In order of preference. A comma comes late, since it may be a decimal mark.
SEPARATORS = {
    "\t": "tabs",
    ";": "semicolons",
    ",": "commas",
    "|": "bars",
    "  ": "runs of spaces",
    " ": "spaces",
}
_ENCODINGS = (
    *("ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"),
    *("cp1250", "cp1251", "cp1252"),
)
_WORDS = {
    # A unit in brackets stays with its label, and a time with its date.
    " ": re.compile(
        r'"[^"]*"|(?:\d+[-/.]\d+[-/.]\d+ (?=\d+:))?\S+(?: [(\[][^)\]]*[)\]]| [AP]M\b)?'
    ),
    "  ": re.compile(r"\S+(?: \S+)*"),
}
_PLAIN = re.compile(rb"[\t\n\r -~]++")
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\x1a"))


class Decoded(NamedTuple):
    text: str
    encoding: str
    broken_row: int | None  # a last line that ran into NUL bytes, and is not in the text


def decode(name: str, content: bytes, encoding: str | None) -> Decoded:
    # What the library does not take for text, such as a log with NUL bytes, is judged below.
    found = (
        encoding
        or (_PLAIN.fullmatch(content) and "ascii")  # the library would load its models for this
        or (
            chardet.detect(
                content,
                max_bytes=len(content) + 1,
                include_encodings=_ENCODINGS,
                compat_names=False,
            )["encoding"]
        )
    )
    encoding = found or "cp1252"
    try:
        padded = content.decode(encoding)
    except (UnicodeError, LookupError):
        code = "wrong_encoding" if found else "unknown_format"
        raise refusal(code, file=name, encoding=encoding) from None
    text = padded.rstrip("\0")
    interrupted = len(padded) > len(text) + 1  # one NUL only ends a string
    if "\0" in text[:100] or text.startswith("%PDF"):
        raise refusal("unknown_format", file=name)
    if "\x1a" in text or not text.isascii():
        text = text.translate(_INVISIBLE)
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:
        row = text.count("\n", 0, text.index("\0")) + 1
        raise refusal("nul_byte", file=name, row=row)
    whole, end, last = text.rpartition("\n")
    if interrupted and whole and last.strip():  # a logger lost power, perhaps within a number
        return Decoded(whole + end, encoding, text.count("\n") + 1)
    return Decoded(text, encoding, None)


def split(name: str, text: str, separator: str) -> Iterator[list[Cell]]:
    """One row for each line, so that messages can name lines as an editor numbers them."""
    if separator in _WORDS:
        for line in io.StringIO(text):
            # A header may start with #, but in a row of values that is a comment's mark.
            bare = re.sub(r"^[# ]++(?!\d)|(?<=^#) +", "", line.replace("\t", "  "))
            words = _WORDS[separator].findall(bare)
            limits.refuse_above(name, len(words), limits.COLUMNS, "columns")
            yield [word.strip('"') for word in words]
        return

    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    swallowed_row = re.compile(rf"\n[^\n]*\d{re.escape(separator)}[-\d]")
    lines = 0
    try:
        for row in reader:
            continued = reader.line_num - lines - 1
            if continued and any(swallowed_row.search(cell) for cell in row):
                raise csv.Error
            limits.refuse_above(name, len(row), limits.COLUMNS, "columns")
            yield [cell.strip() for cell in row]
            yield from ([] for _ in range(continued))
            lines = reader.line_num
    except csv.Error:
        raise refusal("open_quotation", file=name, row=lines + 1) from None

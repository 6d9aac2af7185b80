"""From the bytes of a text file to rows of cells."""

import codecs
import csv
import io
import re
from collections.abc import Iterator

from bayesmethane.recordings.formats.cells import Cell
from bayesmethane.recordings.refusals import refusal

# In order of preference. A comma comes late, since it may be a decimal mark.
SEPARATORS = {
    "\t": "tabs",
    ";": "semicolons",
    ",": "commas",
    "|": "bars",
    "  ": "runs of spaces",
    " ": "spaces",
}
_BOMS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WORDS = {
    # A unit in brackets stays with its label, and a time with its date.
    " ": re.compile(
        r'"[^"]*"|(?:\d+[-/.]\d+[-/.]\d+ (?=\d+:))?\S+(?: [(\[][^)\]]*[)\]]| [AP]M\b)?'
    ),
    "  ": re.compile(r"\S+(?: \S+)*"),
}
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\x1a"))


def decode(name: str, content: bytes, encoding: str | None) -> tuple[str, str]:
    """The text, and the encoding in which it was read."""
    encoding = next((e for bom, e in _BOMS if content.startswith(bom)), encoding)
    encoding = encoding or _detect(content)
    try:
        text = content.decode(encoding).rstrip("\0")
    except (UnicodeError, LookupError):
        raise refusal("wrong_encoding", file=name, encoding=encoding) from None
    if "\0" in text[:100] or text.startswith("%PDF"):
        raise refusal("unknown_format", file=name)
    if "\0" in text:
        row = text.count("\n", 0, text.index("\0")) + 1
        raise refusal("nul_byte", file=name, row=row)
    if "\x1a" in text or not text.isascii():
        text = text.translate(_INVISIBLE)
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n"), encoding


def split(name: str, text: str, separator: str) -> Iterator[list[Cell]]:
    """One row for each line, so that messages can name lines as an editor numbers them."""
    if separator in _WORDS:
        for line in io.StringIO(text):
            words = _WORDS[separator].findall(line.replace("\t", "  ").lstrip("# "))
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
            yield [cell.strip() for cell in row]
            yield from ([] for _ in range(continued))
            lines = reader.line_num
    except csv.Error:
        raise refusal("open_quotation", file=name, row=lines + 1) from None


def _detect(content: bytes) -> str:
    head = content[:4096]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 > 5 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    for encoding in _candidates(content):
        try:
            content.decode(encoding)
        except UnicodeError:
            continue
        return encoding
    return "latin-1"


def _candidates(content: bytes) -> Iterator[str]:
    yield "utf-8"
    # Statistics tell scripts apart, but not the few accents of one Latin code page.
    if re.search(rb"[\x80-\xff]{4}", content[:100_000]):
        from charset_normalizer import from_bytes

        lines = [line for line in content[:100_000].splitlines() if not line.isascii()]
        scripts = ["cp1251", "cp1253", "cp932", "gb18030", "cp949", "cp950"]
        if best := from_bytes(b"\n".join(lines), cp_isolation=scripts).best():
            yield best.encoding
    yield "cp1252"

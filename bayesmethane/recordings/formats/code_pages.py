"""Guess the code page of a text file, and judge whether a name can be trusted in it."""

import re
from collections.abc import Iterator
from typing import Literal

_SCRIPTS = ["cp1251", "cp1253", "cp932", "gb18030", "cp949", "cp950"]
_RUN = re.compile(rb"(?<![a-z\x80-\xff])[\x80-\xff]{4,}+(?![a-z])")
_SIGNS = {0x80, 0x82, *range(0x84, 0x88), 0x8B, *range(0x91, 0x98), 0x9B, *range(0xA0, 0xC0)}
# The accented letters of the languages that are written in cp1252.
_ALPHABETS = (
    *("äöüßé", "åäöéü", "æøåéü", "äöåšž", "àâæçéèêëîïôœùûüÿ", "àèéìòóù", "áéíóúüñ"),
    *("àçéèíïóòúü", "áâãàçéêíóôõú", "áéíóúèëïöü", "áðéíóúýþæö"),
)
_WORD = re.compile(r"[^\W\d_]+")


def detect(content: bytes) -> str:
    head = content[:4096].rstrip(b"\0")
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


def judge(name: str, text: str, encoding: str) -> Literal["sure", "likely", "unknown"]:
    """How far a `name` in `text` can be trusted, given that the `encoding` was guessed."""
    if name.isascii():
        return "sure"
    words = {word for word in _WORD.findall(text[:100_000]) if not word.isascii()}
    if encoding in _SCRIPTS:
        # A few words are too little to tell scripts apart.
        if len(words) > 3:
            return "sure" if encoding == "cp1251" else "likely"
        return "likely" if encoding == "cp1251" else "unknown"

    # A word with no plain letter is Cyrillic or Greek, unless it is a Western initial.
    bare = [word for word in _WORD.findall(name) if not re.search("[A-Za-z]", word)]
    if any(word not in tuple("ÄÖÜÅÆØÉ") for word in bare):
        return "unknown"
    central, turkish = (name.encode(encoding).decode(e, "replace") for e in ("cp1250", "cp1254"))
    if name == central:
        return "sure" if name == turkish and not bare else "likely"
    # Polish letters become signs such as ³, which then stand inside a word.
    letters = {c for c in "".join(w for w in words if w[0] != "µ") + name if not c.isascii()}
    letters = {c.lower() for c in letters if c.isalpha() or c in name} - set("ºª°’–—")
    return "likely" if any(letters <= set(alphabet) for alphabet in _ALPHABETS) else "unknown"


def _candidates(content: bytes) -> Iterator[str]:
    yield "utf-8"
    # Statistics tell scripts apart, but not the few accents of one Latin code page. Neither a rule
    # of dashes nor the accents inside a Latin word are a word in another script.
    runs = map(set, _RUN.findall(content[:100_000]))
    if any(len(run) > 2 and not run <= _SIGNS for run in runs):
        from charset_normalizer import from_bytes

        lines = [line for line in content[:100_000].splitlines() if not line.isascii()]
        if best := from_bytes(b"\n".join(lines), cp_isolation=_SCRIPTS).best():
            yield best.encoding
    yield "cp1252"

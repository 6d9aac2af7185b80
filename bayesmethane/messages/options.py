"""An option, spelled for the terminal, for Python or for the app's page."""

from collections.abc import Mapping
from contextvars import ContextVar

from bayesmethane.messages.phrases import printable
from bayesmethane.options import OPTIONS

AT_TERMINAL = ContextVar("AT_TERMINAL", default=False)
# On the page an option is a link to its field. Users' text is `printable`, which this mark is not.
ON_PAGE = ContextVar("ON_PAGE", default=False)
MARK = "\ue000"

_BY_FLAG = {row.flag: row for row in OPTIONS.values()}


def option(flag: str, value: object = "") -> str:
    """`option("unit", "CH4=ppb")` is `--unit CH4=ppb`, or in Python `units={'CH4': 'ppb'}`."""
    text = printable(value)
    if ON_PAGE.get():
        return f"{MARK}{flag} {text}{MARK}"
    if AT_TERMINAL.get():
        plain = all(c.isalnum() or c in "=_-./:" for c in text)
        return f"--{flag} {text}".strip() if plain else f'--{flag} "{text}"'
    name, paired, given = text.rpartition("=")
    row = _BY_FLAG.get(flag)
    keyword = row.name if row else flag.replace("-", "_")
    if row and row.container is Mapping and paired:
        return f"{keyword}={{{int(name) if name.isdecimal() else name!r}: {_literal(given)}}}"
    return f"{keyword}={text and _literal(text)}"


def _literal(text: str) -> str:
    try:
        float(text)
    except ValueError:
        return text if text in ("VALUE", "SECONDS", "True") else repr(text)
    return text

"""An option, spelled for the terminal, for Python or for the app's page."""

from contextvars import ContextVar

from bayesmethane.messages.phrases import printable

AT_TERMINAL = ContextVar("AT_TERMINAL", default=False)
# On the page an option is a link to its field. Users' text is `printable`, which this mark is not.
ON_PAGE = ContextVar("ON_PAGE", default=False)
MARK = "\ue000"

# Flags whose keyword has another name, and those that take NAME=VALUE for a dictionary.
_KEYWORDS = {"noise-model": "noise", "covariate": "covariates"}
_PAIRS = {"set": "fixed", "offset": "offsets", "column": "columns", "unit": "units"}


def option(flag: str, value: object = "") -> str:
    """`option("unit", "CH4=ppb")` is `--unit CH4=ppb`, or in Python `units={'CH4': 'ppb'}`."""
    text = printable(value)
    if ON_PAGE.get():
        return f"{MARK}{flag} {text}{MARK}"
    if AT_TERMINAL.get():
        plain = all(c.isalnum() or c in "=_-./:" for c in text)
        return f"--{flag} {text}".strip() if plain else f'--{flag} "{text}"'
    name, paired, given = text.rpartition("=")
    keyword = (_KEYWORDS | _PAIRS).get(flag, flag.replace("-", "_"))
    if flag in _PAIRS and paired:
        return f"{keyword}={{{int(name) if name.isdecimal() else name!r}: {_literal(given)}}}"
    return f"{keyword}={text and _literal(text)}"


def _literal(text: str) -> str:
    try:
        float(text)
    except ValueError:
        return text if text in ("VALUE", "SECONDS", "True") else repr(text)
    return text

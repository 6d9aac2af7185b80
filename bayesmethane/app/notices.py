"""Messages as the page shows them: beside a field, and with links where they name options."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NamedTuple

from bayesmethane.app.fields import COLUMNS, FIELDS, MODELS
from bayesmethane.messages import AT_TERMINAL, Message
from bayesmethane.messages.catalogue import catalogue
from bayesmethane.messages.options import MARK, ON_PAGE

Places = Mapping[tuple[str, str], str]  # a column's place in its fields' names, by file and label

_PASS = re.compile(r"\b([Pp])ass $")  # one passes an option, but sets a field


class Piece(NamedTuple):
    text: str
    field: str = ""  # to which it links


@dataclass(frozen=True)
class Notice:
    level: str
    pieces: list[Piece]
    field: str  # beside which it stands


@contextmanager
def on_page() -> Iterator[None]:
    """Messages made within mark their options. Their words are the terminal's."""
    tokens = [(variable, variable.set(True)) for variable in (AT_TERMINAL, ON_PAGE)]
    try:
        yield
    finally:
        for variable, token in tokens:
            variable.reset(token)


def notice(message: str, level: str, places: Places, field: str = "") -> Notice:
    """It stands beside `field`, else beside the first field that it names."""
    values = message.values if isinstance(message, Message) else {}
    if isinstance(message, Message) and f"{message.code}_on_page" in catalogue():
        message = Message(f"{message.code}_on_page", **values)
    # In a study, the name goes on with the subject's.
    file = str(values.get("file", "")).partition(", subject ")[0]
    pieces = [
        _link(text, file, places) if i % 2 else Piece(_PASS.sub(_set, text))
        for i, text in enumerate(message.split(MARK))
    ]
    return Notice(level, pieces, field or next((p.field for p in pieces if p.field), ""))


def _set(found: re.Match[str]) -> str:
    return "Set " if found[1] == "P" else "set "


def _link(option: str, file: str, places: Places) -> Piece:
    """The words for an option, which follow "set", and the field to which they lead."""
    flag, _, value = option.partition(" ")
    name, _, given = value.rpartition("=")
    if flag in ("column", "unit"):
        known = [place for (f, label), place in places.items() if name in (label, f"{f}:{label}")]
        if place := places.get((file, name)) or next(iter(known), ""):
            unit = f"the unit of “{name}”" + f" to {given}" * (given != "UNIT")
            words = unit if flag == "unit" else f"“{name}” to “{COLUMNS.get(given, given)}”"
            return Piece(words, f"{flag}:{place}")
        menus = "the menus of units" if flag == "unit" else "the columns’ menus"
        return Piece(f"a column to “{COLUMNS[given]}”" if given in COLUMNS else menus, "columns")
    if flag == "offset":
        words = "the clock’s offset" if given in ("", "SECONDS") else f"an offset of {given} s"
        return Piece(words, f"offset:{name}" if name else "clocks")
    if flag == "kind":
        return Piece("kind of data", flag)
    if flag == "model":
        return Piece(f"the model to “{MODELS.get(value, [value])[0]}”", flag)
    field = FIELDS.get(name if flag == "set" else flag.replace("-", "_"))
    if field is None:
        return Piece(f"--{option}".strip())
    choice = f" to “{field.menu[value]}”" if value and value in field.menu else ""
    return Piece(f"“{field.title}”{choice}", field.name)

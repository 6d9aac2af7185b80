"""Messages as the page shows them: beside a field, and with links where they name options."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import NamedTuple

from bayesmethane.app.fields import COLUMNS, FIELDS, KINDS, MODELS
from bayesmethane.messages import AT_TERMINAL, Message
from bayesmethane.messages.catalogue import catalogue
from bayesmethane.messages.options import MARK, ON_PAGE

# One passes an option, or leaves it out; but one sets a field, or clears it.
_SET = re.compile(r"\b(?:([PSUT])|[psut])(?:(?<=[Pp])ass|(?<=[Ss])et|(?<=[Uu])se|(?<=[Tt])ry) $")
_CLEAR = re.compile(r"\bleave out $")
_AND_ALSO = re.compile(r"[,;]? (or|and|if not,) ")
_PLACEHOLDER = re.compile(r"[A-Z_]{4,}")  # such as UNIT and SECONDS
_CHOICES = "|".join([*MODELS, *(key for f in FIELDS.values() for key in f.menu if key)])
_AT_TERMINAL = re.compile(
    rf'(?<![\w-])--([a-z][a-z-]+)(?: "([^"]*)"| ((?:[\w./:-]*[=\d][\w=./:-]*|{_CHOICES})\b))?'
)


class Piece(NamedTuple):
    text: str
    field: str = ""  # to which it links
    value: str = ""  # which the link fills in


@dataclass(frozen=True)
class Notice:
    level: str
    pieces: list[Piece]
    field: str  # beside which it stands


@dataclass(frozen=True)
class Screen:
    """The controls that depend on the files."""

    # A column's place in its fields' names, by file and label
    places: Mapping[tuple[str, str], str] = field(default_factory=dict)
    clocks: Sequence[str] = ()  # the files that have a field for their offset
    is_study: bool = False


@contextmanager
def on_page(marked: bool = True) -> Iterator[None]:
    """Messages made within mark their options. Their words are the terminal's."""
    tokens = [(AT_TERMINAL, AT_TERMINAL.set(True)), (ON_PAGE, ON_PAGE.set(marked))]
    try:
        yield
    finally:
        for variable, token in tokens:
            variable.reset(token)


def notice(message: str, level: str, screen: Screen, field: str = "") -> Notice:
    """It stands beside `field`, else beside the first field that it names."""
    file = ""
    if isinstance(message, Message):
        file = str(message.values.get("file", "")).partition(", subject ")[0]  # as in a study
        message = _in_page_words(message)
    else:  # a command has said it
        message = _AT_TERMINAL.sub(lambda x: f"{MARK}{x[1]} {x[2] or x[3] or ''}{MARK}", message)
    pieces, setting = list[Piece](), False
    *pairs, last = message.split(MARK)
    for before, option in zip(pairs[::2], pairs[1::2], strict=True):
        before = " and " if pieces and before == " " else before
        text, count = _SET.subn(lambda found: "Set " if found[1] else "set ", before)
        setting = bool(count or (setting and _AND_ALSO.fullmatch(before)))
        control, shown = _control(option, file, screen)
        words = control.text + f"{' set' * (not setting)} to {shown}" * bool(shown)
        pieces += [Piece(_CLEAR.sub("clear ", text)), control._replace(text=words)]
    first = next((piece.field for piece in pieces if piece.field), "")
    return Notice(level, [*pieces, Piece(last)], field or first)


def _in_page_words(message: Message) -> Message:
    """With the page's own version, if there is one, and with the titles of its menus."""
    own, titled = f"{message.code}_on_page", {}
    for name, titles in (("encoding", FIELDS["encoding"].menu), ("column", COLUMNS)):
        if title := titles.get(str(message.values.get(name))):
            titled[name] = f"“{title}”"
    if own not in catalogue() and not (titled and message.code in catalogue()):
        return message
    with on_page():
        return Message(own if own in catalogue() else message.code, **{**message.values, **titled})


def _control(option: str, file: str, screen: Screen) -> tuple[Piece, str]:
    """The control that stands for an option, and the words for the value to give it."""
    flag, _, whole = option.partition(" ")
    name, _, value = whole.rpartition("=")
    value = "" if _PLACEHOLDER.fullmatch(value) else value
    if flag in ("column", "unit"):
        return _column(flag, name, value, file, screen)
    if flag == "offset":
        return _offset(name, value, screen)
    if flag == "categorical":
        return Piece(f"“Treat {whole} as”", f"categorical:{whole}", "yes"), "“Groups”"
    if flag == "covariate":
        return Piece("“Estimate the effect of”", "covariates"), ""
    if flag in ("kind", "model"):
        legend, titles = ("Kind of data", KINDS) if flag == "kind" else ("Kind of test", MODELS)
        return Piece(f"“{legend}”", flag, value), value and f"“{titles[value][0]}”"
    found = FIELDS.get(name if flag == "set" else flag.replace("-", "_"))
    if found is None:
        return Piece(f"--{option}".strip()), ""
    value = "yes" if found.type is bool else value
    shown = f"“{found.menu[value]}”" if value and value in found.menu else value
    return Piece(f"“{found.title}”", found.name, value), shown


def _column(flag: str, label: str, value: str, file: str, screen: Screen) -> tuple[Piece, str]:
    value = {f"“{title}”": name for name, title in COLUMNS.items()}.get(value, value)
    menu, shown = ("Unit", value) if flag == "unit" else ("Read as", COLUMNS.get(value, value))
    known = [place for (f, x), place in screen.places.items() if label in (x, f"{f}:{x}")]
    if place := screen.places.get((file, label)) or next(iter(known), ""):
        named = f"“{label.removeprefix(f'{file}:')}”" + f" in {file}" * label.startswith(f"{file}:")
        link = Piece(f"“{menu}” of {named}", f"{flag}:{place}", value)
    else:
        link = Piece(f"the right column’s “{menu}”", "columns")
    return link, shown and f"“{shown}”"


def _offset(file: str, value: str, screen: Screen) -> tuple[Piece, str]:
    shown = f"{value} s" if value not in ("", "auto") else value
    if screen.is_study:
        return Piece("the column “offset” of subjects.csv", "study"), shown
    if file in screen.clocks:
        return Piece(f"“Offset of {file}”", f"offset:{file}", value), shown
    if screen.clocks and not file:
        return Piece("“Offset”", f"offset:{screen.clocks[0]}"), ""
    return Piece("offset between the instruments"), shown

"""What is learnt of one sheet."""

import re
from collections import defaultdict
from collections.abc import Container, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

from bayesmethane.recordings.formats.cells import Block

# What a spreadsheet's user sees of a cell, and the library does not tell.
# It is "percent", "struck", "hidden", "negative" or "uncalculated".
Look: TypeAlias = str
Styles: TypeAlias = Mapping[int, Sequence[Look]]

_BUILT_IN = {9: "0%", 10: "0.00%"}
_LITERAL = re.compile(r'"[^"]*"|[\\_*].|\[[^\]]*\]')


@dataclass
class Survey:
    rows: int = 0  # up to its last filled cell
    columns: int = 0
    filled: int = 0
    looks: dict[Look, list[Block]] = field(default_factory=lambda: defaultdict(list))
    merged: list[Block] | None = None  # only where the library does not tell

    def fill(self, block: Block, looks: Iterable[Look] = (), **others: object) -> None:
        """`others` are further looks, each with whether the cells have it."""
        (top, left), (bottom, right) = block
        self.rows, self.columns = max(self.rows, bottom + 1), max(self.columns, right + 1)
        self.filled += (bottom - top + 1) * (right - left + 1)
        for look in (*looks, *filter(others.get, others)):
            self.looks[look].append(block)


def looks_of(number_format: str, *, struck: bool) -> list[Look]:
    """A quoted per cent sign is only a suffix, and does not multiply by 100."""
    found = {"percent": "%" in _LITERAL.sub("", number_format), "struck": struck}
    return [look for look in found if found[look]]


def styles_of(
    styles: Iterable[Sequence[int]], formats: Mapping[int, str], struck: Container[int]
) -> Styles:
    """The looks of each style, which is the number of a font and that of a format."""
    known = {**_BUILT_IN, **formats}
    looks = (looks_of(known.get(code, ""), struck=font in struck) for font, code in styles)
    return {i: own for i, own in enumerate(looks) if own}

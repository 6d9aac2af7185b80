"""What is learnt of one sheet."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from bayesmethane.recordings.formats.cells import Block

_BUILT_IN = {9: "0%", 10: "0.00%"}
_LITERAL = re.compile(r'"[^"]*"|[\\_*].|\[[^\]]*\]')


@dataclass
class Survey:
    rows: int = 0  # up to its last filled cell
    columns: int = 0
    filled: int = 0
    percent: list[Block] = field(default_factory=list)
    merged: list[Block] | None = None  # only of .ods, for which the library does not tell

    def fill(self, block: Block, *, percent: bool = False) -> None:
        (top, left), (bottom, right) = block
        self.rows, self.columns = max(self.rows, bottom + 1), max(self.columns, right + 1)
        self.filled += (bottom - top + 1) * (right - left + 1)
        if percent:
            self.percent.append(block)


def shows_percent(number_format: str) -> bool:
    """A quoted per cent sign is only a suffix, and does not multiply by 100."""
    return "%" in _LITERAL.sub("", number_format)


def percent_styles(styles: Sequence[int], formats: Mapping[int, str]) -> set[int]:
    """The places in `styles`, which are numbers of formats, that show per cent."""
    known = {**_BUILT_IN, **formats}
    return {i for i, number in enumerate(styles) if shows_percent(known.get(number, ""))}

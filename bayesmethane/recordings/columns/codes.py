"""Cells that stand for something else: 999 for a missing value, and BLQ for a low reading."""

import re

import numpy as np

from bayesmethane.arrays import Floats
from bayesmethane.recordings.columns.header import Table
from bayesmethane.recordings.columns.headings import key
from bayesmethane.recordings.formats.cells import Cell

# Such as 99, 99.9, 998 and 777, with either sign; -1, -9; and the ends of a logger's integers.
_CODE = re.compile(
    r"-?(9{2,}(\.9+)?|9\.9+|9{2,}[5-8]|6{3,}|7{2,}|8{2,}|3276[78]|65535)|-[1-9]|-1{3,}"
)
_NO_ANSWER = re.compile(
    r"unk(nown)?|not(known|done|recorded|measured|available|applicable|stated|given|reported|asked)"
    r"|no(data|answer|value|info\w*)|n[dkr]|ka|miss\w*|blank|empty|un(recorded|specified|defined)"
    r"|refused|declined|prefernot\w+|dontknow|dk|tb[acd]|pending|unbekannt|fehlt|keineangabe"
    r"|inconnue?|manquante?|desconocid[oa]|sconosciut[oa]|onbekend|okand|ukjent|ukendt"
)
_LOW = re.compile(
    r"(b|below|under)?(the)?(l?lo[dq]|lq|ql|m?dl|ld|(detection|quanti\w+)(limit)?|limit\w*|range)"
    r"|(not|non|un)(detect|quantifi|measurabl)\w*|traces?|low?|neg(ative?)?|nn|nq|nwg|nichtnachw\w+"
)
_HIGH = re.compile(r"(a|above|over|u)(the)?(u?lo[dq]|lq|ql|limit\w*|range|flow)|hi(gh)?|ovr|sat\w*")


def is_code(number: float) -> bool:
    """Whether a number has the form of a code for a missing value. It may still be a true one."""
    return bool(_CODE.fullmatch(f"{number:.10g}"))


def means_no_answer(cell: Cell) -> bool:
    return isinstance(cell, str) and bool(_NO_ANSWER.fullmatch(key(cell)))


def times_beyond(number: float, others: Floats) -> float:
    """How many times the largest of `others` it is, in size; 0 if it lies among them."""
    if others.min() <= number <= others.max():
        return 0.0
    return abs(number) / max(float(np.abs(others).max()), 1e-9)


def refuse_censored(table: Table, column: int, unreadable: list[int]) -> None:
    """Leaving out readings beyond an analyser's limits would flatten a rise."""
    for row in unreadable:
        text = str(table.rows[row][column])
        if key(text) == "nd":
            raise table.fault(row, column, "not_detected_or_not_done")
        if text.startswith((">", "≥")) or _HIGH.fullmatch(key(text)):
            raise table.fault(row, column, "above_range")
        if text.startswith(("<", "≤")) or _LOW.fullmatch(key(text)):
            raise table.fault(row, column, "below_detection_limit")

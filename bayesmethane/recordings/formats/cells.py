"""From cells to numbers, whichever way they were typed."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np

from bayesmethane.arrays import Floats

# Text is stripped, and an empty cell is "". Only workbooks and DataFrames hold floats.
Cell: TypeAlias = str | float
Rows: TypeAlias = list[list[Cell]]
Place: TypeAlias = tuple[int, int]  # a row and a column, from 0
Block: TypeAlias = tuple[Place, Place]  # its first and its last cell

_MISSING = {"na", "n/a", "n.a.", "n.a", "nan", "<na>", "nat", "null", "none", "missing", "k.a."}
_FILLER = re.compile(r"[-–—−_.?*/ ]*|#[A-Z/0]+[!?]?")  # a rule, or a spreadsheet's error
_GROUPING = r"[ '’\xa0\u202f\u2009](?=\d{3})"
_FORMULA = r"(?=\s*[-=+@]|[\t\r])"
_NUMBER = re.compile(
    rf"(?P<below><=?|≤)?\s*(?P<sign>[-+−–])?(?P<digits>[.,]?\d(?:[\d.,]|{_GROUPING}){{0,400}})"
    r"(?P<power>[eE][-+]?\d+)?\s*(?P<unit>%|[^\W\d_]+(?:/[^\W\d_]+)?)?"
)
_NUMBER_START = re.compile(r"[-+−–<≤]? ?[.,]?\d")
_BARE_NUMBERS = re.compile(r"(?:(?:-?[0-9]{1,99}(?:[.,][0-9]{1,99})?)?\0)*")
_OTHER = {".": ",", ",": "."}
_GROUPED = {mark: re.compile(rf"[1-9]\d{{0,2}}(?:\{mark}\d{{3}})+") for mark in _OTHER}
# A whole cell in which the mark cannot be separating thousands.
_DECIMAL = {
    mark: re.compile(
        rf"^[-+−<]?(?:(?:0?|\d{{4,}}|[\d\{other}]+\{other}\d{{3}})\{mark}\d+"
        rf"|\d+\{mark}(?:\d{{1,2}}|\d{{4,}}))(?:[eE][-+]?\d+)?$",
        re.M,
    )
    for mark, other in _OTHER.items()
}


class Percent(float):
    """A workbook's cell that holds 0.051, and shows 5.1 %."""


class Uncalculated(float):
    """What a workbook stores for a formula, where a spreadsheet may show another value."""


@dataclass
class Sheet:
    """Rows, and what a workbook shows of their cells that the values do not."""

    rows: Rows
    carried: set[Place] = field(default_factory=set)  # copied from the top of a merged cell
    hidden: set[int] = field(default_factory=set)  # rows, from 0
    struck: set[int] = field(default_factory=set)  # rows in which struck cells were blanked
    number: int = 0  # its place in the workbook, if it is read with other sheets


@dataclass
class Numbers:
    """A column's values, NaN where there is none, and the cells that need a second look."""

    values: Floats
    below: list[int] = field(default_factory=list)  # written as "<1"; the value is the bound
    unreadable: list[int] = field(default_factory=list)
    two_readings: list[int] = field(default_factory=list)  # such as "1,234"
    units: dict[str, int] = field(default_factory=dict)  # as in "15 min", with its first cell


def is_missing(cell: Cell) -> bool:
    return isinstance(cell, str) and (cell.casefold() in _MISSING or bool(_FILLER.fullmatch(cell)))


def is_number(cell: Cell) -> bool:
    """Whether a cell is a number and nothing more."""
    if isinstance(cell, float):
        return True
    found = _NUMBER.fullmatch(cell)
    return found is not None and not found["unit"]


def starts_as_number(cell: Cell) -> bool:
    return isinstance(cell, float) or bool(_NUMBER_START.match(cell))


def only_numbers(row: Sequence[Cell]) -> bool:
    """A quick way past rows of data: whether each cell is empty or a number in its barest form."""
    return bool(_BARE_NUMBERS.fullmatch("\0".join([*map(str, row), ""])))


def as_text(cell: Cell) -> str:
    """A cell as a name. The apostrophe that keeps a spreadsheet from running it is removed."""
    if isinstance(cell, float):
        return str(int(cell)) if cell.is_integer() else repr(cell)
    return re.sub(f"^'{_FORMULA}", "", cell)


def inert(text: str) -> str:
    """Text that a spreadsheet will not run. `as_text` gives it back."""
    return re.sub(f"^{_FORMULA}", "'", text)


def decimal_marks(cells: Iterable[Cell]) -> str:
    """The marks that some cell shows beyond doubt to be decimal: none, one or both."""
    text = "\n".join([cell for cell in cells if isinstance(cell, str)])
    return "".join(m for m, pattern in _DECIMAL.items() if m in text and pattern.search(text))


def read_numbers(cells: Sequence[Cell], marks: str, *, large: bool = False) -> Numbers:
    """Read a column of a table whose decimal marks are `marks`.

    With none, 1.234 has a decimal point, unless the column's unit is one of `large` numbers or
    its other cells are.
    """
    if not marks and _may_be_grouped(cells, large):
        marks = ".,"
    elif len(marks) == 2:
        marks = decimal_marks(cells) or marks
    if "," not in marks:
        try:
            plain = np.array([cell if cell != "" else "nan" for cell in cells], dtype=float)
        except ValueError:
            pass
        else:
            if not any("_" in cell for cell in cells if isinstance(cell, str)):
                return Numbers(plain)

    numbers = Numbers(np.full(len(cells), math.nan))
    for i, cell in enumerate(cells):
        if isinstance(cell, float):
            numbers.values[i] = cell
        elif found := _NUMBER.fullmatch(cell):
            readings = _readings(re.sub(_GROUPING, "", found["digits"]), marks)
            if len(readings) != 1:
                (numbers.two_readings if readings else numbers.unreadable).append(i)
                continue
            sign = "" if found["sign"] in (None, "+") else "-"
            numbers.values[i] = float(sign + readings[0] + (found["power"] or ""))
            if found["below"]:
                numbers.below.append(i)
            if found["unit"]:
                numbers.units.setdefault(found["unit"], i)
        elif not is_missing(cell):
            numbers.unreadable.append(i)
    return numbers


def small_number(cell: Cell) -> float:
    """A factor or a time in minutes, neither of which reaches thousands."""
    return float(read_numbers([cell], "," if "," in str(cell) else ".").values[0])


def _may_be_grouped(cells: Sequence[Cell], large: bool) -> bool:
    texts = [cell for cell in cells if isinstance(cell, str)]
    dotted = [len(text) for text in texts if _GROUPED["."].fullmatch(text)]
    hundreds = any(re.fullmatch(r"[1-9]\d\d", text) for text in texts)
    return bool(dotted) and (large or (hundreds and max(dotted) < len("100.000")))


def _readings(digits: str, marks: str) -> list[str]:
    """Each way to read digits with points and commas among them, as Python would write it."""
    ways = {}
    for mark, other in _OTHER.items():
        whole, _, fraction = digits.partition(mark)
        grouped = _GROUPED[other].fullmatch(whole)
        if (other not in whole or grouped) and (fraction.isdigit() or not fraction):
            ways[mark] = f"{whole.replace(other, '') or 0}.{fraction}"
    if len(set(ways.values())) == 2:
        if len(marks) == 1:
            return [ways[marks]]
        if not marks and "." in digits:
            return [ways["."]]
    return sorted(set(ways.values()))

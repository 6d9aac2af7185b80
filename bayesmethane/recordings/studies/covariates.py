"""What is known of each subject or visit, as numbers or as levels, and what is doubtful in it."""

import math
import re
from collections.abc import Iterator, Sequence
from typing import TypeVar

import numpy as np

from bayesmethane.errors import choices, refusal
from bayesmethane.messages import Message, Messages
from bayesmethane.messages.phrases import printable, quoted
from bayesmethane.recordings.columns.codes import is_code, means_no_answer, times_beyond
from bayesmethane.recordings.columns.header import Table
from bayesmethane.recordings.columns.headings import key, words
from bayesmethane.recordings.formats.cells import (
    Cell,
    as_text,
    decimal_marks,
    is_missing,
    is_number,
    read_numbers,
)
from bayesmethane.recordings.studies.spelling import near_misses, unified
from bayesmethane.recordings.studies.subjects import Entry

# Every cell that was given for a subject or a visit, by the label of its column.
Facts = dict[str, list[Cell]]
Value = TypeVar("Value", str, float)

MOST_LEVELS = 12
# Labels of what cannot be 0, and so uses it as a code; a change in it can.
_SIZE = re.compile(r"(body)?(weight|mass|height|bmi|age|gewicht|alter)(kg|g|cm|m|y|years|kgm2)?")
_GROUPS = {"arm", "group", "site", "centre", "center", "code", "type", "category", "batch", "id"}


def gather(tables: Sequence[Table], entries: Sequence[Entry], wanted: Sequence[str]) -> Facts:
    """The cells of the wanted columns. Other columns are listed, for messages, but left empty."""
    keys, facts = set(map(key, wanted)), Facts()
    for table in tables:
        for i, heading in enumerate(table.headings):
            cells = facts.setdefault(heading.label, [])
            cells += dict.fromkeys(table.cells(i)) if key(heading.label) in keys else ()
    for entry in entries:
        for label, cell in entry.cells.items():
            facts.setdefault(label, []).append(cell)
    return facts


def covariate(
    name: str, people: Sequence[tuple[str, Facts]], decimal: str | None, *, categorical: bool
) -> tuple[Sequence[float | str], Messages]:
    """One value for each recording: all numbers, or all text. `people` describes each by name."""
    given = _given(name, people)
    everything = [cell for _, cells in given for cell in cells]
    numeric = {cell for cell in everything if is_number(cell)}
    text = {cell for cell in set(everything) - numeric if not means_no_answer(cell)}
    # A word among many numbers is a slip of the keyboard, not one more category.
    if categorical or not numeric or (text and len(numeric) <= max(3, 2 * len(text))):
        spelt, said = unified(name, [as_text(cell) for cell in everything])
        each = iter(spelt)
        levels = [_only(who, name, {next(each) for _ in cells}) for who, cells in given]
        return levels, [*said, *_about_levels(name, set(spelt), asked=categorical)]

    marks, values = decimal or decimal_marks(everything), []
    for who, cells in given:
        if blank := next(filter(means_no_answer, cells), None):
            raise refusal("covariate_unanswered", who=who, name=name, cell=blank)
        numbers = read_numbers(cells, marks)
        if numbers.below or numbers.units or not all(map(math.isfinite, numbers.values)):
            found = sorted(set(map(as_text, cells)))
            raise refusal("covariate_not_number", who=who, name=name, found=found)
        values.append(_only(who, name, set(numbers.values.tolist())))
    whose = dict(zip(values[::-1], [who for who, _ in given][::-1], strict=True))
    return values, [*_about_strays(name, whose), *_about_amounts(name, values)]


def _given(name: str, people: Sequence[tuple[str, Facts]]) -> list[tuple[str, list[Cell]]]:
    labels = list(dict.fromkeys(label for _, facts in people for label in facts if label))
    matching = [name] if name in labels else [x for x in labels if key(x) == key(name) != ""]
    if not matching:
        cure = printable(choices(name, labels)) if labels else "add it to a table of subjects."
        raise refusal("unknown_covariate", name=name, cure=cure)
    given = [
        (who, [c for label in matching for c in facts.get(label, ()) if not _is_blank(c)])
        for who, facts in people
    ]
    for who, cells in given:
        if not cells:
            raise refusal("covariate_blank", who=who, name=name)
    return given


def _only(who: str, name: str, found: set[Value]) -> Value:
    if len(found) > 1:
        raise refusal("covariate_varies", who=who, name=name, found=sorted(map(quoted, found)))
    return found.pop()


def _is_blank(cell: Cell) -> bool:
    return is_missing(cell) and str(cell).casefold() != "none"  # a treatment may be "none"


def _about_levels(name: str, levels: set[str], *, asked: bool) -> Iterator[Message]:
    about = {"name": name, "of_study": True}
    numbers = sorted(x for x in levels if is_number(x) and x[0] not in "<≤")
    values = dict(zip(numbers, read_numbers(numbers, "").values.tolist(), strict=True))
    codes = [x for x, value in values.items() if is_code(value) or value == 9 > len(levels) + 3]
    if blank := sorted([*filter(means_no_answer, levels), *codes]):
        yield Message("level_may_be_missing", levels=blank, **about)
    if not asked and (stray := [x for x in numbers if x not in codes]):
        yield Message("numbers_among_levels", levels=stray, **about)
    if 2 < len(levels) <= 2 * MOST_LEVELS:
        yield from (Message("levels_alike", levels=pair, **about) for pair in near_misses(levels))


def _about_strays(name: str, whose: dict[float, str]) -> Iterator[Message]:
    """One value far from the rest sets a slope alone. `whose` has the first to give each value."""
    is_size = bool(_SIZE.fullmatch(key(name)))
    coded = {x for x in whose if is_code(x) or x == 9}
    if any(-7 < x < 0 and x != -1 for x in whose):  # a scale that runs below 0
        coded = {x for x in coded if abs(x) > 9}
    plain = sorted(whose.keys() - coded)
    for x, who in whose.items():
        about = {"who": who, "name": name, "value": x, "of_study": True}
        if is_size and x <= 0:
            raise refusal("covariate_coded", **about)
        if x not in coded and plain[0] < x < plain[-1]:
            continue
        others = np.array([y for y in plain if y != x] or [*whose.keys() - {x}] or [x])
        ratio = times_beyond(x, others)
        negative = x < 0 <= others.min()
        if x not in coded:
            if len(others) > 3 and max(x - others.max(), others.min() - x) > 5 * np.ptp(others):
                yield Message("covariate_stands_alone", **about)
        elif abs(x) > 9 and ((negative and len(others) > 1) or (ratio >= 3 and abs(x) > 100)):
            raise refusal("covariate_coded", **about)
        elif negative or ratio >= (1.4 if "99" in f"{x:g}" else 2):
            yield Message("covariate_may_be_coded", **about)


def _about_amounts(name: str, values: list[float]) -> Iterator[Message]:
    """Whole numbers may only name groups, as 1, 2 and 3 do the arms of a trial."""
    distinct = sorted(set(values))
    if 2 < len(distinct) <= MOST_LEVELS and all(x.is_integer() for x in distinct):
        about = {"name": name, "values": [f"{x:.10g}" for x in distinct], "of_study": True}
        if _SIZE.fullmatch(key(name)):
            return
        if distinct[-1] - distinct[0] <= len(distinct) or _GROUPS & set(words(name)):
            yield Message("codes_as_amounts", **about)
        elif 2 * len(distinct) <= len(values):
            yield Message("few_amounts", **about)

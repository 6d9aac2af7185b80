"""What is known of each subject or visit, as numbers or as levels, and what is doubtful in it."""

import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import TypeVar

import numpy as np

from bayesmethane.errors import choices
from bayesmethane.messages import Message
from bayesmethane.messages.phrases import printable, quoted
from bayesmethane.recordings.columns.codes import is_code, means_no_answer, times_beyond
from bayesmethane.recordings.columns.headings import key, words
from bayesmethane.recordings.formats.cells import (
    Cell,
    as_text,
    decimal_marks,
    is_missing,
    is_number,
    read_numbers,
    small_number,
)
from bayesmethane.recordings.studies.findings import Findings
from bayesmethane.recordings.studies.spelling import near_misses, unified

# Every cell that was given for a subject or a visit, by the label of its column.
Facts = dict[str, list[Cell]]
Value = TypeVar("Value", str, float)

MOST_LEVELS = 12
# Labels of what cannot be 0, and so uses it as a code; a change in it can.
_SIZE = re.compile(
    r"(body)?(weight|wt|mass|height|ht|bmi|age|gewicht|alter)(kg|g|cm|m|y|years|kgm2)?"
)
_GROUP = re.compile(
    r"(.*(arm|group|grp|gruppe?|groupe|site|cent(re|er)|clinic|hospital|cohort|treatment|trt|"
    r"condition|diet|intervention|type|category|class|batch|sequence|visit|period|session|sex|"
    r"gender|ethnicity|race|region|country|diagnosis|status|device|analy[sz]er|operator|code)"
    r"|lab|tx|rx|id)(id|no|nr|num|number|n|cd)?"
)
_AMOUNTS = {
    *("dose", "score", "count", "n", "number", "times", "per", "mg", "g", "kg", "ml", "points"),
    *("hours", "days", "weeks", "months", "years", "duration", "frequency"),
}


def covariate(
    name: str,
    people: Sequence[tuple[str, Facts]],
    decimal: str | None,
    groups: bool,
    said: Findings,
) -> Sequence[float | str]:
    """One value for each of the `people`, all numbers or all text; or none, after a mistake.

    `groups` says that its numbers are only names.
    """
    labels = list(dict.fromkeys(label for _, facts in people for label in facts if label))
    matching = [name] if name in labels else [x for x in labels if key(x) == key(name) != ""]
    if not matching:
        cure = printable(choices(name, labels)) if labels else "add it to a table of subjects."
        said.add("unknown_covariate", name=name, cure=cure)
        return []
    given = []
    for who, facts in people:
        if cells := [c for label in matching for c in facts.get(label, ()) if not is_blank(c)]:
            given.append((who, cells))
        else:
            said.add("covariate_blank", who=who, name=name)
    everything = [cell for _, cells in given for cell in cells]
    numeric = {cell for cell in everything if is_number(cell)}
    text = {cell for cell in set(everything) - numeric if not means_no_answer(cell)}
    whose: Sequence[tuple[str, float | str]]
    # A word among many numbers is a slip of the keyboard, not one more category.
    if groups or not numeric or (text and len(numeric) <= max(3, 2 * len(text))):
        spelt, merged = unified(name, [as_text(cell) for cell in everything])
        each = iter(spelt)
        whose = levels = _single(name, [(who, {next(each) for _ in x}) for who, x in given], said)
        said += [*merged, *_about_levels(name, levels, asked=groups)]
    else:
        whose = _amounts(name, given, decimal or decimal_marks(everything), said)
    return [value for _, value in whose] if len(whose) == len(people) else []


def _amounts(
    name: str, given: list[tuple[str, list[Cell]]], marks: str, said: Findings
) -> Sequence[tuple[str, float | str]]:
    found = []
    for who, cells in given:
        numbers = read_numbers(cells, marks)
        if blank := next(filter(means_no_answer, cells), None):
            said.add("covariate_unanswered", who=who, name=name, cell=blank)
        elif numbers.below or numbers.units or not all(map(math.isfinite, numbers.values)):
            said.add(
                "covariate_not_number", who=who, name=name, found=sorted({*map(as_text, cells)})
            )
        else:
            found.append((who, set(numbers.values.tolist())))
    whose = _single(name, found, said)
    values = [x for _, x in whose]
    shown = [f"{x:.10g}" for x in sorted(set(values))]
    if values and _are_groups(name, values, said):
        levels = [(who, as_text(x)) for who, x in whose]
        said += _about_levels(name, levels, asked=True)
        said.add("codes_as_groups", name=name, values=shown)
        return levels
    said += _about_strays(name, values, [who for who, _ in whose])
    if 2 < len(shown) <= min(MOST_LEVELS, len(values) / 2):
        said.add("few_amounts", name=name, values=shown)
    return whose


def _single(
    name: str, found: list[tuple[str, set[Value]]], said: Findings
) -> list[tuple[str, Value]]:
    for who, values in found:
        if len(values) > 1:
            said.add("covariate_varies", who=who, name=name, found=sorted(map(quoted, values)))
    return [(who, min(values)) for who, values in found if len(values) == 1]


def is_blank(cell: Cell) -> bool:
    return is_missing(cell) and str(cell).casefold() != "none"  # a treatment may be "none"


def _about_levels(name: str, whose: list[tuple[str, str]], *, asked: bool) -> Iterator[Message]:
    """A level may be no group. `whose` has each recording's person and level."""
    counts, first = Counter(level for _, level in whose), {x: who for who, x in whose[::-1]}
    numbers = {x: small_number(x) for x in counts if is_number(x) and x[0] not in "<≤"}
    for level, count in counts.items():
        others = np.array([y for x, y in numbers.items() if x != level and not is_code(y)])
        value = numbers.get(level, math.nan)
        coded = is_code(value) or value == 9 > len(counts) + 3
        coded = coded and not (len(others) and value > 0 and times_beyond(value, others) < 2)
        # With 1 beside it, -1 is a group. NR and ND are also non-responders and a normal diet.
        initials = len(key(level)) == 2 and (asked or 5 * count >= len(whose))
        if (coded and -value not in numbers.values()) or (means_no_answer(level) and not initials):
            yield Message("level_is_missing", who=first[level], name=name, level=level)
    mistyped = [x for x in counts if x not in numbers and re.match(r"\d", x)]
    if numbers and not asked and (mistyped or all(counts[x] == 1 for x in numbers)):
        word = next(iter(mistyped or sorted(counts.keys() - numbers.keys())))
        yield Message("numbers_among_levels", who=first[word], name=name, level=word)
    for pair in near_misses(counts) if len(counts) <= 2 * MOST_LEVELS else ():
        rare, usual = sorted(pair, key=counts.__getitem__)
        if counts[rare] == 1 or not asked:
            yield Message("levels_alike", who=first[rare], name=name, level=rare, usual=usual)


def _about_strays(name: str, values: list[float], people: list[str]) -> Iterator[Message]:
    """One value far from the rest sets a slope alone."""
    whose = dict(zip(values[::-1], people[::-1], strict=True))
    is_size = bool(_SIZE.fullmatch(key(name)))
    coded = {x for x in whose if is_code(x) or x == 9}
    below_0 = 1 in whose and (len(whose) == 2 or 5 * values.count(-1) >= len(values))
    if below_0 or any(-7 < x < 0 and x != -1 for x in whose):  # a scale that runs below 0
        coded = {x for x in coded if x > 0 or x < -9} - ({9.0} if not below_0 else set())
    plain = sorted(whose.keys() - coded)
    for x, who in whose.items():
        about = {"who": who, "name": name, "value": x, "of_study": True}
        if is_size and x <= 0:
            yield Message("covariate_coded", **about)
            continue
        if x not in coded and plain[0] < x < plain[-1]:
            continue
        others = np.array([y for y in plain if y != x] or [*whose.keys() - {x}] or [x])
        ratio, least, most = times_beyond(x, others), others.min(), others.max()
        if x in coded and (x < 0 <= least or ratio >= (1.4 if "99" in f"{x:g}" else 2)):
            yield Message("covariate_coded", **about)
        elif len(others) > 3 and max(x - most, least - x) > 5 * (most - least):
            # A marker such as CRP is skewed, but what others have within threefold is not.
            sure = is_size or 0 < most < 3 * least or ratio >= 100
            yield Message("covariate_in_other_unit" if sure else "covariate_stands_alone", **about)


def _are_groups(name: str, values: list[float], said: Findings) -> bool:
    """Whole numbers may only name groups, as 1, 2 and 3 do the arms of a trial."""
    distinct, parts = sorted(set(values)), words(re.sub("(?<=[a-z])(?=[A-Z])", " ", name))
    if not all(x.is_integer() for x in distinct) or (len(distinct) == 2 and np.ptp(distinct) == 1):
        return False  # a step of one is the same effect either way
    if _GROUP.fullmatch("".join(parts)) and not re.search(r"[(\[]", name):
        return len(distinct) > 1
    counted = distinct[0] in (0, 1) and distinct[-1] - distinct[0] <= len(distinct)
    is_amount = _SIZE.fullmatch(key(name)) or _AMOUNTS & {*parts} or re.search(r"[(\[]", name)
    if counted and 2 < len(distinct) <= MOST_LEVELS and not is_amount:
        said.add("groups_or_amounts", name=name, values=[f"{x:g}" for x in distinct])
    return False

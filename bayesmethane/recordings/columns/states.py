"""Marks by which an instrument or a person says that a row is no sound reading of breath."""

import re
from collections import Counter
from math import isnan

import numpy as np

from bayesmethane.recordings.columns.header import Table
from bayesmethane.recordings.columns.headings import Heading, key, words
from bayesmethane.recordings.columns.vocabulary import STATES, SUBJECT, VISIT
from bayesmethane.recordings.formats.cells import (
    Cell,
    Uncalculated,
    as_text,
    is_missing,
    read_numbers,
    small_number,
)
from bayesmethane.recordings.recording import METHANE

State = str | float

_MOST_INLETS = 32  # with more values, or no repeats, a column such as Line counts the rows
_USUAL = 0.75  # the share of the rows that makes a status the normal one
_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?])|//")  # but not a spreadsheet's error
_DOUBT = re.compile(rf"(?<!\bno )(?<!\bnot )\b({STATES['doubts']})")
_SYMBOLS = {"*", "**", "!", "?", "#", "@"}


def leave_out_marked(table: Table) -> None:
    """Drop the rows that are plainly marked as bad, and refuse a mark that may mean as much."""
    _leave_out_commented(table)
    for column, heading in enumerate(table.headings):
        if heading.measure:
            _refuse_uncalculated(table, column)
        elif kind := _kind_of(table, column):
            states = _states(table, column)
            bad = _bad_states(table, column, kind, states)
            if rows := [row for row, state in enumerate(states) if state in bad]:
                if len(rows) == len(states):
                    raise table.fault(0, column, "all_rows_marked")
                table.passed[column] = "it marks the rows to leave out"
                _drop(table, rows, "rows_marked", label=heading.label)
    for column in table.unknown() if table.columns_of(METHANE) else ():
        if (row := _doubtful_row(table, column)) is not None:
            label = table.headings[column].label
            table.headings[column] = Heading(label or f"column {column + 1}")
            raise table.fault(row, column, "row_in_doubt", key=label or column + 1)


def _drop(table: Table, rows: list[int], code: str, **values: object) -> None:
    of_study = {"of_study": True} if table.columns_of(SUBJECT) else {}
    table.say(code, rows=sorted({table.numbers[row] for row in rows}), **values, **of_study)
    kept = table.part(sorted({*range(len(table.rows))} - {*rows}), table.name)
    table.rows, table.numbers = kept.rows, kept.numbers


def _leave_out_commented(table: Table) -> None:
    """Where every row starts so, the mark is part of a name such as #12."""
    marks = {
        row: found[0]
        for row, cell in enumerate(table.cells(0))
        if isinstance(cell, str) and (found := _COMMENT.match(cell))
    }
    if 0 < len(marks) < len(table.rows):
        _drop(table, [*marks], "rows_commented", mark=next(iter(marks.values())))


def _refuse_uncalculated(table: Table, column: int) -> None:
    for row, cell in enumerate(table.cells(column)):
        if isinstance(cell, Uncalculated):
            raise table.fault(row, column, "formula_uncalculated")


def _kind_of(table: Table, column: int) -> str | None:
    """NONMEM's C comments a row out, but a column of that name may hold anything."""
    heading = table.headings[column]
    if heading.by_hand or column in table.passed:
        return "alarm" if heading.excludes else None
    if key(heading.label) == "c" and {*_states(table, column)} == {"", "c"}:
        return "alarm"
    return _kind(heading.label)


def _tests(table: Table) -> list[tuple[Cell, ...]]:
    """The subject and the visit of each row."""
    columns = table.columns_of(SUBJECT) + table.columns_of(VISIT)
    return list(zip([""] * len(table.rows), *map(table.cells, columns), strict=True))


def _doubtful_row(table: Table, column: int) -> int | None:
    """Judged by its content, a column has remarks or symbols, or singles out odd readings."""
    cells = table.cells(column)
    counts = Counter(cells)
    texts = (cell for cell in counts if isinstance(cell, str) and re.search("[a-zA-Z]{3}", cell))
    remarks = {text for text in texts if _DOUBT.search(" ".join(words(text)))}
    if len(counts) > 1 and (marks := remarks | (_SYMBOLS & {*counts} if "" in counts else set())):
        return next(row for row, cell in enumerate(cells) if cell in marks)
    usual, count = counts.most_common(1)[0]
    censors = {*words(table.headings[column].label)} & {*STATES["censoring"]}
    if censors or not 2 / 3 <= count / len(cells) < 1:
        return None

    ppm, tests = read_numbers(table.cells(table.columns_of(METHANE)[0]), table.marks), _tests(table)
    rows = np.flatnonzero(np.abs(ppm.values) < 1e9)
    marked = np.array([cells[row] != usual for row in rows], bool)
    runs = np.flatnonzero(np.diff(marked, prepend=False, append=False)).reshape(-1, 2)
    odd = []
    for first, end in runs.tolist():
        sides = [rows[i] for i in (first - 1, end) if 0 <= i < len(rows)]
        beside = [ppm.values[row] for row in sides if tests[row] == tests[rows[first]]]
        # Methane may well differ in a long run among few readings, as during exercise.
        if beside and (end - first <= 2 or len(rows) > 200):
            own, times = ppm.values[rows[[first, end - 1]]], 1.4 if len(beside) > 1 else 2.5
            if own.min() > times * max(beside) + 2 or own.max() < min(beside) / times - 2:
                odd.append(int(rows[first]))
    return odd[0] if odd and 2 * len(odd) >= len(runs) else None


def _kind(label: str) -> str | None:
    """A key of `STATES["labels"]`, if the label has one of its words and none that is unknown."""
    parts = {*words(re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])|\d+$", " ", label))}
    for kind, known in STATES["labels"].items():
        if parts & {*known} and parts <= {*known, *STATES["qualifiers"]}:
            return str(kind)
    return None


def _states(table: Table, column: int) -> list[State]:
    """A number is the same however it was written, and a blank is ""."""
    cells = table.cells(column)
    numbers = {cell: small_number(cell) for cell in set(cells)}
    named = {cell: key(as_text(cell)) if isnan(x) else x for cell, x in numbers.items()}
    named |= {cell: "" for cell in numbers if is_missing(cell)} | {"*": "*", "!": "!"}
    return [named[cell] for cell in cells]


def _bad_states(table: Table, column: int, kind: str, states: list[State]) -> set[State]:
    counts = Counter(state for state in states if state != "")
    seen, sound = set(counts), {*STATES["sound"]}
    tests = _tests(table)
    of_patients = 1 < len({*tests}) == len({*zip(tests, states, strict=True)})
    if of_patients and kind not in ("alarm", "valid"):
        return seen & {*STATES["unsound"]}
    if kind in ("alarm", "flag"):
        marks = seen - sound - {0.0, *STATES["no"]}
        # A flag that a whole test has says something of the patient, not of a reading.
        return set() if kind == "flag" and sum(counts[x] for x in marks) == len(states) else marks
    if kind == "valid":
        return seen & {0.0, *STATES["no"], *STATES["unsound"]}
    if seen & sound:
        return seen - sound
    if named := seen & {*STATES["unsound"]}:
        return named
    if not 1 < len(seen) <= min(_MOST_INLETS, len(states) / 3):
        return set()
    usual, count = counts.most_common(1)[0]
    if kind == "status" and not all(isinstance(state, float) for state in seen):
        return set()  # such as rest and work
    if kind == "status" and count >= _USUAL * counts.total():
        return seen - {usual}
    # The commonest inlet may well be the room's.
    first = next(iter(counts))
    row = next(row for row, state in enumerate(states) if state not in ("", first))
    raise table.fault(row, column, "several_inlets" if kind == "inlet" else "status_unclear")

"""Columns in which an instrument or a person says which rows are sound readings of breath."""

import re
from collections import Counter
from math import isnan

from bayesmethane.recordings.columns.header import Table
from bayesmethane.recordings.columns.headings import key, words
from bayesmethane.recordings.columns.vocabulary import SIMULATED, STATES
from bayesmethane.recordings.formats.cells import as_text, is_missing, small_number
from bayesmethane.recordings.recording import TIME

State = str | float

_MOST_INLETS = 32  # with more values, or no repeats, a column such as Line counts the rows
_USUAL = 0.75  # the share of the rows that makes a status the normal one


def leave_out_marked(table: Table) -> set[int]:
    """Blank the values of each row that is marked as bad. Returns the columns of marks."""
    measured = [
        i
        for i, heading in enumerate(table.headings)
        if heading.measure and heading.measure.units and heading.name not in (TIME, SIMULATED)
    ]
    used = set()
    for column, heading in enumerate(table.headings):
        if heading.measure or heading.by_hand or not (kind := _kind(heading.label)):
            continue
        states = _states(table, column)
        bad = _bad_states(table, column, kind, states)
        if not (rows := [row for row, state in enumerate(states) if state in bad]):
            continue
        if len(rows) == len(states):
            raise table.fault(0, column, "all_rows_marked")
        for row in rows:
            table.rows[row] = ["" if i in measured else x for i, x in enumerate(table.rows[row])]
        table.say("rows_marked", label=heading.label, rows=[table.numbers[row] for row in rows])
        used.add(column)
    return used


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

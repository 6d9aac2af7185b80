"""What an instrument can add to the general rules."""

import re
from collections.abc import Mapping
from math import isnan

from bayesmethane.recordings.columns.header import Table
from bayesmethane.recordings.columns.headings import key
from bayesmethane.recordings.formats.cells import Rows, as_text, is_missing, small_number

_OPENING = 50_000  # characters in which a header is looked for


class Instrument:
    """Made anew for each file. A subclass overrides `recognises`, and whatever else it needs."""

    # As `columns` and `units` of `read`, which take precedence.
    columns: Mapping[str, str] = {}
    units: Mapping[str, str] = {}
    separator: str | None = None  # of a text file, where the general rules could mistake it

    def __init__(self, file: str, text: str) -> None:
        self.file = file
        self.text = text  # of a workbook or a DataFrame: its rows, with tabs between the cells

    def recognises(self) -> bool:
        return False

    def rows(self) -> Rows | None:
        """A row for each line, labels included, if a text file cannot be split as a table."""
        return None

    def arrange(self, rows: Rows) -> Rows:
        """The cells of a text file or of a sheet as a plain table, each row in its place."""
        return rows

    def annotate(self, table: Table) -> None:
        """Add to `table.metadata` what stands outside the table. Take only numbers and times."""

    def line_with(self, labels: str, least: int) -> str:
        """The first line with so many different words that match `labels`, or else ""."""
        pattern = re.compile(rf"(?<![^\W_])(?:{labels})(?![^\W_])", re.I)
        lines = self.text[:_OPENING].split("\n")
        return next((x for x in lines if len({*map(key, pattern.findall(x))}) >= least), "")


def check_status(table: Table, label: str, sound: str | float) -> None:
    """Warn of the rows in which an analyser's own column reports anything but `sound`."""
    for column in table.labelled(label):
        states = _states(table, column)
        if rows := [number for number, state in states.items() if state != sound]:
            table.say("analyser_alarm", label=table.headings[column].label, rows=rows)


def check_inlet(table: Table, *labels: str) -> None:
    """Warn where a valve's column shows that the analyser turned to another inlet."""
    for column in table.labelled(*labels):
        states = _states(table, column)
        first = next(iter(states.values()), None)
        if row := next((number for number, state in states.items() if state != first), None):
            table.say("several_inlets", label=table.headings[column].label, row=row)


def _states(table: Table, column: int) -> dict[int, str | float]:
    """By the number of each row that has one. A number is the same however it was written."""
    cells = table.cells(column)
    numbers = {cell: small_number(cell) for cell in set(cells) if not is_missing(cell)}
    states = {cell: key(as_text(cell)) if isnan(x) else x for cell, x in numbers.items()}
    return {n: states[cell] for n, cell in zip(table.numbers, cells, strict=True) if cell in states}

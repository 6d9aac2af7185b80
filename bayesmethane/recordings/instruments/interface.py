"""What an instrument can add to the general rules."""

import re
from collections.abc import Mapping
from functools import lru_cache

from bayesmethane.recordings.columns.header import Table
from bayesmethane.recordings.columns.headings import key
from bayesmethane.recordings.formats.cells import Rows

_OPENING = 50_000  # characters in which a header is looked for


@lru_cache(maxsize=1)  # each instrument asks in turn
def _lines_with_words(text: str) -> list[str]:
    return [*filter(re.compile(r"[^\W\d_]").search, text.split("\n"))]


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
        lines = _lines_with_words(self.text[:_OPENING])
        return next((x for x in lines if len({*map(key, pattern.findall(x))}) >= least), "")

"""What an instrument can add to the general rules."""

from collections.abc import Mapping

from bayesmethane.recordings.columns.header import Table
from bayesmethane.recordings.formats.cells import Rows


class Instrument:
    """Made anew for each file. A subclass overrides `recognises`, and whatever else it needs."""

    # As `columns` and `units` of `read`, which take precedence.
    columns: Mapping[str, str] = {}
    units: Mapping[str, str] = {}

    def __init__(self, file: str, text: str) -> None:
        self.file = file
        self.text = text  # of a workbook or a DataFrame: its rows, with tabs between the cells

    def recognises(self) -> bool:
        return False

    def rows(self) -> Rows | None:
        """A row for each line, labels included, if a text file cannot be split as a table."""
        return None

    def annotate(self, table: Table) -> None:
        """Add to `table.metadata` what stands outside the table. Take only numbers and times."""

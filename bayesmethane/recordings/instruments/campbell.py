"""Campbell Scientific's TOA5: a row about the logger, then labels, units and processing."""

import numpy as np

from bayesmethane.recordings.columns.header import Table
from bayesmethane.recordings.formats.cells import Rows, read_numbers
from bayesmethane.recordings.instruments.interface import Instrument
from bayesmethane.recordings.recording import TIME

# The largest numbers of its two-byte format, old and new. In ppb they would pass for readings.
_OUT_OF_RANGE = (6999, 7999, np.inf)


class Campbell(Instrument):
    def recognises(self) -> bool:
        return bool(self.line_with("TOA5", 1) and self.line_with("TIMESTAMP|RECORD|TS|RN|Smp", 1))

    def arrange(self, rows: Rows) -> Rows:
        """A station or a table may be called CH4, which does not make that row the header."""
        return [[] if row[:1] == ["TOA5"] else row for row in rows]

    def annotate(self, table: Table) -> None:
        for i, heading in enumerate(table.headings):
            if not (heading.measure and heading.measure.units) or heading.name == TIME:
                continue
            values = read_numbers(table.cells(i), table.marks).values
            if rows := np.flatnonzero(np.isin(np.abs(values), _OUT_OF_RANGE)).tolist():
                highest = np.nanmax(np.delete(values, rows), initial=0)
                if 0.9 * values[rows[0]] < highest <= values[rows[0]]:  # its neighbours come close
                    raise table.fault(rows[0], i, "above_range")
                for row in rows:
                    table.rows[row][i] = ""
                numbers = [table.numbers[row] for row in rows]
                table.say("logger_overflow", label=heading.label, rows=numbers)

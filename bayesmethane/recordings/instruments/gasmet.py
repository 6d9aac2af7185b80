"""Gasmet (Calcmet): each gas is followed by its unit, its compensation and its residual."""

from dataclasses import replace

from bayesmethane.recordings.columns.header import Table
from bayesmethane.recordings.columns.headings import words
from bayesmethane.recordings.formats.cells import decimal_marks
from bayesmethane.recordings.instruments.interface import Instrument
from bayesmethane.recordings.recording import METHANE


class Gasmet(Instrument):
    def recognises(self) -> bool:
        return bool(self.line_with("Spectrum.?File|Library.?File|Unit|Compensation|Residual", 3))

    def annotate(self, table: Table) -> None:
        # A reading such as 1,913 does not show the decimal mark, but a residual does.
        residuals = (cell for i in table.labelled("residual") for cell in table.cells(i))
        table.marks = table.marks or decimal_marks(residuals)
        for i in table.columns_of(METHANE):
            for column in {i + 1, i + 2} & {*table.labelled("compensation")}:
                if any("dry" in words(str(cell)) for cell in set(table.cells(column))):
                    table.headings[i] = replace(table.headings[i], dry=True)

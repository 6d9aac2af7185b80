"""Picarro: a log of padded columns with no units, in which methane is in ppm."""

import re
from dataclasses import replace

from bayesmethane.recordings.columns.header import Table
from bayesmethane.recordings.formats.cells import Rows
from bayesmethane.recordings.instruments.interface import Instrument
from bayesmethane.recordings.options import IGNORE
from bayesmethane.recordings.recording import METHANE

_OWN_LABELS = (
    "EPOCH.TIME|FRAC.DAYS.SINCE.JAN1|FRAC.HRS.SINCE.JAN1|JULIAN.DAYS|ALARM.STATUS|INST.STATUS|"
    "Cavity.?Pressure|Cavity.?Temp|DasTemp|EtalonTemp|WarmBoxTemp|MPVPosition|solenoid.valves"
)
# All methane before its commonest isotope, and wet before dry. Synchronised logs add a suffix.
_METHANE = ("CH4", "CH4_dry", "(H[PR]_)?12CH4", "(H[PR]_)?12CH4_dry")
_CARBON_12 = 0.989  # its natural abundance


class Picarro(Instrument):
    def recognises(self) -> bool:
        header = self.line_with(_OWN_LABELS, 2)
        if header and not re.search("[\t;,|]", header.strip()):
            self.separator = " "  # a long label leaves only one space before the next
        # CO is carbon monoxide, and CO2 is measured only at the levels of open air.
        self.columns = dict.fromkeys(("CO", "CO2"), IGNORE)
        labels = re.findall(r"\w+", header)
        for pattern in _METHANE:
            found = [x for x in labels if re.fullmatch(f"{pattern}(_sync)?", x, re.I)]
            # Between two modes with different ranges, the user must choose.
            if len(found) == 1 and found[0].upper() != "CH4":
                self.columns = {**self.columns, found[0]: METHANE}
            if found:
                break
        return bool(header)

    def arrange(self, rows: Rows) -> Rows:
        """DATE and TIME are two columns, even with one space between them."""
        if self.separator is None or not self.line_with("DATE|TIME", 2):
            return rows
        return [[*str(row[0]).split(), *row[1:]] if row else row for row in rows]

    def annotate(self, table: Table) -> None:
        for i in table.columns_of(METHANE):
            heading = table.headings[i]
            if not (heading.unit or heading.strange_unit):
                table.headings[i] = replace(heading, unit="ppm")
            if "12CH4" in heading.label.upper():
                table.headings[i] = replace(table.headings[i], share=_CARBON_12)
                table.say("one_isotope", label=heading.label, share=_CARBON_12)

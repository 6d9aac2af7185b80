"""ZAN: sections in place of a table.

The file declares each column as `P=code,divisor,label`, and gives each breath as
`B12=flag,integers`. It has no ventilation, only each breath's volume and duration.
"""

import re

from bayesmethane.errors import refusal
from bayesmethane.recordings.columns.header import Table
from bayesmethane.recordings.formats.cells import Cell, Rows, is_number
from bayesmethane.recordings.instruments.interface import Instrument

_UNITS = {
    "Zeit": "s",
    "Last": "W",
    "Vex": "L",
    "VO2": "L/min",
    "VCO2": "L/min",
    "HR": "1/min",
    "FCO2et": "%",
}


class ZAN(Instrument):
    stages_s: tuple[float, ...] = ()  # when each stage after rest starts

    def recognises(self) -> bool:
        return all(re.search(rf"^\[{x}\]", self.text, re.I | re.M) for x in ("parameter", "data"))

    def rows(self) -> Rows:
        lines = self.text.split("\n")
        rows: Rows = [[] for _ in lines]
        declared: dict[str, tuple[int, float]] = {}
        count = header = 0
        for i, line in enumerate(lines):
            label, _, value = (part.strip() for part in line.partition("="))
            cells = value.split(",")
            try:
                if label == "P":
                    count += 1
                    declared.setdefault(cells[2].strip(), (count, float(cells[1])))
                elif label.casefold() == "[data]":
                    header = i
                elif re.fullmatch(r"B\d+", label):
                    rows[i] = _breath(cells, declared)
                elif label in ("Warmup", "Load", "Recovery") and is_number(value):
                    self.stages_s += (float(value),)
                elif label == "BeginRest":
                    rows[0] = ["Start time", value]
            except (ValueError, IndexError, KeyError, ZeroDivisionError):
                raise refusal("damaged_zan", file=self.file, row=i + 1) from None
        labels = [f"{label} [{unit}]" for label, unit in _UNITS.items() if label in declared]
        rows[header] = [*labels, "Rf [1/min]"]

        # The software sometimes leaves old breaths after the last one.
        times = [(row[0], i) for i, row in enumerate(rows) if i > header and row]
        for i in range(max(times, default=(0, len(rows)))[1] + 1, len(rows)):
            rows[i] = ["after the last breath"] if rows[i] else []
        return rows

    def annotate(self, table: Table) -> None:
        table.metadata.exercise_s = min((at for at in self.stages_s if at > 0), default=None)
        table.say("expired_volume_used")


def _breath(cells: list[str], declared: dict[str, tuple[int, float]]) -> list[Cell]:
    def value(label: str) -> float:
        position, divisor = declared[label]
        return float(cells[position]) / divisor

    duration_s = value("tin") + value("tex")
    values = [value(label) for label in _UNITS if label in declared or label == "Zeit"]
    return [*values, 60 / duration_s if duration_s > 0 else ""]

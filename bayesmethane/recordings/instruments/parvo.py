"""Parvo Medics: a start time in the title, and a list of events under the table."""

import re

from bayesmethane.recordings.columns.header import Table
from bayesmethane.recordings.columns.headings import key
from bayesmethane.recordings.columns.timestamps import read_stamp
from bayesmethane.recordings.formats.cells import Cell, as_text, is_number, small_number
from bayesmethane.recordings.instruments.interface import Instrument

_START = re.compile(r"\d{4} / \d+ / \d+ (\d+) : (\d+) (\d+)")
_WATTS = re.compile(r"(?<![\d.,])(\d{1,4}) ?(?:W|watts?)\b", re.I)


class Parvo(Instrument):
    def recognises(self) -> bool:
        spaced_date = re.search(r"\d\W+/\W+[\d.]+\W+/", self.text[:5000])
        return bool(spaced_date or re.search(r"^[^\w\n]*events\b", self.text, re.I | re.M))

    def annotate(self, table: Table) -> None:
        for row in table.preamble[:5]:
            if start := _START.search(" ".join(map(as_text, row))):
                hours, minutes, seconds = map(float, start.groups())
                table.metadata.start_s = hours * 3600 + minutes * 60 + seconds
        _read_events(table)


def _is_time(cell: Cell) -> bool:
    return bool(read_stamp(cell)) or is_number(cell)


def _read_events(table: Table) -> None:
    """Events are typed by hand, so loads count only if the last of them is also stopped."""
    # Wherever the cells stand, and with the time first.
    rows = [
        sorted(filter(as_text, row), key=lambda cell: not _is_time(cell)) for row in table.footer
    ]
    titles = [i for i, row in enumerate(rows) if row and key(str(row[0])) == "events"]
    loads: list[tuple[float, float]] = []
    starts = []
    for row in rows[titles[0] + 1 :] if titles else ():
        if len(row) < 2 or not _is_time(row[0]):
            break
        stamp = read_stamp(row[0])
        at = stamp.seconds(hours_first=False) if stamp else 60 * small_number(row[0])
        if watts := _WATTS.search(str(row[1])):
            loads.append((at, float(watts[1])))
        elif key(str(row[1])) in ("stopexercise", "endexercise", "startrecovery", "recovery"):
            loads.append((at, 0.0))
        if watts or key(str(row[1])) in ("startexercise", "warmup", "startwarmup"):
            starts.append(at)

    table.metadata.exercise_s = min(starts, default=None)
    loads.sort(key=lambda change: change[0])
    if loads and not loads[-1][1] and loads[0][0] == table.metadata.exercise_s:
        table.metadata.loads = loads

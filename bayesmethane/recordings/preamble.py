"""The pressure, conversion factor and start time that any file may state outside its table.

A preamble also holds names and birth dates. Only numbers and times leave this module.
"""

import re
from collections.abc import Iterator

from bayesmethane.recordings.columns.header import Table
from bayesmethane.recordings.columns.headings import key, understand, unit_of
from bayesmethane.recordings.columns.timestamps import read_stamp
from bayesmethane.recordings.columns.vocabulary import BAROMETER, BREATHING, PRESSURE_LABELS
from bayesmethane.recordings.formats.cells import Cell, Rows, read_numbers, small_number

_START_LABELS = {
    *("starttime", "testtime", "start", "started", "startzeit", "starttid", "testzeit"),
    *("heuredutest", "heurededebut"),
}
_LABEL_AND_VALUE = re.compile(r"(\D+?)[\s:=]+(\d.*)")


def read_preamble(table: Table) -> None:
    found = table.metadata
    # An analyser's plain "pressure" is that of its cell.
    from_cart = any(heading.name in BREATHING for heading in table.headings)
    for label, value, unit in _entries(table.preamble + table.footer[:200]):
        number = small_number(value)
        if from_cart and key(label.partition("(")[0]) in PRESSURE_LABELS:
            label = f"PB ({label.partition('(')[2]}"
        if understand(label).measure is BAROMETER:
            found.pressure_pa = found.pressure_pa or _pressure(label, value, unit)
        elif key(label) in ("stpdtobtps", "stpdbtps") and 1 < number < 3:
            found.stpd_to_btps = number
        elif key(label) in _START_LABELS and (stamp := read_stamp(value)):
            found.start_s = stamp.seconds(hours_first=True)
            # COSMED may write 14:35 as 00:14:35.
            shifted = stamp.third is not None and found.start_s < 24 * 60
            found.other_start_s = 60 * found.start_s if shifted else None


def _entries(rows: Rows) -> Iterator[tuple[str, Cell, str]]:
    """Each label, with the value and the unit that follow it in its own cell or the next ones."""
    for row in rows:
        filled = [cell for cell in row if cell != ""]
        for cell, value, unit in zip(
            filled, [*filled[1:], ""], [*filled[2:], "", ""], strict=False
        ):
            if isinstance(cell, str) and len(cell) < 100:
                joined = _LABEL_AND_VALUE.fullmatch(cell)
                yield (joined[1], joined[2], str(value)) if joined else (cell, value, str(unit))


def _pressure(label: str, value: Cell, after: str) -> float | None:
    numbers = read_numbers([value], "")
    level = float(numbers.values[0])
    stated = [understand(label).unit, *(unit_of(BAROMETER, t) for t in (*numbers.units, after))]
    implied = [unit for unit, (low, high) in BAROMETER.inferred.items() if low <= level <= high]
    unit = next(filter(None, stated + implied), None)
    lower, upper = BAROMETER.possible
    pascals = level * BAROMETER.units[unit] if unit else 0.0
    return pascals if lower <= pascals <= upper else None

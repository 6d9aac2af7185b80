"""What carts write outside their tables, and the one layout that is no table at all.

A preamble also holds names and birth dates. Only numbers and times leave this module.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bayesmethane.arrays import Floats
from bayesmethane.recordings.columns.header import Table
from bayesmethane.recordings.columns.headings import key, understand, unit_of
from bayesmethane.recordings.columns.time_column import Clock
from bayesmethane.recordings.columns.timestamps import read_stamp
from bayesmethane.recordings.columns.vocabulary import BAROMETER, BREATHING
from bayesmethane.recordings.formats.cells import Cell, as_text, is_number, read_numbers
from bayesmethane.recordings.formats.workbooks import Rows
from bayesmethane.recordings.refusals import refusal

_START_LABELS = {"starttime", "testtime", "start", "started", "startzeit", "starttid", "testzeit"}
_LABEL_AND_VALUE = re.compile(r"(\D+?)[\s:=]+(\d.*)")
_PARVO_START = re.compile(r"\d{4} / \d+ / \d+ (\d+) : (\d+) (\d+)")
_WATTS = re.compile(r"(?<![\d.,])(\d{1,4}) ?(?:W|watts?)\b", re.I)
_ZAN_UNITS = {
    "Zeit": "s",
    "Last": "W",
    "Vex": "L",
    "VO2": "L/min",
    "VCO2": "L/min",
    "HR": "1/min",
    "FCO2et": "%",
}


@dataclass
class Preamble:
    pressure_pa: float | None = None
    stpd_to_btps: float | None = None
    clock: Clock | None = None


def read_preamble(table: Table) -> Preamble:
    found = Preamble()
    # An analyser's plain "pressure" is that of its cell.
    from_cart = any(heading.name in BREATHING for heading in table.headings)
    for label, value, unit in _entries(table.preamble + table.footer[:200]):
        number = _number(value)
        if from_cart and key(label.partition("(")[0]) in ("pressure", "druck"):
            label = f"PB ({label.partition('(')[2]}"
        if understand(label).measure is BAROMETER:
            found.pressure_pa = found.pressure_pa or _pressure(label, value, unit)
        elif key(label) in ("stpdtobtps", "stpdbtps") and 1 < number < 3:
            found.stpd_to_btps = number
        elif key(label) in _START_LABELS and (stamp := read_stamp(value)):
            found.clock = Clock(stamp.seconds(hours_first=True), from_preamble=True)
    for row in table.preamble[:5]:
        if start := _PARVO_START.search(" ".join(map(as_text, row))):
            hours, minutes, seconds = map(float, start.groups())
            found.clock = Clock(hours * 3600 + minutes * 60 + seconds, from_preamble=True)
    return found


def read_events(table: Table, time_s: Floats) -> tuple[Floats | None, float | None]:
    """The workload and the start of exercise, from the list under a Parvo table.

    Events are typed by hand, so loads count only if the last of them is also stopped.
    """
    titles = [i for i, row in enumerate(table.footer) if row and key(str(row[0])) == "events"]
    changes: list[tuple[float, float]] = []
    starts = []
    for row in table.footer[titles[0] + 1 :] if titles else ():
        stamp = read_stamp(row[0])
        if len(row) < 2 or not (stamp or is_number(row[0])):
            break
        at = stamp.seconds(hours_first=False) if stamp else 60 * _number(row[0])
        if watts := _WATTS.search(str(row[1])):
            changes.append((at, float(watts[1])))
        elif key(str(row[1])) in ("stopexercise", "endexercise", "startrecovery", "recovery"):
            changes.append((at, 0.0))
        if watts or key(str(row[1])) in ("startexercise", "warmup", "startwarmup"):
            starts.append(at)

    start = min(starts, default=None)
    changes.sort(key=lambda change: change[0])
    if not changes or changes[-1][1] or changes[0][0] != start:
        return None, start
    at_s, loads = np.array([(-np.inf, 0.0), *changes]).T
    return loads[np.searchsorted(at_s, time_s, side="right") - 1], start


def is_zan(text: str) -> bool:
    return all(re.search(rf"^\[{title}\]", text, re.I | re.M) for title in ("parameter", "data"))


def zan_rows(name: str, text: str) -> tuple[Rows, list[tuple[float, str]]]:
    """A ZAN file as a table with a row for each line, and the starts of its phases.

    The file declares each column as `P=code,divisor,label`, and gives each breath as
    `B12=flag,integers`. It has no ventilation, only each breath's volume and duration.
    """
    lines = text.split("\n")
    rows: Rows = [[] for _ in lines]
    declared: dict[str, tuple[int, float]] = {}
    count, phases, header = 0, [], 0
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
                rows[i] = _zan_breath(cells, declared)
            elif label in ("Rest", "Warmup", "Load", "Recovery") and is_number(value):
                phases.append((float(value), label))
            elif label == "BeginRest":
                rows[0] = ["Start time", value]
        except (ValueError, IndexError, KeyError, ZeroDivisionError):
            raise refusal("damaged_zan", file=name, row=i + 1) from None
    labels = [f"{label} [{unit}]" for label, unit in _ZAN_UNITS.items() if label in declared]
    rows[header] = [*labels, "Rf [1/min]"]

    # The software sometimes leaves old breaths after the last one.
    times = [(row[0], i) for i, row in enumerate(rows) if i > header and row]
    for i in range(max(times, default=(0, len(rows)))[1] + 1, len(rows)):
        rows[i] = ["after the last breath"] if rows[i] else []
    return rows, phases


def _zan_breath(cells: list[str], declared: dict[str, tuple[int, float]]) -> list[Cell]:
    def value(label: str) -> float:
        position, divisor = declared[label]
        return float(cells[position]) / divisor

    duration_s = value("tin") + value("tex")
    values = [value(label) for label in _ZAN_UNITS if label in declared or label == "Zeit"]
    return [*values, 60 / duration_s if duration_s > 0 else ""]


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


def _number(cell: Cell) -> float:
    """A factor or a time in minutes, neither of which reaches thousands."""
    return float(read_numbers([cell], "," if "," in str(cell) else ".").values[0])

"""Times written with colons, with or without a date."""

import datetime as dt
import re
from collections.abc import Sequence
from typing import NamedTuple

from bayesmethane.recordings.formats.cells import Cell, is_number

DAY_S = 86_400.0

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_DATE = (
    r"\d{1,4}(?:-\d\d?-|/\d\d?/|\.\d\d?\.)\d{1,4}|\d\d?[-/ ][a-z]{3,9}[-/ ]\d{2,4}"
    r"|[a-z]{3,9}\.? \d\d?,? \d{4}|-?\d{1,5} days?"
)
_STAMP = re.compile(
    rf"(?:(?P<date>{_DATE})(?:[T_,]|\s)\s*)?(?P<sign>[-+−])?(?P<first>\d{{1,6}}):(?P<second>[0-5]?\d)"
    r"(?::(?P<third>[0-5]?\d|60))?(?:[.,](?P<fraction>\d+))?\s*(?P<half>[ap])?(?(half)\.?m\.?)"
    r"\s*(?P<zone>Z|UTC|GMT|[-+]\d\d(?::?\d\d)?)?",
    re.I,
)
_DATE_ALONE = re.compile(_DATE, re.I)


class Stamp(NamedTuple):
    date: str | None
    sign: int
    first: int
    second: int
    third: int | None
    fraction: float
    on_clock: bool  # it has AM, PM or a zone
    zone_s: int | None

    def seconds(self, *, hours_first: bool) -> float:
        """`hours_first` says that `1:30` is an hour and a half."""
        if self.third is None and not hours_first:
            return self.sign * (self.first * 60 + self.second + self.fraction)
        return self.sign * (
            self.first * 3600 + self.second * 60 + (self.third or 0) + self.fraction
        )


def is_time(cell: Cell) -> bool:
    return is_number(cell) or bool(_STAMP.fullmatch(str(cell)))


def is_date(cell: Cell) -> bool:
    return bool(_DATE_ALONE.fullmatch(str(cell)))


def read_stamp(cell: Cell) -> Stamp | None:
    """A date alone is its midnight, which is how spreadsheets write that moment."""
    found = _STAMP.fullmatch(f"{cell} 0:00:00" if is_date(cell) else str(cell))
    if found is None:
        return None
    first, zone_s = int(found["first"]), None
    if found["half"]:
        first = first % 12 + 12 * (found["half"].lower() == "p")
    if zone := found["zone"]:
        digits = re.sub(r"\D", "", zone).ljust(4, "0")
        zone_s = (int(digits[:2]) * 3600 + int(digits[2:]) * 60) * (-1 if zone[0] == "-" else 1)
    return Stamp(
        found["date"],
        1 if found["sign"] in (None, "+") else -1,
        first,
        int(found["second"]),
        None if found["third"] is None else int(found["third"]),
        float(f"0.{found['fraction'] or 0}"),
        bool(found["half"] or zone),
        zone_s,
    )


def day_numbers(dates: Sequence[str]) -> tuple[dict[str, int], bool] | None:
    """Each date in days from 1970, and whether day and month could be told apart.

    Where they cannot, the order that keeps the dates closest is right: the other puts a month
    between two days, which no recording lasts. None means that no order gives real dates.
    """
    readings = []
    for day_first in (True, False):
        try:
            readings.append({date: _day(date, day_first) for date in set(dates)})
        except ValueError:
            continue
    if not readings:
        return None
    spans = [max(days.values()) - min(days.values()) for days in readings]
    return readings[spans.index(min(spans))], readings[0] == readings[-1] or spans[0] != spans[-1]


def _day(date: str, day_first: bool) -> int:
    parts = re.findall(r"\d+|[a-z]+", date.lower())
    if parts[-1].startswith("day"):  # a duration, as pandas writes it
        return int(date.split()[0])
    if named := [part for part in parts if part.isalpha()]:
        day, year = (int(part) for part in parts if part.isdigit())
        month = _MONTHS.index(named[0][:3]) + 1
    elif len(parts[0]) == 4:
        year, month, day = map(int, parts)
    elif day_first or "." in date:
        day, month, year = map(int, parts)
    else:
        month, day, year = map(int, parts)
    return (dt.date(year + 2000 * (year < 100), month, day) - dt.date(1970, 1, 1)).days

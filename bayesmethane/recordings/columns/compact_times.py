"""Clock times without colons, such as 095955 or 959, and the dates that stand beside times."""

import datetime as dt
import re
from typing import NamedTuple

import numpy as np

from bayesmethane.arrays import Floats
from bayesmethane.errors import refusal
from bayesmethane.recordings.columns.header import Table
from bayesmethane.recordings.columns.timestamps import Stamp, is_date
from bayesmethane.recordings.columns.vocabulary import CLOCK, DATE
from bayesmethane.recordings.formats.cells import as_text, read_numbers
from bayesmethane.recordings.recording import TIME, usual_step

_COMPACT_DATE = re.compile(r"^((?:19|20)\d\d)(\d\d)(\d\d)$")
_DAY_OF_YEAR = ("doy", "dayofyear", "julianday", "jday", "jd", "dayrtm")
_YEAR = ("year", "yr", "yyyy", "yearrtm")
_ANY_LEAP_YEAR = 2000


class Compact(NamedTuple):
    unit: str
    stamps: list[Stamp]
    on_clock: bool
    has_year: bool
    columns: list[int]  # a further column that holds the seconds


def dates_beside(table: Table) -> list[str]:
    """Each row's date from a column of nothing but dates, if there is one."""
    for column in table.columns_of(DATE)[:1]:
        cells = (as_text(cell).removesuffix(" 00:00:00") for cell in table.cells(column))
        dates = [_COMPACT_DATE.sub(r"\1-\2-\3", cell) for cell in cells]
        if all(map(is_date, set(dates))):
            return dates
    return []


def read_compact(table: Table, column: int, values: Floats) -> Compact | None:
    """None if the numbers are plain ones. Refuses those that could be either."""
    dates: list[str | None] = [None] * len(values)
    has_year = True
    if 1.9e13 < values.min() <= values.max() < 2.1e13:  # the date, and then the time
        dates = [_COMPACT_DATE.sub(r"\1-\2-\3", f"{day:.0f}") for day in values // 1e6]
        values = values % 1e6
        unit = "hh:mm:ss" if _fits(values, "hh:mm:ss") else None
    else:
        unit = _unit(table, column, values)
        if unit and (found := _days_of_year(table)):
            dates, has_year = found
    if unit is None:
        return None

    used = []
    if unit == "hh:mm":
        values = 100 * values
        for other in table.columns_of(TIME):
            seconds = read_numbers(table.cells(other), table.marks).values
            if table.headings[other].unit == "s" and ((seconds >= 0) & (seconds < 60)).all():
                values, used = values + seconds, [other]
                break
    stamps = [
        Stamp(date, 1, int(x // 10_000), int(x // 100 % 100), int(x % 100), x % 1, False, None)
        for date, x in zip(dates, values.tolist(), strict=True)
    ]
    return Compact(unit, stamps, values[0] >= 10_000 or bool(dates_beside(table)), has_year, used)


def read_dotted(table: Table, column: int, values: Floats) -> str | None:
    """The format of times such as 8.50 and 9.10, if their point stands for a colon."""
    heading, digits = table.headings[column], np.round(100 * values)
    fits = values.min() >= 0 and np.allclose(digits, 100 * values, 0) and (digits % 100 < 60).all()
    if not fits or values.max() > 240 or heading.unit in ("s", "ms", "days", "hh:mm:ss"):
        return None
    if heading.unit in ("hh:mm", "mm:ss"):
        return heading.unit if (digits % 100).any() else None
    decoded = _roughness(_seconds(digits))
    if heading.unit_by_hand or not (digits % 25).any() or np.ptp(values // 1) < 1:
        return None
    # Decimals would not skip from .59 to 1, and then be the more even for ignoring it.
    clock = heading.unit != "min" and values.min() >= 5 and usual_step(digits) >= 5
    if decoded >= _roughness(values) and not (clock and len(values) > 5):
        return None
    if decoded < 1e-6 and (heading.unit or clock):
        return "mm:ss" if heading.unit == "min" else "hh:mm"
    raise refusal("time_with_point", file=table.name, label=heading.label)


def _unit(table: Table, column: int, values: Floats) -> str | None:
    heading = table.headings[column]
    if values.max() < 2 or (values.min() > 25_000 and 0 < usual_step(values) < 0.05):
        return None  # a spreadsheet's days
    if heading.unit in ("hh:mm", "hh:mm:ss", "mm:ss"):
        return heading.unit if _fits(values, heading.unit) else None
    if heading.unit not in (None, "clock") or not _fits(values, "hh:mm:ss"):
        return None

    whole = [re.split("[.,]", as_text(cell))[0] for cell in table.cells(column)]
    width = len(whole[0]) if len(set(map(len, whole))) == 1 else 0
    padded = width in (4, 6) and any(text[0] == "0" for text in whole)
    dated = bool(table.labelled(*_DAY_OF_YEAR) or dates_beside(table))
    called_clock = heading.measure is CLOCK or heading.unit == "clock"
    short = _fits(values, "hh:mm") and width != 6
    plain, decoded = _roughness(values), _roughness(_seconds(values))
    # Plain numbers would not skip from 59 to 100, and then be the more even for ignoring it.
    skips = decoded < plain and (len(values) >= 20 or (decoded < 1e-6 and len(values) > 3))

    if not short and (skips or padded) and (values.max() >= 10_000 or width == 6):
        return "hh:mm:ss"
    late = values[0] >= (500 if short else 50_000)
    if short and (called_clock or (table.labelled(*_DAY_OF_YEAR) and (skips or late))):
        return "hh:mm"
    crosses = np.ptp(values // 100) > 0 and len(values) > 3
    if skips or (late and (padded or dated or called_clock or (crosses and plain > 1e-6))):
        raise refusal("time_without_colons", file=table.name, label=heading.label)
    return None


def _fits(values: Floats, unit: str) -> bool:
    if values.min() < 0 or (values % 100 >= 60).any():
        return False
    if unit == "hh:mm:ss":
        return bool(values.max() <= 240_000 and (values % 10_000 < 6000).all())
    return bool((values % 1 == 0).all() and (unit == "mm:ss" or values.max() <= 2400))


def _seconds(values: Floats) -> Floats:
    return values // 10_000 * 3600 + values // 100 % 100 * 60 + values % 100


def _roughness(times: Floats) -> float:
    """How far the steps are from the usual one. In logs, a pause counts for little."""
    steps = np.diff(np.unique(times))
    if not len(steps):
        return 0.0
    return float(np.mean(np.abs(np.log(steps / np.median(steps)))))


def _days_of_year(table: Table) -> tuple[list[str | None], bool] | None:
    """The dates of older Campbell loggers, and whether their year is known."""
    days, years = (
        [read_numbers(table.cells(i), table.marks).values for i in table.labelled(*labels)]
        for labels in (_DAY_OF_YEAR, _YEAR)
    )
    if not days or not ((days[0] >= 1) & (days[0] < 367)).all():
        return None
    known = bool(years and ((years[0] > 1970) & (years[0] < 2200)).all())
    year = years[0] if known else np.full(len(days[0]), _ANY_LEAP_YEAR)
    pairs = zip(year.astype(int).tolist(), days[0].astype(int).tolist(), strict=True)
    return [str(dt.date(y, 1, 1) + dt.timedelta(day - 1)) for y, day in pairs], known

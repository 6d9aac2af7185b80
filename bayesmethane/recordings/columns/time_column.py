"""A table's time column, as seconds and, where it has one, as a clock."""

from dataclasses import dataclass, field, replace

import numpy as np

from bayesmethane.arrays import Floats
from bayesmethane.errors import InputError, refusal
from bayesmethane.messages import Message, Messages
from bayesmethane.recordings import limits
from bayesmethane.recordings.columns.compact_times import dates_beside, read_compact, read_dotted
from bayesmethane.recordings.columns.header import Table, trust
from bayesmethane.recordings.columns.headings import unit_of
from bayesmethane.recordings.columns.timestamps import DAY_S, Stamp, day_numbers, read_stamp
from bayesmethane.recordings.columns.vocabulary import BREATHING, CLOCK, TIME_FORMATS, TIMES
from bayesmethane.recordings.formats.cells import read_numbers
from bayesmethane.recordings.recording import (
    BREATH_RATE,
    CO2,
    METHANE,
    TIDAL_VOLUME,
    TIME,
    VCO2,
    VO2,
    usual_step,
)
from bayesmethane.recordings.waveforms.cycles import Trace, breath_period

Channels = dict[str, Floats]

_EXCEL_1970 = 25_569  # Excel's number for 1 January 1970


@dataclass(frozen=True)
class Clock:
    """What the clock showed at a file's time 0."""

    seconds: float  # from 1970 if dated, else from midnight
    dated: bool = False
    zone_s: int | None = None
    from_preamble: bool = False

    def __str__(self) -> str:
        minutes, seconds = divmod(round(self.seconds) % round(DAY_S), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"


@dataclass(frozen=True)
class Times:
    seconds: Floats
    unit: str
    inferred: bool = False
    clock: Clock | None = None
    columns: list[int] = field(default_factory=list)  # those that were used
    messages: Messages = field(default_factory=list)


def read_times(table: Table, channels: Channels) -> Times:
    """Read the most trusted time column. `channels` help to tell what its unit must be."""
    columns = sorted(table.columns_of(TIME), key=lambda i: trust(table.headings[i]))
    if not columns:
        if len(table.rows) > 1:
            found = [heading.label for heading in table.headings if heading.label]
            raise refusal("no_time_column", file=table.name, labels=found)
        return Times(np.zeros(1), "s")  # a single sample

    readings: list[Times] = []
    errors: list[InputError] = []
    for column in columns:
        if any(column in times.columns for times in readings):
            continue  # the seconds of a clock in another column
        try:
            times = read_column(table, column, channels)
            readings.append(replace(times, columns=[column, *times.columns]))
        except InputError as error:
            if column == columns[0] and table.headings[column].certain:
                raise
            errors.append(error)
    # Only a clock can stand in for the first column: another may be "T" for temperature.
    usable = [times for times in readings if times.clock or times.columns[0] == columns[0]]
    if not usable:
        raise errors[0]

    times = usable[0]
    first = table.headings[times.columns[0]]
    others = [reading for reading in readings if reading is not times]
    steady = next((other for other in others if _runs_on(other, times)), None)
    if steady and not first.by_hand:
        lost = int(np.argmax(np.abs(np.diff(times.seconds - steady.seconds)))) + 1
        labels = {"label": table.headings[steady.columns[0]].label, "other": first.label}
        said = Message("stopwatch_restarts", file=table.name, row=table.numbers[lost], **labels)
        times, others = replace(steady, messages=[said]), []
    for other in others:
        agree = _agree(other, times)
        if agree and other.clock and not times.clock:
            at_zero = other.clock.seconds + float(np.median(other.seconds - times.seconds))
            clock = replace(other.clock, seconds=at_zero)
            times = replace(times, clock=clock, columns=times.columns + other.columns)
        elif not agree and other.clock and times.inferred:
            times = other
        elif not agree and not first.by_hand and _rivals(table, times, other):
            one, another = times.columns[0] + 1, other.columns[0] + 1
            raise refusal("times_differ", file=table.name, first=one, second=another)

    if (days := np.ptp(times.seconds) / DAY_S) > limits.DAYS:
        furthest = int(np.argmax(np.abs(times.seconds - np.median(times.seconds))))
        raise table.fault(furthest, times.columns[0], "too_long", days=days, limit=limits.DAYS)
    return replace(times, seconds=np.round(times.seconds, 6) + 0.0)


def _rivals(table: Table, times: Times, other: Times) -> bool:
    """Whether another time is as well labelled, or is a clock that gains on the one in use."""
    ranks = [trust(table.headings[t.columns[0]])[:-1] for t in (times, other)]
    gain_s = (other.seconds - times.seconds)[[np.argmin(times.seconds), np.argmax(times.seconds)]]
    gains = bool(other.clock) and np.diff(gain_s)[0] > 2 * usual_step(other.seconds)
    return bool(ranks[0] == ranks[1] or gains)


def _agree(clock: Times, stopwatch: Times) -> bool:
    """Some carts stop their clock between phases, so the two may drift by a little."""
    return bool(np.ptp(clock.seconds - stopwatch.seconds) <= 2 + 0.01 * np.ptp(stopwatch.seconds))


def _runs_on(clock: Times, stopwatch: Times) -> bool:
    """Whether a clock keeps its order where the stopwatch is set back or paused, and is as fine."""
    way = 1 if clock.seconds[-1] >= clock.seconds[0] else -1
    ticks, steps = way * np.diff(clock.seconds), way * np.diff(stopwatch.seconds)
    tick_s = usual_step(clock.seconds)
    fine = tick_s <= max(1.0, 2 * usual_step(stopwatch.seconds))
    paused = not _agree(clock, stopwatch) and (ticks - steps).max(initial=0) > 2 * tick_s
    lost = steps.min(initial=0) < -5 or (paused and not stopwatch.clock)
    return bool(clock.clock and fine and ticks.min(initial=0) >= 0 and lost)


def read_column(table: Table, column: int, channels: Channels) -> Times:
    heading, cells = table.headings[column], table.cells(column)
    # A date with its time needs no unit, so whatever stands there is a zone or a remark.
    if heading.strange_unit and not ((stamp := read_stamp(cells[0])) and stamp.date):
        raise _unclear(table, column, "time_unit_strange")
    if any(isinstance(cell, str) and ":" in cell for cell in cells):
        # A workbook may hold its midnight, or its zero, as a plain number.
        stamps = [read_stamp("0:00:00" if cell in (0.0, "0") else cell) for cell in cells]
        if None in stamps:
            raise table.fault(stamps.index(None), column, "not_a_time")
        return _from_stamps(table, column, [stamp for stamp in stamps if stamp], channels)

    numbers = read_numbers(cells, table.marks)
    if numbers.two_readings:
        raise table.fault(numbers.two_readings[0], column, "two_readings")
    wrong = [*np.flatnonzero(~(np.abs(numbers.values) < 1e14)), *numbers.below]
    unit = heading.unit
    for written, row in numbers.units.items():
        unit = unit or unit_of(TIMES, written)
        wrong += [row] * (unit is None or unit != unit_of(TIMES, written))
    if wrong:
        raise table.fault(min(wrong), column, "not_a_time")

    values = numbers.values
    if not numbers.units and (dotted := read_dotted(table, column, values)):
        seconds = values // 1 * 60 + np.round(values % 1 * 100)
        about = {"file": table.name, "label": heading.label, "unit": dotted}
        times = Times(seconds, dotted)
        if dotted == "hh:mm":
            times = _from_time_of_day(table, column, 60 * seconds, dotted, False, is_clock=False)
        return replace(times, messages=[Message("times_dotted", **about)])
    if not numbers.units and (compact := read_compact(table, column, values)):
        if compact.unit == "mm:ss":
            return Times(values // 100 * 60 + values % 100, "mmss")
        times = _from_stamps(table, column, compact.stamps, channels, on_clock=compact.on_clock)
        clock = times.clock and replace(times.clock, dated=times.clock.dated and compact.has_year)
        written = compact.unit.replace(":", "")
        return Times(times.seconds, written, heading.unit is None, clock, compact.columns)
    # A spreadsheet's times are fractions of a day, whatever the unit row says.
    fractions = values.max() < 1 and 5e-6 < usual_step(values) < 5e-4 and unit in ("s", "min", "ms")
    if inferred := unit is None or unit in TIME_FORMATS or bool(fractions):
        with_co2 = bool(table.columns_of(CO2))
        unit = _infer_unit(values, channels, formatted=unit is not None, with_co2=with_co2)
    if unit is None:
        raise _unclear(table, column, "seconds_or_minutes")
    seconds = values * TIMES.units[unit]
    start = float(seconds.min())
    if unit == "days":
        seconds = np.round(seconds, 3)
        if start > _EXCEL_1970 * DAY_S:
            return _on_clock(seconds - _EXCEL_1970 * DAY_S, unit, inferred, dated=True)
        return _from_time_of_day(table, column, seconds, unit, inferred, is_clock=False)
    if start > 9e8:
        return _on_clock(seconds, f"{unit} since 1970", inferred, dated=True, zone_s=0)
    return Times(seconds, unit, inferred)


def _infer_unit(
    values: Floats, channels: Channels, *, formatted: bool, with_co2: bool
) -> str | None:
    """The one unit in which plain numbers make a breath recording, if there is just one."""
    start, span, step = values.min(), np.ptp(values), usual_step(values)
    if span == 0 or 9e8 < start < 5e9:
        return "s"
    if 9e11 < start < 5e12:
        return "ms"
    serial = _EXCEL_1970 < start < 80_000 and span < limits.DAYS and step < 0.05
    if serial or (start >= 0 and values.max() < 2 and (formatted or step < 1e-3)):
        return "days"

    for unit in ("s", "min", "ms"):
        seconds = values * TIMES.units[unit]
        if _breath_by_breath(seconds, channels) or (
            unit != "min" and _raw_trace(seconds, channels)
        ):
            return unit
    breathing = bool(BREATHING & set(channels))
    if _spot_samples(step, span, breathing) or (3 <= span <= 120 and step < 0.75):
        return "min"
    if with_co2 and not breathing and step >= 5 and span < 1500:
        return None  # a long breath test, or a short log
    if 600 <= span <= 2 * DAY_S and step <= (60 if breathing else 10):
        return "s"
    if 120 <= span < 600 and 1 <= step <= 5:
        return "s"
    return "ms" if span > 2 * DAY_S and 100 <= step <= 60_000 else None


def _uneven(times: Floats) -> bool:
    return bool(np.std(np.diff(np.sort(times))) > 0.1 * usual_step(times))


def _breath_by_breath(seconds: Floats, channels: Channels) -> bool:
    """Whether the rows come at the rate of the breaths."""
    if BREATH_RATE not in channels or len(seconds) < 20 or not _uneven(seconds):
        return False
    return bool(0.6 < usual_step(seconds) * np.nanmedian(channels[BREATH_RATE]) / 60 < 1.6)


def _raw_trace(seconds: Floats, channels: Channels) -> bool:
    """Whether methane swings at the rate of breaths."""
    if METHANE not in channels or not (trace := Trace.find(seconds, channels[METHANE])):
        return False
    return breath_period(trace.of(channels[METHANE]), trace.step_s) is not None


def _spot_samples(step: float, span: float, breathing: bool) -> bool:
    """Whether these are the minutes of a breath test: nobody fills a bag every 15 seconds."""
    return not breathing and 10 <= step <= 30 and 60 <= span <= 360


def _from_stamps(
    table: Table, column: int, stamps: list[Stamp], channels: Channels, *, on_clock: bool = False
) -> Times:
    heading = table.headings[column]
    dates = [stamp.date for stamp in stamps]
    if any(dates) and not all(dates):
        raise table.fault(dates.index(None), column, "date_missing")
    is_clock = on_clock or heading.unit == "clock" or heading.measure is CLOCK
    is_clock |= any(stamp.on_clock for stamp in stamps)
    unit, inferred = _format(table, column, stamps, channels, is_clock or any(dates))
    seconds = np.array([stamp.seconds(hours_first=unit == "hh:mm") for stamp in stamps])
    if unit == "mm:ss":
        if all(stamp.third == 0 for stamp in stamps):
            return Times(seconds / 60, "mm:ss, stored as hours and minutes", inferred=True)
        unwrapped = np.unwrap(seconds, period=3600)  # Excel's mm:ss starts again every hour
        wraps = seconds.max() < 3600 and np.diff(unwrapped).min(initial=0) >= 0
        wraps = wraps and np.diff(unwrapped).max(initial=0) < 300
        return Times(unwrapped if wraps else seconds, unit, inferred)

    written = [date for date in dates if date]
    if not written and (is_clock or seconds.max() >= 3600):
        written = dates_beside(table)
    if not written:
        return _from_time_of_day(table, column, seconds, unit, inferred, is_clock)

    if (found := day_numbers(written)) is None:
        row = next((i for i, date in enumerate(written) if not day_numbers([date])), 0)
        raise table.fault(row, column, "date_unreadable")
    days, sure = found
    if "day" in written[0]:
        return Times(seconds + DAY_S * np.array([days[date] for date in written]), unit)
    if min(days.values()) < 0 or (len(days) == 1 and not any(dates)):
        # A spreadsheet's day zero, or the date of the test, which stays the same past midnight.
        times = _from_time_of_day(table, column, seconds, unit, inferred, is_clock)
        if times.clock and sure and (day := min(days.values())) > 0:
            return replace(times, clock=Clock(times.clock.seconds + day * DAY_S, dated=True))
        return times
    zone_s = stamps[0].zone_s
    seconds += [days[d] * DAY_S - (s.zone_s or 0) for d, s in zip(written, stamps, strict=True)]
    return _on_clock(seconds + (zone_s or 0), "date and time", False, dated=sure, zone_s=zone_s)


def _format(
    table: Table, column: int, stamps: list[Stamp], channels: Channels, is_clock: bool
) -> tuple[str, bool]:
    """Whether `1:30` is minutes or hours, and whether that had to be inferred."""
    stated = table.headings[column].unit
    breathing = bool(BREATHING & set(channels))
    pairs = np.array([stamp.seconds(hours_first=False) for stamp in stamps])
    if all(stamp.third is not None for stamp in stamps):
        whole_minutes = not any(stamp.third or stamp.fraction for stamp in stamps)
        if whole_minutes and not is_clock and stated != "hh:mm:ss" and np.ptp(pairs) > 0:
            return _without_seconds(table, column, pairs, channels)
        return "hh:mm:ss", False
    if is_clock or stated in ("hh:mm", "h"):
        return "hh:mm", False
    if stated or any(s.fraction or s.first > 24 or s.third is not None for s in stamps):
        return "mm:ss", False
    step, span = usual_step(pairs), np.ptp(np.unwrap(pairs, period=12 * 60))  # past noon
    if span == 0 or _spot_samples(step, span, breathing):
        return "hh:mm", True
    if breathing or step < 5:
        return "mm:ss", True
    raise _unclear(table, column, "minutes_or_hours")


def _without_seconds(
    table: Table, column: int, seconds: Floats, channels: Channels
) -> tuple[str, bool]:
    """Excel takes a typed 12:34 for hours and minutes, and stores 12:34:00."""
    heading, step, span = table.headings[column], usual_step(seconds), np.ptp(seconds)
    if heading.unit in ("mm:ss", "ms") and (heading.unit_by_hand or span > 3600):
        return "mm:ss", False
    if _breath_by_breath(seconds / 60, channels):
        return "mm:ss", True
    breathing = bool(BREATHING & set(channels))
    # As minutes and seconds, it would be a test of a few minutes from the cart's start.
    short_test = bool(span >= 3600 and seconds.min() < 3600)
    if span > 6 * 3600:
        doubtful = breathing or step < 600
    else:
        from_cart = bool({VO2, VCO2, TIDAL_VOLUME, BREATH_RATE} & set(channels))
        doubtful = short_test and (from_cart or (breathing and step < 600))
        doubtful = doubtful and (step > 60 or _uneven(seconds))
    if doubtful:
        raise _unclear(table, column, "time_without_seconds")
    return "hh:mm:ss", bool(short_test and (breathing or step < 600))


def _from_time_of_day(
    table: Table, column: int, seconds: Floats, unit: str, inferred: bool, is_clock: bool
) -> Times:
    """Carry times past midnight. Those that start after 01:00 are a clock's, not a stopwatch's."""
    if 0 <= seconds.min() <= seconds.max() < DAY_S and (np.diff(seconds) < 0).any():
        seconds = np.unwrap(seconds, period=DAY_S)
        forward = np.mean(np.diff(seconds) >= 0)
        if np.ptp(seconds) > DAY_S / 2 and 0.05 < forward < 0.95:
            raise refusal("day_unclear", file=table.name, label=table.headings[column].label)
        seconds = seconds - DAY_S * np.floor(seconds.min() / DAY_S)
    if is_clock or seconds.min() >= 3600:
        return _on_clock(seconds, f"clock time, {unit}", inferred, dated=False)
    return Times(seconds, unit, inferred)


def _on_clock(
    seconds: Floats, unit: str, inferred: bool, *, dated: bool, zone_s: int | None = None
) -> Times:
    start = float(seconds.min())
    return Times(np.round(seconds - start, 4), unit, inferred, Clock(start, dated, zone_s))


def _unclear(table: Table, column: int, code: str) -> InputError:
    heading = table.headings[column]
    return refusal(code, file=table.name, label=heading.label, unit=heading.strange_unit)

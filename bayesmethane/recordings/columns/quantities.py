"""Choose a table's columns, and convert each to our unit."""

import math
import re
from collections.abc import Set
from dataclasses import dataclass, field

import numpy as np

from bayesmethane.arrays import Floats
from bayesmethane.errors import InputError, refusal
from bayesmethane.messages import Message, Messages
from bayesmethane.messages.phrases import listed, printable, quoted
from bayesmethane.recordings.columns.codes import refuse_censored
from bayesmethane.recordings.columns.header import Table, trust
from bayesmethane.recordings.columns.headings import key, unit_of
from bayesmethane.recordings.columns.vocabulary import BY_NAME, MODEL_SERIES, SIMULATED, Measure
from bayesmethane.recordings.formats.cells import Numbers, Percent, read_numbers
from bayesmethane.recordings.recording import (
    BREATH_RATE,
    HYDROGEN,
    METHANE,
    MINUTE_VENTILATION,
    PETCO2,
    TIDAL_VOLUME,
    TIME,
    VCO2,
    VENTILATION,
    VO2,
)

_AGREEMENT = 0.02  # two columns that differ by less are the same measurement
_FLAGS = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0}


@dataclass
class Column:
    """A column in our unit, though still at the gas condition that the file states."""

    index: int
    label: str
    name: str
    unit: str
    factor: float
    inferred: bool
    gas_at: str | None
    values: Floats
    bounds: Floats  # of readings such as "<1"; 0 elsewhere
    zeros: np.ndarray  # the rows that were written as 0
    messages: Messages = field(default_factory=list)

    def say(self, code: str, table: Table, **values: object) -> None:
        """Kept with the column, so that nothing is said of one that is passed over."""
        self.messages.append(Message(code, file=table.name, label=self.label, **values))


class _PassedOver(Exception):
    """A column cannot be used. `error` stops the reading, unless another column can stand in."""

    def __init__(self, reason: str, error: InputError | None = None) -> None:
        self.reason, self.error = reason, error


def read_columns(
    table: Table, among: Set[int], *, drop_impossible: bool
) -> tuple[list[Column], dict[int, str]]:
    """One column for each measure `among` those given, and why each other was passed over."""
    chosen: list[Column] = []
    passed: dict[int, str] = {}
    for name in dict.fromkeys(h.name for h in table.headings if h.name and h.name != TIME):
        if not BY_NAME[name].units:
            continue
        best, errors = None, []
        columns = [i for i in table.columns_of(name) if i in among]
        for index in sorted(columns, key=lambda i: trust(table.headings[i])):
            try:
                column = _convert(table, index, drop_impossible or best is not None)
            except _PassedOver as why:
                passed[index] = why.reason
                if why.error and best is None and table.headings[index].certain:
                    raise why.error from None
                errors += [why.error] if why.error else []
                continue
            if best is None:
                best = column
            else:
                _check_agreement(table, best, column)
                passed[index] = f"{printable(best.label)} is used instead"
        if best:
            chosen.append(best)
        elif errors:
            raise errors[0]
    _drop_lost_breaths(table, chosen)
    return chosen, passed


def unknown_labels(table: Table, used: Set[int]) -> list[str]:
    """The labels of the filled columns that mean nothing to the reader.

    Beyond an empty column, the row may hold the subject's name, so only places are given there.
    """
    known = [i for i, heading in enumerate(table.headings) if heading.measure]
    first, last = min(known, default=0), max(known, default=0)
    while first and table.headings[first - 1].label:
        first -= 1
    while last + 1 < len(table.headings) and table.headings[last + 1].label:
        last += 1
    return [
        printable(heading.label) * (first <= i <= last) or f"column {i + 1}"
        for i, heading in enumerate(table.headings)
        if not heading.measure and heading.label not in MODEL_SERIES
        if heading.label or not heading.by_hand  # a block of the subject's details
        if key(heading.label) not in table.covariates and i not in used
        if any(row[i] != "" for row in table.rows if i < len(row))
    ]


def _convert(table: Table, index: int, drop_impossible: bool) -> Column:
    heading, cells = table.headings[index], table.cells(index)
    measure = heading.measure
    assert measure is not None
    if measure.name == SIMULATED:
        cells = [_FLAGS.get(str(cell).casefold(), cell) for cell in cells]
    carried = [i for i, number in enumerate(table.numbers) if (number - 1, index) in table.carried]
    for row in carried if measure.name == METHANE else ():
        cells[row] = ""  # one reading is one observation, however many rows it spans
    numbers = read_numbers(
        cells, table.marks, large=measure.units.get(heading.unit or "", 1) < 0.01
    )
    _as_shown(table, index, measure, numbers)
    is_reading = measure.name in (METHANE, HYDROGEN)
    if is_reading:  # "<1" is a number, but "BLQ" has lost its limit
        refuse_censored(table, index, numbers.unreadable)
    present = numbers.values[~np.isnan(numbers.values)]
    if not len(present) and not numbers.two_readings:
        if not numbers.unreadable:
            raise _PassedOver("it is empty")
        error = table.fault(numbers.unreadable[0], index, "text_column")
        raise _PassedOver("it holds text", error if measure.critical or heading.certain else None)
    if len(present) and not present.any() and measure.zero != "value":
        raise _PassedOver("it is all zero, so it was not measured")
    if numbers.two_readings and not heading.strange_unit:
        raise table.fault(numbers.two_readings[0], index, "two_readings")

    unit, inferred = _unit(table, index, measure, numbers)
    factor = measure.units[unit] / heading.share
    with np.errstate(over="ignore"):
        values = numbers.values * factor
    bounds = np.zeros(len(values))
    if is_reading:
        bounds[numbers.below] = values[numbers.below]
        values[numbers.below] /= 2
        numbers.unreadable += [i for i in numbers.below if bounds[i] <= 0]
    else:
        numbers.unreadable += numbers.below
    numbers.unreadable += [i for text, i in numbers.units.items() if unit_of(measure, text) != unit]

    label = printable(heading.label)
    zeros = values == 0
    column = Column(
        index, label, measure.name, unit, factor, inferred, heading.gas_at, values, bounds, zeros
    )
    if carried:
        code = "merged_reading" if measure.name == METHANE else "merged_value"
        column.say(code, table, count=len(carried))
    if measure.zero == "dropout" and zeros.any():
        values[zeros] = math.nan
        column.say("zeros_not_measured", table, count=int(zeros.sum()))
    _check_values(table, column, measure, numbers.unreadable, drop_impossible)
    return column


def _as_shown(table: Table, index: int, measure: Measure, numbers: Numbers) -> None:
    heading = table.headings[index]
    shown = [i for i, cell in enumerate(table.cells(index)) if isinstance(cell, Percent)]
    if not shown or "%" not in measure.units or heading.unit not in (None, "%"):
        return
    if heading.unit is None and np.count_nonzero(~np.isnan(numbers.values)) > len(shown):
        raise table.fault(shown[0], index, "partly_per_cent")
    with np.errstate(over="ignore"):
        numbers.values[shown] *= 100
    numbers.units.setdefault("%", shown[0])


def _drop_lost_breaths(table: Table, columns: list[Column]) -> None:
    """A cart that loses the breath writes 0 in several columns. One 0 may be a held breath."""
    flows = [c for c in columns if c.name in (VENTILATION, MINUTE_VENTILATION)]
    breaths = [c for c in columns if c.name in (TIDAL_VOLUME, BREATH_RATE)]
    gases = [c for c in columns if c.name in (VO2, VCO2, PETCO2)]
    signs = [np.any([c.zeros for c in kind], axis=0) for kind in (flows, gases)]
    lost = sum((sign.astype(int) for sign in signs), sum(c.zeros for c in breaths)) > 1
    for column in flows:
        if (gone := (column.values == 0) & lost).any():
            column.values[gone] = math.nan
            column.say("zeros_not_measured", table, count=int(gone.sum()))


def _unit(table: Table, index: int, measure: Measure, numbers: Numbers) -> tuple[str, bool]:
    """A column's unit, and whether it had to be inferred."""
    heading, name = table.headings[index], measure.name
    stops = measure.critical or heading.certain

    def unclear(code: str, reason: str) -> _PassedOver:
        known = {"column": name, "units": ", ".join(measure.units), "gas_at": measure.gas_at}
        error = refusal(code, file=table.name, label=heading.label, reason=reason, **known)
        return _PassedOver(f"it {reason}", error if stops else None)

    if strange := heading.strange_unit:
        stops &= not measure.homonym and "kg" not in strange.casefold()
        reason = f"has the unit {quoted(strange)}, which does not fit {name}"
        if heading.remark:
            reason = f"has {quoted(heading.remark)} in a further row of the header"
            reason += ", which may change what it means"
        elif "ppb" in measure.units and re.fullmatch("[mu]?gn?m3", key(strange)):
            reason += " without the temperature to which the analyser refers it"
        raise unclear("unit_unclear", reason)
    if measure.gas_at and (at := heading.gas_at) not in (None, "BTPS", "STPD"):
        raise unclear("gas_condition_unclear", f"is at {at}, which depends on the room's air")
    written = [unit for text in numbers.units if (unit := unit_of(measure, text))]
    for stated in (heading.unit, *written, "" if "" in measure.units else None):
        if stated is not None:
            return stated, False

    values = numbers.values[np.isfinite(numbers.values) & (numbers.values != 0)]
    level = float(np.median(values)) if len(values) else 0.0
    for unit, (lower, upper) in measure.inferred.items():
        if lower <= level <= upper:
            return unit, True
    if measure.name == METHANE and level < 500 and (values == np.round(values)).all():
        return "ppm", True  # no analyser counts in whole µmol/L, which are 27 ppm each
    if measure.homonym:
        raise unclear("meaning_unclear", f"has no unit, and could be {name} or {measure.homonym}")
    raise unclear("unit_unclear", f"has no unit, and its values (about {level:.3g}) settle none")


def _check_values(
    table: Table, column: Column, measure: Measure, unreadable: list[int], drop: bool
) -> None:
    values, (lower, upper) = column.values, measure.possible
    impossible = np.flatnonzero((values < lower) | (values > upper)).tolist()
    if wrong := sorted({*unreadable, *impossible}):
        limit = f"{lower / column.factor:g} to {upper / column.factor:g} {column.unit}".strip()
        problem = "not a number" if wrong[0] in unreadable else f"impossible (not {limit})"
        if 2 * len(impossible) > np.count_nonzero(~np.isnan(values)) and column.unit:
            error = table.fault(wrong[0], column.index, "most_values_wrong", problem=problem)
            raise _PassedOver(f"most of its values are not {limit}", error)
        if not drop:
            raise table.fault(wrong[0], column.index, "value_wrong", problem=problem)
        values[wrong] = math.nan
        column.say("impossible_left_out", table, rows=[table.numbers[i] for i in wrong])
    present = values[~np.isnan(values)]
    if not len(present) or (measure.zero != "value" and not present.any()):
        raise _PassedOver("it has no possible value")

    # Low methane is ordinary in ppm, once room air is subtracted, but not in another unit.
    level = float(np.median(present if measure.zero == "value" else present[present != 0]))
    lower, upper = measure.usual or (-math.inf, math.inf)
    low = level < lower and (measure.name != METHANE or column.unit != "ppm")
    as_fraction = "fraction" in measure.units and column.unit == "%" and 0.01 < level < 0.1
    if (low or level > upper or as_fraction) and not table.headings[column.index].unit_by_hand:
        code = "share_may_be_fraction" if as_fraction else "level_unusual"
        column.say(code, table, level=level / column.factor, unit=column.unit)


def _check_agreement(table: Table, best: Column, other: Column) -> None:
    """Refuse two equally likely columns for a measure that matters, unless they say the same."""
    first, second = table.headings[best.index], table.headings[other.index]
    matters = BY_NAME[best.name].critical or best.name == HYDROGEN
    if not matters or trust(first)[:4] != trust(second)[:4]:
        return
    both = ~np.isnan(best.values + other.values)
    gap = np.abs(best.values - other.values)[both]
    if not both.any() or gap.mean() > _AGREEMENT * np.abs(best.values[both]).mean():
        same = best.label.casefold() == other.label.casefold()
        labels = listed(f"{quoted(c.label)} (column {c.index + 1})" for c in (best, other))
        spare = other.index + 1 if same else other.label
        raise refusal("columns_differ", file=table.name, labels=labels, column=best.name, key=spare)

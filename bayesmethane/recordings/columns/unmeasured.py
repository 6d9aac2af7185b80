"""Values that no instrument gives: those of a stuck analyser, and a zero for no reading."""

import numpy as np

from bayesmethane.arrays import Flags, Floats, Indices
from bayesmethane.errors import refusal
from bayesmethane.recordings.columns.header import Table
from bayesmethane.recordings.columns.quantities import Column
from bayesmethane.recordings.columns.vocabulary import BREATHING
from bayesmethane.recordings.formats.cells import is_number
from bayesmethane.recordings.recording import AMBIENT, CO2, METHANE, usual_step

_LEAST_RUN, _LEAST_RUN_S = 10, 45.0
_MANY = 30  # readings
_PRODUCER_PPM = 8.0  # far above anything that rounds to 0


def leave_out_unmeasured(table: Table, columns: list[Column], time_s: Floats) -> None:
    by_name = {column.name: column for column in columns}
    lost: dict[str, Flags] = {}
    if (room := by_name.get(AMBIENT)) and np.nanmedian(room.values) > 1:
        lost[AMBIENT] = room.zeros
    if methane := by_name.get(METHANE):
        rows = np.argsort(time_s, kind="stable")
        rows = rows[~np.isnan(methane.values[rows]) & (methane.bounds[rows] == 0)]
        flows = [by_name[x].values[rows] for x in BREATHING & by_name.keys()]
        _refuse_constant(table, methane, rows, any(map(_scatters, flows)))
        lost[METHANE] = _lone_zeros(methane, rows, time_s)
        for row in np.flatnonzero(lost[METHANE]):  # a unit in the cell vouches for it
            lost[METHANE][row] = is_number(table.rows[row][methane.index])
        if co2 := by_name.get(CO2):  # a sample without CO2 would hold no methane either
            usual = np.nanmedian(methane.values)
            lost[CO2] = co2.zeros & (methane.values > usual / 2) & (usual >= _PRODUCER_PPM / 2)
            lost[METHANE] &= ~(co2.values < 1) | co2.zeros
            lost[CO2] |= co2.zeros & lost[METHANE]
        _leave_out_stuck(table, methane, rows[~lost[METHANE][rows]], time_s)
    for name, zeros in lost.items():
        column, numbers = by_name[name], [table.numbers[row] for row in np.flatnonzero(zeros)]
        column.values[zeros] = np.nan
        if numbers and name == METHANE:
            column.say("code_left_out", table, cells=["0"], rows=numbers, unit=column.unit)
        elif numbers:
            column.say("zeros_not_measured", table, count=len(numbers))


def _scatters(values: Floats) -> bool:
    """Whether they go up and down as measurements do."""
    steps = np.diff(values[~np.isnan(values)])
    moves = np.sign(steps[steps != 0])
    return len(moves) >= _LEAST_RUN and bool(np.mean(moves[1:] != moves[:-1]) >= 0.25)


def _refuse_constant(table: Table, column: Column, rows: Indices, breathing: bool) -> None:
    """A simulation's many digits may hold, and so may a whole number unless `breathing` varies."""
    ppm = column.values[rows]
    if len(ppm) < _MANY or np.ptp(ppm) or ppm[0] <= 0:
        return
    shown = float(ppm[0] / column.factor)
    too_steady = breathing and ppm[0] >= _PRODUCER_PPM and len(ppm) >= 2 * _MANY
    if (ppm[0] % 1 or too_steady) and round(shown, 4) == round(shown, 9):
        about = {"label": column.label, "cell": shown, "count": len(ppm)}
        raise refusal("methane_constant", file=table.name, **about)


def _leave_out_stuck(table: Table, column: Column, rows: Indices, time_s: Floats) -> None:
    """A run of equal readings that the scatter of the others makes all but impossible."""
    if not _scatters(column.values[rows]):
        return
    steps = np.diff(column.values[rows])
    jumps = np.abs(steps[steps != 0])
    runs = np.split(rows, np.flatnonzero(steps) + 1)
    sizes = np.array([len(run) for run in runs])
    high = max(np.quantile(column.values[rows], 0.75), _PRODUCER_PPM)
    longest = max(_LEAST_RUN, 15 * np.quantile(sizes, 0.75))
    for run in (runs[i] for i in np.flatnonzero(sizes >= longest)):
        # Rounded readings may well stay the same, and the more so the lower they are.
        value = float(column.values[run[0]])
        scatter = np.median(jumps) * min(1, value / high)
        room_air = value < min(_PRODUCER_PPM, high / 3)  # which has a check of its own
        if np.ptp(time_s[run]) >= _LEAST_RUN_S and scatter > 1.5 * jumps.min() and not room_air:
            column.values[run] = np.nan
            numbers = [table.numbers[row] for row in run]
            column.say("analyser_stuck", table, cell=value / column.factor, rows=numbers)


def _lone_zeros(column: Column, rows: Indices, time_s: Floats) -> Flags:
    """Zeros with a producer's readings on either side. A raw trace has them between its breaths."""
    ppm, lost = column.values[rows], np.zeros(len(time_s), bool)
    zeros, read = np.flatnonzero(ppm == 0), np.flatnonzero(ppm)
    if len(read) < 2 or not len(zeros):
        return lost
    breaks = np.count_nonzero(np.diff(zeros) > 1)
    if usual_step(time_s[rows]) < 10 and breaks > len(ppm) / 20 + 1:
        return lost
    after = np.searchsorted(read, zeros)
    beside = ppm[read[np.clip([after - 1, after], 0, len(read) - 1)]].min(axis=0)
    # A breath test may start from 0.
    lost[rows[zeros]] = (beside >= _PRODUCER_PPM) & ((after > 0) | (len(ppm) >= _MANY))
    return lost

"""Readings that are no readings: a code such as 999 for a missing value, or 140 typed for 14."""

import numpy as np

from bayesmethane.arrays import Flags, Floats
from bayesmethane.recordings.columns.codes import is_code, times_beyond
from bayesmethane.recordings.columns.header import Table
from bayesmethane.recordings.columns.quantities import Column
from bayesmethane.recordings.columns.vocabulary import BY_NAME
from bayesmethane.recordings.formats.cells import is_number
from bayesmethane.recordings.recording import HYDROGEN, METHANE, WORKLOAD

_MANY = 30  # values, from which on they are too close in time for a true peak to be a single one
_SURE, _SURE_OF_INPUT, _DOUBTFUL, _WILD = 5.0, 2.5, 1.8, 8.0  # times the values around it
_LOW_PPM = 8.0  # below it, ratios of readings mean little


def leave_out_strays(table: Table, column: Column, time_s: Floats, poor: Flags) -> None:
    """Blank the values that are surely no readings. One in doubt is too much to lose among few.

    A `poor` sample is diluted, and so low for a known reason.
    """
    if not any(BY_NAME[column.name].units):
        return  # a setting
    rows = np.lexsort((column.values, time_s))
    rows = rows[~np.isnan(column.values[rows])]
    if column.name in (METHANE, HYDROGEN) and len(rows):
        ppm = column.values[rows]
        rows = rows[~(poor[rows] & (ppm >= 0) & (ppm < np.median(ppm)))]
    values, written = column.values[rows], column.values[rows] / column.factor
    coded = np.isin(written, [x for x in np.unique(written).tolist() if is_code(x)])
    if column.name == WORKLOAD:
        coded &= (written < 0) | (written > 700)  # a single stage may be at 99 W
    if coded.all():
        if len(rows) and (written >= 666).all() and column.factor == 1:
            raise table.fault(rows[0], column.index, "only_codes")
        return

    judge = {METHANE: _judge_methane, HYDROGEN: _judge_hydrogen}.get(column.name, _judge_input)
    sure, doubtful = judge(values, coded)
    # To write one cell with its unit is to vouch for it.
    plain = [is_number(table.rows[row][column.index]) for row in rows[[0, -1]]]
    for i in np.flatnonzero(sure | doubtful) if any(plain) else ():
        if not is_number(table.rows[rows[i]][column.index]):
            sure[i] = doubtful[i] = False
    if len(rows) < _MANY and (unclear := rows[doubtful & ~sure]).size:
        raise table.fault(unclear[0], column.index, "reading_in_doubt", unit=column.unit)
    if (strays := sure | doubtful).any():
        cells = list(dict.fromkeys(f"{x:.10g}" for x in written[strays]))
        numbers = sorted(table.numbers[row] for row in rows[strays])
        column.say("code_left_out", table, cells=cells, rows=numbers, unit=column.unit)
        column.values[rows[strays]] = np.nan


def _judge_input(values: Floats, coded: Flags) -> tuple[Flags, Flags]:
    """Single breaths scatter widely, so a code must lie beyond all the other values."""
    extremes, ratio = np.array([values[~coded].min(), values[~coded].max()]), np.zeros(len(values))
    for i in np.flatnonzero(coded):
        negative = values[i] < 0 < extremes[0]
        ratio[i] = np.inf if negative else times_beyond(values[i], extremes) * extremes.any()
    return ratio >= _SURE_OF_INPUT, ratio >= _DOUBTFUL


def _judge_hydrogen(ppm: Floats, coded: Flags) -> tuple[Flags, Flags]:
    """It may rise tenfold from one sample to the next, but does not fall back at once."""
    sure, doubtful = _judge_methane(ppm, coded)
    spike = ppm >= _SURE * np.maximum(np.r_[0, ppm[:-1]], np.r_[ppm[1:], np.inf]).clip(_LOW_PPM)
    plain = coded & ((ppm < 0) | (ppm >= 666))
    return sure & (plain | spike), doubtful & (plain | spike)


def _judge_methane(ppm: Floats, coded: Flags) -> tuple[Flags, Flags]:
    """Methane changes smoothly, so each reading is held against two on either side."""
    plain = np.flatnonzero(~coded)
    padded = np.pad(ppm[plain], 3, constant_values=np.nan)
    before = np.searchsorted(plain, np.arange(len(ppm))) + 3
    after = before + ~coded
    around = padded[np.array([before - 2, before - 1, after, after + 1])]
    least, most = np.fmin.reduce(around), np.fmax.reduce(around)
    ratio = ppm / np.maximum(most, _LOW_PPM)

    # A test may end on its peak, and a zeroed analyser reads a little below 0.
    below = np.where(ppm < 0, least - ppm, 0) * (ppm[plain].min() >= 0 or ppm < least - 5)
    sure = coded & ((ratio >= _SURE) | ((below >= 4) & (ppm <= -1)))
    doubtful = (coded & ((ratio >= _DOUBTFUL) | (below >= 3))) | (ratio >= _WILD) & (len(ppm) > 2)

    def fits(value: Floats) -> Flags:
        return (value >= 0.7 * least) & (value <= 1.4 * most)

    # A slip of the decimal point leaves a tenth, or ten times, of what the neighbours read.
    if len(ppm) >= _MANY:
        return sure, doubtful | (fits(ppm / 10) & (ratio >= _SURE))
    doubtful |= fits(ppm / 10) & (ratio >= 3) & (ppm >= _SURE * most) & (len(ppm) > 3)
    low = (
        (len(ppm) > 3)
        & (least >= _LOW_PPM)
        & ((ppm == 0) | (fits(10 * ppm) & (_SURE * ppm <= least)))
    )
    # Later on, a sample that low has failed. The first may be a true baseline, if a rise follows.
    first = np.arange(len(ppm)) == 0
    flat = len(ppm) > 3 and ppm[1:].max() < 1.5 * ppm[1:].min()
    return sure | (low & ~first), doubtful | (low & first & flat)

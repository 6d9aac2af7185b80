"""Readings that are no readings: a code such as 999, typed where a value was missing."""

from collections.abc import Iterator

import numpy as np

from bayesmethane.arrays import Floats
from bayesmethane.recordings.columns.codes import is_code, times_beyond
from bayesmethane.recordings.columns.header import Table
from bayesmethane.recordings.columns.quantities import Column
from bayesmethane.recordings.columns.vocabulary import BY_NAME
from bayesmethane.recordings.recording import METHANE, WORKLOAD

_MANY = 30  # readings, from which on they are too close in time for a true peak to be a single one
_SURE, _SURE_AMONG_MANY, _DOUBTFUL, _WILD = 5.0, 2.5, 1.8, 10.0  # times the values around it
_LOW_PPM = 8.0  # below it, ratios of readings mean little


def leave_out_codes(table: Table, column: Column, time_s: Floats) -> None:
    """Blank the values that are surely codes, and warn of those that may be."""
    if not any(BY_NAME[column.name].units):
        return  # a setting
    rows = np.lexsort((column.values, time_s))
    rows = rows[~np.isnan(column.values[rows])]
    written = column.values[rows] / column.factor
    coded = np.isin(written, [x for x in np.unique(written).tolist() if is_code(x)])
    if column.name == WORKLOAD:
        coded &= (written < 0) | (written > 700)  # a single stage may be at 99 W
    if coded.all() and len(rows) and (written >= 666).all() and column.factor == 1:
        raise table.fault(rows[0], column.index, "only_codes")

    found: dict[str, list[int]] = {}
    judge = _judge_methane if column.name == METHANE else _judge_input
    for code, i in judge(written * column.factor, coded) if not coded.all() else ():
        found.setdefault(code, []).append(i)
    for code, places in found.items():
        cells = list(dict.fromkeys(f"{x:.10g}" for x in written[places]))
        column.say(code, table, cells=cells, rows=sorted(table.numbers[i] for i in rows[places]))
    column.values[rows[found.get("code_left_out", [])]] = np.nan


def _judge_input(values: Floats, coded: np.ndarray) -> Iterator[tuple[str, int]]:
    """Single breaths scatter widely, so a code must lie beyond all the other values."""
    extremes = np.array([values[~coded].min(), values[~coded].max()])
    for i in np.flatnonzero(coded).tolist():
        negative = values[i] < 0 < extremes[0]
        ratio = np.inf if negative else times_beyond(values[i], extremes) * extremes.any()
        if ratio >= _DOUBTFUL:
            yield "code_left_out" if ratio >= _SURE_AMONG_MANY else "code_suspected", i


def _judge_methane(ppm: Floats, coded: np.ndarray) -> Iterator[tuple[str, int]]:
    """Methane changes smoothly, so each reading is held against two on either side."""
    plain, many = np.flatnonzero(~coded), len(ppm) >= _MANY
    padded = np.pad(ppm[plain], 3, constant_values=np.nan)
    before = np.searchsorted(plain, np.arange(len(ppm))) + 3
    after = before + ~coded
    around = padded[np.array([before - 2, before - 1, after, after + 1])]
    least, most = np.fmin.reduce(around), np.fmax.reduce(around)
    ratio = ppm / np.maximum(most, _LOW_PPM)

    # A test may end on its peak, and a zeroed analyser reads a little below 0.
    below = np.where(ppm < 0, least - ppm, 0) * (ppm[plain].min() >= 0 or ppm < least - 5)
    sure = coded & ((ratio >= (_SURE_AMONG_MANY if many else _SURE)) | ((below >= 4) & (ppm <= -1)))
    doubtful = coded & ~sure & ((ratio >= _DOUBTFUL) | (below >= 3))
    alone = ~coded & ((ratio >= _WILD) | ((ppm == 0) & (least >= _LOW_PPM) & (not many)))
    verdicts = {"code_left_out": sure, "code_suspected": doubtful, "reading_stands_alone": alone}
    for code, flags in verdicts.items():
        yield from ((code, i) for i in np.flatnonzero(flags).tolist())

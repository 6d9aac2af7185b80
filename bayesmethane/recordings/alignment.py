"""Whether methane and ventilation fit together in time: overlap, gaps and lag."""

import numpy as np

from bayesmethane.arrays import Floats
from bayesmethane.errors import refusal
from bayesmethane.messages import Message, option
from bayesmethane.physiology.parameters import NOMINAL
from bayesmethane.recordings.columns.time_column import Channels
from bayesmethane.recordings.columns.vocabulary import BREATHING
from bayesmethane.recordings.input_file import InputFile
from bayesmethane.recordings.joining import Joined, no_overlap
from bayesmethane.recordings.recording import (
    AMBIENT,
    CARDIAC_OUTPUT,
    CO2,
    METHANE,
    RESOLUTION,
    TIME,
    VENTILATION,
    lagged,
    usual_step,
)

_LEAST_LAG_S = 15.0  # a lung volume that is not the paper's looks like a few seconds of lag
_LEAST_EXPLAINED = 0.7  # share of the variance of methane, at the best lag
_LEAST_READINGS = 20
_RIVAL = 1.15  # times the variance that the best lag leaves unexplained
_FINEST_OFFSET_S, _ROUGHEST_OFFSET_S = 10.0, 45.0


def check_timing(table: Channels, joined: Joined) -> None:
    """Warn of gaps and lag, and drop the methane for which no ventilation is known."""
    reference, *others = joined.files
    analyser = next((f for f in joined.files if METHANE in f.channels), reference)
    lag = None
    if METHANE in table and VENTILATION in table:
        lag = find_lag(*_samples(table, METHANE), *_samples(table, VENTILATION))
    cure = None
    if lag and analyser is not reference:
        offset = analyser.shift_s - analyser.clock_shift_s - lag
        cure = option("offset", f"{analyser.name}={offset:.0f}")

    for file in others:
        start, end = file.span()
        rest = [f for f in joined.files if f is not file]
        overlaps = any(start <= f.span()[1] and end >= f.span()[0] for f in rest)
        continues = any(file.channels.keys() == f.channels.keys() for f in rest)
        if not (overlaps or continues):
            raise no_overlap(reference, file, cure if file is analyser else None)

    if lag:
        code = "methane_lags" if lag > 0 else "methane_leads"
        advice = Message("try_option", option=cure) if cure else Message("check_analyser_clock")
        joined.messages.append(Message(code, seconds=abs(lag), cure=advice))
    if METHANE in table and VENTILATION in table:
        if analyser is not reference and not _trim_methane(table, joined):
            raise no_overlap(reference, analyser, cure)
        _check_ends(table, joined)
    _check_gaps(table, VENTILATION, 60.0, "ventilation_gaps", joined)
    _check_gaps(table, METHANE, 120.0, "methane_gaps", joined)


def find_lag(
    methane_s: Floats, methane: Floats, ventilation_s: Floats, ventilation: Floats
) -> float | None:
    """By how many seconds methane trails its expected course, if that is plain."""
    if (match := _match(methane_s, methane, ventilation_s, ventilation)) is None:
        return None
    lags, explained = match
    best, now = int(np.argmax(explained)), int(np.argmin(abs(lags)))
    plain = explained[best] > _LEAST_EXPLAINED and 1 - explained[best] < 0.7 * (1 - explained[now])
    steps = 2 * (lags[1] - lags[0]), usual_step(methane_s), usual_step(ventilation_s)
    return float(lags[best]) if plain and abs(lags[best]) >= max(_LEAST_LAG_S, *steps) else None


def find_offset(files: list[InputFile], table: Channels) -> dict[InputFile, float]:
    """The offset that lines methane up with ventilation, for the one file that asks for it."""
    file = files[0]
    has_methane, has_breathing = METHANE in file.channels, bool(BREATHING & file.channels.keys())
    if len(files) > 1 or has_methane == has_breathing or not {METHANE, VENTILATION} <= table.keys():
        raise refusal("offset_not_applicable", files=[f.name for f in files])
    if match := _match(*_samples(table, METHANE), *_samples(table, VENTILATION)):
        lags, explained = match
        lag = lags[np.argmax(explained)]
        # A slow ramp, or intervals that repeat, match nearly as well at other lags.
        rivals = lags[1 - explained <= _RIVAL * (1 - explained.max())]
        within_s = max(np.abs(rivals - lag).max(), _FINEST_OFFSET_S)
        if explained.max() > _LEAST_EXPLAINED and within_s <= _ROUGHEST_OFFSET_S:
            offset_s = float(round(-lag if has_methane else lag))
            file.say("offset_found", offset_s=offset_s, within_s=within_s)
            return {file: offset_s}
    raise refusal("offset_not_found", file=file.name)


def _match(
    methane_s: Floats, methane: Floats, ventilation_s: Floats, ventilation: Floats
) -> tuple[Floats, Floats] | None:
    """Lags, and the share of methane's variance that ventilation explains at each.

    The lungs dilute a steady supply, so ventilation alone predicts the shape of the curve. That
    shape is correlated with the readings at every lag that leaves half of them overlapping.
    """
    if len(methane) < _LEAST_READINGS or len(ventilation) < 3 or np.ptp(methane) == 0:
        return None
    step = max(2.0, np.ptp(methane_s) / 4000, np.ptp(ventilation_s) / 4000)
    grid = np.arange(ventilation_s[0], ventilation_s[-1] + step / 2, step)
    flow = np.maximum(np.interp(grid, ventilation_s, ventilation), 0.5)
    steady = np.r_[1 / flow[:15].mean(), 1 / flow[1:]]
    expected = lagged(grid, steady, 60 * NOMINAL["v_alv"] / flow)
    if expected.max() < 1.3 * expected.min():
        return None

    bins = np.round((methane_s - methane_s[0]) / step).astype(int)
    centred = methane - methane.mean()
    counts, sums, squares = (np.bincount(bins, centred**power) for power in (0, 1, 2))
    expected, ones = expected - expected.mean(), np.ones(len(grid))
    n, x, xx, y, yy, xy = (
        np.correlate(a, b, "full")
        for a, b in (
            *((counts, ones), (counts, expected), (counts, expected**2)),
            *((sums, ones), (squares, ones), (sums, expected)),
        )
    )
    lags = (np.arange(len(n)) - len(grid) + 1) * step + methane_s[0] - grid[0]
    spread = (n * xx - x**2) * (n * yy - y**2)
    # A stretch in which little is expected to happen proves nothing.
    usable = (n >= max(_LEAST_READINGS, n.max() / 2)) & (spread > 0)
    usable &= n * xx - x**2 > 0.25 * n**2 * expected.var()
    if not usable.any():
        return None
    explained = np.zeros(len(n))
    explained[usable] = np.maximum((n * xy - x * y)[usable], 0) ** 2 / spread[usable]
    return lags, explained


def _trim_methane(table: Channels, joined: Joined) -> bool:
    """False if nothing would be left."""
    outside, read = _outside(table, VENTILATION, 10.0), ~np.isnan(table[METHANE])
    lost, total = int(outside.sum()), int(read.sum())
    if lost == total:
        return False
    for name in {METHANE, RESOLUTION, CO2, AMBIENT} & table.keys():
        if not np.isnan(table[name][~outside]).all():
            table[name][outside] = np.nan
    filled = ~np.isnan([values for name, values in table.items() if name != TIME]).all(axis=0)
    table |= {name: values[filled] for name, values in table.items()}
    if lost:
        code = "much_methane_trimmed" if lost > total / 4 else "methane_trimmed"
        joined.messages.append(Message(code, count=lost, total=total))
    return True


def _check_ends(table: Channels, joined: Joined) -> None:
    for name, code in ((VENTILATION, "ventilation_held"), (CARDIAC_OUTPUT, "cardiac_output_held")):
        if name in table and (count := int(_outside(table, name, 60.0).sum())):
            start, end = _samples(table, name)[0][[0, -1]].tolist()
            joined.messages.append(Message(code, start_s=start, end_s=end, count=count))


def _outside(table: Channels, name: str, margin_s: float) -> np.ndarray:
    """The methane readings that lie beyond the ends of another channel."""
    times = _samples(table, name)[0]
    margin_s = max(margin_s, 2 * usual_step(times))
    beyond = (table[TIME] < times[0] - margin_s) | (table[TIME] > times[-1] + margin_s)
    return beyond & ~np.isnan(table[METHANE])


def _check_gaps(table: Channels, name: str, shortest_s: float, code: str, joined: Joined) -> None:
    times = _samples(table, name)[0] if name in table else np.empty(0)
    steps = np.diff(times)
    if count := int(np.sum(steps > max(shortest_s, 10 * usual_step(times)))):
        start, end = times[np.argmax(steps) :][:2].tolist()
        joined.messages.append(Message(code, count=count, start_s=start, end_s=end))


def _samples(table: Channels, name: str) -> tuple[Floats, Floats]:
    present = ~np.isnan(table[name])
    return table[TIME][present], table[name][present]

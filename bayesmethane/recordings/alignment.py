"""Whether methane and ventilation are in step, by cross-correlation with the expected response."""

from itertools import chain
from typing import NamedTuple

import numpy as np

from bayesmethane.arrays import Floats
from bayesmethane.errors import refusal
from bayesmethane.messages import Message, option
from bayesmethane.physiology.parameters import NOMINAL
from bayesmethane.recordings.columns.time_column import Channels
from bayesmethane.recordings.columns.vocabulary import BREATHING
from bayesmethane.recordings.coverage import runs, samples
from bayesmethane.recordings.input_file import InputFile
from bayesmethane.recordings.joining import Joined, no_overlap
from bayesmethane.recordings.recording import METHANE, VENTILATION, lagged, moving_mean, usual_step

_LEAST_LAG_S = 15.0  # a lung volume that is not the paper's looks like a few seconds of lag
_SAMPLE_LINE_S = (-20.0, 35.0)  # such a lag may be the sample line's, which the fit estimates
_BURST_S, _BEYOND_BURSTS = 60.0, 0.9  # a burst by a change of load mimics a shorter lag, but badly
_LEAST_EXPLAINED = 0.7  # share of the variance of methane, at the best lag
_GUT_S = 180.0  # the gut's changes are slower than this, and mimic no longer a lag
_LEAST_READINGS = 20
_SLOWEST_STEP_S = 60.0  # of a ventilation that shows when it changed
_RIVAL = 1.15  # times the variance that the best lag leaves unexplained
_PEAK = 0.85  # of what the best lag explains
_FINEST_OFFSET_S, _ROUGHEST_OFFSET_S = 10.0, 45.0


class Lag(NamedTuple):
    """By how much methane trails the course that ventilation predicts."""

    seconds: float
    within_s: float  # a slow ramp, or another cycle, may match nearly as well at other lags
    explained: float  # the share of methane's variance, at that lag
    out_of_step: bool  # it matches far better than no lag does

    @property
    def sure(self) -> bool:
        return self.explained > _LEAST_EXPLAINED and self.within_s <= _ROUGHEST_OFFSET_S

    @property
    def is_of_clocks(self) -> bool:
        mimicked = abs(self.seconds) < _BURST_S and self.explained < _BEYOND_BURSTS
        of_line = _SAMPLE_LINE_S[0] < self.seconds < _SAMPLE_LINE_S[1]
        return self.out_of_step and not (mimicked or of_line)


def find_lag(
    methane_s: Floats, methane: Floats, ventilation_s: Floats, ventilation: Floats
) -> float | None:
    """By how many seconds methane trails its expected course, if that is plain."""
    lag = _best_lag(methane_s, methane, ventilation_s, ventilation)
    return lag.seconds if lag and lag.out_of_step and lag.explained > _LEAST_EXPLAINED else None


def unplaced(files: list[InputFile]) -> list[InputFile]:
    """The files of methane, if breathing is only in others and so may be on another clock."""
    analysers = [file for file in files if METHANE in file.channels]
    breathing = [file for file in files if BREATHING & file.channels.keys()]
    return analysers if breathing and not {*analysers} & {*breathing} else []


def find_offsets(
    files: list[InputFile], asked: list[InputFile], table: Channels
) -> dict[InputFile, float]:
    """What lines methane up with ventilation: for the file that `asked`, else for the analyser's.

    Unasked, files that are in step, or in which nothing shows otherwise, stay where they are.
    """
    analysers, both = unplaced(files), {METHANE, VENTILATION} <= table.keys()
    movable = [file for file in asked if file in analysers or BREATHING & file.channels.keys()]
    if asked and not (len(asked) == len(movable) == 1 and analysers and both):
        raise refusal("offset_not_applicable", files=[file.name for file in asked])
    lag = _best_lag(*samples(table, METHANE), *samples(table, VENTILATION)) if both else None
    if asked and not (lag and lag.sure):
        raise refusal("offset_not_found", file=asked[0].name)
    if not lag or not (asked or lag.is_of_clocks):
        return {}
    moved, cart = asked or analysers, files[0]
    offset_s = float(round(-lag.seconds if moved[0] in analysers else lag.seconds))
    if not asked:
        (a, b), (c, d) = cart.span(), moved[0].span()
        if cart.clock and moved[0].clock and (c > b or d < a) and len(moved) == 1:
            # One protocol gives much the same curve in any test, and the clocks say two tests.
            offset_s += moved[0].shift_s - moved[0].clock_shift_s
            raise no_overlap(cart, moved[0], option("offset", f"{moved[0].name}={offset_s:.0f}"))
        if not lag.sure:
            moved[0].say("offset_in_doubt", other=cart.name, seconds=abs(lag.seconds))
            return {}
    for file in moved:
        file.say("offset_found", offset_s=offset_s, within_s=lag.within_s)
    return dict.fromkeys(moved, offset_s)


def check_lag(table: Channels, joined: Joined) -> None:
    """Warn of a lag that is left: one within a table, a short one, or that of a user's offset."""
    said = {m.code for m in chain(joined.messages, *(file.messages for file in joined.files))}
    # A ventilation that is held by phase changes sooner than the true one.
    if said & {"offset_in_doubt", "held_by_phase"} or not {METHANE, VENTILATION} <= table.keys():
        return
    if lag := find_lag(*samples(table, METHANE), *samples(table, VENTILATION)):
        code = "methane_lags" if lag > 0 else "methane_leads"
        joined.messages.append(Message(code, seconds=abs(lag)))


def _best_lag(
    methane_s: Floats, methane: Floats, ventilation_s: Floats, ventilation: Floats
) -> Lag | None:
    if (match := _match(methane_s, methane, ventilation_s, ventilation)) is None:
        return None
    lags, explained, course = match
    # Intervals that repeat give a peak for each cycle, and chance decides which is the highest.
    peaks = [
        a + int(np.argmax(explained[a:b])) for a, b in runs(explained >= _PEAK * max(explained))
    ]
    best, now = min(peaks, key=lambda i: abs(lags[i])), int(np.argmin(abs(lags)))
    rivals = np.r_[lags[1 - explained <= _RIVAL * (1 - explained[best])], lags[peaks]]
    within_s = max(float(np.abs(rivals - lags[best]).max()), _FINEST_OFFSET_S)
    steps = 2 * (lags[1] - lags[0]), usual_step(methane_s), usual_step(ventilation_s)
    better = 1 - explained[best] < 0.7 * (1 - explained[now]) and explained[best] > 0.5
    out_of_step = bool(better and abs(lags[best]) >= max(_LEAST_LAG_S, *steps))
    if out_of_step and abs(lags[best]) < _GUT_S:
        # A change in the gut can shift a slow ramp, but not the quick changes of breath.
        moved, unmoved = (_quick_misfit(methane_s - x, methane, *course) for x in (lags[best], 0))
        out_of_step = moved < unmoved
    return Lag(float(lags[best]), within_s, float(explained[best]), out_of_step)


def _quick_misfit(methane_s: Floats, methane: Floats, time_s: Floats, expected: Floats) -> float:
    """How far methane strays from the expected course, apart from slow changes in its size."""
    course = np.interp(methane_s, time_s, expected)
    fitted = np.polyval(np.polyfit(course, methane, 1), course)
    ratio = np.log(np.maximum(methane, 0.1) / np.maximum(fitted, 0.1))
    times, first = np.unique(methane_s, return_index=True)
    return float(np.abs(ratio[first] - moving_mean(times, ratio[first], _GUT_S)).mean())


def _match(
    methane_s: Floats, methane: Floats, ventilation_s: Floats, ventilation: Floats
) -> tuple[Floats, Floats, tuple[Floats, Floats]] | None:
    """Lags, the share of methane's variance that ventilation explains at each, and its course.

    The lungs dilute a steady supply, so ventilation alone predicts the shape of the curve. That
    shape is correlated with the readings at every lag that leaves half of them overlapping.
    """
    if len(methane) < _LEAST_READINGS or np.ptp(methane) == 0:
        return None
    if len(ventilation) < 3 or usual_step(ventilation_s) > _SLOWEST_STEP_S:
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
    return lags, explained, (grid, expected)

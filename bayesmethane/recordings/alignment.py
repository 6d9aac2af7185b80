"""Whether methane and ventilation are in step, from how breathing dilutes the gut's supply."""

from itertools import chain
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesmethane.arrays import Floats
from bayesmethane.errors import refusal
from bayesmethane.messages import Message, option
from bayesmethane.physiology.parameters import NOMINAL
from bayesmethane.recordings.columns.time_column import Channels
from bayesmethane.recordings.columns.vocabulary import BREATHING
from bayesmethane.recordings.coverage import samples
from bayesmethane.recordings.input_file import InputFile
from bayesmethane.recordings.joining import Joined, no_overlap
from bayesmethane.recordings.recording import METHANE, VENTILATION, lagged, usual_step

_SAMPLE_LINE_S = (-20.0, 35.0)  # such a lag may be the sample line's, which the fit estimates
_USUAL_OFFSET_S = 200.0  # the scale of a Cauchy prior for clocks that are apart
_LEAST_EXPLAINED = 0.5  # share of the variance of methane, at the best lag
_LEAST_READINGS, _MOST_READINGS = 20, 600
_SLOWEST_STEP_S = 60.0  # of a ventilation that shows when it changed
# An error of 20 s moves the work ratio by about 7 %, and mean uptake by 1 %.
_FINEST_OFFSET_S, _ROUGHEST_OFFSET_S = 10.0, 30.0
_WALKS = (0.002, 0.02, 0.2)  # the variance that the gut adds each second, over that of a reading
_RESPONSE_SD = 0.3  # of the size of methane's response, which the gut and room air change
_TEMPER = 0.5  # on the log-likelihood, since real guts and lungs are not quite these


class Lag(NamedTuple):
    """By how much methane trails the course that ventilation predicts."""

    seconds: float
    within_s: float  # a slow ramp, or another cycle, may match nearly as well at other lags
    out_of_step: bool  # that is likelier than any lag of a sample line

    @property
    def sure(self) -> bool:
        return self.within_s <= _ROUGHEST_OFFSET_S


def find_lag(
    methane_s: Floats, methane: Floats, ventilation_s: Floats, ventilation: Floats
) -> float | None:
    """By how many seconds methane trails its expected course, if that is plain."""
    lag = _best_lag(methane_s, methane, ventilation_s, ventilation)
    return lag.seconds if lag and lag.out_of_step and lag.within_s < abs(lag.seconds) else None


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
    if not lag or not (asked or lag.out_of_step):
        if lag and not lag.sure and not (files[0].clock and analysers[0].clock):
            analysers[0].say("offset_unchecked", seconds=abs(lag.seconds) + lag.within_s)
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
    """Warn of a lag that is left: one within a table, or that of a user's offset."""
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
    lags, course = match
    in_step = np.linspace(*_SAMPLE_LINE_S, 12)
    fits = _log_likelihood(methane_s, methane, *course, np.r_[lags, in_step])
    prior = np.log((usual_step(lags) or 1) / np.pi / (_USUAL_OFFSET_S + lags**2 / _USUAL_OFFSET_S))
    apart, together = fits[: len(lags)] + prior, fits[len(lags) :] - np.log(len(in_step))
    seconds = float(lags[np.argmax(apart)])
    # Another cycle of repeating intervals is no less likely for being further off.
    weights = np.exp(fits[: len(lags)] - fits[: len(lags)].max())
    distance_s = np.quantile(abs(lags - seconds), 0.95, weights=weights, method="inverted_cdf")
    steps = usual_step(methane_s), usual_step(ventilation_s)
    out_of_step = np.logaddexp.reduce(apart) > np.logaddexp.reduce(together)
    out_of_step &= abs(seconds) >= max(steps) and not in_step[0] < seconds < in_step[-1]
    return Lag(seconds, max(float(distance_s), _FINEST_OFFSET_S), bool(out_of_step))


def _log_likelihood(
    methane_s: Floats, methane: Floats, time_s: Floats, expected: Floats, lags: Floats
) -> Floats:
    """Of each lag, if log methane is the expected course, a random walk for the gut, and noise.

    So a slow change in the gut cannot pass for a lag, as it does in a plain correlation. Errors are
    taken to have a Laplace distribution, for the sake of bursts and missed breaths.
    """
    from scipy.linalg import cholesky_banded, lapack  # slow to import, and often not needed

    step_s = max(5.0, np.ptp(methane_s) / _MOST_READINGS)
    readings = pd.DataFrame({"at": methane_s, "ppm": methane})
    at_s, ppm = readings.groupby((methane_s - methane_s[0]) // step_s).median().to_numpy().T
    ppm = np.maximum(ppm, 0.1 * np.abs(ppm).mean() + 1e-9)
    room = min(NOMINAL["ambient_ppm"], 0.8 * np.quantile(ppm, 0.05))
    courses = np.interp(at_s[:, None] - lags, time_s, expected)
    courses = room + courses * (ppm.mean() - room) / courses.mean(axis=0)
    changes = np.diff(np.log(np.column_stack([ppm, courses])), axis=0)
    fits, count = [], len(changes)
    for walk in _WALKS:
        # The changes from one reading to the next have a tridiagonal covariance.
        root = cholesky_banded([2 + walk * np.diff(at_s), -np.ones(count)], lower=True)
        y, x = np.split(lapack.dtbtrs(root, changes, uplo="L")[0], [1], axis=1)
        ridge = np.mean((y - x) ** 2, axis=0) / _RESPONSE_SD**2 + 1e-12
        size = (np.sum(x * y, axis=0) + ridge) / (np.sum(x * x, axis=0) + ridge)
        fit = -count * np.log(np.abs(y - size * x).mean(axis=0) + 1e-6) - np.log(root[0]).sum()
        fits.append(fit - ((size - 1) / _RESPONSE_SD) ** 2 / 2)
    return _TEMPER * np.max(fits, axis=0)


def _match(
    methane_s: Floats, methane: Floats, ventilation_s: Floats, ventilation: Floats
) -> tuple[Floats, tuple[Floats, Floats]] | None:
    """The lags that are worth trying, and the course of methane that ventilation predicts.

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
    course, expected, ones = (grid, expected), expected - expected.mean(), np.ones(len(grid))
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
    explained = np.maximum((n * xy - x * y)[usable], 0) ** 2 / spread[usable]
    if explained.max(initial=0) < _LEAST_EXPLAINED:
        return None
    return lags[usable][explained > explained.max() / 3], course

"""The breaths in an evenly sampled signal. Positions and lengths are counted in samples."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from bayesmethane.arrays import Floats, Indices
from bayesmethane.recordings.recording import moving_mean, moving_median, usual_step

_SLOWEST_STEP_S = 1.05
_FINEST_STEP_S = 0.08  # a breath holds nothing faster that matters here
_SHORTEST_TRACE_S = 20.0
_LONGEST_HALF_S = 10.0  # of a breath, in or out
_RATES_HZ = (0.08, 1.25)  # 5 to 75 breaths a minute
_WINDOW_S, _HOPS = 32.0, 4  # of the spectrogram, and how many windows start within one
_LONGEST_DELAY_S = 30.0
_PLACES = np.linspace(0.2, 0.9, 15)  # where in half a breath its extreme is looked for
_HALF_WIDTH = 0.1  # of the stretch that is averaged there, as a share of that half


@dataclass(frozen=True)
class Trace:
    """The rows of a file that make a trace, taken in groups where they are needlessly fine."""

    rows: Indices  # by sample, then within its group
    step_s: float

    @classmethod
    def find(cls, time_s: Floats, values: Floats) -> "Trace | None":
        """None if the values come too slowly to show a breath."""
        rows = np.flatnonzero(~np.isnan(values))
        rows = rows[np.argsort(time_s[rows], kind="stable")]
        if not 0 < (usual_s := usual_step(time_s[rows])) <= _SLOWEST_STEP_S:
            return None
        steps = np.diff(time_s[rows])
        step_s = float(steps[steps <= 3 * usual_s].mean())  # times may be rounded, or repeated
        if step_s * len(rows) < _SHORTEST_TRACE_S:
            return None
        group = max(1, int(_FINEST_STEP_S / step_s))
        return cls(rows[: len(rows) // group * group].reshape(-1, group), step_s * group)

    def of(self, values: Floats) -> Floats:
        """A column at each sample. Blanks are bridged."""
        return (
            pd.Series(values[self.rows].ravel())
            .interpolate(limit_direction="both")
            .to_numpy()
            .reshape(self.rows.shape)
            .mean(axis=1)
        )


@dataclass(frozen=True)
class Cycles:
    """Each breath is low from `start` to `rise`, and high from there to `fall`."""

    start: Floats
    rise: Floats
    fall: Floats

    def moved(self, samples: float, time_s: Floats, step_s: float) -> "Cycles":
        """Later by some samples, less the breaths that then cross an end or a gap of the trace."""
        start, rise, fall = self.start + samples, self.rise + samples, self.fall + samples
        lasts_s = np.diff(np.interp([start, fall], np.arange(len(time_s)), time_s), axis=0)[0]
        whole = (rise > 0) & (fall < len(time_s) - 1) & (lasts_s < (fall - start) * step_s + 2)
        return Cycles(start[whole].clip(0), rise[whole], fall[whole])


def breath_period(signal: Floats, step_s: float) -> Floats | None:
    """The length of a breath at each sample, or None if the signal has no rhythm.

    It follows the ridge of a spectrogram. Noise has a highest point too, so a ridge counts only
    if it still stands above both its flanks in the next, separate window.
    """
    width = min(round(_WINDOW_S / step_s), len(signal) // 2)
    hop = width // _HOPS
    windows = sliding_window_view(signal, width)[::hop]
    ramp = np.linspace(-1, 1, width)
    windows = windows - windows.mean(axis=1, keepdims=True)
    windows -= np.outer(windows @ ramp / (ramp @ ramp), ramp)
    power = np.abs(np.fft.rfft(windows * np.hanning(width), 2 * width)) ** 2
    hertz = np.fft.rfftfreq(2 * width, step_s)[:, None]
    rates = np.geomspace(_RATES_HZ[0], min(_RATES_HZ[1], 0.42 / step_s), 48)

    def band(lower: float, upper: float) -> Floats:
        inside = (hertz >= lower * rates) & (hertz <= upper * rates)
        return power @ (inside / np.maximum(inside.sum(axis=0), 1)) + 1e-12

    ridge, below, above = band(0.85, 1.18), band(0.35, 0.65), band(1.4, 1.65)
    shares = pd.DataFrame((ridge - below) / ridge.sum(axis=1, keepdims=True))
    earlier = shares.rolling(2 * _HOPS, min_periods=1).mean().to_numpy().argmax(axis=1)[:-_HOPS]
    heights = np.log(ridge / np.maximum(below, above))[_HOPS:][np.arange(len(earlier)), earlier]
    if heights.mean() < 0.2 + 2.5 / np.sqrt(2 + len(heights) / 2):
        return None
    best = shares.rolling(2 * _HOPS + 1, min_periods=1, center=True).mean().to_numpy().argmax(1)
    periods = moving_median(1 / (rates[best] * step_s), 5)
    return np.interp(np.arange(len(signal)), hop * np.arange(len(best)) + width / 2, periods)


def find_cycles(signal: Floats, period: Floats, step_s: float, faintest: float) -> Cycles:
    """Where the signal crosses its own running mean, after filtering to the breaths' band.

    A swing below `faintest` times the usual one is no breath.
    """
    at = np.arange(len(signal), dtype=float)

    def smoothed(values: Floats, breaths: float) -> Floats:
        return moving_mean(at, moving_mean(at, values, breaths * period), breaths * period)

    swing = smoothed(signal, 0.25) - smoothed(signal, 1.0)
    size = smoothed(np.abs(swing), 3.0)
    clear = np.flatnonzero(np.abs(swing) > np.maximum(0.45 * size, faintest * np.median(size)))
    turns = clear[1:][np.diff(np.sign(swing[clear])) != 0]
    signs = np.flatnonzero(np.diff(swing > 0))
    before = signs[np.searchsorted(signs, turns) - 1]
    crossings = before + swing[before] / (swing[before] - swing[before + 1])
    crossings = crossings[int(len(turns) > 0 and swing[turns[0]] < 0) :]
    fall = crossings[1::2]
    rise = crossings[::2][: len(fall)]
    longest, start = _LONGEST_HALF_S / step_s, np.r_[-np.inf, fall][:-1]
    start = np.where(rise - start < longest, start, 2 * rise - fall).clip(np.maximum(start, 0))
    brief = fall - rise < longest
    return Cycles(start[brief], rise[brief], fall[brief])


def find_delay(
    guide: Floats, signal: Floats, period: Floats, step_s: float, signed: bool
) -> tuple[int, int]:
    """By how many samples a signal trails its guide, and the guide's sign unless it is `signed`."""
    at, size = np.arange(len(signal), dtype=float), 2 * len(signal)

    def spectrum(values: Floats) -> np.ndarray:
        swing = values - moving_mean(at, values, period)
        return np.fft.rfft(swing / (moving_mean(at, np.abs(swing), 4 * period) + 1e-9), size)

    longest = min(round(_LONGEST_DELAY_S / step_s), len(signal) // 4)
    delays = np.arange(-longest, longest + 1)
    match = np.fft.irfft(spectrum(signal) * spectrum(guide).conj(), size)[delays]
    best = np.argmax(match if signed else np.abs(match))
    return int(delays[best]), 1 if signed or match[best] >= 0 else -1


def mean_between(signal: Floats, start: Floats, end: Floats) -> Floats:
    """Each sample stands for the time from half a step before it to half a step after."""
    edges, areas = np.arange(len(signal) + 1) - 0.5, np.r_[0, np.cumsum(signal)]
    end = np.maximum(end, start + 1e-3)
    return (np.interp(end, edges, areas) - np.interp(start, edges, areas)) / (end - start)


def summits(signal: Floats, start: Floats, end: Floats) -> tuple[Floats, Floats]:
    """The place and the value of the top of each stretch.

    Its largest sample would be too high by the noise. So each is read where its neighbours are
    highest, and has no say in that itself.
    """
    length = (end - start)[:, None]
    places = start[:, None] + _PLACES * length
    values = mean_between(signal, places - _HALF_WIDTH * length, places + _HALF_WIDTH * length)
    around = pd.DataFrame(values).rolling(41, min_periods=1, center=True).sum().to_numpy()
    chosen = np.arange(len(start)), np.argmax(around - values, axis=1)
    return places[chosen], values[chosen]

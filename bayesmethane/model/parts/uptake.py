"""Uptake over time: a slow wander, and a change with effort. `uptake` is the curve's mean.

The wander is a Matérn process in the log, written as a sum of cosines (a Hilbert-space
approximation). The curve is linear between knots, which span the methane readings. Each kind of
analysis has a subclass.

An error in ventilation that changes with load looks like a change in the gut. So the ODE is given
the curve that the recorded ventilation implies, and only what is reported is corrected. By design
the readings say nothing of that error: they would seem to, through the shape that we guess for it.
"""

import math
from functools import cached_property
from types import ModuleType
from typing import ClassVar

import numpy as np

from bayesmethane.arrays import Flags, Floats, Value, Values
from bayesmethane.model.parts import Part, Stage
from bayesmethane.physiology.parameters import Parameter, Quantity
from bayesmethane.recordings.phases import effort
from bayesmethane.recordings.recording import (
    METHANE,
    VENTILATION,
    WORKLOAD,
    lagged,
    moving_mean,
)

SHAPE, RELATIVE = "production_shape", "relative_production"
EFFECT, LAG, END = "effort_effect", "effort_lag", "uptake_end_ratio"
BEND = "rise_shape"
LOAD_ERROR = "ventilation_load_error"
# A unit of that error lies between these alveolar ventilations, in L/min: rest and about 75 W.
_REST_AND_WORK = np.array([7.0, 25.0])
_WANDER = ("production_change", "production_time")
# What a lag does to effort is an odd polynomial in `_bounded(lag)` that is exact at these lags.
_LAGS_S = np.array([15.0, 45.0, 110.0])


class UptakeCurve(Part):
    stage = Stage.UPTAKE
    parameters = (
        Parameter("production_change", "1", "SD of log production in time", 0.0, "non-negative"),
        Parameter("production_time", "min", "time over which production changes", 60.0),
        Parameter(EFFECT, "1", "change in log uptake from rest to peak load", 0.0, "real"),
        Parameter(LAG, "s", "time constant of that change", 30.0, "real"),
        Parameter(
            LOAD_ERROR,
            "1",
            "log of ventilation_scale at work over rest",
            0.0,
            "real",
            level="subject",
            common=0.7,
        ),
        # At 0 it is no parameter, and follows from the wander.
        Parameter(END, "1", "uptake at the last sample over the first", 0.0, "non-negative"),
        Parameter(BEND, "1", "0 for a steady rise, 1 for an S-shaped one", 0.0, "real", common=0.5),
    )
    quantities = (
        Quantity("uptake_rest", "µmol/min", "mean uptake while the workload is 0"),
        Quantity("uptake_work", "µmol/min", "mean uptake while the workload is above 0"),
        Quantity("uptake_work_ratio", "1", "uptake at work over that at rest"),
        Quantity("uptake_variation", "1", "SD of uptake over time, relative to its mean"),
        Quantity("uptake_baseline", "µmol/min", "uptake at the first sample"),
        Quantity("uptake_peak", "µmol/min", "the highest uptake in the test"),
        Quantity("uptake_ratio", "1", "peak over baseline"),
        Quantity("peak_time_min", "min", "time of the peak, on the recording's clock"),
        Quantity("uptake_total_ml", "mL", "taken up over the test, as gas at STPD"),
    )

    # The parameters of each term, which is off if the first is fixed at 0.
    _terms: ClassVar[tuple[tuple[str, ...], ...]] = (_WANDER, (EFFECT, LAG))

    def used(self) -> set[str]:
        if not (self.recording.has(METHANE) and np.ptp(self.recording.samples(METHANE)[0]) > 0):
            return set()
        used = {name for names in self._terms if self.fixed.get(names[0]) != 0 for name in names}
        return used | {LOAD_ERROR} - self.fixed.keys() if used else used

    @cached_property
    def _minutes(self) -> float:
        return float(np.ptp(self.recording.samples(METHANE)[0])) / 60

    @property
    def _size(self) -> int:
        """The number of cosines. Each size is another compiled model, so there are few."""
        raise NotImplementedError

    @property
    def latent(self) -> dict[str, int]:
        return {SHAPE: self._size} if _WANDER[0] in self.used() else {}

    def _cosines(self, length_min: float) -> tuple[Floats, Floats, float]:
        """Their frequencies, their angles at each knot, and their size."""
        frequencies = np.pi * np.arange(1, self._size + 1) / length_min
        minutes = (self.knots_s - self.knots_s[0]) / 60
        return frequencies, minutes[:, None] * frequencies, math.sqrt(2 / length_min)

    def _common_data(self) -> dict[str, Floats]:
        times, weights = self._times, self.weights(np.True_)
        load = effort(self.recording, times)
        rows, slope = np.zeros((1 + len(_LAGS_S), len(weights))), 0.0
        if load.any():
            delays = [self._at_knots(lagged(times, load, s) - load) for s in _LAGS_S]
            powers = np.linalg.solve(_bounded(_LAGS_S)[:, None] ** [1, 3, 5], delays)
            spread, rows = load - load.mean(), np.vstack([self._at_knots(load), powers])
            slope = float(spread @ self._load_shape / (spread @ spread + 1e-9))
        return {
            "load_slope": np.array([slope]),
            "knot_weights": weights,
            "effort": rows - rows @ weights[:, None],
        }

    @property
    def _times(self) -> Floats:
        """The middles of many equal parts of the curve, over which its means are taken.

        Nothing of this length is kept, since a study holds thousands of curves.
        """
        edges = np.linspace(self.knots_s[0], self.knots_s[-1], 60 * (len(self.knots_s) - 1) + 1)
        return (edges[1:] + edges[:-1]) / 2

    @property
    def _load_shape(self) -> Floats:
        """On `_times`. A dead space matters less and less as breathing deepens."""
        if not self.recording.has(VENTILATION):
            return 0 * self._times
        level = moving_mean(self._times, self.recording.channel(VENTILATION, self._times), 60.0)
        return np.maximum(level, 2.0) ** -0.5 / np.diff(_REST_AND_WORK**-0.5)

    @cached_property
    def _load_at_knots(self) -> Floats:
        return self._at_knots(self._load_shape)

    def course(self, p: Values) -> Floats:
        """True uptake at each knot over its mean, from what `inputs` gave the ODE."""
        error = np.expand_dims(p.get(LOAD_ERROR, 0.0), -1) * self._load_at_knots
        # Anything above a mean of 1 is room air that the ODE was given as uptake.
        curve = (p[RELATIVE] + 1 - _mean(p[RELATIVE], self.data)).clip(1e-3) * np.exp(error)
        return curve / _mean(curve, self.data)

    def _shares(self, x: Value) -> Floats:
        """Each knot's share of the sum of a series on `_times`."""
        count = len(self.knots_s)
        place = np.interp(self._times, self.knots_s, np.arange(count))
        before, late = place.astype(int), place % 1
        return np.bincount(before, x * (1 - late), count) + np.bincount(before + 1, x * late, count)

    def _at_knots(self, x: Floats) -> Floats:
        whole = self._shares(np.True_)
        return np.divide(self._shares(x), whole, out=np.full(len(whole), x[0]), where=whole > 0)

    def weights(self, where: Flags | np.bool_) -> Floats:
        """What to multiply the knots by for the curve's mean over some of `_times`."""
        shares = self._shares(where)
        return shares / shares.sum()

    def mean_between(self, relative: Floats, start_s: Value, end_s: Value) -> Floats | None:
        """Over one span of time, or over several."""
        times = self._times[:, None]
        where = ((times >= start_s) & (times <= end_s)).any(axis=1)
        return relative @ self.weights(where) if where.any() else None

    def variances(self, change: Value, minutes: Value, data: Values) -> Value:
        """The spectral density at each cosine's frequency."""
        raise NotImplementedError

    def _wander(self, p: Values, data: Values, xp: ModuleType) -> Value:
        """What the cosines multiply uptake by, at each knot."""
        raise NotImplementedError

    def _spectrum(self, p: Values, data: Values, xp: ModuleType) -> Value:
        change, minutes = (xp.expand_dims(p[name], -1) for name in _WANDER)
        return self.variances(change, minutes, data)

    def inputs(self, p: Values, data: Values, xp: ModuleType) -> Values:
        """Uptake at each knot over its mean in time; the last axis is the knots."""
        curve = self._curve(p, data, xp)
        return {RELATIVE: curve / _mean(curve, data)}

    def mean_over_level(self, p: Values, data: Values, xp: ModuleType) -> Value:
        """Mean uptake over the level about which it wanders, with a last axis of length 1."""
        return _mean(self._curve(p, data, xp), data)

    def _curve(self, p: Values, data: Values, xp: ModuleType) -> Value:
        curve = self._wander(p, data, xp) if SHAPE in p else 1 + 0 * data["knot_weights"]
        if EFFECT in p:
            effect, lag = (xp.expand_dims(x, -1) for x in (apparent_effect(p, data), p[LAG]))
            curve = curve * xp.exp(effect * at_lag(data["effort"], lag))
        return curve

    @cached_property
    def _rest_and_work(self) -> tuple[Floats, ...]:
        """The knots' weights in each; nothing unless the recording has both."""
        if not self.recording.has(WORKLOAD):
            return ()
        times, load = self.recording.samples(WORKLOAD)
        working = load[np.maximum(np.searchsorted(times, self._times) - 1, 0)] > 0
        return tuple(map(self.weights, (~working, working))) if np.ptp(1 * working) else ()

    def contrast(self, lag_s: float) -> float:
        """The log work ratio that a unit of `effort_effect` gives; 0 without rest and work."""
        if not self._rest_and_work:
            return 0.0
        rest, work = self._rest_and_work
        return float((work - rest) @ at_lag(self.data["effort"], lag_s))


def apparent_effect(p: Values, data: Values) -> Value:
    """The effect of effort, as it looks with the recorded ventilation."""
    return p[EFFECT] - p[LOAD_ERROR] * data["load_slope"][0] if LOAD_ERROR in p else p[EFFECT]


def at_lag(rows: Value, lag_s: Value) -> Value:
    """Effort after a first-order lag, from the rows of `data["effort"]`.

    A negative lag overshoots by as much as a positive one falls behind. An instant change is then
    inside the prior: at its edge, the curve's mismatch would be taken for a change in gut flow.
    """
    x = _bounded(lag_s)
    return rows[0] + x * (rows[1] + x**2 * (rows[2] + x**2 * rows[3]))


def _bounded(lag_s: Value) -> Value:
    return lag_s / (lag_s**2 + 80.0**2) ** 0.5


def combined(weights: Value, basis: Value) -> Value:
    # PyTensor's product of matrices would depend on a BLAS.
    return weights @ basis.T if isinstance(weights, np.ndarray) else (weights * basis).sum(-1)


def _mean(curve: Value, data: Values) -> Value:
    return (curve * data["knot_weights"]).sum(axis=-1, keepdims=True)

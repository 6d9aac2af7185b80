"""Uptake over time: a slow wander, and a change with effort. `uptake` is the curve's mean.

The wander in log uptake is a Matérn process, written as a sum of cosines. The curve is linear
between knots, which span the methane readings.
"""

import math
from functools import cached_property
from types import ModuleType

import numpy as np

from bayesmethane.arrays import Draws, Flags, Floats, Value, Values
from bayesmethane.model.parts import Part, Stage
from bayesmethane.physiology.equations import ML_DAY_PER_UMOL_MIN
from bayesmethane.physiology.parameters import Parameter, Quantity
from bayesmethane.recordings.phases import effort
from bayesmethane.recordings.recording import METHANE, TIME, WORKLOAD, lagged

SHAPE, RELATIVE = "production_shape", "relative_production"
EFFECT, LAG, END = "effort_effect", "effort_lag", "uptake_end_ratio"
_WANDER = ("production_change", "production_time")
_GUT_STORE = ("v_gut", "q0", "cardiac_output_rest")
# What a lag does to effort is an odd polynomial in `_bounded(lag)` that is exact at these lags.
_LAGS_S = np.array([15.0, 45.0, 110.0])
_ML_PER_UMOL = ML_DAY_PER_UMOL_MIN / 1440


class UptakeCurve(Part):
    stage = Stage.UPTAKE
    parameters = (
        Parameter("production_change", "1", "SD of log production in time", 0.0, "non-negative"),
        Parameter("production_time", "min", "time over which production changes", 60.0),
        Parameter(EFFECT, "1", "change in log uptake from rest to peak load", 0.0, "real"),
        Parameter(LAG, "s", "time constant of that change", 30.0, "real"),
        # At 0 it is no parameter, and follows from the wander.
        Parameter(END, "1", "uptake at the last sample over the first", 0.0, "non-negative"),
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

    @property
    def _spot_samples(self) -> bool:
        return self.kind == "breath-test"

    def used(self) -> set[str]:
        if not (self.recording.has(METHANE) and np.ptp(self.recording.samples(METHANE)[0]) > 0):
            return set()
        groups = (_WANDER, (EFFECT, LAG), *[(END,)] * self._spot_samples)
        return {name for names in groups if self.fixed.get(names[0]) != 0 for name in names}

    @cached_property
    def _size(self) -> int:
        """The number of cosines. Each size is another compiled model, so there are few."""
        minutes = np.ptp(self.recording.samples(METHANE)[0]) / 60
        if self._spot_samples:
            return 16 if minutes <= 200 else 48
        return 32 if minutes <= 45 else 96

    @property
    def latent(self) -> dict[str, int]:
        return {SHAPE: self._size} if _WANDER[0] in self.used() else {}

    @cached_property
    def knots_s(self) -> Floats:
        first, last = self.recording.samples(METHANE)[0][[0, -1]]
        if self._spot_samples:
            return np.linspace(first, last, 3 * self._size + 1)
        even, rows = np.linspace(first, last, 2 * self._size + 1), self.recording.table[TIME]
        # A knot that falls on a row costs the solver no step.
        nearest = rows.to_numpy(float)[np.interp(even, rows, range(len(rows))).round().astype(int)]
        knots = np.where(abs(nearest - even) < (even[1] - first) / 4, nearest, even)
        return np.append(first, knots)  # one more for the time before, which fills the gut

    @cached_property
    def data(self) -> dict[str, Floats]:
        minutes = (self.knots_s - self.knots_s[0]) / 60
        length, resolution = minutes[-1], 1e9
        if self._spot_samples:
            # The cosines run on past the last sample, so that the curve is free to end on a slope.
            length += max(length / 2, 45.0)
            readings = self.recording.samples(METHANE)[1]
            noise = math.hypot(0.07, 0.5 / max(float(np.median(readings)) - 2, 0.1))
            resolution = 2 * noise * math.sqrt(length / len(readings))
        frequencies = np.pi * np.arange(1, self._size + 1) / length
        load = effort(self.recording, self._times)
        delays = [self._at_knots(lagged(self._times, load, lag_s) - load) for lag_s in _LAGS_S]
        powers = np.linalg.solve(_bounded(_LAGS_S)[:, None] ** [1, 3, 5], delays)
        return {
            "frequencies": frequencies,
            "basis": math.sqrt(2 / length) * np.cos(minutes[:, None] * frequencies),
            "resolution": np.array([resolution]),
            "knot_weights": self.weights(np.True_),
            "effort": np.vstack([self._at_knots(load), powers]),
            "before": 1.0 * (self._shares(np.True_) == 0),
        } | ({"ramp": minutes / minutes[-1]} if END in self.used() else {})

    @cached_property
    def _times(self) -> Floats:
        """The middles of many equal parts of the curve, over which its means are taken."""
        edges = np.linspace(self.knots_s[0], self.knots_s[-1], 60 * (len(self.knots_s) - 1) + 1)
        return (edges[1:] + edges[:-1]) / 2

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
        return self._shares(where) / self._shares(where).sum()

    def mean_between(self, relative: Floats, start_s: float, end_s: float) -> Floats | None:
        where = (self._times >= start_s) & (self._times <= end_s)
        return relative @ self.weights(where) if where.any() else None

    def variances(self, change: Value, minutes: Value, data: Values) -> Value:
        """The spectral density at each cosine's frequency.

        Fermentation over hours is smooth: Matérn 5/2. Minutes may hold bursts: Matérn 3/2.
        """
        phase = (data["frequencies"] * minutes) ** 2
        if self._spot_samples:
            return 16 / (3 * math.sqrt(5)) * change**2 * minutes / (1 + phase / 5) ** 3
        return 4 / math.sqrt(3) * change**2 * minutes / (1 + phase / 3) ** 2

    def _spectrum(self, p: Values, data: Values, xp: ModuleType) -> Value:
        change, minutes = (xp.expand_dims(p[name], -1) for name in _WANDER)
        return self.variances(change, minutes, data)

    def latent_prior(self, p: Values, data: Values, xp: ModuleType) -> tuple[Value, Value]:
        """With spot samples, a cosine's weight that they resolve is sampled as it is, and any other
        relative to its SD. That leaves the model unchanged, and removes its funnel.
        """
        if not self._spot_samples:
            return 0.0, 1.0
        return 0.0, xp.sqrt(1 + self._spectrum(p, data, xp) / data["resolution"][0] ** 2)

    def inputs(self, p: Values, data: Values, xp: ModuleType) -> Values:
        """Uptake at each knot over its mean in time; the last axis is the knots."""
        terms = []
        if SHAPE in p:
            sd = xp.sqrt(self._spectrum(p, data, xp)) / self.latent_prior(p, data, xp)[1]
            weights = p[SHAPE] * sd
            basis = data["basis"]
            # PyTensor's product of matrices would depend on a BLAS.
            terms.append(weights @ basis.T if xp is np else (weights * basis).sum(-1))
        if SHAPE in p and not self._spot_samples:
            # The gut starts with what the last minutes left in it, not this instant's uptake.
            store = {name: xp.expand_dims(p[name], -1) for name in _GUT_STORE}
            lost = weights * basis[0] * (1 - 1 / damping(store, data))
            terms.append(-lost.sum(axis=-1, keepdims=True) * data["before"])
        if EFFECT in p:
            effect, lag = (xp.expand_dims(p[name], -1) for name in (EFFECT, LAG))
            terms.append(effect * at_lag(data["effort"], lag))
        if END in p:  # the curve keeps its bends, and is tilted to end there
            bends = sum(terms, 0 * data["ramp"])
            tilt = xp.log(p[END]) - bends[..., -1] + bends[..., 0]
            terms.append(xp.expand_dims(tilt, -1) * data["ramp"])
        if not terms:
            return {}
        curve = xp.exp(sum(terms))
        return {RELATIVE: curve / (curve * data["knot_weights"]).sum(axis=-1, keepdims=True)}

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

    def findings(self, p: Values, draws: Draws) -> dict[str, Floats]:
        uptake = p["uptake"]
        relative = np.broadcast_to(p[RELATIVE], (*uptake.shape, len(self.knots_s)))
        if self._spot_samples:
            return self._landmarks(uptake, relative, p["mu"])
        found = {}
        if self._rest_and_work:
            rest, work = (relative @ weights for weights in self._rest_and_work)
            found = {"uptake_rest": uptake * rest, "uptake_work": uptake * work}
            found["uptake_work_ratio"] = work / rest
        variance = (relative - 1) ** 2 @ self.data["knot_weights"]
        return found | {"uptake_variation": np.sqrt(variance)}

    def _landmarks(self, uptake: Floats, relative: Floats, mu: Value) -> dict[str, Floats]:
        knots_s = self.knots_s
        total_ml = uptake * np.ptp(knots_s) / 60 * _ML_PER_UMOL
        return {
            "uptake_baseline": uptake * relative[..., 0],
            "uptake_peak": uptake * relative.max(axis=-1),
            "uptake_ratio": relative.max(axis=-1) / relative[..., 0],
            END: relative[..., -1] / relative[..., 0],
            "peak_time_min": np.interp(_peak(relative), np.arange(len(knots_s)), knots_s) / 60,
            "uptake_total_ml": total_ml,
            "production_total_ml": total_ml / mu,
        }


def at_lag(rows: Value, lag_s: Value) -> Value:
    """Effort after a first-order lag, from the rows of `data["effort"]`.

    A negative lag overshoots by as much as a positive one falls behind. An instant change is then
    inside the prior: at its edge, the curve's mismatch would be taken for a change in gut flow.
    """
    x = _bounded(lag_s)
    return rows[0] + x * (rows[1] + x**2 * (rows[2] + x**2 * rows[3]))


def _bounded(lag_s: Value) -> Value:
    return lag_s / (lag_s**2 + 80.0**2) ** 0.5


def damping(p: Values, data: Values) -> Value:
    """By how much the gut's store divides the variance of each cosine."""
    return 1 + (data["frequencies"] * p["v_gut"] / (p["q0"] * p["cardiac_output_rest"])) ** 2


def _peak(curves: Floats) -> Floats:
    """The place of each curve's top among its knots, by a parabola through the highest three."""
    top = curves.argmax(axis=-1)
    middle = np.clip(top, 1, curves.shape[-1] - 2)
    before, at, after = np.moveaxis(
        np.take_along_axis(curves, middle[..., None] + np.arange(-1, 2), -1), -1, 0
    )
    offset = 0.5 * (after - before) / np.maximum(2 * at - before - after, 1e-300)
    return np.where(top == middle, top + offset, top)

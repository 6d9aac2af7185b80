"""Uptake over time: a slow wander, and a change with effort. `uptake` is the curve's mean.

The wander is a Matérn process in the log, written as a sum of cosines (a Hilbert-space
approximation). The curve is linear between knots, which span the methane readings.

Over minutes, it is the gut's output that wanders so, and its input follows from the gut's balance.
The other way round, a burst fits best as a spike into a huge gut that has yet to release it.

An error in ventilation that changes with load looks like a change in the gut. So the ODE is given
the curve that the recorded ventilation implies, and only what is reported is corrected. By design
the readings say nothing of that error: they would seem to, through the shape that we guess for it.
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
from bayesmethane.recordings.recording import (
    METHANE,
    TIME,
    VENTILATION,
    WORKLOAD,
    lagged,
    moving_mean,
)

SHAPE, RELATIVE = "production_shape", "relative_production"
EFFECT, LAG, END = "effort_effect", "effort_lag", "uptake_end_ratio"
LOAD_ERROR = "ventilation_load_error"
# A unit of that error lies between these alveolar ventilations, in L/min: rest and about 75 W.
_REST_AND_WORK = np.array([7.0, 25.0])
_WANDER = ("production_change", "production_time")
_USUAL_GUT_MIN = 1.2  # the time constant with which the paper's gut smooths what it is given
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
        used = {name for names in groups if self.fixed.get(names[0]) != 0 for name in names}
        return used | {LOAD_ERROR} - self.fixed.keys() if used else used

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
        return np.where(abs(nearest - even) < (even[1] - first) / 4, nearest, even)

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
        spread, rows = load - load.mean(), np.vstack([self._at_knots(load), powers])
        found = {
            "load_slope": np.array([spread @ self._load_shape / (spread @ spread + 1e-9)]),
            "frequencies": frequencies,
            "resolution": np.array([resolution]),
            "knot_weights": self.weights(np.True_),
            "effort": rows - rows @ self.weights(np.True_)[:, None],
        } | ({"ramp": minutes / minutes[-1]} if END in self.used() else {})
        angles, size = minutes[:, None] * frequencies, math.sqrt(2 / length)
        return found | {
            "basis": size * np.cos(angles),
            "slopes": -size * frequencies * np.sin(angles),
        }

    @cached_property
    def _times(self) -> Floats:
        """The middles of many equal parts of the curve, over which its means are taken."""
        edges = np.linspace(self.knots_s[0], self.knots_s[-1], 60 * (len(self.knots_s) - 1) + 1)
        return (edges[1:] + edges[:-1]) / 2

    @cached_property
    def _load_shape(self) -> Floats:
        """On `_times`. A dead space matters less and less as breathing deepens."""
        if not self.recording.has(VENTILATION):
            return 0 * self._times
        level = moving_mean(self._times, self.recording.channel(VENTILATION, self._times), 60.0)
        return np.maximum(level, 2.0) ** -0.5 / np.diff(_REST_AND_WORK**-0.5)

    def course(self, p: Values) -> Floats:
        """True uptake at each knot over its mean, from what `inputs` gave the ODE."""
        error = np.expand_dims(p.get(LOAD_ERROR, 0.0), -1) * self._at_knots(self._load_shape)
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
        return self._shares(where) / self._shares(where).sum()

    def mean_between(self, relative: Floats, start_s: float, end_s: float) -> Floats | None:
        where = (self._times >= start_s) & (self._times <= end_s)
        return relative @ self.weights(where) if where.any() else None

    def variances(self, change: Value, minutes: Value, data: Values) -> Value:
        """The spectral density at each cosine's frequency.

        Fermentation over hours is smooth: Matérn 5/2. Minutes may hold bursts: Matérn 3/2,
        which the gut then smooths.
        """
        phase = (data["frequencies"] * minutes) ** 2
        if self._spot_samples:
            return 16 / (3 * math.sqrt(5)) * change**2 * minutes / (1 + phase / 5) ** 3
        damping = 1 + (data["frequencies"] * _USUAL_GUT_MIN) ** 2
        return 4 / math.sqrt(3) * change**2 * minutes / (1 + phase / 3) ** 2 / damping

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
        curve = self._curve(p, data, xp)
        return {RELATIVE: curve / _mean(curve, data)}

    def mean_over_level(self, p: Values, data: Values, xp: ModuleType) -> Value:
        """Mean uptake over the level about which it wanders, with a last axis of length 1."""
        return _mean(self._curve(p, data, xp), data)

    def _curve(self, p: Values, data: Values, xp: ModuleType) -> Value:
        curve = 1 + 0 * data["knot_weights"]
        if SHAPE in p:
            sd = xp.sqrt(self._spectrum(p, data, xp)) / self.latent_prior(p, data, xp)[1]
            weights = p[SHAPE] * sd
            curve = xp.exp(_combined(weights, data["basis"]))
        if SHAPE in p and not self._spot_samples:
            curve = curve * (
                1 + xp.expand_dims(gut_minutes(p), -1) * _combined(weights, data["slopes"])
            )
        if EFFECT in p:
            effect, lag = (xp.expand_dims(x, -1) for x in (apparent_effect(p, data), p[LAG]))
            curve = curve * xp.exp(effect * at_lag(data["effort"], lag))
        if END in p:  # the curve keeps its bends, and is tilted to end there
            tilt = xp.log(p[END] * curve[..., 0] / curve[..., -1])
            curve = curve * xp.exp(xp.expand_dims(tilt, -1) * data["ramp"])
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

    def findings(self, p: Values, draws: Draws) -> dict[str, Floats]:
        uptake = p["uptake"]
        relative = np.broadcast_to(self.course(p), (*uptake.shape, len(self.knots_s)))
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


def gut_minutes(p: Values) -> Value:
    """The time constant with which blood empties the gut, at rest."""
    return p["v_gut"] / (p["q0"] * p["cardiac_output_rest"] * p["lambda_gut"])


def _combined(weights: Value, basis: Value) -> Value:
    # PyTensor's product of matrices would depend on a BLAS.
    return weights @ basis.T if isinstance(weights, np.ndarray) else (weights * basis).sum(-1)


def _mean(curve: Value, data: Values) -> Value:
    return (curve * data["knot_weights"]).sum(axis=-1, keepdims=True)


def _peak(curves: Floats) -> Floats:
    """The place of each curve's top among its knots, by a parabola through the highest three."""
    top = curves.argmax(axis=-1)
    middle = np.clip(top, 1, curves.shape[-1] - 2)
    before, at, after = np.moveaxis(
        np.take_along_axis(curves, middle[..., None] + np.arange(-1, 2), -1), -1, 0
    )
    offset = 0.5 * (after - before) / np.maximum(2 * at - before - after, 1e-300)
    return np.where(top == middle, top + offset, top)

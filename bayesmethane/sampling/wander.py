"""Coordinates for uptake over time, in which NUTS moves as if the curve were integrated out.

A quick fit says what the readings alone make of each cosine's weight. Given the wander's size and
the noise, that implies a normal posterior for the weight, and the sampler moves in its standard
score. A poor quick fit can slow the sampler, but cannot change the posterior.
"""

from types import ModuleType

import numpy as np
from scipy import optimize

from bayesmethane.arrays import Floats, Value, Values
from bayesmethane.model import prediction
from bayesmethane.model.parts import noise
from bayesmethane.model.parts.analyser import DELAY, DRIFT, RESPONSE, ZERO
from bayesmethane.model.parts.breathing import SensorError
from bayesmethane.model.parts.mixing import CHAMBER
from bayesmethane.model.parts.uptake import EFFECT, LAG, SHAPE, UptakeCurve, at_lag, damping
from bayesmethane.model.priors import as_normal
from bayesmethane.model.problem import Problem
from bayesmethane.model.scales import POSITIVE, REAL, Variable
from bayesmethane.recordings.recording import moving_mean
from bayesmethane.sampling.coordinates import Coordinates, Standardise

# The quick fit frees these, allows an ample wander, and takes the noise as white.
_LEVELS = ("uptake", "k_pr_gut")
_AMPLE_CHANGE, _AMPLE_MIN = 0.2, 3.0
_AMPLE = {"production_change": _AMPLE_CHANGE, "production_time": _AMPLE_MIN}
# These change what the readings say of the curve, as a slower gut implies sharper bursts.
_SHIFTING_LEVEL = ("v_gut", "gut_flow_exponent", DRIFT)  # other moves see to the rest
_SLOWING = ("v_alv", RESPONSE, CHAMBER)  # the readings fix the sum of these and the delay
_SHIFTING = (*_SHIFTING_LEVEL, *_SLOWING, DELAY, "ventilation_scale", "ambient_ppm", ZERO)
_FREED = (*_LEVELS, EFFECT, "ventilation_before", "sensor_share", *_SHIFTING)
_NOISE, _EFFECT_SD, _NUDGE = 0.05, 0.3, 1e-5
_UNSEEN_END = 0.002  # the last minute's uptake has yet to reach breath
# Rows of "guide", which has a column for the level and then one for each cosine. A row for each
# shifting parameter follows.
SEEN, INFORMATION, SHIFTS = range(3)


def with_fixed(problem: Problem, known: Values) -> Values:
    return {name: known["fixed"][i] for i, name in enumerate(problem.fixed)} | known


class Guide:
    """The quick fit of one problem, and the moves that rest on it."""

    def __init__(self, problem: Problem) -> None:
        curve = problem.part(UptakeCurve)
        assert curve, "only a model with a wander needs a guide"
        self.problem, self.curve = problem, curve
        self.scales = {n: Variable(problem.priors[n].bounds) for n in _FREED if n in problem.priors}
        self.shifting = [name for name in _SHIFTING if name in self.scales]
        self.level = next((name for name in _LEVELS if name in self.scales), None)
        times, readings = problem.readings
        self.ppm = np.maximum(moving_mean(times, np.abs(readings), 30.0), 0.5)
        sds = {n: as_normal(problem.priors[n], scale)[1] for n, scale in self.scales.items()}
        self.widths = np.array([sd if n == DELAY else min(sd, 1.0) for n, sd in sds.items()])

    def _values(self, z: Floats) -> Values:
        """The quick fit's coordinates are standard normal about the starting values."""
        found = {SHAPE: z[..., len(self.scales) :]}
        for j, (name, scale) in enumerate(self.scales.items()):
            centre = scale.unconstrain(self.problem.starting_values[name])
            found[name] = scale.constrain(centre + self.widths[j] * z[..., j])
        return found

    def _errors(self, z: Floats) -> Floats:
        """For each row of `z`, the curve's errors over the noise."""
        held = {n: np.full(len(z), x) for n, x in (self.problem.starting_values | _AMPLE).items()}
        with np.errstate(all="ignore"):
            expected = prediction.expected(self.problem, held | self._values(z))
            errors = (expected - self.problem.readings[1]) / (self.ppm * _NOISE)
        return np.nan_to_num(errors, nan=1e4).clip(-1e4, 1e4)

    def _slopes(self, z: Floats) -> Floats:
        errors = self._errors(z + _NUDGE * np.eye(len(z) + 1, len(z), -1))
        return (errors[1:] - errors[0]) / _NUDGE

    def quick_fit(self, pooled: Coordinates, data: Values) -> tuple[Values, Values]:
        """Starting values, and the arrays that the moves need. `pooled` gives the level."""
        problem, names = self.problem, list(self.scales)
        count, times = len(names) + problem.latent[SHAPE], problem.readings[0]
        best = optimize.least_squares(
            lambda z: np.concatenate([self._errors(z[None])[0], z]),
            np.zeros(count),
            lambda z: np.vstack([self._slopes(z).T, np.eye(count)]),
            loss="soft_l1",  # missed breaths must not pull the curve down
            f_scale=1.5,
            ftol=1e-3,
            max_nfev=12,
        ).x
        start, slopes = problem.starting_values | self._values(best), self._slopes(best)
        p, nudged = problem.complete(start), self._values(best + _NUDGE)

        # A linear fit of the level and the weights alone, with their priors' pull taken out again.
        design = np.vstack([slopes[0] * bool(self.level), slopes[len(names) :]])
        design[len(np.unique(times)) :] = 0  # more cosines than the readings can tell apart
        information = (design**2).sum(axis=1) + 1e-12
        sd = np.append(
            self.widths[0] if self.level else 1,
            np.sqrt(self.curve.variances(_AMPLE_CHANGE, _AMPLE_MIN, data)),
        )
        undoing = -np.linalg.solve(design @ design.T + 0.1 * np.eye(len(design)), design)
        undoing *= (sd * (1 + 0.1 / information))[:, None]

        span_min = np.ptp(times) / 60
        effort = data["effort"] * data["knot_weights"] * span_min @ data["basis"]
        level = pooled.position(start, data)[list(pooled.variables).index(self.level or SHAPE)]
        weights = start[SHAPE] * sd[1:] + p.get(EFFECT, 0) * at_lag(effort, p.get(LAG, 0))
        seen = np.append(level, weights) + undoing @ self._errors(best[None])[0].clip(-2, 2)
        shifts = []
        for name in self.shifting:
            shifts.append(undoing @ slopes[names.index(name)] * _NUDGE / (nudged[name] - p[name]))
            shifts[-1][0] *= name in _SHIFTING_LEVEL
            seen -= shifts[-1] * p[name]
        information *= (_NOISE / sd) ** 2 * np.append(1, damping(p, data))
        rounding = np.mean(problem.rows[:, noise.ROUNDING_VARIANCE] / self.ppm**2) + 1e-6
        return start, {
            "guide": np.array([seen, information, *shifts]),
            "guide_effort": effort,
            "guide_delay": self._as_delay(slopes, {n: nudged[n] - p[n] for n in names}),
            "guide_noise": np.array([np.mean(self.ppm**-2), rounding, 60 * span_min / len(times)]),
        }

    def _as_delay(self, slopes: Floats, steps: Values) -> Floats:
        """The delay that best imitates a unit of each of `_SLOWING`, while all else is free."""
        if DELAY not in steps:
            return np.zeros(len(_SLOWING))
        rows = dict(zip(steps, slopes, strict=False))
        others = [i for i, name in enumerate(steps) if name in _SLOWING]
        free = np.vstack([rows[DELAY], np.delete(slopes, [*others, list(steps).index(DELAY)], 0)])
        imitate = np.linalg.solve(free @ free.T + np.eye(len(free)), free)[0] * steps[DELAY]
        return np.array([imitate @ rows[n] / steps[n] if n in rows else 0.0 for n in _SLOWING])

    def moves(self) -> tuple[list[Standardise], list[Standardise]]:
        """Those of the curve, which come first; and those of the pooled level and the delay."""
        curve, priors = [Standardise(SHAPE, self._of_shape)], self.problem.priors
        if EFFECT in priors and priors[EFFECT].bounds == REAL:
            curve.append(Standardise(EFFECT, self._of_effect))
        last = []
        if self.level and priors[self.level].bounds == POSITIVE:
            last.append(Standardise(self.level, self._of_level))
        if DELAY in priors and priors[DELAY].bounds == REAL:
            last.append(Standardise(DELAY, self._of_delay))
        return curve, last

    def _seen(
        self, p: Values, guide: Value, frequencies: Value, xp: ModuleType
    ) -> tuple[Value, Value]:
        """What the readings alone suggest for some columns of the guide, and its variance."""
        if sensor := self.problem.part(SensorError):
            p = p | sensor.inputs(p, p, xp)
        per_floor, rounding, gap_s = (p["guide_noise"][i] for i in range(3))
        slow = p["noise_correlated"] ** 2 * (1 + 2 * p["noise_time"] / gap_s)
        slow = slow / (1 + (frequencies * p["noise_time"] / 60) ** 2)
        white = p["noise_white"] ** 2 + per_floor * p["noise_floor"] ** 2 + rounding
        shift = sum(p[name] * guide[i] for i, name in enumerate(self.shifting, SHIFTS))
        return guide[SEEN] + shift, (white + slow) / guide[INFORMATION]

    def _of_level(self, known: Values, xp: ModuleType) -> tuple[Value, Value]:
        seen, blur = self._seen(with_fixed(self.problem, known), known["guide"][:, 0], 0.0, xp)
        return seen, xp.sqrt(blur / (1 + blur) + _UNSEEN_END**2)

    def _of_delay(self, known: Values, xp: ModuleType) -> tuple[Value, Value]:
        worth = known["guide_delay"]
        slower = sum(worth[i] * known[n] for i, n in enumerate(_SLOWING) if n in self.scales)
        return -slower, xp.ones(())

    def _cosines(self, known: Values, xp: ModuleType) -> tuple[Value, Value, Value, Value]:
        """`_seen`; then the wander's variance, and a unit effect of effort as weights."""
        p, guide = with_fixed(self.problem, known), known["guide"][:, 1:]
        seen, blur = self._seen(p, guide, p["frequencies"], xp)
        wander = self.curve.variances(p["production_change"], p["production_time"], p)
        effort = at_lag(known["guide_effort"], p.get(LAG, 0.0))
        return seen, blur * damping(p, p), wander, effort

    def _of_effect(self, known: Values, xp: ModuleType) -> tuple[Value, Value]:
        seen, blur, wander, effort = self._cosines(known, xp)
        kept = {"axis": -1, "keepdims": np.ndim(wander) > 1}
        precision = _EFFECT_SD**-2 + (effort**2 / (wander + blur)).sum(**kept)
        return (effort * seen / (wander + blur)).sum(**kept) / precision, 1 / xp.sqrt(precision)

    def _of_shape(self, known: Values, xp: ModuleType) -> tuple[Value, Value]:
        seen, blur, wander, effort = self._cosines(known, xp)
        seen = seen - with_fixed(self.problem, known).get(EFFECT, 0.0) * effort
        return seen * xp.sqrt(wander) / (wander + blur), xp.sqrt(blur / (wander + blur))

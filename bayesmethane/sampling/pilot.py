"""A partly non-centred parameterisation of uptake over time, from a Gauss-Newton pilot fit.

Readings are nearly linear in each cosine's weight, in the effect of effort and in the analyser's
zero. Given the other parameters, these have a nearly normal posterior, which the pilot fit gives.
NUTS moves in their standard scores, as if they were integrated out. A poor pilot fit can slow the
sampler, but cannot change the posterior.
"""

from collections.abc import Callable
from types import ModuleType

import numpy as np
from scipy import optimize, special

from bayesmethane.arrays import Floats, Value, Values
from bayesmethane.model import prediction
from bayesmethane.model.parts import noise
from bayesmethane.model.parts.analyser import DELAY, DRIFT, RESPONSE, ZERO, gain
from bayesmethane.model.parts.breathing import SensorError
from bayesmethane.model.parts.mixing import CHAMBER
from bayesmethane.model.parts.room_air import UnseenRoomAir
from bayesmethane.model.parts.uptake import (
    EFFECT,
    LAG,
    SHAPE,
    apparent_effect,
    at_lag,
)
from bayesmethane.model.parts.wander import Wander, gut_minutes
from bayesmethane.model.priors import as_normal
from bayesmethane.model.problem import Problem
from bayesmethane.model.scales import POSITIVE, REAL, Variable
from bayesmethane.recordings.recording import lagged, moving_mean
from bayesmethane.sampling.coordinates import Coordinates, Move, Shift, Standardise

# The pilot fit frees these, allows an ample wander, and takes the noise as white.
_LEVELS = ("uptake", "k_pr_gut")
_AMPLE_CHANGE, _AMPLE_MIN = 0.3, 2.0
_AMPLE = {"production_change": _AMPLE_CHANGE, "production_time": _AMPLE_MIN}
_GUT = "v_gut"
_SLOWING = ("v_alv", RESPONSE, CHAMBER)  # the readings fix the sum of these and the delay
# These change what the readings say of the curve: the first in proportion to uptake, as a slower
# gut implies sharper bursts, and the second by adding to breath.
_SHAPING, _ADDING = (
    (_GUT, "gut_flow_exponent", "ventilation_before", *_SLOWING, DELAY),
    ("k_pr_rpt", "ambient_ppm", ZERO, DRIFT),
)
_FREED = (*_LEVELS, EFFECT, "sensor_share", *_SHAPING, *_ADDING)
# What the gut makes of effort is a parabola in (r - 1) / (r + 1), where it is r times as slow as in
# the pilot fit. It is exact at these values.
_SLOWER = np.array([-0.4, 0.0, 0.5])
_NOISE, _NUDGE = 0.05, 1e-5
_UNSEEN_END = 0.002  # the last minute's uptake has yet to reach breath


def with_fixed(problem: Problem, known: Values) -> Values:
    return {name: known["fixed"][i] for i, name in enumerate(problem.fixed)} | known


class PilotFit:
    """The pilot fit of one problem, and the move that rests on it.

    Its arrays have a column for the level of uptake and then one for each cosine. Their unit is
    the pilot's own uptake, so they serve a non-producer too, whose uptake may be anything small.
    """

    def __init__(self, problem: Problem) -> None:
        curve = problem.part(Wander)
        assert curve, "only a model with a wander needs a pilot fit"
        self.problem, self.curve = problem, curve
        self.scales = {n: Variable(problem.priors[n].bounds) for n in _FREED if n in problem.priors}
        unbounded = [name for name, scale in self.scales.items() if scale.bounds == REAL]
        self.linear = [name for name in (ZERO, DRIFT, EFFECT) if name in unbounded]
        self.level = next((name for name in _LEVELS if name in self.scales), None)
        times, readings = problem.readings
        self.ppm = np.maximum(moving_mean(times, np.abs(readings), 30.0), 0.5)
        sds = {n: as_normal(problem.priors[n], scale)[1] for n, scale in self.scales.items()}
        self.widths = np.array([sd if n == DELAY else min(sd, 1.0) for n, sd in sds.items()])

    def _values(self, z: Floats) -> Values:
        """The pilot's coordinates are standard normal about the starting values."""
        found = {SHAPE: z[..., len(self.scales) :]}
        for j, (name, scale) in enumerate(self.scales.items()):
            centre = scale.unconstrain(self.problem.starting_values[name])
            found[name] = scale.constrain(centre + self.widths[j] * z[..., j])
        return found

    def _as_mean(self, values: Values) -> Values:
        """The pilot works with the level about which uptake wanders, and the model with its mean.

        A burst changes the mean, but leaves the readings before it as they were.
        """
        p, data = self.problem.complete(values), self.problem.chain_data
        factor = self.curve.mean_over_level(p, data, np)[..., 0]
        return values | {name: values[name] * factor for name in _LEVELS if name == self.level}

    def _errors(self, z: Floats) -> Floats:
        """For each row of `z`, the curve's errors over the noise."""
        held = {n: np.full(len(z), x) for n, x in (self.problem.starting_values | _AMPLE).items()}
        with np.errstate(all="ignore"):
            expected = prediction.expected(self.problem, self._as_mean(held | self._values(z)))
            errors = (expected - self.problem.readings[1]) / (self.ppm * _NOISE)
        return np.nan_to_num(errors, nan=1e4).clip(-1e4, 1e4)

    def _slopes(self, z: Floats) -> Floats:
        errors = self._errors(z + _NUDGE * np.eye(len(z) + 1, len(z), -1))
        return (errors[1:] - errors[0]) / _NUDGE

    def fit(self, pooled: Coordinates, data: Values) -> tuple[Values, Values]:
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
        steps = {name: (nudged[name] - p[name]) / _NUDGE for name in names}

        # A linear fit of the level and the weights alone, with their priors' pull taken out again.
        design = np.vstack([slopes[0] * bool(self.level), slopes[len(names) :]])
        design[len(np.unique(times)) :] = 0  # more cosines than the readings can tell apart
        information = (design**2).sum(axis=1) + 1e-12
        sd = np.append(
            self.widths[0] if self.level else 1,
            np.sqrt(self.curve.variances(_AMPLE_CHANGE, _AMPLE_MIN, data)),
        )
        inverse = -np.linalg.solve(design @ design.T + 0.1 * np.eye(len(design)), design)
        inverse *= (sd * (1 + 0.1 / information))[:, None]

        span_min = np.ptp(times) / 60
        efforts = [self._effort(gut_minutes(p) * (1 + x) / (1 - x), data) for x in _SLOWER]
        effort, *per_gut = np.tensordot(
            np.linalg.inv(np.vander(_SLOWER, increasing=True)), efforts, 1
        )
        weights = np.append(1, start[SHAPE] * sd[1:])
        weights += p.get(EFFECT, 0) * at_lag(effort, p.get(LAG, 0))
        frequencies = np.append(0, data["frequencies"])
        rounding = np.mean(problem.rows[:, noise.ROUNDING_VARIANCE] / self.ppm**2) + 1e-6
        level = pooled.position(start, data)[list(pooled.variables).index(self.level or SHAPE)]
        arrays = {
            "estimate": weights + inverse @ self._errors(best[None])[0].clip(-2, 2),
            "information": information * (_NOISE / sd) ** 2,
            "frequencies": frequencies,
            "is_cosine": 1.0 * (frequencies > 0),
            "effort": effort,
            "effort_per_gut": np.array(per_gut),
            "gut_minutes": np.array([gut_minutes(p)]),
            "level": np.array([level, max(p["uptake"] * gain(p), 1e-9)]),
            "delay": self._as_delay(slopes, steps),
            "noise": np.array([np.mean(self.ppm**-2), rounding, 60 * span_min / len(times)]),
        }
        for name, row in zip(names, slopes, strict=False):
            if name in (*_SHAPING, *_ADDING, EFFECT):
                slope = arrays[f"slope_{name}"] = inverse @ row / steps[name]
                if name in _ADDING:  # the same weights then stand for more or less methane
                    slope[1:] += slope[0] * weights[1:]
                arrays[name] = np.array([p[name], *as_normal(problem.priors[name], Variable(REAL))])
        if _GUT in names:  # without the part that goes with effort's column
            with_effort = p.get(EFFECT, 0) * at_lag(per_gut[0], p.get(LAG, 0)) / (2 * p[_GUT])
            arrays[f"slope_{_GUT}"] += with_effort
        arrays = {f"pilot_{name}": x for name, x in arrays.items()}
        start |= self._likeliest_wander(data | arrays | start)
        start |= self._walk(data | arrays | start, np, lambda _, mean, sd: mean)
        return self._as_mean(start), arrays

    def _effort(self, gut_min: float, data: Values) -> Floats:
        """The rows of `data["effort"]` as they leave the gut, in the pilot's columns."""
        knots_s = self.curve.knots_s
        rows = [lagged(knots_s, row, 60 * gut_min) for row in data["effort"]] * data["knot_weights"]
        return np.column_stack([rows.sum(axis=1), rows @ data["basis"] * np.ptp(knots_s) / 60])

    def _likeliest_wander(self, known: Values) -> Values:
        """Its size and pace, on a grid. Chains that start too calm take a burst for noise."""
        p = with_fixed(self.problem, known)
        priors = {n: prior for n, prior in self.problem.priors.items() if n in _AMPLE}
        shares = special.ndtr(np.linspace(-3, 3, 13))
        axes = np.meshgrid(*(prior.distribution().ppf(shares) for prior in priors.values()))
        grid = {name: x.reshape(-1, 1) for name, x in zip(priors, axes, strict=True)}
        p |= grid
        variance = self.curve.variances(p["production_change"], p["production_time"], p)
        variance = variance + self._error_variance(p, slice(1, None), np)
        shown = p["pilot_estimate"] - p.get(EFFECT, 0) * at_lag(p["pilot_effort"], p.get(LAG, 0))
        density = -0.5 * (shown[1:] ** 2 / variance + np.log(variance)).sum(axis=-1, keepdims=True)
        best = np.argmax(density + sum(priors[n].unconstrained_logpdf(x) for n, x in grid.items()))
        return {name: float(x[best, 0]) for name, x in grid.items()}

    def _as_delay(self, slopes: Floats, steps: Values) -> Floats:
        """The delay that best imitates a unit of each of `_SLOWING`, while all else is free."""
        if DELAY not in steps:
            return np.zeros(len(_SLOWING))
        rows = dict(zip(steps, slopes, strict=False))
        others = [i for i, name in enumerate(steps) if name in _SLOWING]
        free = np.vstack([rows[DELAY], np.delete(slopes, [*others, list(steps).index(DELAY)], 0)])
        imitate = np.linalg.solve(free @ free.T + np.eye(len(free)), free)[0] * steps[DELAY]
        return np.array([imitate @ rows[n] / steps[n] if n in rows else 0.0 for n in _SLOWING])

    def forward(self, x: Values, known: Values) -> Values:
        scores = {}

        def score(name: str, mean: Value, sd: Value) -> Value:
            scores[name] = (x[name] - mean) / sd
            return x[name]

        self._walk(known, np, score)
        return scores

    def backward(self, x: Values, known: Values, xp: ModuleType) -> tuple[Values, Value]:
        log_sds = []

        def value(name: str, mean: Value, sd: Value) -> Value:
            log_sds.append(xp.log(sd).sum())
            return mean + sd * x[name]

        return self._walk(known, xp, value), sum(log_sds)

    def _walk(
        self, known: Values, xp: ModuleType, choose: Callable[[str, Value, Value], Value]
    ) -> Values:
        """`choose` each linear term and then the weights, from its normal given those before it."""
        p = with_fixed(self.problem, known)
        relative = self.problem.complete(p)["uptake"] * gain(p) / p["pilot_level"][1]
        if self.problem.part(UnseenRoomAir):  # which wanders too
            relative = relative + p["pilot_is_cosine"] * (1 - relative)
        cosines = {"frequencies": p["pilot_frequencies"]}
        prior = self.curve.variances(p["production_change"], p["production_time"], cosines)
        prior, error = prior * p["pilot_is_cosine"], self._error_variance(p, slice(None), xp)
        total = relative**2 * prior + error

        # What the readings show is normal about the sum of these columns, each times its term.
        columns = {name: -p[f"pilot_slope_{name}"] for name in _ADDING if name in self.scales}
        shown = p["pilot_estimate"] + sum(columns[n] * p[f"pilot_{n}"][0] for n in columns)
        shown = shown + relative * (self._shaping(p, slice(None)) + p["pilot_is_cosine"] - 1)
        if EFFECT in p:
            ratio = gut_minutes(p) / p["pilot_gut_minutes"][0]
            slower = (ratio - 1) / (ratio + 1)
            terms = p["pilot_effort"], p["pilot_effort_per_gut"][0], p["pilot_effort_per_gut"][1]
            usual, first, second = (at_lag(x, p[LAG]) for x in terms)
            columns[EFFECT] = relative * (usual + slower * (first + slower * second))
            shown = shown - columns[EFFECT] * apparent_effect(p | {EFFECT: 0.0}, p)
        shown = shown - sum(
            column * p[name] for name, column in columns.items() if name not in self.linear
        )

        def dot(a: Value, b: Value) -> Value:
            products = a * b / total
            return products.sum(axis=-1, keepdims=products.ndim > 1)

        # Gaussian elimination, from the last term, of the normal equations' lower triangle.
        names = self.linear
        found: Values = {}
        rows = [[dot(columns[a], columns[b]) for b in names[: i + 1]] for i, a in enumerate(names)]
        right = [dot(columns[name], shown) for name in names]
        for i, name in reversed(list(enumerate(names))):
            mean, precision = p[f"pilot_{name}"][1], p[f"pilot_{name}"][2] ** -2
            rows[i][i], right[i] = rows[i][i] + precision, right[i] + precision * mean
            for j in range(i):
                share = rows[i][j] / rows[i][i]
                right[j] = right[j] - share * right[i]
                rows[j] = [x - share * rows[i][k] for k, x in enumerate(rows[j])]
        for name, row, pull in zip(names, rows, right, strict=True):
            mean = (pull - sum(a * x for a, x in zip(row, found.values(), strict=False))) / row[-1]
            found[name] = choose(name, mean, 1 / xp.sqrt(row[-1]))
            shown = shown - columns[name] * found[name]

        shown, total = shown[..., 1:], total[..., 1:]
        loading = (relative * p["pilot_is_cosine"])[..., 1:] * xp.sqrt(prior[..., 1:])
        sd = xp.sqrt(1 - loading**2 / total)
        return found | {SHAPE: choose(SHAPE, shown * loading / total, sd)}

    def _shaping(self, p: Values, at: int | slice) -> Value:
        free = [name for name in _SHAPING if name in self.scales]
        return sum((p[n] - p[f"pilot_{n}"][0]) * p[f"pilot_slope_{n}"][at] for n in free)

    def _error_variance(self, p: Values, at: int | slice, xp: ModuleType) -> Value:
        """With which the readings show some of the columns."""
        if sensor := self.problem.part(SensorError):
            p = p | sensor.inputs(p, p, xp)
        per_floor, rounding, gap_s = (p["pilot_noise"][i] for i in range(3))
        slow = p["noise_correlated"] ** 2 * (1 + 2 * p["noise_time"] / gap_s)
        slow = slow / (1 + (p["pilot_frequencies"][at] * p["noise_time"] / 60) ** 2)
        white = p["noise_white"] ** 2 + per_floor * p["noise_floor"] ** 2 + rounding
        return (white + slow) / p["pilot_information"][at]

    def first_moves(self) -> list[Move]:
        """From mean uptake to its level, and then from the linear terms to their scores."""
        if not (self.level and self.problem.priors[self.level].bounds == POSITIVE):
            return [self]
        return [Shift(self.level, self._log_level_over_mean), self]

    def _log_level_over_mean(self, known: Values, xp: ModuleType) -> Value:
        p = with_fixed(self.problem, known)
        if batch := np.ndim(p[SHAPE]) > 1:  # each scalar then has a last axis, and should not
            p |= {name: p[name][..., 0] for name in self.problem.priors}
        mean = self.curve.mean_over_level(p, p, xp)
        return -xp.log(mean if batch else mean[0])

    def last_moves(self) -> list[Move]:
        """Those of the pooled level and the delay."""
        priors = self.problem.priors
        moves: list[Move] = []
        if self.level and priors[self.level].bounds == POSITIVE:
            moves.append(Standardise(self.level, self._of_level))
        if DELAY in priors and priors[DELAY].bounds == REAL:
            moves.append(Standardise(DELAY, self._of_delay))
        return moves

    def _of_level(self, known: Values, xp: ModuleType) -> tuple[Value, Value]:
        p = with_fixed(self.problem, known)
        variance = self._error_variance(p, 0, xp)
        if ZERO in self.linear:
            variance = variance + (p[f"pilot_slope_{ZERO}"][0] * p[f"pilot_{ZERO}"][2]) ** 2
        shift = (p["pilot_estimate"][0] - 1 + self._shaping(p, 0)) / (1 + variance)
        return p["pilot_level"][0] + shift, xp.sqrt(variance / (1 + variance) + _UNSEEN_END**2)

    def _of_delay(self, known: Values, xp: ModuleType) -> tuple[Value, Value]:
        worth = known["pilot_delay"]
        slower = sum(worth[i] * known[n] for i, n in enumerate(_SLOWING) if n in self.scales)
        return -slower, xp.ones(())

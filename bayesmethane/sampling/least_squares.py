"""Ordinary least squares in ppm, as in the paper, with profile-likelihood intervals."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from bayesmethane.arrays import Floats
from bayesmethane.errors import refusal
from bayesmethane.model.parameters import PARAMETERS, parameter
from bayesmethane.model.parts.noise import NOISE
from bayesmethane.model.prediction import at_point
from bayesmethane.model.problem import Problem

_UNSOLVABLE_PPM = 1e4  # the residual where the model has no solution
_NUDGE = 1e-5


@dataclass(frozen=True)
class Profile:
    """An estimate with its limits. A limit of None is open: the data do not set one."""

    estimate: float
    sd: float | None = None
    lower: float | None = None
    upper: float | None = None

    def times(self, factor: float) -> "Profile":
        sd, lower, upper = (x and x * factor for x in (self.sd, self.lower, self.upper))
        return Profile(self.estimate * factor, sd, lower, upper)


@dataclass(frozen=True)
class Solution:
    values: dict[str, float]  # every parameter, free or not
    free: tuple[str, ...]
    held: dict[str, float]
    profiles: dict[str, Profile]
    expected_ppm: Floats
    converged: bool


@dataclass(frozen=True)
class _Axis:
    """A scale on which a parameter acts about linearly, and the range searched on it."""

    value: Callable[[float], float]
    start: float
    lowest: float
    highest: float
    floor: bool  # whether `lowest` is the parameter's own limit, rather than the search's


def _axis(name: str, start: float) -> _Axis:
    if name == "k_met":  # its effect levels off once it exceeds the body's blood flow
        return _Axis(lambda x: 5 * x / (1 - x), min(start / (start + 5), 0.99), 0.0, 0.995, True)
    domain = parameter(name).domain
    if domain == "non-negative":
        return _Axis(lambda x: x, start, 0.0, 1e7, True)
    if domain == "real":
        return _Axis(lambda x: x, start, start - 10, start + 10, False)
    log = math.log(start)
    return _Axis(math.exp, log, log - 7, 0.0 if domain == "share" else log + 7, False)


def point_values(problem: Problem) -> dict[str, float]:
    """What shapes the least-squares curve, which has no noise model and a constant uptake."""
    noise = {parameter.name for parameter in NOISE}
    return {name: x for name, x in problem.as_paper().nominal.items() if name not in noise}


def free_parameters(problem: Problem, extra: Sequence[str] = ()) -> tuple[str, ...]:
    """The paper's two, unless the model fixes them, and those that the user adds."""
    known = point_values(problem)
    for name in extra:
        if parameter(name).name == "mu":
            raise refusal("mu_cannot_be_freed")
        if name not in known and name not in ("uptake", "k_pr_gut"):
            raise refusal("not_in_least_squares", name=name)
        if name in problem.fixed and name in problem.model.set_by_user:
            raise refusal("fixed_and_freed", name=name)
    usual = [name for name in ("uptake", "k_pr_gut", "k_met") if name in problem.priors]
    usual = usual[: len(problem.readings[1])]
    return tuple(n for n in PARAMETERS if n in known and (n in usual or n in extra))


def solve(problem: Problem, free: Sequence[str], interval: float, solver: str) -> Solution:
    problem, readings = problem.as_paper(), problem.readings[1]
    axes = [_axis(name, problem.nominal[name]) for name in free]

    def values(x: Floats) -> dict[str, float]:
        return problem.nominal | {n: a.value(v) for n, a, v in zip(free, axes, x, strict=True)}

    def residuals(x: Floats) -> Floats:
        errors = at_point(problem, values(x), solver).ppm - readings
        return errors if np.isfinite(errors).all() else np.full(len(errors), _UNSOLVABLE_PPM)

    surface = _Surface(residuals, axes)
    best, least, converged = surface.minimum(np.array([axis.start for axis in axes]))
    profiles = {name: Profile(values(best)[name]) for name in free}
    if (spare := len(readings) - len(free)) > 0:
        sigma = math.sqrt(max(least, 1e-24) / spare)
        reach = float(special.stdtrit(spare, 0.5 + interval / 2))
        profiles = {name: surface.profile(best, i, sigma, reach) for i, name in enumerate(free)}

    complete = problem.complete(values(best))
    for name, twin, power in (("k_pr_gut", "uptake", 1), ("uptake", "k_pr_gut", -1)):
        if name in free:
            profiles[twin] = profiles[name].times(complete["mu"] ** power)
    expected = at_point(problem, values(best), solver).ppm
    held = {name: x for name, x in point_values(problem).items() if name not in free}
    return Solution(complete, tuple(free), held, profiles, expected, converged)


@dataclass(frozen=True)
class _Surface:
    """The sum of squares over the free parameters."""

    residuals: Callable[[Floats], Floats]
    axes: list[_Axis]

    def jacobian(self, x: Floats, moving: list[int]) -> Floats:
        here = self.residuals(x)
        steps = np.diag(_NUDGE * np.maximum(np.abs(x), 1))
        return np.column_stack(
            [(self.residuals(x + steps[i]) - here) / steps[i, i] for i in moving]
        )

    def minimum(self, start: Floats, held: int | None = None) -> tuple[Floats, float, bool]:
        """The best point with one coordinate `held`, its sum of squares, and whether it is sure."""
        moving = [i for i in range(len(start)) if i != held]
        if not moving:
            return start, float(np.sum(self.residuals(start) ** 2)), True

        def placed(part: Floats) -> Floats:
            x = start.copy()
            x[moving] = part
            return x

        result = optimize.least_squares(
            lambda part: self.residuals(placed(part)),
            start[moving],
            jac=lambda part: self.jacobian(placed(part), moving),
            bounds=([self.axes[i].lowest for i in moving], [self.axes[i].highest for i in moving]),
            method="dogbox",  # it can land exactly on a bound, where k_met often belongs
            x_scale="jac",
            ftol=1e-10,
            max_nfev=300,
        )
        return placed(result.x), 2 * float(result.cost), bool(result.success)

    def profile(self, best: Floats, i: int, sigma: float, reach: float) -> Profile:
        """The limits at which the profile t statistic of coordinate `i` equals `reach`."""
        axis = self.axes[i]
        least = float(np.sum(self.residuals(best) ** 2))
        jacobian = self.jacobian(best, list(range(len(best))))
        guess = reach * sigma / max(float(np.linalg.norm(jacobian[:, i])), 1e-12)
        known = {float(best[i]): -reach}

        def beyond(x: float) -> float:
            if x not in known:
                start = best.copy()
                start[i] = x
                known[x] = math.sqrt(max(self.minimum(start, i)[1] - least, 0)) / sigma - reach
            return known[x]

        def limit(end: float) -> float | None:
            inside, step = float(best[i]), math.copysign(guess, end - best[i])
            while inside != end:
                outside = inside + step if abs(step) < abs(end - inside) else end
                if beyond(outside) > 0:
                    return axis.value(optimize.brentq(beyond, inside, outside, xtol=1e-4 * guess))
                inside, step = outside, 4 * step
            return None

        lower, upper = limit(axis.lowest), limit(axis.highest)
        # An SD describes only an interval that the data close on both sides.
        sd = None if lower is None or upper is None else (upper - lower) / (2 * reach)
        return Profile(
            axis.value(best[i]), sd, 0.0 if lower is None and axis.floor else lower, upper
        )

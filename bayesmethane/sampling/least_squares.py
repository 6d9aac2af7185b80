"""Ordinary least squares in ppm, as in the paper.

Its residuals show only the noise. So it has an interval only under a model that, like the paper's,
leaves nothing else uncertain.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft, optimize, special

from bayesmethane.arrays import Floats
from bayesmethane.errors import refusal
from bayesmethane.model.parameters import PARAMETERS, parameter
from bayesmethane.model.parts.noise import NOISE
from bayesmethane.model.prediction import at_point
from bayesmethane.model.problem import Problem

_UNSOLVABLE_PPM = 1e4  # the residual where the model has no solution
_COSINES = 6  # the readings at rest weigh most, so they count as half as many
_NUDGE, _LEAST_VARIANCE = 1e-5, 0.01**2


@dataclass(frozen=True)
class Solution:
    values: dict[str, float]  # every parameter, free or not
    free: tuple[str, ...]
    held: dict[str, float]
    determined: frozenset[str]  # those whose standard error is under half of their size
    expected_ppm: Floats
    converged: bool
    influence: Floats  # each reading's share of the error in production, which is the first free


@dataclass(frozen=True)
class _Axis:
    """A scale on which a parameter acts about linearly, and the range searched on it."""

    value: Callable[[float], float]
    start: float
    lowest: float
    highest: float


def _axis(name: str, start: float) -> _Axis:
    if name == "k_met":  # its effect levels off once it exceeds the body's blood flow
        return _Axis(lambda x: 5 * x / (1 - x), min(start / (start + 5), 0.99), 0.0, 0.995)
    domain = parameter(name).domain
    if domain == "non-negative":
        return _Axis(lambda x: x, start, 0.0, 1e7)
    if domain == "real":
        return _Axis(lambda x: x, start, start - 10, start + 10)
    log = math.log(start)
    return _Axis(math.exp, log, log - 7, 0.0 if domain == "share" else log + 7)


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


def minimise(problem: Problem, free: Sequence[str], solver: str = "compiled") -> Solution:
    problem, readings = problem.as_paper(), problem.readings[1]
    axes = [_axis(name, problem.nominal[name]) for name in free]

    def values(x: Floats) -> dict[str, float]:
        return problem.nominal | {n: a.value(v) for n, a, v in zip(free, axes, x, strict=True)}

    def residuals(x: Floats) -> Floats:
        errors = at_point(problem, values(x), solver).ppm - readings
        return errors if np.isfinite(errors).all() else np.full(len(errors), _UNSOLVABLE_PPM)

    def slopes(x: Floats) -> Floats:
        return np.atleast_2d(optimize.approx_fprime(x, residuals, _NUDGE * np.abs(x).clip(1)))

    best, converged, determined = np.array([axis.start for axis in axes]), True, set()
    influence = np.empty(0)
    if free:
        result = optimize.least_squares(
            residuals,
            best,
            slopes,
            bounds=([axis.lowest for axis in axes], [axis.highest for axis in axes]),
            method="dogbox",  # it can land exactly on a bound, where k_met often belongs
            x_scale="jac",
            ftol=1e-10,
            max_nfev=300,
        )
        best, converged = result.x, bool(result.success)
        variance = max(2 * result.cost / max(len(readings) - len(free), 1), _LEAST_VARIANCE)
        # Residuals that drift say less than as many independent ones.
        drift = np.clip(result.fun[1:] @ result.fun[:-1] / (2 * result.cost + 1e-300), 0, 0.99)
        variance *= (1 + drift) / (1 - drift)
        information = result.jac.T @ result.jac + 1e-12 * np.eye(len(free))
        inverse = np.linalg.inv(information)
        errors, influence = (
            np.sqrt(variance * abs(inverse.diagonal())),
            result.jac @ inverse[0] * result.fun,
        )
        for name, axis, x, error in zip(free, axes, best, errors, strict=True):
            inside = x + error < axis.highest
            if inside and abs(axis.value(x + error) - axis.value(x)) < abs(axis.value(x)) / 2:
                determined.add(name)
    expected = at_point(problem, values(best), solver).ppm
    held = {name: x for name, x in point_values(problem).items() if name not in free}
    complete = problem.complete(values(best))
    return Solution(
        complete, tuple(free), held, frozenset(determined), expected, converged, influence
    )


def takes_all_as_exact(problem: Problem, solution: Solution) -> bool:
    return problem.priors.keys() <= {*solution.free, *(parameter.name for parameter in NOISE)}


def residual_error(solution: Solution) -> float | None:
    """Production's standard error over the estimate, from the residuals alone.

    The equal-weighted cosine estimator of the long-run variance allows for noise that drifts.
    """
    count, name = len(solution.influence), next(iter(solution.free), "")
    if name not in ("uptake", "k_pr_gut") or count < 4 * _COSINES or not solution.values[name]:
        return None
    terms = fft.dct(solution.influence)[1 : _COSINES + 1]
    return math.sqrt(np.mean(terms**2) / 2) / solution.values[name]


def relative_error(problem: Problem, solution: Solution, interval: float) -> Floats | None:
    """That error and its interval's half-width, if the model leaves nothing else uncertain."""
    if not takes_all_as_exact(problem, solution) or (error := residual_error(solution)) is None:
        return None
    return error * np.array([1, special.stdtrit(_COSINES // 2, 0.5 + interval / 2)])

"""The posterior of one recording, as a target for the sampler."""

import math
from collections.abc import Callable
from functools import partial
from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np
from threadpoolctl import threadpool_limits

from bayesmethane.arrays import Value, Values
from bayesmethane.errors import refusal
from bayesmethane.model.parameters import PARAMETERS
from bayesmethane.model.parts.analyser import RESPONSE, ZERO, gain
from bayesmethane.model.parts.gut_flow import EXPONENT
from bayesmethane.model.parts.uptake import SHAPE
from bayesmethane.model.parts.wander import Wander
from bayesmethane.model.problem import Problem
from bayesmethane.model.scales import REAL, Variable
from bayesmethane.recordings.recording import AMBIENT
from bayesmethane.sampling.coordinates import Coordinates, Move, Pool, Shift
from bayesmethane.sampling.pilot import PilotFit, with_fixed
from bayesmethane.sampling.response import response
from bayesmethane.sampling.target import Target

if TYPE_CHECKING:
    import pymc as pm

# Typical figures of a recording, which tell the moves where the ridges lie.
DILUTION, LEVEL, GAP = range(3)
# These trade with the wander along curved ridges, which take such a `target_accept` to follow.
_CURVED = {AMBIENT: 0.9, EXPONENT: 0.95}


def posterior_target(problem: Problem, solver: str) -> Target:
    if not problem.priors:
        raise refusal("all_fixed")

    def build(data: Values) -> "pm.Model":
        from bayesmethane.model.pymc_model import pymc_model

        return pymc_model(problem, solver, data)

    variables = {name: Variable(prior.bounds) for name, prior in problem.priors.items()}
    variables |= {name: Variable(REAL, size) for name, size in problem.latent.items()}
    start: Values = problem.starting_values | {n: np.zeros(k) for n, k in problem.latent.items()}
    data, (levels, noises) = problem.data | {"typical": typical(problem)}, _moves(problem)
    data |= response(problem, solver)
    pilot = PilotFit(problem) if SHAPE in problem.latent and problem.part(Wander) else None
    spot_curve = SHAPE in problem.latent and not pilot
    if pilot:
        with threadpool_limits(1):  # as for the frame, so that the cores change no draw
            start, arrays = pilot.fit(Coordinates(variables, levels), data)
        data |= arrays
        levels = (*pilot.first_moves(), *levels, *pilot.last_moves())
    elif ZERO in problem.priors and variables[ZERO].bounds == REAL:
        levels = (Shift(ZERO, partial(_added_to_zero, problem)), *levels)
    return Target(
        build=build,
        data=data,
        coordinates=Coordinates(variables, (*levels, *noises)),
        start=start,
        target_accept=usual_acceptance(problem),
        max_depth=6 if pilot else 10,  # 3 or 4 is usual, so more is a struggle that should end
        draws=2000 if spot_curve else 1000,
        compiled=solver == "compiled",
    )


def usual_acceptance(problem: Problem) -> float:
    """The `target_accept` at which few such recordings diverge."""
    if SHAPE not in problem.latent:
        return 0.8
    if not problem.part(Wander):  # a few spot samples leave a funnel between noise and change
        return 0.95
    return max([0.8, *(accept for name, accept in _CURVED.items() if name in problem.priors)])


def typical(problem: Problem) -> np.ndarray:
    """The ppm that one µmol/min adds to breath, the size of a reading, and the gap between two."""
    times, readings = problem.readings
    ventilation = np.median(problem.flow(times))
    gap = np.median(np.diff(times)) if len(times) > 1 else math.inf
    return np.array(
        [
            problem.nominal["molar_volume"] / max(ventilation, 1.0),
            max(np.median(np.abs(readings)), 0.1),
            np.clip(gap, 0.1, 1e4),
        ]
    )


def _added_to_zero(problem: Problem, known: Values, xp: ModuleType) -> Value:
    """Low readings fix the sum of the zero and all else that adds to breath."""
    p = problem.complete(with_fixed(problem, known))
    others = p["uptake"] * gain(p) * p["typical"][DILUTION] + p["ambient_ppm"]
    return others / (1 + (p["typical"][LEVEL] / 20) ** 2)


def _moves(problem: Problem) -> tuple[tuple[Move, ...], list[Shift | Pool]]:
    """Those for the level of breath, and those for its noise and its lag."""
    logs = {name for name, prior in problem.priors.items() if prior.bounds == (0, math.inf)}

    def get(known: Values, name: str) -> Value:
        return with_fixed(problem, known)[name]

    def as_excess(known: Values, xp: ModuleType) -> Value:
        ppm = known["typical"][DILUTION] * gain(known)
        if "co2_alveolar" in problem.priors:
            ppm = ppm * PARAMETERS["co2_alveolar"].nominal / known["co2_alveolar"]
        return xp.log(ppm)

    def as_litres(known: Values, xp: ModuleType) -> Value:
        # The lungs that would lag as much, at three quarters of the usual ventilation.
        return xp.log(PARAMETERS["molar_volume"].nominal / 80 / known["typical"][DILUTION])

    def per_slowness(known: Values, xp: ModuleType) -> Value:
        # A larger wander fits as well if it is slower.
        return -0.5 * xp.log(get(known, "production_time"))

    shifts = [
        Shift("k_pr_gut", lambda known, xp: xp.log(get(known, "mu")) + as_excess(known, xp)),
        Shift("uptake", as_excess),
        Shift("k_pr_rpt", as_excess),
    ]
    if "production_change" in problem.priors and problem.part(Wander):
        shifts.append(Shift("production_change", per_slowness))
    # The readings fix the sum of what adds to breath.
    outside = () if ZERO in problem.priors else ("k_pr_rpt",)  # a free zero takes it up
    sources = pooled(("k_pr_gut", "uptake", *outside, "ambient_ppm"), logs, 1.0)
    noises = noise_moves(logs, lambda known: get(known, "noise_time"))
    if {"v_alv", RESPONSE} <= logs:  # the readings fix the sum of these lags' squares
        noises += [Shift(RESPONSE, as_litres), Pool("v_alv", RESPONSE, 2.0)]
    return (*(shift for shift in shifts if shift.name in logs), *sources), noises


def noise_moves(logs: set[str], noise_time: Callable[[Values], Value]) -> list[Shift | Pool]:
    """The readings fix the sum of the noise variances. `logs` names what is sampled as a log."""

    def as_step(known: Values, xp: ModuleType) -> Value:
        # Close readings show only how far the wander moves from one to the next.
        return 0.5 * xp.log(-xp.expm1(-known["typical"][GAP] / noise_time(known)))

    shifts = [
        Shift("noise_floor", lambda known, xp: -xp.log(known["typical"][LEVEL])),
        Shift("noise_correlated", as_step),
    ]
    pools = pooled(("noise_white", "noise_floor", "noise_correlated"), logs, 2.0)
    return [*(shift for shift in shifts if shift.name in logs), *pools]


def pooled(names: tuple[str, ...], logs: set[str], power: float) -> list[Pool]:
    """Moves that leave the total of those `names` that are sampled as logs in the first of them."""
    present = [name for name in names if name in logs]
    return [Pool(present[0], name, power) for name in present[1:]]

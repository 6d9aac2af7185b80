"""The posterior of one recording, as a target for the sampler."""

import math
from collections.abc import Callable
from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np

from bayesmethane.arrays import Value, Values
from bayesmethane.errors import refusal
from bayesmethane.model.parameters import PARAMETERS
from bayesmethane.model.parts.analyser import SPAN, ZERO
from bayesmethane.model.parts.uptake import SHAPE
from bayesmethane.model.priors import Beta, HalfNormal, prior_structure
from bayesmethane.model.problem import Problem
from bayesmethane.model.scales import REAL, Variable
from bayesmethane.sampling.coordinates import Coordinates, Move, Pool, Shift, Unskew
from bayesmethane.sampling.target import Target
from bayesmethane.sampling.wander import Guide, with_fixed

if TYPE_CHECKING:
    import pymc as pm

# Typical figures of a recording, which tell the moves where the ridges lie.
DILUTION, LEVEL, GAP = range(3)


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
    coordinates = Coordinates(variables, (*levels, *noises))
    spot_curve = problem.is_breath_test and SHAPE in problem.latent
    if SHAPE in problem.latent and not spot_curve:
        guide = Guide(problem)
        start, arrays = guide.quick_fit(Coordinates(variables, levels), data)
        curve, level = guide.moves()
        data |= arrays
        coordinates = Coordinates(variables, (*curve, *levels, *level, *noises))
        for move in curve[::-1]:
            start[move.name] = move.normal(data | start, np)[0]
    tails = _tails(
        problem, start, dict(zip(variables, coordinates.position(start, data), strict=False))
    )
    data |= {move.shape: np.array(numbers) for move, numbers in tails.items()}
    coordinates = Coordinates(variables, (*coordinates.moves, *tails))
    shape = prior_structure(problem.priors), list(problem.fixed), problem.latent, spot_curve
    return Target(
        structure=repr(("single", solver, *shape)),
        build=build,
        data=data,
        coordinates=coordinates,
        start=start,
        # A breath test's cosines are correlated, and so are a zero and a low producer's curve.
        low_rank=spot_curve or ZERO in problem.priors,
        target_accept=0.95 if spot_curve else 0.9 if problem.latent else 0.8,
        draws=2000 if spot_curve else 1000,
        compiled=solver == "compiled",
    )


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


def _tails(problem: Problem, start: Values, at: Values) -> dict[Unskew, tuple[float, float]]:
    """The median and the skew of the two coordinates that would mix worst. `at` is the start."""
    tails = {}
    if isinstance(problem.priors.get("k_pr_rpt"), HalfNormal):
        # It is sampled relative to uptake, whose own tail undoes the skew in a non-producer.
        relative = start["k_pr_rpt"] / max(problem.complete(start)["uptake"], 1e-9)
        tails["k_pr_rpt"] = at["k_pr_rpt"], np.interp(relative, [0.05, 0.25], [0.885, 0.0])
    if isinstance(prior := problem.priors.get("missed_share"), Beta):
        # The tail matters only if no breath was missed.
        share = prior.alpha / (prior.beta + len(problem.rows))
        tails["missed_share"] = math.log(share), 0.7
    return {Unskew(name, f"tail_of_{name}"): numbers for name, numbers in tails.items()}


def _moves(problem: Problem) -> tuple[tuple[Move, ...], list[Shift | Pool]]:
    """Those for the level of breath, and those for its noise."""
    logs = {name for name, prior in problem.priors.items() if prior.bounds == (0, math.inf)}
    if ZERO in problem.priors and -math.inf < problem.priors[ZERO].bounds[0] < 0:
        logs.add(ZERO)  # above its lower limit

    def get(known: Values, name: str) -> Value:
        return with_fixed(problem, known)[name]

    def per_ventilation(known: Values, xp: ModuleType) -> Value:
        return -xp.log(get(known, "ventilation_scale"))

    def as_excess(known: Values, xp: ModuleType) -> Value:
        gain = xp.log(known["typical"][DILUTION]) + per_ventilation(known, xp)
        if SPAN in problem.priors:
            gain += xp.log(known[SPAN])
        if "co2_alveolar" in problem.priors:
            gain -= xp.log(known["co2_alveolar"] / PARAMETERS["co2_alveolar"].nominal)
        return gain

    def per_slowness(known: Values, xp: ModuleType) -> Value:
        # A larger wander fits as well if it is slower.
        return -0.5 * xp.log(get(known, "production_time"))

    shifts = [
        Shift("k_pr_gut", lambda known, xp: xp.log(get(known, "mu")) + as_excess(known, xp)),
        Shift("uptake", as_excess),
        Shift("k_pr_rpt", as_excess),
        Shift("v_alv", per_ventilation),
    ]
    if "production_change" in problem.priors and not problem.is_breath_test:
        shifts.append(Shift("production_change", per_slowness))
    # The readings fix the sum of what adds to breath.
    sources = pooled(("k_pr_gut", "uptake", "k_pr_rpt", "ambient_ppm", ZERO), logs, 1.0)
    noises = noise_moves(logs, lambda known: get(known, "noise_time"))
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

"""The posterior of one recording, as a target for the sampler."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from bayesmethane.arrays import Value
from bayesmethane.errors import InputError
from bayesmethane.model import noise, spot_samples
from bayesmethane.model.priors import prior_numbers, prior_structure
from bayesmethane.model.problem import Problem
from bayesmethane.physiology.parameters import NOMINAL
from bayesmethane.sampling.coordinates import Coordinates, Pool, Shift, Values, Variable
from bayesmethane.sampling.nuts import Target
from bayesmethane.solvers import grid

# Typical figures of a recording, which tell the moves where the ridges lie.
DILUTION, LEVEL, GAP = range(3)


def model_data(problem: Problem) -> dict[str, Any]:
    """Everything that may differ between recordings that share one compiled model."""
    extra = dict(problem.curve.arrays) if problem.curve else {}
    if problem.co2 is not None:
        extra["co2"] = spot_samples.filled(problem.co2)
    return extra | {
        "inputs": problem.grid.inputs,
        "at": problem.grid.at,
        "rows": noise.make_rows(problem),
        "readings": problem.readings[1],
        "priors": prior_numbers(problem.priors),
        "fixed": np.array(list(problem.fixed.values())),
    }


def posterior_target(problem: Problem, solver: str) -> Target:
    if not problem.priors:
        raise InputError("Every parameter is fixed, so there is nothing to fit: free one.")

    def build(data: Mapping[str, Value]) -> Any:
        from bayesmethane.model.pymc_model import pymc_model

        return pymc_model(problem, solver, data)

    variables = {name: Variable(prior.bounds) for name, prior in problem.priors.items()}
    start: dict[str, Value] = dict(starting_values(problem))
    size = problem.curve.size if problem.curve else 0
    if size:
        variables[spot_samples.SHAPE] = Variable((-math.inf, math.inf), size)
        start[spot_samples.SHAPE] = np.zeros(size)
    priors = prior_structure(problem.priors)
    return Target(
        structure=repr(("single", solver, priors, list(problem.fixed), size)),
        build=build,
        data=model_data(problem) | {"typical": typical(problem)},
        coordinates=Coordinates(variables, _moves(problem)),
        start=start,
        # The cosines' weights are correlated, and the few readings make draws cheap.
        low_rank=bool(size),
        target_accept=0.95 if size else 0.8,
        draws=2000 if size else 1000,
        compiled=solver == "compiled",
    )


def typical(problem: Problem) -> np.ndarray:
    """The ppm that one µmol/min adds to breath, the size of a reading, and the gap between two."""
    times, readings = problem.readings
    ventilation = np.median(problem.grid.inputs[problem.grid.at, grid.VENTILATION])
    gap = np.median(np.diff(times)) if len(times) > 1 else math.inf
    return np.array(
        [
            problem.nominal["molar_volume"] / max(ventilation, 1.0),
            max(np.median(np.abs(readings)), 0.1),
            np.clip(gap, 0.1, 1e4),
        ]
    )


def starting_values(problem: Problem) -> dict[str, float]:
    """The middle of each prior, but with the production that the readings suggest."""
    start = {name: prior.centre for name, prior in problem.priors.items()}
    p = problem.complete(start)
    inputs = problem.grid.inputs[problem.grid.at]
    excess = problem.readings[1] - p["ambient_ppm"] * inputs[:, grid.AMBIENT]
    exhaled = np.median(excess * inputs[:, grid.VENTILATION]) * p["ventilation_scale"]
    uptake = max(float(exhaled / p["molar_volume"]), 0.02)
    suggested = {"uptake": uptake, "k_pr_gut": uptake / p["mu"]}
    if "k_pr_rpt" in start:
        suggested["k_pr_rpt"] = min(start["k_pr_rpt"], uptake)
    for name, prior in problem.priors.items():
        if name in suggested and prior.bounds[0] < suggested[name] < prior.bounds[1]:
            start[name] = suggested[name]
    return start


def _moves(problem: Problem) -> tuple[Shift | Pool, ...]:
    logs = {name for name, prior in problem.priors.items() if prior.bounds == (0, math.inf)}
    index = {name: i for i, name in enumerate(problem.fixed)}

    def get(known: Values, name: str) -> Value:
        return known["fixed"][index[name]] if name in index else known[name]

    def per_ventilation(known: Values, xp: Any) -> Value:
        return -xp.log(get(known, "ventilation_scale"))

    def as_excess(known: Values, xp: Any) -> Value:
        gain = xp.log(known["typical"][DILUTION]) + per_ventilation(known, xp)
        if "co2_alveolar" in problem.priors:
            gain -= xp.log(known["co2_alveolar"] / NOMINAL["co2_alveolar"])
        return gain

    shifts = [
        Shift("k_pr_gut", lambda known, xp: xp.log(get(known, "mu")) + as_excess(known, xp)),
        Shift("uptake", as_excess),
        Shift("k_pr_rpt", as_excess),
        Shift("v_alv", per_ventilation),
    ]
    # The readings fix the sum of what adds to breath.
    sources = pooled(("k_pr_gut", "uptake", "k_pr_rpt", "ambient_ppm"), logs, 1.0)
    noises = noise_moves(logs, lambda known: get(known, "noise_time"))
    return (*(shift for shift in shifts if shift.name in logs), *sources, *noises)


def noise_moves(logs: set[str], noise_time: Callable[[Values], Value]) -> list[Shift | Pool]:
    """The readings fix the sum of the noise variances. `logs` names what is sampled as a log."""

    def as_step(known: Values, xp: Any) -> Value:
        # Close readings show only how far the wander moves from one to the next.
        return 0.5 * xp.log(-xp.expm1(-known["typical"][GAP] / noise_time(known)))

    shifts = [
        Shift("noise_floor", lambda known, xp: -xp.log(known["typical"][LEVEL])),
        Shift("noise_correlated", as_step),
    ]
    pools = pooled(("noise_white", "noise_floor", "noise_correlated"), logs, 2.0)
    return [*(shift for shift in shifts if shift.name in logs), *pools]


def pooled(names: tuple[str, ...], logs: set[str] | Mapping[str, Any], power: float) -> list[Pool]:
    """Moves that leave the total of those `names` that are sampled as logs in the first of them."""
    present = [name for name in names if name in logs]
    return [Pool(present[0], name, power) for name in present[1:]]

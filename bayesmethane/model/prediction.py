"""What the model predicts for given values. `draws` maps names to arrays with a row a draw."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from bayesmethane.arrays import Floats, Value
from bayesmethane.model import noise, spot_samples
from bayesmethane.model.problem import Problem
from bayesmethane.physiology import equations, steady_state
from bayesmethane.physiology.parameters import NOMINAL
from bayesmethane.recordings.recording import CARDIAC_OUTPUT, VENTILATION
from bayesmethane.solvers import get_solver
from bayesmethane.solvers.grid import make_theta, stack_values

Draws = Mapping[str, Floats]

PRODUCER_PPM, POSITIVE_PPM = 1.0, 10.0  # over room air; and in all, as in the clinic
# Stands in when a recording has no rest phase: a judgement for a seated adult, in L/min.
RESTING_VENTILATION = 7.0


@dataclass(frozen=True)
class Likelihood:
    joint: Floats  # for each draw
    pointwise: Floats | None  # for each draw and reading, given the other readings
    p_unsound: Floats  # for each reading


def flatten(draws: Draws) -> dict[str, Floats]:
    """Join the chains."""
    return {name: x.reshape(-1, *x.shape[2:]) for name, x in draws.items()}


def thin(draws: Draws, most: int) -> dict[str, Floats]:
    """At most `most` draws, evenly spread."""
    count = len(next(iter(draws.values())))
    kept = np.linspace(0, count - 1, min(most, count)).round().astype(int)
    return {name: x[kept] for name, x in draws.items()}


def with_curve(problem: Problem, draws: Draws) -> dict[str, Floats]:
    """`draws` with the production curve that they imply, if the model has one."""
    if problem.curve is None:
        return dict(draws)
    relative = spot_samples.relative_production(problem.complete(draws), problem.curve.arrays)
    return {**draws, "relative_production": relative}


def from_priors(problem: Problem, count: int, rng: np.random.Generator) -> dict[str, Floats]:
    """Draws from the priors, as one chain."""
    draws = {n: prior.distribution().rvs((1, count), rng) for n, prior in problem.priors.items()}
    if problem.curve:
        sd = spot_samples.shape_sd(problem.complete(draws), problem.curve.arrays)
        draws[spot_samples.SHAPE] = sd * rng.normal(size=(1, count, problem.curve.size))
    return draws


def derived(problem: Problem, draws: Draws) -> dict[str, Floats]:
    """The quantities that follow from the parameters, for draws of any shape."""
    p = problem.complete(draws)
    shape = min((x.shape for x in draws.values()), key=len)
    ventilation = p["ventilation_scale"] * (problem.at_rest(VENTILATION) or RESTING_VENTILATION)
    c_alv = steady_state.concentrations(ventilation, p["cardiac_output_rest"], p["ambient_ppm"], p)
    quantities = {
        "uptake": p["uptake"],
        "k_pr_gut": p["k_pr_gut"],
        "k_pr_gut_at_paper_mu": p["uptake"] / NOMINAL["mu"],
        "production_ml_day": p["k_pr_gut"] * equations.ML_DAY_PER_UMOL_MIN,
        "rest_excess_ppm": c_alv[0] * p["molar_volume"] - p["ambient_ppm"],
    }
    return {name: np.broadcast_to(x, shape).astype(float) for name, x in quantities.items()}


def series(
    problem: Problem, draws: Mapping[str, Value], time_s: Floats, solver: str = "compiled"
) -> dict[str, Floats]:
    """Every series that the paper plots, each of shape (draw, time)."""
    p = problem.complete(draws)
    grid, solve = problem.grid_at(time_s), get_solver(solver).concentrations
    states = np.stack([solve(row[None], *grid) for row in make_theta(p)], axis=1)
    columns = {name: np.reshape(x, (-1, 1)) for name, x in p.items() if np.ndim(x) < 2}
    found = equations.series(
        tuple(states), problem.recording.channel(CARDIAC_OUTPUT, time_s), columns
    )
    return {name: np.broadcast_to(x, states[0].shape) for name, x in found.items()}


def noise_theta(problem: Problem, draws: Mapping[str, Value]) -> Floats:
    """The noise model's parameters, a row a draw."""
    p = problem.complete(draws)
    theta = stack_values(p, noise.COLUMNS)
    return np.broadcast_to(theta, (max(len(theta), len(make_theta(p))), theta.shape[1])).copy()


def likelihood(problem: Problem, draws: Draws, keep_pointwise: bool) -> Likelihood:
    readings, rows = problem.readings[1], noise.make_rows(problem)
    thetas = noise_theta(problem, draws)
    joint, unsound = np.empty(len(thetas)), np.zeros(len(readings))
    pointwise = np.empty((len(thetas), len(readings))) if keep_pointwise else None
    for i, expected in enumerate(problem.each_breath_ppm(draws, len(thetas))):
        joint[i], terms, doubt = noise.pointwise(readings, expected, thetas[i : i + 1], rows)
        unsound += doubt
        if pointwise is not None:
            pointwise[i] = terms
    return Likelihood(joint, pointwise, unsound / len(thetas))


def replicate(problem: Problem, draws: Mapping[str, Value], rng: np.random.Generator) -> Floats:
    """A new series of readings for each draw."""
    rows, thetas = noise.make_rows(problem), noise_theta(problem, draws)
    curves = problem.each_breath_ppm(draws, len(thetas))
    return np.array([noise.draw(m, thetas[i : i + 1], rows, rng) for i, m in enumerate(curves)])


def add_noise(
    problem: Problem, expected: Floats, values: Mapping[str, float], rng: np.random.Generator
) -> Floats:
    """Noisy readings around one curve, whichever solver gave it."""
    return noise.draw(expected.copy(), noise_theta(problem, values), noise.make_rows(problem), rng)

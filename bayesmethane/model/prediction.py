"""What the model predicts for given values. `draws` maps names to arrays with a row a draw."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from bayesmethane.arrays import Draws, Flags, Floats, Value, Values
from bayesmethane.model import noise_filter
from bayesmethane.model.forward import Arrays, Prediction, predict, with_inputs
from bayesmethane.model.parts import Part, Stage
from bayesmethane.model.parts.analyser import PRESSURE
from bayesmethane.model.parts.noise import RECORDING
from bayesmethane.model.parts.room_air import UnseenRoomAir
from bayesmethane.model.parts.uptake import RELATIVE, UptakeCurve
from bayesmethane.model.priors import prior_draws
from bayesmethane.model.problem import Problem
from bayesmethane.physiology import equations, steady_state
from bayesmethane.physiology.parameters import NOMINAL
from bayesmethane.recordings.recording import AMBIENT, CARDIAC_OUTPUT, VENTILATION
from bayesmethane.solvers import get_solver
from bayesmethane.solvers.grid import make_theta

PRODUCER_PPM, POSITIVE_PPM = 1.0, 10.0  # over room air; and in all, as in the clinic
# Stands in when a recording has no rest phase: a judgement for a seated adult, in L/min.
RESTING_VENTILATION = 7.0
_AT_ONCE = 50_000  # draws times readings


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


def from_priors(problem: Problem, count: int, rng: np.random.Generator) -> dict[str, Floats]:
    """Draws from the priors, as one chain."""
    draws = prior_draws(problem.priors, count, rng, {})
    draws |= latent_draws(problem, draws, (count,), rng)
    return {name: x[None] for name, x in draws.items()}


def latent_draws(
    problem: Problem, values: Values, shape: tuple[int, ...], rng: np.random.Generator
) -> dict[str, Floats]:
    """The parts' latent vectors, from their priors given `values`."""
    p = problem.complete(values)
    return {
        name: rng.normal(*part.latent_prior(p, problem.chain_data, np), (*shape, size))
        for part in problem.parts
        for name, size in part.latent.items()
    }


def solver_values(problem: Problem, draws: Mapping[str, Value]) -> Values:
    """Every value that the ODE is given."""
    return with_inputs(problem.parts, problem.complete(draws), problem.chain_data, np)


def reported(problem: Problem, draws: Draws) -> dict[str, Floats]:
    """The parts' findings, production and what follows from it, then the other parameters."""
    draws = {name: draws[name] for name in (*problem.priors, *problem.latent)}
    p, found = solver_values(problem, draws), derived(problem, draws)
    p["uptake"] = found["uptake"]
    findings = {n: x for part in problem.parts for n, x in part.findings(p, draws).items()}
    if "uptake_rest" in findings:
        at_rest = problem.complete(draws) | {"uptake": findings["uptake_rest"]}
        found["rest_excess_ppm"] = _rest_excess(problem, at_rest)
    if landmarks := problem.kind.landmarks:
        found = dict.fromkeys(landmarks, found["uptake"]) | findings | found
    return found | findings | {name: draws[name] for name in problem.priors}


def derived(problem: Problem, draws: Draws) -> dict[str, Floats]:
    """The quantities that follow from the parameters, for draws of any shape."""
    p = problem.complete(draws)
    shape = min((x.shape for x in draws.values()), key=len)
    quantities = {
        "uptake": p["uptake"],
        "k_pr_gut": p["k_pr_gut"],
        "k_pr_gut_at_paper_mu": p["uptake"] / NOMINAL["mu"],
        "production_ml_day": p["k_pr_gut"] * equations.ML_DAY_PER_UMOL_MIN,
        "rest_excess_ppm": _rest_excess(problem, p),
    }
    return {name: np.broadcast_to(x, shape).astype(float) for name, x in quantities.items()}


def _rest_excess(problem: Problem, p: Values) -> Floats:
    ventilation = p["ventilation_scale"] * (problem.at_rest(VENTILATION) or RESTING_VENTILATION)
    p = p | {"molar_volume": p["molar_volume"] / p.get(PRESSURE, 1.0)}
    c_alv = steady_state.concentrations(ventilation, p["cardiac_output_rest"], p["ambient_ppm"], p)
    return c_alv[0] * p["molar_volume"] - p["ambient_ppm"]


def series(
    problem: Problem, draws: Mapping[str, Value], time_s: Floats, solver: str = "compiled"
) -> dict[str, Floats]:
    """Every series that the paper plots, each as (draw, time); uptake, where it may vary; and what
    the analyser reads, where that is not alveolar gas.
    """
    p, curve = solver_values(problem, draws), problem.part(UptakeCurve)
    if curve and problem.part(UnseenRoomAir):
        p |= {RELATIVE: curve.course(p), AMBIENT: draws[AMBIENT]}
    grid, solve = problem.grid_at(time_s, problem.knots_s), get_solver(solver).concentrations
    states = np.stack([solve(row[None], *grid) for row in make_theta(p)], axis=1)
    columns = {name: np.reshape(x, (-1, 1)) for name, x in p.items() if np.ndim(x) < 2}
    output = problem.recording.channel(CARDIAC_OUTPUT, time_s)
    found = equations.series(tuple(states), output, columns)
    if curve:
        relative = [np.interp(time_s, curve.knots_s, r) for r in np.atleast_2d(curve.course(p))]
        found["uptake_umol_min"] = columns["uptake"] * relative
    elif problem.kind.landmarks:
        found["uptake_umol_min"] = columns["uptake"]
    if any(part.stage in (Stage.SAMPLE, Stage.ANALYSER) for part in _at_any_time(problem)):
        found["analyser_ppm"] = analysed(problem, draws, time_s, solver)
    return {name: np.broadcast_to(x, states[0].shape) for name, x in found.items()}


def analysed(
    problem: Problem, draws: Mapping[str, Value], time_s: Floats, solver: str = "compiled"
) -> Floats:
    """What the analyser would read at any times, as (draw, time)."""
    p, data = problem.complete(draws), problem.chain_data_at(time_s)
    return predict(_at_any_time(problem), p, data, Arrays(solver)).ppm


def _at_any_time(problem: Problem) -> list[Part]:
    """After the ODE, a part with `data` is known only at the readings."""
    return [part for part in problem.parts if part.stage < Stage.SAMPLE or not part.data]


def _batches(problem: Problem, draws: Draws, solver: str = "compiled") -> Iterator[Prediction]:
    """The forward model for some draws at a time, so that not all their curves are held."""
    count = len(next(iter(draws.values())))
    step = 1 + _AT_ONCE // len(problem.readings[0])
    for start in range(0, count, step):
        p = problem.complete({name: x[start : start + step] for name, x in draws.items()})
        found, rows = predict(problem.parts, p, problem.chain_data, Arrays(solver)), count - start
        yield Prediction(*(np.broadcast_to(x, (min(step, rows), x.shape[1])).copy() for x in found))


def each_draw(problem: Problem, draws: Draws, solver: str = "compiled") -> Iterator[Prediction]:
    """The forward model for one draw after another."""
    for ppm, noise in _batches(problem, draws, solver):
        yield from map(Prediction, ppm, noise[:, None])


def end_to_end(problem: Problem, draws: Draws) -> Iterator[tuple[Floats, Floats, Floats]]:
    """The noise filter's `m`, `theta` and `rows` for many draws, as if each were a recording."""
    for ppm, noise in _batches(problem, draws):
        rows = np.tile(problem.rows, (len(ppm), 1, 1))
        rows[..., RECORDING] = np.arange(len(ppm))[:, None]
        yield ppm.ravel(), noise, rows.reshape(ppm.size, -1)


def at_point(problem: Problem, values: Mapping[str, Value], solver: str = "compiled") -> Prediction:
    """The forward model for one value of each parameter."""
    ppm, noise = predict(
        problem.parts, problem.complete(values), problem.chain_data, Arrays(solver)
    )
    return Prediction(ppm[0], noise)


def expected(problem: Problem, draws: Draws, solver: str = "compiled") -> Floats:
    """The expected readings, with a row a draw."""
    return np.vstack([some.ppm for some in _batches(problem, draws, solver)])


def likelihood(problem: Problem, draws: Draws, keep_pointwise: bool) -> Likelihood:
    readings, joint, pointwise = problem.readings[1], [], []
    unsound = np.zeros(len(readings))
    for one in each_draw(problem, draws):
        total, terms, p_unsound = noise_filter.pointwise(readings, *one, problem.rows)
        unsound += p_unsound
        joint.append(total)
        pointwise += [terms] if keep_pointwise else []
    terms_kept = np.array(pointwise) if keep_pointwise else None
    return Likelihood(np.array(joint), terms_kept, unsound / len(joint))


def replicate(problem: Problem, draws: Draws, rng: np.random.Generator) -> Floats:
    """A new series of readings for each draw."""
    found = [noise_filter.draw(rng, *some) for some in end_to_end(problem, draws)]
    return np.concatenate(found).reshape(-1, len(problem.rows))


def whitener(
    problem: Problem, values: Mapping[str, Value], ppm: Floats, sound: Flags
) -> Callable[[Floats], Floats]:
    """What standardises a series of residuals, under the noise at `values` around `ppm`."""
    noise = at_point(problem, values).noise
    return lambda x: noise_filter.whiten(x, sound.astype(float), ppm, noise, problem.rows)

"""The Bayesian fit of one recording."""

from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import xarray as xr

from bayesmethane.analyses.common import Data, describe_inputs, plot_times, pose
from bayesmethane.analyses.point_estimates import least_squares_summary, steady_summary
from bayesmethane.arrays import Floats
from bayesmethane.inference import least_squares, prediction
from bayesmethane.inference.model_file import ModelSource
from bayesmethane.inference.posterior import posterior_target
from bayesmethane.inference.prediction import POSITIVE_PPM, PRODUCER_PPM
from bayesmethane.inference.problem import Problem
from bayesmethane.inference.sampling import Chains, Sampler, Target, choose_seed, sample
from bayesmethane.physiology.parameters import NOISE, QUANTITIES
from bayesmethane.recordings.recording import METHANE, TIME, VENTILATION
from bayesmethane.results import checks, convergence, learning
from bayesmethane.results.estimates import bands, describe, draws_dataset
from bayesmethane.results.fit import Fit, Summary, assemble, checked_interval
from bayesmethane.solvers import get_solver

_PRIOR_DRAWS = 4000
_CURVE_DRAWS = 400
_MOST_STORED = 20_000_000  # numbers in one array of draws by readings


def fit(
    recording: Data,
    *,
    model: ModelSource = "default",
    fixed: Mapping[str, float] | None = None,
    noise: str | None = None,
    solver: str = "compiled",
    seed: int | None = None,
    draws: int = 1000,
    tune: int = 400,
    chains: int = 4,
    target_accept: float | None = None,
    cores: int | None = None,
    interval: float = 0.95,
    progress: bool = True,
) -> Fit:
    """Estimate methane production from one recording, with its uncertainty.

    `model` is a built-in model's name or a model file, and `fixed` pins parameters on top of it.
    `noise` is "breath", "independent" or "log-ar1". `draws` and `tune` are for each chain.
    Without `target_accept`, a run that diverges is repeated once with smaller steps.
    """
    interval = checked_interval(interval)
    get_solver(solver)
    problem = pose(recording, model, fixed, noise)
    target = posterior_target(problem, solver)
    accept = target.target_accept if target_accept is None else target_accept
    sampler = Sampler(choose_seed(seed), draws, tune, chains, accept)
    sampled, sampler = sample_carefully(target, sampler, target_accept is None, progress, cores)

    summary, groups = _analyse(problem, sampled, sampler, interval)
    summary["settings"] = asdict(sampler) | {"solver": solver, "noise": problem.model.noise}
    return assemble(summary, groups, [problem.recording])


def sample_carefully(
    target: Target, sampler: Sampler, retry: bool, progress: bool, cores: int | None
) -> tuple[Chains, Sampler]:
    """Sample, and if that diverges and `retry` is set, sample again with smaller steps."""
    first = sample(target, sampler, progress, cores)
    if not (retry and target.compiled and convergence.too_divergent(first)):
        return first, sampler
    sampler = replace(sampler, target_accept=1 - (1 - sampler.target_accept) / 5)
    second = sample(target, sampler, progress, cores)
    spent = first.sampling_s + second.sampling_s
    return replace(second, compile_s=first.compile_s, sampling_s=spent), sampler


def _analyse(
    problem: Problem, chains: Chains, sampler: Sampler, interval: float
) -> tuple[Summary, dict[str, xr.Dataset]]:
    rng = np.random.default_rng(sampler.seed)
    times, readings = problem.readings
    shape = (sampler.chains, sampler.draws)
    flat = prediction.flatten(chains.draws)
    posterior = _reported(problem, chains.draws)
    prior = _reported(problem, _prior_draws(problem, rng))

    keep_pointwise = len(readings) * np.prod(shape) <= _MOST_STORED
    likelihood = prediction.likelihood(problem, flat, keep_pointwise)
    log_prior = {n: p.distribution().logpdf(chains.draws[n]) for n, p in problem.priors.items()}
    joint = likelihood.joint.reshape(shape)

    mixed = {name: convergence.mixing(x) for name, x in posterior.items() if np.ptp(x) > 0}
    mixed |= {n: convergence.mixing(x) for n, x in chains.draws.items() if n not in mixed}
    diagnostics, unconverged = convergence.diagnose(chains, mixed, sampler)
    diagnostics["solver_error"], inaccurate = checks.check_solver(problem, flat)
    learned = learning.learned(posterior, prior)
    sensitive = learning.sensitivity(posterior, np.sum(list(log_prior.values()), axis=0), joint)

    some = prediction.thin(flat, min(_CURVE_DRAWS, max(50, _MOST_STORED // 10 // len(readings))))
    count = len(next(iter(some.values())))
    expected = np.median(list(problem.each_breath_ppm(some, count)), axis=0)
    checked, errors, misfit = checks.check_fit(problem, flat, expected, likelihood.p_unsound)
    free = least_squares.free_parameters(problem)
    solution = least_squares.solve(problem, free, interval, "compiled")

    excess = posterior["rest_excess_ppm"]
    room = problem.complete(chains.draws)["ambient_ppm"]
    summary = {
        "method": "bayes",
        "interval": interval,
        **describe_inputs(problem, problem.fixed),
        "parameters": {
            name: describe(x, interval)
            | {"unit": QUANTITIES[name].unit}
            | learned[name]
            | sensitive[name]
            | mixed.get(name, {})
            for name, x in posterior.items()
        },
        "p_producer": np.mean(excess > PRODUCER_PPM),
        "p_10_ppm": np.mean(excess + room >= POSITIVE_PPM),
        **least_squares_summary(problem, solution),
        **steady_summary(problem),
        "priors": {n: p.model_dump(exclude_none=True) for n, p in problem.priors.items()},
        "diagnostics": diagnostics,
        "checks": checked,
        "warnings": [
            *misfit,
            *unconverged,
            *inaccurate,
            *_conflict_warnings(problem, posterior),
            *problem.warnings,
        ],
        "notes": [*problem.recording.notes, *_notes(problem, keep_pointwise)],
    }

    shown = plot_times(problem)
    at_readings: dict[str, Any] = {
        "dims": {METHANE: ["reading"]},
        "coords": {TIME: ("reading", times)},
    }
    sound = prediction.replicate(problem, some | {"missed_share": 0.0}, rng)
    predicted = bands({"predicted_ppm": sound}, times, interval).rename(time_s="reading")
    groups = {
        "posterior": draws_dataset(posterior),
        "sample_stats": draws_dataset(chains.statistics | {"joint_log_likelihood": joint}),
        "prior": draws_dataset(prior),
        "log_prior": draws_dataset(log_prior),
        "observed_data": xr.Dataset({METHANE: ("reading", readings)}, at_readings["coords"]),
        "posterior_predictive": draws_dataset(
            {METHANE: prediction.replicate(problem, some, rng)[None]}, **at_readings
        ),
        "readings": predicted.drop_vars("reading").assign(
            expected_ppm=("reading", expected),
            least_squares_ppm=("reading", solution.expected_ppm),
            p_unsound=("reading", likelihood.p_unsound),
            standardised_error=("reading", errors),
        ),
        "curves": bands(prediction.series(problem, some, shown), shown, interval),
    }
    if likelihood.pointwise is not None:
        pointwise = {METHANE: likelihood.pointwise.reshape(*shape, -1)}
        groups["log_likelihood"] = draws_dataset(pointwise, **at_readings)
    return summary, groups


def _prior_draws(problem: Problem, rng: np.random.Generator) -> dict[str, Floats]:
    return {n: p.distribution().rvs((1, _PRIOR_DRAWS), rng) for n, p in problem.priors.items()}


def _reported(problem: Problem, draws: Mapping[str, Floats]) -> dict[str, Floats]:
    """Production and what follows from it, then the other parameters."""
    return prediction.derived(problem, draws) | dict(draws)


def _conflict_warnings(problem: Problem, posterior: Mapping[str, Floats]) -> list[str]:
    # Low production and unusual noise are findings, and the fit checks judge the noise.
    exempt = {parameter.name for parameter in NOISE} - problem.model.set_by_user
    if np.median(posterior["rest_excess_ppm"]) < PRODUCER_PPM:
        exempt |= {"uptake", "k_pr_gut", "k_pr_rpt"}
    priors = {name: prior for name, prior in problem.priors.items() if name not in exempt}
    return [
        f"The data pull {name} to {np.median(posterior[name]):.3g}, which its prior, "
        f"{priors[name]}, all but rules out. Either an input is wrong, or the prior is: check "
        "the units and the clocks, or widen it in a model file."
        for name in learning.conflicts(posterior, priors)
    ]


def _notes(problem: Problem, kept_pointwise: bool) -> list[str]:
    notes = []
    if "ventilation_scale" not in problem.priors:
        notes.append(
            "Ventilation is taken as exact. If it is 10 % off, so is production; "
            "--ventilation-sd states its uncertainty."
        )
    if problem.at_rest(VENTILATION) is None:
        notes.append(
            "There is no rest phase, so the level at rest, and with it p_producer, assumes a "
            f"ventilation of {prediction.RESTING_VENTILATION:g} L/min."
        )
    if not kept_pointwise:
        notes.append("The pointwise log-likelihood is too large to keep: use fewer draws for loo.")
    return notes

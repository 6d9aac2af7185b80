"""The Bayesian fit of one recording."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from os import PathLike

import numpy as np

from bayesmethane.analyses import extensions
from bayesmethane.analyses.common import Data, as_recording, describe_inputs, make_problem
from bayesmethane.analyses.point_estimates import least_squares_summary, steady_summary
from bayesmethane.analyses.predictive import predict
from bayesmethane.analyses.retries import Result, sample_and_summarise
from bayesmethane.arrays import Floats
from bayesmethane.diagnostics import convergence, learning
from bayesmethane.diagnostics import misfit as checks
from bayesmethane.model import prediction
from bayesmethane.model.model_file import ModelSource, load_model
from bayesmethane.model.prediction import POSITIVE_PPM, PRODUCER_PPM
from bayesmethane.model.problem import Problem
from bayesmethane.model.spot_samples import SHAPE
from bayesmethane.physiology.parameters import NOISE, QUANTITIES
from bayesmethane.recordings.recording import VENTILATION
from bayesmethane.results.estimates import describe, draws_dataset
from bayesmethane.results.fit import Fit, assemble, checked_interval, load
from bayesmethane.sampling import least_squares
from bayesmethane.sampling.nuts import Chains, Sampler
from bayesmethane.sampling.single import posterior_target
from bayesmethane.solvers import get_solver

_PRIOR_DRAWS = 4000
# These pile up on a few values, where R-hat and ESS are undefined. Their sources are checked.
_RAGGED = ("peak_time_min", "uptake_ratio")


def fit(
    recording: Data,
    *,
    model: ModelSource = "default",
    fixed: Mapping[str, float] | None = None,
    noise: str | None = None,
    population: Fit | str | PathLike[str] | None = None,
    solver: str = "compiled",
    seed: int | None = None,
    draws: int | None = None,
    tune: int = 400,
    chains: int = 4,
    target_accept: float | None = None,
    cores: int | None = None,
    interval: float = 0.95,
    progress: bool = True,
) -> Fit:
    """Estimate methane production from one recording, with its uncertainty.

    `model` is a built-in model's name or a model file, and `fixed` pins parameters on top of it.
    `noise` is "breath", "independent" or "log-ar1". A saved `population` fit can supply
    the priors. `draws` and `tune` are for each chain. Without `target_accept`, a run that diverges
    is repeated once with smaller steps. Without `draws`, one that proves too short is
    repeated once with more.
    """
    interval = checked_interval(interval)
    get_solver(solver)
    recording, model = as_recording(recording), load_model(model, fixed, noise)
    if population is not None:
        from bayesmethane.analyses.population.new_person import with_population

        known = population if isinstance(population, Fit) else load(population)
        model, notes, cautions = with_population(model, known, recording)
        recording = replace(
            recording,
            notes=(*recording.notes, *notes),
            warnings=(*recording.warnings, *cautions),
        )
    problem = make_problem(recording, model, None)
    summary, groups = sample_and_summarise(
        posterior_target(problem, solver),
        partial(_summarise, problem, interval),
        seed=seed,
        draws=draws,
        tune=tune,
        chains=chains,
        target_accept=target_accept,
        cores=cores,
        progress=progress,
    )
    summary["settings"] |= {"solver": solver, "noise": problem.model.noise}
    return assemble(summary, groups, [problem.recording])


def _summarise(problem: Problem, interval: float, chains: Chains, sampler: Sampler) -> Result:
    rng = np.random.default_rng(sampler.seed)
    draws = prediction.with_curve(problem, chains.draws)
    flat = prediction.flatten(draws)
    posterior = _reported(problem, draws)
    prior_draws = prediction.with_curve(problem, prediction.from_priors(problem, _PRIOR_DRAWS, rng))
    prior = _reported(problem, prior_draws)
    predicted = predict(problem, flat, (sampler.chains, sampler.draws), interval, rng)
    log_prior = {n: p.distribution().logpdf(draws[n]) for n, p in problem.priors.items()}

    varying = {name: x for name, x in (posterior | chains.draws).items() if np.ptp(x) > 0}
    mixed = {name: convergence.mixing(x) for name, x in varying.items() if name not in _RAGGED}
    diagnostics, unconverged = convergence.diagnose(chains, mixed, sampler)
    diagnostics["solver_error"], inaccurate = checks.check_solver(problem, flat)
    learned = learning.learned(posterior, prior)
    sensitive = learning.sensitivity(posterior, np.sum([*log_prior.values()], 0), predicted.joint)
    free = least_squares.free_parameters(problem)
    solution = least_squares.solve(problem, free, interval, "compiled")
    samples, poor = extensions.samples(problem, {n: np.median(x) for n, x in posterior.items()})

    excess = posterior["rest_excess_ppm"]
    if problem.curve:
        excess = excess * draws["relative_production"].max(axis=-1)
    summary = {
        "method": "bayes",
        "interval": interval,
        **describe_inputs(problem, problem.fixed),
        "kind": "breath-test" if problem.is_breath_test else "single",
        "parameters": {
            name: describe(x, interval)
            | {"unit": QUANTITIES[name].unit}
            | learned[name]
            | sensitive[name]
            | mixed.get(name, {})
            for name, x in posterior.items()
        },
        "p_producer": np.mean(excess > PRODUCER_PPM),
        "p_10_ppm": np.mean(excess + problem.complete(draws)["ambient_ppm"] >= POSITIVE_PPM),
        **least_squares_summary(problem, solution),
        **steady_summary(problem),
        **samples,
        "priors": {n: p.model_dump(exclude_none=True) for n, p in problem.priors.items()},
        "diagnostics": diagnostics,
        "checks": predicted.checks,
        "warnings": [
            *predicted.warnings,
            *unconverged,
            *inaccurate,
            *_conflict_warnings(problem, posterior),
            *poor,
            *problem.warnings,
        ],
        "notes": [*problem.recording.notes, *_notes(problem), *predicted.notes],
    }

    predicted.groups["readings"]["least_squares_ppm"] = ("reading", solution.expected_ppm)
    groups = {
        "posterior": draws_dataset(posterior | chains.draws, {SHAPE: ["cosine"]}),
        "sample_stats": draws_dataset(
            chains.statistics | {"joint_log_likelihood": predicted.joint}
        ),
        "prior": draws_dataset(prior),
        "log_prior": draws_dataset(log_prior),
    }
    return summary | extensions.gut_flow_verdict(summary), groups | predicted.groups


def _reported(problem: Problem, draws: Mapping[str, Floats]) -> dict[str, Floats]:
    """Production and what follows from it, then the other parameters."""
    return (
        extensions.production_course(problem, draws)
        | prediction.derived(problem, draws)
        | extensions.gut_flow_change(problem, draws)
        | {name: draws[name] for name in problem.priors}
    )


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


def _notes(problem: Problem) -> list[str]:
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
    return notes

"""The Bayesian fit of one recording."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from os import PathLike
from typing import TYPE_CHECKING

import numpy as np

from bayesmethane.analyses import extensions
from bayesmethane.analyses.common import Data, as_recording, make_problem
from bayesmethane.analyses.point_estimates import least_squares_summary, steady_summary
from bayesmethane.analyses.predictive import predict
from bayesmethane.analyses.retries import Result, sample_and_summarise
from bayesmethane.analyses.spread import production_spread
from bayesmethane.analyses.summariser import Run, conflict_warnings, input_notes, summarise
from bayesmethane.arrays import Draws
from bayesmethane.clinic.chances import p_positive
from bayesmethane.diagnostics.budget import error_budget
from bayesmethane.diagnostics.details import details
from bayesmethane.errors import InputError, refusal
from bayesmethane.keywords import checked, takes
from bayesmethane.messages import Message
from bayesmethane.model import prediction
from bayesmethane.model.model_file import ModelFile, ModelSource, Priors, load_model
from bayesmethane.model.parts.noise import NOISE
from bayesmethane.model.parts.uptake import SHAPE
from bayesmethane.model.prediction import PRODUCER_PPM
from bayesmethane.model.priors import Prior
from bayesmethane.model.problem import Problem
from bayesmethane.options import Sampling
from bayesmethane.recordings.recording import Recording
from bayesmethane.results.estimates import draws_dataset
from bayesmethane.results.fit import Fit, assemble, load
from bayesmethane.sampling import least_squares
from bayesmethane.sampling.first_run import compile_once
from bayesmethane.sampling.nuts import choose_seed
from bayesmethane.sampling.single import posterior_target

if TYPE_CHECKING:
    import pymc as pm

    from bayesmethane.sampling.user_model import UserModel

_PRIOR_DRAWS = 4000
# These pile up on a few values, where R-hat and ESS are undefined. Their sources are checked.
_RAGGED = ("peak_time_min", "uptake_ratio")


@takes(Sampling)
def fit(
    recording: Data,
    *,
    model: "ModelSource | pm.Model" = "default",
    fixed: Mapping[str, float] | None = None,
    priors: Priors | None = None,
    noise: str | None = None,
    population: Fit | str | PathLike[str] | None = None,
    **options: object,
) -> Fit:
    """Estimate methane production from one recording, with its uncertainty.

    Parameters
    ----------
    recording : Recording, DataFrame, path or list of paths
        What `read` returns, or anything that it takes.
    model : str, path or pymc.Model, default 'default'
        A built-in model ("default", "constant", "szabo2016", "perfusion" or "breath-test"), a model
        file, or what you extended from `build_model`.
    fixed : mapping of str to float, optional
        Parameters to hold at these values, each in its own unit, whatever the model says.
    priors : mapping, optional
        Priors or values by name, as under `parameters` in a model file. They replace the model's.
    noise : {"breath", "independent", "log-ar1"}, optional
        The noise model, if not the model's own.
    population : Fit or path, optional
        A population's fit, whose prediction for a new person gives the priors.

    Other Parameters
    ----------------
    solver : {"compiled", "scipy"}, default 'compiled'
        The solver of the equations. SciPy's is the slower reference.
    seed : int, optional
        Makes the result repeatable. Without it, one is chosen and recorded.
    draws : int, optional
        Draws in each chain, usually 1000. Without it, a run that proves too short is repeated once
        with more.
    tune : int, optional
        Tuning steps in each chain, before its draws: 120, or 400 for a model of your own.
    chains : int, default 4
        Independent chains.
    target_accept : float, optional
        From 0.8 to 0.999; higher means smaller steps. Without it, a run that diverges is repeated
        once with smaller steps.
    cores : int, optional
        The most cores to use, or else all. Results do not depend on it.
    interval : float, default 0.95
        The probability that each interval holds, from 0 to 1.
    progress : bool, default True
        Whether to show progress on standard error.

    Returns
    -------
    Fit
        The posterior, with the paper's least squares and steady state beside it.

    Examples
    --------
    >>> import bayesmethane as bm
    >>> fit = bm.fit(bm.simulate(noise=True, seed=1), seed=1, progress=False)
    >>> print(f"{fit.summary().loc['uptake', 'estimate']:.0f} µmol/min")
    10 µmol/min
    """
    asked = checked(Sampling, **options)
    recording, user = as_recording(recording), None
    if isinstance(model, str | PathLike | ModelFile):
        problem = _problem(recording, load_model(model, fixed, noise, priors), population)
        compile_once(asked.progress, asked.cores)
        target = posterior_target(problem, asked.solver)
    else:
        from bayesmethane.sampling.user_model import UserModel

        if fixed or priors or noise or population:
            raise refusal("model_already_built")
        compile_once(asked.progress, asked.cores)
        asked.seed = choose_seed(asked.seed)
        user = UserModel(model, recording, asked.seed)
        problem, target, asked.solver = user.problem, user.target, user.solver
    try:
        summary, groups = sample_and_summarise(target, asked, partial(_summarise, problem, user))
    except InputError as error:
        if user and error.args[0].code == "no_starting_point":
            raise user.stopped() from error
        raise
    return assemble(summary, groups, [problem.recording])


def _problem(
    recording: Recording, model: ModelFile, population: Fit | str | PathLike[str] | None
) -> Problem:
    if population is not None:
        from bayesmethane.analyses.new_person import with_population

        known = population if isinstance(population, Fit) else load(population)
        model, notes, cautions = with_population(model, known, recording)
        warnings = (*recording.warnings, *cautions)
        recording = replace(recording, notes=(*recording.notes, *notes), warnings=warnings)
    return make_problem(recording, model, None)


def _summarise(problem: Problem, user: "UserModel | None", run: Run) -> Result:
    sampler, interval = run.sampler, run.interval
    rng = np.random.default_rng(sampler.seed)
    if user:
        draws, all_priors, own_data = user.evaluate(run.chains.draws)
        prior_draws, priors = user.prior, user.priors
    else:
        draws, all_priors, own_data, priors = run.chains.draws, {}, {}, problem.priors
        prior_draws = prediction.from_priors(problem, _PRIOR_DRAWS, rng)
    ours = (*problem.priors, *problem.latent)
    flat = prediction.flatten({name: draws[name] for name in ours})
    posterior, prior = (prediction.reported(problem, x) for x in (draws, prior_draws))
    predicted = predict(problem, flat, (sampler.chains, sampler.draws), interval, rng)
    log_prior = {name: p.distribution().logpdf(draws[name]) for name, p in priors.items()}
    own_sums = (x.reshape(*x.shape[:2], -1).sum(axis=-1) for x in own_data.values())
    log_densities = np.sum([*(all_priors or log_prior).values()], 0), sum(own_sums, predicted.joint)

    more = details(problem, {name: draws[name] for name in ours}, predicted.sound, interval)
    found = summarise(
        run,
        {**posterior, **draws, **more.draws},
        prior | {name: x for name, x in prior_draws.items() if name not in ours},
        priors=priors,
        solved=(problem, flat),
        unchecked=_RAGGED,
        log_densities=log_densities,
        as_group=partial(draws_dataset, dims={SHAPE: ["cosine"], "phase_uptake": ["phase"]}),
    )
    free = least_squares.free_parameters(problem)
    solution = least_squares.minimise(problem, free)
    estimates, squares = least_squares_summary(problem, solution, interval)

    # A breath test is judged at its peak.
    peak = posterior["uptake_peak"] / posterior["uptake"] if "uptake_peak" in posterior else 1
    excess = posterior["rest_excess_ppm"] * peak
    assumed = input_notes(problem)
    extended = [Message("user_model")] if user else []
    conflicts = conflict_warnings(
        posterior, _judged_priors(problem, priors, posterior, more.unjudged)
    )
    inaccurate = any(warning.code == "solvers_differ" for warning in found.warnings)
    sound = predicted.checks.describes_data and more.sound and not (conflicts or inaccurate)
    added = [*user.own, *sorted(user.replaced), *own_data] if user else []
    suspect = added and not (sound and found.diagnostics.converged)
    expected = predicted.groups["readings"]["expected_ppm"].to_numpy()
    summary = steady_summary(problem, problem.fixed, interval).replace(
        method="bayes",
        kind=problem.model.kind,
        interval=interval,
        parameters=found.parameters,
        p_producer=np.mean(excess > PRODUCER_PPM),
        p_10_ppm=p_positive(excess, problem.complete(draws)["ambient_ppm"]),
        least_squares=estimates,
        least_squares_details=squares,
        error_budget=error_budget(posterior),
        priors=found.priors,
        diagnostics=found.diagnostics,
        checks=predicted.checks.replace(describes_data=sound),
        production_spread=production_spread(problem, flat, expected, predicted.sound),
        warnings=[
            *([Message("user_model_suspect", names=added)] if suspect else []),
            *predicted.warnings,
            *more.warnings,
            *found.warnings,
            *conflicts,
            *problem.warnings,
        ],
        notes=[*problem.recording.notes, *assumed, *predicted.notes, *extended],
        settings=found.settings,
        **more.fields,
    )

    groups = found.groups | {"log_prior": draws_dataset(log_prior)} | predicted.groups
    groups["sample_stats"]["joint_log_likelihood"] = (("chain", "draw"), predicted.joint)
    if user:
        for name, x in zip(("model_log_prior", "model_log_likelihood"), log_densities, strict=True):
            groups["sample_stats"][name] = (("chain", "draw"), x)
    if own_data and "log_likelihood" in groups:
        groups["log_likelihood"].update(draws_dataset(own_data))
    groups["readings"]["least_squares_ppm"] = ("reading", solution.expected_ppm)
    return extensions.with_verdicts(summary), groups


def _judged_priors(
    problem: Problem, priors: Mapping[str, Prior], posterior: Draws, unjudged: frozenset[str]
) -> dict[str, Prior]:
    # Low production and unusual noise are findings, and the fit checks judge the noise.
    exempt = {parameter.name for parameter in NOISE} | unjudged
    exempt -= problem.model.set_by_user
    if np.median(posterior["rest_excess_ppm"]) < PRODUCER_PPM:
        exempt |= {"uptake", "k_pr_gut", "k_pr_rpt"}
    return {name: prior for name, prior in priors.items() if name not in exempt}

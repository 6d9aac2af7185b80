"""The hierarchical fit of many people."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from bayesmethane.analyses.common import describe_inputs
from bayesmethane.analyses.population import cautions
from bayesmethane.analyses.population.checks import check_recordings, predictive_check
from bayesmethane.analyses.population.estimates import (
    held_values,
    state_estimates,
    variance_components,
)
from bayesmethane.analyses.retries import Result, sample_and_summarise
from bayesmethane.arrays import Floats
from bayesmethane.diagnostics import convergence, learning
from bayesmethane.diagnostics import misfit as checks
from bayesmethane.errors import InputError
from bayesmethane.model import prediction
from bayesmethane.model.model_file import ModelSource
from bayesmethane.model.population.cohort import Cohort, population_model, resolve_cohort
from bayesmethane.model.population.design import make_terms
from bayesmethane.model.population.draws import People, from_priors, hierarchy_of, shared
from bayesmethane.model.population.parameters import EFFECT, RATIO, quantity
from bayesmethane.recordings.sources import Source
from bayesmethane.recordings.studies.cohort import Members, read_cohort
from bayesmethane.results.estimates import draws_dataset
from bayesmethane.results.fit import Fit, Summary, assemble, checked_interval
from bayesmethane.sampling.nuts import Chains, Sampler
from bayesmethane.sampling.population import population_target
from bayesmethane.solvers import get_solver

_PRIOR_DRAWS, _CHECK_DRAWS = 4000, 200


def fit_population(
    recordings: Members,
    *,
    covariates: Sequence[str] = (),
    reference: Mapping[str, str | float] | None = None,
    subjects: Source | None = None,
    reading: Mapping[str, Any] | None = None,
    model: ModelSource = "population",
    fixed: Mapping[str, float] | None = None,
    noise: str | None = None,
    solver: str = "compiled",
    seed: int | None = None,
    draws: int | None = None,
    tune: int = 400,
    chains: int = 4,
    target_accept: float | None = None,
    cores: int | None = None,
    interval: float = 0.95,
    pointwise: bool = False,
    name: str | None = None,
    progress: bool = True,
) -> Fit:
    """Estimate what is typical, how people and their visits differ, and what changes uptake.

    `recordings` is a long table with `subject` and perhaps `visit`, a folder, or a list or mapping
    of recordings. `covariates` names columns of that table, or of the table `subjects`, and
    `reference` gives the level or value with which a covariate's others are compared.
    `reading` holds options for `read`. `pointwise` keeps the log-likelihood of every reading,
    which is large. `name` titles the report. The other options are those of `fit`, and `fixed`
    takes the population's parameters too.
    """
    interval = checked_interval(interval)
    get_solver(solver)
    loaded = population_model(model, fixed, noise)
    names = [covariates] if isinstance(covariates, str) else list(covariates)
    read = read_cohort(recordings, subjects=subjects, covariates=names, **reading or {})
    if len({recording.subject for recording in read}) < 2:
        raise InputError("A population needs two subjects or more: for one recording, use fit.")
    cohort = resolve_cohort(read, loaded, make_terms(read, names, reference or {}))

    target = population_target(cohort, solver)
    summary, groups = sample_and_summarise(
        target,
        partial(_summarise, cohort, target.data, interval, pointwise),
        seed=seed,
        draws=draws,
        tune=tune,
        chains=chains,
        target_accept=target_accept,
        cores=cores,
        progress=progress,
    )
    if name is None:
        name = Path(recordings).name if isinstance(recordings, str | PathLike) else ""
    summary["name"] = name or "cohort"
    summary["settings"] |= {"solver": solver, "noise": loaded.noise}
    return assemble(summary, groups, cohort.recordings)


def _summarise(
    cohort: Cohort,
    data: Mapping[str, Any],
    interval: float,
    pointwise: bool,
    chains: Chains,
    sampler: Sampler,
) -> Result:
    rng = np.random.default_rng(sampler.seed)
    shape = (sampler.chains, sampler.draws)
    flat = prediction.flatten(chains.draws)
    if "mu" in cohort.priors:  # the data say nothing of it, however many subjects there are
        flat["mu"] = cohort.priors["mu"].distribution().rvs(np.prod(shape), rng)
    people = People(hierarchy_of(cohort, flat, data))
    some = People(hierarchy_of(cohort, prediction.thin(flat, _CHECK_DRAWS), data))

    def chained(draws: Mapping[str, Floats]) -> dict[str, Floats]:
        return {name: x.reshape(*shape, *x.shape[1:]) for name, x in draws.items()}

    posterior = chained(shared(people.h))
    prior = shared(hierarchy_of(cohort, from_priors(cohort, _PRIOR_DRAWS, rng), data))
    prior = {name: x[None] for name, x in prior.items()}
    own_level = people.own_level(rng)
    each = chained(
        {
            "uptake": np.exp(people.mean(people.levels.log_uptake)),
            "usual_uptake": np.exp(people.mean(people.typical(people.producer)) + own_level),
            "visit_uptake": people.levels.recordings["uptake"],
            **people.levels.subjects,
        }
    )
    watched = posterior | {f"a subject's {n}": each[n] for n in cohort.varying}
    watched["a visit's uptake"] = each["visit_uptake"]
    mixed = {name: convergence.mixing(x) for name, x in watched.items()}
    diagnostics, unconverged = convergence.diagnose(chains, mixed, sampler)
    highest = int(each["visit_uptake"].mean(axis=(0, 1)).argmax())
    diagnostics["solver_error"], inaccurate = checks.check_solver(
        cohort.problems[highest], some.recording(highest)
    )

    p_producer = people.producer.mean(axis=0)
    producers = p_producer >= 0.5
    learned = learning.learned(posterior, prior)
    undetermined = cautions.mark_undetermined(cohort, producers, learned)
    checked = check_recordings(some, producers)
    summary = {
        "method": "bayes",
        "kind": "population",
        "interval": interval,
        "model": cohort.model.name,
        "cohort": {
            "subjects": len(cohort.subjects),
            "producers": int(producers.sum()),
            "recordings": len(cohort.problems),
            "readings": len(cohort.readings),
            "varying": cohort.varying,
        },
        "parameters": _parameters(posterior, learned, mixed),
        "covariates": {term.name: asdict(term) for term in cohort.terms},
        "variance_components": variance_components(people, own_level, producers),
        "subjects": _subjects(people, p_producer, checked.recordings),
        "fixed": _fixed(cohort),
        "priors": {n: p.model_dump(exclude_none=True) for n, p in cautions.priors(cohort).items()},
        "diagnostics": diagnostics,
        "checks": checked.checks,
        "warnings": [
            *checked.warnings,
            *unconverged,
            *inaccurate,
            *undetermined,
            *cautions.about_the_mixture(people, producers),
            *cautions.conflicts(cohort, posterior),
            *cautions.gathered(cohort, [problem.warnings for problem in cohort.problems]),
        ],
        "notes": cautions.notes(cohort),
    }
    groups = checked.groups | {
        "posterior": _dataset(cohort, posterior, each),
        "prior": _dataset(cohort, prior, {}),
        "sample_stats": draws_dataset(chains.statistics),
        "predictive_check": predictive_check(some, producers, rng),
        "least_squares": held_values(cohort),
    }
    if pointwise:
        groups["log_likelihood"] = _log_likelihood(people, shape)
    state_estimates(groups["posterior"], groups["least_squares"], cohort.recordings, summary)
    return summary, groups


def _parameters(posterior: Mapping[str, Floats], learned: Summary, mixed: Summary) -> Summary:
    """All but the estimates, with a ratio after each effect."""
    found = {}
    for name in posterior:
        for shown in dict.fromkeys([name, name.replace(EFFECT, RATIO, 1)]):
            about = {"unit": quantity(shown).unit, "meaning": quantity(shown).meaning}
            found[shown] = about | learned[name] | mixed[name]
    return found


def _subjects(people: People, p_producer: Floats, checked: list[Summary]) -> Summary:
    cohort = people.h.cohort
    found: Summary = {
        name: {"uptake": {}, "p_producer": p, "visits": []}
        for name, p in zip(cohort.subjects, p_producer, strict=True)
    }
    above = (people.rest_excess > prediction.PRODUCER_PPM).mean(axis=0)
    for recording, p, own in zip(cohort.recordings, above, checked, strict=True):
        covariates = {t.covariate: recording.covariates[t.covariate] for t in cohort.terms}
        found[str(recording.subject)]["visits"].append(
            {"visit": recording.visit, "covariates": covariates, "p_producer": p, **own}
        )
    return found


def _fixed(cohort: Cohort) -> Summary:
    """What is fixed at one value in every recording."""
    first, *others = cohort.problems
    same = {n: x for n, x in first.fixed.items() if all(p.fixed.get(n) == x for p in others)}
    return describe_inputs(first, same)["fixed"] | {
        name: {"value": x, "unit": quantity(name).unit, "reason": cohort.entries[name].reason}
        for name, x in cohort.fixed.items()
        if name not in same
    }


def _dataset(
    cohort: Cohort, population: Mapping[str, Floats], each: Mapping[str, Floats]
) -> xr.Dataset:
    """The effects become one vector, since a covariate's name may not suit a NetCDF variable."""
    draws = {name: x for name, x in population.items() if not name.startswith(EFFECT)} | dict(each)
    dims = {name: ["subject"] for name in each} | {"visit_uptake": ["recording"], EFFECT: ["term"]}
    labels = {"subject": cohort.subjects} if each else {}
    if cohort.terms:
        labels["term"] = [term.name for term in cohort.terms]
        draws[EFFECT] = np.stack([population[f"{EFFECT}[{t}]"] for t in labels["term"]], axis=-1)
    coords: dict[str, Any] = {
        dim: [text.encode(errors="replace").decode() for text in texts]
        for dim, texts in labels.items()
    }
    if each:
        coords["recording_subject"] = ("recording", np.array(coords["subject"])[cohort.subject])
    return draws_dataset(draws, dims, coords)


def _log_likelihood(people: People, shape: tuple[int, int]) -> xr.Dataset:
    cohort = people.h.cohort
    terms = np.empty((np.prod(shape), len(cohort.readings)))
    for i, problem in enumerate(cohort.problems):
        found = prediction.likelihood(problem, people.recording(i), keep_pointwise=True)
        terms[:, cohort.owner == i] = found.pointwise
    return draws_dataset({"ch4_ppm": terms.reshape(*shape, -1)}, {"ch4_ppm": ["reading"]})

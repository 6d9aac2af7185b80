"""The hierarchical fit of many people."""

from collections.abc import Mapping, Sequence
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from bayesmethane.analyses.common import fixed_values
from bayesmethane.analyses.population import cautions
from bayesmethane.analyses.population.checks import check_recordings, predictive_check
from bayesmethane.analyses.population.estimates import (
    Estimator,
    held_values,
    named_draws,
    variance_components,
)
from bayesmethane.analyses.retries import Request, Result, sample_and_summarise
from bayesmethane.analyses.summariser import Run, input_notes, summarise
from bayesmethane.arrays import Floats
from bayesmethane.messages import Message
from bayesmethane.model import prediction
from bayesmethane.model.model_file import ModelSource
from bayesmethane.model.parameters import EFFECT, RATIO, quantity
from bayesmethane.model.population.cohort import Cohort, population_model, resolve_cohort
from bayesmethane.model.population.design import make_terms
from bayesmethane.model.population.draws import People, from_priors, hierarchy_of, shared
from bayesmethane.recordings.refusals import refusal
from bayesmethane.recordings.sources import Source
from bayesmethane.recordings.studies.cohort import Members, read_cohort, with_categorical
from bayesmethane.results.estimates import describe, draws_dataset
from bayesmethane.results.fit import Fit, assemble, versions
from bayesmethane.results.summary import (
    Checks,
    CohortSize,
    FixedValue,
    Parameters,
    PopulationSummary,
    Subject,
    Visit,
)
from bayesmethane.sampling.population import population_target

_PRIOR_DRAWS, _CHECK_DRAWS = 4000, 200


def fit_population(
    recordings: Members,
    *,
    covariates: Sequence[str] = (),
    categorical: Sequence[str] = (),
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
    of recordings. `covariates` names columns of that table, or of the table `subjects`.
    `categorical` names covariates whose numbers only stand for groups, such as arms 1, 2 and 3.
    `reference` gives the level or value with which a covariate's others are compared.
    `reading` holds options for `read`. `pointwise` keeps the log-likelihood of every reading,
    which is large. `name` titles the report. The other options are those of `fit`, and `fixed`
    takes the population's parameters too.
    """
    asked = Request(solver, seed, draws, tune, chains, target_accept, cores, interval, progress)
    loaded = population_model(model, fixed, noise)
    names = with_categorical(covariates, categorical)
    read = read_cohort(
        recordings, subjects=subjects, covariates=names, categorical=categorical, **reading or {}
    )
    if len({recording.subject for recording in read}) < 2:
        raise refusal("too_few_subjects")
    cohort = resolve_cohort(read, loaded, make_terms(read, names, reference or {}))
    if name is None:
        name = Path(recordings).name if isinstance(recordings, str | PathLike) else ""

    target = population_target(cohort, solver)
    summariser = partial(_summarise, cohort, target.data, name or "cohort", pointwise)
    summary, groups = sample_and_summarise(target, asked, summariser)
    return assemble(summary, groups, cohort.recordings)


def _summarise(
    cohort: Cohort, data: Mapping[str, Floats], name: str, pointwise: bool, run: Run
) -> Result:
    rng = np.random.default_rng(run.sampler.seed)
    shape = (run.sampler.chains, run.sampler.draws)
    flat = prediction.flatten(run.chains.draws)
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
            "uptake": np.exp(people.h.mean(people.levels.log_uptake)),
            "usual_uptake": np.exp(people.h.mean(people.typical(people.producer)) + own_level),
            "visit_uptake": people.levels.recordings["uptake"],
            **people.levels.subjects,
        }
    )
    highest = int(each["visit_uptake"].mean(axis=(0, 1)).argmax())
    labels = {n: Message("parameter_of_subject", name=n) for n in cohort.varying}
    found = summarise(
        run,
        posterior | each,
        prior,
        priors=cautions.priors(cohort),
        solved=(cohort.problems[highest], some.recording(highest)),
        unchecked=("uptake", "usual_uptake"),  # they follow from the visits' uptakes
        labels=labels | {"visit_uptake": Message("uptake_of_visit")},
        as_group=partial(_dataset, cohort),
    )

    p_producer = people.producer.mean(axis=0)
    producers = p_producer >= 0.5
    undetermined = cautions.mark_undetermined(cohort, producers, found.parameters)
    checked = check_recordings(some, producers)
    fixed, held, stored = _fixed(cohort), held_values(cohort), found.groups["posterior"]
    estimator = Estimator(stored, held, fixed, cohort.model.name, run.interval)
    terms = {term.name: term for term in cohort.terms}
    summary = PopulationSummary(
        method="bayes",
        kind="population",
        name=name,
        model=cohort.model.name,
        simulated=any(recording.simulated for recording in cohort.recordings),
        interval=run.interval,
        cohort=CohortSize(
            subjects=len(cohort.subjects),
            producers=int(producers.sum()),
            recordings=len(cohort.problems),
            readings=len(cohort.readings),
            varying=list(cohort.varying),
        ),
        parameters=_with_ratios(found.parameters, named_draws(stored, [*terms]), run.interval),
        covariates=terms,
        variance_components=variance_components(people, own_level, producers),
        subjects=_subjects(people, p_producer, checked.recordings, estimator),
        fixed=fixed,
        priors=found.priors,
        diagnostics=found.diagnostics,
        checks=checked.checks,
        warnings=[
            *checked.warnings,
            *found.warnings,
            *undetermined,
            *cautions.about_the_mixture(people, producers),
            *cautions.conflicts(cohort, posterior),
            *cautions.gathered(cohort, [p.warnings for p in cohort.problems], "warning"),
        ],
        notes=[
            *cautions.gathered(cohort, [r.notes for r in cohort.recordings], "note"),
            *input_notes(cohort.problems),
        ],
        settings=found.settings,
        versions=versions(),
    )
    groups = checked.groups | found.groups
    groups |= {"predictive_check": predictive_check(some, producers, rng), "least_squares": held}
    if pointwise:
        groups["log_likelihood"] = _log_likelihood(people, shape)
    return summary, groups


def _with_ratios(
    parameters: Parameters, draws: Mapping[str, Floats], interval: float
) -> Parameters:
    """Each parameter with its meaning, and a ratio after each effect."""
    found = {}
    for name, entry in parameters.items():
        found[name] = entry
        if name.startswith(EFFECT):
            ratio = name.replace(EFFECT, RATIO, 1)
            found[name] = entry.replace(p_positive=np.mean(draws[name] > 0))
            found[ratio] = entry.replace(**describe(draws[ratio], interval))
    return {name: entry.replace(meaning=quantity(name).meaning) for name, entry in found.items()}


def _subjects(
    people: People, p_producer: Floats, checks: list[Checks], estimator: Estimator
) -> dict[str, Subject]:
    cohort = people.h.cohort
    above = (people.rest_excess > prediction.PRODUCER_PPM).mean(axis=0)
    visits: list[list[Visit]] = [[] for _ in cohort.subjects]
    for i, recording in enumerate(cohort.recordings):
        visit = Visit(
            visit=recording.visit,
            covariates={t.covariate: recording.covariates[t.covariate] for t in cohort.terms},
            p_producer=above[i],
            readings=len(cohort.problems[i].readings[0]),
            checks=checks[i],
            **estimator.visit(i, recording),
        )
        visits[cohort.subject[i]].append(visit)
    return {
        n: Subject(
            p_producer=p_producer[i], visits=visits[i], **estimator.subject(i, cohort.varying)
        )
        for i, n in enumerate(cohort.subjects)
    }


def _fixed(cohort: Cohort) -> dict[str, FixedValue]:
    """What is fixed at one value in every recording."""
    first, *others = cohort.problems
    same = {n: x for n, x in first.fixed.items() if all(p.fixed.get(n) == x for p in others)}
    return fixed_values(first, same) | {
        name: FixedValue(value=x, unit=quantity(name).unit, reason=cohort.entries[name].reason)
        for name, x in cohort.fixed.items()
        if name not in same
    }


def _dataset(cohort: Cohort, named: Mapping[str, Floats]) -> xr.Dataset:
    """The effects become one vector, since a covariate's name may not suit a NetCDF variable."""
    draws = {name: x for name, x in named.items() if not name.startswith(EFFECT)}
    each = [name for name, x in draws.items() if x.ndim > 2]
    dims = {name: ["subject"] for name in each} | {"visit_uptake": ["recording"], EFFECT: ["term"]}
    labels = {"subject": cohort.subjects} if each else {}
    if cohort.terms:
        labels["term"] = [term.name for term in cohort.terms]
        draws[EFFECT] = np.stack([named[f"{EFFECT}[{t}]"] for t in labels["term"]], axis=-1)
    coords: dict[str, object] = {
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

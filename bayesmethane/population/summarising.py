"""From a population's draws, of either method, to its summary and its stored groups."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import xarray as xr

from bayesmethane.analyses.common import fixed_values
from bayesmethane.analyses.retries import Result
from bayesmethane.analyses.summariser import Run, input_notes, summarise
from bayesmethane.arrays import Floats
from bayesmethane.messages import Message, Messages
from bayesmethane.model import prediction
from bayesmethane.model.parameters import RATIOS, quantity
from bayesmethane.model.priors import prior_draws
from bayesmethane.population import cautions, stages
from bayesmethane.population.checks import check_recordings, predictive_check
from bayesmethane.population.cohort import Cohort
from bayesmethane.population.draws import People, from_priors, hierarchy_of, shared
from bayesmethane.population.estimates import (
    VISIT,
    Estimator,
    held_values,
    named_draws,
    variance_components,
)
from bayesmethane.population.first_stage import FirstStage
from bayesmethane.population.hierarchy import Z
from bayesmethane.population.picked import Picked
from bayesmethane.population.second_stage import PICK
from bayesmethane.recordings.studies.gathering import gathered
from bayesmethane.results.estimates import describe, draws_dataset
from bayesmethane.results.fit import versions
from bayesmethane.results.summary import (
    Checks,
    CohortSize,
    FixedValue,
    Parameters,
    PopulationSummary,
    Subject,
    Visit,
)

_PRIOR_DRAWS, _CHECK_DRAWS = 4000, 200


def summarise_cohort(
    cohort: Cohort,
    data: Mapping[str, Floats],
    first: FirstStage | None,
    name: str,
    pointwise: bool,
    run: Run,
) -> Result:
    rng = np.random.default_rng(run.sampler.seed)
    shape = (run.sampler.chains, run.sampler.draws)
    flat = prediction.flatten(run.chains.draws)
    if "mu" in cohort.priors:  # the data say nothing of it, however many subjects there are
        flat["mu"] = cohort.priors["mu"].distribution().rvs(np.prod(shape), rng)
    for varying in cohort.varying if first else ():  # the second stage had integrated it out
        flat[varying + Z] = rng.normal(size=(np.prod(shape), len(cohort.subjects)))

    def people_in(draws: Mapping[str, Floats]) -> People:
        h = hierarchy_of(cohort, draws, data)
        return Picked(h, first.fitted, draws[PICK].astype(np.int32)) if first else People(h)

    def chained(draws: Mapping[str, Floats]) -> dict[str, Floats]:
        return {name: x.reshape(*shape, *x.shape[1:]) for name, x in draws.items()}

    people, some = people_in(flat), people_in(prediction.thin(flat, _CHECK_DRAWS))
    picked = people if isinstance(people, Picked) else None
    contrast = picked.contrast if picked else 1.0
    posterior = chained(shared(people.h, contrast))
    prior = shared(hierarchy_of(cohort, from_priors(cohort, _PRIOR_DRAWS, rng), data), contrast)
    own_level = people.own_level(rng)
    each = {
        "uptake": np.exp(people.h.mean(people.levels.log_uptake)),
        "usual_uptake": np.exp(people.h.mean(people.typical(people.producer)) + own_level),
        "visit_uptake": people.levels.recordings["uptake"],
        **people.levels.subjects,
    }
    unchecked, anyone = ["uptake", "usual_uptake"], {}  # they follow from the visits' uptakes
    if picked:
        each |= {VISIT + name: x for name, x in picked.findings.items()}
        each = {name: x.astype(np.float32) for name, x in each.items()}
        anyone = chained(picked.of_anyone(cohort.own, rng))
        own = {name: cohort.problems[0].priors[name] for name in cohort.own}
        prior |= prior_draws(own, _PRIOR_DRAWS, rng, {})
        unchecked = [*each, *anyone]  # `stages.judge` checks the recordings
    prior, each = {name: x[None] for name, x in prior.items()}, chained(each)
    highest = int(each["visit_uptake"].mean(axis=(0, 1)).argmax())
    labels = {n: Message("parameter_of_subject", name=n) for n in cohort.varying}
    found = summarise(
        run,
        posterior | anyone | each,
        prior,
        priors=cautions.priors(cohort),
        solved=(cohort.problems[highest], some.recording(highest)),
        unchecked=unchecked,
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
    parameters = _with_ratios(found.parameters, named_draws(stored, [*terms]), run.interval)
    for key in anyone:
        meaning = Message("of_any_recording", meaning=parameters[key].meaning)
        parameters[key] = parameters[key].replace(meaning=str(meaning))
    staging, diagnostics, unsound = None, found.diagnostics, Messages()
    method = Message("fitted_jointly", reason=cohort.joint)
    if first and picked:
        staging, diagnostics, unsound = stages.judge(picked, first, run, posterior, diagnostics)
        method = Message("fitted_in_stages", reused=first.reused, count=len(cohort.problems))
    chances = stages.probabilities(picked) if picked else [{} for _ in cohort.problems]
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
        stages=staging,
        parameters=parameters,
        covariates=terms,
        variance_components=variance_components(people, own_level, producers),
        subjects=_subjects(people, p_producer, checked.recordings, chances, estimator),
        fixed=fixed,
        priors=found.priors,
        diagnostics=diagnostics,
        checks=checked.checks,
        warnings=[
            *checked.warnings,
            *found.warnings,
            *unsound,
            *undetermined,
            *cautions.about_the_mixture(people, producers),
            *cautions.conflicts(cohort, posterior),
            *gathered(cohort.recordings, [p.warnings for p in cohort.problems], "warning"),
        ],
        notes=[
            method,
            *gathered(cohort.recordings, [r.notes for r in cohort.recordings], "note"),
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
        if (effect := name.partition("[")[0]) in RATIOS:
            ratio = name.replace(effect, RATIOS[effect], 1)
            found[name] = entry.replace(p_positive=np.mean(draws[name] > 0))
            found[ratio] = entry.replace(**describe(draws[ratio], interval))
    return {name: entry.replace(meaning=quantity(name).meaning) for name, entry in found.items()}


def _subjects(
    people: People,
    p_producer: Floats,
    checks: list[Checks],
    chances: list[dict[str, float]],
    estimator: Estimator,
) -> dict[str, Subject]:
    cohort = people.h.cohort
    above = (people.rest_excess > prediction.PRODUCER_PPM).mean(axis=0)
    visits: list[list[Visit]] = [[] for _ in cohort.subjects]
    for i, recording in enumerate(cohort.recordings):
        visit = {
            "visit": recording.visit,
            "covariates": {t.covariate: recording.covariates[t.covariate] for t in cohort.terms},
            "p_producer": above[i],
            "readings": len(cohort.problems[i].readings[0]),
            "checks": checks[i],
        }
        found = visit | chances[i] | estimator.visit(i, recording)
        visits[cohort.subject[i]].append(Visit.model_validate(found))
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
    draws = {name: x for name, x in named.items() if not name.startswith(tuple(RATIOS))}
    each = [name for name, x in draws.items() if x.ndim > 2]
    dims = {name: ["recording" if name.startswith(VISIT) else "subject"] for name in each}
    labels = {"subject": cohort.subjects} if each else {}
    for name in filter(cohort.entries.__contains__, RATIOS):
        labels["term"], dims[name] = [term.name for term in cohort.terms], ["term"]
        draws[name] = np.stack([named[f"{name}[{t}]"] for t in labels["term"]], axis=-1)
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

"""From a population's draws, of either method, to its summary and its stored groups."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import xarray as xr

from bayesmethane.analyses.common import fixed_values
from bayesmethane.analyses.retries import Result
from bayesmethane.analyses.summariser import Run, summarise
from bayesmethane.arrays import Floats
from bayesmethane.clinic.chances import p_positive, p_rise
from bayesmethane.diagnostics.misfit import body_signs, noise_signs
from bayesmethane.messages import Message
from bayesmethane.model.parameters import RATIOS, quantity
from bayesmethane.model.parts.noise import NOISE
from bayesmethane.model.priors import prior_draws
from bayesmethane.population import cautions
from bayesmethane.population.arms import by_arm
from bayesmethane.population.blocks import in_blocks
from bayesmethane.population.changes import changes
from bayesmethane.population.checks import for_each_reading, predictive_check, residuals
from bayesmethane.population.cohort import Cohort
from bayesmethane.population.estimates import (
    CHANGE,
    VISIT,
    Estimator,
    as_measured,
    informed_by,
    least_squares_uptake,
    named_draws,
    variance_components,
)
from bayesmethane.population.hierarchy import Hierarchy, study_variables
from bayesmethane.population.people import LEVEL, People, of_study
from bayesmethane.population.routes import Route
from bayesmethane.recordings.studies.gathering import gathered
from bayesmethane.recordings.studies.measurement import visit_settings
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


def summarise_cohort(route: Route, run: Run, name: str, pointwise: bool) -> Result:
    cohort, rng = route.cohort, np.random.default_rng(run.sampler.seed)
    shape = (run.sampler.chains, run.sampler.draws)

    def chained(draws: Mapping[str, Floats]) -> dict[str, Floats]:
        return {name: x.reshape(*shape, *x.shape[1:]) for name, x in draws.items()}

    people = route.people(run.chains.draws, rng).with_subjects_parts(rng)
    some, contrast = people.thinned(_CHECK_DRAWS), people.contrast
    posterior, h = chained(of_study(people.h, contrast)), people.h
    each = in_blocks(people, _of_each) | {VISIT + name: x for name, x in people.courses[0].items()}
    each |= {VISIT + CHANGE: changes(people, rng)} if cohort.is_later.any() else {}
    each = chained(each)
    anyone = chained({name: people.of_anyone(name, rng) for name in cohort.own})
    priors, lengths = study_variables(cohort)
    prior = of_study(
        Hierarchy.of(cohort, prior_draws(priors, _PRIOR_DRAWS, rng, lengths)), contrast
    )
    prior |= prior_draws({name: cohort.free[name] for name in cohort.own}, _PRIOR_DRAWS, rng, {})
    highest = int(each["visit_uptake"].mean(axis=(0, 1)).argmax())
    of_recordings = {n: p for n, p in cohort.free.items() if n not in ("uptake", *cohort.varying)}
    users, dims = route.users_draws(run.chains.draws)
    found = summarise(
        run,
        posterior | anyone | each | dict(users),
        {name: x[None] for name, x in prior.items()},
        priors=cohort.priors | of_recordings,
        solved=(cohort.alone(highest), some.recording(highest)),
        unchecked=[*each, *anyone],  # the route checks the recordings
        as_group=partial(as_dataset, cohort, dims=dims),
    )

    p_producer = people.usually_producer.mean(axis=0)
    producers = p_producer >= 0.5
    undetermined = cautions.mark_undetermined(cohort, people.likely_producer, found.parameters)
    checks, groups = residuals(some)
    signs = noise_signs({p.name: h.v.get(p.name, 0.0) for p in NOISE}) + body_signs(
        h.v, cohort.priors
    )
    fixed, stored = _fixed(cohort), found.groups["posterior"]
    estimator = Estimator(stored, fixed, run.interval)
    terms = {term.name: term for term in cohort.terms}
    ours = {name: entry for name, entry in found.parameters.items() if name not in users}
    parameters = _with_ratios(ours, named_draws(stored, [*terms]), run.interval)
    parameters |= {name: entry for name, entry in found.parameters.items() if name in users}
    for key in (*anyone, *cohort.errors, *cohort.correlated):
        code = "of_any_recording" if key in anyone else "of_whole_study"
        meaning = Message(code, meaning=parameters[key].meaning)
        parameters[key] = parameters[key].replace(meaning=str(meaning))
    stages, diagnostics, unsound = route.judge(people, run, posterior, found.diagnostics)
    arms, of_arms = by_arm(people, shape, run.interval, rng)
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
            varying=cohort.varying,
            shared=cohort.shared,
        ),
        stages=stages,
        parameters=parameters,
        covariates=terms,
        variance_components=variance_components(people, producers),
        subjects=_subjects(people, p_producer, checks, estimator),
        fixed=fixed,
        priors=found.priors,
        diagnostics=diagnostics,
        checks=Checks(
            describes_data=not signs,
            misfit_recordings=0,
            missed_breaths=sum(own.missed_breaths for own in checks),
            spikes=sum(own.spikes for own in checks),
        ),
        warnings=[
            *[Message("misfit", signs=signs)] * bool(signs),
            *found.warnings,
            *unsound,
            *undetermined,
            *cautions.about_the_mixture(people, producers),
            *cautions.conflicts(cohort, posterior),
            *gathered(cohort.recordings, [p.warnings for p in cohort.problems], "warning"),
        ],
        notes=[
            route.note,
            *gathered(cohort.recordings, [r.notes for r in cohort.recordings], "note"),
            *cautions.assumptions(cohort),
        ],
        settings=found.settings,
        versions=versions(),
    )
    groups |= found.groups | {
        "predictive_check": predictive_check(some, rng),
        "posterior": stored.merge(of_arms).assign_coords(route.users_coords(stored)),
    }
    return summary.replace(arms=arms or None), groups | for_each_reading(
        people, shape, pointwise, rng
    )


def _of_each(people: People) -> dict[str, Floats]:
    h = people.h
    usual = h.total(people.usual * people.median(people.producer)) / h.total(1 * people.usual)
    return {
        "uptake": np.exp(h.mean(people.log_uptake)),
        "usual_uptake": np.exp(usual + h.v[LEVEL]),
        "visit_uptake": people.true["uptake"],
        **h.subjects,
    }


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
    estimator: Estimator,
) -> dict[str, Subject]:
    cohort, chances = people.h.cohort, _probabilities(people)
    above, sources = people.producer.mean(axis=0), informed_by(people)
    visits: list[list[Visit]] = [[] for _ in cohort.subjects]
    for i, recording in enumerate(cohort.recordings):
        visit = {
            "visit": recording.visit,
            "covariates": {t.covariate: recording.covariates[t.covariate] for t in cohort.terms},
            "p_producer": above[i],
            "readings": len(cohort.problems[i].readings[0]),
            "checks": checks[i],
            "least_squares": least_squares_uptake(cohort, i, estimator.interval),
            "settings": visit_settings(recording),
            **as_measured(cohort.problems[i]),
        }
        found = visit | chances[i] | estimator.visit(i)
        visits[cohort.subject[i]].append(Visit.model_validate(found))
    return {
        n: Subject(
            p_producer=p_producer[i],
            visits=visits[i],
            informed_by=sources[i],
            **estimator.subject(i, cohort.varying),
        )
        for i, n in enumerate(cohort.subjects)
    }


def _probabilities(people: People) -> list[dict[str, float]]:
    """For each breath test, that it reaches 10 ppm, and that it clearly rises."""
    problems, rows = people.h.cohort.problems, []
    if not problems[0].kind.landmarks:
        return [{} for _ in problems]
    ppm, rooms = people.rest_excess / people.true["uptake"], people.picked("ambient_ppm")
    for i, problem in enumerate(problems):
        baseline, peak = (ppm[:, i] * people.courses[0][n][:, i] for n in problem.kind.landmarks)
        rows.append({"p_10_ppm": p_positive(peak, problem.fixed.get("ambient_ppm", rooms[:, i]))})
        rows[i] |= {"p_rise": p_rise(baseline, peak)} if people.h.cohort.courses[i] else {}
    return rows


def _fixed(cohort: Cohort) -> dict[str, FixedValue]:
    """What is fixed at one value in every recording."""
    first, *others = cohort.problems
    same = {n: x for n, x in first.fixed.items() if all(p.fixed.get(n) == x for p in others)}
    return fixed_values(first, same) | {
        name: FixedValue(value=x, unit=quantity(name).unit, reason=cohort.entries[name].reason)
        for name, x in cohort.fixed.items()
        if name not in same
    }


def as_dataset(
    cohort: Cohort, named: Mapping[str, Floats], dims: Mapping[str, list[str]] | None = None
) -> xr.Dataset:
    """The effects become one vector, since a covariate's name may not suit a NetCDF variable."""
    draws = {name: x for name, x in named.items() if name.partition("[")[0] not in RATIOS}
    each = [name for name, x in draws.items() if x.ndim > 2]
    ours = {name: ["recording" if name.startswith(VISIT) else "subject"] for name in each}
    dims = ours | dict(dims or {})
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

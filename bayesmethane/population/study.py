"""From what a user gives for a study to its `Cohort`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from bayesmethane.errors import refusal
from bayesmethane.messages import Message
from bayesmethane.model.kinds import KINDS
from bayesmethane.model.model_file import ModelFile, ModelSource, Priors, load_model
from bayesmethane.model.parameters import (
    BETWEEN,
    PARAMETERS,
    POPULATION,
    RATIOS,
    population_parameter,
)
from bayesmethane.model.priors import Fixed, LogNormal
from bayesmethane.model.problem import check_range, resolve
from bayesmethane.population.cohort import COURSES, Cohort
from bayesmethane.recordings.recording import VENTILATION, Recording
from bayesmethane.recordings.sources import Source
from bayesmethane.recordings.studies.cohort import Members, read_cohort, with_categorical
from bayesmethane.recordings.studies.design import make_terms, with_products
from bayesmethane.recordings.studies.measurement import is_breath_test

# For a recording alone. The hierarchy divides it out, so it need only cover any population.
INTERIM_UPTAKE = LogNormal(median=0.3, sigma=2.5)


def make_cohort(
    source: Members,
    *,
    covariates: Sequence[str] = (),
    categorical: Sequence[str] = (),
    reference: Mapping[str, str | float] | None = None,
    subjects: Source | None = None,
    reading: Mapping[str, Any] | None = None,
    model: ModelSource = "population",
    fixed: Mapping[str, float] | None = None,
    noise: str | None = None,
    priors: Priors | None = None,
) -> Cohort:
    loaded = population_model(load_model(model, priors=priors), fixed, noise)
    names = with_categorical(covariates, categorical)
    read: Callable[..., list[Recording]] = read_cohort
    reader = partial(
        read, subjects=subjects, covariates=names, categorical=categorical, **reading or {}
    )
    recordings = reader(source)
    spot_samples = all(is_breath_test(r) and not r.has(VENTILATION) for r in recordings)
    if spot_samples and model in ("population", "default"):  # neither of which could be fitted
        loaded = population_model(load_model("breath-test", priors=priors), fixed, noise)
    # One patient's tests can be compared with one another, under the priors for their spread.
    one_patient = KINDS[loaded.kind].landmarks and len(recordings) > 1
    if len({recording.subject for recording in recordings}) < 2 and not one_patient:
        raise refusal("too_few_subjects")
    terms = make_terms(recordings, names, reference or {})
    problems = tuple(resolve(recording, loaded) for recording in with_products(recordings, terms))
    for problem in problems:
        if not problem.recording.has(VENTILATION):
            who = Message("one_subject", subject=problem.recording.subject)
            raise refusal("subject_lacks_ventilation", who=who, file=problem.recording.name)
        check_range(problem)
    cohort = Cohort(problems, tuple(terms), reader)
    _check(cohort)
    return cohort


def population_model(
    source: ModelSource, fixed: Mapping[str, float] | None, noise_model: str | None
) -> ModelFile:
    """What any model file changes in `default`, laid over `population`."""
    own = {n: x for n, x in (fixed or {}).items() if n in POPULATION or n.endswith(BETWEEN)}
    model = load_model(
        source, {n: x for n, x in (fixed or {}).items() if n not in own}, noise_model
    )
    for name in {"uptake", "k_pr_gut"} & model.set_by_user:
        raise refusal("uptake_set_in_population", name=name)
    base, default = load_model("population"), load_model("default").parameters
    changed = {n: entry for n, entry in base.parameters.items() if entry != default.get(n)}
    kept = {name: entry for name, entry in changed.items() if name not in model.set_by_user}
    pinned = {
        name: Fixed(value=population_parameter(name).checked(x), reason="Set for this run.")
        for name, x in own.items()
    }
    model = model.with_entries(kept | {"uptake": INTERIM_UPTAKE}, by_user=False)
    return replace(
        model,
        population=base.population | model.population | pinned,
        set_by_user=model.set_by_user.union(pinned),
    )


def _check(cohort: Cohort) -> None:
    model, first = cohort.model, cohort.recordings[0]
    for spread in model.set_by_user:
        name = spread.removesuffix(BETWEEN)
        asked = spread != name and getattr(model.population[spread], "value", 1) != 0
        held = name in PARAMETERS and name not in {*cohort.free, *COURSES, *model.set_by_user}
        if asked and held:
            raise refusal("fixed_cannot_vary", name=name)
    for name in RATIOS:
        if name in cohort.fixed:
            raise refusal("effect_fixed", name=name)
    if cohort.fixed.get("producer_fraction") == 0:
        raise refusal("no_producer_fraction")
    for other in cohort.recordings:
        if other.breath != first.breath:
            names = {"first": first.name, "other": other.name}
            raise refusal("instruments_differ", setting="breath", **names)

"""From what a user gives for a study to its `Cohort`."""

from collections.abc import Mapping, Sequence
from typing import Any

from bayesmethane.errors import refusal
from bayesmethane.model.model_file import ModelSource
from bayesmethane.population.cohort import Cohort, resolve_cohort
from bayesmethane.population.models import population_model
from bayesmethane.recordings.sources import Source
from bayesmethane.recordings.studies.cohort import Members, read_cohort, with_categorical
from bayesmethane.recordings.studies.design import make_terms, with_products


def make_cohort(
    source: Members,
    covariates: Sequence[str],
    categorical: Sequence[str],
    reference: Mapping[str, str | float] | None,
    subjects: Source | None,
    reading: Mapping[str, Any] | None,
    model: ModelSource,
    fixed: Mapping[str, float] | None,
    noise: str | None,
) -> Cohort:
    loaded, names = population_model(model, fixed, noise), with_categorical(covariates, categorical)
    recordings = read_cohort(
        source, subjects=subjects, covariates=names, categorical=categorical, **reading or {}
    )
    if len({recording.subject for recording in recordings}) < 2:
        raise refusal("too_few_subjects")
    terms = make_terms(recordings, names, reference or {})
    return resolve_cohort(with_products(recordings, terms), loaded, terms)

"""The recordings that a study left out, and what it would have found with them."""

from collections.abc import Mapping
from typing import cast

import numpy as np
import xarray as xr

from bayesmethane.analyses.retries import Result
from bayesmethane.messages import Message
from bayesmethane.options import Sampling
from bayesmethane.population.estimates import as_measured, named_draws
from bayesmethane.population.people import of_study
from bayesmethane.population.routes import Route
from bayesmethane.population.summarising import as_dataset
from bayesmethane.recordings.studies.gathering import who
from bayesmethane.results.estimates import describe
from bayesmethane.results.summary import Estimate, LeftOut, PopulationSummary
from bayesmethane.sampling.nuts import Sampler, sample
from bayesmethane.sampling.target import Target

GROUP = "posterior_with_left_out"
_MAIN = ("uptake_", "rise_", "work_", "producer_")
_MOST_NAMED, _DRAWS = 8, 400
_MOST_LEFT_OUT = 0.25  # beyond this, the rest may have the same fault and pass by chance


def with_left_out(result: Result, everyone: Route, asked: Sampling) -> Result:
    """`result` is that without the recordings that failed in the first stage of `everyone`."""
    summary, cohort, failed = (
        cast(PopulationSummary, result[0]),
        everyone.cohort,
        everyone.first.failed,
    )
    used = summary.settings.model_dump(include={"seed", "draws", "tune", "chains", "target_accept"})
    sampler, target = Sampler(**used | {"draws": min(used["draws"], _DRAWS)}), everyone.target
    if isinstance(target, Target):
        chains = sample(target, sampler, asked.progress, asked.cores)
    else:
        chains = target.sample(sampler, asked.cores, asked.progress)
    people = everyone.people(chains.draws, np.random.default_rng(sampler.seed))
    draws = of_study(people.h, people.contrast)
    stored = as_dataset(cohort, {n: x.reshape(sampler.chains, -1) for n, x in draws.items()})

    left_out, warnings = [], []
    for i, signs in failed.items():
        recording = cohort.recordings[i]
        whose = {"subject": str(recording.subject), "visit": recording.visit}
        own = {"place": i, "cause": "; ".join(signs), **as_measured(cohort.problems[i])}
        left_out.append(LeftOut.model_validate(whose | own))
        warnings.append(Message("recording_left_out", who=who(recording), signs=signs))
    if others := [entry.subject for entry in left_out[_MOST_NAMED:]]:
        warnings[_MOST_NAMED:] = [Message("more_left_out", subjects=others)]
    if many := len(failed) > _MOST_LEFT_OUT * len(cohort.problems):
        sign = Message("many_left_out", count=len(failed), total=len(cohort.problems))
        warnings.insert(0, Message("misfit", signs=[sign]))
    describes = summary.checks.describes_data and not many
    summary = summary.replace(
        left_out=left_out,
        with_left_out=estimates(summary, stored, summary.interval),
        checks=summary.checks.replace(describes_data=describes, misfit_recordings=len(failed)),
        warnings=[*warnings, *summary.warnings],
    )
    return summary, result[1] | {GROUP: stored}


def estimates(
    summary: PopulationSummary, stored: xr.Dataset, interval: float
) -> Mapping[str, Estimate]:
    draws = named_draws(stored, [*summary.covariates])
    return {
        name: Estimate(**describe(draws[name], interval), unit=entry.unit)
        for name, entry in summary.parameters.items()
        if name.startswith(_MAIN) and name in draws
    }

"""What a fit in two stages adds to a population's result: its own checks, and each course."""

import numpy as np

from bayesmethane.analyses.summariser import Run
from bayesmethane.arrays import Draws
from bayesmethane.messages import Message, Messages
from bayesmethane.model.parameters import MEDIAN
from bayesmethane.model.prediction import POSITIVE_PPM
from bayesmethane.population.cohort import ROOM
from bayesmethane.population.first_stage import (
    CONVERGED,
    DIVERGENCES,
    EFFECTIVE,
    FirstStage,
)
from bayesmethane.population.picked import Picked
from bayesmethane.population.second_stage import first_stage_error
from bayesmethane.results.summary import Diagnostics, Stages

_FEWEST_DRAWS = 8  # of one recording's, that the population leaves in play
_MOST_ERROR = 0.5  # in posterior SDs
_LEADING = ("uptake", "producer", "rise", ROOM)


def judge(
    people: Picked, first: FirstStage, run: Run, posterior: Draws, diagnostics: Diagnostics
) -> tuple[Stages, Diagnostics, Messages]:
    """The second stage can converge on draws that are too few, so those are checked as well."""
    recordings, each, cautions = people.h.cohort.recordings, first.fitted.each, []
    cure = {"draws": 4 * max(run.sampler.draws, 1000)}
    unsettled = [r for r, own in zip(recordings, each, strict=True) if not own[CONVERGED]]
    if unsettled:
        subjects = [recording.subject for recording in unsettled]
        cautions.append(Message("recordings_not_converged", subjects=subjects, **cure))

    shares = (np.bincount(picks) / len(picks) for picks in people.picks.T)
    thin = [r.subject for r, x in zip(recordings, shares, strict=True) if x @ x > 1 / _FEWEST_DRAWS]
    if thin:
        cautions.append(Message("recordings_unlike_population", subjects=thin, **cure))

    judged = [n for n in posterior if n.startswith(_LEADING) or n.endswith(MEDIAN)]
    # A recording's draws follow one another, so they count for fewer than they are.
    worth = np.sqrt(min(float(np.median([own[EFFECTIVE] for own in each])), 1.0))
    errors = {n: first_stage_error(posterior[n], people.picks) / worth for n in judged}
    if names := [name for name, error in errors.items() if error > _MOST_ERROR]:
        error = max(errors.values())
        cautions.append(Message("first_stage_imprecise", names=names, error=error, **cure))

    stages = Stages(
        chains=first.sampler.chains,
        draws=first.sampler.draws,
        tune=first.sampler.tune,
        not_converged=len(unsettled),
        error=max(errors.values(), default=0.0),
    )
    diagnostics = diagnostics.replace(
        divergences=int(sum(own[DIVERGENCES] for own in each)),
        sampling_s=first.seconds + run.chains.sampling_s,
    )
    # One odd patient among hundreds does not move the population, and is named.
    if len(unsettled) > 0.05 * len(recordings):
        diagnostics = diagnostics.replace(converged=False, verdict=cautions[0])
    return stages, diagnostics, cautions


def probabilities(people: Picked) -> list[dict[str, float]]:
    """For each breath test, that it reaches 10 ppm, and that it ends above its start."""
    found, problems = people.findings, people.h.cohort.problems
    if not problems[0].is_breath_test:
        return [{} for _ in problems]
    room = people.picked(ROOM)
    room = np.where(np.isnan(room), people.h.data["room_centre"], room)
    peak = people.rest_excess * found["uptake_peak"] / people.levels.recordings["uptake"]
    rows = [{"p_10_ppm": p} for p in (peak + room >= POSITIVE_PPM).mean(axis=0)]
    for i in np.flatnonzero(people.h.cohort.courses):
        rows[i]["p_rise"] = np.mean(found["uptake_end_ratio"][:, i] > 1)
    return rows

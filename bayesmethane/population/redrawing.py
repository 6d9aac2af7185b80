"""New draws for a recording whose own posterior holds the population only in its far tail.

Among hundreds of recordings, chance alone makes one such. Few of its draws are ever picked, and
more of the same would help little. So it is sampled again, with the population as its prior.
"""

from dataclasses import replace

import numpy as np

from bayesmethane.analyses.summariser import Run
from bayesmethane.arrays import Floats
from bayesmethane.model.parameters import PARAMETERS
from bayesmethane.model.priors import LogNormal, Normal, Prior
from bayesmethane.model.scales import POSITIVE
from bayesmethane.options import Sampling
from bayesmethane.population.first_stage import under_priors
from bayesmethane.population.routes import Route, few_in_play
from bayesmethane.population.second_stage import PICK, SecondStage

_ROUNDS = 3  # the draws that were too far out had widened the population, so its prior moves
_PRIOR_DRAWS = 400


def redrawn(route: Route, run: Run, asked: Sampling) -> tuple[Route, Run]:
    """Only courses are so alike among people, and so unsure in one recording, as to need this."""
    cohort, rng = route.cohort, np.random.default_rng(run.sampler.seed)
    if route.reason or not (course := cohort.course):
        return route, run
    for _ in range(_ROUNDS):
        rows = few_in_play(run.chains.draws[PICK]) & cohort.courses
        if not rows.any():
            break
        people = route.people(run.chains.draws, rng).thinned(_PRIOR_DRAWS)
        expected = people.new_subjects(rng)[course]
        places = np.flatnonzero(rows & people.likely_producer).tolist()
        if not (priors := {i: _prior_like(course, expected[:, i]) for i in places}):
            break
        route = replace(route, first=under_priors(route.first, cohort, course, priors, asked))
        assert isinstance(route.target, SecondStage)
        chains = route.target.sample(run.sampler, asked.cores)
        spent = run.chains.sampling_s + chains.sampling_s
        run = replace(run, chains=replace(chains, sampling_s=spent))
    return route, run


def _prior_like(name: str, draws: Floats) -> Prior:
    if PARAMETERS[name].bounds == POSITIVE:
        logs = np.log(draws)
        return LogNormal(median=float(np.exp(logs.mean())), sigma=float(logs.std()))
    return Normal(mean=float(draws.mean()), sigma=float(draws.std()))

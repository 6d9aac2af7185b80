"""The two routes to one posterior: which is taken, what its draws are, and whether they will do."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from bayesmethane.analyses.retries import OwnSampler
from bayesmethane.analyses.summariser import Run
from bayesmethane.arrays import Draws, Flags, Floats, Value
from bayesmethane.diagnostics import convergence
from bayesmethane.errors import refusal
from bayesmethane.messages import Message, Messages
from bayesmethane.model import prediction
from bayesmethane.model.parameters import MEDIAN, PARAMETERS
from bayesmethane.population.cohort import Cohort
from bayesmethane.population.first_stage import (
    CONVERGED,
    DIVERGENCES,
    EFFECTIVE,
    REWEIGHT,
    FirstStage,
)
from bayesmethane.population.hierarchy import Hierarchy
from bayesmethane.population.people import People
from bayesmethane.population.second_stage import PICK, SecondStage
from bayesmethane.recordings.studies.gathering import who
from bayesmethane.results.summary import Diagnostics, Stages
from bayesmethane.sampling.target import Target

if TYPE_CHECKING:
    from bayesmethane.population.extension import Extension

_ENOUGH_READINGS = 20
_FEWEST_DRAWS = 8  # of one recording's, that the population leaves in play
_MOST_ERROR = 0.5  # in posterior SDs
_LEADING = ("uptake", "producer", "rise", "work", "ambient")


def obstacle(cohort: Cohort) -> Message | None:
    """Why two stages cannot honour the parameters' levels; None if they can.

    They take the likelihood of a linked parameter as Gaussian. One that is declared to be a
    subject's is fit for that. Any other must be shown well by each recording, and may not be the
    study's, since every recording's error would add up in it.
    """
    others = {n for n in cohort.free if n != "mu" and PARAMETERS[n].level != "subject"}
    if names := sorted(others.intersection(cohort.shared)):
        return Message("joint_for_shared", names=names)
    sparse = np.median(np.bincount(cohort.owner)) < _ENOUGH_READINGS
    if sparse and (names := sorted(others.intersection(cohort.varying))):
        return Message("joint_for_sparse", names=names, least=_ENOUGH_READINGS)
    return None


def choose_route(
    cohort: Cohort, first: FirstStage, left_out: Collection[int], solver: str
) -> "Route":
    kept = cohort.without(left_out)
    if left_out and len(kept.subjects) < 2:
        i, signs = next(iter(first.failed.items()))
        raise refusal("one_subject_left", subject=cohort.recordings[i].subject, signs=signs)
    first = replace(first, each=[own for i, own in enumerate(first.each) if i not in left_out])
    return Route(kept, first, solver, obstacle(cohort))


def extended_route(extension: "Extension", first: FirstStage) -> "Route":
    """Nothing can be left out of a model that the user has built."""
    for i, signs in first.failed.items():
        raise refusal("extension_has_misfit", who=who(extension.cohort.recordings[i]), signs=signs)
    reason = Message("joint_for_extension")
    return Route(extension.cohort, first, extension.solver, reason, extension)


@dataclass(frozen=True)
class Route:
    """Two stages, unless there is a `reason` to sample the PyMC model."""

    cohort: Cohort
    first: FirstStage
    solver: str
    reason: Message | None
    extension: "Extension | None" = None

    @cached_property
    def target(self) -> Target | OwnSampler:
        if not self.reason:
            return SecondStage(self.cohort, self.first.each, self.first.sampler.target_accept)
        from bayesmethane.population.pymc_model import cohort_model, cohort_target

        model = self.extension.model if self.extension else cohort_model(self.cohort, self.solver)
        return cohort_target(self.cohort, self.first.each, self.solver, model)

    def users_draws(self, chains: Draws) -> tuple[Draws, dict[str, list[str]]]:
        """The variables that a user added, and their dimensions."""
        if not (self.extension and isinstance(self.target, Target)):
            return {}, {}
        draws = self.extension.draws(self.target, chains)
        return draws, {name: self.extension.dims(name, x.ndim - 2) for name, x in draws.items()}

    def users_coords(self, posterior: xr.Dataset) -> dict[str, list[object]]:
        given = self.extension.model.coords if self.extension else {}
        own = (given.keys() & posterior.dims) - {"subject", "recording", "term"}
        return {dim: list(given[dim]) for dim in own if given[dim] is not None}

    @property
    def note(self) -> Message:
        if self.reason:
            return Message("fitted_jointly", reason=self.reason)
        return Message("fitted_in_stages")

    def people(self, chains: Draws, rng: np.random.Generator) -> People:
        cohort, draws = self.cohort, prediction.flatten(chains)
        count = len(next(iter(draws.values())))
        if "mu" in cohort.priors and not self.extension:  # breath says nothing of it
            draws["mu"] = cohort.priors["mu"].distribution().rvs(count, rng)
        if self.reason:
            from bayesmethane.population.pymc_model import apparent_draws

            each: Sequence[Draws] = apparent_draws(cohort, draws)
            picks: Value = np.tile(np.arange(count)[:, None], len(cohort.problems))
        else:
            each, picks = self.first.each, draws.pop(PICK)
        return People(Hierarchy.of(cohort, draws), each, picks)

    def judge(
        self, people: People, run: Run, posterior: Draws, diagnostics: Diagnostics
    ) -> tuple[Stages | None, Diagnostics, Messages]:
        """The study's variables can converge while the recordings' do not, so check those too."""
        each, subjects = self.first.each, np.array([r.subject for r in self.cohort.recordings])
        faults, stages = [], None
        if self.reason:
            logs = people.log_uptake.T.reshape(len(each), run.sampler.chains, -1)
            unconverged = [not convergence.mixing(x)["r_hat"] < 1.05 for x in logs]
        else:
            unconverged = [not own[CONVERGED] for own in each]
            if thin := subjects[few_in_play(people.picks)].tolist():
                faults.append(Message("few_draws_in_play", subjects=thin))
            # A recording's draws follow one another, so they count for fewer than they are.
            worth = np.sqrt(min(float(np.median([own[EFFECTIVE] for own in each])), 1.0))
            judged = [n for n in posterior if n.startswith(_LEADING) or n.endswith(MEDIAN)]
            errors = {n: first_stage_error(posterior[n], people.picks) / worth for n in judged}
            error, sampler = max(errors.values(), default=0.0), self.first.sampler
            if names := [name for name in errors if errors[name] > _MOST_ERROR]:
                faults.append(Message("first_stage_noisy", names=names, error=error))
            sizes = {name: getattr(sampler, name) for name in ("chains", "draws", "tune")}
            stages = Stages(**sizes, not_converged=sum(unconverged), error=error)
            diagnostics = diagnostics.replace(divergences=int(sum(x[DIVERGENCES] for x in each)))
        if any(unconverged):
            faults.append(Message("own_fits_unconverged", subjects=subjects[unconverged].tolist()))
        diagnostics = diagnostics.replace(sampling_s=self.first.seconds + run.chains.sampling_s)
        unusual = subjects[[REWEIGHT in own for own in each]].tolist()
        warnings = [Message("unlike_the_others", subjects=unusual)] if unusual else []
        if not faults:
            return stages, diagnostics, warnings
        draws = 4 * max(run.sampler.draws, 1000)
        verdict = Message("recordings_not_converged", faults=faults, draws=draws)
        return stages, diagnostics.replace(converged=False, verdict=verdict), [verdict, *warnings]


def few_in_play(picks: np.ndarray) -> Flags:
    """For each recording, on the last axis, whether its picks amount to too few of its draws."""
    shares = (np.bincount(own) / len(own) for own in picks.reshape(-1, picks.shape[-1]).T)
    return np.array([x @ x > 1 / _FEWEST_DRAWS for x in shares])


def first_stage_error(draws: Floats, picks: np.ndarray) -> float:
    """How far other draws of the recordings alone would move a value's mean, in its own SDs.

    Each of a recording's draws moves the mean by its covariance with being picked. The halves of
    the chains give that twice, so that their own noise cancels from its square.
    """
    scores, picks = (draws.ravel() - draws.mean()) / draws.std(), picks.reshape(draws.size, -1)
    count = int(picks.max()) + 1
    halves = []
    for rows in np.array_split(np.arange(draws.size), 2):
        cells = picks[rows] + count * np.arange(picks.shape[1])
        weights = np.repeat(scores[rows] - scores[rows].mean(), picks.shape[1])
        halves.append(np.bincount(cells.ravel(), weights, count * picks.shape[1]) / len(rows))
    return float(np.sqrt(max(float(halves[0] @ halves[1]), 0.0)))

"""The hierarchy over recordings that were each fitted alone."""

import os
import sys
import time
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from bayesmethane.arrays import Floats, Values
from bayesmethane.messages import Message
from bayesmethane.model.parameters import BETWEEN, EFFECT, MEDIAN, RISE_EFFECT, VISIT, scale_of
from bayesmethane.model.parts.analyser import SPAN
from bayesmethane.model.priors import Fixed, Normal, Prior
from bayesmethane.model.scales import POSITIVE, REAL, Variable
from bayesmethane.population import gibbs, linked
from bayesmethane.population.alone import INTERIM_UPTAKE, Fitted
from bayesmethane.population.cohort import ROOM, SCALE, Cohort
from bayesmethane.population.hierarchy import cohort_data
from bayesmethane.population.models import LUNGS
from bayesmethane.progress import Step, announce
from bayesmethane.sampling.nuts import Chains, Sampler

PICK = "pick"
_STANDARD = Normal(mean=0.0, sigma=1.0)
_AS_IT_IS = Variable(REAL)
_MANY = 500  # recordings, above which fewer draws are kept of each


@dataclass(frozen=True)
class _Slot:
    """Where a named value stands in `linked`'s `theta`, and on which scale."""

    places: int | range
    entry: Fixed | Prior
    scale: Variable = _AS_IT_IS


@dataclass
class SecondStage:
    """It takes the place of a `Target`."""

    cohort: Cohort
    fitted: Fitted
    target_accept: float  # the first stage's
    compiled: bool = True

    def __post_init__(self) -> None:
        self.draws = 1000 if len(self.cohort.problems) <= _MANY else 500

    @cached_property
    def data(self) -> Values:
        return cohort_data(self.cohort)

    @cached_property
    def slots(self) -> dict[str, _Slot]:
        cohort, entries, logged = self.cohort, self.cohort.entries, Variable(POSITIVE)
        levels = {
            "uptake": (linked.PRODUCER, logged),
            "non_producer": (linked.NON_PRODUCER, logged),
        }
        levels[LUNGS] = linked.LUNGS, logged
        if cohort.course:
            levels[cohort.course] = linked.COURSE, scale_of(cohort.course)
        places = {"producer_fraction": (linked.FRACTION, _AS_IT_IS)}
        places[SPAN] = linked.LOG_SPAN, logged
        for name, (place, scale) in levels.items():
            places[name + MEDIAN] = place, scale
            places |= {name + sd: (place + k, _AS_IT_IS) for k, sd in ((1, BETWEEN), (2, VISIT))}
        slots = {
            n: _Slot(at, entries[n], scale) for n, (at, scale) in places.items() if n in entries
        }

        start, terms = linked.VECTORS + self.linked.methods, len(cohort.terms)
        if cohort.uncertain[ROOM]:
            slots["room_error"] = _Slot(linked.ROOM_ERROR, _STANDARD)
        if cohort.delay:
            slots["delay_error"] = _Slot(linked.DELAY_ERROR, _STANDARD)
        if cohort.uncertain[SCALE]:
            slots["ventilation_error"] = _Slot(range(linked.VECTORS, start), _STANDARD)
        for name, first in ((EFFECT, start), (RISE_EFFECT, start + terms)):
            if name in entries:
                slots[name] = _Slot(range(first, first + terms), entries[name])
        return slots

    @cached_property
    def linked(self) -> linked.Linked:
        cohort, table, data = self.cohort, self.fitted.table, self.data
        log_uptake, room = np.log(table("uptake")), cohort.uncertain[ROOM]
        draws = np.zeros((*log_uptake.shape, linked.ROOM_SCORE + 1))
        draws[..., linked.LOG_UPTAKE] = log_uptake
        draws[..., linked.UPTAKE_INTERIM] = INTERIM_UPTAKE.unconstrained_logpdf(table("uptake"))
        if course := cohort.course:
            values = table(course)[cohort.courses]
            draws[cohort.courses, :, linked.OWN_COURSE] = scale_of(course).unconstrain(values)
            interim = cohort.course_prior.unconstrained_logpdf(values)
            draws[cohort.courses, :, linked.COURSE_INTERIM] = interim
        if (rows := room.spread > 0).any():
            logs = np.log(table(ROOM)[rows] / room.centre[rows, None])
            draws[rows, :, linked.ROOM_SCORE] = logs / room.spread[rows, None]
        fixed = [data["log_threshold"] + np.log(data["scale_centre"]), data["scale_spread"]]
        fixed += [cohort.method, cohort.courses, rows]
        fixed.append(self.fitted.lungs if LUNGS in cohort.varying else np.zeros((len(rows), 5)))
        first = np.append(0, np.cumsum(data["visits"])).astype(np.int64)
        methods = int(cohort.method.max()) + 1
        return linked.Linked(draws, np.column_stack([*fixed, cohort.design]), first, methods)

    def theta(self, values: Values) -> Floats:
        """`values` holds each free value by name, and the rest are the fixed ones."""
        theta = np.zeros(linked.VECTORS + self.linked.methods + 2 * len(self.cohort.terms))
        for name, slot in self.slots.items():
            value = slot.entry.value if isinstance(slot.entry, Fixed) else values.get(name, 1.0)
            theta[slot.places] = slot.scale.unconstrain(value)
        return theta

    def sample(self, sampler: Sampler, cores: int | None, progress: bool = False) -> Chains:
        if progress and not gibbs.is_compiled():
            print(Message("compiling_second_stage"), file=sys.stderr)
        announce(Step("sampling"))
        started, places, quantiles, sampled = time.perf_counter(), [], [], {}
        for name, slot in self.slots.items():
            if isinstance(slot.entry, Prior):
                sampled[name], own = slot, np.ravel(slot.places).tolist()
                quantiles += [slot.scale.unconstrain(_quantiles(slot.entry))] * len(own)
                places += own
        sds = [(level + 1, level + 2) for level in (linked.PRODUCER, linked.COURSE)]
        pairs = [[places.index(sd) for sd in pair] for pair in sds if {*pair} <= {*places}]
        free = gibbs.Free(
            np.array(places, np.int64),
            np.reshape(quantiles, (len(places), len(gibbs.SCORES))),
            np.array(pairs, np.int64).reshape(-1, 2),
        )
        shape = sampler.chains, sampler.tune, sampler.draws
        threads = cores or os.cpu_count() or 1
        theta, picks, density = gibbs.run(
            self.linked, free, self.theta({}), sampler.seed, shape, threads
        )
        draws = {
            name: slot.scale.constrain(theta[..., slot.places]) for name, slot in sampled.items()
        }
        statistics = {"lp": density, "diverging": np.zeros(density.shape, bool)}
        return Chains(draws | {PICK: picks}, statistics, 0.0, time.perf_counter() - started)


def _quantiles(prior: Prior) -> Floats:
    below, distribution = gibbs.SCORES < 0, prior.distribution()
    lower = distribution.ppf(ndtr(gibbs.SCORES[below]))
    return np.append(lower, distribution.isf(ndtr(-gibbs.SCORES[~below])))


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

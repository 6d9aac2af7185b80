"""From the sampler's draws to those of the population, each subject and each recording."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesmethane.arrays import Flags, Floats, Value
from bayesmethane.model import prediction
from bayesmethane.model.parameters import BETWEEN, MEDIAN, RATIOS, TOTAL, VISIT, scale_of
from bayesmethane.model.parts.uptake import END
from bayesmethane.model.priors import prior_draws
from bayesmethane.population.cohort import ROOM, SCALE, Cohort
from bayesmethane.population.hierarchy import (
    COMMON_ROOM,
    LEAST_COURSE_SD,
    LEAST_VISIT_SD,
    Hierarchy,
    Levels,
)


def hierarchy_of(
    cohort: Cohort, sampled: Mapping[str, Floats], data: Mapping[str, Value]
) -> Hierarchy:
    """`sampled` has a row a draw."""
    columns = {name: x.reshape(len(x), -1) for name, x in sampled.items()}
    return Hierarchy.of(cohort, columns, data, np)


def from_priors(cohort: Cohort, count: int, rng: np.random.Generator) -> dict[str, Floats]:
    """Draws of all that the recordings share."""
    draws = prior_draws(cohort.priors, count, rng, dict.fromkeys(RATIOS, len(cohort.terms)))
    methods = cohort.method.max() + 1
    return draws | {
        "ventilation_error": rng.normal(size=(count, methods)),
        "room_error": rng.normal(size=count),
    }


def shared(h: Hierarchy, contrast: float = 1.0) -> dict[str, Floats]:
    """What is reported of the population, as a vector of draws for each name.

    `contrast` is the usual `UptakeCurve.contrast` of its recordings.
    """
    cohort, v = h.cohort, h.v
    found = {name: v[name] for name in cohort.priors if name not in RATIOS}
    first = {"uptake_median": v["uptake_median"], "k_pr_gut_median": v["uptake_median"] / v["mu"]}
    leading = ("producer_fraction", "uptake_between_sd", "uptake_visit_sd")
    first |= {name: found[name] for name in leading if name in found}
    first[TOTAL] = np.hypot(v["uptake_between_sd"], v["uptake_visit_sd"])
    for name in filter(v.__contains__, RATIOS):
        for j, term in enumerate(cohort.terms):
            first[f"{name}[{term.name}]"] = v[name][:, j] / term.scale
    if course := cohort.course:
        spread = np.sqrt(v[course + BETWEEN] ** 2 + v[course + VISIT] ** 2 + LEAST_COURSE_SD**2)
        if course == END:
            first |= {END + MEDIAN: v[END + MEDIAN], f"{END}_sd": spread}
        else:
            first["uptake_work_ratio_median"] = np.exp(contrast * v[course + MEDIAN])
            first["uptake_work_ratio_sd"] = contrast * spread
    uncertain = cohort.uncertain[SCALE].spread > 0
    for method in np.unique(cohort.method[uncertain]):
        name = f"{SCALE}[{method + 1}]" if method else SCALE
        found[name] = h.scale()[:, np.argmax(uncertain & (cohort.method == method))]
    if room := cohort.uncertain[ROOM]:
        found[ROOM] = h.common_room()[:, room.spread > 0].mean(axis=1)
    return {name: x.ravel() for name, x in (first | found).items() if np.ndim(x)}


@dataclass(frozen=True)
class People:
    """The subjects and recordings in each draw. Arrays have a row a draw."""

    h: Hierarchy

    @cached_property
    def levels(self) -> Levels:
        return self.h.levels()

    def recording(self, i: int, values: Mapping[str, Value] | None = None) -> dict[str, Floats]:
        """The draws of one recording's free parameters, in the form that a single fit has."""
        every = {**self.levels.recordings, "mu": self.h.v["mu"], **(values or {})}
        shape = self.levels.log_uptake.shape
        free = self.h.cohort.problems[i].priors
        return {name: np.broadcast_to(every[name], shape)[:, i] for name in free}

    @cached_property
    def rest_excess(self) -> Floats:
        """For each recording, the ppm over room air at rest."""
        problems = enumerate(self.h.cohort.problems)
        found = [prediction.derived(p, self.recording(i))["rest_excess_ppm"] for i, p in problems]
        return np.column_stack(found)

    @cached_property
    def producer(self) -> Flags:
        """For each subject, whether that excess is a producer's on average."""
        return self.h.mean(self.rest_excess) > prediction.PRODUCER_PPM

    def typical(self, producer: Flags) -> Floats:
        """For each recording, the log uptake that is typical of its subject's class."""
        other = np.log(self.h.v["non_producer_median"])
        return np.where(self.h.each(producer) > 0, self.levels.expected, other)

    def spreads(self, producer: Flags) -> tuple[Value, Floats]:
        """For each subject, the SDs between subjects and between visits of their class."""
        v = self.h.v
        between = np.where(producer, v["uptake_between_sd"], v["non_producer_between_sd"])
        visit = np.where(producer, v["uptake_visit_sd"], v["non_producer_visit_sd"])
        return np.asarray(between), np.hypot(visit, LEAST_VISIT_SD)

    def own_level(self, rng: np.random.Generator) -> Floats:
        """Each subject's lasting departure from `typical`, which the sampler had summed out."""
        between, visit = self.spreads(self.producer)
        seen = self.h.mean(self.levels.log_uptake - self.typical(self.producer))
        doubt = visit**2 / self.h.data["visits"]
        weight = between**2 / (between**2 + doubt)
        return rng.normal(weight * seen, np.sqrt(weight * doubt))

    def new_subjects(self, producer: Flags, rng: np.random.Generator) -> dict[str, Floats]:
        """Each recording's own parameters for new subjects, of the given classes, in its place."""
        h, shape = self.h, self.producer.shape
        producer = np.broadcast_to(producer, shape)
        between, visit = self.spreads(producer)
        typical = self.typical(producer)
        log_uptake = np.zeros(self.levels.log_uptake.shape)
        wanted = np.ones(shape, bool)
        for _ in range(50):  # each class is cut off at the threshold
            fresh = rng.normal(typical + h.each(rng.normal(0, between)), h.each(visit))
            log_uptake = np.where(h.each(wanted), fresh, log_uptake)
            wanted = (h.mean(np.exp(log_uptake - self.levels.log_threshold)) > 1) != producer
        own_room = np.sqrt(1 - COMMON_ROOM) * h.data["room_spread"] * rng.normal(size=fresh.shape)
        found = {"uptake": np.exp(log_uptake), ROOM: h.common_room() * np.exp(own_room)}
        for name in h.cohort.varying:
            scale = scale_of(name)
            x = rng.normal(scale.unconstrain(h.v[name + MEDIAN]), h.v[name + BETWEEN], shape)
            found[name] = h.each(scale.constrain(x))
        return found

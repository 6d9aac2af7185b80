"""The draws of either route, as those of the population, each subject and each recording."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayesmethane.arrays import Draws, Flags, Floats, Indices, Value
from bayesmethane.model import prediction
from bayesmethane.model.parameters import (
    EFFECT,
    LEAST_VISIT_SD,
    MEDIAN,
    RATIOS,
    RISE_EFFECT,
    TOTAL,
    scale_of,
)
from bayesmethane.model.parts.uptake import EFFECT as EFFORT
from bayesmethane.model.parts.uptake import END, LAG, UptakeCurve
from bayesmethane.population.density import Spread, draw_log_uptakes
from bayesmethane.population.hierarchy import OWN, Hierarchy

# What is reported of each recording's course, where it has that.
FINDINGS = ("uptake_baseline", "uptake_peak", "uptake_total_ml", END, "uptake_work_ratio")


def of_study(h: Hierarchy, contrast: float) -> dict[str, Floats]:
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
        median, between, visit = h.spread(course)
        sd = np.sqrt(between + visit + LEAST_VISIT_SD**2)
        if course == END:
            first |= {END + MEDIAN: v[END + MEDIAN], f"{END}_sd": sd}
        else:
            first["uptake_work_ratio_median"] = np.exp(contrast * median)
            first["uptake_work_ratio_sd"] = contrast * sd

    # Of these, the part that is the study's.
    for name, error in cohort.errors.items():
        common = scale_of(name).constrain(error.centre + h.departure(name, own=False))
        for method in range(error.methods):
            label = f"{name}[{method + 1}]" if method else name
            found[label] = common[:, np.argmax((error.spread > 0) & (error.method == method))]
    for name in cohort.correlated:
        uncertain = [name in problem.priors for problem in cohort.problems]
        found[name] = h.of_recordings(name, 0.0)[:, uncertain].mean(axis=1)
    return {name: x.ravel() for name, x in (first | found).items() if np.ndim(x)}


@dataclass(frozen=True)
class People:
    """Arrays have a row a draw. In each, every recording is the one of its `apparent` draws that
    `picks` names.
    """

    h: Hierarchy
    apparent: Sequence[Draws]
    picks: Indices

    def thinned(self, most: int) -> "People":
        kept = slice(None, None, -(-len(self.picks) // most))
        draws = {name: x[kept] for name, x in self.h.v.items() if np.ndim(x)}
        return People(Hierarchy.of(self.h.cohort, draws), self.apparent, self.picks[kept])

    def picked(self, name: str) -> Floats:
        """NaN for a recording that lacks it."""
        found = np.full(self.picks.shape, np.nan)
        for i, own in enumerate(self.apparent):
            found[:, i] = own[name][self.picks[:, i]] if name in own else np.nan
        return found

    @cached_property
    def true(self) -> dict[str, Floats]:
        """Each recording's uptake and course, corrected for the errors."""
        names = {"uptake", EFFORT, END} & self.h.cohort.free.keys()
        return self.h.corrected({name: self.picked(name) for name in names})

    @cached_property
    def log_uptake(self) -> Floats:
        return np.log(self.true["uptake"])

    def recording(self, i: int, values: Mapping[str, Value] | None = None) -> dict[str, Floats]:
        """The draws of one recording's free parameters, in the form that a single fit has."""
        problem, own, h = self.h.cohort.problems[i], self.apparent[i], self.h
        every = {"mu": h.v["mu"], **h.errors, **self.true, **(values or {})}
        return {
            name: np.broadcast_to(every[name], self.picks.shape)[:, i]
            if name in every
            else own[name][self.picks[:, i]].astype(float)
            for name in (*problem.priors, *problem.latent)
        }

    @cached_property
    def findings(self) -> dict[str, Floats]:
        """Those that any recording has, with NaN for the others."""
        found: dict[str, Floats] = {}
        for i, problem in enumerate(self.h.cohort.problems):
            for name, x in prediction.reported(problem, self.recording(i)).items():
                if name in FINDINGS and name not in found:
                    found[name] = np.full(self.picks.shape, np.nan, np.float32)
                if name in FINDINGS:
                    found[name][:, i] = x
        return {name: found[name] for name in FINDINGS if name in found}

    @cached_property
    def rest_excess(self) -> Floats:
        """For each recording, the ppm over room air at rest."""
        return prediction.PRODUCER_PPM * self.picked("uptake") / np.exp(self.h.cohort.log_threshold)

    @cached_property
    def producer(self) -> Flags:
        """For each subject, whether that excess is a producer's on average."""
        return self.h.mean(self.rest_excess) > prediction.PRODUCER_PPM

    def spread(self, producer: Flags) -> Spread:
        """Of log uptake in each subject's class: each recording's median, and their variances."""
        h, ours, theirs = self.h, self.h.spread("uptake"), self.h.spread("non_producer")
        producer = np.broadcast_to(producer, (len(self.picks), len(h.cohort.subjects)))
        median = np.where(h.each(producer), ours[0] + h.effects(EFFECT), theirs[0])
        between, visit = (np.where(producer, ours[k], theirs[k]) for k in (1, 2))
        return median, between, np.add(visit, LEAST_VISIT_SD**2)

    def course_spread(self) -> Spread:
        """The same for a producer's course."""
        median, between, visit = self.h.spread(str(self.h.cohort.course))
        return median + self.h.effects(RISE_EFFECT), between, visit + LEAST_VISIT_SD**2

    def with_own_errors(self, rng: np.random.Generator) -> "People":
        """With each subject's part of the errors, where the sampler had integrated that out."""
        h, cohort, people = self.h, self.h.cohort, self
        for name in (n for n, e in cohort.errors.items() if e.common < 1 and n + OWN not in h.v):
            median, between, visit = people.spread(self.producer)
            residual, size = people.log_uptake - median, cohort.own_error(name)[:, 0]
            rows: Value = np.ones(residual.shape, bool)
            if cohort.course == EFFORT and cohort.errors[name].on_effort.any():
                median, between, visit = people.course_spread()
                rows, size = cohort.courses & h.each(self.producer), cohort.own_error(name)[:, 1]
                residual = np.nan_to_num(people.true[EFFORT]) - median
            # A subject who seems far from the others is partly so by their error.
            count = h.total(1 * rows)
            weight = 1 / (visit + between * count)
            precision = 1 + size**2 * count * weight
            mean = -size * weight * h.total(rows * residual) / precision
            v = people.h.v | {name + OWN: rng.normal(mean, precision**-0.5)}
            people = replace(people, h=replace(h, v=v))
        return people

    def own_level(self, rng: np.random.Generator) -> Floats:
        """Each subject's lasting departure from their class, which the sampler had summed out."""
        median, between, visit = self.spread(self.producer)
        doubt = visit / self.h.cohort.visits
        weight = between / (between + doubt)
        return rng.normal(weight * self.h.mean(self.log_uptake - median), np.sqrt(weight * doubt))

    def new_subjects(self, producer: Flags, rng: np.random.Generator) -> dict[str, Floats]:
        """Each recording's parameters for new subjects, of the given classes, in its place."""
        h, cohort, shape = self.h, self.h.cohort, self.producer.shape
        producer, threshold = np.broadcast_to(producer, shape), cohort.log_threshold + h.log_gain
        logs, _ = draw_log_uptakes(rng, self.spread(producer), cohort.subject, producer, threshold)
        found = {"uptake": np.exp(logs)}
        found |= {n: h.each(h.of_subjects(n, rng.normal(size=shape))) for n in cohort.varying}
        found |= {n: h.of_recordings(n, rng.normal(size=logs.shape)) for n in cohort.correlated}
        if name := cohort.course:
            median, between, visit = self.course_spread()
            fresh = rng.normal(median + h.each(rng.normal(0, between**0.5, shape)), visit**0.5)
            pooled = h.each(producer) & cohort.courses
            found[name] = np.where(pooled, scale_of(name).constrain(fresh), self.true[name])
        return found

    @property
    def contrast(self) -> float:
        """The median `UptakeCurve.contrast`, at each recording's own lag."""
        cohort, found = self.h.cohort, []
        for i in np.flatnonzero(cohort.courses).tolist():
            problem = cohort.problems[i]
            if curve := problem.part(UptakeCurve):
                lag_s = self.apparent[i].get(LAG, problem.fixed.get(LAG, 0.0))
                found.append(curve.contrast(float(np.median(lag_s))))
        return float(np.median(found)) if found else 1.0

    def of_anyone(self, name: str, rng: np.random.Generator) -> Floats:
        """A recording's own parameter, in one that is taken at random for each draw."""
        picked = self.picked(name)
        rows = rng.choice(np.flatnonzero(~np.isnan(picked[0])), len(picked))
        return picked[np.arange(len(picked)), rows]

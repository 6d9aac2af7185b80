"""From the study's variables to each subject's and each recording's values.

Besides the cohort's `entries`, the variables are standard normal: NAME_common is the study's part
of a parameter, and NAME_own a subject's or a recording's. The formulas take NumPy or
`pytensor.tensor` as `xp`. The last axis runs over recordings or subjects. NumPy arrays have draws
before it, and their scalars have a last axis of length 1.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from types import ModuleType

import numpy as np
from scipy.special import ndtr

from bayesmethane.arrays import Draws, Floats, Indices, Value, Values
from bayesmethane.model.parameters import (
    BETWEEN,
    CORRELATION,
    EFFECT,
    ERROR_SCALE,
    LEAST_VISIT_SD,
    MEDIAN,
    PARAMETERS,
    RATIOS,
    VISIT,
    scale_of,
)
from bayesmethane.model.parts.uptake import EFFECT as EFFORT
from bayesmethane.model.priors import Normal, Prior
from bayesmethane.population.cohort import COURSES, Cohort
from bayesmethane.population.density import Spread

COMMON, OWN = "_common", "_own"
SCORES = np.linspace(-7.0, 7.0, 2801)
STANDARD = Normal(mean=0.0, sigma=1.0)


@lru_cache(maxsize=256)
def quantiles(prior: Prior) -> Floats:
    """At the normal `SCORES`. Each half is taken from its own tail, to keep its precision."""
    below, distribution = SCORES < 0, prior.distribution()
    return np.append(distribution.ppf(ndtr(SCORES[below])), distribution.isf(ndtr(-SCORES[~below])))


def study_variables(cohort: Cohort) -> tuple[dict[str, Prior], dict[str, int]]:
    """The prior of each variable of the study as a whole, and the lengths of the vectors."""
    lengths = {name: len(cohort.terms) for name in RATIOS if name in cohort.priors}
    lengths |= {name + COMMON: error.methods for name, error in cohort.errors.items()}
    common = {name + COMMON: STANDARD for name in (*cohort.errors, *cohort.correlated)}
    return cohort.priors | common, lengths


@dataclass(frozen=True)
class Hierarchy:
    """`v` has the variables and the fixed entries. A NAME_own that it lacks is taken as 0."""

    cohort: Cohort
    v: Values
    xp: ModuleType = np

    @classmethod
    def of(cls, cohort: Cohort, draws: Draws) -> "Hierarchy":
        """`draws` have a row a draw."""
        return cls(cohort, cohort.fixed | {n: x.reshape(len(x), -1) for n, x in draws.items()})

    @property
    def shape(self) -> tuple[int, int]:
        """Draws by recordings."""
        return max(len(x) for x in self.v.values() if np.ndim(x)), len(self.cohort.problems)

    def at(self, kept: slice | Indices) -> "Hierarchy":
        """With only some of the draws."""
        return replace(self, v={n: x[kept] if np.ndim(x) else x for n, x in self.v.items()})

    def total(self, x: Value) -> Value:
        """The sum over each subject's recordings."""
        if self.xp is not np:
            return self.xp.zeros(len(self.cohort.subjects))[self.cohort.subject].inc(x)
        return np.add.reduceat(x, self.cohort.first, axis=-1)

    def mean(self, x: Value) -> Value:
        """The mean over each subject's recordings."""
        return self.total(x) / self.cohort.visits

    def earlier(self, x: Value) -> Value:
        """For each recording, the sum over its subject's earlier ones."""
        before = x.cumsum(axis=-1) - x
        return before - before[..., self.each(self.cohort.first)]

    def each(self, x: Value) -> Value:
        """A subject's value for each of their recordings."""
        return x[..., self.cohort.subject]

    def effects(self, name: str) -> Value:
        """What the covariates add in each recording, through one of the vectors of effects."""
        if name not in self.v:
            return self.xp.zeros(len(self.cohort.problems))
        return (self.v[name][..., None, :] * self.cohort.design).sum(axis=-1)

    def spread(self, name: str) -> Spread:
        """Of "uptake", "non_producer" or the course. The median is each recording's."""
        scale = scale_of(name if name in COURSES else "uptake")
        median = scale.unconstrain(self.v[name + MEDIAN], self.xp)
        median = median + self.effects({"uptake": EFFECT, **COURSES}.get(name, ""))
        if name == "non_producer":
            # Theirs is a guess at what the readings show. Taken for their true uptake, it would
            # calibrate the instruments' errors, and so move every producer.
            median = median + self.log_gain
        return median, self.v[name + BETWEEN] ** 2, self.v[name + VISIT] ** 2 + LEAST_VISIT_SD**2

    @property
    def covariance(self) -> Value:
        """Of a producer's own parts of log uptake and of the course."""
        if not (course := self.cohort.course):
            return 0.0
        return self.v[CORRELATION] * self.v["uptake" + BETWEEN] * self.v[course + BETWEEN]

    def departure(self, name: str, own: bool = True) -> Value:
        """How far one of the `errors` is from its middle in each recording."""
        error = self.cohort.errors[name]
        score = np.sqrt(error.common) * self.v[name + COMMON][..., error.method]
        if own and name + OWN in self.v:
            own_score = self.v[ERROR_SCALE] * self.each(self.v[name + OWN])
            score = score + np.sqrt(1 - error.common) * own_score
        return score * error.spread

    @cached_property
    def log_gain(self) -> Value:
        """True log uptake, less that which each recording shows when it is fitted alone."""
        return sum((self.departure(n) * e.on_uptake for n, e in self.cohort.errors.items()), 0.0)

    def corrected(self, apparent: Values, sign: int = 1) -> Values:
        """Uptake and the effect of effort as they truly are, from the same apparent ones. A `sign`
        of -1 goes the other way.
        """
        found = apparent | {"uptake": apparent["uptake"] * self.xp.exp(sign * self.log_gain)}
        for name, error in self.cohort.errors.items():
            if error.on_effort.any() and EFFORT in found:
                found[EFFORT] = found[EFFORT] + sign * self.departure(name) * error.on_effort
        return found

    def of_subjects(self, name: str, score: Value) -> Value:
        """One of the `varying` parameters, for subjects with these standard scores."""
        scale = scale_of(name)
        median = scale.unconstrain(self.v[name + MEDIAN], self.xp)
        return scale.constrain(median + score * self.v[name + BETWEEN], self.xp)

    def of_recordings(self, name: str, score: Value) -> Value:
        """One of the `correlated` parameters, for recordings with these standard scores of their
        own. It is a Gaussian copula, so each recording keeps the prior that it has alone.
        """
        common, problems = PARAMETERS[name].common, self.cohort.problems
        priors = [problem.priors.get(name, self.cohort.free[name]) for problem in problems]
        distinct = {prior: row for row, prior in enumerate(dict.fromkeys(priors))}
        table = np.concatenate([quantiles(prior) for prior in distinct])
        table = table if self.xp is np else self.xp.as_tensor(table)

        score = math.sqrt(common) * self.v[name + COMMON] + score * math.sqrt(1 - common)
        place = self.xp.clip((score - SCORES[0]) / (SCORES[1] - SCORES[0]), 0, len(SCORES) - 2)
        before = self.xp.floor(place)
        i = before.astype("int64") + len(SCORES) * np.array([distinct[p] for p in priors])
        return table[i] + (place - before) * (table[i + 1] - table[i])

    @cached_property
    def errors(self) -> Values:
        return {
            name: scale_of(name).constrain(self.departure(name) + error.centre, self.xp)
            for name, error in self.cohort.errors.items()
        }

    @cached_property
    def subjects(self) -> Values:
        return {name: self.of_subjects(name, self.v[name + OWN]) for name in self.cohort.varying}

    def linked(self) -> Values:
        """For each recording, the parameters that shape its curve and depend on the others'."""
        found = {name: self.v[name] for name in self.cohort.shared}
        found |= {name: self.each(x) for name, x in self.subjects.items()}
        return found | {n: self.of_recordings(n, self.v[n + OWN]) for n in self.cohort.correlated}

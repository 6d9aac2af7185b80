"""The hierarchy over recordings that were each fitted alone."""

import math
import os
import sys
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import repeat

import numpy as np
from scipy.special import ndtri

from bayesmethane.arrays import Draws, Floats, Indices, Value
from bayesmethane.messages import Message
from bayesmethane.model.parameters import (
    BETWEEN,
    CORRELATION,
    EFFECT,
    ERROR_SCALE,
    MEDIAN,
    PARAMETERS,
    RATES,
    VISIT,
    scale_of,
)
from bayesmethane.model.parts.uptake import BEND
from bayesmethane.model.priors import as_normal
from bayesmethane.population import conditional as at
from bayesmethane.population import gibbs
from bayesmethane.population.cohort import COURSES, Cohort
from bayesmethane.population.first_stage import REWEIGHT
from bayesmethane.population.hierarchy import COMMON, OWN, SCORES, quantiles, study_variables
from bayesmethane.population.moves import Free
from bayesmethane.progress import Step, announce
from bayesmethane.sampling.nuts import Chains, Sampler

PICK = "pick"
_MANY = 500  # recordings, above which every other draw is kept
_CHANCE = 3.0  # standard errors of independent draws, within which a posterior is its prior
# These trade with uptake and with its course along curves, which no Gaussian follows.
_KEPT_AS_DRAWN = ("ambient_ppm", BEND)


@dataclass
class SecondStage:
    """It takes the place of a `Target`. All recordings have as many draws `alone`."""

    cohort: Cohort
    alone: Sequence[Draws]
    target_accept: float  # the first stage's
    compiled: bool = True
    tune: int = 400

    def __post_init__(self) -> None:
        cohort = self.cohort
        self.thinning = 1 if len(cohort.problems) <= _MANY else 2
        self.draws = 1000 // self.thinning
        shared = [name for name in cohort.shared if name != "mu"]
        self.linked = [*cohort.varying, *shared, *cohort.correlated]
        self.normals = {n: as_normal(cohort.free[n], scale_of(n)) for n in cohort.varying + shared}
        self.priors, self.lengths = study_variables(cohort)
        self.priors.pop("mu", None)  # breath says nothing of it

    @cached_property
    def places(self) -> dict[str, Indices]:
        """Of each variable and fixed entry, in `theta`."""
        cohort = self.cohort
        levels = "uptake", "non_producer", cohort.course or "no course"
        names = ["producer_fraction", *RATES, CORRELATION, ERROR_SCALE]
        names += [name + end for name in levels for end in (MEDIAN, BETWEEN, VISIT)]
        names += [name + BETWEEN for name in cohort.varying]
        names += [name for name in self.priors if name not in names]
        ends = np.cumsum([self.lengths.get(name, 1) for name in names])
        return dict(zip(names, np.split(np.arange(ends[-1]), ends[:-1]), strict=True))

    def _in_theta(self, name: str, x: Value) -> Value:
        """Medians are on their unconstrained scales, and linked parameters are standardised."""
        of = name.removesuffix(MEDIAN).removesuffix(BETWEEN)
        if of in self.normals:
            mean, sd = self.normals[of]
            return (x if name.endswith(BETWEEN) else scale_of(of).unconstrain(x) - mean) / sd
        if name.endswith(MEDIAN):
            return scale_of(of if of == self.cohort.course else "uptake").unconstrain(x)
        return x

    def theta(self, values: Draws) -> Floats:
        """`values` have any leading axes, and then the length of each variable."""
        shape = next((x.shape[:-1] for x in values.values()), ())
        theta = np.zeros((*shape, sum(map(len, self.places.values()))))
        for name, x in (self.cohort.fixed | dict(values)).items():
            if name in self.places:
                theta[..., self.places[name]] = self._in_theta(name, x)
        return theta

    def _loadings(self) -> Iterator[tuple[int, int, Value]]:
        """What is shifted, by which place in `theta`, and by how much in each recording."""
        cohort, places = self.cohort, self.places
        of_course = COURSES.get(cohort.course or "", "")
        for name, target, sign in ((EFFECT, at.EFFECTS, 1), (of_course, at.COURSE_SHIFT, -1)):
            yield from zip(repeat(target), places.get(name, ()), sign * cohort.design.T)
        for name, error in cohort.errors.items():
            for method, place in enumerate(places[name + COMMON]):
                size = np.sqrt(error.common) * error.spread * (error.method == method)
                yield at.GAIN, place, size * error.on_uptake
                yield at.COURSE_SHIFT, place, size * error.on_effort
        for target, name in enumerate(self.linked, at.MEANS):
            if name in cohort.correlated:
                yield target, places[name + COMMON][0], math.sqrt(PARAMETERS[name].common)
            else:
                yield target, places[name + MEDIAN * (name in cohort.varying)][0], 1.0

    @cached_property
    def proposals(self) -> at.Proposals:
        cohort, count = self.cohort, len(self.alone)
        draws, precision = zip(*map(self._recording, range(count)), strict=True)
        loadings = [x for x in self._loadings() if np.any(x[2])] or [(at.GAIN, 0, 0.0)]
        targets, places, sizes = zip(*loadings, strict=True)
        variances = np.zeros((len(cohort.subjects), 2))
        for name in cohort.errors:
            variances += cohort.own_error(name) ** 2
        return at.Proposals(
            np.array(draws),
            np.array(precision),
            len(cohort.varying),
            np.array([np.broadcast_to(size, count) for size in sizes], float),
            np.array(places, np.int64),
            np.array(targets, np.int64),
            cohort.log_threshold,
            cohort.courses.astype(float),
            np.append(cohort.first, count).astype(np.int64),
            variances,
        )

    def _recording(self, i: int) -> tuple[Floats, Floats]:
        """Its table of draws, and the precision of its likelihood for the linked parameters."""
        cohort, priors = self.cohort, self.cohort.problems[i].priors
        own = {name: x.astype(float) for name, x in self.alone[i].items() if name in priors}
        table = np.zeros((len(own["uptake"]), at.LINEAR))
        table[:, at.LOG_UPTAKE] = np.log(own["uptake"])
        table[:, at.LOG_WEIGHT] = -priors["uptake"].unconstrained_logpdf(own["uptake"])
        table[:, at.LOG_WEIGHT] += self.alone[i].get(REWEIGHT, 0.0)
        if cohort.courses[i] and (course := cohort.course):
            table[:, at.OWN_COURSE] = scale_of(course).unconstrain(own[course])
            table[:, at.COURSE_PRIOR] = priors[course].unconstrained_logpdf(own[course])

        scores = np.full((len(table), len(self.linked)), np.nan)
        for j, name in enumerate(self.linked):
            if name in own and name in cohort.correlated:
                scores[:, j] = ndtri(priors[name].distribution().cdf(own[name])).clip(-7, 7)
            elif name in own:
                scores[:, j] = self._in_theta(name, own[name])
        exact = np.isin(self.linked, _KEPT_AS_DRAWN)
        given = np.column_stack([table[:, : at.COURSE_PRIOR], np.nan_to_num(scores[:, exact])])
        variances = [(1 - PARAMETERS[n].common) * (n in cohort.correlated) for n in self.linked]
        precision, linear, constant = gaussian_likelihood(scores, given, np.array(variances))
        table[:, at.LOG_WEIGHT] += constant
        return np.hstack([table, linear]), precision

    def sample(self, sampler: Sampler, cores: int | None, progress: bool = False) -> Chains:
        if progress and not gibbs.is_compiled():
            print(Message("compiling_second_stage"), file=sys.stderr)
        announce(Step("sampling"))
        started = time.perf_counter()
        names = [name for name in self.priors for _ in self.places[name]]
        places = [place for name in self.priors for place in self.places[name]]
        free = Free(
            np.array(places, np.int64),
            np.reshape(
                [self._in_theta(n, quantiles(self.priors[n])) for n in names],
                (len(names), len(SCORES)),
            ),
            *self._ridges(places),
        )
        shape, threads = (sampler.chains, sampler.tune, sampler.draws), cores or os.cpu_count() or 1
        scores, picks, density = gibbs.run(
            self.proposals, free, self.theta({}), sampler.seed, shape, threads, self.thinning
        )
        draws = {
            name: np.interp(scores[..., np.equal(names, name)], SCORES, quantiles(prior))
            for name, prior in self.priors.items()
        }
        draws |= self._subjects(self.theta(draws), picks, np.random.default_rng(sampler.seed))
        statistics = {"lp": density, "diverging": np.zeros(density.shape, bool)}
        return Chains(draws | {PICK: picks}, statistics, 0.0, time.perf_counter() - started)

    def _ridges(self, places: list[int]) -> tuple[Indices, Floats]:
        """Those of `Free`. A covariance may be known well or not at all, so each ridge is
        followed both with it and without.
        """
        weights = {(level + 1, level + 2): 1.0 for level in (at.PRODUCER, at.COURSE)}
        weights[at.PRODUCER + 1, at.ERROR_SCALE] = self.proposals.error_variances[:, 0].mean()
        pairs = [pair for pair, weight in weights.items() if weight and {*pair} <= {*places}]
        last = places.index(at.CORRELATION) if at.CORRELATION in places else -1
        rows = [[*map(places.index, pair), k] for k in (last, -1) for pair in pairs]
        return np.array(rows, np.int64).reshape(-1, 3), np.tile([weights[x] for x in pairs], 2)

    def _subjects(self, theta: Floats, picks: Indices, rng: np.random.Generator) -> Draws:
        """The subjects' scores for the varying parameters, which the sampler had integrated out."""
        given, size, found = self.proposals, len(self.cohort.varying), []
        sds = theta[..., at.SDS : at.SDS + size]
        onto = given.targets[:, None] == at.MEANS + np.arange(len(self.linked))
        for rows in np.split(np.arange(len(self.alone)), given.first[1:-1]) if size else ():
            means = theta[..., None, given.places] * given.loadings.T[rows] @ onto
            linear = given.draws[rows, picks[..., rows], at.LINEAR :]
            linear = (linear - (means[..., None, :] @ given.precision[rows])[..., 0, :]).sum(-2)
            precision = given.precision[rows, :size, :size].sum(axis=0)
            covariance = np.linalg.inv(
                np.eye(size) + sds[..., None] * precision * sds[..., None, :]
            )
            noise = np.linalg.cholesky(covariance) @ rng.normal(size=(*sds.shape, 1))
            found.append((covariance @ (sds * linear[..., :size])[..., None] + noise)[..., 0])
        return {
            name + OWN: np.stack(found, -1)[..., j, :] for j, name in enumerate(self.cohort.varying)
        }


def gaussian_likelihood(scores: Floats, given: Floats, variances: Floats) -> tuple[Floats, ...]:
    """For each draw, exp(constant + linear·m − m·precision·m / 2), as its three terms.

    `scores` are draws of parameters whose interim prior was standard normal, or NaN for one that
    the recording lacks. They are taken as normal about their regression on `given`. The result is
    the likelihood that they are normal about m with these `variances`.
    """
    present = ~np.isnan(scores[0])
    regressors = np.column_stack([np.ones(len(given)), given])
    means = regressors @ np.linalg.lstsq(regressors, scores[:, present])[0]
    residuals = scores[:, present] - means
    left, axes = np.linalg.eigh(residuals.T @ residuals / (len(scores) - regressors.shape[1]))
    # Otherwise the noise in many recordings that say nothing would add up to a finding.
    chance = min(_CHANCE / math.sqrt(len(scores)), 0.5)
    learned = (left < 1 - chance * math.sqrt(2)) | (
        np.mean((means @ axes) ** 2, axis=0) > 2 * chance**2
    )
    left, axes = left[learned].clip(1e-6, 1), axes[:, learned]
    along, axes = means @ axes, np.eye(len(present))[:, present] @ axes
    precision, linear = axes * (1 / left - 1) @ axes.T, along / left @ axes.T

    # Each recording's own departure from m is integrated out.
    shrink = np.linalg.inv(np.eye(len(present)) + precision * variances)
    constant = (linear * variances * (linear @ shrink.T)).sum(-1) - (along**2 / left).sum(-1)
    return shrink @ precision, linear @ shrink.T, constant / 2

"""The estimates of a population fit, at any interval."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from bayesmethane.analyses.room_air import room_air_limits
from bayesmethane.arrays import Flags, Floats
from bayesmethane.clinic.own_figures import own_figures
from bayesmethane.diagnostics.learning import DATA_CONTRACTION, PRIOR_CONTRACTION
from bayesmethane.model.forward import Arrays, predict
from bayesmethane.model.parameters import BETWEEN, MEDIAN, QUANTITIES, RATIOS, scale_of
from bayesmethane.model.problem import Problem
from bayesmethane.population.blocks import in_blocks
from bayesmethane.population.cohort import Cohort
from bayesmethane.population.hierarchy import OWN
from bayesmethane.population.people import FINDINGS, LEVEL, People
from bayesmethane.recordings.recording import AMBIENT
from bayesmethane.results.estimates import describe
from bayesmethane.results.measured import Measured
from bayesmethane.results.summary import Estimate, FixedValue, Source, VarianceComponent

VISIT = "visit_"  # before the name of a posterior variable that each recording has
CHANGE = "change"
NO_LIMITS = dict.fromkeys(("sd", "lower", "upper"), np.nan)
_MOST_STEPS, _NUDGE = 20, 1e-3


def named_draws(posterior: xr.Dataset, terms: Sequence[str]) -> dict[str, Floats]:
    """A posterior group by the names in the summary, where each effect and its ratio have one."""
    draws = {str(name): x.to_numpy() for name, x in posterior.items()}
    for name in filter(draws.__contains__, RATIOS):
        for j, term in enumerate(terms):
            effect = draws[f"{name}[{term}]"] = draws[name][..., j]
            draws[f"{RATIOS[name]}[{term}]"] = np.exp(effect.clip(-300, 300))
    return draws


@dataclass(frozen=True)
class Estimator:
    """The fields of a `Subject` and of a `Visit` that depend on the interval."""

    posterior: xr.Dataset
    fixed: Mapping[str, FixedValue]
    interval: float

    @cached_property
    def _draws(self) -> dict[str, Floats]:
        return named_draws(self.posterior, [])

    def subject(self, i: int, varying: Sequence[str]) -> dict[str, Estimate]:
        draws = {name: self._draws[name][..., i] for name in ("uptake", "usual_uptake", *varying)}
        mu = self._draws["mu"] if "mu" in self._draws else self.fixed["mu"].value
        return {name: self._estimate(draws[name], name) for name in ("uptake", *varying)} | {
            "usual_uptake": self._estimate(draws["usual_uptake"], "uptake"),
            "k_pr_gut": self._estimate(draws["uptake"] / mu, "k_pr_gut"),
        }

    def visit(self, i: int) -> dict[str, Estimate]:
        pooled = self._estimate(self._draws["visit_uptake"][..., i], "uptake")
        names = [name for name in (*FINDINGS, CHANGE) if VISIT + name in self._draws]
        own = {name: self._draws[VISIT + name][..., i] for name in names}
        course = {n: self._estimate(x, n) for n, x in own.items() if not np.isnan(x).any()}
        return {"uptake": pooled} | course

    def _estimate(self, draws: Floats, name: str) -> Estimate:
        unit = "1" if name == CHANGE else QUANTITIES[name].unit
        return Estimate(**describe(draws.astype(float), self.interval), unit=unit)


def least_squares_uptake(cohort: Cohort, i: int, interval: float) -> Estimate:
    """The paper's estimate for one recording alone. It has limits only for doubtful room air."""

    problem, data = cohort.problems[i], cohort.alone(i).chain_data  # which is at hand
    paper, readings = problem.as_paper(), problem.readings[1]

    def uptake(given: Problem) -> float:
        """By Gauss-Newton, whose first step is exact unless a user's part bends the readings."""
        values, x = paper.nominal | {AMBIENT: given.nominal[AMBIENT]}, 0.0
        for _ in range(_MOST_STEPS):
            nudge = _NUDGE * max(x, 1)
            p = paper.complete(values | {"uptake": np.array([x, x + nudge])})
            here, beside = predict(paper.parts, p, data, Arrays()).ppm
            slope = (beside - here) / nudge
            before, x = x, max(x + float(slope @ (readings - here) / (slope @ slope)), 0.0)
            if abs(x - before) <= _NUDGE * x:
                break
        return x

    found = Estimate(estimate=uptake(problem), **NO_LIMITS, unit=QUANTITIES["uptake"].unit)
    if AMBIENT not in problem.priors:
        return found
    lower, upper = room_air_limits(problem, found.estimate, uptake, interval) or (np.nan, np.nan)
    return found.replace(lower=lower, upper=upper)


def as_measured(problem: Problem) -> dict[str, Measured]:
    """A breath test's own figures, as the field of a record."""
    tested = problem.kind.landmarks
    return {"measured": own_figures(problem.recording, problem.model)} if tested else {}


def informed_by(people: People) -> list[dict[str, Source]]:
    """For each subject and `varying` parameter, whether their value is more than a new person's."""
    h, found = people.h, {}
    for name, values in h.subjects.items():
        median, sd = scale_of(name).unconstrain(h.v[name + MEDIAN]), h.v[name + BETWEEN]
        contraction = 1 - scale_of(name).unconstrain(values).var(axis=0) / (
            np.var(median) + np.mean(sd**2)
        )
        own = np.var(h.v[name + OWN], axis=0) < 1 - PRIOR_CONTRACTION
        sources = np.where(contraction < DATA_CONTRACTION, "both", "data")
        found[name] = np.where(own, sources, "population").tolist()
    return [{name: x[i] for name, x in found.items()} for i in range(len(h.cohort.subjects))]


def variance_components(people: People, producers: Flags) -> dict[str, VarianceComponent]:
    """For each SD, its share of the variance of log uptake, and its shrinkage among producers.

    Shrinkage is 1 − SD(the posterior means of the deviations) / the population's SD.
    """
    h, own_level = people.h, people.h.v[LEVEL]
    visits = h.each(producers) & people.likely_producer

    def of_days(x: People) -> dict[str, Floats]:
        return {"days": x.log_uptake - x.median(x.producer) - x.h.each(x.h.v[LEVEL])}

    days = in_blocks(people, of_days)["days"]
    deviations = {"uptake_between_sd": own_level[:, producers], "uptake_visit_sd": days[:, visits]}
    total = sum(h.v[name] ** 2 for name in deviations)
    shares = {n: np.median(h.v[n] ** 2 / total) for n in deviations if np.all(total > 0)}
    for name in h.cohort.varying:
        deviations[name + BETWEEN] = (h.v[name + BETWEEN] * h.v[name + OWN])[:, producers]

    found = {}
    for name, x in deviations.items():
        sd = np.median(h.v[name])
        shrinkage = 1 - x.mean(axis=0).std(ddof=1) / sd if x.shape[1] > 1 and sd > 0 else np.nan
        found[name] = VarianceComponent(
            variance_share=shares.get(name, np.nan), shrinkage=shrinkage
        )
    return found

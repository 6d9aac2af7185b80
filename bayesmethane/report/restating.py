"""A saved fit at another interval, without sampling again."""

import math
from functools import partial
from itertools import count
from typing import TypeVar

from scipy import special

from bayesmethane.analyses.extensions import with_verdicts
from bayesmethane.keywords import checked
from bayesmethane.options import Sampling
from bayesmethane.population import arms, left_out
from bayesmethane.population.estimates import NO_LIMITS, Estimator, named_draws
from bayesmethane.report.numbers import has_limit
from bayesmethane.results.estimates import describe
from bayesmethane.results.fit import Fit, with_summary
from bayesmethane.results.summary import (
    Estimate,
    Parameters,
    PopulationSummary,
    SingleSummary,
    Summary,
)

Some = TypeVar("Some", bound=Estimate)


def restate(fit: Fit, interval: float) -> Fit:
    if checked(Sampling, interval=interval).interval == fit.typed.interval:
        return fit
    if math.isnan(fit.typed.interval):  # a steady state without limits
        return fit
    restated = _population if fit.typed.kind == "population" else _single
    return with_summary(fit.idata, restated(fit, interval).replace(interval=interval), fit.paths)


def _parameters(fit: Fit, terms: list[str], interval: float) -> Parameters:
    draws = named_draws(fit.idata["posterior"].to_dataset(), terms)
    return {n: p.replace(**describe(draws[n], interval)) for n, p in fit.typed.parameters.items()}


def _rescaled(summary: Summary, interval: float, for_room_air: bool, x: Some) -> Some:
    """Limits that allow for room air scale as a normal's do; any others cannot be restated."""
    if not for_room_air:
        return x.replace(**NO_LIMITS)
    ratio = special.ndtri(0.5 + interval / 2) / special.ndtri(0.5 + summary.interval / 2)
    lower, upper = (x.estimate + ratio * (end - x.estimate) for end in (x.lower, x.upper))
    return x.replace(lower=x.lower and max(lower, 0.0), upper=upper)


def _single(fit: Fit, interval: float) -> SingleSummary:
    summary = fit.typed_as(SingleSummary)
    rescaled = partial(_rescaled, summary, interval, has_limit(summary.steady_state["uptake"]))
    points = {
        field: {name: rescaled(x) for name, x in getattr(summary, field).items()}
        for field in ("parameters", "least_squares", "steady_state")
    }
    if summary.method == "bayes":
        points["parameters"] = _parameters(fit, [], interval)
    summary = summary.replace(**{field: found for field, found in points.items() if found})
    phases = [
        phase.replace(
            **describe(fit.idata["posterior"]["phase_uptake"].to_numpy()[..., i], interval)
        )
        for i, phase in enumerate(summary.phase_uptake)
    ]
    return with_verdicts(summary.replace(phase_uptake=phases or None))


def _population(fit: Fit, interval: float) -> PopulationSummary:
    summary = fit.typed_as(PopulationSummary)
    estimator = Estimator(fit.idata["posterior"].to_dataset(), summary.fixed, interval)
    rescaled = partial(_rescaled, summary, interval, "ambient_ppm" in summary.priors)
    rows, subjects = count(), {}
    for i, (name, subject) in enumerate(summary.subjects.items()):
        visits = [
            v.replace(**estimator.visit(next(rows)), least_squares=rescaled(v.least_squares))
            for v in subject.visits
        ]
        subjects[name] = subject.replace(
            visits=visits, **estimator.subject(i, summary.cohort.varying)
        )
    parameters = _parameters(fit, list(summary.covariates), interval)
    if summary.with_left_out:
        stored = fit.idata[left_out.GROUP].to_dataset()
        summary = summary.replace(with_left_out=left_out.estimates(summary, stored, interval))
    by_arm = arms.restated(summary.arms, estimator.posterior, interval) or None
    return summary.replace(parameters=parameters, subjects=subjects, arms=by_arm)

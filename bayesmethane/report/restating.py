"""A saved fit at another interval, without sampling again."""

from itertools import count

from bayesmethane.analyses.extensions import with_verdicts
from bayesmethane.keywords import checked
from bayesmethane.options import Sampling
from bayesmethane.population import arms, left_out
from bayesmethane.population.estimates import NO_LIMITS, Estimator, named_draws
from bayesmethane.results.estimates import describe
from bayesmethane.results.fit import Fit, with_summary
from bayesmethane.results.summary import Parameters, PopulationSummary, SingleSummary


def restate(fit: Fit, interval: float) -> Fit:
    if (
        checked(Sampling, interval=interval).interval == fit.typed.interval
        or fit.typed.method == "steady"
    ):
        return fit
    restated = _population if fit.typed.kind == "population" else _single
    return with_summary(fit.idata, restated(fit, interval).replace(interval=interval), fit.paths)


def _parameters(fit: Fit, terms: list[str], interval: float) -> Parameters:
    draws = named_draws(fit.idata["posterior"].to_dataset(), terms)
    return {n: p.replace(**describe(draws[n], interval)) for n, p in fit.typed.parameters.items()}


def _single(fit: Fit, interval: float) -> SingleSummary:
    summary = fit.typed_as(SingleSummary)
    # An earlier release's least squares has limits, which are for the old interval.
    estimates = {name: x.replace(**NO_LIMITS) for name, x in summary.least_squares.items()}
    parameters = estimates if summary.method == "ls" else _parameters(fit, [], interval)
    summary = summary.replace(parameters=parameters, least_squares=estimates)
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
    rows, subjects = count(), {}
    for i, (name, subject) in enumerate(summary.subjects.items()):
        visits = [
            v.replace(
                **estimator.visit(next(rows)), least_squares=v.least_squares.replace(**NO_LIMITS)
            )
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

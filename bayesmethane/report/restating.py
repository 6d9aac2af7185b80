"""A saved fit at another interval, without sampling again."""

from bayesmethane.analyses.extensions import with_verdicts
from bayesmethane.analyses.point_estimates import least_squares_summary
from bayesmethane.model.model_file import ModelFile, load_model
from bayesmethane.model.problem import resolve
from bayesmethane.population.estimates import Estimator, named_draws
from bayesmethane.results.estimates import describe
from bayesmethane.results.fit import Fit, checked_interval, with_summary
from bayesmethane.results.summary import Parameters, PopulationSummary, SingleSummary
from bayesmethane.sampling import least_squares


def restate(fit: Fit, interval: float) -> Fit:
    if checked_interval(interval) == fit.typed.interval or fit.typed.method == "steady":
        return fit
    restated = _population if fit.typed.kind == "population" else _single
    return with_summary(fit.idata, restated(fit, interval).replace(interval=interval), fit.paths)


def _parameters(fit: Fit, terms: list[str], interval: float) -> Parameters:
    draws = named_draws(fit.idata["posterior"].to_dataset(), terms)
    return {n: p.replace(**describe(draws[n], interval)) for n, p in fit.typed.parameters.items()}


def _single(fit: Fit, interval: float) -> SingleSummary:
    summary = fit.typed_as(SingleSummary)
    details, estimates = summary.least_squares_details, dict(summary.least_squares)
    assert details, "only the steady state is without least squares"
    values = details.held | {name: estimates[name].estimate for name in details.free}
    problem = resolve(fit.recordings[0], load_model(ModelFile(summary.model), values))
    solution = least_squares.solve(problem, details.free, interval, "compiled")
    for name, new in least_squares_summary(problem, solution)[0].items():
        estimates[name] = estimates[name].replace(sd=new.sd, lower=new.lower, upper=new.upper)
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
    posterior, held = (fit.idata[group].to_dataset() for group in ("posterior", "least_squares"))
    estimator = Estimator(posterior, held, summary.fixed, summary.model, interval)
    recordings, subjects = enumerate(fit.recordings), {}
    for i, (name, subject) in enumerate(summary.subjects.items()):
        visits = [visit.replace(**estimator.visit(*next(recordings))) for visit in subject.visits]
        subjects[name] = subject.replace(
            visits=visits, **estimator.subject(i, summary.cohort.varying)
        )
    parameters = _parameters(fit, list(summary.covariates), interval)
    return summary.replace(parameters=parameters, subjects=subjects)

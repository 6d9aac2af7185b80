"""A saved fit at another interval, without sampling again."""

from bayesmethane.analyses.extensions import gut_flow_verdict
from bayesmethane.analyses.point_estimates import least_squares_summary
from bayesmethane.model.model_file import ModelFile, load_model
from bayesmethane.model.problem import resolve
from bayesmethane.results.estimates import describe
from bayesmethane.results.fit import Fit, Summary, checked_interval, with_summary
from bayesmethane.sampling import least_squares


def restate(fit: Fit, interval: float) -> Fit:
    summary = fit.to_dict()
    if checked_interval(interval) == summary["interval"] or summary["method"] == "steady":
        return fit
    summary["interval"] = interval
    if summary["kind"] == "population":
        from bayesmethane.analyses.population.estimates import restate_population

        restate_population(fit, summary)
        return with_summary(fit.idata, summary)
    _restate_least_squares(fit, summary)
    if summary["method"] == "ls":
        summary["parameters"] = summary["least_squares"]
    else:
        for name, entry in summary["parameters"].items():
            entry |= describe(fit.idata["posterior"][name].to_numpy(), interval)
    return with_summary(fit.idata, summary | gut_flow_verdict(summary))


def _restate_least_squares(fit: Fit, summary: Summary) -> None:
    details, estimates = summary["least_squares_details"], summary["least_squares"]
    values = details["held"] | {name: estimates[name]["estimate"] for name in details["free"]}
    problem = resolve(fit.recordings[0], load_model(ModelFile(summary["model"]), values))
    solution = least_squares.solve(problem, details["free"], summary["interval"], "compiled")
    for name, entry in least_squares_summary(problem, solution)["least_squares"].items():
        estimates[name] |= {key: entry[key] for key in ("sd", "lower", "upper")}

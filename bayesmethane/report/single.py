"""The report of one recording."""

from bayesmethane.report import content
from bayesmethane.report import sections as parts
from bayesmethane.report.content import Section, Table
from bayesmethane.report.kinds import Drawers, Spreadsheets
from bayesmethane.report.methods import methods
from bayesmethane.report.numbers import number, stated
from bayesmethane.results.fit import Fit, Summary

_VERDICTS = {
    "falls": "These data reject the paper's assumption of constant gut blood flow: it falls.",
    "rises": "These data reject the paper's assumption of constant gut blood flow: it rises.",
    "consistent": "These data agree with the paper's assumption of constant gut blood flow.",
    "undetermined": "These data cannot test the paper's assumption of constant gut blood flow.",
}
_GUT_FLOW = Section(
    "Gut blood flow",
    [
        "When gut flow changes, the gut stores or gives up methane for a few minutes, and breath "
        "shows that. Its size is read against the gut's volume, so the estimate rests partly on "
        "the prior for v_gut. This extends the paper, and is checked on simulated data only."
    ],
    figures={"gut_flow": "Gut blood flow over time, with its credible band."},
)


def answer(summary: Summary) -> list[str]:
    p, interval = summary["parameters"], summary["interval"]
    lines = [f"Methane taken up from the gut: {stated(p['uptake'], interval)}."]
    production = f"Methane produced in the gut: {stated(p['k_pr_gut'], interval)}"
    if "production_ml_day" in p:
        production += f", or about {number(p['production_ml_day']['estimate'], 1e9)} mL a day"
    lines += [f"{production}.", content.about_mu(summary)]
    if "p_producer" in summary:
        lines.append(content.about_producer(summary, "at rest"))
    if "gut_flow" in summary:
        lines.append(
            f"{_VERDICTS[summary['gut_flow']['verdict']]} From rest to peak load it changes by "
            f"{stated(p['gut_flow_change_percent'], interval)}; the exponent is "
            f"{stated(p['gut_flow_exponent'], interval)}."
        )
    return lines


def brief(summary: Summary) -> list[Table]:
    if summary["method"] == "steady":
        return [content.phase_table(summary)]
    parameters = content.parameter_table(summary, content.main_parameters(summary))
    return [parameters, content.comparison_table(summary)]


def sections(summary: Summary) -> list[Section]:
    if summary["method"] == "steady":
        body = [Section("Each phase", tables=[content.phase_table(summary)])]
    elif summary["method"] == "ls":
        table = content.parameter_table(summary, list(summary["parameters"]), meanings=True)
        body = [
            parts.fit_section(summary),
            parts.compared(summary),
            Section("Parameters", tables=[table]),
        ]
    else:
        body = [
            parts.fit_section(summary),
            parts.compared(summary),
            parts.learned(summary),
            parts.diagnostics(summary),
        ]
    if "gut_flow" in summary:
        body.insert(1, _GUT_FLOW)
    return [*body, parts.inputs(summary), Section("Methods", [methods(summary)])]


def drawers(fit: Fit) -> Drawers:
    from bayesmethane.report import course, distributions

    summary = fit.to_dict()
    if summary["method"] == "steady":
        return {}
    found: Drawers = {
        "fit": course.four_panels,
        "residuals": course.residuals,
        "comparison": distributions.comparison,
    }
    if summary["method"] == "bayes":
        found |= {"priors": distributions.priors, "trace": distributions.trace}
    if "gut_flow" in summary:
        found["gut_flow"] = course.gut_flow
    return found


def spreadsheets(fit: Fit) -> Spreadsheets:
    return {}

"""The report of one recording."""

from bayesmethane.report import content
from bayesmethane.report import sections as parts
from bayesmethane.report.content import Section, Table, prose
from bayesmethane.report.kinds import Drawers, Spreadsheets
from bayesmethane.report.numbers import number
from bayesmethane.results.fit import Fit
from bayesmethane.results.summary import SingleSummary


def answer(summary: SingleSummary) -> list[str]:
    say = prose(summary)
    production = say("answer_production")
    if daily := summary.parameters.get("production_ml_day"):
        production = say("answer_production_daily", ml=number(daily.estimate, 1e9))
    lines = [say("answer_uptake"), production, content.about_mu(summary)]
    if summary.p_producer is not None:
        lines.append(content.about_producer(summary, "at rest"))
    if summary.gut_flow:
        lines.append(say("answer_gut_flow", verdict=say(f"gut_flow_{summary.gut_flow.verdict}")))
    return lines


def brief(summary: SingleSummary) -> list[Table]:
    if summary.method == "steady":
        return [content.phase_table(summary)]
    parameters = content.parameter_table(summary, content.main_parameters(summary))
    return [parameters, content.comparison_table(summary)]


def sections(summary: SingleSummary) -> list[Section]:
    if summary.method == "steady":
        body = [Section("Each phase", tables=[content.phase_table(summary)])]
    else:
        body = [parts.fit_section(summary), parts.compared(summary)]
    if summary.method == "ls":
        table = content.parameter_table(summary, list(summary.parameters), meanings=True)
        body.append(Section("Parameters", tables=[table]))
    elif summary.method == "bayes":
        body += [parts.learned(summary), parts.diagnostics(summary)]
    if summary.gut_flow:
        say = prose(summary)
        figures = {"gut_flow": say("caption_gut_flow")}
        body.insert(1, Section("Gut blood flow", [say("about_gut_flow")], figures=figures))
    return body + parts.closing(summary)


def drawers(fit: Fit) -> Drawers:
    from bayesmethane.report import course, distributions

    summary = fit.typed_as(SingleSummary)
    if summary.method == "steady":
        return {}
    found: Drawers = {
        "fit": course.four_panels,
        "residuals": course.residuals,
        "comparison": distributions.comparison,
    }
    if summary.method == "bayes":
        found |= {"priors": distributions.priors, "trace": distributions.trace}
    if summary.gut_flow:
        found["gut_flow"] = course.gut_flow
    return found


def spreadsheets(fit: Fit) -> Spreadsheets:
    return {}

"""The report of one recording."""

import pandas as pd

from bayesmethane.messages import Message
from bayesmethane.report import content
from bayesmethane.report import sections as parts
from bayesmethane.report.content import Section, Table, prose
from bayesmethane.report.kinds import Drawers, Spreadsheets
from bayesmethane.report.numbers import limits, number, span, value
from bayesmethane.results.fit import Fit
from bayesmethane.results.summary import SingleSummary


def answer(summary: SingleSummary) -> list[str]:
    say = prose(summary)
    production = say("answer_production")
    if daily := summary.parameters.get("production_ml_day"):
        production = say("answer_production_daily", ml=number(daily.estimate, 1e9))
    uptake = say("answer_mean_uptake" if summary.constant_uptake else "answer_uptake")
    uptake = " ".join([uptake, *content.advice(summary, "uptake_share")])
    lines = [uptake, *_about_course(summary), production, content.about_mu(summary)]
    if summary.p_producer is not None:
        lines.append(content.about_producer(summary, "at rest"))
    if summary.gut_flow:
        lines.append(say("answer_gut_flow", verdict=say(f"gut_flow_{summary.gut_flow.verdict}")))
    return lines


def _about_course(summary: SingleSummary) -> list[str]:
    if not (constant := summary.constant_uptake):
        return []
    say, error = prose(summary), constant.least_squares_error_percent
    ratio = summary.parameters.get("uptake_work_ratio")
    sentences = [say(f"constant_uptake_{constant.verdict}")]
    if ratio and ratio.informed_by != "prior":
        advice = content.advice(summary, "work_ratio_share")
        if advice and advice == content.advice(summary, "uptake_share"):
            advice = [Message("answer_same_limit", source=advice[0].values["source"])]
        sentences += [say("answer_work"), *advice]
    if constant.verdict == "rejected":
        side = "high" if error > 0 else "low"
        sentences += [say("answer_squares_off", percent=number(abs(error), 1e9), side=side)]
        sentences += [say("answer_production_or_absorption")]
    return [" ".join(sentences)]


def _course(summary: SingleSummary) -> Section:
    say, rows = prose(summary), summary.phase_uptake
    if not summary.constant_uptake:
        return Section("The inputs", figures={"uptake": say("caption_inputs")})
    cells = [[p.name, content.time_span(p.start_s, p.end_s), value(p), limits(p)] for p in rows]
    header = ["Phase", "Time, s", "Mean uptake, µmol/min", span(summary.interval)]
    text = [say("about_course"), say("answer_production_or_absorption")]
    text += [say("about_balance")] if summary.mass_balance else []
    table = Table(header, cells, frozenset({1, 2, 3}))
    return Section("Uptake over time", text, [table], {"uptake": say("caption_uptake")})


def brief(summary: SingleSummary) -> list[Table]:
    if summary.method == "steady":
        return [content.phase_table(summary)]
    parameters = content.parameter_table(summary, content.main_parameters(summary))
    return [parameters, content.comparison_table(summary)]


def sections(summary: SingleSummary) -> list[Section]:
    if summary.method == "steady":
        body = [Section("Each phase", tables=[content.phase_table(summary)])]
    else:
        body = [
            parts.fit_section(summary),
            _course(summary),
            parts.residuals(summary),
            parts.compared(summary),
        ]
    if summary.method != "steady" and any(m.code == "breaths_found" for m in summary.messages):
        figures = {"waveform": prose(summary)("caption_waveform")}
        body.insert(2, Section("The breaths in the raw trace", figures=figures))
    if summary.method == "ls":
        table = content.parameter_table(summary, list(summary.parameters), meanings=True)
        body.append(Section("Parameters", tables=[table]))
    elif summary.method == "bayes":
        body += [*parts.budget(summary), parts.learned(summary), parts.diagnostics(summary)]
    if summary.gut_flow:
        say = prose(summary)
        figures = {"gut_flow": say("caption_gut_flow")}
        body.insert(2, Section("Gut blood flow", [say("about_gut_flow")], figures=figures))
    return body + parts.closing(summary)


def drawers(fit: Fit) -> Drawers:
    from bayesmethane.report import course, distributions

    summary = fit.typed_as(SingleSummary)
    if summary.method == "steady":
        return {}
    found: Drawers = {
        "fit": course.four_panels,
        "uptake": course.uptake_and_inputs,
        "residuals": course.residuals,
        "comparison": distributions.comparison,
    }
    if summary.method == "bayes":
        found |= {"priors": distributions.priors, "trace": distributions.trace}
    if summary.gut_flow:
        found["gut_flow"] = course.gut_flow
    if fit.recordings[0].waveform:
        found["waveform"] = course.waveform
    return found


def spreadsheets(fit: Fit) -> Spreadsheets:
    phases = fit.typed_as(SingleSummary).phase_uptake
    return (
        {"phases.csv": pd.DataFrame(map(dict, phases)).set_index("name").reset_index()}
        if phases
        else {}
    )

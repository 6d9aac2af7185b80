"""The report of one recording."""

import pandas as pd

from bayesmethane.report import content, paper
from bayesmethane.report import sections as parts
from bayesmethane.report.content import Section, Table
from bayesmethane.report.kinds import Drawers, Spreadsheets
from bayesmethane.report.numbers import limits, number, percent, span, stated, value
from bayesmethane.results.fit import Fit
from bayesmethane.results.summary import SingleSummary

_UNTESTED = "These data cannot test the paper's assumption of"
_GUT_FLOW = {
    "falls": "These data reject the paper's assumption of constant gut blood flow: it falls.",
    "rises": "These data reject the paper's assumption of constant gut blood flow: it rises.",
    "consistent": "These data agree with the paper's assumption of constant gut blood flow.",
    "undetermined": f"{_UNTESTED} constant gut blood flow.",
}
_EITHER = "Breath cannot tell a change in production from a change in the share that is absorbed."


def answer(summary: SingleSummary) -> list[str]:
    said = {name: stated(p, summary.interval) for name, p in summary.parameters.items()}
    mean = ", on average" if summary.constant_uptake else ""
    uptake = f"Methane taken up from the gut{mean}: {said['uptake']}."
    daily = summary.parameters.get("production_ml_day")
    per_day = f", or about {number(daily.estimate, 1e9)} mL a day" if daily else ""
    lines = [
        " ".join([uptake, *content.advice(summary, "uptake_share")]),
        *_about_course(summary, said),
        f"Methane produced in the gut: {said['k_pr_gut']}{per_day}.",
        content.about_mu(summary),
    ]
    if summary.p_producer is not None:
        lines.append(content.about_producer(summary, "at rest"))
    if summary.gut_flow:
        lines.append(
            f"{_GUT_FLOW[summary.gut_flow.verdict]} From rest to peak load it changes by "
            f"{said['gut_flow_change_percent']}; the exponent is {said['gut_flow_exponent']}."
        )
    return lines


def _about_course(summary: SingleSummary, said: dict[str, str]) -> list[str]:
    if not (constant := summary.constant_uptake):
        return []
    p, error = summary.parameters, constant.least_squares_error_percent
    assumption, size = "The paper's assumption of a constant uptake", "its relative SD over time is"
    verdicts = {
        "holds": f"{assumption} holds in this recording: {size} below "
        f"{p['uptake_variation'].upper:.2g}.",
        "rejected": f"{assumption} does not hold for this person: {size} "
        f"{said['uptake_variation']}.",
        "undetermined": f"{_UNTESTED} a constant uptake.",
    }
    sentences = [verdicts[constant.verdict]]
    if "uptake_work_ratio" in p and p["uptake_work_ratio"].informed_by != "prior":
        advice: list[str] = [*content.advice(summary, "work_ratio_share")]
        if advice and advice == content.advice(summary, "uptake_share"):
            advice = ["Its interval has the same limit."]
        sentences += [f"Uptake at work over that at rest is {said['uptake_work_ratio']}.", *advice]
    if constant.verdict == "rejected":
        off = f"{number(abs(error), 1e9)} % too {'high' if error > 0 else 'low'}"
        sentences += [f"Least squares, which assumes it constant, is {off}.", _EITHER]
    return [" ".join(sentences)]


def _course(summary: SingleSummary) -> Section:
    if not summary.constant_uptake:
        return Section("The inputs", figures={"uptake": "The inputs that shape the breath curve."})
    rows = summary.phase_uptake
    cells = [[p.name, content.time_span(p.start_s, p.end_s), value(p), limits(p)] for p in rows]
    header = ["Phase", "Time, s", "Mean uptake, µmol/min", span(summary.interval)]
    text = [
        "Uptake may wander slowly and change with effort, and both shrink to nothing where the "
        "data are steady. The headline figure is its mean from the first reading to the last. The "
        "gut smooths whatever is quicker than a minute or two.",
        _EITHER,
    ]
    if balance := summary.mass_balance:
        text.append(
            "As a cross-check, the plain mass balance, which is the mean over time of ventilation "
            f"times the excess over room air, gives {balance.uptake:.3g} µmol/min with an SD of "
            f"{balance.sd:.2g}."
        )
    caption = (
        "Uptake over time, above the inputs. At each time the band holds the true uptake with "
        f"{percent(summary.interval)} probability."
    )
    table = Table(header, cells, frozenset({1, 2, 3}))
    return Section("Uptake over time", text, [table], {"uptake": caption})


_WAVEFORM = Section(
    "The breaths in the raw trace",
    figures={
        "waveform": "A minute from the middle of the trace. Each point is a short mean where the "
        "neighbouring breaths are highest, since a breath's largest sample is too high by the "
        "noise."
    },
)
_FLOW = Section(
    "Gut blood flow",
    [
        "When gut flow changes, the gut stores or gives up methane for a few minutes, and breath "
        "shows that. Its size is read against the gut's volume, so the estimate rests partly on "
        "the prior for v_gut. This extends the paper, and is checked on simulated data only."
    ],
    figures={"gut_flow": "Gut blood flow over time, with its credible band."},
)


def brief(summary: SingleSummary) -> list[Table]:
    if summary.method == "steady":
        return [parts.phases(summary)]
    parameters = content.parameter_table(summary, content.main_parameters(summary))
    as_paper = [paper.table(summary)] if summary.method == "bayes" else []
    return [parameters, content.comparison_table(summary), *as_paper]


def sections(summary: SingleSummary) -> list[Section]:
    if summary.method == "steady":
        return [Section("Each phase", tables=brief(summary)), *parts.closing(summary)]
    body = [parts.fit_section(summary), _course(summary)]
    body += [_FLOW] if summary.gut_flow else []
    body += [_WAVEFORM] if any(m.code == "breaths_found" for m in summary.messages) else []
    body += [parts.residuals(summary), parts.compared(summary)]
    if summary.method == "ls":
        table = content.parameter_table(summary, list(summary.parameters), meanings=True)
        body.append(Section("Parameters", tables=[table]))
    else:
        body += [*parts.budget(summary), parts.learned(summary), parts.diagnostics(summary)]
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
    phases = pd.DataFrame(map(dict, fit.typed_as(SingleSummary).phase_uptake))
    return {"phases.csv": phases.set_index("name").reset_index()} if len(phases) else {}

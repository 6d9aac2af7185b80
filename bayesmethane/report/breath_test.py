"""The report of a breath test."""

import pandas as pd

from bayesmethane.report import content
from bayesmethane.report import sections as parts
from bayesmethane.report.content import Section, Table, prose
from bayesmethane.report.kinds import Drawers, Spreadsheets
from bayesmethane.report.numbers import number
from bayesmethane.results.fit import Fit
from bayesmethane.results.summary import SingleSummary

_LEADING = (
    "uptake_baseline",
    "uptake_peak",
    "uptake_ratio",
    "uptake_end_ratio",
    "peak_time_min",
    "uptake_total_ml",
    "uptake",
    "k_pr_gut",
    "mu",
)
_CLEAR_RISE = 1.1  # the lower limit of the ratio, below which the peak may be chance


def answer(summary: SingleSummary) -> list[str]:
    say, p = prose(summary), summary.parameters
    course = [say("answer_no_peak")]
    if ratio := p.get("uptake_ratio"):
        rises = ratio.lower > _CLEAR_RISE
        peak = [say("answer_peak"), say("answer_peak_time" if rises else "answer_no_rise")]
        if rises and p["peak_time_min"].upper >= summary.samples[-1].time_s / 60 - 1e-6:
            peak.append(say("answer_still_rising"))
        peak += [say("answer_end_ratio")] if "uptake_end_ratio" in p else []
        course = [" ".join(peak), say("answer_total")]
    producer = content.about_producer(summary, "at the peak")
    return [say("answer_baseline"), *course, producer, say("answer_no_diagnosis")]


def brief(summary: SingleSummary) -> list[Table]:
    names = [name for name in _LEADING if name in summary.parameters]
    return [content.parameter_table(summary, names)]


def sections(summary: SingleSummary) -> list[Section]:
    say = prose(summary)
    rows = [
        [f"{sample.time_s / 60:.4g}"]
        + [number(x) for x in (sample.ch4_ppm, sample.co2_percent, sample.corrected_ppm)]
        + ["poor" if sample.poor else ""]
        for sample in summary.samples
    ]
    header = ["Time, min", "Methane, ppm", "CO2, %", "Corrected, ppm", "Quality"]
    table = Table(header, rows, frozenset(range(4)))
    constant = [say("about_comparison_with_mean"), content.about_mu(summary)]
    return [
        Section("The production curve", figures={"fit": say("caption_production")}),
        Section("The samples", tables=[table]),
        Section(parts.COMPARISON, constant, [content.comparison_table(summary)]),
        *parts.budget(summary),
        parts.learned(summary),
        parts.diagnostics(summary),
        *parts.closing(summary),
    ]


def drawers(fit: Fit) -> Drawers:
    from bayesmethane.report import course, distributions

    return {"fit": course.production, "priors": distributions.priors, "trace": distributions.trace}


def spreadsheets(fit: Fit) -> Spreadsheets:
    return {"samples.csv": pd.DataFrame(map(dict, fit.typed_as(SingleSummary).samples))}

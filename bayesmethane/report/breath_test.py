"""The report of a breath test."""

import pandas as pd

from bayesmethane.report import content
from bayesmethane.report import sections as parts
from bayesmethane.report.content import Section, Table
from bayesmethane.report.kinds import Drawers, Spreadsheets
from bayesmethane.report.numbers import number, percent, probability, stated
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
_CONSTANT = (
    "The paper's methods take production as constant, so they are compared with its mean over the "
    "test. They use the middle of each prior, and leave out its uncertainty."
)


def answer(summary: SingleSummary) -> list[str]:
    p = summary.parameters
    said = {name: stated(entry, summary.interval) for name, entry in p.items()}
    course = ["Production is taken as constant, so there is no separate peak."]
    if "uptake_ratio" in p:
        peak = (
            f"At its peak: {said['uptake_peak']}. The ratio of the two is {said['uptake_ratio']}."
        )
        if summary.p_rise is not None:  # a fit of an earlier release has none
            peak += f" The probability of a rise by a quarter is {probability(summary.p_rise)}."
        if summary.p_rise is not None and summary.p_rise <= 0.5:
            peak += " That is no clear rise, so the time of the peak means little."
        else:
            peak += f" The peak came at {said['peak_time_min']}."
            if p["peak_time_min"].upper >= summary.samples[-1].time_s / 60 - 1e-6:
                peak += " Production may still have been rising when the test ended."
        if "uptake_end_ratio" in p:
            peak += f" The test ends at {said['uptake_end_ratio']} times the uptake at its start."
        course = [peak, f"Over the whole test, the gut gave up {said['uptake_total_ml']} to blood."]
    return [
        f"Methane taken up from the gut at the first sample: {said['uptake_baseline']}.",
        *course,
        content.about_producer(summary, "at the peak"),
        "This is a research tool, checked on simulated data only. It gives no diagnosis.",
    ]


def brief(summary: SingleSummary) -> list[Table]:
    names = [name for name in _LEADING if name in summary.parameters]
    return [content.parameter_table(summary, names)]


def sections(summary: SingleSummary) -> list[Section]:
    rows = [
        [f"{sample.time_s / 60:.4g}"]
        + [number(x) for x in (sample.ch4_ppm, sample.co2_percent, sample.corrected_ppm)]
        + ["poor" if sample.poor else ""]
        for sample in summary.samples
    ]
    header = ["Time, min", "Methane, ppm", "CO2, %", "Corrected, ppm", "Quality"]
    table = Table(header, rows, frozenset(range(4)))
    constant = [_CONSTANT, content.about_mu(summary)]
    caption = (
        "Above, the samples and the model's alveolar methane. Below, the uptake that explains "
        f"them. Bands hold the true curve with {percent(summary.interval)} probability."
    )
    return [
        Section("The production curve", figures={"fit": caption}),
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

"""The report of a breath test."""

import pandas as pd

from bayesmethane.report import content
from bayesmethane.report import sections as parts
from bayesmethane.report.content import Section, Table
from bayesmethane.report.kinds import Drawers, Spreadsheets
from bayesmethane.report.methods import methods
from bayesmethane.report.numbers import number, percent, stated
from bayesmethane.results.fit import Fit, Summary

_LEADING = (
    "uptake_baseline",
    "uptake_peak",
    "uptake_ratio",
    "peak_time_min",
    "uptake_total_ml",
    "uptake",
    "k_pr_gut",
    "mu",
)
_CLEAR_RISE = 1.1  # the lower limit of the ratio, below which the peak may be chance


def answer(summary: Summary) -> list[str]:
    def say(name: str) -> str:
        return stated(summary["parameters"][name], summary["interval"])

    lines = [f"Methane taken up from the gut at the first sample: {say('uptake_baseline')}."]
    if ratio := summary["parameters"].get("uptake_ratio"):
        peak = f"At its peak: {say('uptake_peak')}. The ratio of the two is {say('uptake_ratio')}. "
        if ratio["lower"] > _CLEAR_RISE:
            peak += f"The peak came at {say('peak_time_min')}."
            end_min = summary["samples"][-1]["time_s"] / 60
            if summary["parameters"]["peak_time_min"]["upper"] >= end_min - 1e-6:
                peak += " Production may still have been rising when the test ended."
        else:
            peak += "That is no clear rise, so the time of the peak means little."
        lines += [peak, f"Over the whole test, the gut gave up {say('uptake_total_ml')} to blood."]
    else:
        lines.append("Production is taken as constant, so there is no separate peak.")
    return [
        *lines,
        content.about_producer(summary, "at the peak"),
        "This is a research tool, checked on simulated data only. It gives no diagnosis.",
    ]


def brief(summary: Summary) -> list[Table]:
    names = [name for name in _LEADING if name in summary["parameters"]]
    return [content.parameter_table(summary, names)]


def sections(summary: Summary) -> list[Section]:
    caption = (
        "Above, the samples and the model's alveolar methane. Below, the uptake that explains "
        f"them. Bands hold the true curve with {percent(summary['interval'])} probability."
    )
    rows = [
        [f"{sample['time_s'] / 60:.4g}"]
        + [number(sample[key]) for key in ("ch4_ppm", "co2_percent", "corrected_ppm")]
        + ["poor" if sample["poor"] else ""]
        for sample in summary["samples"]
    ]
    header = ["Time, min", "Methane, ppm", "CO2, %", "Corrected, ppm", "Quality"]
    table = Table(header, rows, frozenset(range(4)))
    constant = [
        "The paper's methods take production as constant, so they are compared with its mean over "
        "the test. They use the middle of each prior, and leave out its uncertainty.",
        content.about_mu(summary),
    ]
    return [
        Section("The production curve", figures={"fit": caption}),
        Section("The samples", tables=[table]),
        Section(parts.COMPARISON, constant, [content.comparison_table(summary)]),
        parts.learned(summary),
        parts.diagnostics(summary),
        parts.inputs(summary),
        Section("Methods", [methods(summary)]),
    ]


def drawers(fit: Fit) -> Drawers:
    from bayesmethane.report import course, distributions

    return {"fit": course.production, "priors": distributions.priors, "trace": distributions.trace}


def spreadsheets(fit: Fit) -> Spreadsheets:
    return {"samples.csv": pd.DataFrame(fit.to_dict()["samples"])}

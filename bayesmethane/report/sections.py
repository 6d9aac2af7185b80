"""Sections of the HTML page that several kinds of fit share."""

from bayesmethane.messages.phrases import listed
from bayesmethane.model.priors import FAMILIES
from bayesmethane.report import content, paper
from bayesmethane.report.content import Section, Table
from bayesmethane.report.methods import methods
from bayesmethane.report.numbers import has_limit, number, percent, unit
from bayesmethane.results.summary import SingleSummary, Summary

COMPARISON = "Comparison with the paper's methods"
_SOURCES = {
    "noise": "Noise in the readings",
    "ventilation": "Ventilation",
    "room_air": "Room air",
    "pressure": "Barometric pressure",
    "drying": "Wet or dry gas",
    "calibration": "The analyser's calibration",
    "zero": "The analyser's zero",
    "dilution": "Alveolar CO2",
    "body": "Methane made or used outside the gut",
    "mu": "mu, the share that is absorbed",
}


def fit_section(summary: SingleSummary) -> Section:
    caption = (
        "Methane in breath, in mixed venous blood and in the tissues, and the gut's share of blood "
        "flow. Only breath was measured; the other panels follow from the model."
    )
    if summary.method == "bayes":
        caption += (
            f" Dark bands hold the true curve with {percent(summary.interval)} probability; the "
            "pale band should hold that share of the sound readings."
        )
    return Section("The fit", figures={"fit": caption})


def residuals(summary: SingleSummary) -> Section:
    checks, text = summary.checks, []
    caption = "Readings minus the fitted curve. A good fit leaves no trend or step."
    if summary.method == "bayes":
        caption += " In the lower panel drift is removed, and few points should lie beyond ±3."
        text.append(
            f"The fit {'passes' if checks.describes_data else 'fails'} the checks on its shape and "
            f"noise. Of {summary.recording.readings} readings, {checks.missed_breaths} look like "
            f"missed breaths and {checks.spikes} like spikes. Such readings are marked, and count "
            "for almost nothing in the estimate."
        )
    return Section("Does the model describe the data?", text, figures={"residuals": caption})


def phases(summary: SingleSummary) -> Table:
    """Where room air is doubtful, a phase's own uptake would stand without its limits."""
    table = content.phase_table(summary)
    if not has_limit(summary.steady_state["uptake"]):
        return table
    return Table(table.header[:-2], [row[:-2] for row in table.rows], table.numeric)


def compared(summary: SingleSummary) -> Section:
    text = [
        "The steady state multiplies ventilation by the excess of breath over room air. Least "
        "squares is the paper's fit. Both take the instruments and every fixed value as exact, so "
        "they have an interval only under a model that does the same, or to allow for room air."
    ]
    tables = [content.comparison_table(summary), phases(summary)]
    if summary.method == "bayes" and summary.least_squares_details:
        text += [paper.paragraph(summary)] if summary.checks.describes_data else []
        text += summary.least_squares_details.warnings
        tables.insert(0, paper.table(summary))
    caption = "The estimates side by side. The steady state is shown for each phase."
    return Section(COMPARISON, text, tables, {"comparison": caption})


def learned(summary: Summary) -> Section:
    p = summary.parameters
    text = [
        "Each parameter starts from a prior: a range of values that was plausible before these "
        "data. The column “From” says where its estimate comes from: the data, the prior, or both."
    ]
    if unknown := [name for name in p if p[name].informed_by == "prior"]:
        text.append(
            f"These data say next to nothing about {listed(unknown, None)}. Their rows repeat the "
            "priors, so do not report them as findings."
        )
    text += [
        f"The interval of {name} is set mostly by the prior on {listed(p[name].limited_by)}."
        for name in content.main_parameters(summary)
        if p[name].limited_by
    ]
    table = content.parameter_table(summary, list(p), meanings=True)
    caption = "Before and after the data. Where the two shapes agree, the data added nothing."
    return Section("What the data did and did not determine", text, [table], {"priors": caption})


def budget(summary: SingleSummary) -> list[Section]:
    """No section for a fit that was saved without a budget."""
    if not (sources := summary.error_budget):
        return []
    titles = {"uptake_share": "Uptake", "production_share": "Production"}
    titles |= {"work_ratio_share": "Work ratio"} if sources[0].work_ratio_share is not None else {}
    rows = [
        [_SOURCES[s.source]]
        + [f"{100 * getattr(s, x):.0f} %" if s.uncertain else "taken as exact" for x in titles]
        for s in sources
    ]
    text = (
        "Each source's share of the variance of the result. A source that is taken as exact adds "
        "nothing to the interval, though it may be wrong."
    )
    table = Table(["Source", *titles.values()], rows, frozenset({1, 2, 3}))
    return [Section("Error budget", [text, *content.advice(summary, "uptake_share")], [table])]


def diagnostics(summary: Summary) -> Section:
    text = [
        content.diagnostics_line(summary),
        "The computation runs several independent chains. R-hat is 1 when they agree, and should "
        "be at most 1.01. The effective sample size (ESS) should be at least 400.",
    ]
    header = ["Parameter", "R-hat", "ESS"]
    p = {name: entry for name, entry in summary.parameters.items() if entry.r_hat}
    rows = [[name, f"{e.r_hat:.3f}", f"{e.ess or 0:.0f}"] for name, e in p.items()]
    if all("prior_sensitivity" in entry.model_fields_set for entry in p.values()):
        text.append(  # 0.05 is ArviZ's threshold for power-scaling
            "Sensitivity is how far an estimate moves when the priors, or the data, are given "
            "slightly more weight. Above 0.05 it is noticeable."
        )
        header += ["Sensitivity to priors", "Sensitivity to data"]
        for row, e in zip(rows, p.values(), strict=True):
            row += [f"{x or 0:.3f}" for x in (e.prior_sensitivity, e.likelihood_sensitivity)]
    table = Table(header, rows, frozenset(range(1, len(header))))
    figures = {"trace": "The draws of each chain. They should overlap, with no drift."}
    return Section("Can the computation be trusted?", text, [table], figures)


def closing(summary: Summary) -> list[Section]:
    """The last two sections of every page: what went in, and the methods."""
    tables = []
    if isinstance(summary, SingleSummary):
        origins = dict.fromkeys(summary.recording.measured, "As given.") | summary.recording.derived
        tables.append(Table(["Column", "Source"], [[*row] for row in origins.items()]))
    rows = [[n, f"{number(e.value)} {unit(e)}".strip(), e.reason] for n, e in summary.fixed.items()]
    tables.append(Table(["Fixed", "Value", "Reason"], rows))
    if priors := summary.priors:
        rows = [[n, str(FAMILIES[e.prior](**e.to_dict())), e.reason] for n, e in priors.items()]
        tables.append(Table(["Estimated", "Prior", "Reason"], rows))
    inputs = Section("Inputs and assumptions", summary.notes, tables)
    return [inputs, Section("Methods", [methods(summary)])]

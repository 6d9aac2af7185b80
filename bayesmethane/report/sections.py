"""Sections of the HTML page that several kinds of fit share."""

from bayesmethane.messages.phrases import listed
from bayesmethane.model.priors import FAMILIES
from bayesmethane.physiology.parameters import NOISE
from bayesmethane.report import content
from bayesmethane.report.content import Section, Table
from bayesmethane.report.numbers import number, percent, unit
from bayesmethane.results.fit import Summary

COMPARISON = "Comparison with the paper's methods"
_SENSITIVE = 0.05  # ArviZ's threshold for power-scaling


def fit_section(summary: Summary) -> Section:
    course = (
        "Methane in breath, in mixed venous blood and in the tissues, and the gut's share of blood "
        "flow. Only breath was measured; the other panels follow from the model."
    )
    residuals = "Readings minus the fitted curve. A good fit leaves no trend or step."
    text = []
    if summary["method"] == "bayes":
        checks = summary["checks"]
        course += (
            f" Dark bands hold the true curve with {percent(summary['interval'])} probability; the "
            "pale band should hold that share of the sound readings."
        )
        residuals += " In the lower panel drift is removed, and few points should lie beyond ±3."
        verdict = "passes" if checks["describes_data"] else "fails"
        text.append(
            f"The fit {verdict} the checks on its shape and noise. Of "
            f"{summary['recording']['readings']} readings, {checks['missed_breaths']} look like "
            f"missed breaths and {checks['spikes']} like spikes. Such readings are marked, and "
            "count for almost nothing in the estimate."
        )
    return Section("The fit", text, figures={"fit": course, "residuals": residuals})


def compared(summary: Summary) -> Section:
    text = [
        "The steady state multiplies ventilation by the excess of breath over room air, and has no "
        "interval. Least squares is the paper's fit. Its intervals assume independent noise, and "
        "take mu and every other fixed value as exact."
    ]
    if summary["method"] == "bayes":
        text += summary["least_squares_details"]["warnings"]
    tables = [content.comparison_table(summary), content.phase_table(summary)]
    caption = "The estimates side by side. The steady state is shown for each phase."
    return Section(COMPARISON, text, tables, {"comparison": caption})


def learned(summary: Summary) -> Section:
    p = summary["parameters"]
    text = [
        "Each parameter starts from a prior: a range of values that was plausible before these "
        "data. The column “From” says where its estimate comes from: the data, the prior, or both."
    ]
    if unknown := [name for name in p if p[name]["informed_by"] == "prior"]:
        text.append(
            f"These data say next to nothing about {listed(unknown, None)}. Their rows repeat "
            "the priors, so do not report them as findings."
        )
    text += [
        f"The interval of {name} is set mostly by the prior on {listed(p[name]['limited_by'])}."
        for name in content.main_parameters(summary)
        if "limited_by" in p[name]
    ]
    table = content.parameter_table(summary, list(p), meanings=True)
    caption = "Before and after the data. Where the two shapes agree, the data added nothing."
    return Section("What the data did and did not determine", text, [table], {"priors": caption})


def diagnostics(summary: Summary) -> Section:
    text = [
        content.diagnostics_line(summary),
        "The computation runs several independent chains. R-hat is 1 when they agree, and should "
        "be at most 1.01. The effective sample size (ESS) should be at least 400.",
    ]
    header = ["Parameter", "R-hat", "ESS"]
    p = {name: entry for name, entry in summary["parameters"].items() if entry.get("r_hat")}
    rows = [[name, f"{e['r_hat']:.3f}", f"{e['ess'] or 0:.0f}"] for name, e in p.items()]
    if all("prior_sensitivity" in entry for entry in p.values()):
        text.append(
            "Sensitivity is how far an estimate moves when the priors, or the data, are given "
            f"slightly more weight. Above {_SENSITIVE} it is noticeable."
        )
        header += ["Sensitivity to priors", "Sensitivity to data"]
        for row, e in zip(rows, p.values(), strict=True):
            row += [f"{e[f'{part}_sensitivity'] or 0:.3f}" for part in ("prior", "likelihood")]
    caption = "The draws of each chain. They should overlap, with no drift."
    table = Table(header, rows, frozenset(range(1, len(header))))
    return Section("Can the computation be trusted?", text, [table], {"trace": caption})


def inputs(summary: Summary) -> Section:
    recording = summary["recording"]
    origins = [[column, "As given."] for column in recording["measured"]]
    origins += [[column, how] for column, how in recording["derived"].items()]
    tables = [Table(["Column", "Source"], origins), *assumptions(summary)]
    return Section("Inputs and assumptions", list(summary["notes"]), tables)


def assumptions(summary: Summary) -> list[Table]:
    noise = {parameter.name for parameter in NOISE}
    fixed = [
        [name, f"{number(entry['value'])} {unit(entry)}".strip(), entry["reason"]]
        for name, entry in summary["fixed"].items()
        if name not in noise or entry["reason"] != "The paper's value."
    ]
    tables = [Table(["Fixed", "Value", "Reason"], fixed)]
    if priors := summary.get("priors"):
        rows = [[n, str(FAMILIES[e["prior"]](**e)), e["reason"]] for n, e in priors.items()]
        tables.append(Table(["Estimated", "Prior", "Reason"], rows))
    return tables

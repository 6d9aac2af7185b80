"""Sections of the HTML page that several kinds of fit share."""

from bayesmethane.model.priors import FAMILIES
from bayesmethane.report import content
from bayesmethane.report.content import Section, Table, prose
from bayesmethane.report.methods import methods
from bayesmethane.report.numbers import number, unit
from bayesmethane.results.summary import SingleSummary, Summary

COMPARISON = "Comparison with the paper's methods"


def fit_section(summary: SingleSummary) -> Section:
    say = prose(summary)
    bands = f" {say('caption_bands')}" if summary.method == "bayes" else ""
    return Section("The fit", figures={"fit": say("caption_course") + bands})


def residuals(summary: SingleSummary) -> Section:
    say, text = prose(summary), []
    caption: str = say("caption_residuals")
    if summary.method == "bayes":
        caption += f" {say('caption_errors')}"
        text = [say("about_checks", verdict="passes" if summary.checks.describes_data else "fails")]
    return Section("Does the model describe the data?", text, figures={"residuals": caption})


def compared(summary: SingleSummary) -> Section:
    say = prose(summary)
    text = [say("about_comparison")]
    if summary.method == "bayes" and summary.least_squares_details:
        text += summary.least_squares_details.warnings
    tables = [content.comparison_table(summary), content.phase_table(summary)]
    return Section(COMPARISON, text, tables, {"comparison": say("caption_comparison")})


def learned(summary: Summary) -> Section:
    say, p = prose(summary), summary.parameters
    text = [say("about_priors")]
    if unknown := [name for name in p if p[name].informed_by == "prior"]:
        text.append(say("about_unlearned", names=unknown))
    limited = [name for name in content.main_parameters(summary) if p[name].limited_by]
    text += [say("about_limits", name=name, limits=p[name].limited_by) for name in limited]
    table = content.parameter_table(summary, list(p), meanings=True)
    figures = {"priors": say("caption_priors")}
    return Section("What the data did and did not determine", text, [table], figures)


def budget(summary: SingleSummary) -> list[Section]:
    """No section for a fit that was saved without a budget."""
    if not (sources := summary.error_budget):
        return []
    titles = {"uptake_share": "Uptake", "production_share": "Production"}
    titles |= {"work_ratio_share": "Work ratio"} if sources[0].work_ratio_share is not None else {}
    say, rows = prose(summary), []
    for s in sources:
        shares = (
            f"{100 * getattr(s, x):.0f} %" if s.uncertain else "taken as exact" for x in titles
        )
        rows.append([say(f"source_{s.source}"), *shares])
    text = [say("about_budget"), *content.advice(summary, "uptake_share")]
    table = Table(["Source", *titles.values()], rows, frozenset({1, 2, 3}))
    return [Section("Error budget", text, [table])]


def diagnostics(summary: Summary) -> Section:
    say = prose(summary)
    text = [content.diagnostics_line(summary), say("about_chains")]
    header = ["Parameter", "R-hat", "ESS"]
    p = {name: entry for name, entry in summary.parameters.items() if entry.r_hat}
    rows = [[name, f"{e.r_hat:.3f}", f"{e.ess or 0:.0f}"] for name, e in p.items()]
    if all("prior_sensitivity" in entry.model_fields_set for entry in p.values()):
        text.append(say("about_sensitivity"))
        header += ["Sensitivity to priors", "Sensitivity to data"]
        for row, e in zip(rows, p.values(), strict=True):
            row += [f"{x or 0:.3f}" for x in (e.prior_sensitivity, e.likelihood_sensitivity)]
    table = Table(header, rows, frozenset(range(1, len(header))))
    return Section(
        "Can the computation be trusted?", text, [table], {"trace": say("caption_trace")}
    )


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

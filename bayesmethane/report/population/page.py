"""The report of a population fit."""

from functools import partial

from bayesmethane.messages.phrases import counted, listed
from bayesmethane.report import content
from bayesmethane.report import sections as parts
from bayesmethane.report.content import Section, Table
from bayesmethane.report.kinds import Drawers, Spreadsheets
from bayesmethane.report.methods import methods
from bayesmethane.report.numbers import limits, percent, stated, value
from bayesmethane.report.population import tables
from bayesmethane.report.population.tables import comparison, pages
from bayesmethane.results.fit import Fit, Summary

_LEADING = ("uptake", "k_pr_gut", "producer", "mu", "v_alv", "gut_flow", "ventilation", "ambient")


def answer(summary: Summary) -> list[str]:
    p, interval, cohort = summary["parameters"], summary["interval"], summary["cohort"]

    def found(name: str) -> bool:
        return name in p and p[name]["informed_by"] != "prior"

    lines = []
    if found("uptake_median"):
        lines.append(
            f"Uptake of the typical producer{_at_reference(summary)}: "
            f"{stated(p['uptake_median'], interval)}."
        )
    elif "uptake_median" in p:
        lines.append(
            "These data do not determine a typical producer: uptake_median is the prior's."
        )
    lines.append(
        f"Likely producers (over 1 ppm above room air at rest): {cohort['producers']} of "
        f"{cohort['subjects']} subjects."
    )
    if "producer_fraction" in p:
        lines[-1] += (
            f" Among people like them the share is {stated(p['producer_fraction'], interval)}."
        )
    if found("uptake_between_sd") and found("uptake_visit_sd"):
        between, visit = (stated(p[f"uptake_{x}_sd"], interval) for x in ("between", "visit"))
        lines.append(
            f"On the log scale, producers differ by an SD of {between}, and one producer's visits "
            f"by {visit}."
        )
    elif found("uptake_total_sd"):
        lines.append(
            "On the log scale, producers' uptakes have an SD of "
            f"{stated(p['uptake_total_sd'], interval)}, from people and days together."
        )
    lines += [_effect(summary, name) for name in summary["covariates"]]
    if found("uptake_median"):
        mu = "is only as certain as mu, which no number of subjects can narrow"
        lines.append(
            f"Typical production in the gut is {stated(p['k_pr_gut_median'], interval)}. It "
            f"{mu if 'mu' in p else 'takes mu as exact, though mu is poorly known'}."
        )
    if found("gut_flow_exponent_median"):
        lines.append(
            "The typical gut flow exponent, which the paper takes to be 0, is "
            f"{stated(p['gut_flow_exponent_median'], interval)}. This extends the paper, and is "
            "checked on simulated data only."
        )
    return lines


def _at_reference(summary: Summary) -> str:
    references = {t["covariate"]: t["reference"] for t in summary["covariates"].values()}
    words = [f"{n} = {x if isinstance(x, str) else f'{x:.4g}'}" for n, x in references.items()]
    return f" at {listed(words, None)}" if words else ""


def _effect(summary: Summary, name: str) -> str:
    ratio = summary["parameters"][f"uptake_ratio[{name}]"]
    opening = f"Effect of {comparison(summary['covariates'][name])}"
    if ratio["informed_by"] == "prior":
        return f"{opening}: these data do not determine it."
    verdict = "includes" if ratio["lower"] <= 1 <= ratio["upper"] else "excludes"
    return (
        f"{opening}: producers' uptake is multiplied by {value(ratio)}. The "
        f"{percent(summary['interval'])} interval, {limits(ratio)}, "
        f"{verdict} 1, which is no change."
    )


def brief(summary: Summary) -> list[Table]:
    names = [name for name in summary["parameters"] if name.startswith(_LEADING)]
    return [content.parameter_table(summary, names)]


def sections(summary: Summary) -> list[Section]:
    body = [parts.learned(summary), _variation(summary)]
    if summary["covariates"]:
        body.append(_effects(summary))
    body += [
        _subjects(summary),
        _goodness(summary),
        _individuals(summary),
        parts.diagnostics(summary),
    ]
    inputs = Section("Inputs and assumptions", list(summary["notes"]), parts.assumptions(summary))
    return [*body, inputs, Section("Methods", [methods(summary, *_hierarchy(summary))])]


def _variation(summary: Summary) -> Section:
    text = [
        "Each SD of uptake is of its logarithm among producers; CV is the same spread as a "
        "percentage of the mean. Shrinkage is 1 − SD(η) / ω, where η are the posterior means of "
        "the likely producers' own deviations and ω is the estimate in this table. Near 0 %, each "
        "one's data decide their own value; towards 100 %, the values repeat the population's."
    ]
    return Section("Variance components", text, [tables.variance_table(summary)])


def _effects(summary: Summary) -> Section:
    text = [
        "Each effect is on the uptake of producers, with the other covariates held equal. It says "
        "nothing of who becomes a producer, and shows a cause only if the study was designed to."
    ]
    caption = (
        "The uptake at each visit of a likely producer, with thin lines joining one person's "
        f"visits. In blue, the typical producer and its {percent(summary['interval'])} interval, "
        "with the other covariates at their means."
    )
    return Section("Effects", text, [tables.effect_table(summary)], {"effects": caption})


def _subjects(summary: Summary) -> Section:
    text = [
        "A subject's uptake is the geometric mean over the visits that were measured. Their usual "
        "uptake is what many more visits would show, so it is less certain."
    ]
    caption = (
        "Each subject's pooled estimate, and the paper's least squares on each visit alone, with "
        f"{percent(summary['interval'])} intervals. Pooling moves an estimate only where its own "
        "data are weak. The axis is linear below 0.1."
    )
    figures = dict.fromkeys(pages(summary, "forest"), caption)
    return Section("Subjects", text, [tables.subject_table(summary)], figures)


def _goodness(summary: Summary) -> Section:
    cohort, checks = summary["cohort"], summary["checks"]
    text = [
        f"Of {counted(cohort['recordings'], 'recording')}, {checks['misfit_recordings']} failed "
        f"the checks on shape and noise. Of {cohort['readings']} readings, "
        f"{checks['missed_breaths']} look like missed breaths and {checks['spikes']} like spikes; "
        "these count for almost nothing."
    ]
    figures = {
        "predicted": "Readings against the prediction for the typical subject of the same class, "
        "and against that for the subject's own visit. Below, the errors with drift removed: few "
        "should lie beyond ±3.",
        "predictive_check": "A visual predictive check. Lines are the 10th, 50th and 90th "
        f"percentiles of the readings. Bands hold {percent(summary['interval'])} of the same "
        "percentiles in simulated cohorts of new subjects, with these protocols and covariates. "
        "The spread of non-producers is set by the model file.",
    }
    return Section("The fit", text, figures=figures)


def _individuals(summary: Summary) -> Section:
    caption = (
        "Readings and fitted curves, in a colour for each visit. Crosses are suspect readings, and "
        "a red title marks a misfit."
    )
    return Section("Individual fits", figures=dict.fromkeys(pages(summary, "fit"), caption))


def _hierarchy(summary: Summary) -> list[str]:
    cohort = summary["cohort"]
    text = [
        f"{cohort['recordings']} recordings of {cohort['subjects']} subjects were fitted together. "
        "Log uptake was normal between subjects and between visits, in a marginalised mixture of "
        "producers and non-producers that were parted at 1 ppm above room air at rest."
    ]
    if names := list(dict.fromkeys(t["covariate"] for t in summary["covariates"].values())):
        text.append(f"The log uptake of producers was linear in {listed(names, None)}.")
    if cohort["varying"]:
        text.append(f"Subjects also differed in {listed(cohort['varying'], None)}.")
    return [*text, "The other parameters were shared."]


def drawers(fit: Fit) -> Drawers:
    from bayesmethane.report import distributions
    from bayesmethane.report.population import estimates, fits

    summary = fit.to_dict()
    found: Drawers = {
        "predicted": fits.observed_against_predicted,
        "predictive_check": fits.predictive_check,
        "priors": distributions.priors,
        "trace": distributions.trace,
    }
    for figure, draw in (
        ("fit", fits.individuals),
        ("forest", estimates.forest),
    ):
        found |= {name: partial(draw, shown=part) for name, part in pages(summary, figure).items()}
    if summary["covariates"]:
        found["effects"] = estimates.effects
    return found


def spreadsheets(fit: Fit) -> Spreadsheets:
    return tables.spreadsheets(fit)

"""The report of a population fit."""

from functools import partial

from bayesmethane.messages.phrases import listed
from bayesmethane.model.parameters import RATIOS
from bayesmethane.report import content
from bayesmethane.report import sections as parts
from bayesmethane.report.content import Section, Table, prose
from bayesmethane.report.kinds import Drawers
from bayesmethane.report.numbers import exact, percent, ratio_limits, stated, value
from bayesmethane.report.population import arms, tables
from bayesmethane.report.population.settings import settings_section
from bayesmethane.report.population.tables import comparison, for_a_step, pages
from bayesmethane.results.fit import Fit
from bayesmethane.results.summary import PopulationSummary

_LEADING: tuple[str, ...] = ("uptake", "rise", "work", "k_pr_gut", "producer", "mu", "v_alv")
_LEADING += ("gut_flow", "vent", "ambient")
_DETAILS = ("ventilation_before", "uptake_end_ratio_between_sd", "uptake_end_ratio_visit_sd")
_PAIRED = (
    "The uptake at each visit of each likely producer, with a line through one person's visits. "
    "Bars are {width} intervals, drawn for up to 20 people. They include the errors that the whole "
    "study shares, which cancel from a ratio."
)


def answer(summary: PopulationSummary) -> list[str]:
    say, p = prose(summary), summary.parameters
    found = {name for name in p if p[name].informed_by != "prior"}
    lines = []
    if "uptake_median" in found:
        lines.append(say("answer_typical", at=_at_reference(summary)))
    elif "uptake_median" in p:
        lines.append(say("answer_no_typical"))
    lines.append(say("answer_producers"))
    if "producer_fraction" in p:
        when = " at a first visit" * (summary.cohort.recordings > summary.cohort.subjects)
        share = stated(p["producer_fraction"], summary.interval)
        lines[-1] += f" Among people like them the share{when} is {share}."
    if {"uptake_between_sd", "uptake_visit_sd"} <= found:
        lines.append(say("answer_spreads"))
    elif "uptake_total_sd" in found:
        lines.append(say("answer_total_spread"))
    for course in ("work_ratio", "end_ratio"):
        lines += [say(f"answer_typical_{course}")] if f"uptake_{course}_median" in found else []
    lines += [_effect(summary, *pair) for pair in tables.effects_in(summary)]
    lines += arms.answer(summary)
    lines += [_with_left_out(summary)] if summary.left_out else []
    if "uptake_median" in found:
        lines.append(say("answer_typical_production" + ("" if "mu" in p else "_mu_fixed")))
    if "gut_flow_exponent_median" in found:
        lines.append(say("answer_typical_exponent"))
    if any("p_10_ppm" in visit.model_fields_set for _, visit in summary.visits):
        lines += [say("answer_patients"), say("answer_no_diagnosis")]
    return lines


def _with_left_out(summary: PopulationSummary) -> str:
    headlines = ("uptake_median", "producer_fraction", *(f"{x}[" for x in RATIOS.values()))
    results = [
        f"{name} {stated(entry, summary.interval)}"
        for name, entry in summary.with_left_out.items()
        if name.startswith(headlines) and summary.parameters[name].informed_by != "prior"
    ]
    subjects = [entry.subject for entry in summary.left_out]
    return prose(summary)(
        "answer_left_out", count=len(subjects), subjects=subjects, results=results
    )


def _at_reference(summary: PopulationSummary) -> str:
    references = {t.covariate: t.reference for t in summary.covariates.values() if not t.of}
    words = [
        f"{n} = {x if isinstance(x, str) else exact(float(f'{x:.4g}'))}"
        for n, x in references.items()
    ]
    return f" at {listed(words, None)}" if words else ""


def _effect(summary: PopulationSummary, name: str, of: str) -> str:
    ratio = for_a_step(summary, name, of)[1]
    say, term = prose(summary), comparison(summary.covariates[name])
    if ratio.informed_by == "prior":
        return say(f"answer_no_{of}", term=term)
    verdict = "includes" if ratio.lower <= 1 <= ratio.upper else "excludes"
    numbers = {"ratio": value(ratio), "limits": ratio_limits(ratio), "verdict": verdict}
    return say(f"answer_{of}", term=term, **numbers)


def brief(summary: PopulationSummary) -> list[Table]:
    names = [name for name in summary.parameters if name.startswith(_LEADING)]
    names = [name for name in names if name not in _DETAILS]
    return [content.parameter_table(summary, names)]


def sections(summary: PopulationSummary) -> list[Section]:
    say = prose(summary)
    effects = {"effects": say("caption_effects")}
    pairs = {"paired": _PAIRED.format(width=percent(summary.interval))}
    forest = dict.fromkeys(pages(summary, "forest"), say("caption_forest"))
    forest = forest if summary.covariates else pairs | forest
    checks = {name: say(f"caption_{name}") for name in ("predicted", "predictive_check")}
    individuals = dict.fromkeys(pages(summary, "fit"), say("caption_individuals"))
    some = [say("about_some_subjects", most=tables.MOST_SHOWN)]
    about = [say("about_subjects"), *some * (len(summary.subjects) > tables.MOST_SHOWN)]
    body = [
        parts.learned(summary),
        *arms.sections(summary),
        Section("Variance components", [say("about_variance")], [tables.variance_table(summary)]),
        Section("Subjects", about, [tables.subject_table(summary)], forest),
        Section("The fit", [say("about_cohort_checks")], figures=checks),
        Section("Individual fits", figures=individuals),
        parts.diagnostics(summary),
    ]
    if summary.covariates:
        table = tables.effect_table(summary)
        body.insert(1, Section("Effects", [say("about_effects")], [table], pairs | effects))
    if summary.left_out:
        body.insert(
            0, Section("Recordings left out", [say("about_left_out")], tables.left_out(summary))
        )
    inputs, methods = parts.closing(summary)
    return [*body, inputs, *settings_section(summary), methods]


def drawers(fit: Fit) -> Drawers:
    from bayesmethane.report import distributions
    from bayesmethane.report.population import estimates, fits, paired

    summary = fit.typed_as(PopulationSummary)
    # The slowest come first, since workers take them in turn.
    found: Drawers = {"priors": distributions.priors}
    for figure, draw in (("fit", fits.individuals), ("forest", estimates.forest)):
        found |= {name: partial(draw, shown=part) for name, part in pages(summary, figure).items()}
    found |= {
        "predicted": fits.observed_against_predicted,
        "predictive_check": fits.predictive_check,
        "trace": distributions.trace,
    }
    if summary.covariates:
        found["effects"] = estimates.effects
    if any(len(subject.visits) > 1 for subject in paired.producers(summary)):
        found["paired"] = paired.paired
    return found


spreadsheets = tables.spreadsheets

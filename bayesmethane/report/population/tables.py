"""The tables of a population fit, for the page and as CSV."""

import math
from dataclasses import asdict

import numpy as np
import pandas as pd

from bayesmethane.model.parameters import (
    BETWEEN,
    EFFECT,
    PARAMETERS,
    RATIOS,
    RISE_EFFECT,
    WORK_EFFECT,
)
from bayesmethane.recordings.studies.design import Term
from bayesmethane.report.content import Table
from bayesmethane.report.kinds import Spreadsheets
from bayesmethane.report.numbers import (
    exact,
    limits,
    percent,
    probability,
    ratio_limits,
    span,
    value,
)
from bayesmethane.report.population import arms
from bayesmethane.report.population.arms import columns
from bayesmethane.results.fit import Fit
from bayesmethane.results.records import Json
from bayesmethane.results.summary import ParameterEstimate, PopulationSummary, Subject

_ON_A_PAGE = {"fit": 28, "forest": 50}
MOST_SHOWN = 112  # subjects on the page, so that it stays quick to open
_ON = {RISE_EFFECT: ": on the rise", WORK_EFFECT: ": on the response to work"}
_CHANCES = ("p_10_ppm", "p_rise")


def shown(summary: PopulationSummary) -> dict[str, Subject]:
    """The subjects on the page: of too many, some that fit badly and the rest at even ranks."""
    subjects = summary.subjects
    if len(subjects) <= MOST_SHOWN:
        return subjects
    odd = [n for n, s in subjects.items() if not all(v.checks.describes_data for v in s.visits)]
    chosen = set(odd[: MOST_SHOWN // 4])
    ranked = sorted(subjects.keys() - chosen, key=lambda n: (subjects[n].uptake.estimate, n))
    places = np.linspace(0, len(ranked) - 1, MOST_SHOWN - len(chosen)).round().astype(int)
    chosen |= {ranked[i] for i in places}
    return {name: subject for name, subject in subjects.items() if name in chosen}


def pages(summary: PopulationSummary, figure: str) -> dict[str, slice]:
    """The subjects on each page of a figure, by its name: `fit`, `fit-2` and so on."""
    count = len(shown(summary))
    size = math.ceil(count / math.ceil(count / _ON_A_PAGE[figure]))
    starts = enumerate(range(0, count, size), 1)
    return {figure + f"-{page}" * (page > 1): slice(i, i + size) for page, i in starts}


def comparison(term: Term) -> str:
    if term.of:
        step = "" if term.step == 1 else f", for each {exact(term.step)} of their product"
        return f"{' and '.join(term.of)} together, beyond their separate effects{step}"
    if term.level is None:
        return f"{term.covariate}, for each {'unit' if term.step == 1 else exact(term.step)} more"
    return f"{term.covariate}, {term.level} against {term.reference}"


def for_a_step(
    summary: PopulationSummary, name: str, of: str = EFFECT
) -> tuple[ParameterEstimate, ParameterEstimate]:
    """An effect and its ratio, for the change that `comparison` names. They are stored per unit."""
    effect, ratio = (summary.parameters[f"{x}[{name}]"] for x in (of, RATIOS[of]))
    if (step := summary.covariates[name].step) == 1:
        return effect, ratio
    logs = {key: step * x for key, x in columns(effect).items()}
    ratios = {key: math.exp(min(x, 300)) for key, x in logs.items()} | {"sd": math.nan}
    return effect.replace(**logs), ratio.replace(**ratios)


def _share(x: float) -> str:
    return "–" if math.isnan(x) else percent(round(x, 2) + 0.0).replace("-", "−")


def _variance_rows(summary: PopulationSummary) -> list[Json]:
    rows = []
    for name, component in summary.variance_components.items():
        if entry := summary.parameters.get(name):
            of = name.removesuffix(BETWEEN).removesuffix("_visit_sd")
            logged = PARAMETERS[of].bounds == (0, math.inf)
            cv = math.sqrt(math.expm1(entry.estimate**2)) if logged else math.nan
            level = "subjects" if name.endswith(BETWEEN) else "visits"
            row = {"parameter": name, "of": of, "between": level, **columns(entry), "cv": cv}
            rows.append(row | dict(component) | {"informed_by": entry.informed_by})
    return rows


def variance_table(summary: PopulationSummary) -> Table:
    rows = []
    for row in _variance_rows(summary):
        sd = summary.parameters[row["parameter"]]
        shares = [_share(row[key]) for key in ("cv", "variance_share", "shrinkage")]
        rows.append([row["of"], row["between"], value(sd), limits(sd), *shares, sd.informed_by])
    width = span(summary.interval)
    header = ["Parameter", "Between", "SD", width, "CV", "Share of variance", "Shrinkage", "From"]
    return Table(header, rows, frozenset(range(2, 7)))


def effects_in(summary: PopulationSummary) -> list[tuple[str, str]]:
    """Each term's name, with each vector of effects that has it."""
    pairs = [(name, of) for of in RATIOS for name in summary.covariates]
    return [(name, of) for name, of in pairs if f"{of}[{name}]" in summary.parameters]


def effect_table(summary: PopulationSummary) -> Table:
    rows = []
    for name, of in effects_in(summary):
        effect, ratio = for_a_step(summary, name, of)
        label = comparison(summary.covariates[name]) + _ON.get(of, "")
        numbers = [value(ratio), ratio_limits(ratio), value(effect), probability(effect.p_positive)]
        rows.append([label, *numbers, effect.informed_by])
    width = span(summary.interval)
    header = ["Covariate", "Ratio", width, "Log ratio", "Probability over 1", "From"]
    return Table(header, rows, frozenset(range(1, 5)))


def subject_table(summary: PopulationSummary) -> Table:
    varying, width = summary.cohort.varying, span(summary.interval)
    rows = [
        [name, str(len(s.visits)), probability(s.p_producer)]
        + [show(entry) for entry in (s.uptake, s.usual_uptake) for show in (value, limits)]
        + [cell for key in varying for cell in _with_source(s, key)]
        for name, s in shown(summary).items()
    ]
    header = ["Subject", "Visits", "Producer", "Uptake, µmol/min", width, "Usual uptake", width]
    header += [title for name in varying for title in (name, width, "From")]
    return Table(header, rows, frozenset(range(1, len(header))))


def _with_source(subject: Subject, name: str) -> list[str]:
    entry = getattr(subject, name)
    return [value(entry), limits(entry), subject.informed_by.get(name, "–")]


def left_out(summary: PopulationSummary) -> list[Table]:
    """Who was left out and why; and the main results without them and with them."""
    causes = [[entry.subject, entry.visit or "", entry.cause] for entry in summary.left_out]
    rows = [
        [name, *(show(x) for x in (summary.parameters[name], entry) for show in (value, limits))]
        for name, entry in summary.with_left_out.items()
    ]
    header = ["Parameter", "Without", span(summary.interval), "With", span(summary.interval)]
    return [
        Table(["Subject", "Visit", "Cause"], causes),
        Table(header, rows, frozenset(range(1, 5))),
    ]


def spreadsheets(fit: Fit) -> Spreadsheets:
    summary = fit.typed_as(PopulationSummary)
    found = {
        "subjects.csv": _subjects(summary),
        "visits.csv": _visits(summary),
        "variance_components.csv": pd.DataFrame(_variance_rows(summary)),
        "predictions.csv": _predictions(fit, summary),
        "predictive_check.csv": predictive_bands(fit),
    }
    if summary.covariates:
        found["effects.csv"] = _effects(summary)
    return found | arms.spreadsheets(summary)


def _subjects(summary: PopulationSummary) -> pd.DataFrame:
    rows = []
    for name, subject in summary.subjects.items():
        row = {"subject": name, "visits": len(subject.visits), "p_producer": subject.p_producer}
        for key in ("uptake", "usual_uptake", "k_pr_gut", *summary.cohort.varying):
            row |= columns(getattr(subject, key), key)
        rows.append(row | {f"{key}_informed_by": x for key, x in subject.informed_by.items()})
    absent = dict.fromkeys(x.subject for x in summary.left_out if x.subject not in summary.subjects)
    return pd.DataFrame([*rows, *({"subject": name, "visits": 0} for name in absent)])


def _visits(summary: PopulationSummary) -> pd.DataFrame:
    rows = []
    for name, visit in summary.visits:
        row: Json = {"subject": name, "visit": visit.visit}
        row |= visit.measured.row() if visit.measured else {}  # which a clinician checks first
        row |= {"readings": visit.readings, "p_producer": visit.p_producer}
        row |= {key: getattr(visit, key) for key in _CHANCES if key in visit.model_fields_set}
        for key, entry in ({"uptake": visit.uptake} | (visit.model_extra or {})).items():
            row |= columns(entry, key)
        row |= columns(visit.least_squares, "least_squares") | visit.checks.to_dict()
        row |= {f"covariate[{n}]": x for n, x in visit.covariates.items()}
        rows.append(row | (asdict(visit.settings) if visit.settings else {}))
    names = [*dict.fromkeys(key for row in rows for key in row), "left_out"]
    for entry in summary.left_out:
        row = {"subject": entry.subject, "visit": entry.visit, "left_out": entry.cause}
        row |= entry.measured.row() if entry.measured else {}
        rows.insert(entry.place, row | {"describes_data": False})
    # The plain describes_data is each recording's own verdict.
    return pd.DataFrame(rows, columns=names).assign(
        study_describes_data=summary.checks.describes_data
    )


def _effects(summary: PopulationSummary) -> pd.DataFrame:
    rows = []
    for name, of in effects_in(summary):
        term = summary.covariates[name]
        effect, ratio = (summary.parameters[f"{x}[{name}]"] for x in (of, RATIOS[of]))
        row = {"covariate": term.covariate, "level": term.level, "reference": term.reference}
        row |= columns(ratio, "ratio") | columns(effect, "effect")
        row |= {"p_positive": effect.p_positive, "informed_by": effect.informed_by}
        stepped = columns(for_a_step(summary, name, of)[1], "step_ratio")
        del stepped["step_ratio_sd"]
        rows.append(row | {"step": term.step} | stepped | {"on": of.removesuffix("_effect")})
    return pd.DataFrame(rows)


def _predictions(fit: Fit, summary: PopulationSummary) -> pd.DataFrame:
    observed = fit.idata["observed_data"].to_dataset().to_dataframe()
    labels = pd.DataFrame([{"subject": n, "visit": v.visit} for n, v in summary.visits])
    parts = [
        labels.iloc[observed["recording"]].reset_index(drop=True),
        observed[["time_s", "ch4_ppm"]],
        fit.idata["readings"].to_dataset().to_dataframe(),
    ]
    return pd.concat(parts, axis=1)


def predictive_bands(fit: Fit) -> pd.DataFrame:
    """A row for each class, bin of time and percentile."""
    check, interval = fit.idata["predictive_check"].to_dataset(), fit.typed.interval
    levels = {"lower": (1 - interval) / 2, "median": 0.5, "upper": (1 + interval) / 2}
    bands = {
        f"simulated_{name}": check["simulated_ppm"].reduce(np.quantile, "cohort", q=level)
        for name, level in levels.items()
    }
    table = check[["observed_ppm"]].assign(bands).to_dataframe().reset_index()
    return table[["producer", "time_s", "percentile", "observed_ppm", *bands]]

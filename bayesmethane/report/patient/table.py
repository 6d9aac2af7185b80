"""A fit's breath tests, and their own figures as a table."""

import math
from dataclasses import dataclass
from typing import TypeAlias

from bayesmethane.model.prediction import POSITIVE_PPM
from bayesmethane.recordings.recording import POOR_CO2
from bayesmethane.report.content import Section, Table
from bayesmethane.report.numbers import exact, probability
from bayesmethane.results.measured import Measured, Verdict
from bayesmethane.results.summary import (
    Estimate,
    PopulationSummary,
    SingleSummary,
    Summary,
    Visit,
)

_MOST_SHOWN = 200  # rows in a report, so that it stays quick to open
Columns: TypeAlias = dict[str, list[str]]  # by title, with a cell for each test


@dataclass(frozen=True)
class BreathTest:
    subject: str
    visit: str | None
    measured: Measured
    fitted: Visit | SingleSummary | None  # None where the model does not describe it
    uptake: Estimate | None = None

    def verdict(self, name: str) -> str:
        found = self.measured.criteria.get(name)
        return _verdict(found.met, found.probability) if found else "–"

    def methane_verdict(self) -> str:
        met = (self.measured.ch4_peak_ppm or 0) >= POSITIVE_PPM
        return _verdict(met, self.fitted.p_10_ppm if self.fitted else None)


def breath_tests(summary: Summary) -> list[BreathTest]:
    """In the order of visits.csv, with those that were left out. Other kinds of fit have none."""
    sound = summary.checks.describes_data
    if isinstance(summary, SingleSummary) and summary.measured:
        fitted, uptake = (summary, summary.parameters.get("uptake")) if sound else (None, None)
        return [BreathTest(summary.name, None, summary.measured, fitted, uptake)]
    if not isinstance(summary, PopulationSummary):
        return []
    tests = []
    for name, visit in summary.visits:
        if visit.measured:
            found = (visit, visit.uptake) if sound and visit.checks.describes_data else (None, None)
            tests.append(BreathTest(name, visit.visit, visit.measured, *found))
    for entry in summary.left_out:
        if entry.measured:
            tests.insert(entry.place, BreathTest(entry.subject, entry.visit, entry.measured, None))
    return tests


def criteria(tests: list[BreathTest]) -> dict[str, Verdict]:
    """Those by which any of the tests was judged."""
    return {name: x for test in tests for name, x in test.measured.criteria.items()}


def worded(criterion: Verdict) -> str:
    window = f"by {criterion.by_min:g} min" if criterion.by_min else "at any time"
    return f"Hydrogen rises {criterion.rise_ppm:g} ppm {window}"


def as_shown(ppm: float | None) -> str:
    return "–" if ppm is None or math.isnan(ppm) else exact(round(ppm, 2))


def explanation(tests: list[BreathTest]) -> list[str]:
    about = (
        "Baseline, peak and rise are as measured, with no correction: the first sample, the "
        f"highest, and their difference. A poor sample has under {POOR_CO2:g} % of CO₂. Yes or no "
        "is the plain rule on those readings. Beside it is the probability that undiluted breath "
        "meets the criterion, which allows for each sample's dilution and error."
    )
    sources = [f"{worded(x)}: {x.source}." for x in criteria(tests).values() if x.source]
    return [about, *sources]


def figures(tests: list[BreathTest]) -> Columns:
    rows, columns = [test.measured.row() for test in tests], {}
    for gas, title in (("ch4", "CH₄"), ("h2", "H₂")):
        for figure in ("baseline", "peak", "rise"):
            columns[f"{title} {figure}, ppm"] = [as_shown(r[f"{gas}_{figure}_ppm"]) for r in rows]
    columns["H₂ rise by 90 min, ppm"] = [as_shown(row["h2_rise_90_ppm"]) for row in rows]
    return filled(columns | {"Poor samples": [as_shown(row["poor_samples"]) for row in rows]})


def verdicts(tests: list[BreathTest]) -> Columns:
    hydrogen = {worded(x): [t.verdict(name) for t in tests] for name, x in criteria(tests).items()}
    return {
        f"Methane reaches {POSITIVE_PPM:g} ppm": [t.methane_verdict() for t in tests]
    } | hydrogen


def filled(columns: Columns) -> Columns:
    return {title: cells for title, cells in columns.items() if set(cells) != {"–"}}


def as_table(tests: list[BreathTest], columns: Columns) -> Table:
    """A row for each test."""
    names = {"Patient": [t.subject for t in tests]} | filled(
        {"Visit": [t.visit or "–" for t in tests]}
    )
    rows = zip(*names.values(), *columns.values(), strict=True)
    numeric = frozenset(range(len(names), len(names) + len(columns)))
    return Table([*names, *columns], [*map(list, rows)], numeric)


def sections(summary: Summary) -> list[Section]:
    if not (tests := breath_tests(summary)):
        return []
    pages = "The folder patients has a page to print for each patient."
    text = explanation(tests)
    text.append(
        pages if summary.kind == "population" else "patient.html has all this on one sheet."
    )
    if len(tests) > _MOST_SHOWN:
        text.append(f"These are the first {_MOST_SHOWN} tests; visits.csv has all {len(tests)}.")
    shown = tests[:_MOST_SHOWN]
    return [Section("As measured", text, [as_table(shown, f(shown)) for f in (figures, verdicts)])]


def _verdict(met: bool, chance: float | None) -> str:
    return ("yes" if met else "no") + ("" if chance is None else f" ({probability(chance)})")

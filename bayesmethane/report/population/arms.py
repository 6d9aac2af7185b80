"""What changes from phase to phase and from visit to visit, for the page and as CSV."""

from typing import NamedTuple

import pandas as pd

from bayesmethane.model.parameters import START, STOP
from bayesmethane.report.content import Section, Table
from bayesmethane.report.kinds import Spreadsheets
from bayesmethane.report.numbers import limits, number, percent, ratio_limits, span, stated, value
from bayesmethane.results.summary import ArmEstimate, Estimate, PopulationSummary, Visit

_MOST_CHANGES = 100  # on the page
_OPENINGS = {
    "producing": "Visits at which a person was a likely producer",
    "stopped": "Producers who had stopped by their next visit",
    "started": "Non-producers who had started by their next visit",
}


class _Change(NamedTuple):
    subject: str
    first: Visit
    later: Visit
    ratio: Estimate


def answer(summary: PopulationSummary) -> list[str]:
    """Who produced and who changed class: an effect on producers' uptake leaves that out."""
    lines = []
    for event, opening in _OPENINGS.items():
        rows = [x for x in _of_class(summary) if _event(x) == event]
        everyone = event == "producing" and (
            len(rows) < 2 or all(x.count == x.recordings for x in rows)
        )
        if any(x.count for x in rows) and not everyone:
            shares = (
                f"{x.count} of {x.recordings}{f' in {x.arm}' * (x.arm != 'all')}, "
                f"a share of {stated(x, summary.interval)}"
                for x in rows
            )
            lines.append(f"{opening}: {'; '.join(shares)}.")
    if lines and summary.covariates:
        lines[-1] += " The effects are on uptake while a person produces, and leave this out."
    return lines


def sections(summary: PopulationSummary) -> list[Section]:
    width, found = span(summary.interval), []
    if phases := _of_phases(summary):
        rows = [[x.arm, str(x.phase), str(x.recordings), value(x), limits(x)] for x in phases]
        header = ["Arm", "Phase", "Recordings", "Uptake, µmol/min", width]
        about = "The typical producer's mean uptake in each phase that two or more of them had."
        found.append(Section("Phases", [about], [Table(header, rows, frozenset({2, 3, 4}))]))
    if (classes := _of_class(summary))[1:]:
        rows = [
            [x.arm, _event(x), f"{x.count} of {x.recordings}", value(x), limits(x)] for x in classes
        ]
        about = "Who produced in each arm, and who had stopped or started since the visit before."
        table = Table(["Arm", "Event", "Visits", "Share", width], rows, frozenset({2, 3, 4}))
        found.append(Section("Producers by arm", [about], [table]))
    if pairs := [
        x for x in _changes(summary) if max(x.first.p_producer, x.later.p_producer) >= 0.5
    ]:
        rows = [_shown(x) for x in pairs if not x.ratio.lower <= 1 <= x.ratio.upper]
        about = (
            f"In {len(rows)} of {len(pairs)} later visits of people who produced, uptake differs "
            f"from the first by more than days usually do. By chance alone, up to "
            f"{percent(1 - summary.interval)} would. changes.csv has every later visit."
        )
        header = ["Subject", "Visit", "Over the first visit", width]
        tables = [Table(header, rows[:_MOST_CHANGES], frozenset({2, 3}))] if rows else []
        found.append(Section("Change within a person", [about], tables))
    return found


def spreadsheets(summary: PopulationSummary) -> Spreadsheets:
    rows = {
        "phases.csv": [
            {"arm": x.arm, "phase": x.phase, "recordings": x.recordings} | columns(x, "uptake")
            for x in _of_phases(summary)
        ],
        "transitions.csv": [
            {"arm": x.arm, "event": _event(x), "visits": x.recordings, "count": x.count}
            | columns(x, "share")
            for x in _of_class(summary)
        ],
        "changes.csv": [
            {"subject": x.subject, "visit": x.later.visit, "compared_with": x.first.visit}
            | columns(x.ratio, "ratio")
            | {"p_producer_first": x.first.p_producer, "p_producer": x.later.p_producer}
            for x in _changes(summary)
        ],
    }
    return {name: pd.DataFrame(table) for name, table in rows.items() if table}


def columns(entry: Estimate, name: str = "") -> dict[str, float]:
    """An estimate as cells of a row: NAME, NAME_sd and so on."""
    keys = "estimate", "sd", "lower", "upper"
    names = [name, *(f"{name}_{key}" for key in keys[1:])] if name else keys
    return {name: getattr(entry, key) for name, key in zip(names, keys, strict=True)}


def _of_phases(summary: PopulationSummary) -> list[ArmEstimate]:
    return [x for x in summary.arms if x.phase is not None]


def _of_class(summary: PopulationSummary) -> list[ArmEstimate]:
    return [x for x in summary.arms if x.phase is None]


def _event(x: ArmEstimate) -> str:
    return {STOP: "stopped", START: "started"}.get(x.name.removeprefix("arm_"), "producing")


def _changes(summary: PopulationSummary) -> list[_Change]:
    return [
        _Change(name, summary.subjects[name].visits[0], visit, visit.change)
        for name, visit in summary.visits
        if visit.change
    ]


def _shown(x: _Change) -> list[str]:
    """Across a change of class, the ratio is mostly the prior's for a non-producer."""
    cells = [value(x.ratio), ratio_limits(x.ratio)]
    if x.later.p_producer < 0.5:
        cells = ["stopped", f"under {number(x.ratio.upper)}"]
    elif x.first.p_producer < 0.5:
        cells = ["started", f"over {number(x.ratio.lower)}"]
    return [x.subject, x.later.visit or "", *cells]

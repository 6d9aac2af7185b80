"""What changes from phase to phase and from visit to visit, for the page and as CSV."""

import pandas as pd

from bayesmethane.model.parameters import START, STOP
from bayesmethane.report.content import Section, Table
from bayesmethane.report.kinds import Spreadsheets
from bayesmethane.report.numbers import limits, ratio_limits, span, stated, value
from bayesmethane.results.summary import ArmEstimate, Estimate, PopulationSummary

_MOST_CHANGES = 100  # on the page


def answer(summary: PopulationSummary) -> list[str]:
    """Who changed class: an effect on producers' uptake leaves them out."""
    lines = []
    for name, who, verb in ((STOP, "producer", "stopped"), (START, "non-producer", "started")):
        rows = [x for x in _of_class(summary) if x.name.endswith(name)]
        if changed := sum(x.changed or 0 for x in rows):
            arms = "; ".join(f"{x.arm}: {x.changed} of {x.recordings}" for x in rows)
            line = f"A {who} had {verb} by their next visit in {changed} of "
            line += f"{sum(x.recordings for x in rows)} cases" + f" ({arms})" * (len(rows) > 1)
            if rate := summary.parameters.get(name):
                line += f", so the rate is {stated(rate, summary.interval)}"
            lines.append(f"{line}.")
    if lines and summary.covariates:
        lines[-1] += " The effects are on uptake while a person produces, and leave that out."
    return lines


def sections(summary: PopulationSummary) -> list[Section]:
    width, found = span(summary.interval), []
    if phases := _of_phases(summary):
        rows = [[x.arm, str(x.phase), str(x.recordings), value(x), limits(x)] for x in phases]
        header = ["Arm", "Phase", "Recordings", "Uptake, µmol/min", width]
        about = "The typical producer's mean uptake in each phase that two or more of them had."
        found.append(Section("Phases", [about], [Table(header, rows, frozenset({2, 3, 4}))]))
    if classes := _of_class(summary):
        rows = [
            [x.arm, _verb(x), f"{x.changed} of {x.recordings}", value(x), limits(x)]
            for x in classes
        ]
        tables = [Table(["Arm", "Change", "Cases", "Rate", width], rows, frozenset({2, 3, 4}))]
        clear = [row for row in _changes(summary) if not row[2].lower <= 1 <= row[2].upper]
        rows = [[name, visit or "", value(x), ratio_limits(x)] for name, visit, x in clear]
        header = ["Subject", "Visit", "Over the first visit", width]
        tables += [Table(header, rows[:_MOST_CHANGES], frozenset({2, 3}))] if rows else []
        about = (
            "How often people stopped or started producing, by the arm of the later visit. "
            f"In {len(clear)} of {len(_changes(summary))} later visits, uptake differs from the "
            "first by more than days usually do. changes.csv has every one."
        )
        found.append(Section("Change within a person", [about], tables))
    return found


def spreadsheets(summary: PopulationSummary) -> Spreadsheets:
    rows = {
        "phases.csv": [
            {"arm": x.arm, "phase": x.phase, "recordings": x.recordings} | columns(x, "uptake")
            for x in _of_phases(summary)
        ],
        "transitions.csv": [
            {"arm": x.arm, "change": _verb(x), "cases": x.recordings, "changed": x.changed}
            | columns(x, "rate")
            for x in _of_class(summary)
        ],
        "changes.csv": [
            {"subject": name, "visit": visit} | columns(x, "ratio")
            for name, visit, x in _changes(summary)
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


def _verb(x: ArmEstimate) -> str:
    return "stopped" if x.name.endswith(STOP) else "started"


def _changes(summary: PopulationSummary) -> list[tuple[str, str | None, Estimate]]:
    return [(name, v.visit, v.change) for name, v in summary.visits if v.change]

"""The one table of a batch."""

import json
from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from bayesmethane.batch.inputs import Item
from bayesmethane.errors import InputError
from bayesmethane.messages import Message
from bayesmethane.report.content import Table
from bayesmethane.report.folder import SUMMARY, as_json
from bayesmethane.report.numbers import limits, probability, span, value
from bayesmethane.report.spreadsheets import csv
from bayesmethane.results.records import Json
from bayesmethane.results.summary import Estimate, SingleSummary

DONE, NOT_CONVERGED, MISFIT, FAILED = "done", "not converged", "poor fit", "failed"

_ALWAYS = ("uptake", "k_pr_gut")
_IF_FITTED = ["uptake_baseline", "uptake_peak", "uptake_ratio", "gut_flow_exponent"]
_IF_FITTED += ["uptake_rest", "uptake_work", "uptake_work_ratio", "uptake_variation"]
_IF_FITTED += ["uptake_end_ratio", "uptake_total_ml"]
_PARTS = {"": "estimate", "_sd": "sd", "_lower": "lower", "_upper": "upper"}


def batch_table(
    items: list[Item], outcomes: Mapping[str, SingleSummary | str], folders: Mapping[str, Path]
) -> pd.DataFrame:
    """`outcomes` has each item's summary, or why it has none."""
    rows = []
    originals: dict[bytes, str] = {}
    for item in items:
        row: dict[str, object] = {"file": item.name, "status": FAILED}
        messages: list[str] = []
        original = originals.setdefault(item.digest, item.name)
        if original != item.name and not isinstance(item.content, InputError):
            messages.append(Message("file_is_copy", original=original))
        if isinstance(outcome := outcomes[item.name], str):
            messages.append(outcome)
        else:
            row |= _numbers(outcome) | {"folder": folders[item.name].name}
            messages += outcome.warnings
        rows.append(row | {"messages": " ".join(messages)})
    table = pd.DataFrame(rows)
    leading = ["file", "status", "describes_data"]
    leading += [name + suffix for name in _ALWAYS for suffix in _PARTS]
    rest = [column for column in table if column not in (*leading, "messages")]
    return table.reindex(columns=[*leading, *rest, "messages"]).set_index("file")


def _numbers(summary: SingleSummary) -> dict[str, object]:
    """A fit that does not describe its data gives no estimate, since tables lose their caveats."""
    sound = summary.checks.describes_data
    status = DONE if summary.diagnostics.converged else NOT_CONVERGED
    row: dict[str, object] = {"status": status if sound else MISFIT, "describes_data": sound}
    keys = ["interval", "simulated"]
    if sound:
        for name in (*_ALWAYS, *_IF_FITTED):
            if entry := summary.parameters.get(name):
                row |= {name + suffix: getattr(entry, part) for suffix, part in _PARTS.items()}
        row["uptake_least_squares"] = summary.least_squares["uptake"].estimate
        keys = ["p_producer", "p_10_ppm", *keys]
    return row | {key: getattr(summary, key) for key in keys if key in summary.model_fields_set}


def table_files(table: pd.DataFrame, seed: int) -> dict[str, bytes]:
    rows = json.loads(table.reset_index().to_json(orient="records", double_precision=15))
    summary = {"method": "batch", "seed": seed, "unit": "µmol/min", "files": rows}
    return {"summary.csv": csv(table.reset_index()), SUMMARY: (as_json(summary) + "\n").encode()}


def shown(rows: list[Json]) -> Table:
    """The rows of a batch's summary.json, for the terminal and the page."""
    cells = []
    for row in rows:
        numbers = {part: row[f"uptake{suffix}"] for suffix, part in _PARTS.items()}
        uptake = Estimate(unit="µmol/min", **numbers)
        label = row["file"] + " (simulated)" * bool(row.get("simulated"))
        found = [value(uptake), limits(uptake)] if row["uptake"] is not None else ["–", "–"]
        cells.append([label, *found, probability(row.get("p_producer")), row["status"]])
    interval = next((row["interval"] for row in rows if row.get("interval")), 0.95)
    header = ["File", "uptake, µmol/min", span(interval), "p_producer", "Status"]
    return Table(header, cells, frozenset({1, 2, 3}))

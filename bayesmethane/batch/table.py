"""The one table of a batch."""

import json
from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from bayesmethane.messages import Message
from bayesmethane.report.folder import SUMMARY, as_json, place
from bayesmethane.report.spreadsheets import csv
from bayesmethane.results.summary import SingleSummary

DONE, NOT_CONVERGED, MISFIT, FAILED = "done", "not converged", "poor fit", "failed"

_ALWAYS = ("uptake", "k_pr_gut")
_IF_FITTED: tuple[str, ...] = (
    "uptake_baseline",
    "uptake_peak",
    "uptake_ratio",
    "gut_flow_exponent",
)
_IF_FITTED += ("uptake_rest", "uptake_work", "uptake_work_ratio", "uptake_variation")
_IF_FITTED += ("uptake_end_ratio", "uptake_total_ml")
_PARTS = {"": "estimate", "_sd": "sd", "_lower": "lower", "_upper": "upper"}


def batch_table(
    outcomes: Mapping[str, SingleSummary | str],
    folders: Mapping[str, Path],
    twins: Mapping[str, str],
) -> pd.DataFrame:
    """`outcomes` has each file's summary, or why it has none."""
    rows = []
    for name, outcome in outcomes.items():
        row: dict[str, object] = {"file": name, "status": FAILED}
        messages: list[str] = (
            [Message("file_is_copy", original=twins[name])] if name in twins else []
        )
        if isinstance(outcome, str):
            messages.append(outcome)
        else:
            row |= _numbers(outcome) | {"folder": folders[name].name}
            messages += outcome.warnings
        rows.append(row | {"messages": " ".join(messages)})
    table = pd.DataFrame(rows)
    leading = ["file", "status", *(name + suffix for name in _ALWAYS for suffix in _PARTS)]
    rest = [column for column in table if column not in (*leading, "messages")]
    return table.reindex(columns=[*leading, *rest, "messages"]).set_index("file")


def _numbers(summary: SingleSummary) -> dict[str, object]:
    status = DONE if summary.checks.describes_data else MISFIT
    row: dict[str, object] = {"status": status if summary.diagnostics.converged else NOT_CONVERGED}
    for name in (*_ALWAYS, *_IF_FITTED):
        if entry := summary.parameters.get(name):
            row |= {name + suffix: getattr(entry, part) for suffix, part in _PARTS.items()}
    row["uptake_least_squares"] = summary.least_squares["uptake"].estimate
    shown = ("p_producer", "p_10_ppm", "interval", "simulated")
    return row | {key: getattr(summary, key) for key in shown if key in summary.model_fields_set}


def write_table(table: pd.DataFrame, folder: Path, seed: int) -> None:
    rows = json.loads(table.reset_index().to_json(orient="records", double_precision=15))
    summary = {"method": "batch", "seed": seed, "unit": "µmol/min", "files": rows}
    files = {"summary.csv": csv(table.reset_index()), SUMMARY: (as_json(summary) + "\n").encode()}
    if not all((folder / n).is_file() and (folder / n).read_bytes() == b for n, b in files.items()):
        place(files, folder)

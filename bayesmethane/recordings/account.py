"""What was understood of a recording, for `inspect`."""

from dataclasses import asdict
from typing import NotRequired, TypedDict

import numpy as np
import pandas as pd

from bayesmethane.messages import as_message
from bayesmethane.messages.phrases import printable
from bayesmethane.recordings.columns import vocabulary as names
from bayesmethane.recordings.formats.cells import inert
from bayesmethane.recordings.input_file import InputFile
from bayesmethane.recordings.phases import find_phases
from bayesmethane.recordings.recording import METHANE, TIME, VENTILATION, Recording, usual_step


class ColumnAccount(TypedDict):
    label: str
    column: str
    unit: str
    inferred: bool
    factor: NotRequired[float]  # a time has none


class FileAccount(TypedDict):
    file: str
    form: str
    header_row: int
    rows: int
    start_s: float
    end_s: float
    shift_s: float
    columns: list[ColumnAccount]
    passed_over: list[dict[str, str]]  # each with its label and its reason
    not_recognised: list[str]
    dropped_rows: dict[str, list[int]]


class ColumnSummary(TypedDict):
    values: int
    min: float
    median: float
    max: float
    derived: bool
    origin: str


class Account(TypedDict):
    rows: int
    start_s: float
    end_s: float
    span_s: float
    columns: dict[str, ColumnSummary]
    phases: list[dict[str, object]]  # the fields of each `Phase`
    missing_for_fit: list[str]
    files: list[FileAccount]


def account(recording: Recording, files: list[InputFile]) -> Account:
    """A summary of each column, and the story of each file."""
    time_s = recording.table[TIME]
    columns: dict[str, ColumnSummary] = {}
    for name in filter(recording.has, recording.table.columns.drop(TIME)):
        values = recording.samples(name)[1]
        holders = [f.name for f in files if name in f.channels]
        columns[name] = {
            "values": len(values),
            "min": float(values.min()),
            "median": float(np.median(values)),
            "max": float(values.max()),
            "derived": name in recording.origins,
            "origin": recording.origins.get(name) or ", ".join(holders) or "as given",
        }
    return {
        "rows": len(time_s),
        "start_s": float(time_s.min()),
        "end_s": float(time_s.max()),
        "span_s": round(float(time_s.max() - time_s.min()), 6),
        "columns": columns,
        "phases": [asdict(phase) for phase in find_phases(recording)],
        "missing_for_fit": [name for name in (METHANE, VENTILATION) if not recording.has(name)],
        "files": [_file(file) for file in files],
    }


def as_table(recording: Recording) -> pd.DataFrame:
    """A recording with its settings as constant columns, so that `read` gives it back."""
    rest_start, rest_end = recording.rest_s or (None, None)
    # Readings this close are taken as end-tidal only on someone's word, which must not be lost.
    close = recording.has(METHANE) and 0 < usual_step(recording.samples(METHANE)[0]) < 1.1
    doubted = any(as_message(text, "warning").level == "error" for text in recording.warnings)
    mixed = recording.breath == "mixed"
    settings = {
        names.SUBJECT: recording.subject and inert(recording.subject),
        names.VISIT: recording.visit and inert(recording.visit),
        names.PRESSURE: recording.pressure_pa,
        names.TEMPERATURE: recording.temperature_c,
        names.VENTILATION_SD: recording.ventilation_sd,
        names.AMBIENT_SD: recording.ambient_sd or None,
        names.ZERO_DRIFT: recording.zero_drift,
        names.CALIBRATION_SD: recording.calibration_sd,
        names.TRACE_SD: recording.trace_sd or None,
        names.CONVERTED_FROM_DRY: recording.gas and int(recording.gas == "dry"),
        names.MIXED_BREATH: int(mixed) if mixed or (close and not doubted) else None,
        names.REST_START: rest_start,
        names.REST_END: rest_end,
        names.SIMULATED: 1 if recording.simulated else None,
    }
    table = recording.table.assign(**{n: v for n, v in settings.items() if v is not None})
    for start_s, label in recording.phase_labels:
        table.loc[table[TIME] >= start_s, names.PHASE] = inert(label)
    return table


def _file(file: InputFile) -> FileAccount:
    labels = [printable(heading.label) for heading in file.table.headings]
    times = file.times
    columns: list[ColumnAccount] = [
        {"label": labels[i], "column": TIME, "unit": times.unit, "inferred": times.inferred}
        for i in times.columns[:1]
    ]
    columns += [
        {
            "label": c.label,
            "column": c.name,
            "unit": " ".join(filter(None, [c.unit, c.gas_at])),
            "inferred": c.inferred,
            "factor": c.factor,
        }
        for c in file.columns
    ]
    columns += [
        {"label": guide.label, "column": "a raw trace of breathing", "unit": "", "inferred": False}
        for guide in file.guides.values()
    ]
    return {
        "file": file.name,
        "form": file.table.form,
        "header_row": file.table.header_row,
        "rows": len(file.time_s),
        "start_s": file.span()[0],
        "end_s": file.span()[1],
        "shift_s": file.shift_s,
        "columns": columns,
        "passed_over": [{"label": labels[i], "reason": why} for i, why in file.passed.items()],
        "not_recognised": file.unknown_labels(),
        "dropped_rows": file.dropped,
    }

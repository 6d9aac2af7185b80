"""What was understood of a recording, for `inspect`."""

from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from bayesmethane.messages.phrases import printable
from bayesmethane.recordings.columns import vocabulary as names
from bayesmethane.recordings.columns.quantities import unknown_labels
from bayesmethane.recordings.formats.cells import inert
from bayesmethane.recordings.instrument import Instrument
from bayesmethane.recordings.phases import find_phases
from bayesmethane.recordings.recording import METHANE, TIME, VENTILATION, Recording


def account(recording: Recording, instruments: list[Instrument]) -> dict[str, Any]:
    """The recording's details, a summary of each column and the story of each file."""
    time_s = recording.table[TIME]
    columns = {}
    for name in filter(recording.has, recording.table.columns.drop(TIME)):
        values = recording.samples(name)[1]
        files = [i.name for i in instruments if name in i.channels]
        columns[name] = {
            "values": len(values),
            "min": float(values.min()),
            "median": float(np.median(values)),
            "max": float(values.max()),
            "derived": name in recording.origins,
            "origin": recording.origins.get(name) or ", ".join(files) or "as given",
        }
    return recording.details() | {
        "rows": len(time_s),
        "start_s": float(time_s.min()),
        "end_s": float(time_s.max()),
        "span_s": round(float(time_s.max() - time_s.min()), 6),
        "columns": columns,
        "phases": [asdict(phase) for phase in find_phases(recording)],
        "missing_for_fit": [name for name in (METHANE, VENTILATION) if not recording.has(name)],
        "files": [_file(instrument) for instrument in instruments],
    }


def as_table(recording: Recording) -> pd.DataFrame:
    """A recording with its settings as constant columns, so that `read` gives it back."""
    rest_start, rest_end = recording.rest_s or (None, None)
    settings = {
        names.SUBJECT: recording.subject and inert(recording.subject),
        names.VISIT: recording.visit and inert(recording.visit),
        names.PRESSURE: recording.pressure_pa,
        names.TEMPERATURE: recording.temperature_c,
        names.VENTILATION_SD: recording.ventilation_sd or None,
        names.AMBIENT_SD: recording.ambient_sd or None,
        names.REST_START: rest_start,
        names.REST_END: rest_end,
        names.SIMULATED: 1 if recording.simulated else None,
    }
    return recording.table.assign(**{n: v for n, v in settings.items() if v is not None})


def _file(instrument: Instrument) -> dict[str, Any]:
    labels = [printable(heading.label) for heading in instrument.table.headings]
    times = instrument.times
    columns = [
        {"label": labels[i], "column": TIME, "unit": times.unit, "inferred": times.inferred}
        for i in times.columns[:1]
    ] + [
        {
            "label": c.label,
            "column": c.name,
            "unit": " ".join(filter(None, [c.unit, c.gas_at])),
            "inferred": c.inferred,
            "factor": c.factor,
        }
        for c in instrument.columns
    ]
    return {
        "file": instrument.name,
        "form": instrument.table.form,
        "header_row": instrument.table.header_row,
        "rows": len(instrument.time_s),
        "start_s": instrument.span()[0],
        "end_s": instrument.span()[1],
        "shift_s": instrument.shift_s,
        "columns": columns,
        "passed_over": [
            {"label": labels[i], "reason": why} for i, why in instrument.passed.items()
        ],
        "not_recognised": unknown_labels(instrument.table),
        "dropped_rows": instrument.dropped,
    }

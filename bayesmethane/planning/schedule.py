"""The recording that a protocol would give: its inputs, and the times of its readings."""

import math
import numbers
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesmethane.analyses.common import Data
from bayesmethane.errors import refusal
from bayesmethane.recordings.protocol import END_S, paper_protocol
from bayesmethane.recordings.reader import read
from bayesmethane.recordings.recording import CO2, METHANE, RESOLUTION, TIME, Recording

_MINUTES = (2, 720)
_MOST_READINGS = 20_000


def schedule(
    source: Data | None, minutes: float | None, every_s: float | None, reading: Mapping[str, Any]
) -> Recording:
    """Methane is a placeholder, on the rows at which it would be read."""
    if minutes is not None and not _within(minutes, *_MINUTES):
        raise refusal("duration_impossible", minutes=minutes, least=_MINUTES[0], most=_MINUTES[1])
    if source is None:
        paper = paper_protocol(end_s=END_S if minutes is None else 60 * minutes)
        recording = replace(read(paper.table, **reading), name=paper.name, simulated=True)
    elif isinstance(source, Recording) and reading:
        raise refusal("already_read")
    else:
        recording = source if isinstance(source, Recording) else read(source, **reading)
        recording = recording if minutes is None else _opening(recording, minutes)

    table = recording.table
    if every_s is not None:
        table = _read_every(table, every_s)
    elif not recording.has(METHANE):
        table = table.assign(**{METHANE: 1.0})
    recording = replace(recording, table=table)
    if len(np.unique(recording.samples(METHANE)[0])) < 2:
        raise refusal("too_few_readings_planned", file=recording.name)
    return recording


def _within(x: object, least: float, most: float) -> bool:
    return isinstance(x, numbers.Real) and least <= float(x) <= most


def _opening(recording: Recording, minutes: float) -> Recording:
    elapsed = (recording.table[TIME] - recording.table[TIME].min()) / 60
    if minutes > math.ceil(elapsed.max()):
        raise refusal("duration_beyond_file", file=recording.name, minutes=elapsed.max())
    return replace(recording, table=recording.table[elapsed <= minutes])


def _read_every(table: pd.DataFrame, every_s: float) -> pd.DataFrame:
    first, span = table[TIME].min(), np.ptp(table[TIME])
    if not (span and _within(every_s, span / _MOST_READINGS, span)):
        raise refusal("every_impossible", every=every_s, least=span / _MOST_READINGS, most=span)
    times = first + every_s * np.arange(int(span / every_s + 1e-9) + 1)
    readings = pd.DataFrame({TIME: times, METHANE: 1.0})
    if RESOLUTION in table:  # the same analyser rounds the same way
        readings[RESOLUTION] = table[RESOLUTION].median()
    inputs = table.drop(columns=[METHANE, RESOLUTION, CO2], errors="ignore")
    return pd.concat([inputs, readings]).sort_values(TIME, kind="stable", ignore_index=True)

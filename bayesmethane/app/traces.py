"""What the chart draws."""

from collections.abc import Sequence
from typing import TypedDict

import numpy as np

from bayesmethane.arrays import Floats
from bayesmethane.recordings.input_file import InputFile
from bayesmethane.recordings.recording import (
    HYDROGEN,
    METHANE,
    MINUTE_VENTILATION,
    VENTILATION,
    WORKLOAD,
    Recording,
)

_MOST_POINTS = 8000
_TITLES = {
    METHANE: "Methane, ppm",
    HYDROGEN: "Hydrogen, ppm",
    VENTILATION: "Alveolar ventilation, L/min",
    MINUTE_VENTILATION: "Minute ventilation, L/min",
    WORKLOAD: "Workload, W",
}


class Trace(TypedDict):
    name: str
    title: str
    time_s: list[float]
    values: list[float]


def traces(recordings: Sequence[Recording], files: Sequence[InputFile] = ()) -> list[Trace]:
    """The gases, ventilation and workload, each from the first recording that has it.

    With `files`, methane is theirs, since a recording drops what its ventilation does not cover.
    """
    found = {
        name: recording.samples(name)
        for recording in reversed(recordings)
        for name in _TITLES
        if recording.has(name)
    }
    if VENTILATION in found:
        found.pop(MINUTE_VENTILATION, None)
    if analysers := [file for file in files if METHANE in file.channels]:
        times = np.concatenate([file.time_s + file.shift_s for file in analysers])
        ppm = np.concatenate([file.channels[METHANE] for file in analysers])
        order = [i for i in np.argsort(times) if not np.isnan(ppm[i])]
        found[METHANE] = times[order], ppm[order]
    return [_trace(name, *found[name]) for name in _TITLES if name in found]


def _trace(name: str, times: Floats, values: Floats) -> Trace:
    if len(times) > _MOST_POINTS:  # the extremes of each stretch, so that no spike is hidden
        stretches = np.array_split(np.arange(len(times)), _MOST_POINTS // 2)
        kept = np.unique([i[pick(values[i])] for i in stretches for pick in (np.argmin, np.argmax)])
        times, values = times[kept], values[kept]
    return {
        "name": name,
        "title": _TITLES[name],
        "time_s": times.round(3).tolist(),
        "values": values.round(3).tolist(),
    }

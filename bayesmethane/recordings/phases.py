"""The phases of a recording: rest, each stage of exercise, and recovery."""

from dataclasses import dataclass

import numpy as np

from bayesmethane.arrays import Floats, Indices
from bayesmethane.recordings.recording import (
    TIME,
    VENTILATION,
    WORKLOAD,
    Recording,
    moving_mean,
)

_IDLE_W = 5.0
_MOST_RESTING_VENTILATION = 20.0  # L/min
_WINDOW_S = 60.0


@dataclass(frozen=True)
class Phase:
    name: str
    start_s: float
    end_s: float
    resting: bool

    def holds(self, time_s: Floats) -> Indices:
        return np.flatnonzero((time_s >= self.start_s) & (time_s <= self.end_s))


def find_phases(recording: Recording) -> list[Phase]:
    """Split a recording by its workload, or failing that by its ventilation."""
    if recording.has(WORKLOAD):
        times, load = recording.samples(WORKLOAD)
        stages = _stages(load)
    elif recording.has(VENTILATION):
        times, load = np.unique(recording.samples(VENTILATION)[0]), None
        stages = _breathing_hard(times, recording.channel(VENTILATION, times))
    else:
        times, load = recording.table[TIME].to_numpy(float), None
        stages = np.zeros(len(times), np.int64)

    phases: list[Phase] = []
    for rows in np.split(np.arange(len(times)), np.flatnonzero(np.diff(stages)) + 1):
        resting = not stages[rows[0]]
        if resting:
            name = "recovery" if phases else "rest"
        else:
            name = "exercise" if load is None else f"{np.median(load[rows]):.0f} W"
        phases.append(Phase(name, float(times[rows[0]]), float(times[rows[-1]]), resting))
    return phases


def rest_phase(recording: Recording) -> Phase | None:
    """The rest before exercise, which sets the resting cardiac output and ventilation."""
    if recording.rest_s is not None:
        return Phase("rest", *recording.rest_s, resting=True)
    first = find_phases(recording)[0]
    return first if first.resting else None


def _stages(load: Floats) -> Indices:
    """0 when idle; otherwise a number that changes when the load moves by 10 W and 15 %."""
    stages = np.zeros(len(load), np.int64)
    stage, level = 0, -np.inf
    for i in np.flatnonzero(load > _IDLE_W):
        if abs(load[i] - level) > max(10.0, 0.15 * level):
            stage, level = stage + 1, load[i]
        stages[i] = stage
    return stages


def _breathing_hard(times: Floats, ventilation: Floats) -> Indices:
    """1 where a minute's mean ventilation is well above the recording's quiet level."""
    smooth = moving_mean(times, ventilation, _WINDOW_S)
    quiet = np.quantile(smooth, 0.05)
    if quiet > _MOST_RESTING_VENTILATION:
        return np.ones(len(times), np.int64)
    return (smooth > max(1.8 * quiet, quiet + 6)).astype(np.int64)

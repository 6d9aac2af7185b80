"""The phases of a recording: rest, each stage of exercise, and recovery."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from bayesmethane.arrays import Flags, Floats, Indices
from bayesmethane.recordings.recording import (
    CARDIAC_OUTPUT,
    TIME,
    VENTILATION,
    WORKLOAD,
    Recording,
    moving_mean,
    usual_step,
)

IDLE_W = 5.0
_MOST_RESTING_VENTILATION, _LEAST_RISE = 20.0, 6.0  # L/min
_WINDOW_S = 60.0
_SHORTEST_STAGE_S = 20.0
_STATED_REST = -1


@dataclass(frozen=True)
class Phase:
    name: str
    start_s: float
    end_s: float
    resting: bool

    def holds(self, time_s: Floats) -> Indices:
        return np.flatnonzero((time_s >= self.start_s) & (time_s <= self.end_s))


def find_phases(recording: Recording) -> list[Phase]:
    """Split a recording by its workload, or failing that by its ventilation.

    A rest phase that was labelled or set by the user overrides both. The user's own labels part and
    name the phases, and one that holds several loads gives a phase for each.
    """
    if recording.has(WORKLOAD):
        times, load = recording.samples(WORKLOAD)
        stages = load_stages(times, load)
    elif recording.has(VENTILATION):
        times, load = np.unique(recording.samples(VENTILATION)[0]), None
        stages = _breathing_hard(times, recording.channel(VENTILATION, times))
    else:
        times, load = recording.table[TIME].to_numpy(float), None
        stages = np.zeros(len(times), np.int64)
    starts_s, labels = [at for at, _ in recording.phase_labels], recording.phase_labels
    label_of = np.searchsorted(starts_s, times, side="right")  # 0 before the first
    for rows in _runs(label_of) if labels else ():
        # Breathing trails a change of phase, and a load may do so by a few seconds.
        parts = [rows[part] for part in _runs(stages[rows])]
        main = stages[max(parts, key=lambda part: np.ptp(times[part]))[0]]
        for part in parts:
            if load is None or np.ptp(times[part]) < _SHORTEST_STAGE_S:
                stages[part] = main
    if recording.rest_s is not None:
        stages[(times >= recording.rest_s[0]) & (times <= recording.rest_s[1])] = _STATED_REST
        for rows in _brief_runs(times, stages, _SHORTEST_STAGE_S):
            if stages[rows[0]] == 0:
                stages[rows] = stages[rows[-1] + 1]

    phases: list[Phase] = []
    cuts = (np.flatnonzero(np.diff(label_of)) + 1).tolist()
    for rows in _runs(stages, cuts + _unseen_changes(recording, times)):
        stage = stages[rows[0]]
        if stage > 0:
            name = "exercise" if load is None else f"{np.median(load[rows]):.0f} W"
        elif stage == _STATED_REST:
            name = "rest"
        elif any(not phase.resting for phase in phases):
            name = "recovery"
        else:
            name = "rest" if recording.rest_s is None else "unloaded"
        if place := label_of[rows[0]]:
            whole = len(rows) == np.count_nonzero(label_of == place)
            name = labels[place - 1][1] + f", {name}" * (not whole)
        phases.append(Phase(name, float(times[rows[0]]), float(times[rows[-1]]), bool(stage <= 0)))
    return phases


def rest_phase(recording: Recording) -> Phase | None:
    """The rest before exercise, which sets the resting cardiac output and ventilation."""
    if recording.rest_s is not None:
        return Phase("rest", *recording.rest_s, resting=True)
    first = find_phases(recording)[0]
    return first if first.resting else None


def peak_load(recording: Recording) -> float:
    """The watts at which `effort` is 1, or 0 if there is no work."""
    if not recording.has(WORKLOAD):
        return 0.0
    peak = float(moving_mean(*recording.samples(WORKLOAD), _SHORTEST_STAGE_S).max())
    return peak if peak > IDLE_W else 0.0


def effort(recording: Recording, time_s: Floats) -> Floats:
    """From 0 at rest to 1 at the highest load. Without a workload, cardiac output stands in."""
    if recording.has(WORKLOAD):
        load = np.interp(time_s, *recording.samples(WORKLOAD))
        return load.clip(0, None) / (peak_load(recording) or IDLE_W)
    if not recording.has(CARDIAC_OUTPUT):
        return np.zeros(len(time_s))
    times, output = recording.samples(CARDIAC_OUTPUT)
    output = moving_mean(times, output, _WINDOW_S)
    rise = np.interp(time_s, times, output - output.min())
    return rise / np.ptp(output) if output.max() > 1.3 * output.min() else 0 * rise


def load_stages(times: Floats, load: Floats) -> Indices:
    """0 when idle; otherwise a number that changes when the load moves by 10 W and 15 %."""
    stages = np.zeros(len(load), np.int64)
    stage, level = 0, -np.inf
    for i in np.flatnonzero(load > IDLE_W):
        if _moved(load[i], level):
            stage, level = stage + 1, load[i]
        stages[i] = stage
    # Power at the pedals wanders, and drops out for a stroke or two, within one stage.
    for rows in _brief_runs(times, stages, _SHORTEST_STAGE_S):
        if stages[rows[0] - 1]:
            stages[rows] = stages[rows[0] - 1]
    for before, rows in pairwise(_runs(stages)):
        level = np.median(load[before])
        if stages[before[0]] and stages[rows[0]] and not _moved(np.median(load[rows]), level):
            stages[rows] = stages[before[0]]
    return stages


def _moved(load: float, level: float) -> bool:
    return abs(load - level) > max(10.0, 0.15 * level)


def _breathing_hard(times: Floats, ventilation: Floats) -> Indices:
    """1 where a minute's mean ventilation is well above the recording's quiet level."""
    if ventilation.max() <= min(ventilation.min() + _LEAST_RISE, _MOST_RESTING_VENTILATION):
        return np.zeros(len(times), np.int64)
    smooth = moving_mean(times, ventilation, _WINDOW_S)
    quiet = np.quantile(smooth, 0.05)
    if quiet > _MOST_RESTING_VENTILATION:
        return np.ones(len(times), np.int64)
    stages = (smooth > max(1.8 * quiet, quiet + _LEAST_RISE)).astype(np.int64)
    for rows in _brief_runs(times, stages, _WINDOW_S):  # a few sighs are not exercise
        stages[rows] = stages[rows[0] - 1]
    return stages


def gaps(time_s: Floats, shortest_s: float) -> Floats:
    """A row for each long gap, with its start and its end."""
    at = np.flatnonzero(np.diff(time_s) > max(shortest_s, 10 * usual_step(time_s)))
    return np.column_stack([time_s[at], time_s[at + 1]])


def changes(flow: Floats) -> Flags:
    """Whether each value of ventilation is that of another phase than the one before it."""
    lower, upper = np.sort([flow[:-1], flow[1:]], axis=0)
    return upper > 1.5 * lower


def _unseen_changes(recording: Recording, times: Floats) -> list[int]:
    """The rows that end a gap in ventilation, across which it has changed."""
    if not recording.has(VENTILATION):
        return []
    known_s, flow = recording.samples(VENTILATION)
    if not np.ptp(flow):
        return []
    ends_s = [gap[1] for gap in gaps(known_s, 60.0) if changes(np.interp(gap, known_s, flow))[0]]
    return [row for row in np.searchsorted(times, ends_s).tolist() if 0 < row < len(times)]


def _runs(stages: Indices, cuts: Sequence[int] = ()) -> list[Indices]:
    starts = {*(np.flatnonzero(np.diff(stages)) + 1).tolist(), *cuts}
    return np.split(np.arange(len(stages)), sorted(starts))


def _brief_runs(times: Floats, stages: Indices, shortest_s: float) -> list[Indices]:
    """The runs, other than the first and the last, that give way to the next within a time."""
    inner = _runs(stages)[1:-1]
    return [rows for rows in inner if times[rows[-1] + 1] - times[rows[0]] < shortest_s]

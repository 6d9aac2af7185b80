"""Whether methane and ventilation are on one clock, which every method needs."""

from bayesmethane.messages import Message, Messages
from bayesmethane.model.problem import Problem
from bayesmethane.recordings.alignment import find_lag
from bayesmethane.recordings.recording import VENTILATION

_LEAST_LAG_S = 60.0  # a burst near a change of load can look like a shorter lag


def clock_signs(problem: Problem) -> Messages:
    lag_s = find_lag(*problem.readings, *problem.recording.samples(VENTILATION))
    if not lag_s or abs(lag_s) < _LEAST_LAG_S:
        return []
    return [Message("methane_late" if lag_s > 0 else "methane_early", seconds=abs(lag_s))]

"""What every analysis of one recording starts from, and says of its inputs."""

from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from bayesmethane.arrays import Floats
from bayesmethane.model.model_file import ModelSource, load_model
from bayesmethane.model.problem import Problem, check_range, resolve
from bayesmethane.physiology.parameters import QUANTITIES
from bayesmethane.recordings.reader import read
from bayesmethane.recordings.recording import METHANE, Recording

Data: TypeAlias = Recording | pd.DataFrame | str | PathLike[str] | Sequence[str | PathLike[str]]

_MOST_PLOTTED = 1500


def as_recording(data: Data) -> Recording:
    return data if isinstance(data, Recording) else read(data)


def make_problem(
    data: Data, model: ModelSource, fixed: Mapping[str, float] | None, noise: str | None = None
) -> Problem:
    """A problem that has readings, and inputs for which the model has a solution."""
    problem = resolve(as_recording(data), load_model(model, fixed, noise))
    problem.recording.require(METHANE)
    check_range(problem)
    return problem


def plot_times(problem: Problem) -> Floats:
    """The recording's own times, thinned if they are very many and filled in if they are few."""
    times = problem.time_s
    even = np.linspace(times[0], times[-1], _MOST_PLOTTED if len(times) > _MOST_PLOTTED else 100)
    if len(times) > _MOST_PLOTTED:
        return even
    return times if len(times) >= len(even) else np.union1d(times, even)


def describe_inputs(problem: Problem, fixed: Mapping[str, float]) -> dict[str, Any]:
    """The summary's account of the recording, and of what was held at the values in `fixed`."""
    recording, times = problem.recording, problem.time_s

    def reason(name: str) -> str:
        stated = name in problem.fixed and problem.entries[name].reason
        if name in problem.priors and (name in problem.model.set_by_user or name == "ambient_ppm"):
            stated = "The middle of its prior."
        return stated or ("" if name in problem.model.set_by_user else "The paper's value.")

    return {
        "kind": "single",
        "name": recording.name,
        "model": problem.model.name,
        "recording": {
            "readings": len(problem.readings[0]),
            "duration_s": times[-1] - times[0],
            "measured": [
                c for c in recording.table if recording.has(c) and c not in recording.origins
            ],
            "derived": recording.origins,
            "smooth_s": recording.smooth_s,
        },
        "fixed": {
            name: {"value": value, "unit": QUANTITIES[name].unit, "reason": reason(name)}
            for name, value in fixed.items()
        },
    }

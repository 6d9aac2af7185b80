"""What every analysis of one recording starts from, and says of what it held."""

from collections.abc import Mapping, Sequence
from os import PathLike
from typing import TypeAlias

import numpy as np
import pandas as pd

from bayesmethane.arrays import Floats
from bayesmethane.messages import Message
from bayesmethane.model.model_file import ModelSource, load_model
from bayesmethane.model.parameters import QUANTITIES
from bayesmethane.model.problem import Problem, check_range, resolve
from bayesmethane.recordings.reader import read
from bayesmethane.recordings.recording import METHANE, Recording
from bayesmethane.results.summary import FixedValue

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


def fixed_values(problem: Problem, fixed: Mapping[str, float]) -> dict[str, FixedValue]:
    """What was held at the values in `fixed`, and why."""

    def reason(name: str) -> str:
        by_user = name in problem.model.set_by_user
        if name in problem.priors and (by_user or name == "ambient_ppm"):
            return Message("middle_of_prior")
        stated = name in problem.fixed and problem.entries[name].reason
        return stated or ("" if by_user else Message("paper_value"))

    return {
        name: FixedValue(value=value, unit=QUANTITIES[name].unit, reason=reason(name))
        for name, value in fixed.items()
    }

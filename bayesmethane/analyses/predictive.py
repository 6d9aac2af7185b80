"""What a posterior predicts for its own recording, and how that compares with the readings."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr

from bayesmethane.analyses.common import plot_times
from bayesmethane.arrays import Flags, Floats
from bayesmethane.diagnostics.misfit import check_fit
from bayesmethane.messages import Message, Messages
from bayesmethane.model import prediction
from bayesmethane.model.problem import Problem
from bayesmethane.recordings.recording import METHANE, TIME
from bayesmethane.results.estimates import bands, draws_dataset
from bayesmethane.results.summary import Checks

_CURVE_DRAWS = 400
_MOST_STORED = 20_000_000  # numbers in one array of draws by readings


@dataclass(frozen=True)
class Predicted:
    groups: dict[str, xr.Dataset]
    joint: Floats  # the log-likelihood of each draw
    checks: Checks
    sound: Flags  # the readings that are neither missed breaths nor spikes
    warnings: Messages
    notes: Messages


def predict(
    problem: Problem,
    draws: Mapping[str, Floats],
    shape: tuple[int, int],
    interval: float,
    rng: np.random.Generator,
) -> Predicted:
    """`draws` has the chains joined, and `shape` says how to part them again."""
    times, readings = problem.readings
    total = shape[0] * shape[1]
    likelihood = prediction.likelihood(problem, draws, total * len(times) <= _MOST_STORED)
    count = min(total, _CURVE_DRAWS, max(50, _MOST_STORED // 10 // len(times)))
    some = prediction.thin(draws, count)
    expected = np.median(prediction.expected(problem, some), axis=0)
    checks, errors, misfit = check_fit(problem, draws, expected, likelihood.p_unsound)

    def by_reading(x: Floats) -> xr.Dataset:
        return draws_dataset({METHANE: x}, {METHANE: ["reading"]}, {TIME: ("reading", times)})

    sound = prediction.replicate(problem, some | {"missed_share": np.zeros(count)}, rng)
    ranges = bands({"predicted_ppm": sound}, times, interval).rename(time_s="reading")
    shown = plot_times(problem)
    curves = prediction.series(problem, some, shown)
    groups = {
        "observed_data": xr.Dataset({METHANE: ("reading", readings)}, {TIME: ("reading", times)}),
        "posterior_predictive": by_reading(prediction.replicate(problem, some, rng)[None]),
        "readings": ranges.drop_vars("reading").assign(
            expected_ppm=("reading", expected),
            p_unsound=("reading", likelihood.p_unsound),
            standardised_error=("reading", errors),
        ),
        "curves": bands(curves, shown, interval),
    }
    notes = []
    if likelihood.pointwise is None:
        notes.append(Message("pointwise_too_large"))
    else:
        groups["log_likelihood"] = by_reading(likelihood.pointwise.reshape(*shape, -1))
    joint = likelihood.joint.reshape(shape)
    return Predicted(groups, joint, checks, likelihood.p_unsound < 0.5, misfit, notes)

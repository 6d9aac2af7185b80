"""The noise of the readings: its parameters, and the table that `noise_filter` works from."""

import numpy as np
import pandas as pd

from bayesmethane.arrays import Floats
from bayesmethane.errors import refusal
from bayesmethane.model.parts import Part, Stage
from bayesmethane.physiology.parameters import Parameter
from bayesmethane.recordings.recording import METHANE, RESOLUTION, Recording

NOISE = (
    Parameter("noise_white", "1", "breath-to-breath noise, relative", 0.0, "non-negative"),
    Parameter("noise_correlated", "1", "slowly wandering noise, relative", 0.0, "non-negative"),
    Parameter("noise_time", "s", "time constant of the wandering noise", 30.0),
    Parameter("noise_floor", "ppm", "noise that remains at low levels", 0.0, "non-negative"),
    Parameter("missed_share", "1", "share of breaths that the sampler missed", 0.0, "rate"),
)
# Columns of the filter's `theta`, which has a row for each recording.
COLUMNS = (*(parameter.name for parameter in NOISE), "ambient_ppm")
# Columns of its `rows`, which has a row for each reading.
GAP, ROUNDING_VARIANCE, RELATIVE_AMBIENT, ON_LOG_SCALE, RECORDING = range(5)
FIRST_GAP = 1e300  # finite, so that it times a correlation of 0 is 0
_RUN_WINDOW = 61  # readings, over which the length of runs of one value is judged


class Noise(Part):
    stage, always_on = Stage.NOISE, True
    parameters = NOISE


def make_rows(recording: Recording, ambient: Floats, variance: Floats | float, log: bool) -> Floats:
    """`ambient` is relative room air at each reading, and `variance` what other parts add."""
    (times, readings), table = recording.samples(METHANE), recording.table
    rows = np.zeros((len(times), RECORDING + 1))
    rows[:, GAP] = np.concatenate([[FIRST_GAP], np.diff(times)])
    rows[:, RELATIVE_AMBIENT], rows[:, ON_LOG_SCALE] = ambient, log
    if log and readings.min() <= 0:
        raise refusal(
            "log_noise_needs_positive", name=recording.name, time_s=times[readings.argmin()]
        )
    if not log:
        widths = table.reindex(columns=[RESOLUTION]).loc[table[METHANE].notna(), RESOLUTION]
        rows[:, ROUNDING_VARIANCE] = (
            _rounding(readings, widths.fillna(0).to_numpy(float)) + variance
        )
    return rows


def _rounding(readings: Floats, widths: Floats) -> Floats:
    """Readings that stay on one step share their rounding error, so a run counts as one of them."""
    changes = pd.Series(np.diff(readings, prepend=np.nan) != 0)
    rate = changes.rolling(_RUN_WINDOW, min_periods=1, center=True).mean().to_numpy()
    return widths**2 / 12 / np.maximum(rate, 1 / len(readings))

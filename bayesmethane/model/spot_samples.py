"""What a breath test adds to the model: a production curve, and samples that may be diluted.

Log production is a Matérn 5/2 Gaussian process, written as a sum of cosines. They start flat,
as production does after a fast. `uptake` is the curve's mean over the test.

The functions take NumPy or `pytensor.tensor` as `xp`.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesmethane.arrays import Floats, Value
from bayesmethane.recordings.recording import CO2, METHANE, Recording

SHAPE = "production_shape"
POOR_CO2 = 4.0  # %; a sample below this holds much air from the mouth, or follows over-breathing
_SOUND_CO2 = 5.0
# Over-breathing lowers methane more than it lowers CO2, so the correction is itself uncertain.
_CORRECTION_DOUBT = 0.4
_FINEST_MIN = 15.0


@dataclass(frozen=True)
class Curve:
    knots_s: Floats  # evenly spaced; production is linear between them
    arrays: dict[str, Floats]  # what the functions below need as `data`

    @property
    def size(self) -> int:
        return len(self.arrays["frequencies"])


def make_curve(time_s: Floats, readings: Floats) -> Curve:
    span_min = (time_s[-1] - time_s[0]) / 60
    # The cosines run on past the last sample, so that the curve is free to end on a slope.
    length = span_min + max(span_min / 2, 45.0)
    size = 16 if length <= 20 * _FINEST_MIN else 48  # two sizes, so two compiled models
    knots = np.linspace(0, span_min, 3 * size + 1)
    frequencies = np.pi * np.arange(1, size + 1) / length
    basis = math.sqrt(2 / length) * np.cos(knots[:, None] * frequencies)

    excess = max(float(np.median(readings)) - 2, 0.1)
    resolution = math.hypot(0.07, 0.5 / excess) * math.sqrt(length / len(readings))
    knots_s = np.linspace(time_s[0], time_s[-1], len(knots))
    arrays = {"frequencies": frequencies, "basis": basis, "resolution": np.array([2 * resolution])}
    return Curve(knots_s, arrays)


def shape_sd(values: Mapping[str, Value], data: Mapping[str, Value], xp: Any = np) -> Value:
    """The prior SD of `production_shape`.

    A cosine's weight that the data resolve is sampled as it is, and one that they do not is
    sampled relative to its SD. This blend leaves the model unchanged, and removes its funnel.
    """
    return xp.sqrt(1 + _variances(values, data, xp) / data["resolution"][0] ** 2)


def relative_production(
    values: Mapping[str, Value], data: Mapping[str, Value], xp: Any = np
) -> Value:
    """Production at each knot over its mean in time; the last axis is the knots."""
    weights = values[SHAPE] * xp.sqrt(_variances(values, data, xp)) / shape_sd(values, data, xp)
    curve = xp.exp((weights[..., None, :] * data["basis"]).sum(axis=-1))
    return curve / (0.5 * (curve[..., 1:] + curve[..., :-1])).mean(axis=-1, keepdims=True)


def _variances(values: Mapping[str, Value], data: Mapping[str, Value], xp: Any) -> Value:
    """The Matérn 5/2 spectral density at each cosine's frequency."""
    change, minutes = values["production_change"], values["production_time"]
    if xp is np:
        change, minutes = np.expand_dims(change, -1), np.expand_dims(minutes, -1)
    falloff = (1 + (data["frequencies"] * minutes) ** 2 / 5) ** 3
    return 16 / (3 * math.sqrt(5)) * change**2 * minutes / falloff


def sample_co2(recording: Recording) -> Floats:
    """CO2 in each methane sample; NaN where it was not measured."""
    table = recording.table
    return table.loc[table[METHANE].notna(), CO2].to_numpy(float)


def filled(co2: Floats) -> Floats:
    """A sample without CO2 is taken to be like the better of the others."""
    return np.where(np.isnan(co2), np.nanquantile(co2, 0.75), co2)


def diluted(alveolar_ppm: Value, room_ppm: Value, co2: Value, co2_alveolar: Value) -> Value:
    """What the analyser sees when the sample's CO2 shows how much of it is alveolar air."""
    return room_ppm + co2 / co2_alveolar * (alveolar_ppm - room_ppm)


def correction_variance(co2: Floats, readings: Floats) -> Floats:
    """The variance in ppm² that a poor sample, or one without CO2, keeps after correction."""
    shortfall = np.where(np.isnan(co2), 0.25, np.maximum(1 - co2 / _SOUND_CO2, 0))
    return (_CORRECTION_DOUBT * shortfall * readings) ** 2

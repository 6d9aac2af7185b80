"""Uptake over time.

Its log is a Matérn 5/2 Gaussian process, written as a sum of cosines. They start flat, as
production does after a fast. `uptake` is the curve's mean over the recording.
"""

import math
from functools import cached_property
from types import ModuleType

import numpy as np

from bayesmethane.arrays import Draws, Floats, Value, Values
from bayesmethane.model.parts import Part, Stage
from bayesmethane.physiology.equations import ML_DAY_PER_UMOL_MIN
from bayesmethane.physiology.parameters import Parameter, Quantity
from bayesmethane.recordings.recording import METHANE

SHAPE, RELATIVE = "production_shape", "relative_production"
_FINEST_MIN = 15.0
_ML_PER_UMOL = ML_DAY_PER_UMOL_MIN / 1440


class UptakeCurve(Part):
    stage = Stage.UPTAKE
    parameters = (
        Parameter("production_change", "1", "SD of log production in time", 0.0, "non-negative"),
        Parameter("production_time", "min", "time over which production changes", 60.0),
    )
    quantities = (
        Quantity("uptake_baseline", "µmol/min", "uptake at the first sample"),
        Quantity("uptake_peak", "µmol/min", "the highest uptake in the test"),
        Quantity("uptake_ratio", "1", "peak over baseline"),
        Quantity("peak_time_min", "min", "time of the peak, on the recording's clock"),
        Quantity("uptake_total_ml", "mL", "taken up over the test, as gas at STPD"),
    )

    def used(self) -> set[str]:
        lasts = self.recording.has(METHANE) and np.ptp(self.recording.samples(METHANE)[0]) > 0
        return super().used() if lasts and self.fixed.get("production_change") != 0 else set()

    @cached_property
    def data(self) -> dict[str, Floats]:
        times, readings = self.recording.samples(METHANE)
        span_min = (times[-1] - times[0]) / 60
        # The cosines run on past the last sample, so that the curve is free to end on a slope.
        length = span_min + max(span_min / 2, 45.0)
        size = 16 if length <= 20 * _FINEST_MIN else 48  # two sizes, so two compiled models
        knots = np.linspace(0, span_min, 3 * size + 1)
        frequencies = np.pi * np.arange(1, size + 1) / length
        basis = math.sqrt(2 / length) * np.cos(knots[:, None] * frequencies)
        excess = max(float(np.median(readings)) - 2, 0.1)
        resolution = math.hypot(0.07, 0.5 / excess) * math.sqrt(length / len(readings))
        return {
            "frequencies": frequencies,
            "basis": basis,
            "resolution": np.array([2 * resolution]),
        }

    @property
    def latent(self) -> dict[str, int]:
        return {SHAPE: len(self.data["frequencies"])}

    @property
    def knots_s(self) -> Floats:
        times = self.recording.samples(METHANE)[0]
        return np.linspace(times[0], times[-1], len(self.data["basis"]))

    def latent_prior(self, p: Values, data: Values, xp: ModuleType) -> tuple[Value, Value]:
        """A cosine's weight that the data resolve is sampled as it is, and one that they do not
        is sampled relative to its SD. That leaves the model unchanged, and removes its funnel.
        """
        return 0.0, xp.sqrt(1 + _variances(p, data, xp) / data["resolution"][0] ** 2)

    def inputs(self, p: Values, data: Values, xp: ModuleType) -> Values:
        """Production at each knot over its mean in time; the last axis is the knots."""
        if SHAPE not in p:  # least squares takes production as constant
            return {}
        weights = p[SHAPE] * xp.sqrt(_variances(p, data, xp)) / self.latent_prior(p, data, xp)[1]
        curve = xp.exp((weights[..., None, :] * data["basis"]).sum(axis=-1))
        mean = (0.5 * (curve[..., 1:] + curve[..., :-1])).mean(axis=-1, keepdims=True)
        return {RELATIVE: curve / mean}

    def findings(self, p: Values, draws: Draws) -> dict[str, Floats]:
        """The landmarks of a breath test's curve."""
        if self.kind != "breath-test":
            return {}
        uptake, relative, knots_s = p["uptake"], p[RELATIVE], self.knots_s
        total_ml = uptake * np.ptp(knots_s) / 60 * _ML_PER_UMOL
        return {
            "uptake_baseline": uptake * relative[..., 0],
            "uptake_peak": uptake * relative.max(axis=-1),
            "uptake_ratio": relative.max(axis=-1) / relative[..., 0],
            "peak_time_min": np.interp(_peak(relative), np.arange(len(knots_s)), knots_s) / 60,
            "uptake_total_ml": total_ml,
            "production_total_ml": total_ml / p["mu"],
        }


def _variances(p: Values, data: Values, xp: ModuleType) -> Value:
    """The Matérn 5/2 spectral density at each cosine's frequency."""
    change, minutes = (xp.expand_dims(p[f"production_{name}"], -1) for name in ("change", "time"))
    falloff = (1 + (data["frequencies"] * minutes) ** 2 / 5) ** 3
    return 16 / (3 * math.sqrt(5)) * change**2 * minutes / falloff


def _peak(curves: Floats) -> Floats:
    """The place of each curve's top among its knots, by a parabola through the highest three."""
    top = curves.argmax(axis=-1)
    middle = np.clip(top, 1, curves.shape[-1] - 2)
    before, at, after = np.moveaxis(
        np.take_along_axis(curves, middle[..., None] + np.arange(-1, 2), -1), -1, 0
    )
    offset = 0.5 * (after - before) / np.maximum(2 * at - before - after, 1e-300)
    return np.where(top == middle, top + offset, top)

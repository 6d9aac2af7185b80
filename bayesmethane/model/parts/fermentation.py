"""Uptake over hours, as in a breath test: a Matérn 5/2 process, since fermentation is smooth."""

import math
from functools import cached_property
from types import ModuleType

import numpy as np

from bayesmethane.arrays import Draws, Floats, Value, Values
from bayesmethane.model.parts.uptake import BEND, END, SHAPE, UptakeCurve, combined
from bayesmethane.physiology.equations import ML_DAY_PER_UMOL_MIN
from bayesmethane.recordings.recording import AMBIENT, METHANE

_ML_PER_UMOL = ML_DAY_PER_UMOL_MIN / 1440
_LEAST_EXCESS = 2.0  # ppm, so that a non-producer's wander stays finite


class Fermentation(UptakeCurve):
    _terms = (*UptakeCurve._terms, (END, BEND))

    @property
    def _size(self) -> int:
        return 16 if self._minutes <= 200 else 48

    @cached_property
    def knots_s(self) -> Floats:
        first, last = self.recording.samples(METHANE)[0][[0, -1]]
        return np.linspace(first, last, 3 * self._size + 1)

    @cached_property
    def data(self) -> dict[str, Floats]:
        # The cosines run on past the last sample, so that the curve is free to end on a slope.
        length = self._minutes + max(self._minutes / 2, 45.0)
        frequencies, angles, size = self._cosines(length)
        readings = self.recording.samples(METHANE)[1]
        noise = math.hypot(0.07, 0.5 / max(float(np.median(readings)) - 2, 0.1))
        ramp = np.linspace(0, 1, len(self.knots_s))
        return self._common_data() | {
            "frequencies": frequencies,
            "basis": size * np.cos(angles),
            "resolution": np.array([2 * noise * math.sqrt(length / len(readings))]),
            "level": np.array([np.median(readings)]),
            "ramp": ramp,
            "bend": -np.sin(2 * np.pi * ramp) / (2 * np.pi),
        }

    def variances(self, change: Value, minutes: Value, data: Values) -> Value:
        phase = (data["frequencies"] * minutes) ** 2
        return 16 / (3 * math.sqrt(5)) * change**2 * minutes / (1 + phase / 5) ** 3

    def _spectrum(self, p: Values, data: Values, xp: ModuleType) -> Value:
        """Where room air is unknown, the wander is relative to all that is read, room air too.

        Otherwise a test that is calmer than our prior would be taken to hold more room air.
        """
        spectrum = super()._spectrum(p, data, xp)
        if AMBIENT in self.fixed:
            return spectrum
        excess = xp.sqrt((data["level"][0] - p[AMBIENT]) ** 2 + _LEAST_EXCESS**2)
        return spectrum * xp.expand_dims(1 + p[AMBIENT] / excess, -1) ** 2

    def latent_prior(self, p: Values, data: Values, xp: ModuleType) -> tuple[Value, Value]:
        """A cosine's weight that the samples resolve is sampled as it is, and any other relative to
        its SD. That leaves the model unchanged, and removes its funnel.
        """
        return 0.0, xp.sqrt(1 + self._spectrum(p, data, xp) / data["resolution"][0] ** 2)

    def _wander(self, p: Values, data: Values, xp: ModuleType) -> Value:
        sd = xp.sqrt(self._spectrum(p, data, xp)) / self.latent_prior(p, data, xp)[1]
        return xp.exp(combined(p[SHAPE] * sd, data["basis"]))

    def _curve(self, p: Values, data: Values, xp: ModuleType) -> Value:
        curve = super()._curve(p, data, xp)
        if END not in p:
            return curve
        tilt = xp.log(p[END] * curve[..., 0] / curve[..., -1])  # it keeps its bends, and ends there
        # Rises that level off would otherwise all be drawn towards a line, which overshoots them.
        bent = xp.expand_dims(p[BEND] * xp.log(p[END]), -1) * data["bend"]
        return curve * xp.exp(xp.expand_dims(tilt, -1) * data["ramp"] + bent)

    def findings(self, p: Values, draws: Draws) -> dict[str, Floats]:
        uptake, knots_s = p["uptake"], self.knots_s
        relative = np.broadcast_to(self.course(p), (*uptake.shape, len(knots_s)))
        total_ml = uptake * self._minutes * _ML_PER_UMOL
        return {
            "uptake_baseline": uptake * relative[..., 0],
            "uptake_peak": uptake * relative.max(axis=-1),
            "uptake_ratio": relative.max(axis=-1) / relative[..., 0],
            END: relative[..., -1] / relative[..., 0],
            "peak_time_min": np.interp(_peak(relative), np.arange(len(knots_s)), knots_s) / 60,
            "uptake_total_ml": total_ml,
            "production_total_ml": total_ml / p["mu"],
        }


def _peak(curves: Floats) -> Floats:
    """The place of each curve's top among its knots, by a parabola through the highest three."""
    top = curves.argmax(axis=-1)
    middle = np.clip(top, 1, curves.shape[-1] - 2)
    before, at, after = np.moveaxis(
        np.take_along_axis(curves, middle[..., None] + np.arange(-1, 2), -1), -1, 0
    )
    offset = 0.5 * (after - before) / np.maximum(2 * at - before - after, 1e-300)
    return np.where(top == middle, top + offset, top)

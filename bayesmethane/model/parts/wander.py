"""Uptake over minutes, as in a ride: a Matérn 3/2 process that the gut smooths.

It is the gut's output that wanders so, and its input follows from the gut's balance. The other way
round, a burst fits best as a spike into a huge gut that has yet to release it.
"""

import math
from functools import cached_property
from types import ModuleType

import numpy as np

from bayesmethane.arrays import Draws, Floats, Value, Values
from bayesmethane.model.parts.uptake import SHAPE, UptakeCurve, combined
from bayesmethane.recordings.recording import METHANE, TIME

_USUAL_GUT_MIN = 1.2  # the time constant with which the paper's gut smooths what it is given


class Wander(UptakeCurve):
    @property
    def _size(self) -> int:
        return 32 if self._minutes <= 45 else 96

    @cached_property
    def knots_s(self) -> Floats:
        first, last = self.recording.samples(METHANE)[0][[0, -1]]
        even, rows = np.linspace(first, last, 2 * self._size + 1), self.recording.table[TIME]
        # A knot that falls on a row costs the solver no step.
        nearest = rows.to_numpy(float)[np.interp(even, rows, range(len(rows))).round().astype(int)]
        return np.where(abs(nearest - even) < (even[1] - first) / 4, nearest, even)

    @cached_property
    def data(self) -> dict[str, Floats]:
        frequencies, angles, size = self._cosines(self._minutes)
        slopes = -size * frequencies * np.sin(angles)
        cosines = {"frequencies": frequencies, "basis": size * np.cos(angles), "slopes": slopes}
        return self._common_data() | cosines

    def variances(self, change: Value, minutes: Value, data: Values) -> Value:
        phase = (data["frequencies"] * minutes) ** 2
        damping = 1 + (data["frequencies"] * _USUAL_GUT_MIN) ** 2
        return 4 / math.sqrt(3) * change**2 * minutes / (1 + phase / 3) ** 2 / damping

    def _wander(self, p: Values, data: Values, xp: ModuleType) -> Value:
        weights = p[SHAPE] * xp.sqrt(self._spectrum(p, data, xp))
        stored = xp.expand_dims(gut_minutes(p), -1) * combined(weights, data["slopes"])
        return xp.exp(combined(weights, data["basis"])) * (1 + stored)

    def findings(self, p: Values, draws: Draws) -> dict[str, Floats]:
        uptake, found = p["uptake"], {}
        relative = np.broadcast_to(self.course(p), (*uptake.shape, len(self.knots_s)))
        if self._rest_and_work:
            rest, work = (relative @ weights for weights in self._rest_and_work)
            found = {"uptake_rest": uptake * rest, "uptake_work": uptake * work}
            found["uptake_work_ratio"] = work / rest
        variance = (relative - 1) ** 2 @ self.data["knot_weights"]
        return found | {"uptake_variation": np.sqrt(variance)}


def gut_minutes(p: Values) -> Value:
    """The time constant with which blood empties the gut, at rest."""
    return p["v_gut"] / (p["q0"] * p["cardiac_output_rest"] * p["lambda_gut"])

"""What the analyser does to the gas that reaches it: a lag, a gain and a zero."""

import math
from types import ModuleType

import numpy as np

from bayesmethane.arrays import Floats, Value, Values
from bayesmethane.model.lagging import lagged
from bayesmethane.model.parts import Part, Stage
from bayesmethane.physiology.parameters import Parameter
from bayesmethane.recordings.recording import METHANE

DELAY, RESPONSE = "analyser_delay", "analyser_response"
SPAN, DRYING, PRESSURE = "calibration_scale", "drying_scale", "pressure_scale"
ZERO, DRIFT = "zero_error", "zero_change"
# The readings fix only uptake times these, each to its power.
GAINS = {"ventilation_scale": -1, SPAN: 1, DRYING: 1, PRESSURE: -1}


class SampleLine(Part):
    """The delay is also whatever is left of an offset between two clocks, so it has either sign."""

    stage, continuous = Stage.ANALYSER, True
    parameters = (
        Parameter(DELAY, "s", "time for gas to reach the analyser", 0.0, "real", common=0.5),
        Parameter(RESPONSE, "s", "time constant of the analyser", 0.0, "non-negative"),
    )

    def used(self) -> set[str]:
        return set() if self.fixed.get(DELAY) == self.fixed.get(RESPONSE) == 0 else super().used()

    def reading(self, ppm: Value, p: Values, data: Values) -> Value:
        return lagged(ppm, data["step_s"], p[RESPONSE], p[DELAY])


class Gain(Part):
    """Room air is read on the same analyser, so these scale only what the body adds to it."""

    stage = Stage.ANALYSER
    parameters = (
        Parameter(SPAN, "1", "the analyser's reading over true methane", 1.0, level="study"),
        Parameter(DRYING, "1", "the reading over that of wet gas", 1.0, level="study"),
        Parameter(PRESSURE, "1", "barometric pressure over that assumed", 1.0, level="study"),
    )

    def used(self) -> set[str]:
        return {name for name in super().used() if self.fixed.get(name) != 1}

    def inputs(self, p: Values, data: Values, xp: ModuleType) -> Values:
        return {"molar_volume": ppm_per_umol_l(p)}


def gain(p: Values) -> Value:
    """Uptake as the instruments show it, over true uptake."""
    return math.prod(p[name] ** power for name, power in GAINS.items() if name in p)


def ppm_per_umol_l(p: Values) -> Value:
    """What the analyser reads for 1 µmol/L of alveolar gas."""
    return p["molar_volume"] * p.get(SPAN, 1.0) * p.get(DRYING, 1.0) / p.get(PRESSURE, 1.0)


class Zero(Part):
    """A straight line in time, relative to the zero at which room air was read."""

    stage = Stage.ANALYSER
    parameters = (
        Parameter(ZERO, "ppm", "the analyser's zero, on average", 0.0, "real"),
        Parameter(DRIFT, "ppm", "its change from the first reading to the last", 0.0, "real"),
    )

    def used(self) -> set[str]:
        return set() if self.fixed.get(ZERO) == self.fixed.get(DRIFT) == 0 else super().used()

    def along(self, time_s: Floats) -> dict[str, Floats]:
        ends = self.recording.samples(METHANE)[0][[0, -1]]
        return {"elapsed": (time_s - ends.mean()) / (np.ptp(ends) or np.inf)}

    def reading(self, ppm: Value, p: Values, data: Values) -> Value:
        return ppm + p[ZERO] + p[DRIFT] * data["elapsed"]

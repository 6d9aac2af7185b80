"""Mixed expired gas: alveolar gas and that of the dead space, stirred in a chamber."""

import numpy as np

from bayesmethane.arrays import Floats, Value, Values
from bayesmethane.model.lagging import lagged
from bayesmethane.model.parts import Part, Stage
from bayesmethane.physiology.parameters import Parameter
from bayesmethane.recordings.recording import MINUTE_VENTILATION, VENTILATION

CHAMBER = "chamber_volume"
_LEAST_FLOW = 0.5  # L/min, so that a pause in breathing divides nothing by zero


class MixingChamber(Part):
    """All that the lungs give off leaves in the minute ventilation, whatever the dead space is."""

    stage, continuous = Stage.SAMPLE, True
    parameters = (Parameter(CHAMBER, "L", "volume of the mixing chamber", 0.0, "non-negative"),)

    def used(self) -> set[str]:
        return super().used() if self.recording.breath == "mixed" else set()

    def along(self, time_s: Floats) -> dict[str, Floats]:
        flow = np.maximum(self.recording.channel(MINUTE_VENTILATION, time_s), _LEAST_FLOW)
        over_step = (flow + np.append(flow[0], flow[:-1])) / 2
        alveolar = self.recording.channel(VENTILATION, time_s)
        return {"alveolar_share": alveolar / flow, "seconds_per_litre": 60 / over_step}

    def reading(self, ppm: Value, p: Values, data: Values) -> Value:
        mixed = p["room_ppm"] + data["alveolar_share"] * (ppm - p["room_ppm"])
        return lagged(mixed, data["step_s"], p[CHAMBER] * data["seconds_per_litre"], 0.0)

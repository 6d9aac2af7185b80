"""Gut blood flow as a power of cardiac output. The solvers evaluate it at each step."""

import numpy as np

from bayesmethane.arrays import Draws, Floats, Values
from bayesmethane.model.parts import Part, Stage
from bayesmethane.physiology.parameters import GUT_FLOW_EXPONENT, Quantity
from bayesmethane.recordings.recording import CARDIAC_OUTPUT, TIME, moving_mean

EXPONENT, CHANGE = GUT_FLOW_EXPONENT.name, "gut_flow_change_percent"
_PEAK_WINDOW_S = 60.0


class GutFlow(Part):
    stage, always_on = Stage.GUT_FLOW, True
    parameters = (GUT_FLOW_EXPONENT,)
    quantities = (Quantity(CHANGE, "%", "change in gut flow from rest to peak load"),)

    def findings(self, p: Values, draws: Draws) -> dict[str, Floats]:
        """From rest to the minute of highest cardiac output."""
        if EXPONENT not in draws:
            return {}
        times = np.unique(self.recording.table[TIME].to_numpy(float))
        output = self.recording.channel(CARDIAC_OUTPUT, times)
        ratio = moving_mean(times, output, _PEAK_WINDOW_S).max() / p["cardiac_output_rest"]
        return {CHANGE: 100 * (ratio ** p[EXPONENT] - 1)}

"""Room air that was not measured, in a recording that cannot show it."""

from types import ModuleType

import numpy as np

from bayesmethane.arrays import Floats, Values
from bayesmethane.model.parts import Part, Stage
from bayesmethane.model.parts.analyser import ppm_per_umol_l
from bayesmethane.model.parts.uptake import RELATIVE
from bayesmethane.model.parts.wander import Wander
from bayesmethane.recordings.recording import AMBIENT, VENTILATION, moving_mean, time_mean

_STEADY_SD = 0.1  # of a minute's ventilation, relative to its mean


class UnseenRoomAir(Part):
    """Only a change in ventilation, which dilutes the body's methane, tells it from the room's.

    Without one, calm readings would still be taken for room air, on the strength of our guesses at
    how unsteady people are. So the ODE is given both as uptake, and the priors alone divide them.
    """

    stage, always_on = Stage.BREATHING, True
    parameters = ()

    def used(self) -> set[str]:
        recording = self.recording
        if recording.has(AMBIENT) or not recording.has(VENTILATION):
            return set()
        minute = moving_mean(*recording.samples(VENTILATION), 60.0)
        wanders = Wander(recording, self.fixed).latent
        made = self.fixed.get("uptake", self.fixed.get("k_pr_gut")) != 0
        unseen = made and wanders and minute.std() < _STEADY_SD * minute.mean()
        return {AMBIENT} - self.fixed.keys() if unseen else set()

    @property
    def data(self) -> dict[str, Floats]:
        return {"mean_ventilation": np.array([time_mean(*self.recording.samples(VENTILATION))])}

    def inputs(self, p: Values, data: Values, xp: ModuleType) -> Values:
        if RELATIVE not in p:  # a simulation keeps only the parts that were asked for
            return {}
        flow = data["mean_ventilation"][0] * p["ventilation_scale"]
        share = p[AMBIENT] / ppm_per_umol_l(p) * flow / p["uptake"]
        return {RELATIVE: p[RELATIVE] * xp.expand_dims(1 + share, -1), AMBIENT: 0 * p[AMBIENT]}

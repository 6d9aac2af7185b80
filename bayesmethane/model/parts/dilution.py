"""A spot sample that holds room air too, as its CO2 shows."""

from functools import cached_property

import numpy as np

from bayesmethane.arrays import Floats, Value, Values
from bayesmethane.model.parts import Part, Stage
from bayesmethane.physiology.parameters import Parameter
from bayesmethane.recordings.recording import AMBIENT, CO2, METHANE, POOR_CO2

SOUND_CO2 = 5.0
# Over-breathing lowers methane more than it lowers CO2, so the correction is itself uncertain.
_CORRECTION_SD = 0.4


def correction_sd(co2: Floats) -> Floats:
    """The relative error of scaling up a sample with this CO2, which is NaN if not measured."""
    return _CORRECTION_SD * np.where(np.isnan(co2), 0.25, np.maximum(1 - co2 / SOUND_CO2, 0))


class Dilution(Part):
    stage = Stage.SAMPLE
    parameters = (Parameter("co2_alveolar", "%", "CO2 in undiluted alveolar air", 5.4),)

    @cached_property
    def co2(self) -> Floats:
        """CO2 in each methane sample; NaN where it was not measured."""
        table = self.recording.table.reindex(columns=[METHANE, CO2])
        return table.loc[table[METHANE].notna(), CO2].to_numpy(float)

    def used(self) -> set[str]:
        # Mixed gas is low in CO2 too, but `MixingChamber` accounts for that.
        needless = np.isnan(self.co2).all() or self.recording.breath == "mixed"
        return set() if needless else super().used()

    @property
    def data(self) -> dict[str, Floats]:
        # A sample without CO2 is taken to be like the better of the others.
        co2 = np.where(np.isnan(self.co2), np.nanquantile(self.co2, 0.75), self.co2)
        # Part of the scatter among sound samples is the sensor's, so methane follows it less than
        # it would. That would be taken for room air, unless the scatter scales room air too.
        sound = co2 >= POOR_CO2
        unknown = sound.any() and AMBIENT not in self.fixed
        scatter = np.where(sound, co2 / co2[sound].mean(), 1.0) if unknown else np.ones(len(co2))
        return {"co2": co2, "co2_scatter": scatter}

    @property
    def variance(self) -> Floats:
        return (correction_sd(self.co2) * self.recording.samples(METHANE)[1]) ** 2

    def reading(self, ppm: Value, p: Values, data: Values) -> Value:
        added = data["co2"] / p["co2_alveolar"] * (ppm - p["room_ppm"])
        return p["room_ppm"] * data["co2_scatter"] + added

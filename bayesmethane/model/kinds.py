"""What the model of each kind of analysis is made of. A model file names its kind."""

from dataclasses import dataclass

from bayesmethane.model.parts import Part
from bayesmethane.model.parts.fermentation import Fermentation
from bayesmethane.model.parts.room_air import UnseenRoomAir
from bayesmethane.model.parts.uptake import UptakeCurve
from bayesmethane.model.parts.wander import Wander


@dataclass(frozen=True)
class Kind:
    curve: type[UptakeCurve]
    analysis: str  # the module that gives `details` for it
    landmarks: tuple[str, ...] = ()  # findings that lead, and that a constant uptake has too
    without: tuple[type[Part], ...] = ()

    def parts(self, declared: list[type[Part]]) -> list[type[Part]]:
        return [self.curve if p is UptakeCurve else p for p in declared if p not in self.without]


KINDS = {
    "single": Kind(Wander, "analyses.extensions"),
    "breath-test": Kind(
        Fermentation,
        "clinic.breath_test",
        landmarks=("uptake_baseline", "uptake_peak"),
        without=(UnseenRoomAir,),
    ),
}

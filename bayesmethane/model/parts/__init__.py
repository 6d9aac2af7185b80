"""The links of the forward model. Every subclass of `Part` in this folder is one.

A part's formulas take NumPy or `pytensor.tensor` as `xp`, and read the recording only through
`data`, so that one compiled model serves all recordings. With NumPy, values have draws in front.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import IntEnum
from types import ModuleType
from typing import ClassVar

import numpy as np

from bayesmethane.arrays import Draws, Floats, Value, Values
from bayesmethane.physiology.parameters import Parameter, Quantity
from bayesmethane.recordings.recording import Recording

# The ODE comes between GUT_FLOW and SAMPLE.
Stage = IntEnum("Stage", "UPTAKE BREATHING GUT_FLOW SAMPLE ANALYSER NOISE")


@dataclass(frozen=True, eq=False)
class Part:
    """One part, on one recording. It is on where a model file names one of its parameters."""

    stage: ClassVar[Stage]
    parameters: ClassVar[tuple[Parameter, ...]]
    quantities: ClassVar[tuple[Quantity, ...]] = ()  # what `findings` reports
    always_on: ClassVar[bool] = False
    # Its `reading` gets every row of the solver's grid, and `data["step_s"]` between them.
    continuous: ClassVar[bool] = False

    recording: Recording
    fixed: Mapping[str, float]

    def used(self) -> set[str]:
        """Those of its parameters that can have an effect on this recording."""
        return {parameter.name for parameter in self.parameters}

    @property
    def data(self) -> dict[str, Floats]:
        """The arrays that its formulas need."""
        return {}

    def along(self, time_s: Floats) -> dict[str, Floats]:
        """Those that have a value at any time, for its `reading` at these."""
        return {}

    @property
    def latent(self) -> dict[str, int]:
        """The length of each normal vector that is sampled besides the parameters."""
        return {}

    @property
    def knots_s(self) -> Floats:
        """The times of `relative_production`, if `inputs` gives that."""
        return np.empty(0)

    @property
    def variance(self) -> Floats | float:
        """What it adds to each reading's white noise, in ppm²."""
        return 0.0

    def latent_prior(self, p: Values, data: Values, xp: ModuleType) -> tuple[Value, Value]:
        """The mean and SD of its latent vector."""
        return 0.0, 1.0

    def inputs(self, p: Values, data: Values, xp: ModuleType) -> Values:
        """Values to add or change before the ODE is solved."""
        return {}

    def reading(self, ppm: Value, p: Values, data: Values) -> Value:
        """Methane after this part, from that before it. `p` is spread over the readings."""
        return ppm

    def findings(self, p: Values, draws: Draws) -> dict[str, Floats]:
        """What to report besides its parameters. `p` has the fixed values and the `draws`."""
        return {}

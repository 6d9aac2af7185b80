"""A variable's limits, and the unconstrained scale on which it is sampled."""

import math
from dataclasses import dataclass
from types import ModuleType

import numpy as np

from bayesmethane.arrays import Value

REAL, POSITIVE = (-math.inf, math.inf), (0.0, math.inf)


@dataclass(frozen=True)
class Variable:
    """A free variable: its limits, and its length if it is a vector."""

    bounds: tuple[float, float]
    length: int | None = None

    def constrain(self, x: Value, xp: ModuleType = np) -> Value:
        """The same maps as PyMC's default transforms."""
        lower, upper = self.bounds
        if math.isfinite(lower) and math.isfinite(upper):
            return lower + (upper - lower) / (1 + xp.exp(-x))
        if math.isfinite(lower):
            return lower + xp.exp(x)
        return upper - xp.exp(x) if math.isfinite(upper) else x

    def unconstrain(self, value: Value, xp: ModuleType = np) -> Value:
        lower, upper = self.bounds
        if math.isfinite(lower) and math.isfinite(upper):
            return xp.log((value - lower) / (upper - value))
        if math.isfinite(lower):
            return xp.log(value - lower)
        return xp.log(upper - value) if math.isfinite(upper) else value

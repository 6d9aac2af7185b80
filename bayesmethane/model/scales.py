"""A variable's limits, and the unconstrained scale on which it is sampled."""

import math
from dataclasses import dataclass
from types import ModuleType

import numpy as np

from bayesmethane.arrays import Value, Values

REAL, POSITIVE = (-math.inf, math.inf), (0.0, math.inf)


@dataclass(frozen=True)
class Variable:
    """A free variable: its limits, and its length if it is a vector.

    A graph reads the length from the array of data that it is `like`, and so suits any length.
    """

    bounds: tuple[float, float]
    length: int | None = None
    like: str | None = None

    def shape(self, data: Values) -> tuple[Value, ...]:
        if self.length is None:
            return ()
        return (data[self.like].shape[0] if self.like else self.length,)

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

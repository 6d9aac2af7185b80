"""The coordinates in which the sampler moves.

Breath fixes some combinations of parameters far better than the parameters themselves, such as
`mu` times `k_pr_gut`. Those narrow, curved ridges slow NUTS down or make it diverge. Each move
here straightens one. All moves act on PyMC's unconstrained values. Their Jacobian is 1, or is
accounted for, so the posterior is the model's own, whatever moves are made.

A move's `backward` undoes its `forward`, and gives the log Jacobian of doing so. `known` holds the
data, and each variable on its own scale as the earlier moves have left it. The functions take NumPy
or `pytensor.tensor` as `xp`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from types import ModuleType
from typing import Protocol

import numpy as np

from bayesmethane.arrays import Floats, Value, Values
from bayesmethane.model.scales import Variable


class Move(Protocol):
    def forward(self, x: Values, known: Values) -> Values: ...

    def backward(self, x: Values, known: Values, xp: ModuleType) -> tuple[Values, Value]: ...


@dataclass(frozen=True)
class Shift:
    """Add to one coordinate a function of the data and of other variables."""

    name: str
    amount: Callable[[Values, ModuleType], Value]

    def forward(self, x: Values, known: Values) -> Values:
        return {self.name: x[self.name] + self.amount(known, np)}

    def backward(self, x: Values, known: Values, xp: ModuleType) -> tuple[Values, Value]:
        return {self.name: x[self.name] - self.amount(known, xp)}, 0.0


@dataclass(frozen=True)
class Pool:
    """Replace the logs of two parts by the logs of their total and of their ratio.

    A `power` of 2 adds them as variances.
    """

    first: str
    second: str
    power: float = 1.0

    def forward(self, x: Values, known: Values) -> Values:
        ratio = x[self.second] - x[self.first]
        return {self.first: x[self.first] + self._gain(ratio, np), self.second: ratio}

    def backward(self, x: Values, known: Values, xp: ModuleType) -> tuple[Values, Value]:
        first = x[self.first] - self._gain(x[self.second], xp)
        return {self.first: first, self.second: first + x[self.second]}, 0.0

    def _gain(self, ratio: Value, xp: ModuleType) -> Value:
        return xp.log1p(xp.exp(self.power * ratio)) / self.power


@dataclass(frozen=True)
class Standardise:
    """Replace a coordinate by its standard score under a `normal`, which gives a mean and an SD.

    That may depend on the data, and on any of the other variables.
    """

    name: str
    normal: Callable[[Values, ModuleType], tuple[Value, Value]]

    def forward(self, x: Values, known: Values) -> Values:
        mean, sd = self.normal(known, np)
        return {self.name: (x[self.name] - mean) / sd}

    def backward(self, x: Values, known: Values, xp: ModuleType) -> tuple[Values, Value]:
        mean, sd = self.normal(known, xp)
        return {self.name: mean + sd * x[self.name]}, xp.log(sd).sum()


@dataclass(frozen=True)
class Coordinates:
    """A map between a model's free variables and the sampler's one vector.

    `data` is whatever else the moves need, by name.
    """

    variables: dict[str, Variable]
    moves: tuple[Move, ...] = ()

    @property
    def size(self) -> int:
        return sum(variable.length or 1 for variable in self.variables.values())

    def position(self, values: Values, data: Values) -> Floats:
        x = {name: v.unconstrain(values[name]) for name, v in self.variables.items()}
        for move in self.moves:
            x |= move.forward(x, self._known(x, data, np))
        return np.concatenate([np.ravel(part) for part in x.values()])

    def unconstrained(
        self, position: Value, data: Values, xp: ModuleType = np
    ) -> tuple[Values, Value]:
        """PyMC's unconstrained value of each variable, and the log Jacobian.

        `position` is a vector, or (..., size). With NumPy a scalar keeps a last axis of length 1,
        so that it broadcasts with vectors.
        """
        x, start = {}, 0
        for name, variable in self.variables.items():
            shape = () if variable.length is None else (variable.length,)
            end = start + (shape[0] if shape else 1)
            if xp is np:
                x[name] = position[..., start:end]
            else:
                x[name] = xp.specify_shape(position[start:end], shape) if shape else position[start]
            start = end
        log_jacobian = 0.0
        for move in reversed(self.moves):
            moved, own = move.backward(x, self._known(x, data, xp), xp)
            x, log_jacobian = x | moved, log_jacobian + own
        return x, log_jacobian

    def _known(self, x: Values, data: Values, xp: ModuleType) -> Values:
        return data | {name: v.constrain(x[name], xp) for name, v in self.variables.items()}

    def values(self, position: Floats, data: Values) -> Values:
        """The inverse of `position`, for any number of draws."""
        x, _ = self.unconstrained(position, data)
        return {
            name: variable.constrain(x[name] if variable.length else x[name][..., 0])
            for name, variable in self.variables.items()
        }

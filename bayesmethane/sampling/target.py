"""A posterior to sample."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from bayesmethane.arrays import Values
from bayesmethane.sampling.coordinates import Coordinates

if TYPE_CHECKING:
    import pymc as pm


@dataclass(frozen=True)
class Target:
    """A posterior to sample.

    Targets with equal `structure` share one compiled model, so they may differ only in `data`.
    `build` makes the PyMC model from a variable for each array in `data`.
    """

    structure: str | None  # None for a model that no other target can share
    build: Callable[[Values], "pm.Model"]
    data: Values
    coordinates: Coordinates
    start: Values
    compiled: bool = True  # False if the solver is SciPy's
    jitter: float = 0.3
    low_rank: bool = False  # whether the mass matrix should learn the main correlations
    # These two hold unless the user sets them.
    target_accept: float = 0.8
    draws: int = 1000

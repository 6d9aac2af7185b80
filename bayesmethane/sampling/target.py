"""A posterior to sample."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeAlias

from bayesmethane.arrays import Floats, Values
from bayesmethane.sampling.coordinates import Coordinates

if TYPE_CHECKING:
    import pymc as pm

Density: TypeAlias = Callable[[Floats], tuple[float, Floats]]  # its log, and the gradient of that


@dataclass(frozen=True, eq=False)
class Target:
    """A posterior to sample. `build` makes the PyMC model from a variable for each array in `data`.

    Taped targets that differ only in numbers share one compiled model. So every number in their
    graph must come from `data`, or be a limit or a length of a variable.
    """

    build: Callable[[Values], "pm.Model"]
    data: Values
    coordinates: Coordinates
    start: Values
    taped: bool = True  # False leaves it to PyTensor, which is slow to compile but takes anything
    compiled: bool = True  # False if the solver is SciPy's
    laplace: bool = True  # False for what may be a hierarchy, whose mode says little
    low_rank: bool = False  # whether the mass matrix should learn the main correlations
    max_depth: int = 10  # of NUTS's trees
    # These, and `tune`, hold unless the user sets them.
    target_accept: float = 0.8
    draws: int = 1000

    @property
    def tune(self) -> int:
        """Within a fitted frame, little but the step size is left to learn."""
        return 400 if self.low_rank else 120

"""Arithmetic on draws by recordings, whose temporary arrays would fill a large study's memory."""

from collections.abc import Callable, Mapping
from typing import Protocol, Self, TypeVar

import numpy as np

from bayesmethane.arrays import Floats, Value

_AT_ONCE, _MOST_BLOCKS = 500_000, 16  # each block may loop over all the recordings


class _Drawn(Protocol):
    @property
    def shape(self) -> tuple[int, int]: ...

    def at(self, kept: slice) -> Self: ...


Drawn = TypeVar("Drawn", bound=_Drawn)


def in_blocks(whole: Drawn, find: Callable[[Drawn], Mapping[str, Value]]) -> dict[str, Floats]:
    """`find(whole)`, for a function that takes each draw by itself. Tables are single precision."""
    (count, width), found = whole.shape, dict[str, Floats]()
    step = max(_AT_ONCE // width, -(-count // _MOST_BLOCKS))
    for rows in (slice(start, start + step) for start in range(0, count, step)):
        for name, x in find(whole.at(rows)).items():
            if name not in found:
                found[name] = np.empty((count, *x.shape[1:]), np.float32 if x.ndim > 1 else float)
            found[name][rows] = x
    return found

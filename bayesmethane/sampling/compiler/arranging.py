"""A program's steps that only index or rearrange numbers, and those that call a kernel."""

from collections.abc import Callable, Sequence
from functools import wraps
from typing import TypeAlias

import numpy as np

from bayesmethane.arrays import Value
from bayesmethane.sampling.compiler import layout
from bayesmethane.sampling.compiler.tracing import Tape, Traced, known, shape_of

# An index with numbers where the step's further inputs go, as in `slice(0, None)`.
Pattern: TypeAlias = Sequence[int | slice | None]


def _moving(function: Callable[..., Value]) -> Callable[..., Value]:
    """A step that treats the slots of its first input as it would treat numbers."""

    @wraps(function)
    def apply(tape: Tape, x: Value, *others: Value, **options: object) -> Value:
        moved = function(x.slots if isinstance(x, Traced) else x, *map(known, others), **options)
        return Traced(np.asarray(moved)) if isinstance(x, Traced) else moved

    return apply


def _index(pattern: Pattern, values: Sequence[Value]) -> tuple[Value, ...]:
    def filled(place: Value) -> Value:
        if isinstance(place, slice):
            return slice(*map(filled, (place.start, place.stop, place.step)))
        return None if place is None else known(values[place])

    return tuple(map(filled, pattern))


@_moving
def same(x: Value) -> Value:
    return x


@_moving
def pick(x: Value, *indices: Value, pattern: Pattern) -> Value:
    return np.asarray(x)[_index(pattern, indices)]


@_moving
def shuffle(x: Value, *, order: Sequence[int | str]) -> Value:
    """PyTensor's DimShuffle: "x" is a new axis, and one that is not named has length 1."""
    kept = [axis for axis in order if isinstance(axis, int)]
    moved = np.moveaxis(np.asarray(x), kept, range(len(kept)))
    return moved.reshape([np.shape(x)[axis] if axis in kept else 1 for axis in order])


@_moving
def broadcast(x: Value, *shape: Value) -> Value:
    return np.broadcast_to(x, shape)


def cast(tape: Tape, x: Value, *, dtype: str) -> Value:
    """Slots hold doubles, whatever precision the graph asks for."""
    if dtype.startswith("float"):
        return x if isinstance(x, Traced) else np.asarray(x, float)
    return np.asarray(known(x), dtype)


def shape(tape: Tape, x: Value, *, axis: int | slice = slice(None)) -> Value:
    return np.array(shape_of(x), np.int64)[axis]


def arange(tape: Tape, *limits: Value) -> Value:
    return np.arange(*map(known, limits))


def join(tape: Tape, *parts: Value, axis: int | None) -> Value:
    """Without an `axis`, the parts are scalars."""
    traced = any(isinstance(x, Traced) for x in parts)
    arrays = [tape.slots(x) if traced else x for x in parts]
    joined = np.array(arrays) if axis is None else np.concatenate(arrays, axis)
    return Traced(joined) if traced else joined


def solve(tape: Tape, theta: Value, inputs: Value, at: Value) -> Value:
    return tape.call(layout.SOLVE, {layout.SECOND: theta}, at, inputs, shape_of(at))


def noise(tape: Tape, y: Value, m: Value, theta: Value, rows: Value) -> Value:
    return tape.call(layout.NOISE, {layout.FIRST: m, layout.SECOND: theta}, y, rows, ())


def lag(tape: Tape, x: Value, step_s: Value, response_s: Value, delay_s: Value) -> Value:
    varying = {layout.FIRST: x, layout.SECOND: response_s, layout.THIRD: delay_s}
    return tape.call(layout.LAG, varying, step_s, np.zeros((0, 0)), shape_of(x))

"""Running a program on one recording's arrays, to write down its tape.

Whatever does not depend on the sampler's position is worked out now, as a NumPy array. Anything
else is `Traced`: an array of slots. Indexing and reshaping only rearrange those, and so cost the
sampler nothing.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bayesmethane.arrays import Floats, Indices, Value, Values
from bayesmethane.sampling.compiler import layout


class UnsupportedError(Exception):
    """The model has a step that no tape can hold."""


@dataclass(frozen=True)
class Traced:
    slots: Indices


class Step(NamedTuple):
    """`function(tape, *values of the inputs, **options)` gives the program's next value."""

    function: Callable[..., Value]
    inputs: list[int]
    options: dict[str, Any]


class Program(NamedTuple):
    """Its values are the position, the `data`, the `constants`, and then each step's."""

    data: list[str]
    constants: list[Value]
    steps: list[Step]


def shape_of(x: Value) -> tuple[int, ...]:
    return np.shape(x.slots if isinstance(x, Traced) else x)


def known(x: Value) -> Value:
    if isinstance(x, Traced):
        raise UnsupportedError("an index, a size or a kernel's data that depends on a parameter")
    return x


class Tape:
    """Until it is packed, its constants have slots below 0."""

    def __init__(self) -> None:
        self._slots = self._length = self._lowest = 0
        self._constants: list[Floats] = []
        self._instructions: list[Indices] = []
        self._calls: list[Indices] = []
        self._fixed: list[Floats] = []

    def zeros(self, shape: Sequence[int]) -> Traced:
        start, self._slots = self._slots, self._slots + int(np.prod(shape))
        return Traced(np.arange(start, self._slots).reshape(shape))

    def slots(self, x: Value) -> Indices:
        if isinstance(x, Traced):
            return x.slots
        self._constants.append(np.ravel(x))
        self._lowest -= np.size(x)
        return np.arange(self._lowest, self._lowest + np.size(x)).reshape(np.shape(x))

    def write(self, code: int, left: Value, right: Value, target: Traced | None = None) -> Traced:
        """The result, for each element. A product can add to a `target` that nothing has read."""
        a, b = self.slots(left), self.slots(right)
        target = target or self.zeros(np.broadcast_shapes(a.shape, b.shape))
        rows = np.empty((*np.broadcast_shapes(a.shape, b.shape, target.slots.shape), 4), np.int64)
        rows[..., layout.CODE], rows[..., layout.TARGET] = code, target.slots
        rows[..., layout.LEFT], rows[..., layout.RIGHT] = a, b
        self._instructions.append(rows.reshape(-1, 4))
        self._length += rows.size // 4
        return target

    def call(
        self,
        kind: int,
        varying: Mapping[int, Value],
        series: Value,
        table: Value,
        output: Sequence[int],
    ) -> Traced:
        """`varying` has the arguments by their place in `layout`. Each is copied, side by side."""
        if kind == layout.SOLVE and any(call[layout.KIND] == kind for call in self._calls):
            raise UnsupportedError("a second solution of the equations")
        call = np.zeros(layout.CALL_WIDTH, np.int64)
        for place, x in varying.items():
            call[place] = self._slots
            self.write(layout.MULTIPLY, x, 1.0)
            if len(shape_of(x)) == 2:
                call[[layout.ROWS, layout.COLUMNS]] = shape_of(x)
        for place, x in ((layout.SERIES, known(series)), (layout.TABLE, known(table))):
            call[place] = sum(map(len, self._fixed))
            self._fixed.append(np.ravel(x).astype(float))
        call[[layout.TABLE_ROWS, layout.TABLE_COLUMNS]] = np.shape(table)
        call[: layout.FIRST] = kind, self._length, self._slots, len(series)
        self._calls.append(call)
        return self.zeros(output)

    def packed(self, result: Value) -> Indices:
        last = self.write(layout.MULTIPLY, result, 1.0).slots.item()
        self.call(layout.FINISH, {}, np.zeros(0), np.zeros((0, 0)), ())
        calls, elements = np.array(self._calls), np.concatenate(self._instructions)
        steps = np.repeat(np.arange(len(self._instructions)), [*map(len, self._instructions)])
        constants, shift = np.concatenate(self._constants[::-1], dtype=float), -self._lowest
        elements[:, layout.LEFT :] += shift
        instructions, starts = layout.runs(elements, steps)
        calls[:, layout.AFTER] = np.searchsorted(starts, calls[:, layout.AFTER])
        calls[:, [layout.OUTPUT, layout.FIRST, layout.SECOND, layout.THIRD]] += shift
        sizes = shift + self._slots, shift + last
        return layout.pack(calls, instructions, constants, self._fixed, *sizes)


def trace(program: Program, data: Values, size: int) -> Indices:
    """The block of the tape for `data`, and for a position of `size` coordinates."""
    tape = Tape()
    values = [tape.zeros([size]), *(data[name] for name in program.data), *program.constants]
    with np.errstate(all="ignore"):  # both sides of a switch are worked out
        for function, inputs, options in program.steps:
            values.append(function(tape, *(values[i] for i in inputs), **options))
    return tape.packed(values[-1])

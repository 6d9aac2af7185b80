"""A tape's value by a forward sweep, and its gradient by a reverse one, as C functions."""

import math
from ctypes import POINTER, c_double, c_void_p
from functools import cache
from types import ModuleType
from typing import TYPE_CHECKING, TypeAlias

import numba
import numpy as np
from numba import carray, types
from numba.extending import register_jitable

from bayesmethane.arrays import Floats, Indices, Value
from bayesmethane.model import lag, noise_filter
from bayesmethane.sampling import frame
from bayesmethane.sampling.compiler import layout as at
from bayesmethane.sampling.target import Density
from bayesmethane.solvers import compiled
from bayesmethane.solvers.jit import c_function, inline, is_kept, kernel, unsigned

if TYPE_CHECKING:
    from numba.core.ccallback import CFunc

SOUND, NOT_FINITE = 0, 3  # nutpie steps back from a positive status
Run: TypeAlias = tuple[int, int]  # of slots: the first, and the stride
_DOUBLES = types.CPointer(types.double)


@inline
def _apply(code: int, x: float, y: float) -> tuple[float, float, float]:
    """An instruction's value, and its slopes in `x` and in `y`."""
    if code == at.ADD:
        return x + y, 1.0, 1.0
    if code == at.SUBTRACT:
        return x - y, 1.0, -1.0
    if code == at.DIVIDE:
        return x / y, 1 / y, -(x / y) * (1 / y)
    if code == at.POWER:  # the exponent is a constant
        return x**y, y * x ** (y - 1), 0.0
    if code == at.MAXIMUM:
        return (y, 0.0, 1.0) if x < y or y != y else (x, 1.0, 0.0)
    if code == at.LESS:
        return 1.0 * (x < y), 0.0, 0.0
    if code == at.EQUAL:
        return 1.0 * (x == y), 0.0, 0.0
    if code == at.KEEP:  # unlike a product with 0, this drops an infinite x
        return (x, 1.0, 0.0) if y else (0.0, 0.0, 0.0)
    if code == at.EXP:
        value = math.exp(x)
        return value, value, 0.0
    if code == at.EXPM1:
        return math.expm1(x), math.exp(x), 0.0
    if code == at.LOG:
        return math.log(x), 1 / x, 0.0
    if code == at.LOG1P:
        return math.log1p(x), 1 / (1 + x), 0.0
    return math.sqrt(x), 0.5 / math.sqrt(x), 0.0


@inline
def _at(run: Run, i: int) -> int:
    return unsigned(run[0] + i * run[1])


@inline
def _product(x: float, y: float, sparse: bool) -> float:
    return 0.0 if sparse and x == 0 else x * y


@inline
def _add_products(
    sums: Floats, to: Run, xs: Floats, x: Run, ys: Floats, y: Run, count: int, sparse: bool
) -> None:
    """If `sparse`, an x of 0 drops its y, since a branch that was not taken may hold NaN.

    The usual strides have loops of their own, in which the processor takes several at once.
    """
    if count == 1 or to[1] == 0:
        total = 0.0
        for i in range(count):
            total += _product(xs[_at(x, i)], ys[_at(y, i)], sparse)
        sums[_at(to, 0)] += total
    elif to[1] == x[1] == y[1] == 1:
        for i in range(count):
            sums[_at((to[0], 1), i)] += _product(
                xs[_at((x[0], 1), i)], ys[_at((y[0], 1), i)], sparse
            )
    elif to[1] == y[1] == 1 and x[1] == 0:
        same = xs[_at(x, 0)]
        for i in range(count):
            sums[_at((to[0], 1), i)] += _product(same, ys[_at((y[0], 1), i)], sparse)
    elif to[1] == x[1] == 1 and y[1] == 0:
        same = ys[_at(y, 0)]
        for i in range(count):
            sums[_at((to[0], 1), i)] += _product(xs[_at((x[0], 1), i)], same, sparse)
    else:
        for i in range(count):
            sums[_at(to, i)] += _product(xs[_at(x, i)], ys[_at(y, i)], sparse)


@inline
def _read(steps: Indices, i: int) -> tuple[int, int, Run, Run, Run]:
    step = steps[unsigned(i)]
    left = step[at.LEFT], step[at.LEFT + at.STRIDE]
    right = step[at.RIGHT], step[at.RIGHT + at.STRIDE]
    target = step[at.TARGET], step[at.TARGET + at.STRIDE]
    return step[at.CODE], step[at.COUNT], left, right, target


@kernel
def forward_sweep(steps: Indices, first: int, last: int, values: Floats, slopes: Floats) -> None:
    for j in range(first, last):
        code, count, left, right, target = _read(steps, j)
        if code == at.MULTIPLY:  # whose slopes are its operands
            _add_products(values, target, values, left, values, right, count, False)
            continue
        for i in range(count):
            k, x, y = _at(target, i), values[_at(left, i)], values[_at(right, i)]
            values[k], slopes[0, k], slopes[1, k] = _apply(code, x, y)


@kernel
def reverse_sweep(
    steps: Indices, first: int, last: int, values: Floats, slopes: Floats, d: Floats, known: int
) -> None:
    """The first slots hold `known` constants, which need no gradient."""
    for j in range(last - 1, first - 1, -1):
        code, count, left, right, target = _read(steps, j)
        for side in range(1 if code >= at.EXP else 2):
            own, other = (right, left) if side else (left, right)
            if max(_at(own, 0), _at(own, count - 1)) >= known:
                table, run = (values, other) if code == at.MULTIPLY else (slopes[side], target)
                _add_products(d, own, d, target, table, run, count, True)


@kernel
def _add(values: Floats, start: int, more: Floats) -> None:
    for i in range(len(more)):
        values[unsigned(start + i)] += more[i]


@register_jitable
def _series(values: Floats, start: int, call: Indices) -> Floats:
    return values[start : start + call[at.LENGTH]]


@register_jitable
def _table(values: Floats, start: int, rows: int, columns: int) -> Floats:
    return values[start : start + rows * columns].reshape((rows, columns))


def _evaluate(
    solver: ModuleType,
    position: Floats,
    gradient: Floats,
    words: Indices,
    halves: Indices,
    doubles: Floats,
) -> float:
    """Fill in `gradient`, and return the density. The last three are views of the tape's block."""
    steps = halves[2 * words[at.CALLS_END] : 2 * words[at.INSTRUCTIONS_END]]
    steps = steps.reshape((len(steps) // at.WIDTH, at.WIDTH))
    constants = doubles[words[at.INSTRUCTIONS_END] : words[at.CONSTANTS_END]]
    fixed, calls = doubles[words[at.CONSTANTS_END] :], words[at.HEADER : words[at.CALLS_END]]
    values, d_values = np.zeros(words[at.SLOTS]), np.zeros(words[at.SLOTS])
    slopes, rows = np.empty((2, len(values))), np.empty(0, np.int64)
    paths = [slopes]  # what each kernel keeps for the way back; this one tells Numba their type
    start = len(position[:0])  # Numba would compile each kernel again for a literal 0
    _add(values, start, constants)
    _add(values, len(constants), position)

    count, done = len(calls) // at.CALL_WIDTH, start
    for turn in range(2 * count):  # through the calls, and back again
        back = turn >= count
        place = at.CALL_WIDTH * (2 * count - 1 - turn if back else turn)
        call = calls[place : place + at.CALL_WIDTH]
        kind, output, first, second = (
            call[at.KIND],
            call[at.OUTPUT],
            call[at.FIRST],
            call[at.SECOND],
        )
        if back:
            reverse_sweep(steps, call[at.AFTER], done, values, slopes, d_values, len(constants))
        else:
            forward_sweep(steps, done, call[at.AFTER], values, slopes)
        done = call[at.AFTER]

        series = _series(fixed, call[at.SERIES], call)
        table = _table(fixed, call[at.TABLE], call[at.TABLE_ROWS], call[at.TABLE_COLUMNS])
        theta = _table(values, second, call[at.ROWS], call[at.COLUMNS])
        x, d_output = _series(values, first, call), _series(d_values, output, call)
        if kind == at.SOLVE and back:
            _add(
                d_values, second, solver.backward(theta, table, rows, paths.pop(), d_output).ravel()
            )
        elif kind == at.SOLVE:
            rows = np.empty(len(series), np.int64)
            for i in range(len(rows)):
                rows[i] = series[i]
            ppm, path = solver.forward(theta, table, rows)
            paths.append(path)
            _add(values, output, ppm)
        elif kind == at.NOISE and back:  # its slopes wait in the gradients of its arguments' copies
            for i in range(first, second + theta.size):
                d_values[i] *= d_values[output]
        elif kind == at.NOISE:
            values[output], d_x, d_theta = noise_filter.log_density(series, x, theta, table)
            _add(d_values, first, d_x)
            _add(d_values, second, d_theta.ravel())
        elif kind == at.LAG and back:
            d_x, d_response, d_delay = lag.backward(x, paths.pop(), d_output)
            _add(d_values, first, d_x)
            _add(d_values, second, d_response)
            _add(d_values, call[at.THIRD], d_delay)
        elif kind == at.LAG:
            response, delay = _series(values, second, call), _series(values, call[at.THIRD], call)
            paths.append(lag.forward(x, series, response, delay))
            _add(values, output, paths[-1][lag.RESULT])
        else:
            d_values[words[at.RESULT]] = 1.0
    reverse_sweep(steps, start, done, values, slopes, d_values, len(constants))

    for i in range(len(gradient)):
        gradient[i] = d_values[len(constants) + i]
    return values[words[at.RESULT]]


# Compiled by itself, it would take every kernel through LLVM once more.
_evaluate_inline = numba.njit(inline="always")(_evaluate)


def _density(size: int, z: Floats, gradient: Floats, value: Floats, block: Floats) -> int:
    header, count = carray(block, at.HEADER, np.int64), np.int64(size)
    words, rows, slopes = header[at.END], header[at.FRAME_ROWS], carray(gradient, count)
    doubles = carray(block, words + rows * count, np.float64)
    value[0] = np.nan  # what nutpie sees if memory runs out
    table = _table(doubles, words, rows, count)
    found, log_jacobian = frame.outward(table, carray(z, count))
    whole, halves = carray(block, words, np.int64), carray(block, 2 * words, np.int32)
    value[0] = log_jacobian + _evaluate_inline(compiled, found[0], slopes, whole, halves, doubles)
    frame.inward(table, found, slopes)
    finite = math.isfinite(value[0])
    for slope in slopes:
        finite &= math.isfinite(slope)
    return SOUND if finite else NOT_FINITE


def _copy(size: int, kept: int, position: Floats, draw: Floats, block: Floats) -> int:
    """What nutpie keeps of a draw: the position itself."""
    for i in range(size):
        draw[i] = position[i]
    return SOUND


@cache
def c_functions() -> "tuple[CFunc, CFunc]":
    """The density with the compiled solver, and the copy of a draw."""
    density = types.int64(types.uint64, *[_DOUBLES] * 3, types.voidptr)
    copy = types.int64(*[types.uint64] * 2, *[_DOUBLES] * 2, types.voidptr)
    return c_function(density, _density), c_function(copy, _copy)


def is_compiled() -> bool:
    return bool(c_functions.cache_info().currsize) or is_kept(_density)


def in_c(block: Indices, size: int) -> Density:
    """The density and its gradient with the compiled solver, for one thread."""
    position, gradient, value = np.zeros(size), np.zeros(size), np.zeros(1)
    block, function = at.framed(block, frame.plain(position, 1.0)), c_functions()[0].ctypes
    arrays = [x.ctypes.data_as(POINTER(c_double)) for x in (position, gradient, value)]
    address = block.ctypes.data_as(c_void_p)

    def call(x: Floats) -> tuple[float, Floats]:
        position[:] = x
        function(size, *arrays, address)
        return value[0], gradient.copy()

    return call


def in_python(block: Indices, solver: ModuleType) -> Density:
    """The density and its gradient with a solver that only Python can call."""

    halves: Value = block.view(np.int32)

    def call(position: Floats) -> tuple[float, Floats]:
        gradient = np.empty(len(position))
        return _evaluate(solver, position, gradient, block, halves, block.view(float)), gradient

    return call

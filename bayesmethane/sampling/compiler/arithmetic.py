"""A program's steps that calculate, in terms of the machine's few instructions."""

import math
import sys
from collections.abc import Callable
from functools import partial, reduce

import numpy as np
from scipy import special

from bayesmethane.arrays import Value
from bayesmethane.sampling.compiler import layout
from bayesmethane.sampling.compiler.tracing import Tape, Traced, UnsupportedError, shape_of


def _instruction(code: int, function: Callable[..., Value]) -> Callable[..., Value]:
    def apply(tape: Tape, *operands: Value) -> Value:
        if any(isinstance(x, Traced) for x in operands):
            return tape.write(code, operands[0], operands[-1])
        return function(*operands)

    return apply


def _of_many(of_two: Callable[..., Value]) -> Callable[..., Value]:
    """Known and small operands go first, which leaves the fewest instructions."""

    def apply(tape: Tape, *operands: Value) -> Value:
        return reduce(partial(of_two, tape), sorted(operands, key=_cost))

    return apply


def _cost(x: Value) -> tuple[int, bool]:
    return math.prod(shape_of(x)), isinstance(x, Traced)


multiply = _of_many(_instruction(layout.MULTIPLY, np.multiply))
add = _of_many(_instruction(layout.ADD, np.add))
_maximum = _of_many(_instruction(layout.MAXIMUM, np.maximum))
_subtract = _instruction(layout.SUBTRACT, np.subtract)
_divide = _instruction(layout.DIVIDE, np.divide)
_less, _equal = _instruction(layout.LESS, np.less), _instruction(layout.EQUAL, np.equal)
_keep = _instruction(layout.KEEP, lambda x, kept: np.where(kept, x, 0))
_exp, _expm1 = _instruction(layout.EXP, np.exp), _instruction(layout.EXPM1, np.expm1)
_log, _log1p = _instruction(layout.LOG, np.log), _instruction(layout.LOG1P, np.log1p)
_sqrt = _instruction(layout.SQRT, np.sqrt)


def _negative(tape: Tape, x: Value) -> Value:
    return multiply(tape, x, -1)


def _not(tape: Tape, x: Value) -> Value:
    return _equal(tape, x, 0)


def _at_most(tape: Tape, x: Value, y: Value) -> Value:
    return add(tape, _less(tape, x, y), _equal(tape, x, y))


def _switch(tape: Tape, condition: Value, x: Value, y: Value) -> Value:
    if isinstance(condition, Traced):
        return add(tape, _keep(tape, x, condition), _keep(tape, y, _not(tape, condition)))
    if isinstance(x, Traced) or isinstance(y, Traced):
        return Traced(np.where(condition, tape.slots(x), tape.slots(y)))
    return np.where(condition, x, y)


def _power(tape: Tape, x: Value, exponent: Value) -> Value:
    if isinstance(exponent, Traced):
        return _exp(tape, multiply(tape, exponent, _log(tape, x)))
    if not isinstance(x, Traced):
        return np.power(x, exponent, dtype=float)
    if np.size(exponent) == 1 and exponent.item() in (2, 3):
        return multiply(tape, *[x] * int(exponent.item()))
    return tape.write(layout.POWER, x, exponent)


def _softplus(tape: Tape, x: Value) -> Value:
    top = _maximum(tape, x, 0.0)
    return add(tape, top, _log1p(tape, _exp(tape, _subtract(tape, x, add(tape, top, top)))))


def _is_infinite(tape: Tape, x: Value) -> Value:
    return add(tape, _equal(tape, x, math.inf), _equal(tape, x, -math.inf))


def _log1mexp(tape: Tape, x: Value) -> Value:
    near = _log(tape, _negative(tape, _expm1(tape, x)))
    far = _log1p(tape, _negative(tape, _exp(tape, x)))
    return _switch(tape, _less(tape, x, -math.log(2)), far, near)


def _log_gamma(tape: Tape, x: Value) -> Value:
    if isinstance(x, Traced):
        raise UnsupportedError("the gamma function of a parameter")
    return special.gammaln(x)


# By the names of PyTensor's scalar ops.
ELEMENTWISE: dict[str, Callable[..., Value]] = {
    "Add": add,
    "Sub": _subtract,
    "Mul": multiply,
    "TrueDiv": _divide,
    "Neg": _negative,
    "Pow": _power,
    "Sqr": lambda tape, x: multiply(tape, x, x),
    "Sqrt": _sqrt,
    "Maximum": _maximum,
    "Exp": _exp,
    "Expm1": _expm1,
    "Log": _log,
    "Log1p": _log1p,
    "Log1mexp": _log1mexp,
    "Softplus": _softplus,
    "Sigmoid": lambda tape, x: _exp(tape, _negative(tape, _softplus(tape, _negative(tape, x)))),
    "GammaLn": _log_gamma,
    "Sign": lambda tape, x: add(tape, multiply(tape, _less(tape, x, 0), -1.0), _less(tape, 0, x)),
    "Switch": _switch,
    "LT": _less,
    "GT": lambda tape, x, y: _less(tape, y, x),
    "LE": _at_most,
    "GE": lambda tape, x, y: _at_most(tape, y, x),
    "EQ": _equal,
    "AND": multiply,
    "IsInf": _is_infinite,
}


def elementwise(tape: Tape, *operands: Value, name: str) -> Value:
    return ELEMENTWISE[name](tape, *operands)


def largest(tape: Tape, x: Value, *, axes: tuple[int, ...]) -> Value:
    return _maximum(tape, *_along(x, axes))


def log_sum_exp(tape: Tape, x: Value, *, axes: tuple[int, ...]) -> Value:
    terms = _along(x, axes)
    top = _maximum(tape, *terms, -sys.float_info.max)  # so that every term may be -inf
    total = add(tape, *(_exp(tape, _subtract(tape, term, top)) for term in terms))
    return add(tape, top, _log(tape, total))


def _along(x: Value, axes: tuple[int, ...]) -> list[Value]:
    """The operands of a reduction."""
    moved = np.moveaxis(x.slots if isinstance(x, Traced) else x, axes, range(len(axes)))
    terms = moved.reshape(-1, *moved.shape[len(axes) :])
    return [Traced(np.asarray(term)) if isinstance(x, Traced) else term for term in terms]


def sum_of_products(tape: Tape, *factors: Value, axes: tuple[int, ...]) -> Value:
    """The last product and the sum share their instructions."""
    *others, last = sorted(factors, key=_cost)
    rest = multiply(tape, *others) if others else 1
    if not any(isinstance(x, Traced) for x in factors):
        return np.sum(rest * last, axes)
    shape = np.broadcast_shapes(shape_of(rest), shape_of(last))
    totals = tape.zeros([1 if axis in axes else size for axis, size in enumerate(shape)])
    return Traced(tape.write(layout.MULTIPLY, rest, last, totals).slots.squeeze(axes))

"""A PyTensor graph as a program, which runs without PyTensor."""

from collections.abc import Callable, Mapping, Sequence
from itertools import count
from typing import TypeAlias

import numpy as np
import pytensor.tensor as pt
from pytensor import scalar
from pytensor.graph import Apply, Constant
from pytensor.graph.traversal import ancestors, toposort
from pytensor.tensor import basic, subtensor
from pytensor.tensor.elemwise import DimShuffle, Elemwise
from pytensor.tensor.math import Sum
from pytensor.tensor.shape import Shape, Shape_i, SpecifyShape

from bayesmethane.arrays import Value
from bayesmethane.model.lag_op import Lag
from bayesmethane.model.likelihood import NoiseDensity
from bayesmethane.sampling.compiler import arithmetic, arranging
from bayesmethane.sampling.compiler.tracing import Program, Step, UnsupportedError
from bayesmethane.sampling.graphs import flat_log_density, settings, simplified
from bayesmethane.sampling.target import Target
from bayesmethane.solvers.op import Solve

_Recipe: TypeAlias = tuple[Callable[..., Value], Sequence[Value], dict[str, object]]

_AS_THEY_ARE: dict[type, Callable[..., Value]] = {
    basic.Alloc: arranging.broadcast,
    basic.ARange: arranging.arange,
    basic.ScalarFromTensor: arranging.same,
    basic.TensorFromScalar: arranging.same,
    Shape: arranging.shape,
    Solve: arranging.solve,
    NoiseDensity: arranging.noise,
    Lag: arranging.lag,
}
# By name, since PyTensor 2 has no op for the second.
_REDUCTIONS = {"Max": arithmetic.largest, "LogSumExp": arithmetic.log_sum_exp}
# Other ops must not give truth values, nor these anything else: to PyTensor, True + True is True.
_LOGICAL = scalar.LogicalComparison | scalar.FixedLogicalComparison | scalar.AND


def program_of(target: Target) -> Program:
    """It serves every target with the same key, and holds none of their data."""
    with settings():
        position = pt.dvector("position")
        data = {
            n: pt.tensor(n, dtype=x.dtype, shape=[None] * x.ndim) for n, x in target.data.items()
        }
        # Transforms keep our own variables within their limits, so PyMC's checks are dead weight.
        density = flat_log_density(target, position, data)
        density = simplified(density, "local_remove_check_parameter")
        return translate(density, position, data)


def translate(density: Value, position: Value, data: Mapping[str, Value]) -> Program:
    recipes = {node.outputs[0]: _recipe(node) for node in toposort([density])}
    needed = {density}
    for output in reversed(recipes):  # a sum takes over the product before it
        if output in needed:
            needed.update(recipes[output][1])
    outputs = [output for output in recipes if output in needed]
    constants = [x for x in ancestors([density]) if isinstance(x, Constant)]
    places = {x: i for i, x in enumerate([position, *data.values(), *constants, *outputs])}
    if not needed <= places.keys():
        raise UnsupportedError("a kernel's second output")
    steps = [
        Step(function, [places[x] for x in inputs], options)
        for function, inputs, options in map(recipes.__getitem__, outputs)
    ]
    return Program(list(data), [_number(x) for x in constants], steps)


def _number(x: Value) -> Value:
    """PyTensor stores a constant in the narrowest type that holds it, and NumPy would keep that."""
    value = np.asarray(x.data)
    return value.astype({"f": np.float64, "i": np.int64}.get(value.dtype.kind, value.dtype))


def _recipe(node: Apply) -> _Recipe:
    op, inputs = node.op, node.inputs
    if type(op) in _AS_THEY_ARE:
        return _AS_THEY_ARE[type(op)], inputs, {}
    match op:
        case Elemwise(scalar_op=scalar.Cast()):
            return arranging.cast, inputs, {"dtype": node.outputs[0].dtype}
        case Elemwise() if (name := type(op.scalar_op).__name__) in arithmetic.ELEMENTWISE:
            if (node.outputs[0].dtype == "bool") == isinstance(op.scalar_op, _LOGICAL):
                return arithmetic.elementwise, inputs, {"name": name}
        case Sum():
            source = inputs[0].owner
            product = source and isinstance(getattr(source.op, "scalar_op", None), scalar.Mul)
            factors = source.inputs if product and isinstance(source.op, Elemwise) else inputs
            return arithmetic.sum_of_products, factors, {"axes": _axes(node)}
        case _ if reduction := _REDUCTIONS.get(type(op).__name__):
            return reduction, inputs, {"axes": _axes(node)}
        case DimShuffle():
            return arranging.shuffle, inputs, {"order": op.new_order}
        case SpecifyShape():
            return arranging.same, inputs[:1], {}
        case Shape_i():
            return arranging.shape, inputs, {"axis": op.i}
        case basic.MakeVector():
            return arranging.join, inputs, {"axis": None}
        case basic.Join() if hasattr(op, "axis"):
            return arranging.join, inputs, {"axis": op.axis}
        case basic.Join() if isinstance(inputs[0], Constant):  # PyTensor 2
            return arranging.join, inputs[1:], {"axis": int(inputs[0].data)}
        case subtensor.Subtensor() | subtensor.AdvancedSubtensor():
            return arranging.pick, inputs, {"pattern": _pattern(node)}
    raise UnsupportedError(str(op))


def _axes(node: Apply) -> tuple[int, ...]:
    return tuple(range(node.inputs[0].ndim)) if node.op.axis is None else node.op.axis


def _pattern(node: Apply) -> arranging.Pattern:
    indices = node.inputs[1:]
    if not hasattr(node.op, "idx_list"):  # PyTensor 2's advanced indexing
        if not all(hasattr(x, "dtype") for x in indices):
            raise UnsupportedError(f"{node.op} with a slice")
        return range(len(indices))
    places = count()

    def numbered(entry: Value) -> Value:
        if isinstance(entry, slice):
            return slice(*map(numbered, (entry.start, entry.stop, entry.step)))
        return None if entry is None else next(places)

    return [numbered(entry) for entry in node.op.idx_list]

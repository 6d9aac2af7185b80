"""The tape's value and gradient of small graphs, against PyTensor's."""

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest

from bayesmethane.analyses.common import make_problem
from bayesmethane.model.model_file import load_model
from bayesmethane.model.priors import FAMILIES
from bayesmethane.sampling.compiling import compiled_model, log_density
from bayesmethane.sampling.graphs import flat_log_density
from bayesmethane.sampling.single import posterior_target
from bayesmethane.sampling.tape import arithmetic, machine
from bayesmethane.sampling.tape.tracing import UnsupportedError, trace
from bayesmethane.sampling.tape.translation import translate
from bayesmethane.solvers import compiled

PYTHON = pytensor.compile.Mode("py", None)
SIZE, TWICE = 6, np.array([0, 2, 2, 5])
ELEMENTWISE = {
    "Add": lambda x, y: pt.add(x, y, 2.0),
    "Sub": lambda x, y: x - y,
    "Mul": lambda x, y: pt.mul(x, y, x),
    "TrueDiv": lambda x, y: x / y,
    "Neg": lambda x, y: -x * y,
    "Pow": lambda x, y: abs(x) ** y + x**3 + abs(y) ** 0.7 + y**-2,
    "Sqr": lambda x, y: pt.sqr(x) * y,
    "Sqrt": lambda x, y: pt.sqrt(abs(x)) * y,
    "Abs": lambda x, y: abs(x) * y,
    "Maximum": pt.maximum,
    "Minimum": pt.minimum,
    "Exp": lambda x, y: pt.exp(x) * y,
    "Expm1": lambda x, y: pt.expm1(x) * y,
    "Log": lambda x, y: pt.log(abs(x)) * y,
    "Log1p": lambda x, y: pt.log1p(abs(x)) * y,
    "Log1mexp": lambda x, y: pt.log1mexp(-abs(x)) * y,
    "Softplus": lambda x, y: pt.softplus(x) + pt.softplus(1000 * y),
    "Sigmoid": lambda x, y: pt.sigmoid(x) + pt.sigmoid(1000 * y),
    "Erfc": lambda x, y: pt.erfc(x) * y,
    "GammaLn": lambda x, y: pt.gammaln(pt.constant(3.5, dtype="float64")) * x,
    "Switch": lambda x, y: pt.switch(np.array([True, False, True]), x, y),
    "LT": lambda x, y: pt.switch(x < y, x, 2 * y) + pt.lt(x, x),
    "GT": lambda x, y: pt.switch(x > y, x, 2 * y) + pt.gt(x, x),
    "LE": lambda x, y: pt.switch(x <= y, x, 2 * y) + pt.le(x, x),
    "GE": lambda x, y: pt.switch(x >= y, x, 2 * y) + pt.ge(x, x),
    "EQ": lambda x, y: x * pt.eq(x, x) + y * pt.eq(x, y),
    "NEQ": lambda x, y: x * pt.neq(x, x) + y * pt.neq(x, y),
    "AND": lambda x, y: x * ((x > 0) & (y > 0)),
    "OR": lambda x, y: x * ((x > 0) | (y > 0)),
    "Invert": lambda x, y: x * ~(y > 0),
    "IsInf": lambda x, y: x * pt.isinf(y + np.array([np.inf, 0, -np.inf])),
}
PRIORS = {
    "LogNormal": {"median": 1.0, "sigma": 0.5},
    "HalfNormal": {"sigma": 1.0},
    "Gamma": {"alpha": 3.0, "beta": 2.0},
    "Beta": {"alpha": 3.0, "beta": 2.0},
    "Uniform": {"lower": 0.5, "upper": 2.0},
    "Normal": {"mean": 1.0, "sigma": 0.3, "lower": 0.1},
    "TwoLogNormals": {"share": 0.3, "median": 1, "sigma": 1, "other_median": 2, "other_sigma": 0.2},
}
ARRANGING = {
    "slices": lambda x: x[1::2] * x[::-2] * x[-1],
    "an index that repeats": lambda x: x[TWICE] ** 2,
    "set": lambda x: pt.set_subtensor(x[1:3], x[4:] ** 2),
    "add at an index that repeats": lambda x: pt.inc_subtensor(x[TWICE], x[:4] ** 2),
    "add to zeros": lambda x: pt.inc_subtensor(pt.zeros(SIZE)[TWICE], x[0] ** 2),
    "transpose": lambda x: x.reshape((2, 3)).T * x[:2],
    "sum of one axis": lambda x: (x[:, None] * x[:2] * x[0]).sum(0) ** 2,
    "a product that is used again": lambda x: (product := x * x[::-1]).sum() * product,
    "largest": lambda x: x.reshape((2, 3)).max(1) * x.max(),
    "log of a sum": lambda x: pt.logsumexp(x.reshape((2, 3)), 0) * pt.logsumexp(x),
    "join": lambda x: pt.concatenate([x[:2] ** 2, np.ones(2), pt.stack([x[3], x[0]])]),
    "broadcast": lambda x: pt.alloc(x[:2], 3, 2) ** 2,
    "sizes": lambda x: x * pt.arange(x.shape[0]) / x.shape[0],
}


@pytest.fixture(autouse=True)
def uncompiled():
    """An op with a graph of its own would take half a minute to compile that."""
    with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
        yield


def taped(output, position):
    return machine.in_python(trace(translate(output, position, {}), {}, SIZE), compiled)


def check(graph):
    position = pt.dvector()
    result = graph(position).ravel()
    output = (result * pt.arange(1, result.shape[0] + 1)).sum()  # so that order matters
    outputs = [output, pt.grad(output, position)]
    theirs, ours = pytensor.function([position], outputs, mode=PYTHON), taped(output, position)
    for x in np.random.default_rng(0).normal(0, 1.5, (20, SIZE)):
        np.testing.assert_allclose(np.hstack(ours(x)), np.hstack(theirs(x)), 1e-11, 1e-11)


@pytest.mark.parametrize("name", arithmetic.ELEMENTWISE)
def test_each_function(name):
    check(lambda x: ELEMENTWISE[name](x[:3], x[3:]))


@pytest.mark.parametrize("name", ARRANGING)
def test_each_way_to_arrange(name):
    check(ARRANGING[name])


@pytest.mark.parametrize("family", FAMILIES)
def test_each_family_of_prior(family, demo):
    prior = FAMILIES[family](**PRIORS[family])
    model = load_model("constant").with_entries({"v_gut": prior})
    target = posterior_target(make_problem(demo.table[::60], model, None), "compiled")
    ours, position = log_density(compiled_model(target, None)), pt.dvector()
    graph = flat_log_density(target, position)
    theirs = pytensor.function([position], [graph, pt.grad(graph, position)], mode=PYTHON)
    start = target.coordinates.position(target.start, target.data)
    for x in np.random.default_rng(0).normal(start, 0.5, (3, len(start))):
        np.testing.assert_allclose(np.hstack(ours(x)), np.hstack(theirs(x)), 1e-9, 1e-9)


def test_a_branch_that_is_not_taken_may_be_undefined():
    x = pt.dvector()
    value, slopes = taped(pt.switch(x > 0, pt.sqrt(x), x).sum(), x)(np.array([4.0, -1] * 3))
    assert (value, *slopes) == (3, *[0.25, 1] * 3)


@pytest.mark.parametrize(
    "graph", [pt.cumsum, pt.gammaln, lambda x: x[x > 0], lambda x: x[x[0].astype("int64")]]
)
def test_what_a_tape_cannot_hold_is_never_guessed(graph):
    x = pt.dvector()
    with pytest.raises(UnsupportedError):
        taped(graph(x).sum(), x)

"""The tape's value and gradient against PyTensor's: for each op, and for each built-in model."""

import ctypes

import numpy as np
import pandas as pd
import pytensor
import pytensor.tensor as pt
import pytest

import bayesmethane as bm
from bayesmethane.analyses.common import make_problem
from bayesmethane.model.model_file import BUILT_IN, load_model
from bayesmethane.model.priors import FAMILIES
from bayesmethane.recordings.protocol import paper_protocol
from bayesmethane.sampling import frame
from bayesmethane.sampling.compiler import arithmetic, cache, compile_target, layout, machine
from bayesmethane.sampling.compiler.tracing import UnsupportedError, trace
from bayesmethane.sampling.compiler.translation import translate
from bayesmethane.sampling.single import posterior_target
from bayesmethane.solvers import compiled

PYTHON = pytensor.compile.Mode("py", None)
SIMPLIFIED = pytensor.compile.Mode("py", "fast_compile")  # or a sum has too many terms for NumPy
SIZE, TWICE = 6, np.array([0, 2, 2, 5])
ELEMENTWISE = {
    "Add": lambda x, y: pt.add(x, y, 2.0),
    "Sub": lambda x, y: x - y,
    "Mul": lambda x, y: pt.mul(x, y, x),
    "TrueDiv": lambda x, y: x / y,
    "Neg": lambda x, y: -x * y,
    "Pow": lambda x, y: pt.sqr(x) ** y + x**3 + pt.sqr(y) ** 0.7 + y**-2,
    "Sqr": lambda x, y: pt.sqr(x) * y,
    "Sqrt": lambda x, y: pt.sqrt(pt.sqr(x)) * y,
    "Maximum": pt.maximum,
    "Exp": lambda x, y: pt.exp(x) * y,
    "Expm1": lambda x, y: pt.expm1(x) * y,
    "Log": lambda x, y: pt.log(pt.sqr(x)) * y,
    "Log1p": lambda x, y: pt.log1p(pt.sqr(x)) * y,
    "Log1mexp": lambda x, y: pt.log1mexp(-pt.sqr(x)) * y,
    "Softplus": lambda x, y: pt.softplus(x) + pt.softplus(1000 * y),
    "Sigmoid": lambda x, y: pt.sigmoid(x) + pt.sigmoid(1000 * y),
    "GammaLn": lambda x, y: pt.gammaln(pt.constant(3.5, dtype="float64")) * x,
    "Sign": lambda x, y: pt.sign(x) * y,
    "Switch": lambda x, y: pt.switch(np.array([True, False, True]), x, y),
    "LT": lambda x, y: pt.switch(x < y, x, 2 * y) + pt.lt(x, x),
    "GT": lambda x, y: pt.switch(x > y, x, 2 * y) + pt.gt(x, x),
    "LE": lambda x, y: pt.switch(x <= y, x, 2 * y) + pt.le(x, x),
    "GE": lambda x, y: pt.switch(x >= y, x, 2 * y) + pt.ge(x, x),
    "EQ": lambda x, y: x * pt.eq(x, x) + y * pt.eq(x, y),
    "AND": lambda x, y: x * ((x > 0) & (y > 0)),
    "IsInf": lambda x, y: x * pt.isinf(y + np.array([np.inf, 0, -np.inf])),
}
PRIORS = {
    "StudentT": {"nu": 4.0, "mean": 1.0, "sigma": 0.3, "lower": 0.0},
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
    "transpose": lambda x: pt.stack([x[:3], x[3:]]).T * x[:2],
    "sum of one axis": lambda x: (x[:, None] * x[:2] * x[0]).sum(0) ** 2,
    "a product that is used again": lambda x: (product := x * x[::-1]).sum() * product,
    "largest": lambda x: pt.stack([x[:3], x[3:]]).max(1) * x.max(),
    "log of a sum": lambda x: pt.logsumexp(pt.stack([x[:3], x[3:]]), 0) * pt.logsumexp(x),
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
    result = graph(position)
    shape = pytensor.function([position], result, mode=PYTHON)(np.ones(SIZE)).shape
    output = (result * (1.0 + np.arange(np.prod(shape)).reshape(shape))).sum()  # order matters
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


@pytest.mark.parametrize("seed", range(20))
def test_runs_hold_each_row_once_and_within_its_step(seed):
    rng = np.random.default_rng(seed)
    strides = rng.integers(-1, 2, (12, 4)).repeat(rng.integers(1, 6, 12), axis=0)
    rows, steps = strides.cumsum(axis=0) * [0, 1, 1, 1], np.sort(rng.integers(4, size=len(strides)))
    runs, starts = layout.runs(rows, steps)
    again = [run[:4] + i * np.append(0, run[5:]) for run in runs for i in range(run[layout.COUNT])]
    np.testing.assert_array_equal(again, rows)
    np.testing.assert_array_equal(steps[starts].repeat(runs[:, layout.COUNT]), steps)
    assert len(runs) < len(rows)


def ride(seed, **reading):
    table = bm.simulate(paper_protocol(120.0), noise=True, seed=seed)
    minute = 1.3 * table["alveolar_ventilation_l_min"]
    return bm.read(table.assign(minute_ventilation_l_min=minute), **reading)


def spot_samples(seed):
    rng = np.random.default_rng(seed)
    columns = {"ch4_ppm": rng.uniform(15, 30, 7), "co2_percent": rng.uniform(4, 5.5, 7)}
    return bm.read(pd.DataFrame({"time_s": np.arange(7) * 1200.0} | columns))


def as_sampled(target, x):
    """The C function that nutpie calls: its value, and its gradient."""
    model = compile_target(target).for_nutpie(frame.plain(0 * x, 1.0))
    gradient, value = np.zeros(len(x)), np.zeros(1)
    pointers = [ctypes.c_void_p(a.ctypes.data) for a in (x, gradient, value, model.user_data)]
    kind = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_uint64, *[ctypes.c_void_p] * 4)
    assert kind(model.compiled_logp_func.address)(len(x), *pointers) == 0
    return value[0], gradient


def check_model(recording, model, other=None):
    """Against the plain PyMC model. The program is the one kept for `other`, if it shares it."""
    if other:
        compile_target(posterior_target(make_problem(other, model, None), "compiled"))
    target = posterior_target(make_problem(recording, model, None), "compiled")
    plain = bm.build_model(recording, model=model)
    logp, dlogp = plain.compile_logp(mode=PYTHON), plain.compile_dlogp(mode=SIMPLIFIED)

    def in_pymc(x):
        values, log_jacobian = target.coordinates.unconstrained(x, target.data)
        return np.hstack([*(values[rv.name] for rv in plain.free_RVs), log_jacobian])

    start = target.coordinates.position(target.start, target.data)
    ends = np.cumsum([target.coordinates.variables[rv.name].length or 1 for rv in plain.free_RVs])
    for x in np.random.default_rng(0).normal(start, 0.2, (3, len(start))):
        *parts, log_jacobian = np.split(in_pymc(x), ends)
        pairs = zip(plain.value_vars, parts, strict=True)
        point = {v.name: part if v.ndim else part[0] for v, part in pairs}
        steps = 1e-5 * np.eye(len(x))  # for the slopes of the change of coordinates alone
        slopes = np.array([in_pymc(x + h) - in_pymc(x - h) for h in steps]) / 2e-5
        value, gradient = as_sampled(target, x)
        assert value == pytest.approx(logp(point) + log_jacobian[0], rel=1e-9)
        expected = slopes @ np.append(dlogp(point), 1)
        np.testing.assert_allclose(gradient, expected, 1e-6, 1e-7 * abs(expected).max())


@pytest.mark.parametrize(
    "name", sorted({path.stem for path in BUILT_IN.glob("*.toml")} - {"population"})
)
def test_each_built_in_model(name):
    make = spot_samples if name == "breath-test" else ride
    check_model(make(1), name, other=make(2))


@pytest.mark.parametrize(
    ("noise", "reading"),
    [
        ("independent", {"breath": "mixed", "ambient": 2.0, "ambient_sd": 0.3}),
        ("log-ar1", {"zero_drift": 0.3, "calibration_sd": 0.02, "ventilation_sd": 0.1}),
    ],
)
def test_each_noise_model_and_instrument(noise, reading):
    lag = FAMILIES["LogNormal"](median=5.0, sigma=0.3)
    model = load_model("constant", noise=noise)
    model = model.with_entries({"analyser_delay": lag, "analyser_response": lag})
    check_model(ride(1, **reading), model)


def test_each_family_of_prior():
    names = ["v_gut", "v_rpt", "lambda_rpt", "lambda_gut", "v_alv", "k_met", "k_pr_rpt", "uptake"]
    priors = [family(**PRIORS[name]) for name, family in FAMILIES.items()]
    limits = {"q0": {"lower": 0.05, "upper": 0.3}, "mu": {}}
    cut = {n: FAMILIES["Normal"](mean=0.2, sigma=0.02, **x) for n, x in limits.items()}
    model = load_model("szabo2016").with_entries(dict(zip(names, priors, strict=True)) | cut)
    check_model(ride(1), model)


def test_the_key_follows_the_graph_and_no_number(demo):
    def key(table=demo.table, fixed=None, solver="compiled", **priors):
        model = load_model("default", fixed).with_entries(priors)
        return cache.key_of(posterior_target(make_problem(table, model, None), solver))

    def uniform(upper):
        return FAMILIES["Uniform"](lower=2.0, upper=upper)

    other = FAMILIES["LogNormal"](median=3.0, sigma=0.1)
    assert key() == key(demo.table[::3], {"q0": 0.2}, v_alv=other)
    gamma = FAMILIES["Gamma"](**PRIORS["Gamma"])
    keys = [key(), key(fixed={"v_alv": 3.0}), key(solver="scipy")]
    keys += [key(v_alv=prior) for prior in (gamma, uniform(5.0), uniform(6.0))]
    assert len(set(keys)) == len(keys)


def test_a_branch_that_is_not_taken_may_be_undefined():
    x = pt.dvector()
    value, slopes = taped(pt.switch(x > 0, pt.sqrt(x), x).sum(), x)(np.array([4.0, -1] * 3))
    assert (value, *slopes) == (3, *[0.25, 1] * 3)


@pytest.mark.parametrize(
    "graph",
    [
        pt.cumsum,
        pt.gammaln,
        lambda x: x[x > 0],
        lambda x: x[x[0].astype("int64")],
        lambda x: x * ((x > 0) + (x > 1)),  # which is a logical or
    ],
)
def test_what_a_tape_cannot_hold_is_never_guessed(graph):
    x = pt.dvector()
    with pytest.raises(UnsupportedError):
        taped(graph(x).sum(), x)

"""The op and the PyMC model, on every backend, as users meet them. All data are simulated."""

import pickle
import warnings
from dataclasses import replace

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from differences import gradient
from pytensor.compile.mode import Mode

import bayesmethane as bm
from bayesmethane.model.pymc_model import Tensors
from bayesmethane.physiology.parameters import NOMINAL
from bayesmethane.recordings.protocol import paper_protocol
from bayesmethane.solvers import SOLVERS, op, reference
from bayesmethane.solvers.grid import COLUMNS, OPTIONAL, join_grids, make_grid, make_theta

# The C backend runs an op that has no C code through `perform`, just as the Python one does.
PYTHON = Mode(linker="py", optimizer="fast_compile")
BACKENDS = {"python": PYTHON, "c": Mode(linker="cvm", optimizer="fast_run"), "numba": "NUMBA"}
FREE = ("uptake", "v_alv", "k_met", "gut_flow_exponent")
POINT = np.array([9.0, 3.5, 0.3, -0.4])


def inputs_of(table):
    columns = ["alveolar_ventilation_l_min", "cardiac_output_l_min"]
    return np.column_stack([table[columns], np.ones(len(table))])


def grid_of(table):
    time_s, inputs = table["time_s"].to_numpy(float), inputs_of(table)
    return make_grid(time_s, inputs, inputs[0], time_s, np.empty(0))


def exact(table, **values):
    theta = make_theta(NOMINAL | values)
    return 27 * reference.concentrations(theta, *grid_of(table), tolerance=1e-11)[0]


@pytest.fixture(scope="module")
def ride():
    """Ten minutes of the paper's protocol, with an uptake of 10.28 and 3 % white noise."""
    table = paper_protocol(step_s=20).table[:31]
    readings = exact(table) * np.random.default_rng(0).normal(1, 0.03, len(table))
    return replace(paper_protocol(), table=table.assign(ch4_ppm=readings))


def curve_of(ride, x, solver="compiled"):
    return bm.methane_op(ride, solver=solver, **{name: x[i] for i, name in enumerate(FREE)})


@pytest.mark.filterwarnings("ignore:Numba will use object mode", "ignore:Cannot cache compiled")
@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("backend", BACKENDS)
def test_value_shape_and_gradient(ride, backend, solver):
    def expected(x):
        return exact(ride.table, **dict(zip(FREE, x, strict=True)))

    x, weights = pt.dvector(), np.random.default_rng(0).normal(size=31)
    ppm = curve_of(ride, x, solver)
    outputs = [ppm, ppm.shape, pt.grad((ppm * weights).sum(), x)]
    value, shape, slope = pytensor.function([x], outputs, mode=BACKENDS[backend])(POINT)
    assert ppm.type.shape == tuple(shape) == (31,)
    np.testing.assert_allclose(value, expected(POINT), rtol=1e-4)
    differences = gradient(lambda x: weights @ expected(x), POINT, step=1e-3)
    np.testing.assert_allclose(slope, differences, rtol=1e-3)


def test_no_python_runs_in_a_numba_gradient(ride, monkeypatch):
    def refuse(*arguments):
        raise AssertionError("An op fell back to Python.")

    model = bm.build_model(ride, model="szabo2016")
    point = model.initial_point()
    expected = model.compile_dlogp(mode=PYTHON)(point)
    for node in pytensor.graph.FunctionGraph(outputs=[model.dlogp()]).apply_nodes:
        if type(node.op).__module__.startswith("bayesmethane"):
            monkeypatch.setattr(type(node.op), "perform", refuse)
    with pytest.raises(AssertionError, match="fell back"):
        model.compile_dlogp(mode=PYTHON)(point)
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "Numba will use object mode")
        np.testing.assert_allclose(model.compile_dlogp(mode="NUMBA")(point), expected, rtol=1e-9)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_vector_of_subjects_with_shared_values_and_production_knots(ride, solver):
    time_s, inputs = ride.table["time_s"].to_numpy(), inputs_of(ride.table)
    grid = join_grids(
        [
            make_grid(time_s[:n], inputs[:n], inputs[0], time_s[:n], time_s[[0, n - 1]])
            for n in (25, 31)
        ]
    )

    def values(x):
        return NOMINAL | {
            "uptake": x[:2],
            "v_alv": x[2],
            "relative_production": x[3:].reshape((2, 2)),
        }

    def expected(x):
        return 27 * reference.concentrations(make_theta(values(x)), *grid, 1e-11)[0].sum()

    x, point = pt.dvector(), np.array([9, 2, 4, 1, 1.5, 0.7, 1.2])
    rows = [Tensors().table(OPTIONAL | values(x) | {"uptake": x[i]}, COLUMNS) for i in (0, 1)]
    theta = pt.concatenate([pt.concatenate(rows), values(x)["relative_production"]], axis=1)
    total = op.Solve(solver)(theta, *grid)[0].sum()
    value, slope = pytensor.function([x], [total, pt.grad(total, x)], mode=PYTHON)(point)
    assert value == pytest.approx(expected(point), rel=1e-4)
    np.testing.assert_allclose(slope, gradient(expected, point, step=1e-3), rtol=1e-3)


def test_two_ops_with_different_inputs_in_one_graph_differ(ride):
    faster = ride.table.assign(alveolar_ventilation_l_min=2 * ride.table.alveolar_ventilation_l_min)
    uptake = pt.dscalar()
    curves = [bm.methane_op(one, uptake=uptake) for one in (ride, replace(ride, table=faster))]
    both = pytensor.function([uptake], curves, mode=Mode(linker="py", optimizer="fast_run"))
    np.testing.assert_allclose(both(9), [exact(t, uptake=9) for t in (ride.table, faster)], 1e-4)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_graph_survives_pickling(ride, solver):
    x = pt.dvector()
    ppm = curve_of(ride, x, solver)
    function = pytensor.function([x], pt.grad(ppm.sum(), x), mode=PYTHON)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(function))(POINT), function(POINT))


def test_plain_sampling_of_a_users_own_model_under_spawn(ride):
    readings = ride.table["ch4_ppm"].to_numpy()
    with pm.Model():
        uptake = pm.Normal("uptake", 10, 5)
        pm.Normal("breath", bm.methane_op(ride, uptake=uptake), 1.0, observed=readings)
        trace = pm.sample(
            400,
            tune=200,
            chains=2,
            cores=2,
            mp_ctx="spawn",
            nuts_sampler="pymc",
            random_seed=1,
            progressbar=False,
            compute_convergence_checks=False,
        )

    # Breath is linear in uptake, so this posterior is normal.
    base = exact(ride.table, uptake=0.0)
    slope = exact(ride.table, uptake=1.0) - base
    precision = slope @ slope + 1 / 25
    mean = (slope @ (readings - base) + 10 / 25) / precision
    scores = (trace.posterior["uptake"].to_numpy() - mean) * np.sqrt(precision)
    assert scores.mean() == pytest.approx(0, abs=0.3)
    assert scores.std() == pytest.approx(1, abs=0.2)


def test_single_precision_and_integers_give_the_right_answer(ride):
    whole = replace(ride, table=ride.table.astype({"time_s": int, "workload_w": int}))
    with pytensor.config.change_flags(floatX="float32"):
        uptake, volume = pt.scalar(), pt.iscalar()
        ppm = bm.methane_op(whole, uptake=uptake, v_alv=volume, v_gut=2)
        function = pytensor.function(
            [uptake, volume], [ppm, pt.grad(ppm.sum(), uptake)], mode=PYTHON
        )
        value, slope = function(9, 3)
    low, high = (exact(ride.table, uptake=u, v_alv=3, v_gut=2) for u in (9, 10))
    np.testing.assert_allclose(value, low, rtol=1e-4)
    assert slope == pytest.approx((high - low).sum(), rel=1e-4)


def density_of(model):
    """The log density and its gradient, as a function of one vector; and a starting vector."""
    # `model.logp()` adds all the terms in one op, and in Python an op takes at most 32.
    mode = Mode(linker="py", optimizer=None)
    logp = sum(term.sum() for term in model.logp(sum=False))
    slopes = pt.concatenate([x.ravel() for x in pt.grad(logp, model.value_vars)])
    function = model.compile_fn([logp, slopes], inputs=model.value_vars, mode=mode)
    point = model.initial_point()
    starts = {v.name: point[v.name] for v in model.value_vars}
    ends = np.cumsum([x.size for x in starts.values()])[:-1]

    def density(x):
        pieces = zip(starts.items(), np.split(x, ends), strict=True)
        with np.errstate(all="ignore"):
            return function({n: v.astype(s.dtype).reshape(s.shape) for (n, s), v in pieces})

    return density, np.hstack(list(starts.values())).astype(float)


@pytest.fixture(scope="module")
def density(ride):
    return density_of(bm.build_model(ride))


def test_the_whole_models_gradient_matches_finite_differences(density):
    function, start = density
    expected = gradient(lambda x: function(x)[0], start, step=1e-5, least=1)
    np.testing.assert_allclose(function(start)[1], expected, rtol=1e-5, atol=1e-6)


def test_the_whole_model_in_single_precision(ride, density):
    with pytensor.config.change_flags(floatX="float32"):
        single, _ = density_of(bm.build_model(ride))
    double, start = density
    for got, expected in zip(single(start), double(start), strict=True):
        np.testing.assert_allclose(got, expected, rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize("power", [-800, -50, 50, 800])
def test_extreme_log_parameters_give_a_finite_density_or_minus_infinity(density, power):
    function, start = density
    before = function(start)
    for chosen in [*np.eye(len(start), dtype=bool), np.ones(len(start), bool)]:
        value, slope = function(np.where(chosen, power, start))
        assert value == -np.inf or (np.isfinite(value) and np.isfinite(slope).all()), (
            chosen.argmax()
        )
    np.testing.assert_equal(function(start), before)


def test_shuffled_rows_and_a_shifted_clock_give_the_same_curve(ride):
    def curve(table):
        return bm.methane_op(bm.read(table)).eval(mode=PYTHON)

    moved = ride.table.sample(frac=1, random_state=0).assign(time_s=lambda t: t.time_s - 380)
    np.testing.assert_allclose(curve(moved), curve(ride.table), rtol=1e-12)


def test_every_column_of_theta_can_be_a_variable(ride):
    x = pt.dvector()
    ppm = bm.methane_op(ride, **{name: x[i] for i, name in enumerate(COLUMNS)})
    theta = make_theta(NOMINAL | {"k_pr_rpt": 0.3})
    grid = grid_of(ride.table)
    expected = reference.backward(theta, *grid, reference.forward(theta, *grid)[1], np.ones(31))
    slope = pt.grad(ppm.sum(), x).eval({x: theta[0]}, mode=PYTHON)
    np.testing.assert_allclose(slope, expected[0], rtol=1e-3)

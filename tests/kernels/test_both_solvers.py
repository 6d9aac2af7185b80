"""Both solvers against closed forms, finite differences and each other. Inputs are simulated."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from differences import gradient
from scipy import integrate, linalg

from bayesmethane.physiology import equations, steady_state
from bayesmethane.physiology.parameters import NOMINAL
from bayesmethane.recordings.protocol import paper_protocol
from bayesmethane.solvers import SOLVERS, compiled, get_solver, jit, reference, shooting
from bayesmethane.solvers.grid import (
    COLUMNS,
    OPTIONAL,
    SCATTER,
    VENTILATION,
    join_grids,
    make_grid,
    make_theta,
)

ACCURACY = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "solver_accuracy.py"))
NO_KNOTS = np.empty(0)
REST, WORK = np.array([10.69, 5.41, 1.0]), np.array([33.12, 11.07, 1.3])
# Nothing is 0 or 1, which would hide a missing term or factor.
SUBJECT = NOMINAL | {
    "k_pr_rpt": 0.7,
    "k_met": 0.4,
    "v_gut": 1.6,
    "lambda_rpt": 1.3,
    "lambda_gut": 0.8,
    "gut_flow_exponent": -0.6,
    "ventilation_scale": 1.1,
}
VARYING = SUBJECT | {
    "relative_production": np.array([0.8, 1.7, 0.5]),
    "ventilation_before": 1.4,
    "sensor_share": 0.6,
}


@pytest.fixture(params=SOLVERS)
def solver(request):
    return get_solver(request.param)


def ride(seed=0, rows=12, output=slice(None)):
    """A ramp from rest to work on irregular times, with a knot at each end and in the middle.

    Its ventilation has scatter, in the opening row too.
    """
    rng = np.random.default_rng(seed)
    time_s = np.cumsum(rng.uniform(1, 25, rows))
    inputs = np.linspace(REST, WORK, rows) * rng.lognormal(0, 0.15, (rows, 3))
    scatter = np.append(0.9, inputs[:, 0] - np.linspace(REST[0], WORK[0], rows))
    knots_s = np.unique(time_s[[0, rows // 2, -1]])
    return make_grid(time_s, inputs, REST, time_s[output], knots_s, scatter)


def breath(solver, p, grid):
    return solver.forward(make_theta(p), *grid)[0]


def adjoint(solver, theta, grid, weights):
    return solver.backward(theta, *grid, solver.forward(theta, *grid)[1], weights)


@pytest.mark.parametrize("body", ACCURACY["BODIES"])
@pytest.mark.parametrize("protocol", ACCURACY["PROTOCOLS"])
def test_compiled_solver_is_within_its_stated_accuracy(body, protocol):
    assert ACCURACY["sweep"](body, protocol, cases=10).max() < 1e-4


def test_scipy_solver_survives_a_start_that_hides_its_stiffness():
    rng = np.random.default_rng([194, 0])  # the one such case in the long sweep
    theta = make_theta(ACCURACY["draw_parameters"]("stiff", rng))
    grid = ACCURACY["draw_grid"]("smooth", rng)
    exact = reference.concentrations(theta, *grid, tolerance=1e-11)
    np.testing.assert_allclose(exact, compiled.concentrations(theta, *grid), rtol=1e-4)


def test_tiny_lungs_follow_ventilation_that_stops_dead_and_starts_again():
    time_s, inputs = np.arange(0, 50, 10.0), np.tile(WORK, (5, 1))
    inputs[:, 0] = 150, 150, 0, 0, 150
    theta = make_theta(SUBJECT | {"v_alv": 0.002, "v_rpt": 0.05, "lambda_air": 0.01})
    grid = make_grid(time_s, inputs, inputs[0], time_s, NO_KNOTS)
    exact = reference.concentrations(theta, *grid, tolerance=1e-11)
    np.testing.assert_allclose(compiled.concentrations(theta, *grid), exact, rtol=1e-4)


def test_a_sudden_change_follows_the_matrix_exponential(solver):
    p, time_s = SUBJECT, np.array([0, 2, 10, 30, 90, 600.0])

    def steady(inputs):
        ventilation, ambient = inputs[0] * p["ventilation_scale"], inputs[2] * p["ambient_ppm"]
        return np.array(steady_state.concentrations(ventilation, inputs[1], ambient, p))

    unforced = (WORK[0] * p["ventilation_scale"], WORK[1], 0, equations.gut_flow(WORK[1], p), 0)
    body = [(p | {"k_pr_rpt": 0})[name] for name in COLUMNS[:8]]
    matrix = np.array(equations.rates(np.eye(3), unforced, body))
    decay = linalg.expm(matrix * time_s[:, None, None] / 60)
    exact = steady(WORK) + decay @ (steady(REST) - steady(WORK))

    grid = make_grid(time_s, np.tile(WORK, (6, 1)), REST, time_s, NO_KNOTS)
    tolerance = 1e-4 if solver is compiled else 1e-6
    np.testing.assert_allclose(solver.concentrations(make_theta(p), *grid).T, exact, tolerance)
    np.testing.assert_allclose(breath(solver, p, grid), exact[:, 0] * 27, tolerance)


@pytest.mark.parametrize(("before", "share"), [(1.4, 0.0), (1.0, 0.6), (0.5, 1.0)])
def test_the_breathing_columns_equal_a_recording_of_what_was_breathed(solver, before, share):
    recorded, breathed = ride(), ride()
    breathed.inputs[:, VENTILATION] -= share * breathed.inputs[:, SCATTER]
    breathed.inputs[0, VENTILATION] *= before
    breathed.inputs[:, SCATTER] = 0
    plain = VARYING | {"ventilation_before": 1.0, "sensor_share": 0.0}
    exact = reference.concentrations(make_theta(plain), *breathed, tolerance=1e-11)

    p = VARYING | {"ventilation_before": before, "sensor_share": share}
    tolerance = 1e-4 if solver is compiled else 1e-6
    np.testing.assert_allclose(solver.concentrations(make_theta(p), *recorded), exact, tolerance)
    np.testing.assert_allclose(breath(solver, p, recorded), 27 * exact[0], tolerance)
    assert abs(breath(solver, plain, recorded) / (27 * exact[0]) - 1).max() > 0.01


def test_compiled_solver_converges_with_order_five():
    theta, errors = make_theta(VARYING | {"gut_flow_exponent": 0.0}), []
    for intervals in (16, 32, 64):  # short enough for one step each
        time_s = np.linspace(0, 40, intervals + 1)
        grid = make_grid(
            time_s, np.linspace(REST, WORK, intervals + 1), REST, time_s[-1:], time_s[[0, -1]]
        )
        exact = reference.concentrations(theta, *grid, tolerance=1e-13)
        errors.append(abs(compiled.concentrations(theta, *grid) / exact - 1).max())
    np.testing.assert_allclose(-np.diff(np.log2(errors)), 5, atol=0.3)


def test_mass_balances(solver):
    p, time_s = VARYING, np.linspace(0, 240, 961)
    inputs = REST + np.sin(time_s / 50)[:, None] ** 2 * (WORK - REST)
    scatter = 2 * np.sin(time_s / 20)
    grid = make_grid(time_s, inputs, REST, time_s, time_s[::480], np.append(0.9, scatter))
    state = solver.concentrations(make_theta(p), *grid)

    produced = p["uptake"] * np.interp(time_s, time_s[::480], p["relative_production"])
    inhaled = p["ambient_ppm"] * inputs[:, 2] / p["molar_volume"]
    breathed = inputs[:, 0] - p["sensor_share"] * scatter
    exhaled = p["ventilation_scale"] * breathed * (state[0] - inhaled)
    net = produced + p["k_pr_rpt"] - exhaled - p["k_met"] * p["lambda_rpt"] * state[1]
    stored = np.array([p["v_alv"], p["v_rpt"], p["v_gut"]]) @ state
    gained = integrate.cumulative_simpson(net, x=time_s / 60, initial=0)
    assert np.ptp(stored) > 5
    np.testing.assert_allclose(stored - stored[0], gained, atol=2e-4)


@pytest.mark.parametrize(
    "p",
    [
        pytest.param(VARYING, id="varying"),
        pytest.param(NOMINAL, id="paper"),
        pytest.param(SUBJECT | {"k_met": 0.0}, id="no metabolism"),
        pytest.param(VARYING | {"uptake": 0.0}, id="non-producer"),
        # With no supply at all, a nudge to it can add a step, which differences would read as a
        # slope. With ventilation as recorded, this ride keeps its steps.
        pytest.param(
            VARYING | OPTIONAL | {"uptake": 0.0, "ambient_ppm": 0.0}, id="non-producer in clean air"
        ),
        pytest.param(VARYING | {"v_alv": 0.05, "v_gut": 0.02}, id="stiff"),
    ],
)
@pytest.mark.parametrize("output", [[0], [0, 3, 3, 4, 9]], ids=["first time", "later"])
def test_gradient_of_every_column_matches_finite_differences(solver, p, output):
    theta, grid = make_theta(p), ride(output=output)
    weights = np.random.default_rng(1).normal(size=len(output))
    options = {} if solver is compiled else {"tolerance": 1e-12}

    def total(theta):
        ppm = (
            solver.concentrations(theta, *grid, **options)[0]
            * theta[0, COLUMNS.index("molar_volume")]
        )
        return weights @ ppm

    expected = gradient(total, theta, step=1e-5 if solver is compiled else 1e-3, least=0.1)
    np.testing.assert_allclose(adjoint(solver, theta, grid, weights), expected, 1e-5, 1e-6)


def test_the_tissues_tensions_and_their_gradient(solver):
    theta, (inputs, at) = make_theta(VARYING), ride(output=[0, 4, 9])
    every = np.concatenate([at + k * len(inputs) for k in range(3)])
    weights = np.random.default_rng(1).normal(size=9)

    def tensions(theta):
        p = dict(zip(COLUMNS, theta[0], strict=False))
        partition = np.array([[p["lambda_air"]], [p["lambda_rpt"]], [p["lambda_gut"]]])
        found = reference.concentrations(theta, inputs, at, 1e-12)
        return (found * p["molar_volume"] * partition / p["lambda_air"]).ravel()

    np.testing.assert_allclose(solver.forward(theta, inputs, every)[0], tensions(theta), 1e-4)
    expected = gradient(lambda x: weights @ tensions(x), theta, step=1e-3, least=0.1)
    np.testing.assert_allclose(adjoint(solver, theta, (inputs, every), weights), expected, 1e-3)


def test_every_column_is_seen_by_the_gradient_tests():
    assert abs(adjoint(compiled, make_theta(VARYING), ride(), np.ones(12))).min() > 1e-3


@pytest.mark.parametrize("protocol", ACCURACY["PROTOCOLS"])
def test_the_two_solvers_gradients_agree(protocol):
    rng = np.random.default_rng(0)
    breathing = {name: VARYING[name] for name in ("ventilation_before", "sensor_share")}
    theta = make_theta(ACCURACY["draw_parameters"]("plausible", rng) | breathing)
    grid = ACCURACY["draw_grid"](protocol, rng)
    grid.inputs[:, SCATTER] = grid.inputs[:, VENTILATION] * rng.uniform(-0.3, 0.3, len(grid.inputs))
    weights = rng.random(len(grid.at)) / compiled.forward(theta, *grid)[0] / len(grid.at)
    fast, slow = (adjoint(one, theta, grid, weights) for one in (compiled, reference))
    np.testing.assert_allclose(fast, slow, rtol=1e-3, atol=1e-5)


@pytest.mark.parametrize("failing", [None, 0, 2, 4])
def test_recordings_in_one_call_do_not_touch(solver, failing):
    grids = [ride(seed, rows) for seed, rows in enumerate((7, 1, 20, 2, 16))]
    rng = np.random.default_rng(0)
    theta = make_theta(VARYING) * rng.lognormal(0, 0.2, (5, len(COLUMNS) + 3))
    if failing is not None:
        theta[failing, COLUMNS.index("cardiac_output_rest")] = 500
    weights = [rng.normal(size=len(grid.at)) for grid in grids]
    alone = list(zip(theta[:, None], grids, weights, strict=True))
    joined = join_grids(grids)

    for together, parts, axis in (
        (solver.forward(theta, *joined)[0], [solver.forward(t, *g)[0] for t, g, _ in alone], 0),
        (
            solver.concentrations(theta, *joined),
            [solver.concentrations(t, *g) for t, g, _ in alone],
            1,
        ),
        (
            adjoint(solver, theta, joined, np.concatenate(weights)),
            [adjoint(solver, *one) for one in alone],
            0,
        ),
    ):
        np.testing.assert_allclose(together, np.concatenate(parts, axis), rtol=1e-10, atol=1e-12)
        assert [np.isnan(part).any() for part in parts] == [i == failing for i in range(5)]


def test_every_length_gives_the_start_of_a_longer_recording():
    """The compiled solver works in blocks of steps, and a recording may end anywhere in one."""
    theta, (inputs, at) = make_theta(VARYING), ride(rows=50)
    whole = compiled.forward(theta, inputs, at)[0]
    for n in range(1, 50):
        cut = inputs[: n + 1], at[:n]
        np.testing.assert_allclose(compiled.forward(theta, *cut)[0], whole[:n], rtol=1e-13)
        np.testing.assert_allclose(
            adjoint(compiled, theta, cut, np.ones(n)),
            adjoint(compiled, theta, (inputs, at), 1.0 * (np.arange(50) < n)),
            rtol=1e-10,
            atol=1e-12,
        )


@pytest.mark.parametrize("shift_s", [1000, -380, 1.7e9])
def test_the_clocks_zero_does_not_matter(solver, shift_s):
    time_s, inputs = np.array([0, 3, 20, 21, 60.0]), np.linspace(REST, WORK, 5)
    first, second = (
        breath(solver, SUBJECT, make_grid(t, inputs, REST, t, NO_KNOTS))
        for t in (time_s, time_s + shift_s)
    )
    np.testing.assert_array_equal(first, second)


def test_two_readings_at_one_time_each_get_a_prediction(solver):
    once, twice = (breath(solver, VARYING, ride(output=at)) for at in ([0, 5], [0, 0, 5, 5]))
    np.testing.assert_array_equal(twice, np.repeat(once, 2))


def test_a_failing_point_leaves_no_trace(solver):
    def evaluate(p):
        theta, grid = make_theta(p), ride()
        return np.append(solver.forward(theta, *grid)[0], adjoint(solver, theta, grid, np.ones(12)))

    first = evaluate(VARYING)
    assert (evaluate(VARYING | {"v_alv": 2.0}) != first).any()
    assert np.isnan(evaluate(VARYING | {"q0": 1.0, "cardiac_output_rest": 20.0})).all()
    np.testing.assert_array_equal(evaluate(VARYING), first)


def test_a_burst_between_readings_is_not_missed(solver):
    corners_s = np.array([0, 49.9, 50, 55, 55.1, 60, 120])
    ventilation = np.array([10, 10, 120, 120, 10, 10, 10.0])

    def solve(one, time_s):
        inputs = np.tile(REST, (len(time_s), 1))
        inputs[:, 0] = np.interp(time_s, corners_s, ventilation)
        return breath(one, SUBJECT, make_grid(time_s, inputs, inputs[0], [0, 60, 120], NO_KNOTS))

    dense_s = np.union1d(corners_s, np.arange(0.25, 120, 0.5))
    fine = solve(reference, dense_s)
    assert fine[1] < 0.6 * fine[0]
    np.testing.assert_allclose(solve(solver, corners_s), fine, rtol=1e-4)
    np.testing.assert_allclose(solve(solver, dense_s), fine, rtol=1e-4)


@pytest.mark.parametrize("name", COLUMNS)
@pytest.mark.parametrize("power", [-800, -50, 50, 800])
def test_extreme_parameters_neither_raise_nor_hang(solver, name, power, monkeypatch):
    monkeypatch.setattr(shooting, "MOST_STEPS", 500)  # so that it gives up sooner
    with np.errstate(over="ignore"):
        theta, grid = make_theta(SUBJECT | {name: np.exp(power)}), ride(rows=4)
    ppm, tape = solver.forward(theta, *grid)
    assert not (ppm < 0).any()
    assert solver.backward(theta, *grid, tape, np.ones(4)).shape == theta.shape


@pytest.mark.parametrize("name", ["v_alv", "v_rpt", "v_gut"])
@pytest.mark.parametrize(("extreme", "far"), [(np.exp(-50), 1e-7), (np.exp(50), 1e9)])
def test_compiled_solver_reaches_the_limits_of_no_volume_and_endless_volume(name, extreme, far):
    limit = 27 * reference.concentrations(make_theta(SUBJECT | {name: far}), *ride())[0]
    np.testing.assert_allclose(breath(compiled, SUBJECT | {name: extreme}, ride()), limit, 1e-4)


@pytest.mark.parametrize(
    ("changes", "least", "most"),
    [
        ({"uptake": 20.56}, 0.85, 0.95),
        ({"v_alv": 8.2}, 0.1, 0.25),
        ({"uptake": 9.28, "k_pr_rpt": 1.0}, 0.03, 0.07),
        ({"v_rpt": 30.44}, 0.004, 0.01),
        ({"v_gut": 2.0}, 0.0003, 0.001),
        ({"k_met": 1.0}, 0.004, 0.01),
        ({"lambda_air": 0.03}, 0.005, 0.015),
    ],
)
def test_how_far_each_parameter_moves_breath_on_the_papers_protocol(changes, least, most):
    time_s, ventilation, cardiac_output = paper_protocol().table.to_numpy().T[:3]
    inputs = np.column_stack([ventilation, cardiac_output, np.ones(len(time_s))])
    grid = make_grid(time_s, inputs, REST, time_s, NO_KNOTS)
    ratio = breath(compiled, NOMINAL | changes, grid) / breath(compiled, NOMINAL, grid)
    assert least < abs(ratio - 1).max() < most


def test_the_reference_gets_through_a_case_that_stalls_it_twice():
    rng = np.random.default_rng([982, 2])
    theta = make_theta(ACCURACY["draw_parameters"]("stiff", rng))
    grid = ACCURACY["draw_grid"]("a row a minute", rng)
    exact = reference.concentrations(theta, *grid, ACCURACY["TIGHT"])
    np.testing.assert_allclose(compiled.concentrations(theta, *grid), exact, rtol=1e-4)


def test_kernels_round_as_python_does_so_that_a_seed_repeats():
    def arithmetic(a, b, c):
        return a * b + c / 10

    points = np.random.default_rng(0).normal(size=(100, 3)).tolist()
    fast = jit.kernel(arithmetic)
    assert [fast(*point) for point in points] == [arithmetic(*point) for point in points]

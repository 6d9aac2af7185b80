"""The sampler's frame may change how fast it mixes, and nothing else."""

import numba
import numpy as np
import pytest
from scipy import stats
from threadpoolctl import threadpool_limits

import bayesmethane as bm
from bayesmethane.analyses.common import make_problem
from bayesmethane.recordings.protocol import paper_protocol
from bayesmethane.sampling import frame, laplace
from bayesmethane.sampling.compiler import compile_target, layout, machine
from bayesmethane.sampling.nuts import Sampler, sample
from bayesmethane.sampling.single import posterior_target
from bayesmethane.solvers.decay import decay
from benchmarks.breathing import Kind, person

SIZE = 5


def any_frame(rng, size, matrix):
    table = frame.plain(
        rng.normal(size=size), rng.lognormal(size=size), rng.uniform(-0.8, 0.8, size)
    )
    root = rng.normal(size=(size, size))
    return np.vstack([table[:-1], rng.normal(size=size), root @ root.T / size]) if matrix else table


def slopes(function, z):
    return np.array([function(z + h) - function(z - h) for h in 1e-6 * np.eye(len(z))]) / 2e-6


@pytest.mark.parametrize("matrix", [False, True])
def test_its_jacobian_and_gradient_are_those_of_finite_differences(matrix):
    rng = np.random.default_rng(0)
    table, gaps = any_frame(rng, SIZE, matrix), []
    framed = frame.within(table, lambda x: (np.sin(x).sum(), np.cos(x)))
    for z in rng.normal(0, 2, (10, SIZE)):
        value, gradient = framed(z)
        np.testing.assert_allclose(gradient, slopes(lambda y: framed(y)[0], z), 1e-6, 1e-6)
        jacobian = np.linalg.slogdet(slopes(lambda y: frame.positions(table, y), z))[1]
        gaps.append(value - jacobian - np.sin(frame.positions(table, z)).sum())
    assert np.ptp(gaps) < 1e-5


def test_nutpies_function_has_the_same_frame(monkeypatch):
    table = bm.simulate(paper_protocol(120.0), noise=True, seed=1)
    target = posterior_target(make_problem(table, "default", None), "compiled")
    compiled, start = compile_target(target), target.coordinates.position(target.start, target.data)
    fitted = laplace.fitted_frame(compiled.density, start)
    framed = layout.framed(compiled.tape, fitted)
    monkeypatch.setattr(layout, "framed", lambda *_: framed)
    in_c, in_python = (
        machine.in_c(compiled.tape, len(start)),
        frame.within(fitted, compiled.density),
    )
    for z in np.random.default_rng(0).normal(size=(5, len(start))):
        np.testing.assert_allclose(np.hstack(in_c(z)), np.hstack(in_python(z)), 1e-9, 1e-9)


def test_a_normal_becomes_a_standard_one():
    rng = np.random.default_rng(0)
    root = (np.eye(SIZE) + 0.3 * rng.normal(size=(SIZE, SIZE))) * np.logspace(-2, 1, SIZE)[:, None]
    mean, precision = rng.normal(size=SIZE), np.linalg.inv(root @ root.T)

    def density(x):
        return -(x - mean) @ precision @ (x - mean) / 2, precision @ (mean - x)

    framed = frame.within(laplace.fitted_frame(density, mean + root @ np.full(SIZE, 3.0)), density)
    for z in rng.normal(size=(5, SIZE)):
        np.testing.assert_allclose(framed(z)[1], -z, atol=0.2)


def test_the_log_of_a_half_normal_loses_its_long_tail():
    table = laplace.fitted_frame(
        lambda x: ((x - np.exp(2 * x) / 2).sum(), 1 - np.exp(2 * x)), np.ones(1)
    )
    z = np.linspace(-2, 2, 9)
    scores = stats.norm.ppf(stats.halfnorm.cdf(np.exp(frame.positions(table, z[:, None])[:, 0])))
    unbent = stats.norm.ppf(stats.halfnorm.cdf(np.exp(z)))
    assert 1 - np.corrcoef(scores, z)[0, 1] < (1 - np.corrcoef(unbent, z)[0, 1]) / 4


@pytest.mark.parametrize("density", [lambda x: (-np.inf, 0 * x), lambda x: 1 / 0])
def test_an_impossible_start_is_left_to_the_sampler(density):
    start = np.arange(3.0)
    np.testing.assert_array_equal(laplace.fitted_frame(density, start), laplace.about(start))


def test_a_wall_beside_the_mode_leaves_a_finite_frame():
    def density(x):
        return (-x @ x / 2, -x) if x[0] < 0.3 else (np.nan, np.nan * x)

    table = laplace.fitted_frame(density, np.full(2, -1.0))
    assert np.isfinite(table).all() and table[frame.SKEW, 0] < -0.5


def test_draws_are_the_same_in_a_worker_and_beside_idle_cores():
    ride = bm.read(person(Kind(), np.random.default_rng(100))[0])

    def draws(threads):
        with threadpool_limits(threads):
            target = posterior_target(make_problem(ride, "default", None), "compiled")
            return sample(target, Sampler(1, 20, 20, 1, 0.8), progress=False).draws["mu"]

    np.testing.assert_array_equal(draws(1), draws(2))


def test_decay_is_the_exponential():
    each = numba.njit(lambda x: decay(x))
    x = np.append(np.random.default_rng(0).lognormal(0, 3, 5000).clip(max=700), [0, 1e-300, 707.9])
    np.testing.assert_allclose([*map(each, x)], np.exp(-x), 1e-15)
    np.testing.assert_array_equal([*map(each, [709.0, 1e300, np.inf, np.nan])], [0, 0, 0, np.nan])

"""The lag and the delay, against closed forms, SciPy's linear systems and finite differences."""

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import signal

from bayesmethane.model.lagging import lagged

TIMES = np.cumsum(np.random.default_rng(0).integers(1, 8, 40)) * 0.5


def steps(times):
    """As the solver's grid has them: an opening row, and then the first time again."""
    return np.concatenate([[np.inf, 0], np.diff(times)])


def run(x, response, delay, times=TIMES):
    return lagged(np.append(x[0], x), steps(times), response, delay)[1:]


@pytest.mark.parametrize("response", [0.0, 0.01, 4.0])
@pytest.mark.parametrize("delay", [0.0, 7.3])
def test_a_ramp_follows_its_closed_form(response, delay):
    since = np.maximum(TIMES - TIMES[0] - delay, 0)
    behind = response * -np.expm1(-since / response) if response else 0
    np.testing.assert_allclose(
        run(3 + 2 * (TIMES - TIMES[0]), response, delay), 3 + 2 * (since - behind)
    )


@pytest.mark.parametrize("delay", [-6.5, 0.0, 11.0])
def test_any_series_follows_scipys_linear_system(delay):
    x, fine = np.random.default_rng(1).normal(20, 5, 40), np.arange(TIMES[0], TIMES[-1] + 0.1, 0.5)
    y = x[0] + signal.lsim(([1], [5.0, 1]), np.interp(fine, TIMES, x) - x[0], fine - fine[0])[1]
    np.testing.assert_allclose(run(x, 5.0, delay), np.interp(TIMES - delay, fine, y))


@pytest.mark.parametrize("delay", [-500.0, 9.0, 500.0])
def test_recordings_end_to_end_do_not_reach_each_other(delay):
    first, second = np.random.default_rng(2).normal([[10], [90]], 3, (2, 40))
    x = np.concatenate([first[:1], first, second[:1], second])
    both = lagged(x, np.tile(steps(TIMES), 2), 4.0, delay)
    np.testing.assert_allclose(both[1:41], run(first, 4.0, delay))
    np.testing.assert_allclose(both[42:], run(second, 4.0, delay))


@pytest.mark.parametrize("delay", [np.nan, np.inf, -np.inf])
def test_a_wild_delay_gives_nan(delay):
    assert np.isnan(run(TIMES, 1.0, delay)).all()


@pytest.mark.parametrize(("response", "delay"), [(4.0, 6.1), (0.3, -2.2), (1e-4, 0.7), (9.0, 0.0)])
def test_the_gradient_is_that_of_finite_differences(response, delay):
    rng, step_s = np.random.default_rng(3), np.tile(steps(TIMES[:9]), 2)
    weights, x = rng.normal(size=20), rng.normal(20, 5, 20)
    x[[0, 10]] = x[[1, 11]]

    def total(z):
        return (weights * lagged(z[:20], step_s, z[20:40], z[40])).sum()

    z, point = pt.dvector(), np.concatenate([x, response * rng.uniform(0.5, 2, 20), [delay]])
    mode = pytensor.compile.Mode("py", None)
    value, slope = pytensor.function([z], [total(z), pt.grad(total(z), z)], mode=mode)(point)
    differences = [(total(point + h) - total(point - h)) / 2e-6 for h in 1e-6 * np.eye(41)]
    assert value == pytest.approx(total(point))
    smooth = 41 if delay else 40  # the output has a corner in time where the response changes
    np.testing.assert_allclose(slope[:smooth], differences[:smooth], atol=1e-5)

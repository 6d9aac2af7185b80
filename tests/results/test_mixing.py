"""R-hat, effective sample sizes, sensitivities and quantiles, against ArviZ's and NumPy's."""

import subprocess
import sys

import numpy as np
import pytest
from arviz_stats.base import array_stats
from scipy.signal import lfilter

from bayesmethane.diagnostics.convergence import mixing
from bayesmethane.diagnostics.mixing import r_hat_and_ess
from bayesmethane.diagnostics.sensitivity import sensitivity
from bayesmethane.results.estimates import bands, describe


def chains(count):
    """Antithetic to sticky, with ties, with one chain apart, and with one chain wider."""
    noise = np.random.default_rng(count).normal(size=(4, 4, count))
    plain = [lfilter([1], [1, -rho], x) for rho, x in zip((-0.7, 0, 0.6, 0.99), noise, strict=True)]
    odd = np.array([[1], [0], [0], [0]])
    return np.array([*plain, plain[2].round(), plain[1] + odd, plain[1] * (1 + 3 * odd)])


@pytest.mark.parametrize("count", [4, 7, 10, 25, 200, 1001])
def test_r_hat_and_ess_are_those_of_arviz(count):
    draws = chains(count)
    r_hat, ess = r_hat_and_ess(draws)
    sizes = array_stats.ess(draws), array_stats.ess(draws, method="tail", prob=(0.05, 0.95))
    np.testing.assert_allclose(r_hat, array_stats.rhat(draws))
    np.testing.assert_allclose(ess, np.minimum(*sizes))


def test_a_vector_mixes_as_its_worst_element():
    draws = np.tile(chains(1000)[:3], (20, 1, 1))
    draws[-1] = chains(1000)[3]
    assert mixing(np.moveaxis(draws, 0, -1)) == pytest.approx(mixing(draws[-1]))


@pytest.mark.parametrize(
    "draws", [np.ones((4, 50)), np.eye(4, 3), np.eye(1), np.log(np.eye(9) + 1)]
)
def test_draws_that_are_stuck_too_few_or_broken_have_no_r_hat(draws):
    assert np.isnan(mixing(np.where(draws == np.log(2), np.nan, draws))["r_hat"])


@pytest.mark.parametrize("count", [25, 1000])
def test_sensitivities_are_those_of_arviz_and_a_flat_prior_has_none(count):
    x, other = chains(count)[1:3]
    log_likelihood, powers = -5 * x**2 - other**2, (0.99, 1.01)
    logs = (array_stats.power_scale_lw(log_likelihood, alpha=a, axis=(0, 1)) for a in powers)
    expected = array_stats.power_scale_sense(x, *map(np.exp, logs), *powers)
    found = sensitivity({"x": x}, 0 * x, log_likelihood)["x"]
    assert found["likelihood_sensitivity"] == pytest.approx(expected, rel=1e-5)
    assert found["prior_sensitivity"] == pytest.approx(0, abs=1e-5)


def test_quantiles_are_numpys():
    curves = chains(25).reshape(28, 25)
    curves[3, 3] = np.nan
    found = bands({"x": curves}, np.arange(25.0), 0.93)["x"]
    np.testing.assert_allclose(found, np.quantile(curves, found["quantile"], axis=0), rtol=1e-6)
    limits = [describe(curves[:, 0], 0.9)[name] for name in ("lower", "estimate", "upper")]
    np.testing.assert_allclose(limits, np.quantile(curves[:, 0], [0.05, 0.5, 0.95]))


@pytest.mark.skipif(sys.version_info < (3, 12), reason="its nutpie uses ArviZ on import")
def test_nutpie_gets_arviz_only_when_it_needs_it():
    code = (
        "import sys; from bayesmethane.compat import quiet_import\n"
        "import bayesmethane.analyses.bayes\n"
        "quiet_import('nutpie')\n"
        "assert not {'arviz', 'arviz_stats', 'matplotlib', 'scipy.stats'} & set(sys.modules)\n"
        "assert sys.modules['nutpie.sample'].arviz.from_dict is sys.modules['arviz'].from_dict"
    )
    subprocess.run([sys.executable, "-c", code], check=True)

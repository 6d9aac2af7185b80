"""The priors' own distributions, against SciPy's."""

import numpy as np
import pytest
from scipy import stats

from bayesmethane.model import priors

SHARES = np.array([0, 1e-9, 1e-4, 0.2, 0.5, 0.9, 1 - 1e-4, 1])
PAIRS = [
    (priors.LogNormal(median=4, sigma=0.3), stats.lognorm(0.3, scale=4)),
    (priors.HalfNormal(sigma=2), stats.halfnorm(scale=2)),
    (priors.Gamma(alpha=3, beta=2), stats.gamma(3, scale=0.5)),
    (priors.Beta(alpha=2, beta=5), stats.beta(2, 5)),
    (priors.Uniform(lower=-1, upper=6), stats.uniform(-1, 7)),
    (priors.Normal(mean=1, sigma=2), stats.norm(1, 2)),
    (priors.Normal(mean=1, sigma=2, lower=0), stats.truncnorm(-0.5, np.inf, 1, 2)),
    (priors.Normal(mean=1, sigma=2, lower=2, upper=5), stats.truncnorm(0.5, 2, 1, 2)),
    (priors.Normal(mean=-50, sigma=1, lower=0), stats.truncnorm(50, np.inf, -50)),
    (priors.Normal(mean=51, sigma=1, upper=1), stats.truncnorm(-np.inf, -50, 51)),
    (priors.StudentT(nu=6, mean=1, sigma=2), stats.t(6, 1, 2)),
]


@pytest.mark.parametrize(("prior", "theirs"), PAIRS, ids=[str(prior) for prior, _ in PAIRS])
def test_a_prior_has_scipys_distribution(prior, theirs):
    ours = prior.distribution()
    x = np.append(theirs.ppf(SHARES[2:-1]), [-60, 60, np.nan])
    for method, at in {"ppf": SHARES, "isf": SHARES, "cdf": x, "logpdf": x}.items():
        found, expected = (getattr(each, method)(at) for each in (ours, theirs))
        np.testing.assert_allclose(found, expected, rtol=1e-5, atol=1e-10, err_msg=method)
    assert ours.std() == pytest.approx(theirs.std(), rel=1e-3)
    assert stats.kstest(ours.rvs(5000, np.random.default_rng(0)), theirs.cdf).pvalue > 1e-3


@pytest.mark.parametrize("limits", [(0, np.inf), (3, 40), (-9, -2)])
def test_a_truncated_t_is_the_whole_one_scaled_up(limits):
    lower, upper = (x if np.isfinite(x) else None for x in limits)
    ours = priors.StudentT(nu=3, mean=1, sigma=2, lower=lower, upper=upper).distribution()
    whole = stats.t(3, 1, 2)
    below, above = whole.cdf(limits)
    x = whole.ppf(below + SHARES[2:-1] * (above - below))
    np.testing.assert_allclose(ours.ppf(SHARES[2:-1]), x, rtol=1e-5)
    np.testing.assert_allclose(ours.isf(1 - SHARES[2:-1]), x, rtol=1e-5)
    np.testing.assert_allclose(ours.cdf(x), SHARES[2:-1], rtol=1e-5)
    np.testing.assert_allclose(ours.logpdf(x), whole.logpdf(x) - np.log(above - below))
    assert ours.ppf([0, 1]).tolist() == list(limits)


def test_two_log_normals_mix_in_their_shares():
    ours = priors.TwoLogNormals(
        share=0.3, median=8, sigma=0.5, other_median=0.05, other_sigma=1
    ).distribution()
    first, other = stats.lognorm(0.5, scale=8), stats.lognorm(1, scale=0.05)
    x = ours.ppf(SHARES)
    np.testing.assert_allclose(0.3 * first.cdf(x) + 0.7 * other.cdf(x), SHARES)
    np.testing.assert_allclose(np.exp(ours.logpdf(x)), 0.3 * first.pdf(x) + 0.7 * other.pdf(x))
    assert stats.kstest(ours.rvs(5000, np.random.default_rng(0)), ours.cdf).pvalue > 1e-3

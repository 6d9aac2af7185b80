"""The Kalman filter against dense linear algebra, finite differences and quadrature."""

import itertools

import numpy as np
import pytest
from differences import gradient
from scipy import integrate, linalg, special, stats

from bayesmethane.model import noise_filter as noise
from bayesmethane.model.parts.noise import COLUMNS, FIRST_GAP

USUAL = {
    "noise_white": 0.03,
    "noise_correlated": 0.05,
    "noise_time": 40.0,
    "noise_floor": 0.2,
    "missed_share": 0.0,
    "ambient_ppm": 2.5,
}
GAUSSIAN = {
    "breath": {},
    "independent": {"noise_correlated": 0.0},
    "wander alone": {"noise_white": 0.0, "noise_floor": 0.0},
    "rounded": {"rounding": 1.0},
    "non-producer": {"producer": False, "noise_floor": 1.5},
    "log scale": {"log": True, "noise_white": 0.0, "noise_floor": 0.0},
}
MISSING = {
    "missed breaths": {"missed_share": 0.1},
    "missed and rounded": {"missed_share": 0.3, "rounding": 1.0},
    "missed, non-producer": {"missed_share": 0.1, "producer": False, "noise_floor": 1.5},
}


class Case:
    """Simulated readings on times that are irregular, then regular, with some repeated."""

    def __init__(self, seed=0, n=24, *, log=False, producer=True, rounding=0.0, **changes):
        rng = np.random.default_rng(seed)
        gaps = np.where(np.arange(n) < 2 * n / 3, rng.exponential(8, n), 5.0)
        gaps[2::7] = 0
        self.times, self.log, self.rounding = np.cumsum(gaps), log, rounding
        self.p = USUAL | changes
        self.theta = np.array([[self.p[name] for name in COLUMNS]])
        self.rows = np.zeros((n, noise.RECORDING + 1))
        self.rows[:, noise.GAP] = [FIRST_GAP, *gaps[1:]]
        self.rows[:, noise.RELATIVE_AMBIENT] = rng.uniform(0.9, 1.1, n)
        self.rows[:, noise.ROUNDING_VARIANCE] = rounding**2 / 12
        self.rows[:, noise.ON_LOG_SCALE] = log
        self.room = self.p["ambient_ppm"] * self.rows[:, noise.RELATIVE_AMBIENT]
        self.m = self.room + producer * (18 + 9 * np.cos(self.times / 50))
        error = rng.multivariate_normal(np.zeros(n), self.covariance())
        self.y = self.m * np.exp(error) if log else self.m + error
        if self.p["missed_share"]:  # from a near miss to room air
            self.y[1::5] -= np.linspace(0.15, 1, len(self.y[1::5])) * (self.m - self.room)[1::5]

    @property
    def arguments(self):
        return self.y, self.m, self.theta, self.rows

    def covariance(self):
        p, level = self.p, np.ones(len(self.m)) if self.log else self.m
        wander = np.exp(-abs(self.times[:, None] - self.times) / p["noise_time"])
        white = (p["noise_white"] * level) ** 2 + p["noise_floor"] ** 2 + self.rounding**2 / 12
        least = noise.LEAST_NOISE**2 * (1 + level**2)
        return p["noise_correlated"] ** 2 * np.outer(level, level) * wander + np.diag(white + least)

    def errors(self, y):
        """The Gaussian errors in `y`, and the log Jacobian of each."""
        return (np.log(y / self.m), -np.log(y)) if self.log else (y - self.m, 0 * y)

    def missed_density(self, y):
        """Uniform from room air to the model's value, convolved with Student's t."""
        rounding = self.rows[:, noise.ROUNDING_VARIANCE]
        variance = noise.EDGE**2 * (np.diag(self.covariance()) - rounding) + rounding
        blur = stats.t(2, scale=np.sqrt(variance))
        excess = self.m - self.room
        return integrate.quad_vec(lambda u: blur.pdf(y - self.m + u * excess), 0, 1)[0]


def joined(cases):
    y, m, theta, rows = map(np.concatenate, zip(*(case.arguments for case in cases), strict=True))
    rows[:, noise.RECORDING] = np.repeat(np.arange(len(cases)), [len(case.y) for case in cases])
    return y, m, theta, rows


def several():
    kinds = (GAUSSIAN | MISSING).values()
    lengths = itertools.cycle((9, 1, 1, 12))
    return [
        Case(seed, n, noise_time=10.0 + 9 * seed, **kind)
        for seed, (n, kind) in enumerate(zip(lengths, kinds, strict=False))
    ]


def each(kinds):
    return pytest.mark.parametrize("kind", kinds.values(), ids=list(kinds))


@each(GAUSSIAN)
@pytest.mark.parametrize("n", [1, 3, 60])
def test_joint_density_is_scipys_multivariate_normal(kind, n):
    case = Case(n=n, **kind)
    errors, jacobian = case.errors(case.y)
    expected = stats.multivariate_normal(cov=case.covariance()).logpdf(errors) + jacobian.sum()
    assert noise.log_density(*case.arguments)[0] == pytest.approx(expected, abs=1e-8)
    assert noise.pointwise(*case.arguments)[0] == pytest.approx(expected, abs=1e-8)


def test_a_long_recording_neither_overflows_nor_drifts():
    case = Case(n=3, noise_correlated=0.0)
    copies = 20_000
    y, m, rows = (np.concatenate([x] * copies) for x in (case.y, case.m, case.rows))
    rows[1:, noise.GAP] = 1.0
    expected = copies * stats.norm(case.m, np.sqrt(np.diag(case.covariance()))).logpdf(case.y).sum()
    assert noise.log_density(y, m, case.theta, rows)[0] == pytest.approx(expected, rel=1e-10)


def assert_gradients_match(y, m, theta, rows):
    _, d_m, d_theta = noise.log_density(y, m, theta, rows)
    in_m = gradient(lambda x: noise.log_density(y, x, theta, rows)[0], m, 1e-5)
    in_theta = gradient(lambda x: noise.log_density(y, m, x, rows)[0], theta)
    # A share of 0 is fixed, and has no values on one side to take differences from.
    in_theta[theta[:, noise.MISSED] == 0, noise.MISSED] = 0
    np.testing.assert_allclose(d_m, in_m, rtol=1e-6, atol=1e-6)
    np.testing.assert_allclose(d_theta, in_theta, rtol=1e-6, atol=1e-6)


@each(GAUSSIAN | MISSING)
@pytest.mark.parametrize("seed", range(3))
def test_adjoint_matches_finite_differences(kind, seed):
    assert_gradients_match(*Case(seed, **kind).arguments)


def test_adjoint_matches_finite_differences_over_several_recordings():
    assert_gradients_match(*joined(several()))


def test_recordings_in_one_call_do_not_touch():
    cases = several()
    for function in (noise.log_density, noise.pointwise):
        total, *arrays = function(*joined(cases))
        totals, *parts = zip(*(function(*case.arguments) for case in cases), strict=True)
        assert total == pytest.approx(sum(totals), abs=1e-9)
        for array, part in zip(arrays, parts, strict=True):
            np.testing.assert_allclose(array, np.concatenate(part), rtol=1e-9, atol=1e-12)


@each(GAUSSIAN)
def test_pointwise_is_the_exact_leave_one_out_conditional(kind):
    case = Case(**kind)
    errors, jacobian = case.errors(case.y)
    precision = np.linalg.inv(case.covariance())
    own = np.diag(precision)
    expected = stats.norm(scale=own**-0.5).logpdf(precision @ errors / own) + jacobian
    _, terms, unsound = noise.pointwise(*case.arguments)
    np.testing.assert_allclose(terms, expected, atol=1e-7)
    assert not unsound.any()


@each(MISSING)
def test_without_wander_each_reading_is_a_plain_mixture(kind):
    case = Case(noise_correlated=0.0, **kind)
    share = case.p["missed_share"]
    good = (1 - share) * stats.norm(case.m, np.sqrt(np.diag(case.covariance()))).pdf(case.y)
    density = good + share * case.missed_density(case.y)
    _, terms, unsound = noise.pointwise(*case.arguments)
    np.testing.assert_allclose(terms, np.log(density), atol=1e-7)
    np.testing.assert_allclose(unsound, 1 - good / density, atol=1e-7)
    assert noise.log_density(*case.arguments)[0] == pytest.approx(np.log(density).sum())


@pytest.mark.parametrize("seed", range(10))
def test_missed_breaths_are_flagged_as_a_sum_over_every_pattern_flags_them(seed):
    """Merging the two cases after each reading is an approximation, hence the loose tolerance."""
    case = Case(seed, n=8, missed_share=0.05)
    covariance, missed = case.covariance(), np.log(0.05 * case.missed_density(case.y))
    patterns = np.array(list(itertools.product([False, True], repeat=8)))
    weights = np.array([missed[~sound].sum() + np.log(0.95) * sound.sum() for sound in patterns])
    for i, sound in enumerate(patterns[1:], 1):
        normal = stats.multivariate_normal(case.m[sound], covariance[np.ix_(sound, sound)])
        weights[i] += normal.logpdf(case.y[sound])
    unsound = noise.pointwise(*case.arguments)[2]
    np.testing.assert_allclose(unsound, special.softmax(weights) @ ~patterns, atol=0.1)


@each(MISSING | {"log scale": GAUSSIAN["log scale"]})
def test_the_density_of_each_next_reading_integrates_to_one(kind):
    case = Case(n=8, **kind)
    y, m, theta, rows = case.arguments
    for n in (1, 2, 8):
        so_far = noise.log_density(y[: n - 1], m[: n - 1], theta, rows[: n - 1])[0]

        def density(reading, n=n, so_far=so_far):
            readings = np.append(y[: n - 1], reading)
            return np.exp(noise.log_density(readings, m[:n], theta, rows[:n])[0] - so_far)

        edges = (0 if case.log else -np.inf, case.room[n - 1], m[n - 1], 2 * m[n - 1], np.inf)
        area = sum(integrate.quad(density, *ends)[0] for ends in itertools.pairwise(edges))
        assert area == pytest.approx(1, abs=1e-6)


@each(GAUSSIAN)
def test_whiten_is_a_cholesky_solve_over_the_sound_readings(kind):
    case = Case(**kind)
    sound = np.arange(len(case.y)) % 5 != 0
    residuals = case.y - case.m
    errors = residuals / case.m if case.log else residuals
    factor = np.linalg.cholesky(case.covariance()[np.ix_(sound, sound)])
    white = noise.whiten(residuals, sound.astype(float), *case.arguments[1:])
    expected = linalg.solve_triangular(factor, errors[sound], lower=True)
    np.testing.assert_allclose(white[sound], expected, atol=1e-7)
    assert not white[~sound].any()


def draws(case, count):
    m, rows = np.tile(case.m, count), np.tile(case.rows, (count, 1))
    return noise.draw(np.random.default_rng(0), m, case.theta, rows).reshape(count, -1)


@each(GAUSSIAN)
def test_draws_have_the_densitys_covariance(kind):
    case, count = Case(n=8, **kind), 20_000
    factor = np.linalg.cholesky(case.covariance())
    white = np.linalg.solve(factor, case.errors(draws(case, count))[0].T)
    np.testing.assert_allclose(white @ white.T / count, np.eye(8), atol=5 * np.sqrt(2 / count))
    assert stats.kstest(white.ravel(), "norm").pvalue > 1e-4


@each(MISSING)
def test_draws_with_missed_breaths_follow_the_density(kind):
    case = Case(n=1, **kind)
    edges = np.concatenate([[-np.inf], np.linspace(-2, case.m[0] + 5, 25), [np.inf]])

    def density(reading):
        return np.exp(noise.log_density(np.array([reading]), *case.arguments[1:])[0])

    shares = np.array([integrate.quad(density, *ends)[0] for ends in itertools.pairwise(edges)])
    counts = np.histogram(draws(case, 100_000), edges)[0]
    assert stats.chisquare(counts, shares / shares.sum() * counts.sum()).pvalue > 1e-4


@each({"gaussian": {}, "log scale": GAUSSIAN["log scale"], "missed": MISSING["missed breaths"]})
@pytest.mark.parametrize("name", [*COLUMNS, "m"])
@pytest.mark.parametrize("power", [-800, -400, -50, 50, 400, 800])
def test_extreme_values_never_give_nan(kind, name, power):
    y, m, theta, rows = Case(**kind).arguments
    with np.errstate(over="ignore"):
        value = special.expit(power) if name == "missed_share" else np.exp(power)
    if name == "m":
        m = m * value
    else:
        theta[0, COLUMNS.index(name)] = value
    total, d_m, d_theta = noise.log_density(y, m, theta, rows)
    assert total < np.inf
    assert np.isfinite(d_m).all() and np.isfinite(d_theta).all()


def test_a_failed_solve_has_no_density():
    y, m, theta, rows = Case().arguments
    m[5] = np.nan
    total, d_m, d_theta = noise.log_density(y, m, theta, rows)
    assert total == -np.inf
    assert not d_m.any() and not d_theta.any()

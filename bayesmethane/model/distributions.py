"""The priors' distributions, with the methods of SciPy's frozen ones.

`scipy.stats` would add a third of a second to every fit and every worker, for its import alone.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from bayesmethane.arrays import Floats, Value

_Size = int | tuple[int, ...]
_LOG_ROOT_2PI = math.log(2 * math.pi) / 2


class Distribution:
    """A family supplies the methods that begin with an underscore, for values within its limits."""

    lower: float = 0.0
    upper: float = math.inf

    @np.errstate(all="ignore")
    def logpdf(self, x: ArrayLike) -> Value:
        x = np.asarray(x, float)
        return np.where((x < self.lower) | (x > self.upper), -np.inf, self._logpdf(x))[()]

    @np.errstate(all="ignore")
    def cdf(self, x: ArrayLike) -> Value:
        return np.clip(self._cdf(np.clip(x, self.lower, self.upper)), 0, 1)

    @np.errstate(all="ignore")
    def ppf(self, below: ArrayLike) -> Value:
        """The value with this probability below it."""
        return np.clip(self._ppf(np.asarray(below, float)), self.lower, self.upper)

    @np.errstate(all="ignore")
    def isf(self, above: ArrayLike) -> Value:
        """The value with this probability above it, which keeps the upper tail's precision."""
        return np.clip(self._isf(np.asarray(above, float)), self.lower, self.upper)

    def rvs(self, size: _Size, rng: np.random.Generator) -> Floats:
        return self.ppf(rng.uniform(size=size))

    def std(self) -> float:
        """By quadrature over normal scores."""
        scores = np.linspace(-7, 7, 281)
        values = self.ppf(special.ndtr(scores))
        return math.sqrt(np.cov(values, aweights=np.exp(-(scores**2) / 2), ddof=0))

    def _logpdf(self, x: Floats) -> Floats:
        raise NotImplementedError

    def _cdf(self, x: Floats) -> Floats:
        raise NotImplementedError

    def _ppf(self, below: Floats) -> Floats:
        raise NotImplementedError

    def _isf(self, above: Floats) -> Floats:
        return self._ppf(1 - above)


@dataclass
class LogNormal(Distribution):
    median: float
    sigma: float

    def rvs(self, size: _Size, rng: np.random.Generator) -> Floats:
        return self._at(rng.standard_normal(size))

    def _at(self, score: Floats) -> Floats:
        return self.median * np.exp(self.sigma * score)

    def _score(self, x: Floats) -> Floats:
        return np.log(x / self.median) / self.sigma

    def _logpdf(self, x: Floats) -> Floats:
        inside = -(self._score(x) ** 2) / 2 - np.log(self.sigma * x) - _LOG_ROOT_2PI
        return np.where(x == 0, -np.inf, inside)

    def _cdf(self, x: Floats) -> Floats:
        return special.ndtr(self._score(x))

    def _ppf(self, below: Floats) -> Floats:
        return self._at(special.ndtri(below))

    def _isf(self, above: Floats) -> Floats:
        return self._at(-special.ndtri(above))


@dataclass
class TwoLogNormals(Distribution):
    share: float  # of the first
    first: LogNormal
    other: LogNormal

    def rvs(self, size: _Size, rng: np.random.Generator) -> Floats:
        either = self.first.rvs(size, rng), self.other.rvs(size, rng)
        return np.where(rng.random(size) < self.share, *either)

    def _logpdf(self, x: Floats) -> Floats:
        first, other = self.first.logpdf(x), self.other.logpdf(x)
        return np.logaddexp(math.log(self.share) + first, math.log1p(-self.share) + other)

    def _cdf(self, x: Floats) -> Floats:
        return self.share * self.first.cdf(x) + (1 - self.share) * self.other.cdf(x)

    def _ppf(self, below: Floats) -> Floats:
        """By bisection, since it lies between those of the two parts."""
        low, high = np.sort([self.first.ppf(below), self.other.ppf(below)], axis=0)
        for _ in range(60):
            short = self._cdf(middle := np.sqrt(low * high)) < below
            low, high = np.where(short, middle, low), np.where(short, high, middle)
        return high


@dataclass
class HalfNormal(Distribution):
    sigma: float

    def rvs(self, size: _Size, rng: np.random.Generator) -> Floats:
        return self.sigma * np.abs(rng.standard_normal(size))

    def _logpdf(self, x: Floats) -> Floats:
        return -((x / self.sigma) ** 2) / 2 - math.log(self.sigma / 2) - _LOG_ROOT_2PI

    def _cdf(self, x: Floats) -> Floats:
        return special.erf(x / self.sigma / math.sqrt(2))

    def _ppf(self, below: Floats) -> Floats:
        return self.sigma * math.sqrt(2) * special.erfinv(below)

    def _isf(self, above: Floats) -> Floats:
        return -self.sigma * special.ndtri(above / 2)


@dataclass
class Gamma(Distribution):
    shape: float
    rate: float

    def rvs(self, size: _Size, rng: np.random.Generator) -> Floats:
        return rng.gamma(self.shape, 1 / self.rate, size)

    def _logpdf(self, x: Floats) -> Floats:
        constant = self.shape * math.log(self.rate) - math.lgamma(self.shape)
        return special.xlogy(self.shape - 1, x) - self.rate * x + constant

    def _cdf(self, x: Floats) -> Floats:
        return special.gammainc(self.shape, self.rate * x)

    def _ppf(self, below: Floats) -> Floats:
        return special.gammaincinv(self.shape, below) / self.rate

    def _isf(self, above: Floats) -> Floats:
        return special.gammainccinv(self.shape, above) / self.rate


@dataclass
class Beta(Distribution):
    a: float
    b: float
    upper = 1.0

    def rvs(self, size: _Size, rng: np.random.Generator) -> Floats:
        return rng.beta(self.a, self.b, size)

    def _logpdf(self, x: Floats) -> Floats:
        powers = special.xlogy(self.a - 1, x) + special.xlog1py(self.b - 1, -x)
        return powers - special.betaln(self.a, self.b)

    def _cdf(self, x: Floats) -> Floats:
        return special.betainc(self.a, self.b, x)

    def _ppf(self, below: Floats) -> Floats:
        return special.betaincinv(self.a, self.b, below)

    def _isf(self, above: Floats) -> Floats:
        return special.betainccinv(self.a, self.b, above)


@dataclass
class Uniform(Distribution):
    lower: float
    upper: float

    def _logpdf(self, x: Floats) -> Floats:
        return 0 * x - math.log(self.upper - self.lower)

    def _cdf(self, x: Floats) -> Floats:
        return (x - self.lower) / (self.upper - self.lower)

    def _ppf(self, below: Floats) -> Floats:
        return self.lower + below * (self.upper - self.lower)


@dataclass
class Truncated(Distribution):
    """A normal between limits, or with `nu` Student's t. The limits may be far out in a tail."""

    mean: float
    sigma: float
    lower: float = -math.inf
    upper: float = math.inf
    nu: float | None = None

    @cached_property
    def log_mass(self) -> float:
        """The log of the probability that the limits keep."""
        with np.errstate(all="ignore"):
            return float(self._log_mass_below(self.upper))

    def _log_mass_below(self, x: Value) -> Floats:
        ends = self._score(self.lower), self._score(x)
        low, high = map(self._log_cdf, (-ends[1], -ends[0]) if self._in_upper_tail else ends)
        return np.where(low < high, high + np.log(-np.expm1(low - high)), -np.inf)

    @property
    def _in_upper_tail(self) -> bool:
        """There only the mirror image keeps its precision."""
        return self.lower > self.mean

    def _score(self, x: Value) -> Value:
        return (x - self.mean) / self.sigma

    def _log_cdf(self, score: Value) -> Floats:
        return np.log(special.stdtr(self.nu, score)) if self.nu else special.log_ndtr(score)

    def _logpdf(self, x: Floats) -> Floats:
        square, scale = self._score(x) ** 2, math.log(self.sigma) + self.log_mass
        if not (nu := self.nu):
            return -square / 2 - _LOG_ROOT_2PI - scale
        scale += math.log(nu) / 2 + special.betaln(0.5, nu / 2)
        return -(nu + 1) / 2 * np.log1p(square / nu) - scale

    def _cdf(self, x: Floats) -> Floats:
        return np.where(np.isnan(x), x, np.exp(self._log_mass_below(x) - self.log_mass))

    def _ppf(self, below: Floats) -> Floats:
        if self._in_upper_tail:
            return self._isf(1 - below)
        log = np.logaddexp(self._log_cdf(self._score(self.lower)), np.log(below) + self.log_mass)
        score = special.stdtrit(self.nu, np.exp(log)) if self.nu else special.ndtri_exp(log)
        inside = self.mean + self.sigma * score
        return np.select([below == 0, (below == 1) | (log >= 0)], [self.lower, self.upper], inside)

    def _isf(self, above: Floats) -> Floats:
        mirrored = replace(self, lower=-self.upper, upper=-self.lower, mean=-self.mean)
        return -mirrored._ppf(above)

"""Priors as plain data. Each family knows its SciPy and its PyMC form."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property, lru_cache
from types import ModuleType
from typing import Annotated, Any, Literal, TypeAlias

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, model_validator

from bayesmethane.arrays import Floats, Value
from bayesmethane.model.scales import Variable

Positive = Annotated[float, Field(gt=0)]
Distribution: TypeAlias = Any  # SciPy's frozen one, whose import is slow


class Entry(BaseModel):
    """A table under [parameters] in a model file."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, strict=True)
    reason: str = ""


class Fixed(Entry):
    value: float


class Prior(Entry):
    prior: str
    nominal: float | None = None  # for the point estimates, if not its centre

    @property
    def bounds(self) -> tuple[float, float]:
        return 0.0, math.inf

    @property
    def centre(self) -> float:
        return float(self.distribution().median())

    def distribution(self) -> Distribution:
        """The frozen SciPy distribution."""
        return _frozen(self)

    def unconstrained_logpdf(self, values: Floats) -> Floats:
        """The log density of a positive value's log, or of any other value as it is."""
        jacobian = np.log(values) if self.bounds[0] >= 0 else 0.0
        return self.distribution().logpdf(values) + jacobian

    @property
    def numbers(self) -> list[float]:
        """PyMC's arguments, apart from the limits. They can change without compiling again."""
        return list(
            self.model_dump(exclude={"prior", "reason", "nominal", "lower", "upper"}).values()
        )

    def variable(
        self, name: str, numbers: Sequence[Value] | None = None, **options: object
    ) -> Value:
        """A random variable in the enclosing PyMC model. `numbers` stands in for the prior's."""
        import pymc

        limits = self.model_dump(include={"lower", "upper"})
        return getattr(pymc, self.prior)(name, *numbers or self.numbers, **limits, **options)

    def __str__(self) -> str:
        numbers = self.model_dump(exclude={"prior", "reason", "nominal"}, exclude_none=True)
        return f"{self.prior}({', '.join(f'{k}={v:.4g}' for k, v in numbers.items())})"

    def _scipy(self, stats: ModuleType) -> Distribution:
        raise NotImplementedError


@lru_cache(maxsize=256)
def _frozen(prior: Prior) -> Distribution:
    """SciPy takes a millisecond to make one, and a cohort asks for thousands."""
    from scipy import stats

    return prior._scipy(stats)


class LogNormal(Prior):
    prior: Literal["LogNormal"] = "LogNormal"
    median: Positive
    sigma: Positive

    @property
    def centre(self) -> float:
        return self.median

    @property
    def numbers(self) -> list[float]:
        return [math.log(self.median), self.sigma]

    def _scipy(self, stats: ModuleType) -> Distribution:
        return stats.lognorm(self.sigma, scale=self.median)


class HalfNormal(Prior):
    prior: Literal["HalfNormal"] = "HalfNormal"
    sigma: Positive

    def _scipy(self, stats: ModuleType) -> Distribution:
        return stats.halfnorm(scale=self.sigma)


class Gamma(Prior):
    prior: Literal["Gamma"] = "Gamma"
    alpha: Positive
    beta: Positive

    def _scipy(self, stats: ModuleType) -> Distribution:
        return stats.gamma(self.alpha, scale=1 / self.beta)


class Beta(Prior):
    prior: Literal["Beta"] = "Beta"
    alpha: Positive
    beta: Positive

    @property
    def bounds(self) -> tuple[float, float]:
        return 0.0, 1.0

    def _scipy(self, stats: ModuleType) -> Distribution:
        return stats.beta(self.alpha, self.beta)


class _Bounded(Prior):
    lower: float | None = None
    upper: float | None = None

    @property
    def bounds(self) -> tuple[float, float]:
        lower = -math.inf if self.lower is None else self.lower
        return lower, math.inf if self.upper is None else self.upper

    @model_validator(mode="after")
    def _ordered(self) -> "_Bounded":
        if self.bounds[0] >= self.bounds[1]:
            raise ValueError("lower must be below upper")
        return self


class Uniform(_Bounded):
    prior: Literal["Uniform"] = "Uniform"
    lower: float
    upper: float

    def _scipy(self, stats: ModuleType) -> Distribution:
        return stats.uniform(self.lower, self.upper - self.lower)


class Truncated(_Bounded):
    """Cut off at `lower` and `upper`, which default to the parameter's own limits."""

    mean: float
    sigma: Positive

    def _whole(self, stats: ModuleType) -> Distribution:
        """Before it is cut off."""
        raise NotImplementedError

    @property
    def numbers(self) -> list[float]:
        """The last is the log of the probability that the limits keep."""
        return [*super().numbers, _log_mass(self)]

    def variable(
        self, name: str, numbers: Sequence[Value] | None = None, **options: object
    ) -> Value:
        import pymc

        *arguments, log_mass = numbers or self.numbers
        family = getattr(pymc, self.prior)
        named = dict(zip(("mu", "sigma", "nu"), arguments, strict=False))
        if self.lower is None and self.upper is None:
            return family(name, **named, **options)
        if isinstance(log_mass, float):
            whole = family.dist(**named)
            return pymc.Truncated(name, whole, lower=self.lower, upper=self.upper, **options)
        # PyMC's own normalising constant has ops that the tape lacks.
        limits = pymc.distributions.transforms.Interval(self.lower, self.upper)
        variable = family(name, **named, default_transform=limits, **options)
        pymc.Potential(f"{name}_truncation", -log_mass)
        return variable


@lru_cache(maxsize=256)
def _log_mass(prior: Truncated) -> float:
    from scipy import stats

    x = prior.centre
    return float(prior._whole(stats).logpdf(x) - prior.distribution().logpdf(x))


class Normal(Truncated):
    prior: Literal["Normal"] = "Normal"

    def _whole(self, stats: ModuleType) -> Distribution:
        return stats.norm(self.mean, self.sigma)

    def _scipy(self, stats: ModuleType) -> Distribution:
        lower, upper = ((limit - self.mean) / self.sigma for limit in self.bounds)
        return stats.truncnorm(lower, upper, self.mean, self.sigma)


class StudentT(Truncated):
    """A normal with heavy tails, for a value that may be far out. `sigma` is its scale."""

    prior: Literal["StudentT"] = "StudentT"
    nu: Positive

    def _whole(self, stats: ModuleType) -> Distribution:
        return stats.t(self.nu, self.mean, self.sigma)

    def _scipy(self, stats: ModuleType) -> Distribution:
        whole = self._whole(stats)
        below, above = whole.cdf(self.bounds)

        class Kept(stats.rv_continuous):  # type: ignore[name-defined]
            def _logpdf(self, x: Floats) -> Floats:
                return whole.logpdf(x) - math.log(above - below)

            def _cdf(self, x: Floats) -> Floats:
                return (whole.cdf(x) - below) / (above - below)

            def _ppf(self, share: Floats) -> Floats:
                return whole.ppf(below + share * (above - below))

        return Kept(a=self.bounds[0], b=self.bounds[1])()


class TwoLogNormals(Prior):
    """The first with probability `share`, else the other: producers and non-producers, say."""

    prior: Literal["TwoLogNormals"] = "TwoLogNormals"
    share: Annotated[float, Field(gt=0, lt=1)]
    median: Positive
    sigma: Positive
    other_median: Positive
    other_sigma: Positive

    def variable(
        self, name: str, numbers: Sequence[Value] | None = None, **options: object
    ) -> Value:
        import pymc

        share, median, sigma, other_median, other_sigma = numbers or self.numbers
        stack = pymc.math.stack
        means, sigmas = pymc.math.log(stack([median, other_median])), stack([sigma, other_sigma])
        parts = pymc.LogNormal.dist(means, sigmas)
        return pymc.Mixture(name, stack([share, 1 - share]), parts, **options)

    def _scipy(self, stats: ModuleType) -> Distribution:
        share = self.share
        first = stats.lognorm(self.sigma, scale=self.median)
        other = stats.lognorm(self.other_sigma, scale=self.other_median)

        class Mixture(stats.rv_continuous):  # type: ignore[name-defined]
            def _logpdf(self, x: Floats) -> Floats:
                return np.logaddexp(
                    math.log(share) + first.logpdf(x), math.log1p(-share) + other.logpdf(x)
                )

            def _cdf(self, x: Floats) -> Floats:
                return share * first.cdf(x) + (1 - share) * other.cdf(x)

            def _rvs(self, size: tuple[int, ...], random_state: np.random.Generator) -> Floats:
                either = [part.rvs(size, random_state) for part in (first, other)]
                return np.where(random_state.random(size) < share, *either)

        return Mixture(a=0.0)()


FAMILIES: dict[str, type[Prior]] = {
    family.__name__: family
    for family in (LogNormal, Normal, StudentT, HalfNormal, Gamma, Beta, Uniform, TwoLogNormals)
}


Entries = dict[str, Fixed | Prior]


class Resolved:
    """Something whose `entries` are each fixed or have a prior."""

    entries: Entries

    @cached_property
    def priors(self) -> dict[str, Prior]:
        return {name: e for name, e in self.entries.items() if isinstance(e, Prior)}

    @cached_property
    def fixed(self) -> dict[str, float]:
        return {name: e.value for name, e in self.entries.items() if isinstance(e, Fixed)}


def as_normal(prior: Prior, scale: Variable) -> tuple[float, float]:
    """The mean and SD of a normal that is like `prior` on the unconstrained `scale`."""
    below, above = scale.unconstrain(prior.distribution().ppf([0.158655254, 0.841344746]))
    return float(scale.unconstrain(prior.centre)), float(above - below) / 2


def prior_numbers(priors: Mapping[str, Prior]) -> Floats:
    """The `numbers` of all the priors, as one vector."""
    return np.array([number for prior in priors.values() for number in prior.numbers], float)


def prior_draws(
    priors: Mapping[str, Prior], count: int, rng: np.random.Generator, lengths: Mapping[str, int]
) -> dict[str, Floats]:
    """Draws of each prior. Those in `lengths` are vectors."""
    sizes = {name: (count, length) for name, length in lengths.items()}
    return {n: prior.distribution().rvs(sizes.get(n, count), rng) for n, prior in priors.items()}


def prior_variables(priors: Mapping[str, Prior], numbers: Value) -> dict[str, Value]:
    """A random variable for each prior, with its share of `prior_numbers` as arguments."""
    variables, start = {}, 0
    for name, prior in priors.items():
        own = [numbers[start + i] for i in range(len(prior.numbers))]
        variables[name], start = prior.variable(name, own), start + len(own)
    return variables


def prior_structure(priors: Mapping[str, Prior]) -> list[tuple[str, str, tuple[float, float]]]:
    """What a compiled model keeps of its priors."""
    return [(name, prior.prior, prior.bounds) for name, prior in priors.items()]

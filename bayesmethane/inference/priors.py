"""Priors as plain data. Each family knows its SciPy and its PyMC form."""

import math
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, model_validator

from bayesmethane.arrays import Value

Positive = Annotated[float, Field(gt=0)]


class Entry(BaseModel):
    """A table under [parameters] in a model file."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, strict=True)
    reason: str = ""


class Fixed(Entry):
    value: float


class Prior(Entry):
    prior: str

    @property
    def bounds(self) -> tuple[float, float]:
        return 0.0, math.inf

    @property
    def centre(self) -> float:
        return float(self.distribution().median())

    def distribution(self) -> Any:
        """The frozen SciPy distribution."""
        from scipy import stats

        return self._scipy(stats)

    def variable(self, name: str, **options: Any) -> Value:
        """A random variable in the enclosing PyMC model."""
        import pymc

        return self._pymc(pymc, name, options)

    def __str__(self) -> str:
        numbers = self.model_dump(exclude={"prior", "reason"}, exclude_none=True)
        return f"{self.prior}({', '.join(f'{k}={v:.4g}' for k, v in numbers.items())})"

    def _scipy(self, stats: Any) -> Any:
        raise NotImplementedError

    def _pymc(self, pm: Any, name: str, options: dict[str, Any]) -> Value:
        raise NotImplementedError


class LogNormal(Prior):
    prior: Literal["LogNormal"] = "LogNormal"
    median: Positive
    sigma: Positive

    @property
    def centre(self) -> float:
        return self.median

    def _scipy(self, stats: Any) -> Any:
        return stats.lognorm(self.sigma, scale=self.median)

    def _pymc(self, pm: Any, name: str, options: dict[str, Any]) -> Value:
        return pm.LogNormal(name, math.log(self.median), self.sigma, **options)


class HalfNormal(Prior):
    prior: Literal["HalfNormal"] = "HalfNormal"
    sigma: Positive

    def _scipy(self, stats: Any) -> Any:
        return stats.halfnorm(scale=self.sigma)

    def _pymc(self, pm: Any, name: str, options: dict[str, Any]) -> Value:
        return pm.HalfNormal(name, self.sigma, **options)


class Gamma(Prior):
    prior: Literal["Gamma"] = "Gamma"
    alpha: Positive
    beta: Positive

    def _scipy(self, stats: Any) -> Any:
        return stats.gamma(self.alpha, scale=1 / self.beta)

    def _pymc(self, pm: Any, name: str, options: dict[str, Any]) -> Value:
        return pm.Gamma(name, self.alpha, self.beta, **options)


class Beta(Prior):
    prior: Literal["Beta"] = "Beta"
    alpha: Positive
    beta: Positive

    @property
    def bounds(self) -> tuple[float, float]:
        return 0.0, 1.0

    def _scipy(self, stats: Any) -> Any:
        return stats.beta(self.alpha, self.beta)

    def _pymc(self, pm: Any, name: str, options: dict[str, Any]) -> Value:
        return pm.Beta(name, self.alpha, self.beta, **options)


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

    def _scipy(self, stats: Any) -> Any:
        return stats.uniform(self.lower, self.upper - self.lower)

    def _pymc(self, pm: Any, name: str, options: dict[str, Any]) -> Value:
        return pm.Uniform(name, self.lower, self.upper, **options)


class Normal(_Bounded):
    """Cut off at `lower` and `upper`, which default to the parameter's own limits."""

    prior: Literal["Normal"] = "Normal"
    mean: float
    sigma: Positive

    def _scipy(self, stats: Any) -> Any:
        lower, upper = ((limit - self.mean) / self.sigma for limit in self.bounds)
        return stats.truncnorm(lower, upper, self.mean, self.sigma)

    def _pymc(self, pm: Any, name: str, options: dict[str, Any]) -> Value:
        if self.lower is None and self.upper is None:
            return pm.Normal(name, self.mean, self.sigma, **options)
        limits = {"lower": self.lower, "upper": self.upper}
        return pm.TruncatedNormal(name, self.mean, self.sigma, **limits, **options)


FAMILIES: dict[str, type[Prior]] = {
    family.__name__: family for family in (LogNormal, Normal, HalfNormal, Gamma, Beta, Uniform)
}

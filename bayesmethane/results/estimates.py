"""From draws to the numbers that are reported."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from bayesmethane.arrays import Floats
from bayesmethane.physiology.parameters import NOMINAL
from bayesmethane.results.summary import Parameters

_USUAL_INTERVALS = (0.5, 0.8, 0.9, 0.95, 0.99)


def describe(draws: Floats, interval: float) -> dict[str, float]:
    """The median, the SD and the equal-tailed limits."""
    levels = np.array([(1 - interval) / 2, 0.5, (1 + interval) / 2])
    lower, middle, upper = _quantiles(np.ravel(draws), levels)
    return {"estimate": middle, "sd": float(np.std(draws, ddof=1)), "lower": lower, "upper": upper}


def _quantiles(draws: Floats, levels: Floats) -> Floats:
    """Along the first axis. Sorting is much quicker than the selection in `np.quantile`."""
    ordered = np.sort(draws.T)
    below, share = np.divmod(levels * (len(draws) - 1), 1)
    low, high = (ordered[..., np.minimum(below.astype(int) + i, len(draws) - 1)] for i in (0, 1))
    return np.where(np.isnan(ordered[..., -1:]), np.nan, low + share * (high - low)).T


def with_paper_mu(estimates: Parameters) -> Parameters:
    """With production as the paper reports it, unless that is there already."""
    at_paper_mu = estimates["uptake"].model_dump(include={"estimate", "sd", "lower", "upper"})
    scaled = {key: x / NOMINAL["mu"] for key, x in at_paper_mu.items()}
    name = "k_pr_gut_at_paper_mu"
    return estimates | {name: estimates.get(name, estimates["uptake"].replace(**scaled))}


def draws_dataset(
    draws: Mapping[str, Floats],
    dims: Mapping[str, list[str]] | None = None,
    coords: Mapping[str, object] | None = None,
) -> xr.Dataset:
    """Arrays of shape (chain, draw, ...) as one of ArviZ's groups, by default with its `dims`."""
    chains, count = next(iter(draws.values())).shape[:2]
    named = {n: [f"{n}_dim_{i}" for i in range(x.ndim - 2)] for n, x in draws.items()}
    named |= dims or {}
    variables = {name: (["chain", "draw", *named[name]], x) for name, x in draws.items()}
    indexes = {"chain": np.arange(chains), "draw": np.arange(count)}
    return xr.Dataset(variables, coords=indexes | dict(coords or {}))


def bands(curves: Mapping[str, Floats], time_s: Floats, interval: float) -> xr.Dataset:
    """The quantiles of curves of shape (draw, time). One draw gives only its own line."""
    widths = np.array([*_USUAL_INTERVALS, interval])
    levels = np.unique(np.round([0.5, *(1 - widths) / 2, *(1 + widths) / 2], 12))
    if all(len(x) == 1 for x in curves.values()):
        levels = np.array([0.5])
    variables = {
        name: (["quantile", "time_s"], _quantiles(x, levels).astype(np.float32))
        for name, x in curves.items()
    }
    return xr.Dataset(variables, coords={"quantile": levels, "time_s": time_s})


def band(curve: xr.DataArray, interval: float) -> tuple[Floats, Floats, Floats]:
    """The lower edge, middle and upper edge of one of `bands`.

    An interval that was not stored is interpolated on the normal scale.
    """
    from scipy.special import ndtri

    if len(values := curve.to_numpy()) == 1:
        return values[0], values[0], values[0]
    stored = ndtri(curve["quantile"].to_numpy())
    wanted = ndtri([(1 - interval) / 2, 0.5, (1 + interval) / 2])
    below = (np.searchsorted(stored, wanted) - 1).clip(0, len(stored) - 2)
    share = ((wanted - stored[below]) / np.diff(stored)[below])[:, None]
    return tuple((1 - share) * values[below] + share * values[below + 1])

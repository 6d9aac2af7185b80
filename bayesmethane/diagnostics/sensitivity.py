"""Power scaling (Kallioinen et al. 2024), as in ArviZ's `psense` but without its slow import."""

from collections.abc import Mapping

import numpy as np
from scipy.special import softmax

from bayesmethane.arrays import Floats
from bayesmethane.diagnostics.mixing import tail_ess

_POWERS = (0.99, 1.01)
_LEAST_DRAWS = 25  # for a tail


def sensitivity(
    posterior: Mapping[str, Floats], log_prior: Floats, log_likelihood: Floats
) -> dict[str, dict[str, float]]:
    """How far each posterior moves when the prior, or the likelihood, is raised to a power."""
    densities = np.ravel(log_prior), np.ravel(log_likelihood)
    weights = np.array([[_smoothed(softmax((x - 1) * log)) for x in _POWERS] for log in densities])
    found = {}
    for name, draws in posterior.items():
        order = draws.argsort(axis=None)
        gaps, ordered = np.diff(draws.ravel()[order]), weights.take(order, axis=-1)
        moved = np.maximum(_distance(gaps, ordered), _distance(gaps[::-1], ordered[..., ::-1]))
        prior, likelihood = (moved / abs(np.log2(_POWERS))).mean(axis=1).tolist()
        found[name] = {"prior_sensitivity": prior, "likelihood_sensitivity": likelihood}
    return found


@np.errstate(all="ignore")
def _distance(gaps: Floats, weights: Floats) -> Floats:
    """The cumulative Jensen-Shannon distance that weights make, for draws with these gaps."""
    p, q = np.arange(1, len(gaps) + 1) / (len(gaps) + 1), weights.cumsum(axis=-1)[..., :-1]
    middle = (p + q) / 2
    divergence = p * np.log2(p / middle) + q * np.log2(q / middle, where=q > 0, out=0 * q)
    return np.sqrt(np.fmax(divergence @ gaps, 0) / (2 * middle @ gaps))


@np.errstate(all="ignore")
def _smoothed(weights: Floats) -> Floats:
    """The largest become quantiles of a generalised Pareto distribution fitted to them."""
    if (count := len(weights)) < _LEAST_DRAWS:
        return weights
    effective = tail_ess(weights[None, None])[0]
    size = min(int(3 * count / effective**0.5 if effective > 225 else count / 5), count // 2)
    edge, *tail = weights.argsort()[-size - 1 :]
    excess = weights[tail] - weights[edge]
    shape, scale = _pareto(excess)
    fitted = scale * np.expm1(-shape * np.log1p(-np.arange(0.5, size) / size)) / shape
    if np.isfinite(fitted).all():  # a flat prior has no tail
        weights[tail] = weights[edge] + np.minimum(fitted, excess[-1])
    return weights / weights.sum()


def _pareto(ordered: Floats) -> tuple[float, float]:
    """The shape and scale, by Zhang and Stephens (2009), with the shape drawn towards a half."""
    count = len(ordered)
    points, quartile = 30 + int(count**0.5), ordered[int(count / 4 - 0.5)]
    grid = 1 / ordered[-1] + (1 - np.sqrt(points / np.arange(0.5, points))) / (3 * quartile)
    shapes = np.log1p(-np.outer(grid, ordered)).mean(axis=1)
    rate = grid @ softmax(count * (np.log(-grid / shapes) - shapes))
    shape = np.log1p(-rate * ordered).mean()
    return (count * shape + 5) / (count + 10), -shape / rate

"""What the data taught about each quantity, and what came from the priors."""

import warnings
from collections.abc import Mapping

import numpy as np
from arviz_stats.base import array_stats

from bayesmethane.arrays import Floats
from bayesmethane.model.parameters import PARAMETERS
from bayesmethane.model.parts.analyser import DRYING, PRESSURE, SPAN, ZERO
from bayesmethane.model.parts.breathing import SCALE
from bayesmethane.model.parts.uptake import LOAD_ERROR
from bayesmethane.model.priors import Prior
from bayesmethane.model.scales import Variable

# Contraction is the share of the prior's variance that the data removed.
DATA_CONTRACTION, PRIOR_CONTRACTION = 0.9, 0.25
# Breath shows these only in combination with production, which inherits their uncertainty.
ASSUMPTIONS = ("mu", SCALE, LOAD_ERROR, "ambient_ppm", SPAN, DRYING, PRESSURE, ZERO)
_POWERS = (0.99, 1.01)
_CONFLICT = 0.0005  # the prior's tail beyond the posterior median


def learned(
    posterior: Mapping[str, Floats], prior: Mapping[str, Floats]
) -> dict[str, dict[str, object]]:
    """`informed_by`, the contraction, and the assumptions that set the width, for each name."""
    after, before = {}, {}
    for name in filter(prior.__contains__, posterior):
        after[name], before[name] = _comparable(name, posterior[name], prior[name])
    found = {name: _contraction(after[name], before[name]) for name in after}

    assumed = [n for n in ASSUMPTIONS if n in found and found[n]["informed_by"] != "data"]
    for name, entry in found.items():
        if entry["informed_by"] == "data":
            shares = {a: np.corrcoef(after[name], after[a])[0, 1] ** 2 for a in assumed}
            if sum(shares.values()) > 0.5:
                limits = [a for a in assumed if shares[a] > 0.1]
                entry |= {"informed_by": "both", "limited_by": limits}
    # Without draws from its prior, nothing shows that a quantity is free of it.
    return {name: found.get(name, {"informed_by": "both"}) for name in posterior}


def _comparable(name: str, after: Floats, before: Floats) -> tuple[Floats, Floats]:
    """Both on the scale where a variance is a fair measure: the log for a positive quantity."""
    bounds = PARAMETERS[name].bounds if name in PARAMETERS else (0.0, np.inf)
    both = np.concatenate([after.ravel(), before.ravel()], dtype=float)
    if bounds[0] < both.min() and both.max() < bounds[1]:
        both = Variable(bounds).unconstrain(both)
    return both[: after.size], both[after.size :]


def _contraction(after: Floats, before: Floats) -> dict[str, object]:
    if np.ptp(before) == 0:  # it follows from fixed values alone
        return {"informed_by": "prior", "contraction": 0.0}
    contraction = float(1 - after.var() / before.var())
    moved = abs(after.mean() - before.mean()) > 0.75 * before.std()
    source = "both" if contraction >= PRIOR_CONTRACTION or moved else "prior"
    return {
        "informed_by": "data" if contraction >= DATA_CONTRACTION else source,
        "contraction": contraction,
    }


def sensitivity(
    posterior: Mapping[str, Floats], log_prior: Floats, log_likelihood: Floats
) -> dict[str, dict[str, float]]:
    """How far each posterior moves when the prior, or the likelihood, is raised to a power."""
    found: dict[str, dict[str, float]] = {name: {} for name in posterior}
    for part, density in (("prior", log_prior), ("likelihood", log_likelihood)):
        weights = [_weights(density, power) for power in _POWERS]
        for name, draws in posterior.items():
            with np.errstate(all="ignore"):
                moved = array_stats.power_scale_sense(draws, *weights, *_POWERS)
            found[name][f"{part}_sensitivity"] = float(moved)
    return found


def _weights(log_density: Floats, power: float) -> Floats:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            logs = array_stats.power_scale_lw(log_density, alpha=power, axis=(0, 1))
    except ValueError:  # Pareto smoothing needs a tail: a flat prior has none, nor have few draws
        logs = (power - 1) * log_density
    weights = np.exp(logs - logs.max())
    return weights / weights.sum()


def conflicts(posterior: Mapping[str, Floats], priors: Mapping[str, Prior]) -> list[str]:
    """The parameters that the data pushed to where their prior all but rules them out."""
    below = {n: prior.distribution().cdf(np.median(posterior[n])) for n, prior in priors.items()}
    return [name for name, share in below.items() if min(share, 1 - share) < _CONFLICT]

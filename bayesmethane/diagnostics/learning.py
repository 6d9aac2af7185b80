"""What the data taught about each quantity, and what came from the priors."""

from collections.abc import Mapping

import numpy as np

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


def conflicts(posterior: Mapping[str, Floats], priors: Mapping[str, Prior]) -> list[str]:
    """The parameters that the data pushed to where their prior all but rules them out."""
    below = {n: prior.distribution().cdf(np.median(posterior[n])) for n, prior in priors.items()}
    return [name for name, share in below.items() if min(share, 1 - share) < _CONFLICT]

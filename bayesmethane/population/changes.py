"""Change within a person, judged against day-to-day variation."""

from dataclasses import replace

import numpy as np
from scipy import special

from bayesmethane.arrays import Floats
from bayesmethane.model.priors import Prior
from bayesmethane.population.blocks import in_blocks
from bayesmethane.population.people import People

_VISIT_SD = "uptake_visit_sd"
_SDS, _SHIFTS = (np.arange(200) + 0.5) / 200, np.linspace(-3, 3, 61)  # as quantiles; and in the log
_CHANGED = np.array([0.0, 0.0, 0.1, 0.25, 0.5, 0.75, 1.0])  # equally likely shares of people


def changes(people: People, rng: np.random.Generator) -> Floats:
    """Each later visit's usual uptake over that of the first; NaN where there is no such pair."""
    h, cohort, logs = people.h, people.h.cohort, people.log_uptake
    first, sd = h.each(cohort.first), h.v[_VISIT_SD]
    pairs = cohort.is_later & people.likely_producer & people.likely_producer[first]
    if prior := cohort.priors.get(_VISIT_SD):
        # Real changes inflate the fitted SD, and would then hide behind it.
        ranks = (1 + sd.argsort(axis=0).argsort(axis=0)) / (len(sd) + 1)
        sd = np.minimum(sd, unchanged_sd(logs[:, pairs] - logs[:, first[pairs]], prior, ranks))
    compared = cohort.is_later & [r.subject not in cohort.without_first for r in cohort.recordings]

    def ratios(some: People) -> dict[str, Floats]:
        usual = rng.normal(some.log_uptake, np.sqrt(some.variances(some.producer)[1]))
        return {"ratio": np.where(compared, np.exp(usual - usual[:, first]), np.nan)}

    return in_blocks(replace(people, h=replace(h, v=h.v | {_VISIT_SD: sd})), ratios)["ratio"]


def unchanged_sd(differences: Floats, prior: Prior, shares: Floats) -> Floats:
    """Quantiles of the SD between days, if any share of the `differences` has a common shift.

    It is a mixture of two normals, one about 0, whose posterior is taken on a grid.
    """
    sds = prior.distribution().ppf(_SDS)
    values, counts = np.unique(differences.mean(axis=0).round(2), return_counts=True)
    measured = float(np.sum(differences.var(axis=0))) / max(differences.shape[1], 1)
    scatter = np.sqrt(2 * sds**2 + measured + 1e-4)
    scores = (values - _SHIFTS[:, None, None]) / scatter[:, None]
    shifted = np.exp(-(scores**2) / 2) / scatter[:, None] + 1e-300
    steady = shifted[len(_SHIFTS) // 2]
    density = [np.log(w * shifted + (1 - w) * steady) @ counts for w in _CHANGED]
    weights = special.softmax(np.array(density) - _SHIFTS[:, None] ** 2 / 2).sum(axis=(0, 1))
    return np.interp(shares, weights.cumsum() - weights / 2, sds)

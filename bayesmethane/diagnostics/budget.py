"""Where the uncertainty of a result comes from, by Shapley effects: what to measure better."""

import math
from itertools import combinations

import numpy as np
from scipy import special

from bayesmethane.arrays import Draws, Floats
from bayesmethane.model.parts.analyser import DRIFT, DRYING, PRESSURE, SPAN, ZERO
from bayesmethane.model.parts.breathing import SCALE
from bayesmethane.model.parts.uptake import LOAD_ERROR
from bayesmethane.results.summary import ErrorSource

_SOURCES = {
    "ventilation": (SCALE, LOAD_ERROR),
    "pressure": (PRESSURE,),
    "drying": (DRYING,),
    "calibration": (SPAN,),
    "zero": (ZERO, DRIFT),
    "room_air": ("ambient_ppm",),
    "dilution": ("co2_alveolar",),
    "body": ("k_pr_rpt", "k_met"),
    "mu": ("mu",),
}
_RESULTS = {
    "uptake": "uptake_share",
    "k_pr_gut": "production_share",
    "uptake_work_ratio": "work_ratio_share",
}


def error_budget(posterior: Draws) -> list[ErrorSource]:
    """Each source's share of the variance of each result. Noise has what is left."""
    groups = {
        source: np.column_stack(scores)
        for source, names in _SOURCES.items()
        if (scores := [_scores(posterior[name]) for name in names if name in posterior])
    }
    fields = [field for name, field in _RESULTS.items() if name in posterior]
    results = np.column_stack([_scores(posterior[name]) for name in _RESULTS if name in posterior])
    shares, none = _shares(results, groups), np.zeros(len(fields))
    return [
        ErrorSource.model_validate(
            {"source": source, "uncertain": source in shares}
            | dict(zip(fields, shares.get(source, none).tolist(), strict=True))
        )
        for source in ("noise", *_SOURCES)
        if source != "dilution" or source in groups
    ]


def _scores(draws: Floats) -> Floats:
    """Normal scores, on which a curved relation is nearly straight, whatever the units."""
    scores = special.ndtri((draws.ravel().argsort().argsort() + 0.5) / draws.size)
    return scores / np.linalg.norm(scores) * (np.ptp(draws) > 0)


def _shares(results: Floats, groups: dict[str, Floats]) -> dict[str, Floats]:
    """What knowing a source would remove, averaged over every order of learning.

    The readings tie some sources together, such as room air and the zero, so order matters.
    """
    x, count = np.hstack([results[:, :0], *groups.values()]), len(groups)
    owners = [source for source, scores in groups.items() for _ in scores.T]
    among, with_results = x.T @ x, x.T @ results
    explained = {frozenset[str](): np.zeros(results.shape[1])}
    for known in (c for size in range(1, count + 1) for c in combinations(groups, size)):
        own = np.isin(owners, known)
        slopes = np.linalg.lstsq(among[np.ix_(own, own)], with_results[own])[0]
        explained[frozenset(known)] = (slopes * with_results[own]).sum(axis=0)
    shares = {
        source: np.sum(
            [
                (explained[known | {source}] - part) / (count * math.comb(count - 1, len(known)))
                for known, part in explained.items()
                if source not in known
            ],
            axis=0,
        )
        for source in groups
    }
    left = (results**2).sum(axis=0) - explained[frozenset(groups)]
    return {"noise": left.clip(0)} | shares

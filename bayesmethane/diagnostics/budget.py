"""Where the uncertainty of a result comes from, and so what to measure better."""

import math
from itertools import combinations

import numpy as np
from scipy import special

from bayesmethane.arrays import Draws, Floats
from bayesmethane.messages import Message, Messages
from bayesmethane.model.parts.analyser import DRIFT, SPAN, ZERO
from bayesmethane.model.problem import Problem
from bayesmethane.recordings.recording import time_mean
from bayesmethane.results.summary import ErrorSource

_SOURCES = {
    "ventilation": ("ventilation_scale",),
    "room_air": ("ambient_ppm",),
    "calibration": (SPAN, ZERO, DRIFT),
    "dilution": ("co2_alveolar",),
    "body": ("k_pr_rpt", "k_met"),
    "mu": ("mu",),
}
_USUAL_ZERO_PPM = 0.3


def error_budget(posterior: Draws) -> list[ErrorSource]:
    """Each source's share of the variance of uptake and of production. Noise has what is left."""
    groups = {
        source: np.column_stack(scores)
        for source, names in _SOURCES.items()
        if (scores := [_scores(posterior[name]) for name in names if name in posterior])
    }
    uptake, production = (_shares(posterior[name], groups) for name in ("uptake", "k_pr_gut"))
    return [
        ErrorSource(
            source=source,
            uncertain=source in uptake,
            uptake_share=uptake.get(source, 0.0),
            production_share=production.get(source, 0.0),
        )
        for source in ("noise", *_SOURCES)
        if source != "dilution" or source in groups
    ]


def _scores(draws: Floats) -> Floats:
    """Normal scores, on which a curved relation is nearly straight, whatever the units."""
    return special.ndtri((draws.ravel().argsort().argsort() + 0.5) / draws.size)


def _shares(draws: Floats, groups: dict[str, Floats]) -> dict[str, float]:
    """Shapley values: what knowing a source would remove, averaged over every order of learning.

    The readings tie some sources together, such as room air and the zero, so order matters.
    """
    if not np.ptp(draws):
        return dict.fromkeys(("noise", *groups), 0.0)
    target, count = _scores(draws), len(groups)
    explained: dict[frozenset[str], float] = {frozenset(): 0.0}
    for known in (c for size in range(1, count + 1) for c in combinations(groups, size)):
        x = np.hstack([groups[source] for source in known])
        pull = x.T @ target
        fitted = float(pull @ np.linalg.pinv(x.T @ x) @ pull)
        explained[frozenset(known)] = fitted / float(target @ target)
    shares = {
        source: sum(
            (explained[known | {source}] - part) / (count * math.comb(count - 1, len(known)))
            for known, part in explained.items()
            if source not in known
        )
        for source in groups
    }
    return {"noise": max(1 - sum(shares.values()), 0.0)} | shares


def zero_notes(problem: Problem, posterior: Draws) -> Messages:
    """Say so if an ordinary error of the zero, which nobody declared, would outweigh the SD."""
    if ZERO in problem.priors:
        return []
    p, times = problem.complete(posterior), problem.readings[0]
    per_ppm = np.median(p["ventilation_scale"] / p["molar_volume"])
    shift = _USUAL_ZERO_PPM * per_ppm * time_mean(times, problem.flow(times))
    sd = np.std(posterior["uptake"])
    note = Message("zero_matters", ppm=_USUAL_ZERO_PPM, shift=float(shift), sd=float(sd))
    return [note] if 0 < sd < shift else []

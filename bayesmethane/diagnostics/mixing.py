"""Rank-normalised split R-hat and effective sample sizes (Vehtari et al. 2021).

They equal ArviZ's, whose import would add half a second to every fit and every worker, and which
takes one variable at a time. Arrays here have the shape (variable, chain, draw).
"""

from functools import lru_cache

import numpy as np
from scipy import fft, special

from bayesmethane.arrays import Floats

_TAILS = (0.05, 0.95)
_LEAST_DRAWS = 4


@np.errstate(all="ignore")  # a stuck chain has no variance
def r_hat_and_ess(draws: Floats) -> tuple[Floats, Floats]:
    """For each variable: R-hat, and the least of its bulk's and its tails' effective sizes."""
    if draws.shape[2] < _LEAST_DRAWS:
        return np.full(len(draws), np.nan), np.full(len(draws), np.nan)
    halves = _halves(draws)
    scores = _normal_scores(halves)
    folded = _normal_scores(abs(halves - np.median(halves, axis=(1, 2), keepdims=True)))
    r_hat, ess = np.fmax(_r_hat(scores), _r_hat(folded)), np.minimum(_ess(scores), tail_ess(draws))
    broken = np.isnan(draws).any(axis=(1, 2))
    return np.where(broken, np.nan, r_hat), np.where(broken, np.nan, ess)


@np.errstate(all="ignore")
def tail_ess(draws: Floats) -> Floats:
    limits = np.quantile(draws, _TAILS, axis=(1, 2), keepdims=True)
    return np.minimum(*map(_ess, _halves(draws) <= limits))


def _halves(draws: Floats) -> Floats:
    half = draws.shape[2] // 2
    return np.concatenate([draws[..., :half], draws[..., -half:]], axis=1)


def _normal_scores(draws: Floats) -> Floats:
    """Draws that tie share the mean of their ranks."""
    flat = draws.reshape(len(draws), -1)
    order, places = flat.argsort(), np.arange(flat.shape[1])
    starts = np.diff(np.take_along_axis(flat, order, 1), prepend=np.nan) != 0
    first = np.maximum.accumulate(np.where(starts, places, 0), 1)
    last = np.minimum.accumulate(np.where(np.roll(starts, -1, 1), places, len(places))[:, ::-1], 1)
    scores = np.empty(flat.shape)
    np.put_along_axis(scores, order, _scores_of_half_ranks(len(places))[first + last[:, ::-1]], 1)
    return scores.reshape(draws.shape)


@lru_cache(maxsize=4)
def _scores_of_half_ranks(count: int) -> Floats:
    return special.ndtri((np.arange(2, 2 * count + 1) / 2 - 3 / 8) / (count + 1 / 4))


def _variances(draws: Floats) -> tuple[Floats, Floats]:
    """Within the chains, and of the posterior as far as all of them show it."""
    within, count = draws.var(axis=2, ddof=1).mean(axis=1), draws.shape[2]
    return within, within * (count - 1) / count + draws.mean(axis=2).var(axis=1, ddof=1)


def _r_hat(draws: Floats) -> Floats:
    within, whole = _variances(draws)
    return np.sqrt(whole / within)


def _ess(draws: Floats) -> Floats:
    """By Geyer's initial monotone sequence of the sums of pairs of autocorrelations."""
    count, size = draws.shape[2], draws[0].size
    length = fft.next_fast_len(2 * count, real=True)
    spectrum = fft.rfft(draws - draws.mean(axis=2, keepdims=True), length)
    power = (spectrum.real**2 + spectrum.imag**2).mean(axis=1)
    covariances = fft.irfft(power, length)[:, : 2 * max((count - 1) // 2, 1)] / count
    within, whole = _variances(draws)
    correlations = 1 - (within[:, None] - covariances) / whole[:, None]
    correlations[:, 0] = 1
    pairs = correlations[:, ::2] + correlations[:, 1::2]
    counted = np.logical_and.accumulate(pairs > 0, axis=1)[:, :-1]
    total = (np.minimum.accumulate(pairs, axis=1)[:, :-1] * counted).sum(axis=1)
    # The first term of the next pair steadies the estimate for antithetic chains.
    rows, end = np.arange(len(draws)), counted.sum(axis=1)
    beyond = correlations[rows, 2 * end]
    time = 2 * total - 1 + np.where(pairs[rows, end] < 0, beyond.clip(0), beyond)
    constant = draws.min(axis=(1, 2)) == draws.max(axis=(1, 2))
    return np.where(constant, size, size / np.maximum(time, 1 / np.log10(size)))

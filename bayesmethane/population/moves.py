"""The second stage's Metropolis moves: of the picks, along a direction, and along a ridge.

Each free value is sampled as the normal score of its prior, through a table of that prior's
quantiles. So one compiled kernel serves every kind of study and of prior.
"""

import math
from typing import NamedTuple

import numpy as np

from bayesmethane.arrays import Floats, Indices
from bayesmethane.population.conditional import (
    Proposals,
    log_densities,
    log_density,
    scratch_for,
    shifts_at,
)
from bayesmethane.population.hierarchy import SCORES
from bayesmethane.solvers.jit import inline, kernel

_LOWEST, _SPACING = SCORES[0], SCORES[1] - SCORES[0]
_BEST_ACCEPTANCE, _RIDGE_ACCEPTANCE = 0.48, 0.3
_JITTER, _WIDEST_TURN = 0.2, 0.9  # of a step, relative; and in radians


class Free(NamedTuple):
    """The values that are sampled."""

    places: Indices  # in `theta`
    quantiles: Floats  # a row for each, at `SCORES`
    # The data may show only the square of a between-subject SD plus that of another value, times
    # its weight. A row has those two by their place among the free values, and then the
    # correlation that is to keep its covariance, or -1.
    ridges: Indices
    weights: Floats


class Scan(NamedTuple):
    """What makes one draw. A move is a direction, or next a ridge, or last all the picks."""

    directions: Floats  # a row each
    moves: Indices
    tickets: Indices  # (recording, ticket): the draws, each as often as it is to be proposed
    held: Indices  # (recording, draw): how many of those each has


class Chain(NamedTuple):
    scores: Floats
    theta: Floats
    picks: Indices
    each: Floats  # subject's log density
    steps: Floats  # along each direction, with the sign of its heading, and each ridge
    rng: np.random.Generator


@inline
def _cell(score: float) -> tuple[int, float]:
    place = (score - _LOWEST) / _SPACING
    return int(place), place - int(place)


@inline
def _set(free: Free, scores: Floats, theta: Floats) -> float:
    """Fill in `theta`, and return the log prior of the scores."""
    total = 0.0
    for j in range(len(scores)):
        if not abs(scores[j]) < -_LOWEST:
            return -np.inf
        i, late = _cell(scores[j])
        theta[free.places[j]] = (1 - late) * free.quantiles[j, i] + late * free.quantiles[j, i + 1]
        total -= scores[j] ** 2 / 2
    return total


@inline
def _log_slope(quantiles: Floats, score: float) -> float:
    i = _cell(score)[0]
    return math.log(quantiles[i + 1] - quantiles[i])


@inline
def _score_of(quantiles: Floats, value: float) -> float:
    low, high = 0, len(quantiles) - 1
    if not quantiles[low] < value < quantiles[high]:
        return np.inf
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if quantiles[middle] <= value else (low, middle)
    return _LOWEST + _SPACING * (
        low + (value - quantiles[low]) / (quantiles[high] - quantiles[low])
    )


@inline
def _put(free: Free, j: int, value: float, scores: Floats) -> float:
    """Give one of the `scores` that of a value. Returns the log Jacobian."""
    before, scores[j] = scores[j], _score_of(free.quantiles[j], value)
    if scores[j] == np.inf:
        return 0.0
    return _log_slope(free.quantiles[j], before) - _log_slope(free.quantiles[j], scores[j])


@inline
def _rotate(free: Free, k: int, theta: Floats, scores: Floats, turn: float) -> float:
    """Share a ridge's variance anew. Returns the log Jacobian."""
    a, b, c = free.ridges[k, 0], free.ridges[k, 1], free.ridges[k, 2]
    size = math.sqrt(free.weights[k])
    between, other = theta[free.places[a]], size * theta[free.places[b]]
    total, angle = math.hypot(between, other), math.atan2(other, between) + turn
    new = total * abs(math.cos(angle))
    jacobian = _put(free, a, new, scores)
    jacobian += _put(free, b, total * abs(math.sin(angle)) / size, scores)
    if c >= 0:
        jacobian += _put(free, c, theta[free.places[c]] * between / new, scores)
        jacobian += math.log(between / new)
    return jacobian


@kernel
def _update_picks(chain: Chain, given: Proposals, scan: Scan) -> None:
    theta, picks, each = chain.theta, chain.picks, chain.each
    shifts, scratch = shifts_at(theta, given), scratch_for(given)
    offers, bars = np.empty_like(picks), np.empty(len(picks))
    for i in range(len(picks)):  # by itself, so that the processor fetches several at once
        offers[i] = scan.tickets[i, int(chain.rng.random() * scan.tickets.shape[1])]
        bars[i] = chain.rng.random() * scan.held[i, offers[i]] / scan.held[i, picks[i]]
    for subject in range(len(each)):
        for i in range(given.first[subject], given.first[subject + 1]):
            before, picks[i] = picks[i], offers[i]
            density = log_density(theta, shifts, picks, given, subject, scratch)
            if math.log(bars[i]) < density - each[subject]:
                each[subject] = density
            else:
                picks[i] = before


@kernel
def each_pick(theta: Floats, picks: Indices, given: Proposals) -> Floats:
    """The log density with each of a recording's draws in turn, as (recording, draw)."""
    found, shifts = np.empty(given.draws.shape[:2]), shifts_at(theta, given)
    scratch = scratch_for(given)
    for subject in range(len(given.first) - 1):
        for i in range(given.first[subject], given.first[subject + 1]):
            before = picks[i]
            for k in range(found.shape[1]):
                picks[i] = k
                found[i, k] = log_density(theta, shifts, picks, given, subject, scratch)
            picks[i] = before
    return found


@kernel
def _propose(chain: Chain, free: Free, given: Proposals, scores: Floats, jacobian: float) -> bool:
    """Move to `scores`, or stay."""
    theta = chain.theta.copy()
    gain = jacobian - _set(free, chain.scores, theta)
    gain += _set(free, scores, theta)
    if gain == -np.inf:
        return False
    each = log_densities(theta, chain.picks, given)
    if not math.log(chain.rng.random()) < gain + each.sum() - chain.each.sum():
        return False
    _copy(scores, chain.scores)
    _copy(theta, chain.theta)
    _copy(each, chain.each)
    return True


@inline
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    for i in range(len(source)):  # a slice would take Numba seconds to compile
        target[i] = source[i]


@kernel
def _step(chain: Chain, free: Free, given: Proposals, scan: Scan, k: int, learning: float) -> None:
    """Along a direction, a chain keeps its heading until it is refused (Gustafson, Stat. Comput. 8,
    357, 1998). A ridge's angle is reflected at its ends, so there the heading is left to chance.
    """
    new, steps, jacobian = chain.scores.copy(), chain.steps, 0.0
    step = steps[k] * (1 + _JITTER * chain.rng.standard_normal())
    if k < len(new):
        for j in range(len(new)):
            new[j] += step * scan.directions[k, j]
    else:
        turn = step if chain.rng.random() < 0.5 else -step
        jacobian = _rotate(free, k - len(new), chain.theta, new, turn)
    moved = _propose(chain, free, given, new, jacobian)
    if k < len(new):
        steps[k] *= math.exp(learning * (moved - _BEST_ACCEPTANCE)) * (1 if moved else -1)
    else:
        steps[k] = min(steps[k] * math.exp(learning * (moved - _RIDGE_ACCEPTANCE)), _WIDEST_TURN)


@kernel
def advance(
    chain: Chain, free: Free, given: Proposals, scan: Scan, count: int, learning: float
) -> tuple[np.ndarray, ...]:
    """The scores, the picks and the log density of `count` more draws."""
    scores = np.empty((count, len(chain.scores)))
    picks, density = np.empty((count, len(chain.picks)), np.int16), np.empty(count)
    _set(free, chain.scores, chain.theta)
    _copy(log_densities(chain.theta, chain.picks, given), chain.each)
    for draw in range(count):
        for k in scan.moves:
            if k == len(chain.steps):
                _update_picks(chain, given, scan)
            else:
                _step(chain, free, given, scan, k, learning)
        density[draw] = _set(free, chain.scores, chain.theta) + chain.each.sum()
        _copy(chain.scores, scores[draw])
        _copy(chain.picks, picks[draw])
    return scores, picks, density

"""Metropolis within Gibbs over `conditional`: each recording's draw, then the study's values.

Each free value is sampled as the normal score of its prior, through a table of that prior's
quantiles. So one compiled kernel serves every kind of study and of prior.
"""

import math
from concurrent.futures import ThreadPoolExecutor
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np

from bayesmethane.arrays import Floats, Indices
from bayesmethane.population.conditional import Proposals, log_densities, log_density, scratch_for
from bayesmethane.population.hierarchy import SCORES
from bayesmethane.solvers.jit import inline, is_kept, kernel

_LOWEST, _SPACING = SCORES[0], SCORES[1] - SCORES[0]
_WINDOWS, _BEST_ACCEPTANCE = 8, 0.3
_BETWEEN_PICKS = 4  # steps of the study's values
_HUMP = 0.95  # a Bactrian proposal wastes no tiny steps (Yang and Rodríguez, PNAS 110, 19307, 2013)
_AT_ONCE = 200_000  # draws times subjects, after which Python can notice Ctrl-C


class Free(NamedTuple):
    """The values that are sampled."""

    places: Indices  # in `theta`
    quantiles: Floats  # a row for each, at `SCORES`
    pairs: Indices  # rows of two SDs, by their place among the free values, that add as variances


class _Scan(NamedTuple):
    directions: Floats  # a row each
    order: Indices  # in which they are taken for one draw


class _Chain(NamedTuple):
    scores: Floats
    theta: Floats
    picks: Indices
    each: Floats  # subject's log density
    steps: Floats  # along each direction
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
def _rotate(free: Free, pair: Indices, theta: Floats, scores: Floats, angle: float) -> float:
    """Share two SDs' total anew, since single visits show only that. Returns the log Jacobian."""
    total, jacobian = math.hypot(theta[free.places[pair[0]]], theta[free.places[pair[1]]]), 0.0
    for j, share in ((pair[0], math.cos(angle)), (pair[1], math.sin(angle))):
        jacobian += _log_slope(free.quantiles[j], scores[j])
        scores[j] = _score_of(free.quantiles[j], total * share)
        if scores[j] == np.inf:
            return 0.0
        jacobian -= _log_slope(free.quantiles[j], scores[j])
    return jacobian


@kernel
def _update_picks(chain: _Chain, given: Proposals) -> None:
    theta, picks, each, scratch = chain.theta, chain.picks, chain.each, scratch_for(given)
    for subject in range(len(each)):
        for i in range(given.first[subject], given.first[subject + 1]):
            before, picks[i] = picks[i], int(chain.rng.random() * given.draws.shape[1])
            density = log_density(theta, picks, given, subject, scratch)
            if math.log(chain.rng.random()) < density - each[subject]:
                each[subject] = density
            else:
                picks[i] = before


@kernel
def _propose(chain: _Chain, free: Free, given: Proposals, scores: Floats, jacobian: float) -> bool:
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
def _advance(
    chain: _Chain, free: Free, given: Proposals, scan: _Scan, count: int, learning: float
) -> tuple[np.ndarray, ...]:
    """The scores, the picks and the log density of `count` more draws."""
    scores = np.empty((count, len(chain.scores)))
    picks, density = np.empty((count, len(chain.picks)), np.int16), np.empty(count)
    _set(free, chain.scores, chain.theta)
    _copy(log_densities(chain.theta, chain.picks, given), chain.each)
    for draw in range(count):
        for turn, k in enumerate(scan.order):
            if turn % _BETWEEN_PICKS == 0:
                _update_picks(chain, given)
            length = _HUMP + math.sqrt(1 - _HUMP**2) * chain.rng.standard_normal()
            new, step = (
                chain.scores.copy(),
                chain.steps[k] * (1 if chain.rng.random() < 0.5 else -1),
            )
            for j in range(len(new)):
                new[j] += step * length * scan.directions[k, j]
            moved = _propose(chain, free, given, new, 0.0)
            chain.steps[k] *= math.exp(learning * (moved - _BEST_ACCEPTANCE))
        for k in range(2 * len(free.pairs)):
            new, angle = chain.scores.copy(), chain.rng.random() * math.pi / 2
            turned = _rotate(free, free.pairs[k // 2], chain.theta, new, angle)
            _propose(chain, free, given, new, turned)
        density[draw] = _set(free, chain.scores, chain.theta) + chain.each.sum()
        _copy(chain.scores, scores[draw])
        _copy(chain.picks, picks[draw])
    return scores, picks, density


def is_compiled() -> bool:
    dispatcher: Any = _advance
    return bool(dispatcher.signatures) or is_kept(dispatcher.py_func)


def run(
    given: Proposals, free: Free, theta: Floats, seed: int, shape: tuple[int, int, int], cores: int
) -> list[np.ndarray]:
    """The scores, the picks and the log density, for `shape`'s chains, tuning steps and draws."""
    size, (count, tune, draws) = len(free.places), shape
    chains = [
        _Chain(
            rng.uniform(-0.5, 0.5, size),
            theta.copy(),
            rng.integers(given.draws.shape[1], size=len(given.draws)),
            np.empty(len(given.first) - 1),
            np.full(size, 2.0),
            rng,
        )
        for rng in np.random.default_rng(seed).spawn(count)
    ]
    most = 1 + _AT_ONCE // len(given.first)

    with ThreadPoolExecutor(cores) as pool:

        def advance(scan: _Scan, draws: int, learning: float) -> list[np.ndarray]:
            def one(chain: _Chain, count: int) -> tuple[np.ndarray, ...]:
                return _advance(chain, free, given, scan, count, learning)

            counts = np.diff([*range(0, draws, most), draws]).tolist()
            pieces = [list(pool.map(one, chains, [n] * len(chains))) for n in counts]
            return [
                np.concatenate([[found[k] for found in piece] for piece in pieces], axis=1)
                for k in range(3)
            ]

        # The directions are the axes of the information, which include the ridges along which the
        # errors trade with the medians.
        information, seen = np.zeros((size, size)), [np.zeros((1, size))]
        for window in range(_WINDOWS):
            latest = np.mean([_information(chain, free, given) for chain in chains], axis=0)
            information += (latest - information) / max(window - 2, 1)
            scan = _scan(np.eye(size) + information, np.vstack(seen[-4:]))
            scores = advance(scan, -(-tune // _WINDOWS), 0.3 / (1 + window / 2))[0]
            seen.append(scores.reshape(-1, size))
        return advance(scan, draws, 0.0)


def _scan(precision: Floats, seen: Floats) -> _Scan:
    """Where the picks hold a value tighter than the posterior does, it is stepped more often."""
    precisions, axes = np.linalg.eigh(precision)
    slowness = np.maximum(np.var(seen @ axes, axis=0) * precisions, 1) ** 0.75
    counts = np.ceil(len(axes) * slowness / slowness.sum() * 1.5).astype(int)
    turns = np.concatenate([(np.arange(count) + 0.5) / count for count in counts])
    order = np.repeat(np.arange(len(axes)), counts)[turns.argsort(kind="stable")]
    return _Scan((axes / np.sqrt(precisions)).T.copy(), order)


def _information(chain: _Chain, free: Free, given: Proposals) -> Floats:
    """Fisher's, from the outer products of the subjects' gradients (Berndt et al. 1974)."""
    found, theta = [], chain.theta.copy()
    for scores in chain.scores + _SPACING * np.eye(len(chain.scores) + 1, len(chain.scores), -1):
        theta[free.places] = [*map(np.interp, scores, repeat(SCORES), free.quantiles)]
        found.append(log_densities(theta, chain.picks, given))
    gradients = np.nan_to_num(np.subtract(found[1:], found[0]), posinf=0, neginf=0) / _SPACING
    return gradients @ gradients.T

"""Metropolis within Gibbs over `conditional`: the chains, and the tuning of their `moves`.

The picks hold a value of which the readings say little far tighter than its posterior does, and it
then moves only as they do. So tuning finds those directions and gives them more steps, and learns
which of its draws each recording should be offered.
"""

from concurrent.futures import ThreadPoolExecutor
from itertools import repeat
from typing import Any

import numpy as np
from scipy import special

from bayesmethane.arrays import Floats, Indices
from bayesmethane.population.conditional import Proposals, log_densities
from bayesmethane.population.hierarchy import SCORES
from bayesmethane.population.moves import Chain, Free, Scan, advance, each_pick
from bayesmethane.solvers.jit import is_kept

_WINDOWS = 8
_STEPS, _MOST_SLOWNESS = 1.3, 30.0  # a direction has so many steps times its slowness in each draw
_TICKETS = 4  # on average for each draw of a recording, besides the one that all have
_SWEEPS, _REPEATS = 3, 5  # of the picks between two gradients or two draws of tuning; and gradients
_NUDGE = SCORES[1] - SCORES[0]
_AT_ONCE = 10_000_000  # moves times recordings, after which Python can notice Ctrl-C


def is_compiled() -> bool:
    dispatcher: Any = advance
    return bool(dispatcher.signatures) or is_kept(dispatcher.py_func)


def run(
    given: Proposals,
    free: Free,
    theta: Floats,
    seed: int,
    shape: tuple[int, int, int],
    cores: int,
    thinning: int,
) -> list[np.ndarray]:
    """The scores, the picks and the log density, for `shape`'s chains, tuning steps and draws."""
    size, ridges, (count, tune, draws) = len(free.places), len(free.ridges), shape
    chains = [
        Chain(
            rng.uniform(-0.5, 0.5, size),
            theta.copy(),
            rng.integers(given.draws.shape[1], size=len(given.draws)),
            np.empty(len(given.first) - 1),
            np.append(np.full(size, 1.4), np.full(ridges, 0.3)),
            rng,
        )
        for rng in np.random.default_rng(seed).spawn(count)
    ]
    with ThreadPoolExecutor(cores) as pool:

        def sample(scan: Scan, draws: int, learning: float) -> list[np.ndarray]:
            def one(chain: Chain, count: int) -> tuple[np.ndarray, ...]:
                return advance(chain, free, given, scan, count, learning)

            most = 1 + _AT_ONCE // (len(scan.moves) * len(given.draws))
            counts = np.diff([*range(0, draws, most), draws]).tolist()
            pieces = [list(pool.map(one, chains, [n] * len(chains))) for n in counts]
            return [
                np.concatenate([[found[k] for found in piece] for piece in pieces], axis=1)
                for k in range(3)
            ]

        information, chances = np.zeros((2, size, size)), np.ones(given.draws.shape[:2])
        moves = _spread_out([1] * (size + ridges) + [_SWEEPS])
        scan = Scan(np.eye(size), moves, *_tickets(chances))
        for window in range(_WINDOWS):
            share, chain = 1 / max(window - 2, 1), chains[window % count]  # it forgets the start
            latest = pool.map(_information, chains, repeat(free), repeat(given), repeat(scan))
            information += share * (np.mean([*latest], axis=0) - information)
            logs = each_pick(chain.theta, chain.picks, given).clip(-1e300)
            chances += share * (special.softmax(logs, axis=1) * logs.shape[1] - chances)
            directions, slowness = _directions(*information)
            scan = Scan(directions, moves, *_tickets(chances))
            sample(scan, -(-tune // _WINDOWS), 0.3 / (1 + window / 2))
        counts = _STEPS * thinning * np.array([*slowness, *[1] * ridges, max([2, *slowness])])
        return sample(scan._replace(moves=_spread_out(counts.round().astype(int))), draws, 0.0)


def _information(chain: Chain, free: Free, given: Proposals, scan: Scan) -> Floats:
    """The curvature given the picks, and the part of it that the posterior lacks: the variance
    that the picks give the gradient (Louis, J. R. Stat. Soc. B 44, 226, 1982).
    """
    size = len(chain.scores)
    nudges = _NUDGE * np.eye(size + 1, size, -1)

    def each_subject(scores: Floats) -> Floats:
        thetas = np.tile(chain.theta, (len(scores), 1))
        for place, own, quantiles in zip(free.places, scores.T, free.quantiles, strict=True):
            thetas[:, place] = np.interp(own, SCORES, quantiles)
        return np.array([log_densities(theta, chain.picks, given) for theta in thetas])

    only_picks, gradients = scan._replace(moves=np.full(_SWEEPS, len(chain.steps))), []
    for _ in range(_REPEATS):
        advance(chain, free, given, only_picks, 1, 0.0)
        found = each_subject(chain.scores + nudges)
        gradients.append(found[1:] - found[0])
    scatter = np.hstack(gradients - np.mean(gradients, axis=0))
    both = np.zeros((size + 1, size + 1))
    for j, nudge in enumerate(nudges):
        both[j, j:] = both[j:, j] = each_subject(chain.scores + nudge + nudges[j:]).sum(axis=1)
    curvature = both[1:, :1] + both[:1, 1:] - both[1:, 1:] - both[0, 0]
    found = np.array([curvature, scatter @ scatter.T / (_REPEATS - 1)]) / _NUDGE**2
    return np.nan_to_num(found, posinf=0, neginf=0)


def _directions(curvature: Floats, in_picks: Floats) -> tuple[Floats, Floats]:
    """Rows that are independent both given the picks and in the posterior, one SD long given them;
    and the slowness of each, which is its variance in the posterior.
    """
    curvatures, axes = np.linalg.eigh(curvature)
    axes /= np.sqrt(1 + abs(curvatures))  # the prior's is 1
    shares, turned = np.linalg.eigh(axes.T @ in_picks @ axes)
    return (axes @ turned).T.copy(), 1 / np.clip(1 - shares, 1 / _MOST_SLOWNESS, 1)


def _spread_out(counts: Indices | list[int]) -> Indices:
    """Each move so many times, at even intervals."""
    turns = np.concatenate([(np.arange(count) + 0.5) / count for count in counts])
    return np.repeat(np.arange(len(counts)), counts)[turns.argsort(kind="stable")]


def _tickets(chances: Floats) -> tuple[np.ndarray, np.ndarray]:
    """Those of a `Scan`, for `chances` whose mean in each recording is 1."""
    held = 1 + np.diff(np.round(_TICKETS * chances.cumsum(axis=1)), prepend=0).astype(np.int32)
    draws = np.tile(np.arange(held.shape[1], dtype=np.int16), len(held))
    return draws.repeat(held.ravel()).reshape(len(held), -1), held

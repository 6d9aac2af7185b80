"""The posterior of hydrogen in undiluted breath, at the times of a test's samples.

Each reading is scaled up by its CO2, with an error that grows as the CO2 falls. The log of the
true level is a random walk, so a sample that says little is filled in from its neighbours: a
local level model, solved by a Kalman filter and backward sampling. The walk's size and the
patient's own alveolar CO2 are integrated out on grids, and the rest at Sobol points. Nothing is
random, so a test always gets the same figures.
"""

from functools import lru_cache

import numpy as np
from scipy.special import ndtri, softmax

from bayesmethane.arrays import Floats, Indices
from bayesmethane.model.parts.dilution import SOUND_CO2, correction_sd
from bayesmethane.model.priors import Fixed, Prior

# All these are judgements.
_OFFSET_PPM = 5.0  # added before the log: below it, changes are more alike in ppm than in share
_NOISE_SHARE, _NOISE_PPM, _NOISE_CO2 = 0.06, 0.7, 0.1  # SDs; that in ppm includes the rounding
_WALKS = np.geomspace(0.04, 1.5, 12)  # the log's SD in an hour, each equally likely beforehand
_LEAST_CO2 = 0.5  # %; a sample with less is room air
_POWER = 12  # of 2, for the number of points


def undiluted(time_s: Floats, ppm: Floats, co2: Floats, alveolar: Fixed | Prior) -> Floats:
    """Equally likely curves, as (curve, sample). `ppm` and `co2` are NaN where not measured."""
    points = _sobol(len(time_s) + 2)[0]
    share, scale = np.ones(len(ppm)), np.ones(len(points))
    if not np.isnan(co2).all():
        best = float(np.nanquantile(co2, 0.75))  # a sample without CO2 is like the better others
        scale = _alveolar_co2(best, alveolar, points[:, -1])
        share = np.maximum(np.where(np.isnan(co2), best, co2), _LEAST_CO2) / scale.mean()
        scale = scale / scale.mean()
    level = np.maximum(ppm, 0) / share
    relative = _NOISE_SHARE**2 + correction_sd(co2) ** 2
    relative += (_NOISE_CO2 / np.maximum(np.nan_to_num(co2, nan=SOUND_CO2), _LEAST_CO2)) ** 2
    # A reading of 0 from a poor sample has the relative error too, of the little it may hide.
    variance = relative * (level + _NOISE_PPM / share) ** 2 + (_NOISE_PPM / share) ** 2
    variance = variance / (level + _OFFSET_PPM) ** 2
    unseen = np.isnan(ppm) | (co2 < _LEAST_CO2)
    logs = np.where(unseen, np.log(2 * _OFFSET_PPM), np.log(level + _OFFSET_PPM))
    walks = _smoothed(np.diff(time_s) / 3600, logs, np.where(unseen, 1e4, variance))
    return scale[:, None] * (np.exp(np.minimum(walks, 20)) - _OFFSET_PPM)


def _alveolar_co2(best: float, prior: Fixed | Prior, quantiles: Floats) -> Floats:
    """A test's better samples mostly fall 3 ± 4 % short of it, but sometimes they are all poor."""
    if isinstance(prior, Fixed):
        return np.full(len(quantiles), prior.value)
    grid = prior.distribution().ppf(np.linspace(0.0025, 0.9975, 200))
    short = np.log(grid / max(best, _LEAST_CO2))
    usual = np.log(0.9) + _log_normal(short - 0.03, 0.04**2)
    poor = np.log(0.1) + _log_normal(short - 0.2, 0.4**2)
    return grid[_chosen(np.logaddexp(usual, poor), quantiles)]


def _smoothed(hours: Floats, logs: Floats, variance: Floats) -> Floats:
    """Paths of a random walk from an unknown start, given noisy sights of it."""
    steps = np.outer(hours, _WALKS**2)
    means, spreads = [np.full(len(_WALKS), logs[0])], [np.full(len(_WALKS), variance[0])]
    evidence = np.zeros(len(_WALKS))
    for step, seen, noise in zip(steps, logs[1:], variance[1:], strict=True):
        ahead, surprise = spreads[-1] + step, seen - means[-1]
        evidence += _log_normal(surprise, ahead + noise)
        means.append(means[-1] + ahead / (ahead + noise) * surprise)
        spreads.append(ahead * noise / (ahead + noise))

    points, normal = _sobol(len(logs) + 2)
    walk = _chosen(evidence, points[:, -2])
    paths = [means[-1][walk] + np.sqrt(spreads[-1][walk]) * normal[:, -1]]
    for i in reversed(range(len(steps))):
        mean, step = means[i][walk], steps[i][walk]
        gain = spreads[i][walk] / (spreads[i][walk] + step)
        paths.append(mean + gain * (paths[-1] - mean) + np.sqrt(gain * step) * normal[:, i])
    return np.stack(paths[::-1], axis=1)


def _log_normal(deviation: Floats, variance: Floats | float) -> Floats:
    return -0.5 * (deviation**2 / variance + np.log(variance))


def _chosen(log_weights: Floats, quantiles: Floats) -> Indices:
    """The places on a grid that stand at these quantiles of its weights."""
    return np.searchsorted(np.cumsum(softmax(log_weights))[:-1], quantiles)


@lru_cache(maxsize=4)
def _sobol(dimensions: int) -> tuple[Floats, Floats]:
    """Points that fill a unit cube, and the normal scores of all but their last two columns."""
    from scipy.stats.qmc import Sobol  # its import is slow

    points = Sobol(dimensions, scramble=False).random_base2(_POWER) + 0.5 ** (_POWER + 1)
    return points, np.asfortranarray(ndtri(points[:, :-2]))

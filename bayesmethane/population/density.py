"""How subjects and their visits differ: a Markov-switching pair of random-intercept models.

    log uptake = log median + covariates' effects + the subject's part + the visit's part

Both parts are normal. A producer's course has the same form, and its subject's part is correlated
with that of uptake; a non-producer's keeps its prior. Each visit has a class, which is cut off at
the threshold that defines a producer, so that neither can take over the other's members.

The density is a product of each visit's given the earlier ones, as in a Kalman filter, with the
subject's parts integrated out. Both routes run these very functions: PyMC with `pytensor.tensor`
as `xp`, on vectors, and the second stage with `scalars`, one visit at a time.
"""

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numba.extending import register_jitable

from bayesmethane.arrays import Flags, Floats, Indices, Value

# The classes meet in a logistic step of this width in log uptake, and each ends at `REACH`.
EDGE, REACH = 0.08, 1.0
_EDGE_VARIANCE = (math.pi * EDGE) ** 2 / 3
# A median on its unconstrained scale, and the variances between subjects and between visits.
Spread: TypeAlias = tuple[Value, Value, Value]
# What a subject's visits have shown: their number, the sum of their residuals, and those variances.
History: TypeAlias = tuple[Value, Value, Value, Value]
SHARES = 1e-12, 1 - 1e-12  # so that a rate may be fixed at 0
_TRIES = 200

_for_both: Callable[[Callable[..., Value]], Callable[..., Value]] = register_jitable(
    forceinline=True, error_model="numpy", _nrt=False
)


@_for_both
def subject_part(own: History, other: History, covariance: Value) -> tuple[Value, Value]:
    """The mean and variance of the subject's part of `own`, which covaries with `other`'s."""
    weight = covariance / (other[3] + other[0] * other[2])
    mean, variance = weight * other[1], own[2] - weight * covariance * other[0]
    whole = own[3] + own[0] * variance
    return (mean * own[3] + variance * own[1]) / whole, variance * own[3] / whole


@_for_both
def added(history: History, weight: Value, residual: Value) -> History:
    return history[0] + weight, history[1] + weight * residual, history[2], history[3]


@_for_both
def next_share(was_producer: Value, stop_rate: Value, start_rate: Value) -> Value:
    """The probability of being a producer at the next visit."""
    return was_producer * (1 - stop_rate) + (1 - was_producer) * start_rate


@_for_both
def uptake_log_density(
    xp: Value,
    side: int,
    above: Value,
    residual: Value,
    own: History,
    other: History,
    covariance: Value,
) -> Value:
    """Among producers, whose `side` is 1, or non-producers. `above` is over the log threshold."""
    mean, variance = subject_part(own, other, covariance)
    kept = log_kept(xp, side * (above - residual + mean), variance + own[3])
    inside = -xp.softplus(-side * above / EDGE)
    return _normal(xp, residual - mean, variance + own[3]) + inside - kept


@_for_both
def course_log_density(
    xp: Value, residual: Value, courses: History, uptakes: History, covariance: Value
) -> Value:
    """A producer's. `uptakes` includes this visit's."""
    mean, variance = subject_part(courses, uptakes, covariance)
    return _normal(xp, residual - mean, variance + courses[3])


@_for_both
def _normal(xp: Value, error: Value, variance: Value) -> Value:
    return -(error**2 / variance + xp.log(2 * math.pi * variance)) / 2


@_for_both
def log_kept(xp: Value, margin: Value, variance: Value) -> Value:
    """The log share of a class that its cut leaves, when its centre is `margin` inside that.

    The step is nearly a normal's, but far outside only its exponential tail is left. Without that,
    a class could gain by moving beyond its own cut.
    """
    near = xp.log(xp.erfc(-margin / xp.sqrt(2 * (variance + _EDGE_VARIANCE))) / 2 + 1e-300)
    if isinstance(margin, float) and margin > 0:  # the usual case, which then costs half
        return near
    score = (margin + variance / EDGE) / xp.sqrt(2 * variance)
    far = (margin + variance / (2 * EDGE)) / EDGE + xp.log(xp.erfc(xp.minimum(score, 25.0)) / 2)
    return xp.where((margin > 0) | (score > 25), near, xp.maximum(near, far))


def draw_log_uptakes(
    rng: np.random.Generator, spread: Spread, subject: Indices, producer: Flags, threshold: Value
) -> tuple[Floats, Floats, Flags]:
    """For new subjects whose recordings have the given classes; each subject's standard score; and
    who could not be kept on their side of the log `threshold`, as a producer is on average.
    """
    median, between, visit = spread
    firsts = np.flatnonzero(np.diff(subject, prepend=-1))
    found, scores, astray = np.zeros(()), np.zeros(()), np.ones(producer[..., firsts].shape, bool)
    for _ in range(_TRIES):
        scores = np.where(astray, rng.normal(size=astray.shape), scores)
        fresh = rng.normal(median + scores[..., subject] * np.sqrt(between), np.sqrt(visit))
        found = np.where(astray[..., subject], fresh, found)
        excess = np.expm1(found - threshold)
        astray = np.add.reduceat(excess * producer, firsts, axis=-1) < 0
        astray |= np.logical_or.reduceat(~producer & (excess > 0), firsts, axis=-1)
        if not astray.any():
            break
    return found, scores, astray

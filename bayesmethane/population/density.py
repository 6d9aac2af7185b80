"""How subjects and their visits differ: a mixture of two random-intercept models.

    log uptake = log median + covariates' effects + the subject's part + the visit's part

Both parts are normal. A producer's course has the same form, and a non-producer's keeps its prior.
The subject's parts and their class are summed out. Each class is cut off at the threshold that
defines a producer, so that neither can take over the other's members.

Both routes run these very functions: PyMC with `pytensor.tensor` as `xp`, on vectors, and the
second stage with `scalars`, one subject at a time.
"""

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numba.extending import register_jitable

from bayesmethane.arrays import Flags, Floats, Indices, Value
from bayesmethane.model.parameters import LEAST_VISIT_SD

# The classes meet in a logistic step of this width in log uptake.
EDGE = 0.08
_EDGE_VARIANCE = (math.pi * EDGE) ** 2 / 3
# A median on its unconstrained scale, and the variances between subjects and between visits.
Spread: TypeAlias = tuple[Value, Value, Value]
# The places in `statistics`. Each sum of values is followed by that of their squares.
_VISITS, _UPTAKE, _LESS_EFFECTS, _THRESHOLD, _RATIO, _SHOWN, _COURSE, _PRIOR = (
    0,
    1,
    3,
    5,
    6,
    7,
    8,
    10,
)
STATISTICS = 11
_TRIES = 200

_for_both: Callable[[Callable[..., Value]], Callable[..., Value]] = register_jitable(
    forceinline=True, error_model="numpy", _nrt=False
)


@_for_both
def statistics(
    xp: Value,
    log_uptake: Value,
    log_threshold: Value,
    effects: Value,
    shown: Value,
    course: Value,
    course_prior: Value,
) -> tuple[Value, ...]:
    """A recording's terms in its subject's sufficient statistics.

    `course` is net of the covariates' effects. It and the log density of its prior count only where
    `shown` is 1.
    """
    net = log_uptake - effects
    of_uptake = log_uptake, log_uptake**2, net, net**2, log_threshold, xp.exp(effects)
    of_course = shown, shown * course, shown * course**2, shown * course_prior
    return (1 + 0 * shown,) + of_uptake + of_course  # noqa: RUF005, since Numba cannot unpack


@_for_both
def subject_log_density(
    xp: Value, sums: Value, fraction: Value, producer: Spread, other: Spread, course: Spread
) -> Value:
    """Of one subject's log uptakes, and of their courses over those courses' prior."""
    visits = sums[_VISITS]
    above = (sums[_UPTAKE] - sums[_THRESHOLD]) / visits
    # A treatment that ends production at one visit leaves a producer a producer.
    allowance = xp.log(sums[_RATIO] / visits) - (sums[_UPTAKE] - sums[_LESS_EFFECTS]) / visits
    high = xp.log(fraction) + _class(xp, sums, _LESS_EFFECTS, producer, above + allowance, 1)
    high += _random_intercept(xp, sums[_SHOWN], sums, _COURSE, course) - sums[_PRIOR]
    low = xp.log1p(-fraction) + _class(xp, sums, _UPTAKE, other, above, -1)
    return xp.maximum(high, low) + xp.softplus(-abs(high - low))


@_for_both
def _random_intercept(xp: Value, count: Value, sums: Value, place: int, spread: Spread) -> Value:
    """The log density of `count` values that share one subject's part."""
    median, between, visit = spread[0], spread[1], spread[2] + LEAST_VISIT_SD**2
    mean, whole = sums[place] / xp.maximum(count, 1.0), visit + count * between
    squares = (sums[place + 1] - count * mean**2) / visit + count * (mean - median) ** 2 / whole
    return -(squares + count * xp.log(2 * math.pi * visit) + xp.log(whole / visit)) / 2


@_for_both
def _class(xp: Value, sums: Value, place: int, spread: Spread, above: Value, side: int) -> Value:
    """The same for a class that is cut off. `above` is mean log uptake over the threshold."""
    visits = sums[_VISITS]
    margin = side * (above + spread[0] - sums[place] / visits)
    kept = log_kept(xp, margin, spread[1] + (spread[2] + LEAST_VISIT_SD**2) / visits)
    inside = -xp.softplus(-side * above / EDGE)
    return _random_intercept(xp, visits, sums, place, spread) + inside - kept


@_for_both
def log_kept(xp: Value, margin: Value, variance: Value) -> Value:
    """The log share of a class that its cut leaves, when its centre is `margin` inside that.

    The step is nearly a normal's, but far outside only its exponential tail is left. Without that,
    a class could gain by moving beyond its own cut.
    """
    near = xp.log(xp.erfc(-margin / xp.sqrt(2 * (variance + _EDGE_VARIANCE))) / 2 + 1e-300)
    score = (margin + variance / EDGE) / xp.sqrt(2 * variance)
    far = (margin + variance / (2 * EDGE)) / EDGE + xp.log(xp.erfc(xp.minimum(score, 25.0)) / 2)
    return xp.where((margin > 0) | (score > 25), near, xp.maximum(near, far))


def draw_log_uptakes(
    rng: np.random.Generator, spread: Spread, subject: Indices, producer: Flags, threshold: Value
) -> tuple[Floats, Flags]:
    """For new subjects of the given classes; and who could not be kept on their side of the cut.

    The median and the log `threshold` are each recording's, and the variances each subject's.
    """
    median, between, visit = map(np.asarray, spread)
    found, astray = np.zeros(()), np.ones(producer.shape, bool)
    firsts = np.flatnonzero(np.diff(subject, prepend=-1))
    for _ in range(_TRIES):
        own = rng.normal(0, np.sqrt(between))
        fresh = rng.normal(median + own[..., subject], np.sqrt(visit)[..., subject])
        found = np.where(astray[..., subject], fresh, found)
        excess = np.add.reduceat(np.expm1(found - threshold), firsts, axis=-1)
        if not (astray := (excess > 0) != producer).any():
            break
    return found, astray

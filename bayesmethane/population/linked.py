"""A cohort's density when each recording is one of the draws from its own fit.

A recording alone had interim priors on its uptake, its room air and its course. Here those are
divided out and the population's put in, so picking among its draws samples the joint posterior
(Lunn et al. 2013). Nothing is solved again: the ventilation's error and the analyser's span only
scale what breath shows. `model/population/density.py` states the same model for PyMC.
"""

import math
from typing import NamedTuple

import numpy as np

from bayesmethane.arrays import Floats, Indices
from bayesmethane.population.hierarchy import (
    COMMON_ROOM,
    EDGE,
    EDGE_VARIANCE,
    LEAST_COURSE_SD,
    LEAST_VISIT_SD,
)
from bayesmethane.solvers.jit import inline

# Places in `theta`. Each level has a median, on its unconstrained scale, and then its SDs. Vectors
# follow: an error for each way of finding ventilation, the effects on uptake, and on the course.
PRODUCER, NON_PRODUCER, COURSE, LUNGS = 0, 3, 6, 9
FRACTION, ROOM_ERROR, DELAY_ERROR, LOG_SPAN, VECTORS = range(11, 16)
# Columns of a draw. The first two interim terms are log densities, on the unconstrained scale.
LOG_UPTAKE, UPTAKE_INTERIM, OWN_COURSE, COURSE_INTERIM, ROOM_SCORE = range(5)
# Columns of `fixed`, which has a row for each recording. `Fitted.lungs` and the design follow.
LOG_THRESHOLD, SCALE_SPREAD, METHOD, HAS_COURSE, HAS_ROOM = range(5)
ON_LUNGS, ON_BOTH, ON_DELAY, LUNGS_PULL, DELAY_PULL, DESIGN = range(5, 11)


class Linked(NamedTuple):
    draws: Floats  # (recording, draw, column)
    fixed: Floats
    first: Indices  # each subject's first recording, and then the number of recordings
    methods: int


@inline
def _normal(total: float, squares: float, count: float, between: float, visit: float) -> float:
    """The log density of one subject's residuals, from their sums and the two variances."""
    mean, spread = total / count, between + visit / count
    scores = (squares - total * mean) / visit + mean**2 / spread
    return -(scores + (count - 1) * math.log(visit) + math.log(spread)) / 2


@inline
def _softplus(x: float) -> float:
    return max(x, 0.0) + math.log1p(math.exp(-abs(x)))


@inline
def _log_kept(margin: float, variance: float) -> float:
    """As `density.log_kept`."""
    near = math.log(math.erfc(-margin / math.sqrt(2 * (variance + EDGE_VARIANCE))) / 2)
    score = (margin + variance / EDGE) / math.sqrt(2 * variance)
    if margin > 0 or score > 25:
        return near
    return max(near, (margin + variance / (2 * EDGE)) / EDGE + math.log(math.erfc(score) / 2))


@inline
def _class(
    theta: Floats, level: int, total: float, squares: float, count: int, beyond: float, side: int
) -> float:
    """One class's log density. `beyond` is mean log uptake over the producer's threshold."""
    between, visit = theta[level + 1] ** 2, theta[level + 2] ** 2 + LEAST_VISIT_SD**2
    kept = _log_kept(side * (beyond - total / count), between + visit / count)
    inside = -_softplus(-side * beyond / EDGE) - kept
    return _normal(total, squares, count, between, visit) + inside


@inline
def subject_density(theta: Floats, picks: Indices, cohort: Linked, subject: int) -> float:
    """The log density of one subject's picks, with their class and own levels summed out."""
    start, end = cohort.first[subject], cohort.first[subject + 1]
    terms, effects = cohort.fixed.shape[1] - DESIGN, VECTORS + cohort.methods
    high = high_squares = low = low_squares = beyond = shifts = gains = 0.0
    course = course_squares = courses = course_interim = 0.0
    scales = information = pull = own = 0.0
    for i in range(start, end):
        row, draw = cohort.fixed[i], cohort.draws[i, picks[i]]
        shift = course_shift = 0.0
        for j in range(terms):
            shift += row[DESIGN + j] * theta[effects + j]
            course_shift += row[DESIGN + j] * theta[effects + terms + j]
        scale = row[SCALE_SPREAD] * theta[VECTORS + int(row[METHOD])]
        log_uptake = draw[LOG_UPTAKE] + scale - theta[LOG_SPAN]
        residual, other = log_uptake - theta[PRODUCER] - shift, log_uptake - theta[NON_PRODUCER]
        high, high_squares = high + residual, high_squares + residual**2
        low, low_squares = low + other, low_squares + other**2
        beyond += log_uptake - row[LOG_THRESHOLD] - scale
        shifts, gains = shifts + shift, gains + (math.exp(shift) if terms else 1.0)
        own -= draw[UPTAKE_INTERIM]
        if row[HAS_ROOM]:
            departure = draw[ROOM_SCORE] - math.sqrt(COMMON_ROOM) * theta[ROOM_ERROR]
            own += (draw[ROOM_SCORE] ** 2 - departure**2 / (1 - COMMON_ROOM)) / 2
        if row[HAS_COURSE]:
            residual = draw[OWN_COURSE] - theta[COURSE] - course_shift
            course, course_squares = course + residual, course_squares + residual**2
            courses, course_interim = courses + 1, course_interim + draw[COURSE_INTERIM]
        scales, information = scales + scale, information + row[ON_LUNGS]
        pull += row[LUNGS_PULL] - row[ON_BOTH] * theta[DELAY_ERROR]
        own += (row[DELAY_PULL] - row[ON_DELAY] * theta[DELAY_ERROR] / 2) * theta[DELAY_ERROR]

    count = end - start
    uneven = math.log(gains / count) - shifts / count
    producer = _class(theta, PRODUCER, high, high_squares, count, beyond / count + uneven, 1)
    if courses:
        between, visit = theta[COURSE + 1] ** 2, theta[COURSE + 2] ** 2 + LEAST_COURSE_SD**2
        producer += _normal(course, course_squares, courses, between, visit) - course_interim
        producer -= (courses * math.log(2 * math.pi) + math.log(courses)) / 2
    producer += math.log(theta[FRACTION])
    other = _class(theta, NON_PRODUCER, low, low_squares, count, beyond / count, -1)
    other += math.log1p(-theta[FRACTION])

    # The lungs' likelihood is normal in their log volume, so that is integrated out.
    mean, variance = theta[LUNGS] - scales / count, theta[LUNGS + 1] ** 2
    shrink = 1 + information * variance
    lungs = (pull**2 * variance + 2 * pull * mean - information * mean**2) / shrink
    either = max(producer, other) + _softplus(-abs(producer - other))
    found = own + either + (lungs - math.log(shrink)) / 2
    return found if math.isfinite(found) else -np.inf

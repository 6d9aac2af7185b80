"""The second stage's target: a cohort's density when each recording is one of its own draws.

The interim priors are divided out of each draw and the hierarchy put in, so choosing among the
draws samples the joint posterior (Lunn et al., J. R. Stat. Soc. C 62, 551, 2013). Parameters that
link recordings have a Gaussian likelihood given the draw, so each subject's are integrated out.
"""

import math
from typing import NamedTuple

import numpy as np

from bayesmethane.arrays import Floats, Indices
from bayesmethane.model.parameters import LEAST_VISIT_SD
from bayesmethane.population import density, scalars
from bayesmethane.solvers.jit import inline, kernel

# Places in `theta`. Each of the last three has a median and two SDs. The SDs of the varying
# parameters follow, and then whatever acts through the loadings.
FRACTION, STOP, START, CORRELATION, ERROR_SCALE = range(5)
PRODUCER, NON_PRODUCER, COURSE, SDS = 5, 8, 11, 14
# What the loadings shift in a recording. The mean of each linked parameter follows.
GAIN, EFFECTS, COURSE_SHIFT, MEANS = range(4)
# Columns of a draw. The linear terms of the Gaussian likelihood follow.
LOG_UPTAKE, OWN_COURSE, COURSE_PRIOR, LOG_WEIGHT, LINEAR = range(5)


class Proposals(NamedTuple):
    draws: Floats  # (recording, draw, column)
    precision: Floats  # (recording, linked, linked), with the varying parameters first
    varying: int
    loadings: Floats  # (recording, loading): each adds its `theta[places]` to its `targets`
    places: Indices
    targets: Indices
    log_threshold: Floats
    shown: Floats
    first: Indices  # each subject's first recording, and then the number of recordings
    error_variances: Floats  # (subject, 2): what their own errors add to uptake and to the course


class Scratch(NamedTuple):
    shifts: Floats
    linear: Floats
    precision: Floats


@kernel
def scratch_for(given: Proposals) -> Scratch:
    size = given.precision.shape[1]
    return Scratch(np.empty(MEANS + size), np.empty(size), np.empty((size, size)))


@kernel
def log_densities(theta: Floats, picks: Indices, given: Proposals) -> Floats:
    found, scratch = np.empty(len(given.first) - 1), scratch_for(given)
    for subject in range(len(found)):
        found[subject] = log_density(theta, picks, given, subject, scratch)
    return found


@inline
def log_density(
    theta: Floats, picks: Indices, given: Proposals, subject: int, scratch: Scratch
) -> float:
    shifts, linear, precision = scratch
    size, total = len(linear), 0.0
    errors, share = given.error_variances[subject], theta[FRACTION]
    uptakes, others = _history(theta, PRODUCER, errors[0]), _history(theta, NON_PRODUCER, errors[0])
    courses = _history(theta, COURSE, errors[1])
    covariance = theta[CORRELATION] * theta[PRODUCER + 1] * theta[COURSE + 1]
    _clear(linear)
    for a in range(size):
        _clear(precision[a])
    for i in range(given.first[subject], given.first[subject + 1]):
        draw = given.draws[i, picks[i]]
        _clear(shifts)
        for k in range(len(given.places)):
            shifts[given.targets[k]] += given.loadings[i, k] * theta[given.places[k]]
        above, shown = draw[LOG_UPTAKE] - given.log_threshold[i], given.shown[i]
        high = draw[LOG_UPTAKE] + shifts[GAIN] - shifts[EFFECTS] - theta[PRODUCER]
        low = draw[LOG_UPTAKE] + shifts[GAIN] - theta[NON_PRODUCER]
        course = draw[OWN_COURSE] + shifts[COURSE_SHIFT] - theta[COURSE]

        share, ours, theirs = min(max(share, density.SHARES[0]), density.SHARES[1]), -1e30, -1e30
        if above > -density.REACH:
            ours = density.uptake_log_density(scalars, 1, above, high, uptakes, courses, covariance)
            with_this = density.added(uptakes, 1.0, high)
            of_course = density.course_log_density(scalars, course, courses, with_this, covariance)
            ours += math.log(share) + shown * (of_course - draw[COURSE_PRIOR])
        if above < density.REACH:
            theirs = density.uptake_log_density(scalars, -1, above, low, others, others, 0.0)
            theirs += math.log1p(-share)
        total += draw[LOG_WEIGHT] + max(ours, theirs) + scalars.softplus(-abs(ours - theirs))

        producer = 1 / (1 + math.exp(-above / density.EDGE))
        share = density.next_share(producer, theta[STOP], theta[START])
        uptakes = density.added(uptakes, producer, high)
        others = density.added(others, 1 - producer, low)
        courses = density.added(courses, producer * shown, course)
        for a in range(size):
            at_means = 0.0
            for b in range(size):
                at_means += given.precision[i, a, b] * shifts[MEANS + b]
                precision[a, b] += given.precision[i, a, b]
            linear[a] += draw[LINEAR + a] - at_means
            total += shifts[MEANS + a] * (draw[LINEAR + a] - at_means / 2)

    for a in range(given.varying):  # by Gaussian elimination
        gain = 1 + theta[SDS + a] ** 2 * precision[a, a]
        left = theta[SDS + a] ** 2 / gain
        total += (left * linear[a] ** 2 - math.log(gain)) / 2
        for b in range(a + 1, given.varying):
            linear[b] -= left * precision[a, b] * linear[a]
            for c in range(a + 1, given.varying):
                precision[b, c] -= left * precision[a, b] * precision[a, c]
    return total if math.isfinite(total) else -np.inf


@inline
def _history(theta: Floats, place: int, error: float) -> density.History:
    between = theta[place + 1] ** 2 + theta[ERROR_SCALE] ** 2 * error
    return 0.0, 0.0, between, theta[place + 2] ** 2 + LEAST_VISIT_SD**2


@inline
def _clear(x: Floats) -> None:
    for i in range(len(x)):  # a slice would take Numba seconds to compile
        x[i] = 0.0

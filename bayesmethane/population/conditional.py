"""The second stage's target: a cohort's density when each recording is one of its own draws.

The interim priors are divided out of each draw and the hierarchy put in, so choosing among the
draws samples the joint posterior (Lunn et al., J. R. Stat. Soc. C 62, 551, 2013). Parameters that
link recordings have a Gaussian likelihood given the draw, so each subject's are integrated out.
"""

import math
from typing import NamedTuple

import numpy as np

from bayesmethane.arrays import Floats, Indices
from bayesmethane.population import density, scalars
from bayesmethane.solvers.jit import inline, kernel

# Places in `theta`. Each of three has a median and two SDs. The SDs of the varying parameters
# follow, and then whatever acts through the loadings.
FRACTION, PRODUCER, NON_PRODUCER, COURSE, SDS = 0, 1, 4, 7, 10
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
    sums: Floats
    shifts: Floats
    linear: Floats
    precision: Floats


@kernel
def scratch_for(given: Proposals) -> Scratch:
    size = given.precision.shape[1]
    sums, shifts = np.empty(density.STATISTICS), np.empty(MEANS + size)
    return Scratch(sums, shifts, np.empty(size), np.empty((size, size)))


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
    sums, shifts, linear, precision = scratch
    size, total = len(linear), 0.0
    _clear(sums)
    _clear(linear)
    for a in range(size):
        _clear(precision[a])
    for i in range(given.first[subject], given.first[subject + 1]):
        draw = given.draws[i, picks[i]]
        _clear(shifts)
        for k in range(len(given.places)):
            shifts[given.targets[k]] += given.loadings[i, k] * theta[given.places[k]]
        terms = density.statistics(
            scalars,
            draw[LOG_UPTAKE] + shifts[GAIN],
            given.log_threshold[i] + shifts[GAIN],
            shifts[EFFECTS],
            given.shown[i],
            draw[OWN_COURSE] + shifts[COURSE_SHIFT],
            draw[COURSE_PRIOR],
        )
        for k in range(len(sums)):
            sums[k] += terms[k]
        total += draw[LOG_WEIGHT]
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

    producer = _spread(theta, PRODUCER, given.error_variances[subject, 0])
    other = _spread(theta, NON_PRODUCER, given.error_variances[subject, 0])
    course = _spread(theta, COURSE, given.error_variances[subject, 1])
    total += density.subject_log_density(scalars, sums, theta[FRACTION], producer, other, course)
    return total if math.isfinite(total) else -np.inf


@inline
def _spread(theta: Floats, place: int, added: float) -> density.Spread:
    return theta[place], theta[place + 1] ** 2 + added, theta[place + 2] ** 2


@inline
def _clear(x: Floats) -> None:
    for i in range(len(x)):  # a slice would take Numba seconds to compile
        x[i] = 0.0

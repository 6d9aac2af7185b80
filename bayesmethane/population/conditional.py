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
from bayesmethane.solvers.jit import inline, kernel, unsigned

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
    loadings: Floats  # (loading, recording): each adds its `theta[places]` to its `targets`
    places: Indices
    targets: Indices
    log_threshold: Floats
    shown: Floats
    first: Indices  # each subject's first recording, and then the number of recordings
    error_variances: Floats  # (subject, 2): what their own errors add to uptake and to the course


@kernel
def scratch_for(given: Proposals) -> Floats:
    """Room for the precision of a subject's varying parameters, and then their linear terms."""
    return np.empty((given.varying, given.varying + 1))


@kernel
def shifts_at(theta: Floats, given: Proposals) -> Floats:
    """What the loadings add up to, as (target, recording)."""
    shifts = np.zeros((MEANS + given.precision.shape[1], len(given.draws)))
    for k in range(len(given.places)):
        target, loadings, x = shifts[given.targets[k]], given.loadings[k], theta[given.places[k]]
        for i in range(len(target)):
            target[i] += loadings[i] * x
    return shifts


@kernel
def log_densities(theta: Floats, picks: Indices, given: Proposals) -> Floats:
    found, shifts = np.empty(len(given.first) - 1), shifts_at(theta, given)
    scratch = scratch_for(given)
    for subject in range(len(found)):
        found[subject] = log_density(theta, shifts, picks, given, subject, scratch)
    return found


@inline
def log_density(
    theta: Floats, shifts: Floats, picks: Indices, given: Proposals, subject: int, scratch: Floats
) -> float:
    size, varying, total = unsigned(given.precision.shape[1]), unsigned(given.varying), 0.0
    first, end = unsigned(given.first[subject]), unsigned(given.first[subject + 1])
    errors, share = given.error_variances[subject], theta[FRACTION]
    uptakes, others = _history(theta, PRODUCER, errors[0]), _history(theta, NON_PRODUCER, 0.0)
    courses = _history(theta, COURSE, errors[1])
    covariance = theta[CORRELATION] * theta[PRODUCER + 1] * theta[COURSE + 1]
    for i in range(first, end):
        draw = given.draws[i, unsigned(picks[i])]
        above, shown = draw[LOG_UPTAKE] - given.log_threshold[i], given.shown[i]
        high = draw[LOG_UPTAKE] + shifts[GAIN, i] - shifts[EFFECTS, i] - theta[PRODUCER]
        low = draw[LOG_UPTAKE] - theta[NON_PRODUCER]
        course = draw[OWN_COURSE] + shifts[COURSE_SHIFT, i] - theta[COURSE]

        share, ours, theirs = min(max(share, density.SHARES[0]), density.SHARES[1]), -1e30, -1e30
        if above > -density.REACH:
            ours = density.uptake_log_density(scalars, 1, above, high, uptakes, courses, covariance)
            with_this = density.added(uptakes, 1.0, high)
            of_course = density.course_log_density(scalars, course, courses, with_this, covariance)
            ours += math.log(share) + shown * (of_course - draw[COURSE_PRIOR])
        if above < density.REACH:
            theirs = density.uptake_log_density(scalars, -1, above, low, others, others, 0.0)
            theirs += math.log(1 - share)
        total += draw[LOG_WEIGHT] + max(ours, theirs) + scalars.softplus(-abs(ours - theirs))

        if i + 1 < end:
            producer = 1 / (1 + math.exp(-above / density.EDGE))
            share = density.next_share(producer, theta[STOP], theta[START])
            uptakes = density.added(uptakes, producer, high)
            others = density.added(others, 1 - producer, low)
            courses = density.added(courses, producer * shown, course)

        means, linear = shifts[MEANS:], draw[LINEAR:]
        for a in range(size):
            at_means = 0.0
            for b in range(size):
                at_means += given.precision[i, a, b] * means[b, i]
            total += means[a, i] * (linear[a] - at_means / 2)
            if a < varying:
                for b in range(varying):
                    scratch[a, b] = given.precision[i, a, b] + (scratch[a, b] if i > first else 0)
                scratch[a, -1] = linear[a] - at_means + (scratch[a, -1] if i > first else 0)

    for a in range(given.varying):  # by Gaussian elimination
        gain = 1 + theta[SDS + a] ** 2 * scratch[a, a]
        left = theta[SDS + a] ** 2 / gain
        total += (left * scratch[a, -1] ** 2 - math.log(gain)) / 2
        for b in range(a + 1, given.varying):
            for c in range(a + 1, given.varying + 1):
                scratch[b, c] -= left * scratch[a, b] * scratch[a, c]
    return total if math.isfinite(total) else -np.inf


@inline
def _history(theta: Floats, place: int, error: float) -> density.History:
    between = theta[place + 1] ** 2 + theta[ERROR_SCALE] ** 2 * error
    return 0.0, 0.0, between, theta[place + 2] ** 2 + LEAST_VISIT_SD**2

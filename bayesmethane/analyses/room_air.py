"""Limits for the paper's point estimates, where they rest on doubtful room air."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import special

from bayesmethane.model.parts.analyser import GAINS, ZERO
from bayesmethane.model.priors import Fixed, as_normal
from bayesmethane.model.problem import Problem
from bayesmethane.model.scales import POSITIVE, REAL, Variable
from bayesmethane.recordings.recording import AMBIENT

# Noise and an uptake that is not constant put these methods about this far out: docs/validation.md.
_METHOD_SD = 0.05
_SLIP_PPM = 1.0  # by which room air may be wrong and the person still be no producer


def room_air_limits(
    problem: Problem, uptake: float, method: Callable[[Problem], float], interval: float
) -> tuple[float, float] | None:
    """The `method`'s range over room air's prior, widened by the doubt of the instruments.

    There is none if room air is known and breath is above it. The upper limit is NaN if breath is
    so far below room air that one of the two must be wrong.
    """
    priors, room = problem.priors, problem.nominal[AMBIENT]
    if AMBIENT not in priors and uptake > 0:
        return None

    def at(ppm: float) -> float:
        return method(replace(problem, entries=problem.entries | {AMBIENT: Fixed(value=ppm)}))

    shares = np.array([1 - interval, 1 + interval]) / 2
    reach = special.ndtri(shares[1])
    ends = priors[AMBIENT].distribution().ppf(shares) if AMBIENT in priors else room + 0 * shares
    zero_sd = as_normal(priors[ZERO], Variable(REAL))[1] if ZERO in priors else 0.0
    below, above = np.hypot(ends - room, reach * math.hypot(zero_sd, _METHOD_SD * room)).tolist()
    least, most = at(room + above), at(room - below)
    if most <= 0 and at(room - below - _SLIP_PPM) <= 0:
        return 0.0, math.nan
    scales = [as_normal(priors[name], Variable(POSITIVE))[1] for name in GAINS if name in priors]
    relative, estimate = reach * math.hypot(_METHOD_SD, *scales), max(uptake, 0.0)
    if most <= 0:  # only what a non-producer may add is left
        return 0.0, at(room - below - _SLIP_PPM) - most
    lower = estimate - math.hypot(uptake - least, relative * estimate)
    return max(lower, 0.0), estimate + math.hypot(most - uptake, relative * most)

"""The noise model, as a Kalman filter whose cost is linear in the readings.

A reading is the model's value m, times 1 + `noise_correlated` x, plus white noise with variance
(`noise_white` m)² + `noise_floor`². The wander x is a standard Ornstein-Uhlenbeck process with
time constant `noise_time`. With probability `missed_share` the breath was missed instead, and
the reading lies anywhere between room air and m.

After each reading the two cases are merged into one Gaussian for x. The result is still a
proper density, since each reading's conditional is normalised, and it is exact when
`missed_share` is 0. On the log scale, which has no missed breaths, log m + noise is observed.
"""

import math
from typing import TypeAlias

import numpy as np
from numba.extending import register_jitable

from bayesmethane.arrays import Floats
from bayesmethane.model.parts.noise import (
    FIRST_GAP,
    GAP,
    ON_LOG_SCALE,
    RECORDING,
    RELATIVE_AMBIENT,
    ROUNDING_VARIANCE,
)
from bayesmethane.solvers.jit import inline, kernel

WHITE, CORRELATED, TIME, FLOOR, MISSED, AMBIENT_PPM = range(6)  # as in parts.noise.COLUMNS

# No instrument is better than this, relative and in ppm. It keeps noise-free data and two
# readings at one time from making the density singular.
LEAST_NOISE = 1e-3
# The edges of the missed breaths' range are blurred by Student's t with 2 degrees of freedom,
# at this share of the noise. Its tails also absorb a stray spike.
EDGE = 0.5

Reading: TypeAlias = tuple[float, float, float, float]


@inline
def _reading(y: Floats, m: Floats, theta: Floats, rows: Floats, i: int) -> Reading:
    """The residual, the level that noise scales with, the wander's loading, the white variance."""
    r = int(rows[i, RECORDING])
    level, residual = m[i], y[i] - m[i]
    if rows[i, ON_LOG_SCALE]:
        level, residual = 1.0, math.log(y[i] / m[i])
    floor = theta[r, FLOOR] ** 2 + LEAST_NOISE**2 + rows[i, ROUNDING_VARIANCE]
    white = (theta[r, WHITE] ** 2 + LEAST_NOISE**2) * level**2 + floor
    return residual, level, theta[r, CORRELATED] * level, white


@inline
def _missed(over_room: float, over_model: float, variance: float) -> tuple[float, float, float]:
    """The density of a missed breath, and the gradient of its log in the first two arguments.

    It is a difference of two t distribution functions over the width between them, arranged so
    that it holds when that width is 0, as it is for a non-producer.
    """
    sharpness = 1 / (EDGE * math.sqrt(variance))
    a, b = over_room * sharpness, over_model * sharpness
    root_a, root_b = math.sqrt(2 + a * a), math.sqrt(2 + b * b)
    top, both = 2 + root_a * root_b - a * b, root_a + root_b
    d_a = (a * root_b / root_a - b) / top - a / root_a * (1 / root_a + 1 / both)
    d_b = (b * root_a / root_b - a) / top - b / root_b * (1 / root_b + 1 / both)
    return sharpness * top / (2 * root_a * root_b * both), d_a * sharpness, d_b * sharpness


@inline
def _observe(
    y: Floats, m: Floats, theta: Floats, rows: Floats, i: int, mean: float, variance: float
) -> tuple[float, float, float, float, float, float]:
    """Take in reading `i`, given the wander's mean and variance beforehand.

    Returns its log density, the probability that it is sound, the wander's new mean and
    variance, and the gradient from `_missed`.
    """
    r = int(rows[i, RECORDING])
    residual, _, loading, white = _reading(y, m, theta, rows, i)
    precision = 1 / (loading**2 * variance + white)
    error = residual - loading * mean
    exponent = -0.5 * error**2 * precision
    share = theta[r, MISSED]
    if share > 0:
        over_room = y[i] - theta[r, AMBIENT_PPM] * rows[i, RELATIVE_AMBIENT]
        missed, d_room, d_model = _missed(over_room, residual, white + loading**2)
        good = (1 - share) * math.sqrt(precision / (2 * math.pi)) * math.exp(exponent)
        density = good + share * missed
        log_density, sound = math.log(density), good / density
    else:
        jacobian = y[i] if rows[i, ON_LOG_SCALE] else 1.0
        log_density = exponent + 0.5 * math.log(precision / (2 * math.pi * jacobian**2))
        sound, d_room, d_model = 1.0, 0.0, 0.0
    gain = loading * variance * precision
    jump = gain * error
    variance += sound * ((1 - sound) * jump**2 - gain * loading * variance)
    return log_density, sound, mean + sound * jump, variance, d_room, d_model


@kernel
def _memories(theta: Floats, rows: Floats) -> Floats:
    """The correlation of the wander at each reading with that at the one before."""
    memories = np.zeros(len(rows) + 1)
    for i in range(1, len(rows)):
        if rows[i, GAP] == rows[i - 1, GAP]:
            memories[i] = memories[i - 1]
        elif rows[i, GAP] != FIRST_GAP:
            memories[i] = math.exp(-rows[i, GAP] / theta[int(rows[i, RECORDING]), TIME])
    return memories


@kernel
def log_density(y: Floats, m: Floats, theta: Floats, rows: Floats) -> tuple[float, Floats, Floats]:
    """The joint log density of the readings `y`, and its gradients in `m` and `theta`."""
    memories = _memories(theta, rows)
    tape = np.empty((len(y), 5))
    total, mean, variance = 0.0, 0.0, 1.0
    for i in range(len(y)):
        tape[i, 0], tape[i, 1] = mean, variance
        term, tape[i, 2], mean, variance, tape[i, 3], tape[i, 4] = _observe(
            y, m, theta, rows, i, memories[i] * mean, 1 + memories[i] ** 2 * (variance - 1)
        )
        total += term

    d_m, d_theta = np.zeros(len(y)), np.zeros(theta.shape)

    # The same steps in reverse; d_x is the gradient of the total with respect to x.
    d_mean, d_variance = 0.0, 0.0
    for i in range(len(y) - 1, -1, -1):
        r, memory, sound = int(rows[i, RECORDING]), memories[i], tape[i, 2]
        mean, variance = memory * tape[i, 0], 1 + memory**2 * (tape[i, 1] - 1)
        residual, level, loading, white = _reading(y, m, theta, rows, i)
        precision = 1 / (loading**2 * variance + white)
        error, gain = residual - loading * mean, loading * variance * precision
        jump, doubt = gain * error, sound * (1 - sound)

        d_sound = d_mean * jump + d_variance * (
            (1 - 2 * sound) * jump**2 - gain * loading * variance
        )
        d_good = sound + d_sound * doubt
        d_jump = d_mean * sound + d_variance * 2 * doubt * jump
        d_gain = d_jump * error - d_variance * sound * loading * variance
        d_error = d_jump * gain - d_good * error * precision
        d_white = precision * (0.5 * d_good * (error**2 * precision - 1) - d_gain * gain)
        d_loading = variance * (
            d_gain * precision + 2 * d_white * loading - d_variance * sound * gain
        )
        d_loading -= d_error * mean
        d_variance *= 1 - sound * gain * loading
        d_variance += loading * (d_gain * precision + d_white * loading)
        d_mean -= d_error * loading

        if theta[r, MISSED] > 0:
            d_missed, d_room, d_model = 1 - d_good, tape[i, 3], tape[i, 4]
            over_room = y[i] - theta[r, AMBIENT_PPM] * rows[i, RELATIVE_AMBIENT]
            stretch = 1 + over_room * d_room + residual * d_model
            d_spread = -0.5 * d_missed * stretch / (white + loading**2)
            d_white += d_spread
            d_loading += 2 * loading * d_spread
            d_error += d_missed * d_model
            d_theta[r, AMBIENT_PPM] -= d_missed * d_room * rows[i, RELATIVE_AMBIENT]
            d_theta[r, MISSED] += d_missed / theta[r, MISSED] - d_good / (1 - theta[r, MISSED])

        d_theta[r, WHITE] += 2 * d_white * theta[r, WHITE] * level**2
        d_theta[r, FLOOR] += 2 * d_white * theta[r, FLOOR]
        d_theta[r, CORRELATED] += d_loading * level
        if rows[i, ON_LOG_SCALE]:
            d_m[i] = -d_error / m[i]
        else:
            d_level = 2 * d_white * (theta[r, WHITE] ** 2 + LEAST_NOISE**2) * level
            d_m[i] = d_level + d_loading * theta[r, CORRELATED] - d_error

        d_memory = d_mean * tape[i, 0] + 2 * d_variance * memory * (tape[i, 1] - 1)
        d_theta[r, TIME] += d_memory * memory * rows[i, GAP] / theta[r, TIME] ** 2
        d_mean, d_variance = d_mean * memory, d_variance * memory**2

    # Outside the model's range, or beyond floating point, a sampler must meet -inf and never NaN.
    if not math.isfinite(total + theta.sum() + d_m.sum() + d_theta.sum()):
        return -np.inf, np.zeros(len(y)), np.zeros(theta.shape)
    return total, d_m, d_theta


@kernel
def pointwise(y: Floats, m: Floats, theta: Floats, rows: Floats) -> tuple[float, Floats, Floats]:
    """The joint log density; then, for each reading given all the others, its log density and
    the probability that it is not sound.

    Leave-one-out cross-validation needs these conditionals when noise is correlated. The wander
    is reversible in time, so one pass from each end gives all of them.
    """
    memories = _memories(theta, rows)
    ahead = np.empty((len(y), 2))
    total, mean, variance = 0.0, 0.0, 1.0
    for i in range(len(y)):
        ahead[i, 0], ahead[i, 1] = memories[i] * mean, 1 + memories[i] ** 2 * (variance - 1)
        term, _, mean, variance, _, _ = _observe(y, m, theta, rows, i, ahead[i, 0], ahead[i, 1])
        total += term

    terms, unsound = np.empty(len(y)), np.empty(len(y))
    for i in range(len(y) - 1, -1, -1):
        mean, variance = memories[i + 1] * mean, 1 + memories[i + 1] ** 2 * (variance - 1)
        # Merging the two cases can leave a variance above the prior's 1, which is no knowledge.
        before, after = 1 / min(ahead[i, 1], 1.0), 1 / min(variance, 1.0)
        both = 1 / (before + after - 1)
        centre = both * (before * ahead[i, 0] + after * mean)
        terms[i], sound, _, _, _, _ = _observe(y, m, theta, rows, i, centre, both)
        unsound[i] = 1 - sound
        _, _, mean, variance, _, _ = _observe(y, m, theta, rows, i, mean, variance)
    return total, terms, unsound


@kernel
def whiten(x: Floats, sound: Floats, m: Floats, theta: Floats, rows: Floats) -> Floats:
    """The standardised one-step errors of residuals `x`, with unsound readings passed over."""
    memories = _memories(theta, rows)
    errors = np.zeros(len(x))
    mean, variance = 0.0, 1.0
    for i in range(len(x)):
        mean, variance = memories[i] * mean, 1 + memories[i] ** 2 * (variance - 1)
        if sound[i]:
            _, level, loading, white = _reading(m, m, theta, rows, i)
            spread = loading**2 * variance + white
            error = x[i] * (level / m[i] if rows[i, ON_LOG_SCALE] else 1.0) - loading * mean
            errors[i] = error / math.sqrt(spread)
            mean += loading * variance / spread * error
            variance *= white / spread
    return errors


@kernel
def colour(shocks: Floats, m: Floats, theta: Floats, rows: Floats) -> Floats:
    """Noisy readings around the model's values `m`, from `shocks`."""
    memories = _memories(theta, rows)
    y = np.empty(len(m))
    wander = 0.0
    for i in range(len(m)):
        r = int(rows[i, RECORDING])
        _, _, loading, white = _reading(m, m, theta, rows, i)
        wander = memories[i] * wander + math.sqrt(1 - memories[i] ** 2) * shocks[0, i]
        noise = loading * wander + math.sqrt(white) * shocks[1, i]
        y[i] = m[i] * math.exp(noise) if rows[i, ON_LOG_SCALE] else m[i] + noise
        if shocks[2, i] < theta[r, MISSED]:
            room = theta[r, AMBIENT_PPM] * rows[i, RELATIVE_AMBIENT]
            blur = EDGE * math.sqrt(white + loading**2) * shocks[4, i]
            y[i] = room + shocks[3, i] * (m[i] - room) + blur
    return y


@register_jitable
def draw(rng: np.random.Generator, m: Floats, theta: Floats, rows: Floats) -> Floats:
    """One series of noisy readings around the model's values `m`."""
    n = len(m)
    shocks = np.vstack((rng.normal(0, 1, (2, n)), rng.random((2, n)), rng.standard_t(2, (1, n))))
    return colour(shocks, m.copy(), theta.copy(), rows.copy())

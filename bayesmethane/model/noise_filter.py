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
    GAP,
    ON_LOG_SCALE,
    RECORDING,
    RELATIVE_AMBIENT,
    ROUNDING_VARIANCE,
)
from bayesmethane.solvers.decay import decay
from bayesmethane.solvers.jit import fma, inline, kernel, unsigned

WHITE, CORRELATED, TIME, FLOOR, MISSED, AMBIENT_PPM = range(6)  # as in parts.noise.COLUMNS

# No instrument is better than this, relative and in ppm. It keeps noise-free data and two
# readings at one time from making the density singular.
LEAST_NOISE = 1e-3
# The edges of the missed breaths' range are blurred by Student's t with 2 degrees of freedom,
# at this share of the noise. Its tails also absorb a stray spike. Rounding blurs them in full, or
# they would fit a non-producer's rounded readings better than sound breaths do.
EDGE = 0.5
_MORE_ROUNDING = EDGE**-2 - 1

# Rows of the table from `_prepare`. The last four are what `_missed` gives.
RESIDUAL, LEVEL, LOADING, SCATTER, SHARE, JACOBIAN = range(6)
IF_MISSED, D_ROOM, D_MODEL, D_SPREAD, _HEIGHT = range(6, 11)

Reading: TypeAlias = tuple[float, float, float, float]
Observed: TypeAlias = tuple[float, float, float, float, float, float]


@inline
def _reading(y: Floats, m: Floats, theta: Floats, rows: Floats, i: int) -> Reading:
    """The residual, the level that noise scales with, the wander's loading, the white variance."""
    r = unsigned(rows[i, RECORDING])
    level, residual = m[i], y[i] - m[i]
    if rows[i, ON_LOG_SCALE]:
        level, residual = 1.0, math.log(y[i] / m[i])
    floor = theta[r, FLOOR] ** 2 + LEAST_NOISE**2 + rows[i, ROUNDING_VARIANCE]
    white = (theta[r, WHITE] ** 2 + LEAST_NOISE**2) * level**2 + floor
    return residual, level, theta[r, CORRELATED] * level, white


@inline
def _missed(
    over_room: float, over_model: float, variance: float
) -> tuple[float, float, float, float]:
    """The density of a missed breath, and the gradient of its log in each argument.

    It is a difference of two t distribution functions over the width between them, arranged so
    that it holds when that width is 0, as it is for a non-producer.
    """
    sharpness = 1 / (EDGE * math.sqrt(variance))
    a, b = over_room * sharpness, over_model * sharpness
    root_a, root_b = math.sqrt(2 + a * a), math.sqrt(2 + b * b)
    top, both = 2 + root_a * root_b - a * b, root_a + root_b
    per_all = 1 / (root_a * root_b * both)
    per_a, per_b, per_both = (
        per_all * root_b * both,
        per_all * root_a * both,
        per_all * root_a * root_b,
    )
    d_a = (a * root_b * per_a - b) * (1 / top) - a * per_a * (per_a + per_both)
    d_b = (b * root_a * per_b - a) * (1 / top) - b * per_b * (per_b + per_both)
    d_variance = -0.5 * (1 + a * d_a + b * d_b) * (EDGE * sharpness) * (EDGE * sharpness)
    return 0.5 * sharpness * top * per_all, d_a * sharpness, d_b * sharpness, d_variance


@kernel
def _prepare(y: Floats, m: Floats, theta: Floats, rows: Floats) -> Floats:
    """A table of all that does not depend on the wander, with a column for each reading."""
    table = np.empty((_HEIGHT, len(y)))
    for i in range(unsigned(len(y))):
        p = theta[unsigned(rows[i, RECORDING])]
        table[RESIDUAL, i], table[LEVEL, i], table[LOADING, i], table[SCATTER, i] = _reading(
            y, m, theta, rows, i
        )
        table[SHARE, i], table[D_ROOM, i] = (
            p[MISSED],
            y[i] - p[AMBIENT_PPM] * rows[i, RELATIVE_AMBIENT],
        )
        table[JACOBIAN, i] = 1 / y[i] if rows[i, ON_LOG_SCALE] else 1.0
    residual, loading, white = table[RESIDUAL], table[LOADING], table[SCATTER]
    rounding = _MORE_ROUNDING * rows[:, ROUNDING_VARIANCE]
    density, d_room, d_model, d_spread = (
        table[IF_MISSED],
        table[D_ROOM],
        table[D_MODEL],
        table[D_SPREAD],
    )
    for i in range(unsigned(len(y))):  # by itself, so that the processor takes several at once
        density[i], d_room[i], d_model[i], d_spread[i] = _missed(
            d_room[i], residual[i], white[i] + loading[i] * loading[i] + rounding[i]
        )
    return table


@inline
def _observe(table: Floats, i: int, mean: float, variance: float) -> Observed:
    """Take in reading `i`, given the wander's mean and variance beforehand.

    Its density is the first result times the exponential of the second. Then come the probability
    that it is sound, its precision if so, and the wander's new mean and variance.
    """
    loading, share = table[LOADING, i], table[SHARE, i]
    precision = 1 / fma(loading * loading, variance, table[SCATTER, i])
    error = fma(-loading, mean, table[RESIDUAL, i])
    factor = table[JACOBIAN, i] / math.sqrt(2 * math.pi) * math.sqrt(precision)
    exponent, sound = -0.5 * error * error * precision, 1.0
    if share > 0:
        good = (1 - share) * factor * decay(-exponent)
        factor, exponent = good + share * table[IF_MISSED, i], 0.0
        sound = good / factor
    gain = loading * variance * precision
    jump = gain * error
    change = fma(-sound, jump * jump, jump * jump - gain * loading * variance)
    return factor, exponent, sound, precision, fma(sound, jump, mean), fma(sound, change, variance)


@kernel
def _memories(theta: Floats, rows: Floats) -> Floats:
    """The correlation of the wander at each reading with that at the one before."""
    memories = np.zeros(len(rows) + 1)
    for i in range(unsigned(len(rows))):
        memories[i] = rows[i, GAP] / theta[unsigned(rows[i, RECORDING]), TIME]
    for i in range(unsigned(len(rows))):  # by itself, so that the processor takes several at once
        memories[i] = decay(memories[i])
    return memories


@kernel
def log_density(y: Floats, m: Floats, theta: Floats, rows: Floats) -> tuple[float, Floats, Floats]:
    """The joint log density of the readings `y`, and its gradients in `m` and `theta`."""
    memories, table, tape = (
        _memories(theta, rows),
        _prepare(y, m, theta, rows),
        np.empty((len(y), 4)),
    )
    total, product, mean, variance = 0.0, 1.0, 0.0, 1.0
    for i in range(unsigned(len(y))):
        tape[i, 0], tape[i, 1], kept = mean, variance, memories[i] * memories[i]
        factor, exponent, tape[i, 2], tape[i, 3], mean, variance = _observe(
            table, i, memories[i] * mean, fma(kept, variance, 1 - kept)
        )
        total, product = total + exponent, product * factor
        if not 1e-50 < product < 1e50:  # a log of each would take as long as the rest
            total, product = total + math.log(product), 1.0
    total += math.log(product)

    # The same steps in reverse; d_x is the gradient of the total with respect to x.
    d_m, d_theta = np.empty(len(y)), np.zeros(theta.shape)
    d_mean, d_variance, check = 0.0, 0.0, 0.0
    for j in range(len(y) - 1, -1, -1):
        i = unsigned(j)
        r, memory, sound, precision = (
            unsigned(rows[i, RECORDING]),
            memories[i],
            tape[i, 2],
            tape[i, 3],
        )
        mean, variance = memory * tape[i, 0], 1 + memory * memory * (tape[i, 1] - 1)
        level, loading = table[LEVEL, i], table[LOADING, i]
        error, gain = table[RESIDUAL, i] - loading * mean, loading * variance * precision
        jump, doubt, learnt = gain * error, sound * (1 - sound), sound * loading * variance

        d_sound = fma(
            d_mean, jump, d_variance * ((1 - 2 * sound) * jump * jump - gain * loading * variance)
        )
        d_good = fma(d_sound, doubt, sound)
        d_jump = fma(d_mean, sound, d_variance * (2 * doubt * jump))
        d_gain = fma(d_jump, error, -d_variance * learnt)
        d_error = fma(-d_good, error * precision, d_jump * gain)
        d_white = fma(
            d_good, 0.5 * precision * (error * error * precision - 1), -d_gain * (precision * gain)
        )
        d_loading = variance * (
            d_gain * precision + 2 * d_white * loading - d_variance * sound * gain
        )
        d_loading -= d_error * mean
        d_variance = fma(d_gain, loading * precision, d_variance * (1 - sound * gain * loading))
        d_variance = fma(d_white, loading * loading, d_variance)
        d_mean = fma(-d_error, loading, d_mean)

        if table[SHARE, i] > 0:
            d_missed = 1 - d_good
            d_white += d_missed * table[D_SPREAD, i]
            d_loading += 2 * loading * d_missed * table[D_SPREAD, i]
            d_error += d_missed * table[D_MODEL, i]
            d_theta[r, AMBIENT_PPM] -= d_missed * table[D_ROOM, i] * rows[i, RELATIVE_AMBIENT]
            d_theta[r, MISSED] += d_missed - table[SHARE, i]

        d_theta[r, WHITE] += d_white * level * level
        d_theta[r, FLOOR] += d_white
        d_theta[r, CORRELATED] += d_loading * level
        if rows[i, ON_LOG_SCALE]:
            d_m[i] = -d_error / m[i]
        else:
            d_level = 2 * d_white * (theta[r, WHITE] * theta[r, WHITE] + LEAST_NOISE**2) * level
            d_m[i] = d_level + d_loading * theta[r, CORRELATED] - d_error

        check += d_m[i]

        d_memory = d_mean * tape[i, 0] + 2 * d_variance * memory * (tape[i, 1] - 1)
        d_theta[r, TIME] += d_memory * memory * rows[i, GAP]
        d_mean, d_variance = d_mean * memory, d_variance * (memory * memory)

    for row in range(len(theta)):  # the factors that all of a recording's readings share
        p, d_p = theta[row], d_theta[row]
        d_p[WHITE] *= 2 * p[WHITE]
        d_p[FLOOR] *= 2 * p[FLOOR]
        d_p[TIME] /= p[TIME] * p[TIME]
        if p[MISSED] > 0:
            d_p[MISSED] /= p[MISSED] * (1 - p[MISSED])
        for k in range(len(p)):
            check += p[k] + d_p[k]

    # Outside the model's range, or beyond floating point, a sampler must meet -inf and never NaN.
    if not math.isfinite(total + check):
        return -np.inf, np.zeros(len(y)), np.zeros(theta.shape)
    return total, d_m, d_theta


@kernel
def pointwise(y: Floats, m: Floats, theta: Floats, rows: Floats) -> tuple[float, Floats, Floats]:
    """The joint log density; then, for each reading given all the others, its log density and
    the probability that it is not sound.

    Leave-one-out cross-validation needs these conditionals when noise is correlated. The wander
    is reversible in time, so one pass from each end gives all of them.
    """
    memories, table = _memories(theta, rows), _prepare(y, m, theta, rows)
    ahead = np.empty((len(y), 2))
    total, mean, variance = 0.0, 0.0, 1.0
    for i in range(len(y)):
        ahead[i, 0], ahead[i, 1] = memories[i] * mean, 1 + memories[i] ** 2 * (variance - 1)
        factor, exponent, _, _, mean, variance = _observe(
            table, unsigned(i), ahead[i, 0], ahead[i, 1]
        )
        total += math.log(factor) + exponent

    terms, unsound = np.empty(len(y)), np.empty(len(y))
    for i in range(len(y) - 1, -1, -1):
        mean, variance = memories[i + 1] * mean, 1 + memories[i + 1] ** 2 * (variance - 1)
        # Merging the two cases can leave a variance above the prior's 1, which is no knowledge.
        before, after = 1 / min(ahead[i, 1], 1.0), 1 / min(variance, 1.0)
        both = 1 / (before + after - 1)
        centre = both * (before * ahead[i, 0] + after * mean)
        factor, exponent, sound, _, _, _ = _observe(table, unsigned(i), centre, both)
        terms[i], unsound[i] = math.log(factor) + exponent, 1 - sound
        _, _, _, _, mean, variance = _observe(table, unsigned(i), mean, variance)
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
            blur = EDGE * math.sqrt(
                white + loading**2 + _MORE_ROUNDING * rows[i, ROUNDING_VARIANCE]
            )
            blur *= shocks[4, i]
            y[i] = room + shocks[3, i] * (m[i] - room) + blur
    return y


@register_jitable
def draw(rng: np.random.Generator, m: Floats, theta: Floats, rows: Floats) -> Floats:
    """One series of noisy readings around the model's values `m`."""
    n = len(m)
    shocks = np.vstack((rng.normal(0, 1, (2, n)), rng.random((2, n)), rng.standard_t(2, (1, n))))
    return colour(shocks, m.copy(), theta.copy(), rows.copy())

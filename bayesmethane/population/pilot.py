"""A rough, quick fit of each recording alone, which tells the sampler where to look.

Its result chooses only the sampler's coordinates and starting point. A poor pilot can slow the
sampler, but cannot change the posterior.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from bayesmethane.arrays import Floats, Value
from bayesmethane.model import noise_filter
from bayesmethane.model.forward import Arrays, predict
from bayesmethane.model.parameters import BETWEEN, MEDIAN, scale_of
from bayesmethane.model.parts import noise
from bayesmethane.model.priors import Fixed, as_normal
from bayesmethane.model.scales import Variable
from bayesmethane.population.cohort import ROOM, SCALE, Cohort
from bayesmethane.solvers.grid import COLUMNS, stack_values

_ROUNDS, _NUDGE, _LONGEST_STEP, _LEAST_UPTAKE = 4, 1e-5, 0.7, 1e-3


@dataclass(frozen=True)
class Pilot:
    """Each recording's likelihood as exp(pull·x − x·information·x / 2), with a prior of that form.

    x holds uptake, room air, and then the other `names` on their unconstrained scales.
    """

    names: tuple[str, ...]
    values: dict[str, Value]
    information: Floats  # (recording, name, name)
    pull: Floats
    prior_information: Floats  # (recording, name)
    prior_pull: Floats

    def marginal(self, *kept: str) -> tuple[Floats, Floats]:
        """The information and pull for `kept`; the others are integrated out under their priors."""
        own = np.isin(self.names, kept)
        diagonal = np.eye(len(own)) * (self.prior_information * ~own)[:, None]
        whole = np.dstack([self.information + diagonal, self.pull + self.prior_pull * ~own])
        ours, others = whole[:, own], whole[:, ~own]
        on_ours, on_others = np.flatnonzero(own), np.flatnonzero(~own)
        if not own.all():
            ours = ours - ours[..., on_others] @ np.linalg.solve(others[..., on_others], others)
        return ours[..., on_ours], ours[..., -1]


def run_pilot(cohort: Cohort) -> Pilot:
    """Gauss-Newton steps for every recording at once, in turn with fits of the shared noise."""
    count, room = len(cohort.problems), cohort.uncertain[ROOM]
    values: dict[str, Value] = dict(cohort.held) | {SCALE: cohort.uncertain[SCALE].centre}
    values |= {n.removesuffix(MEDIAN): prior.centre for n, prior in cohort.priors.items()}
    varying = [name for name in cohort.varying if name in COLUMNS]
    names = ("uptake", ROOM, *varying)

    normals: list[tuple[Value, Value]] = [
        (0.0, 1e6),
        (room.centre, np.maximum(room.centre * room.spread, 1e-6)),
    ]
    for name in varying:
        mean, sd = as_normal(cohort.priors[name + MEDIAN], scale_of(name))
        between = cohort.entries[name + BETWEEN]
        spread = between.value if isinstance(between, Fixed) else between.centre
        normals.append((mean, np.hypot(sd, spread)))
    means, sds = (np.column_stack([np.broadcast_to(n[i], count) for n in normals]) for i in (0, 1))
    x = means.copy()
    x[:, 0] = [problem.starting_values["uptake"] for problem in cohort.problems]

    def at(x: Floats) -> dict[str, Value]:
        others = {n: scale_of(n).constrain(x[:, j]) for j, n in enumerate(varying, 2)}
        return values | {"uptake": x[:, 0], ROOM: x[:, 1]} | others

    def curve(x: Floats) -> Floats:
        return predict(cohort.parts, at(x), cohort.chain_data, Arrays()).ppm

    for turn in range(_ROUNDS):
        expected = curve(x)
        if turn % 2 == 0:
            values |= _fit_noise(cohort, at(x), expected)
        slopes = [(curve(x + nudge) - expected) / _NUDGE for nudge in _NUDGE * np.eye(len(names))]
        information, gradient = _normal_equations(cohort, at(x), expected, slopes)
        pull = gradient + (information @ x[..., None])[..., 0]
        both = information + np.eye(len(names)) / sds[:, None] ** 2
        step = np.linalg.solve(both, (pull + means / sds**2)[..., None])[..., 0] - x
        step[:, 2:] = step[:, 2:].clip(-_LONGEST_STEP, _LONGEST_STEP)
        moved = x + step
        moved[:, :2] = np.maximum(moved[:, :2], [_LEAST_UPTAKE, 0])
        solvable = np.isfinite(np.bincount(cohort.owner, curve(moved)))
        x = np.where(solvable[:, None], moved, x)
    return Pilot(names, at(x), information, pull, 1 / sds**2, means / sds**2)


def _normal_equations(
    cohort: Cohort, values: Mapping[str, Value], expected: Floats, slopes: list[Floats]
) -> tuple[Floats, Floats]:
    """For each recording, the information and the gradient of the log-likelihood."""
    theta = stack_values(values, noise.COLUMNS)
    doubt = noise_filter.pointwise(cohort.readings, expected, theta, cohort.rows)[2]
    # A recording with no sound reading is far from its curve, and needs them all to get there.
    sound = (doubt < 0.5) | (np.bincount(cohort.owner, doubt < 0.5) < 3)[cohort.owner]
    columns = [*slopes, cohort.readings - expected]
    white = np.column_stack(
        [noise_filter.whiten(x, sound.astype(float), expected, theta, cohort.rows) for x in columns]
    )
    parts = np.split(np.nan_to_num(white), np.flatnonzero(np.diff(cohort.owner)) + 1)
    products = np.array([part.T @ part for part in parts])
    return products[:, :-1, :-1], products[:, :-1, -1]


def _fit_noise(cohort: Cohort, values: Mapping[str, Value], expected: Floats) -> dict[str, Value]:
    priors = {n.removesuffix(MEDIAN): prior for n, prior in cohort.priors.items()}
    scales = {n: Variable(prior.bounds) for n, prior in priors.items() if n in noise.COLUMNS}
    if not scales or len(cohort.readings) < 2 * len(cohort.problems):  # no residuals to learn from
        return {}
    means, sds = np.array([as_normal(priors[name], scale) for name, scale in scales.items()]).T

    def at(z: Floats) -> dict[str, Value]:
        return {n: scales[n].constrain(x) for n, x in zip(scales, means + sds * z, strict=True)}

    def cost(z: Floats) -> float:
        theta = stack_values({**values, **at(z)}, noise.COLUMNS)
        density = noise_filter.log_density(cohort.readings, expected, theta, cohort.rows)[0]
        return min(float(z @ z / 2 - density), 1e12) / len(expected)

    limits = [(-3.0, 3.0)] * len(scales)
    return at(optimize.minimize(cost, np.zeros(len(scales)), bounds=limits, tol=1e-6).x)

"""From the sampler's variables to each recording's parameters.

With hundreds of readings a person, a hierarchy must be sampled centred; with three, non-centred.
Here each subject's and visit's value is its conditional mean plus its conditional SD times a
standard coordinate z, both given the level above and the pilot's likelihood. That is centred where
the data are strong, non-centred where they are weak, and right in between. The Jacobian is
exact, so the posterior is the model's own.

The functions take NumPy or `pytensor.tensor` as `xp`. The last axis runs over recordings or
subjects; NumPy arrays may have draws before it, and their scalars have a last axis of length 1.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from types import ModuleType

import numpy as np

from bayesmethane.arrays import Floats, Value, Values
from bayesmethane.model import noise_filter
from bayesmethane.model.parameters import (
    BETWEEN,
    EFFECT,
    LEAST_VISIT_SD,
    MEDIAN,
    PARAMETERS,
    scale_of,
)
from bayesmethane.model.parts import noise
from bayesmethane.model.parts.analyser import SPAN
from bayesmethane.model.prediction import PRODUCER_PPM, RESTING_VENTILATION
from bayesmethane.population.cohort import ROOM, SCALE, Cohort
from bayesmethane.population.pilot import Pilot
from bayesmethane.recordings.recording import VENTILATION
from bayesmethane.solvers.grid import COLUMNS, stack_values

Z = "_z"
# Tables of the fixed parameters, with a row a recording, and 0 wherever a value is estimated.
STACKED = {"held_body": COLUMNS, "held_noise": noise.COLUMNS}
# These shares of the variances of room air and of the analyser's delay are common to everyone.
COMMON_ROOM = COMMON_DELAY = 0.5
# A recording's draws could not show a narrower spread of the course.
LEAST_COURSE_SD = 0.02
# The two classes meet at the producer's threshold, in a logistic step of this width in log uptake.
EDGE = 0.08
EDGE_VARIANCE = (math.pi * EDGE) ** 2 / 3


def cohort_data(cohort: Cohort) -> Values:
    """The arrays that every use of `Hierarchy` needs."""
    scale, room = cohort.uncertain[SCALE], cohort.uncertain[ROOM]
    resting = [p.at_rest(VENTILATION) or RESTING_VENTILATION for p in cohort.problems]
    volumes = [problem.nominal["molar_volume"] for problem in cohort.problems]
    return {
        "subject": cohort.subject,
        "visits": np.bincount(cohort.subject).astype(float),
        "method": cohort.method,
        "design": cohort.design,
        "log_threshold": np.log(PRODUCER_PPM * np.array(resting) / volumes),
        "scale_centre": scale.centre,
        "scale_spread": scale.spread,
        "room_centre": room.centre,
        "room_spread": room.spread,
        "fixed": np.array(list(cohort.fixed.values())),
    }


def hierarchy_data(cohort: Cohort, pilot: Pilot) -> Values:
    """With those that `Hierarchy.levels` needs, in the joint fit."""
    subject, held = cohort.subject, dict.fromkeys(PARAMETERS, np.zeros(len(cohort.subject)))
    data = {table: stack_values(held | cohort.held, names) for table, names in STACKED.items()}
    data |= cohort_data(cohort) | {
        "held": np.array(list(cohort.held.values())),
        "noise_weights": _noise_weights(cohort, pilot),
        "span_centre": np.array([np.mean(pilot.values.get(SPAN, 1.0))]),
    }
    # Stored for unit noise, since with few readings the noise is far from certain.
    unit = _mean_noise(pilot.values, data)
    information, pull = pilot.marginal("uptake", ROOM)
    parts = [*information[:, (0, 0, 1), (0, 1, 1)].T, *pull.T]
    data["guide"] = np.array(parts) * unit
    for name in cohort.varying:
        found = pilot.marginal(name) if name in pilot.names else np.zeros((2, len(subject)))
        data[f"{name}_guide"] = np.array([np.bincount(subject, x.ravel()) for x in found])

    information, pull = (x.ravel() for x in pilot.marginal("uptake"))
    doubt = np.sqrt(np.bincount(subject, 1 / np.maximum(information, 1e-9)))
    threshold = np.exp(data["log_threshold"]) * data["scale_centre"]
    margin = np.bincount(subject, pilot.values["uptake"] - threshold)
    data["clear"] = (margin > doubt)[subject].astype(float)
    return data


def _noise_weights(cohort: Cohort, pilot: Pilot) -> Floats:
    count = np.bincount(cohort.owner)
    level = np.maximum(np.bincount(cohort.owner, cohort.readings) / count, 0.5)
    rounding = np.bincount(cohort.owner, cohort.rows[:, noise.ROUNDING_VARIANCE]) / count
    span = np.array([np.ptp(problem.readings[0]) for problem in cohort.problems])
    wanders = np.minimum(1 + span / (2 * pilot.values["noise_time"]), count)
    rest = (noise_filter.LEAST_NOISE**2 + rounding / level**2) / count
    return np.array([1 / count, 1 / (count * level**2), 1 / wanders, rest])


def _mean_noise(p: Mapping[str, Value], data: Mapping[str, Value]) -> Value:
    """Roughly, the relative variance of each recording's mean reading."""
    white, floor, correlated, rest = (data["noise_weights"][i] for i in range(4))
    return (
        white * p["noise_white"] ** 2
        + floor * p["noise_floor"] ** 2
        + correlated * p["noise_correlated"] ** 2
        + rest
    )


@dataclass(frozen=True)
class Levels:
    """`log_density` holds, term by term, all that the z's add besides the prior on log uptake."""

    recordings: Values  # every parameter of the solver and of the noise
    subjects: Values  # those that vary between subjects
    expected: Value  # each recording's log uptake, were it the typical producer's
    log_uptake: Value
    log_threshold: Value  # above this, breath at rest is over 1 ppm above room air
    log_density: list[Value]


@dataclass(frozen=True)
class Hierarchy:
    """The sampled variables `v`, with the fixed entries among them, and `hierarchy_data`."""

    cohort: Cohort
    v: Values
    data: Mapping[str, Value]
    xp: ModuleType = np

    @classmethod
    def of(
        cls, cohort: Cohort, sampled: Values, data: Mapping[str, Value], xp: ModuleType
    ) -> "Hierarchy":
        fixed = {name: data["fixed"][i] for i, name in enumerate(cohort.fixed)}
        return cls(cohort, fixed | sampled, data, xp)

    @cached_property
    def held(self) -> Values:
        return {name: self.data["held"][j] for j, name in enumerate(self.cohort.held)}

    def total(self, x: Value) -> Value:
        """The sum over each subject's recordings."""
        if self.xp is not np:
            return self.xp.zeros(self.data["visits"].shape[0])[self.data["subject"]].inc(x)
        firsts = np.flatnonzero(np.diff(self.data["subject"], prepend=-1))
        return np.add.reduceat(x, firsts, axis=-1)

    def mean(self, x: Value) -> Value:
        """The mean over each subject's recordings."""
        return self.total(x) / self.data["visits"]

    def each(self, x: Value) -> Value:
        """A subject's value for each of their recordings."""
        return x[..., self.data["subject"]]

    def scale(self) -> Value:
        """True over recorded ventilation. Its error is a calibration's, so it is wholly shared."""
        if not self.cohort.uncertain[SCALE]:
            return self.data["scale_centre"]
        error = self.v["ventilation_error"][..., self.data["method"]]
        return self.data["scale_centre"] * self.xp.exp(self.data["scale_spread"] * error)

    def common_room(self) -> Value:
        """Room air, before each recording's own departure from it."""
        if not self.cohort.uncertain[ROOM]:
            return self.data["room_centre"]
        error = math.sqrt(COMMON_ROOM) * self.data["room_spread"] * self.v["room_error"]
        return self.data["room_centre"] * self.xp.exp(error)

    def effects(self, name: str) -> Value:
        """What the covariates add in each recording, through one of the vectors of effects."""
        if name not in self.v:
            return self.xp.zeros(self.data["subject"].shape[0])
        return (self.data["design"] * self.v[name][..., None, :]).sum(axis=-1)

    def expected(self) -> Value:
        return self.xp.log(self.v["uptake_median"]) + self.effects(EFFECT)

    def levels(self) -> Levels:
        cohort, v, data, xp = self.cohort, self.v, self.data, self.xp
        scale, room, expected = self.scale(), self.common_room(), self.expected()
        gain = scale / data["scale_centre"]
        p = {name: v[name] for name in cohort.priors if name in v}
        p |= self.held | {SCALE: scale, ROOM: room}

        subjects, terms = {}, []
        for name in cohort.varying:
            information, pull = data[f"{name}_guide"][0], data[f"{name}_guide"][1]
            if name == "v_alv" and cohort.uncertain[SCALE]:  # breath shows volume over ventilation
                pull = pull + information * self.total(xp.log(gain)) / data["visits"]
            mean, sd = scale_of(name).unconstrain(v[name + MEDIAN], xp), v[name + BETWEEN]
            deviate, term = self.deviate(v[name + Z], mean, sd, information, pull)
            subjects[name] = scale_of(name).constrain(mean + sd * deviate, xp)
            p[name] = self.each(subjects[name])
            terms.append(term)

        # The information on uptake (u) and room air (a), and the pull on each.
        variance = _mean_noise(p, data)
        if SPAN in cohort.priors:  # the pilot took its median
            gain = gain / p[SPAN] * data["span_centre"][0]
        uu, ua, aa, u, a = (data["guide"][i] / variance for i in range(5))
        information, pull = uu, u - ua * room
        own_spread = math.sqrt(1 - COMMON_ROOM) * data["room_spread"]
        if cohort.uncertain[ROOM]:
            leeway = ua * (room * own_spread) ** 2 / (1 + (room * own_spread) ** 2 * aa)
            information, pull = uu - leeway * ua, pull - leeway * (a - aa * room)
        error = gain / xp.sqrt(information)
        log_uptake, jacobian = self._log_uptake(expected, error, pull / xp.sqrt(information))
        p["uptake"] = xp.exp(log_uptake)

        if cohort.uncertain[ROOM]:
            sure = self._positive((a - ua * p["uptake"] / gain) / xp.sqrt(aa))
            pull = sure**2 * xp.log(sure / xp.sqrt(aa) / (room + 1e-9))
            deviate, term = self.deviate(v[ROOM + Z], 0.0, own_spread, sure**2, pull)
            p[ROOM] = room * xp.exp(own_spread * deviate)
            terms.append(term)
        threshold = data["log_threshold"] + xp.log(scale)
        return Levels(p, subjects, expected, log_uptake, threshold, terms + jacobian)

    def deviate(
        self, z: Value, mean: Value, sd: Value, information: Value, pull: Value
    ) -> tuple[Value, Value]:
        """A standard normal deviate, and its log density with the Jacobian."""
        left = 1 / (1 + sd**2 * information)  # the share of its variance that the data leave
        deviate = sd * left * (pull - information * mean) + self.xp.sqrt(left) * z
        return deviate, (self.xp.log(left) - deviate**2) / 2

    def _log_uptake(self, expected: Value, error: Value, score: Value) -> tuple[Value, list[Value]]:
        """Log uptake and its log Jacobian, where the data alone say `score` times `error`."""
        v, xp, z, clear = self.v, self.xp, self.v["uptake" + Z], self.data["clear"]
        score = self._positive(score)
        estimate = xp.log(error * score)

        # A clear producer's visits are jointly normal, with a diagonal plus rank-one covariance.
        visit = v["uptake_visit_sd"] ** 2 + LEAST_VISIT_SD**2
        left = 1 / (1 + visit * score**2)
        between = v["uptake_between_sd"] ** 2
        variance = between / (1 + between * self.total(left * score**2))
        own = variance * self.total(left * score**2 * (estimate - expected))
        loading = xp.sqrt(left / visit)
        stretch = xp.sqrt(1 + variance * self.total(loading**2))
        own = own + variance / (1 + stretch) * self.total(loading * z)
        high = estimate + left * (expected + self.each(own) - estimate) + visit * loading * z
        high_jacobian = xp.log(visit * loading) + self.each(xp.log(stretch) / self.data["visits"])

        # Near zero the data bound uptake on the linear scale, and the prior on the log scale.
        soft = np.logaddexp(0, score + z) if xp is np else xp.softplus(score + z)
        low, low_jacobian = xp.log(error * soft), score + z - soft - xp.log(soft)
        return xp.where(clear, high, low), [xp.where(clear, high_jacobian, low_jacobian)]

    def _positive(self, score: Value) -> Value:
        """A large score unchanged, and any other smoothly above 0."""
        return (score + self.xp.sqrt(score**2 + 4)) / 2

"""Recordings and a model file, resolved into the levels of a hierarchy."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesmethane.arrays import Flags, Floats, Indices, Values
from bayesmethane.errors import refusal
from bayesmethane.messages import Message, as_message
from bayesmethane.model.model_file import ModelFile
from bayesmethane.model.parameters import (
    BETWEEN,
    EFFECT,
    MEDIAN,
    PARAMETERS,
    RATIOS,
    RISE_EFFECT,
    UPTAKE,
    VISIT,
)
from bayesmethane.model.parts import Part, noise
from bayesmethane.model.parts.analyser import DELAY, SPAN
from bayesmethane.model.parts.uptake import END, UptakeCurve
from bayesmethane.model.priors import Entries, Fixed, Normal, Prior, Resolved, as_normal
from bayesmethane.model.problem import Problem, check_range, resolve
from bayesmethane.model.scales import POSITIVE, REAL, Variable
from bayesmethane.population.models import COURSES, LUNGS, for_joint_fit, varying, why_joint
from bayesmethane.recordings.recording import VENTILATION, Recording
from bayesmethane.recordings.studies.design import Term, design_matrix
from bayesmethane.solvers.grid import join_grids

SCALE, ROOM = "ventilation_scale", "ambient_ppm"


@dataclass(frozen=True)
class Uncertainty:
    """Each recording's uncertainty in one input, as a log-normal. A `spread` of 0 is exact."""

    centre: Floats
    spread: Floats

    def __bool__(self) -> bool:
        return bool(self.spread.any())


@dataclass(frozen=True, eq=False)
class Cohort(Resolved):
    """`entries` holds what all recordings share, and the parameters of the hierarchy.

    A parameter in `varying` has NAME_median and NAME_between_sd there in place of NAME. So has the
    `course`, with NAME_visit_sd too. `joint` says why the recordings must be fitted all at once.
    Without such a reason, each recording has its own noise and whatever else is not in `entries`.
    """

    problems: tuple[Problem, ...]
    terms: tuple[Term, ...]
    entries: Entries
    varying: tuple[str, ...]
    joint: Message | None
    course: str | None

    @cached_property
    def courses(self) -> Flags:
        """The recordings that show the `course`."""
        return np.array([_shows(problem, self.course) for problem in self.problems])

    @property
    def course_prior(self) -> Prior:
        """Its prior in a non-producer, whose course the population does not describe."""
        return self.problems[int(self.courses.argmax())].priors[str(self.course)]

    @property
    def delay(self) -> Normal | None:
        """The prior of the analyser's delay, if a part of its error is common to all recordings."""
        prior = self.problems[0].priors.get(DELAY)
        pooled = not self.joint and LUNGS in self.varying
        return prior if pooled and isinstance(prior, Normal) and prior.bounds == REAL else None

    @property
    def own(self) -> list[str]:
        """The parameters that every recording has for itself, and that nothing pools."""
        pooled = {*self.entries, *self.varying, self.course, "uptake", SCALE, ROOM}
        everywhere = set.intersection(*(set(problem.priors) for problem in self.problems))
        return [name for name in PARAMETERS if name in everywhere - pooled]

    @property
    def model(self) -> ModelFile:
        return self.problems[0].model

    @property
    def recordings(self) -> list[Recording]:
        return [problem.recording for problem in self.problems]

    @cached_property
    def subjects(self) -> list[str]:
        return list(dict.fromkeys(str(recording.subject) for recording in self.recordings))

    @cached_property
    def subject(self) -> Indices:
        """The subject of each recording. Those of one subject are neighbours."""
        place = {name: i for i, name in enumerate(self.subjects)}
        return np.array([place[str(r.subject)] for r in self.recordings], np.int64)

    @cached_property
    def design(self) -> Floats:
        return design_matrix(self.terms, self.recordings)

    @cached_property
    def held(self) -> dict[str, Floats]:
        """The fixed parameters, which may differ between recordings."""
        names = [name for name in self.problems[0].fixed if name not in (SCALE, ROOM, "mu")]
        return {name: np.array([p.fixed[name] for p in self.problems]) for name in names}

    @cached_property
    def uncertain(self) -> dict[str, Uncertainty]:
        return {
            name: _uncertainty([p.entries[name] for p in self.problems]) for name in (SCALE, ROOM)
        }

    @cached_property
    def method(self) -> Indices:
        """Recordings whose ventilation was found in one way share a number, and so an error."""
        ways = [
            (spread, _derivation(r)) if spread else None
            for spread, r in zip(self.uncertain[SCALE].spread, self.recordings, strict=True)
        ]
        known = list(dict.fromkeys(filter(None, ways)))
        return np.array([known.index(way) if way else 0 for way in ways], np.int64)

    @property
    def parts(self) -> tuple[Part, ...]:
        return self.problems[0].parts

    @cached_property
    def chain_data(self) -> Values:
        """What the forward model needs, with the recordings end to end."""
        each = [problem.chain_data for problem in self.problems]
        joined = {name: np.concatenate([data[name] for data in each]) for name in each[0]}
        return (
            joined | join_grids([p.grid for p in self.problems])._asdict() | {"owner": self.owner}
        )

    @cached_property
    def readings(self) -> Floats:
        return np.concatenate([problem.readings[1] for problem in self.problems])

    @cached_property
    def owner(self) -> Indices:
        """The recording of each reading."""
        counts = [len(problem.readings[1]) for problem in self.problems]
        return np.repeat(np.arange(len(counts), dtype=np.int64), counts)

    @cached_property
    def rows(self) -> Floats:
        rows = np.vstack([problem.rows for problem in self.problems])
        rows[:, noise.RECORDING] = self.owner
        return rows


def resolve_cohort(
    recordings: Sequence[Recording], model: ModelFile, terms: Sequence[Term]
) -> Cohort:
    if joint := why_joint(recordings, model):
        model = for_joint_fit(model, joint)
    problems = tuple(resolve(recording, model) for recording in recordings)
    first = problems[0]
    for problem in problems:
        _check_alike(first, problem, bool(joint))

    entries: Entries = {name: model.population[name] for name in UPTAKE if name != EFFECT}
    course = next((n for n in COURSES if any(_shows(p, n) for p in problems)), None)
    if course:
        entries |= {
            course + end: model.population[course + end] for end in (MEDIAN, BETWEEN, VISIT)
        }
    for name in [EFFECT, *[RISE_EFFECT] * (course == END)] if terms else []:
        entries[name] = model.population[name]
    _check_mixture(entries)

    shared = {n: p for n, p in first.priors.items() if n not in ("uptake", SCALE, ROOM)}
    spread = varying(model)
    for name in spread:
        asked = name + BETWEEN in model.set_by_user and name not in model.set_by_user
        if asked and name not in shared:
            raise refusal("fixed_cannot_vary", name=name)
    for name, prior in shared.items():
        if name in spread:
            entries |= {name + MEDIAN: prior, name + BETWEEN: model.population[name + BETWEEN]}
        elif joint or name in ("mu", SPAN):
            entries[name] = prior
    entries["mu"] = first.entries["mu"]
    own = tuple(name for name in shared if name in spread)
    return Cohort(problems, tuple(terms), entries, own, joint, course)


def _check_alike(first: Problem, problem: Problem, joint: bool) -> None:
    recording, names = problem.recording, {"first": first.recording.name}
    if not recording.has(VENTILATION):
        who = Message("one_subject", subject=recording.subject)
        raise refusal("subject_lacks_ventilation", who=who, file=recording.name)
    check_range(problem)
    for name in ("breath", "calibration_sd", "trace_sd"):
        if (getattr(recording, name) or 0) != (getattr(first.recording, name) or 0):
            raise refusal("instruments_differ", setting=name, other=recording.name, **names)
    for name in (problem.priors.keys() ^ first.priors.keys()) - {SCALE, ROOM} if joint else ():
        raise refusal("known_for_some", name=name, other=recording.name, **names)


def _shows(problem: Problem, course: str | None) -> bool:
    curve = problem.part(UptakeCurve)
    return bool(curve and course in problem.priors and (course == END or curve.contrast(0.0)))


def _check_mixture(entries: Entries) -> None:
    for name in RATIOS:
        if isinstance(entries.get(name), Fixed):
            raise refusal("effect_fixed", name=name)
    if getattr(entries["producer_fraction"], "value", None) == 0:
        raise refusal("no_producer_fraction")


def _derivation(recording: Recording) -> str:
    """The code of how its ventilation was found, or the user's own label for that."""
    origin = as_message(recording.origins.get(VENTILATION, ""), "phrase")
    return origin if origin.code == "text" else origin.code


def _uncertainty(entries: list[Fixed | Prior]) -> Uncertainty:
    found: dict[Fixed | Prior, tuple[float, float]] = {}
    for entry in set(entries):
        if isinstance(entry, Prior):
            found[entry] = entry.centre, as_normal(entry, Variable(POSITIVE))[1]
        else:
            found[entry] = entry.value, 0.0
    return Uncertainty(*np.array([found[entry] for entry in entries]).T.copy())

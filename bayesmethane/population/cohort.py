"""A study's recordings, and its parameters sorted by the level that each declares."""

from collections.abc import Callable, Container
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from bayesmethane.arrays import Flags, Floats, Indices
from bayesmethane.messages import as_message
from bayesmethane.messages.phrases import printable
from bayesmethane.model.model_file import ModelFile
from bayesmethane.model.parameters import (
    BETWEEN,
    CORRELATION,
    EFFECT,
    ERROR_SCALE,
    MEDIAN,
    PARAMETERS,
    RATES,
    RISE_EFFECT,
    UNSEEN,
    UPTAKE,
    VISIT,
    WORK_EFFECT,
    scale_of,
)
from bayesmethane.model.parts import uptake
from bayesmethane.model.parts.analyser import GAINS
from bayesmethane.model.prediction import PRODUCER_PPM, RESTING_VENTILATION
from bayesmethane.model.priors import Entries, Fixed, HalfNormal, Prior, Resolved, as_normal
from bayesmethane.model.problem import Problem
from bayesmethane.physiology.parameters import Level
from bayesmethane.recordings.recording import VENTILATION, Recording
from bayesmethane.recordings.studies.cohort import Members, read_cohort
from bayesmethane.recordings.studies.design import Term, design_matrix

# What a producer's course has in common with other producers': at work, and in a breath test.
# Each has its vector of the covariates' effects.
COURSES = {uptake.EFFECT: WORK_EFFECT, uptake.END: RISE_EFFECT}


def level_of(name: str, model: ModelFile) -> Level:
    """The declared level, unless the model file says how much subjects differ, if only by 0."""
    if (spread := model.population.get(name + BETWEEN)) is None or name in ("uptake", *COURSES):
        return PARAMETERS[name].level
    return "study" if getattr(spread, "value", 1) == 0 else "subject"


def threshold(problem: Problem) -> float:
    """The uptake that makes a producer, with the instruments' errors at their priors' middles."""
    p = problem.fixed | {name: prior.centre for name, prior in problem.priors.items()}
    gain = np.prod([p[name] ** power for name, power in GAINS.items() if name in p])
    resting = problem.at_rest(VENTILATION) or RESTING_VENTILATION
    return float(PRODUCER_PPM * resting / (p["molar_volume"] * gain))


@dataclass(frozen=True)
class Error:
    """A systematic error, which breath cannot tell from a change in uptake or in its course.

    It is normal on its unconstrained scale. Each array has a value for each recording.
    """

    centre: Floats
    spread: Floats  # 0 where it is exact
    common: Floats  # the share of its variance that is the study's; the rest is the subject's
    method: Indices  # recordings with one number share the study's part
    on_uptake: Floats  # what a unit of it adds to the log uptake that the readings imply
    on_effort: Floats  # and to their `effort_effect`

    @classmethod
    def of(cls, name: str, problems: tuple[Problem, ...]) -> "Error":
        scale, declared = scale_of(name), PARAMETERS[name]
        priors = {problem.priors[name] for problem in problems if name in problem.priors}
        normals = {prior: as_normal(prior, scale) for prior in priors}
        centre, spread = np.transpose(
            [
                normals[p.priors[name]]
                if name in p.priors
                else (scale.unconstrain(p.fixed.get(name, declared.nominal)), 0.0)
                for p in problems
            ]
        )
        # Each way of finding ventilation is wrong in its own way.
        ways = [_derivation(p.recording) if "ventilation" in name else "" for p in problems]
        known = list(dict.fromkeys(way for way, sd in zip(ways, spread, strict=True) if sd))
        slopes = [
            curve.data["load_slope"][0]
            if {name, uptake.EFFECT} <= p.priors.keys() and (curve := p.part(uptake.UptakeCurve))
            else 0.0
            for p in problems
        ]
        common = 1.0 if declared.level == "study" else declared.common
        guessed = np.equal(ways, "ventilation_usual")
        return cls(
            centre,
            spread,
            np.where(guessed, PARAMETERS["ventilation_rest"].common, common),
            np.array([known.index(way) if way in known else 0 for way in ways], np.int64),
            np.full(len(problems), -GAINS.get(name, 0.0)),
            np.array(slopes) * (name == uptake.LOAD_ERROR),
        )

    @property
    def methods(self) -> int:
        return int(self.method.max()) + 1


@dataclass(frozen=True, eq=False)
class Cohort(Resolved):
    """Each parameter with a prior is uptake or its `course`, or else is in one of `errors`,
    `shared`, `varying`, `correlated` and `own`. A subject's recordings are neighbours.
    """

    problems: tuple[Problem, ...]
    terms: tuple[Term, ...]
    reader: Callable[[Members], list[Recording]] = read_cohort  # with the options that it had
    without_first: frozenset[str] = frozenset()  # subjects whose first visit was left out
    _alone: dict[Problem, Problem] = field(default_factory=dict, repr=False)  # `without` shares it

    @cached_property
    def free(self) -> dict[str, Prior]:
        """The first prior that any recording has for each parameter."""
        found = {n: prior for problem in self.problems[::-1] for n, prior in problem.priors.items()}
        return {name: found[name] for name in PARAMETERS if name in found}

    def _at(self, level: Level) -> list[str]:
        others = self.free.keys() - {"uptake", self.course, *self.errors}
        return [
            name for name in self.free if name in others and level_of(name, self.model) == level
        ]

    @cached_property
    def errors(self) -> dict[str, Error]:
        names = [n for n in self.free if n in UNSEEN and PARAMETERS[n].level != "recording"]
        return {name: Error.of(name, self.problems) for name in names}

    @cached_property
    def personal(self) -> list[str]:
        """The `errors` of which each subject has a part of their own."""
        return [name for name, error in self.errors.items() if error.common.min() < 1]

    @cached_property
    def shared(self) -> list[str]:
        """The whole study has one value of each."""
        return self._at("study")

    @cached_property
    def varying(self) -> list[str]:
        """Each subject has a value, which is normal about NAME_median with NAME_between_sd."""
        return self._at("subject")

    @cached_property
    def correlated(self) -> list[str]:
        """Each recording has a value from its prior, but their normal scores have a common part."""
        return [name for name in self._at("recording") if PARAMETERS[name].common]

    @cached_property
    def own(self) -> list[str]:
        """Each recording has a value from its prior, whatever the others have."""
        return [name for name in self._at("recording") if name not in self.correlated]

    @cached_property
    def course(self) -> str | None:
        """It varies between producers and between their visits, as uptake does."""
        return next((n for n in COURSES if any(_shows(p, n) for p in self.problems)), None)

    @cached_property
    def courses(self) -> Flags:
        """The recordings that show the `course`."""
        return np.array([_shows(problem, self.course) for problem in self.problems])

    @cached_property
    def entries(self) -> Entries:  # type: ignore[override]
        """The priors and fixed values of the study as a whole."""
        names = [*UPTAKE, *RATES * bool(self.is_later.any()), *[ERROR_SCALE] * bool(self.personal)]
        names += [EFFECT] if self.terms else []
        if course := self.course:
            names += [*(course + end for end in (MEDIAN, BETWEEN, VISIT)), CORRELATION]
            names += [COURSES[course]] if self.terms else []
        entries = {name: self.model.population[name] for name in names}
        entries["mu"] = self.problems[0].entries["mu"]
        entries |= {name: self.free[name] for name in self.shared}
        for name in self.varying:
            sd = as_normal(self.free[name], scale_of(name))[1]
            usual = HalfNormal(sigma=sd, reason="Subjects may differ by as much as its prior does.")
            entries[name + MEDIAN] = self.free[name]
            entries[name + BETWEEN] = self.model.population.get(name + BETWEEN, usual)
        return entries

    def own_error(self, name: str) -> Floats:
        """For each subject, what one SD of their own part of an error adds to log uptake, and to
        the effect of effort.
        """
        error = self.errors[name]
        sizes = np.sqrt(1 - error.common) * error.spread * [error.on_uptake, error.on_effort]
        return np.column_stack([np.bincount(self.subject, x) / self.visits for x in sizes])

    def alone(self, i: int) -> Problem:
        """One recording with its `errors` at their middles, and nothing from the others."""
        problem, held = self.problems[i], {"mu": PARAMETERS["mu"].nominal}
        if problem not in self._alone:
            held |= {n: problem.priors[n].centre for n in self.errors if n in problem.priors}
            fixed = {name: Fixed(value=x) for name, x in held.items()}
            self._alone[problem] = replace(problem, entries=problem.entries | fixed)
        return self._alone[problem]

    def without(self, rows: Container[int]) -> "Cohort":
        kept = tuple(problem for i, problem in enumerate(self.problems) if i not in rows)
        lost = (name for name, i in zip(self.subjects, self.first, strict=True) if i in rows)
        return replace(self, problems=kept, without_first=frozenset(lost))

    @property
    def model(self) -> ModelFile:
        return self.problems[0].model

    @cached_property
    def recordings(self) -> list[Recording]:
        return [problem.recording for problem in self.problems]

    @cached_property
    def subjects(self) -> list[str]:
        return list(dict.fromkeys(str(recording.subject) for recording in self.recordings))

    @cached_property
    def subject(self) -> Indices:
        """The subject of each recording."""
        place = {name: i for i, name in enumerate(self.subjects)}
        return np.array([place[str(r.subject)] for r in self.recordings], np.int64)

    @cached_property
    def visits(self) -> Indices:
        """How many recordings each subject has."""
        return np.bincount(self.subject)

    @cached_property
    def first(self) -> Indices:
        """Each subject's first recording."""
        return self.visits.cumsum() - self.visits

    @cached_property
    def is_later(self) -> Flags:
        """Whether a recording follows another of the same subject."""
        return np.diff(self.subject, prepend=-1) == 0

    @cached_property
    def arms(self) -> np.ndarray:
        """For each recording, its levels of the covariates that are groups, as one label."""
        given = [recording.covariates for recording in self.recordings]
        levels = {t.covariate: t.level for t in self.terms if not t.of}
        names = [n for n, level in levels.items() if level or len({x[n] for x in given}) == 2]
        words = [[x[n] if levels[n] else f"{n} {x[n]:g}" for n in names] for x in given]
        return np.array([printable(", ".join(map(str, own)) or "all") for own in words], object)

    @cached_property
    def design(self) -> Floats:
        return design_matrix(self.terms, self.recordings)

    @cached_property
    def log_threshold(self) -> Floats:
        return np.log([threshold(problem) for problem in self.problems])

    @cached_property
    def readings(self) -> Floats:
        return np.concatenate([problem.readings[1] for problem in self.problems])

    @cached_property
    def owner(self) -> Indices:
        """The recording of each reading."""
        counts = [len(problem.readings[1]) for problem in self.problems]
        return np.repeat(np.arange(len(counts), dtype=np.int64), counts)


def _shows(problem: Problem, course: str | None) -> bool:
    curve = problem.part(uptake.UptakeCurve)
    if not curve or course not in problem.priors:
        return False
    return course == uptake.END or bool(curve.contrast(0.0))


def _derivation(recording: Recording) -> str:
    """The code of how its ventilation was found, or the user's own label for that."""
    origin = as_message(recording.origins.get(VENTILATION, ""), "phrase")
    return origin if origin.code == "text" else origin.code

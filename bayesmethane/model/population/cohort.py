"""Recordings and a model file, resolved into the levels of a hierarchy."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayesmethane.arrays import Floats, Indices, Values
from bayesmethane.errors import InputError
from bayesmethane.messages import Message, as_message, option
from bayesmethane.model.model_file import ModelFile, ModelSource, load_model
from bayesmethane.model.parameters import (
    BETWEEN,
    EFFECT,
    MEDIAN,
    PARAMETERS,
    POPULATION,
    UPTAKE,
    population_parameter,
)
from bayesmethane.model.parts import Part, noise
from bayesmethane.model.population.design import Term, design_matrix
from bayesmethane.model.priors import Entries, Fixed, LogNormal, Prior, Resolved, as_normal
from bayesmethane.model.problem import Problem, check_range, resolve
from bayesmethane.model.scales import POSITIVE, Variable
from bayesmethane.physiology.parameters import NOMINAL
from bayesmethane.recordings.recording import VENTILATION, Recording
from bayesmethane.solvers.grid import join_grids

_ONE_RECORDING = {"ventilation_rest", "co2_alveolar", "production_change", "production_time"}
_ONE_RECORDING |= {"effort_effect", "effort_lag", "sensor_share"}
SCALE, ROOM = "ventilation_scale", "ambient_ppm"


def population_model(
    source: ModelSource, fixed: Mapping[str, float] | None, noise_model: str | None
) -> ModelFile:
    """Any model file as a population's: what it changes in `constant`, laid over `population`."""
    own = {n: x for n, x in (fixed or {}).items() if n in POPULATION or n.endswith(BETWEEN)}
    model = load_model(
        source, {n: x for n, x in (fixed or {}).items() if n not in own}, noise_model
    )
    base, default = load_model("population"), load_model("constant").parameters
    # Uptake is constant within each of a population's recordings, so what `default` adds goes.
    added = load_model("default").parameters.items() - default.items()
    stated = {n: e for n, e in model.parameters.items() if (n, e) not in added}
    model = replace(
        model, parameters={n: e for n, e in default.items() if n in model.parameters} | stated
    )
    if model.kind == "breath-test" or model.parameters.keys() & _ONE_RECORDING:
        raise InputError(
            f"The model {model.name!r} is for one breath test, and a population needs constant "
            "production and a ventilation in each recording: use "
            f"{option('model', 'population')}, or batch."
        )
    for name in {"uptake", "k_pr_gut"} & model.set_by_user:
        raise InputError(
            f"In a population each subject has their own {name}: set uptake_median instead."
        )
    changed = {n: entry for n, entry in base.parameters.items() if entry != default.get(n)}
    kept = {n: e for n, e in changed.items() if model.parameters.get(n) == default.get(n)}
    # Only a placeholder: the hierarchy takes the place of this prior.
    kept["uptake"] = LogNormal(median=NOMINAL["uptake"], sigma=1.0)
    pinned = {
        name: Fixed(value=population_parameter(name).checked(x), reason="Set for this run.")
        for name, x in own.items()
    }
    model = model.with_entries(kept, by_user=False)
    return replace(
        model,
        population=base.population | model.population | pinned,
        set_by_user=model.set_by_user.union(pinned),
    )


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

    A parameter in `varying` has NAME_median and NAME_between_sd there in place of NAME.
    """

    problems: tuple[Problem, ...]
    terms: tuple[Term, ...]
    entries: Entries
    varying: tuple[str, ...]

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
    problems = tuple(resolve(recording, model) for recording in recordings)
    for problem in problems:
        check_range(problem)
    first = problems[0]
    shared = {n: p for n, p in first.priors.items() if n not in ("uptake", SCALE, ROOM)}
    for problem in problems:
        for name in ("breath", "calibration_sd"):
            if getattr(problem.recording, name) != getattr(first.recording, name):
                names = {"first": first.recording.name, "other": problem.recording.name}
                raise InputError(Message("instruments_differ", setting=name, **names))
        for name in (problem.priors.keys() ^ first.priors.keys()) - {SCALE, ROOM}:
            raise InputError(
                f"{name} is known for only one of {first.recording.name} and "
                f"{problem.recording.name}: set it under [parameters], not [when_missing]."
            )

    entries: Entries = {name: model.population[name] for name in UPTAKE if name != EFFECT}
    if terms:
        entries[EFFECT] = model.population[EFFECT]
    _check_mixture(entries)
    varying = tuple(name for name in PARAMETERS if _varies(name, shared, model))
    for name, prior in shared.items():
        if name in varying:
            entries |= {name + MEDIAN: prior, name + BETWEEN: model.population[name + BETWEEN]}
        else:
            entries[name] = prior
    return Cohort(problems, tuple(terms), entries | {"mu": first.entries["mu"]}, varying)


def _varies(name: str, shared: Mapping[str, Prior], model: ModelFile) -> bool:
    spread = model.population.get(name + BETWEEN)
    if name == "uptake" or spread is None or getattr(spread, "value", None) == 0:
        return False
    if name not in shared and name + BETWEEN in model.set_by_user and name not in model.set_by_user:
        raise InputError(f"{name} is fixed, so it cannot vary between subjects: give it a prior.")
    return name in shared


def _check_mixture(entries: Entries) -> None:
    if isinstance(entries.get(EFFECT), Fixed):
        raise InputError(f"{EFFECT} needs a prior: to fix an effect at 0, leave the covariate out.")
    if getattr(entries["producer_fraction"], "value", None) == 0:
        raise InputError(
            "producer_fraction cannot be 0: leave it free, since a cohort of no producers needs "
            "no setting."
        )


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

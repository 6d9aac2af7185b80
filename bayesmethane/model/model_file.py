"""Model files: which parameters are fixed, which have priors, and why."""

import math
import os
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import Literal, TypeVar

import numpy as np
from pydantic import BaseModel, ConfigDict, ValidationError

from bayesmethane.errors import InputError, choices, refusal
from bayesmethane.model.criteria import Criterion
from bayesmethane.model.parameters import (
    BETWEEN,
    MEDIAN,
    POPULATION,
    VISIT,
    parameter,
    population_parameter,
)
from bayesmethane.model.priors import FAMILIES, Entries, Fixed, Prior, Truncated
from bayesmethane.physiology.parameters import Parameter

# A wheel carries the folder inside the package; a checkout has it alongside.
_PACKAGE = Path(__file__).parents[1]
BUILT_IN = _PACKAGE / "models" if (_PACKAGE / "models").is_dir() else _PACKAGE.parent / "models"

# Each noise model, with the parts of the full one that it leaves out.
NOISE_MODELS = {
    "breath": (),
    "independent": ("noise_correlated", "missed_share"),
    "log-ar1": ("noise_white", "noise_floor", "missed_share"),
}

# Two names for one degree of freedom: setting either releases the other.
_TWINS = {"uptake": "k_pr_gut", "k_pr_gut": "uptake"}

Kind = Literal["single", "breath-test"]
# A file that names no kind is a breath test's if it names what only spot samples have.
_SPOT_SAMPLES = {"co2_alveolar", "ventilation_rest"}

Priors = Mapping[str, object]  # as under [parameters] or [population] in a file
Schema = TypeVar("Schema", bound=BaseModel)


class _File(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True)
    format: Literal[1] = 1
    description: str = ""
    extends: str = "default"
    kind: Kind | None = None
    noise: str | None = None
    parameters: dict[str, object] = {}
    when_missing: dict[str, object] = {}
    population: dict[str, object] = {}
    criteria: list[object] = []


@dataclass(frozen=True)
class ModelFile:
    """A model file with everything that it extends folded in.

    `when_missing` holds what to assume where the recording itself gives no value, and
    `population` how people differ, which only a population fit reads.
    """

    name: str
    description: str = ""
    noise: str = "breath"
    parameters: Entries = field(default_factory=dict)
    when_missing: Entries = field(default_factory=dict)
    set_by_user: frozenset[str] = frozenset()
    population: Entries = field(default_factory=dict)
    kind: Kind = "single"
    files: tuple[Path, ...] = field(default=(), compare=False)  # the user's own, from the last
    criteria: dict[str, Criterion] = field(default_factory=dict)  # for a breath test's hydrogen

    def with_entries(self, entries: Entries, *, by_user: bool = True) -> "ModelFile":
        if _TWINS.keys() <= entries.keys():
            raise refusal("uptake_and_production_set")
        released = {_TWINS.get(name) for name in entries}
        kept = {name: entry for name, entry in self.parameters.items() if name not in released}
        named = self.set_by_user.union(entries if by_user else ())
        return replace(self, parameters=kept | entries, set_by_user=named)

    def with_population(self, tables: Priors, *, by_user: bool = True) -> "ModelFile":
        levels = {n: parse_entry(population_parameter(n), t) for n, t in tables.items()}
        named = self.set_by_user.union(levels if by_user else ())
        return replace(self, population=self.population | levels, set_by_user=named)

    def with_noise(self, noise: str) -> "ModelFile":
        if noise not in NOISE_MODELS:
            raise refusal("unknown_noise_model", noise=noise, cure=choices(noise, NOISE_MODELS))
        return replace(self, noise=noise)


ModelSource = str | PathLike[str] | ModelFile


def load_model(
    source: ModelSource,
    fixed: Mapping[str, float] | None = None,
    noise: str | None = None,
    priors: Priors | None = None,
) -> ModelFile:
    """A built-in model by name, or a user's file, with priors and fixed values on top of it."""
    try:
        model = source if isinstance(source, ModelFile) else _load(str(source), Path(), ())
    except RecursionError:
        raise refusal("model_too_deep", source=source) from None
    if not isinstance(priors, Mapping | None):
        raise refusal("priors_not_mapping")
    tables = {str(name): table for name, table in (priors or {}).items()}
    for name in tables.keys() & (fixed or {}).keys():
        raise refusal("fixed_and_freed", name=name)
    levels = {name: tables.pop(name) for name in list(tables) if _of_population(name)}
    entries = _entries(tables) | {
        name: Fixed(value=parameter(name).checked(value), reason="Set for this run.")
        for name, value in (fixed or {}).items()
    }
    return model.with_entries(entries).with_population(levels).with_noise(noise or model.noise)


def _of_population(name: str) -> bool:
    return name in POPULATION or name.endswith((MEDIAN, BETWEEN, VISIT))


def _load(source: str, folder: Path, parents: tuple[Path, ...]) -> ModelFile:
    built_in = {path.stem: path for path in sorted(BUILT_IN.glob("*.toml"))}
    try:
        path = Path(os.path.realpath(built_in.get(source, folder / source)))
        content = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except OSError:
        raise refusal("unknown_model", source=source, cure=choices(source, built_in)) from None
    except UnicodeDecodeError:
        raise refusal("model_not_utf8", source=source) from None
    except ValueError as error:  # also a number of thousands of digits
        raise refusal("model_not_toml", source=source, cause=str(error)) from None
    if path in parents:
        raise refusal("model_extends_itself", file=path.name)
    if not content:
        raise refusal("model_empty", source=source)

    try:
        file = validated(_File, content, "")
        base = _load(file.extends, path.parent, (*parents, path)) if file.extends else ModelFile("")
        by_user = source not in built_in
        model = base.with_entries(_entries(file.parameters), by_user=by_user)
        model = model.with_population(file.population, by_user=by_user)
        criteria = [validated(Criterion, table, "criteria") for table in file.criteria]
        named = {*file.parameters, *file.when_missing}
        spot = "production_change" in file.parameters and named & _SPOT_SAMPLES
        return replace(
            model.with_noise(file.noise or base.noise),
            name=path.stem,
            files=() if source in built_in else (path, *base.files),
            kind=file.kind or ("breath-test" if spot else base.kind),
            description=file.description,
            when_missing=base.when_missing | _entries(file.when_missing),
            criteria={criterion.name: criterion for criterion in criteria} or base.criteria,
        )
    except InputError as error:
        raise refusal("in_model_file", source=source, error=error.args[0]) from None


def _entries(tables: Mapping[str, object]) -> Entries:
    return {name: parse_entry(parameter(name), table) for name, table in tables.items()}


def parse_entry(declared: Parameter, table: object) -> Fixed | Prior:
    """One parameter's table, or a bare number, checked against the parameter's limits."""
    name, (lowest, highest) = declared.name, declared.bounds
    given = table if isinstance(table, Mapping) else {"value": table}
    table = {key: x.item() if isinstance(x, np.generic) else x for key, x in given.items()}
    if "prior" not in table:
        if "value" not in table:
            raise refusal("entry_incomplete", name=name)
        fixed = validated(Fixed, table, name)
        declared.checked(fixed.value)
        return fixed

    family = str(table["prior"])
    if family not in FAMILIES:
        raise refusal("unknown_prior", name=name, family=family, cure=choices(family, FAMILIES))
    if issubclass(FAMILIES[family], Truncated):
        limits = {"lower": lowest, "upper": highest}
        table = {key: limit for key, limit in limits.items() if math.isfinite(limit)} | table
    prior = validated(FAMILIES[family], table, name)
    if prior.bounds[0] < lowest or prior.bounds[1] > highest:
        raise refusal(
            "prior_out_of_range", prior=str(prior), name=name, lowest=lowest, highest=highest
        )
    if prior.nominal is not None:
        declared.checked(prior.nominal)
    if isinstance(prior, Truncated):
        _check_cut(prior, declared)
    return prior


def _check_cut(prior: Truncated, declared: Parameter) -> None:
    """Of a prior that is centred outside its limits, only a sliver at the edge is left."""
    # Limits of the user's own may be meant to keep just a tail.
    for (lowest, highest), most_sds in ((declared.bounds, 0.5), (prior.bounds, 3.0)):
        if max(lowest - prior.mean, prior.mean - highest) >= most_sds * prior.sigma:
            about = {"name": declared.name, "unit": declared.unit, "mean": prior.mean}
            raise refusal("prior_centred_outside", lowest=lowest, highest=highest, **about)


def validated(schema: type[Schema], content: object, where: str) -> Schema:
    """`content` as a `schema`, or one sentence on its first fault."""
    try:
        return schema.model_validate(content)
    except ValidationError as error:
        # A misspelt key also shows up as a missing one, and the misspelling is the cause.
        fault = min(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
        key = ".".join(str(part) for part in (where, *fault["loc"]) if part)
        if fault["type"] == "extra_forbidden":
            cure = choices(str(fault["loc"][-1]), schema.model_fields)
            raise refusal("unknown_model_key", key=key, cure=cure) from None
        problem = fault["msg"].removeprefix("Value error, ").lower()
        raise refusal("model_key_wrong", key=key, problem=problem) from None

"""The table of options: each one's type, range, default, help and words for a form.

The command line (`cli/options.py`), the Python keywords (`keywords.py`) and the page
(`app/fields.py`) are views of it.
"""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path
from types import UnionType
from typing import Any, Literal, Union, get_args, get_origin

from pydantic import BaseModel, ConfigDict, Field, ValidationInfo, field_validator

_MOST_DRAWS = 10**7  # the sampler reserves room for them all at the start, and aborts without it


@dataclass(frozen=True)
class Words:
    """How an option is shown."""

    help: str
    metavar: str = ""  # stands for its value at the terminal
    flag: str = ""  # if it is not the keyword with dashes
    unit: str = ""
    example: str = ""
    give: str = ""  # the cure for a wrong value, if its type and range do not make one
    # On the page, an option is by default in its table's section, under its keyword, with its help.
    section: Literal["", "asked", "measurement", "form"] = ""
    title: str = ""
    hint: str = ""
    menu: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class Option(Words):
    """A row of the table."""

    name: str
    type: Any  # without None; the first, if there are several
    default: object

    @property
    def container(self) -> object:
        return get_origin(self.type)


def option(help: str, metavar: str = "", default: object = None, **more: Any) -> Any:
    """Declare an option. `more` has its range, as ge, gt, le or lt, and the rest of its `Words`."""
    limits = {key: more.pop(key) for key in ("ge", "gt", "le", "lt") if key in more}
    if len(limits) == 2 and "give" not in more:
        more["give"] = "{:g} to {:g} {}".format(*limits.values(), more.get("unit", "")).strip()
    return Field(default, json_schema_extra=asdict(Words(help, metavar, **more)), **limits)


def count(help: str, least: int, most: int, default: int | None = None, **more: Any) -> Any:
    more.setdefault("give", f"a whole number from {least} to {most}")
    return option(help, "N", default, ge=least, le=most, **more)


class Table(BaseModel):
    model_config = ConfigDict(
        extra="forbid", allow_inf_nan=False, coerce_numbers_to_str=True, defer_build=True
    )

    @classmethod
    def rows(cls) -> dict[str, Option]:
        found = {}
        for name, declared in cls.model_fields.items():
            words: Any = declared.json_schema_extra
            kind = declared.annotation
            first = get_args(kind)[0] if get_origin(kind) in (Union, UnionType) else kind
            words = words | {"flag": words["flag"] or name.replace("_", "-")}
            if get_origin(first) is Literal and not words["metavar"]:
                words["metavar"] = "|".join(get_args(first))
            found[name] = Option(**words, name=name, type=first, default=declared.default)
        return found


class Reading(Table):
    """How files are read."""

    ambient: float | None = option(
        "Methane in room air, usually about 2 ppm. It replaces a column.",
        "PPM",
        ge=0,
        le=1000,
        unit="ppm",
        section="asked",
        title="Methane in room air",
        hint="What the analyser reads in the room, usually about 2.",
    )
    pressure: str | float | None = option(
        "Barometric pressure in Pa, or with its unit, such as 1007hPa or 755mmHg.",
        "PRESSURE",
        section="asked",
        title="Barometric pressure",
    )
    gas: Literal["wet", "dry"] | None = option(
        "Dried gas reads about 6 % higher. If nothing says which it is, the fit allows for both.",
        section="asked",
        title="Drying of the sample",
        menu={"": "As the file says", "wet": "Not dried", "dry": "Dried"},
    )
    breath: Literal["end-tidal", "mixed"] | None = option(
        "Mixed breath, from a chamber or a bag, needs minute ventilation.",
        section="asked",
        title="Part of the breath",
        menu={"": "As the file says, else end-tidal", "end-tidal": "End-tidal", "mixed": "Mixed"},
    )
    ambient_sd: float | None = option(
        "The SD of room air. Without it, a given level is exact.",
        "PPM",
        ge=0,
        le=100,
        unit="ppm",
        title="SD of room air",
    )
    dead_space: float | None = option(
        "In quiet breathing, with the mask. It turns minute into alveolar ventilation.",
        "LITRES",
        ge=0,
        le=1.5,
        unit="L",
        give="0 to 1.5 litres",
    )
    ventilation_sd: float | None = option(
        "The relative SD of the ventilation's scale. Without it, 0.06 to 0.12, by its source.",
        "SD",
        ge=0,
        le=1,
        example="0.1 for 10 %",
        title="Error of the ventilation",
    )
    calibration_sd: float | None = option(
        "The relative SD of the analyser's span. Without it, an ordinary laboratory's; 0 is exact.",
        "SD",
        ge=0,
        le=0.5,
        example="0.02 for 2 %",
        title="Error of the analyser’s span",
    )
    zero_drift: float | None = option(
        "The SD of the zero's drift over the recording. Without it, an ordinary laboratory's.",
        "PPM",
        ge=0,
        le=100,
        unit="ppm",
        title="Drift of the analyser’s zero",
    )
    temperature: float | None = option(
        "Of the gas that the ventilation counts. Leave it out with a cart's ventilation.",
        "CELSIUS",
        ge=0,
        le=45,
        unit="°C",
        title="Temperature of alveolar gas",
    )
    rest: tuple[float, float] | None = option(
        "The rest phase, in seconds. Write --rest=-300,0 if it starts below zero.",
        "START,END",
        unit="s",
        give="its start and a later end, in seconds",
        title="Rest phase",
        hint="Such as 0 to 300. Blank means until the work starts.",
    )
    smooth: float = option(
        "The width of a moving mean over the inputs. It is seldom needed.",
        "SECONDS",
        default=0.0,
        ge=0,
        le=3600,
        unit="s",
        title="Smoothing of the ventilation",
    )
    offsets: Mapping[Any, float | Literal["auto"]] | None = option(
        "Add this to a file's times, or find it with FILE=auto.",
        "FILE=SECONDS",
        flag="offset",
        give="a number of seconds, or auto",
    )
    columns: Mapping[Any, str] | None = option(
        "Read a column as one of ours, such as CO=cardiac_output_l_min, or W=ignore.",
        "LABEL=NAME",
        flag="column",
    )
    units: Mapping[Any, str] | None = option(
        "A column's unit, such as CH4=ppb, Time=min or 'VE=L/min STPD'.", "LABEL=UNIT", flag="unit"
    )
    sheet: list[str] | str | None = option(
        "A sheet to read, where a workbook has recordings on several.", "NAME", section="form"
    )
    decimal: Literal["point", "comma", ".", ","] | None = option(
        "The decimal mark, where 1,234 could mean either.",
        "point|comma",
        give="point or comma",
        section="form",
        title="Decimal mark",
        menu={"": "As detected", "point": "Point, as in 2.5", "comma": "Comma, as in 2,5"},
    )
    encoding: str | None = option(
        "A text file's encoding, such as cp1250.",
        "NAME",
        section="form",
        title="Alphabet of the file",
        hint="Choose it if names or labels look garbled.",
        menu={
            "": "As detected",
            "utf-8": "Unicode (UTF-8)",
            "utf-16": "Unicode (UTF-16)",
            "cp1252": "Western European",
            "cp1250": "Central European",
            "cp1257": "Baltic",
            "cp1251": "Cyrillic",
            "cp1253": "Greek",
            "cp1254": "Turkish",
            "cp932": "Japanese",
            "gb18030": "Chinese",
            "cp949": "Korean",
        },
    )
    drop_impossible: bool = option(
        "Impossible values can be left out, with a warning, where they would be refused.",
        default=False,
        section="form",
        title="Impossible values",
        menu={"": "Stop", "yes": "Leave out"},
    )


class Sampling(Table):
    """How a posterior is sampled and summarised."""

    solver: Literal["compiled", "scipy"] = option(
        "SciPy's is the slow reference.", default="compiled"
    )
    seed: int | None = count(
        "The same seed gives the same numbers. Without it, one is chosen and recorded.",
        least=0,
        most=2**63 - 1,
        give="a whole number from 0 up",
    )
    chains: int = count("Independent chains.", least=1, most=1000, default=4)
    draws: int | None = count(
        "Draws in each chain, usually 1000. More give steadier numbers.",
        least=4,
        most=_MOST_DRAWS,
        give="a whole number from 4 up, and at most ten million in all chains together",
        title="Draws in each chain",
    )
    tune: int | None = count(
        "Tuning steps in each chain, before its draws: usually 120, and 400 for a population.",
        least=10,
        most=_MOST_DRAWS,
        title="Tuning steps",
    )
    target_accept: float | None = option(
        "Higher means smaller steps. Try 0.99 if the report warns of divergences.",
        "SHARE",
        gt=0,
        lt=1,
        give="0.8 to 0.999",
        title="Target acceptance",
    )
    cores: int | None = count("The most cores to use, or else all.", least=1, most=10_000)
    interval: float = option(
        "The probability that each interval holds.",
        "SHARE",
        default=0.95,
        gt=0,
        lt=1,
        give="a share below 1, such as 0.95",
    )
    progress: bool = option("Whether to show progress on standard error.", default=True)

    @field_validator("draws")
    @classmethod
    def _in_all_chains(cls, draws: int | None, before: ValidationInfo) -> int | None:
        if (draws or 0) * before.data.get("chains", 1) > _MOST_DRAWS:
            raise ValueError("too many draws")
        return draws


class Modelling(Table):
    """Which model is fitted, and how."""

    model: str | None = option(
        "A built-in model or a model file, if not `default`, or for a study `population`.",
        "NAME|FILE",
    )
    fixed: Mapping[str, float] | None = option("Fix a parameter.", "NAME=NUMBER", flag="set")
    noise: str | None = option(
        "breath, independent or log-ar1, if not the model's own.", "NAME", flag="noise-model"
    )
    method: Literal["bayes", "ls"] = option(
        "The Bayesian fit, or the paper's least squares.", default="bayes"
    )
    free: list[str] | None = option("With --method ls, fit this parameter too.", "NAME")
    population: Path | None = option("Take the priors from a population's fit.", "FIT.nc")


class Study(Table):
    """What is asked of many people, and where they are fitted."""

    covariates: list[str] | None = option(
        "A column whose effect is wanted, or a formula such as a*b.", "NAME", flag="covariate"
    )
    categorical: list[str] | None = option(
        "A covariate whose numbers only stand for groups.", "NAME"
    )
    reference: Mapping[str, str] | None = option(
        "The level or value with which a covariate's others are compared.", "NAME=LEVEL"
    )
    subjects: Path | None = option(
        "A table of subjects and covariates, if not subjects.csv in DIR.", "FILE"
    )
    pointwise: bool = option(
        "Keep each reading's log-likelihood for all draws, as a precise loo needs.",
        default=False,
    )
    scheduler: str | None = option("Fit the recordings on this Dask cluster.", "ADDRESS")


class Planning(Table):
    """A study that is yet to be run, and its protocol."""

    ratio: float | None = option("Treated over untreated uptake, such as 0.7.", "RATIO")
    subjects: tuple[int, ...] | None = option(
        "The sizes to compare, counting all groups, if not 10,20,40,80,160.",
        "N,N",
        give="whole numbers, such as 10,20",
    )
    visits: int | None = option("2, which is usual, or more for a crossover; 1 for groups.", "N")
    parallel: bool = option("Two parallel groups, whatever the visits.", default=False)
    population: Path | None = option("Take the spreads from a pilot's fit.", "FIT.nc")
    duration: float | None = option(
        "Stretch the paper's protocol to this, or cut a file's short.", "MINUTES"
    )
    every: float | None = option("The time between readings.", "SECONDS")


class Output(Table):
    """What a results folder holds."""

    figures: Literal["png", "svg", "pdf"] = option(
        "The format of the figures. In svg and pdf their text stays text.", default="png"
    )


OPTIONS = {
    name: row
    for table in (Output, Planning, Study, Modelling, Sampling, Reading)
    for name, row in table.rows().items()
}

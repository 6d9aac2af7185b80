"""The content of design.json, as types."""

from typing import Literal

from bayesmethane.results.records import Record, StoredMessage, Text


class Assumption(Record):
    """`lower` and `upper` are a pilot's 95 % interval."""

    value: float
    source: Literal["set", "pilot", "default"]
    lower: float | None = None
    upper: float | None = None


class Study(Record):
    """`needed` subjects give `target_power`, and so do `needed_screened` producers. Both are None
    where no study of a practical size would.
    """

    layout: Literal["crossover", "parallel"]
    visits: int
    ratio: float
    assumptions: dict[str, Assumption]
    measurement_sd: float
    simulations: int
    target_power: float
    needed: int | None
    needed_screened: int | None
    needed_to_screen: int | None


class Size(Record):
    """One size of study. Widths are those of the interval of the log ratio.

    `screened_` is for as many subjects who are all producers, found among `to_screen` people.
    """

    subjects: int
    producers: float
    power: float
    power_se: float
    width: float
    screened_power: float
    screened_power_se: float
    screened_width: float
    to_screen: int


class Precision(Record):
    """The posterior SD over the value: its median, and its range in 8 of 10 simulated people."""

    relative_sd: float
    lower: float
    upper: float


class Protocol(Record):
    name: str
    duration_s: float
    readings: int
    uptake: float
    values: dict[str, float]  # what else is the same in every simulated person
    precision: dict[str, Precision]


class Plan(Record):
    simulated: Literal[True]
    model: str
    seed: int
    interval: float
    designs: list[Size]
    study: Study | None
    protocol: Protocol
    warnings: list[Text]
    notes: list[Text]
    messages: list[StoredMessage]

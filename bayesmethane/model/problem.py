"""A recording and a model file, resolved into numbers that every kind of fit can use."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from bayesmethane.arrays import Floats, Value, Values
from bayesmethane.errors import InputError, refusal
from bayesmethane.messages import Message, as_message
from bayesmethane.model.kinds import KINDS, Kind
from bayesmethane.model.measured import from_recording, mean_ambient, rest_mean
from bayesmethane.model.model_file import NOISE_MODELS, ModelFile
from bayesmethane.model.parameters import PARAMETERS, PARTS
from bayesmethane.model.parts import Part, Stage
from bayesmethane.model.parts.analyser import SampleLine
from bayesmethane.model.parts.breathing import SensorError
from bayesmethane.model.parts.mixing import MixingChamber
from bayesmethane.model.parts.noise import make_rows
from bayesmethane.model.priors import (
    Entries,
    Fixed,
    LogNormal,
    Prior,
    Resolved,
    prior_numbers,
)
from bayesmethane.physiology import equations
from bayesmethane.physiology.parameters import NOMINAL
from bayesmethane.recordings.phases import find_phases
from bayesmethane.recordings.recording import (
    AMBIENT,
    CARDIAC_OUTPUT,
    METHANE,
    MINUTE_VENTILATION,
    TIME,
    VENTILATION,
    Recording,
    time_mean,
)
from bayesmethane.solvers.grid import Grid, make_grid

SomePart = TypeVar("SomePart", bound=Part)

# Single breaths are noisy, and the lungs remember about this long.
OPENING_S = 30.0


@dataclass(frozen=True, eq=False)
class Problem(Resolved):
    """`entries` holds every parameter, but only one of `uptake` and `k_pr_gut`."""

    recording: Recording
    model: ModelFile
    entries: Entries
    parts: tuple[Part, ...]  # those that are on, in the chain's order
    warnings: tuple[Message, ...] = ()

    @cached_property
    def nominal(self) -> dict[str, float]:
        """A point value for each entry: the user's, else the paper's.

        Least squares, the steady state and simulation work from these. Room air has no
        meaningful paper's value, so it takes the middle of its prior.
        """
        own = self.model.set_by_user | {"ambient_ppm"}
        middles = {
            n: p.centre if p.nominal is None else p.nominal
            for n, p in self.priors.items()
            if n in own
        }
        free = {name: middles.get(name, PARAMETERS[name].nominal) for name in self.priors}
        return self.fixed | free

    def complete(self, values: Mapping[str, Value]) -> Values:
        """`values` with the fixed parameters added, and both `uptake` and `k_pr_gut`."""
        p = self.fixed | dict(values)
        if "uptake" in self.entries:
            return p | {"k_pr_gut": p["uptake"] / p["mu"]}
        return p | {"uptake": p["mu"] * p["k_pr_gut"]}

    @cached_property
    def readings(self) -> tuple[Floats, Floats]:
        """The times and values of the methane readings."""
        return self.recording.samples(METHANE)

    @cached_property
    def time_s(self) -> Floats:
        return np.unique(self.recording.table[TIME].to_numpy(float))

    @property
    def kind(self) -> Kind:
        return KINDS[self.model.kind]

    def part(self, kind: type[SomePart]) -> SomePart | None:
        return next((part for part in self.parts if isinstance(part, kind)), None)

    def as_paper(self, kept: Collection[str] = ()) -> "Problem":
        """With constant uptake and breathing as recorded, but for the parts with a `kept` name;
        and with no sample line, unless the user describes one.
        """
        beyond = [part for part in self.parts if part.stage in (Stage.UPTAKE, Stage.BREATHING)]
        off = [part for part in beyond if part.used().isdisjoint(kept)]
        if (line := self.part(SampleLine)) and line.used().isdisjoint(self.model.set_by_user):
            off.append(line)
        unused = {name for part in off for name in part.used()} - NOMINAL.keys()
        entries = {name: entry for name, entry in self.entries.items() if name not in unused}
        return replace(self, entries=entries, parts=tuple(p for p in self.parts if p not in off))

    @cached_property
    def latent(self) -> dict[str, int]:
        return {name: size for part in self.parts for name, size in part.latent.items()}

    @cached_property
    def rows(self) -> Floats:
        """The noise filter's table."""
        ambient, added = (
            self.relative_ambient(self.readings[0]),
            sum(p.variance for p in self.parts),
        )
        return make_rows(self.recording, ambient, added, self.model.noise == "log-ar1")

    @cached_property
    def chain_data(self) -> Values:
        """What the forward model needs of the recording."""
        return self.chain_data_at(self.readings[0])

    def chain_data_at(self, output_s: Floats) -> Values:
        times = self._grid_times(output_s, self.knots_s)
        data = self.grid_at(output_s, self.knots_s)._asdict()
        for part in self.parts:
            data |= part.data | part.along(
                np.append(times[0], times) if part.continuous else output_s
            )
        return data | {"relative_ambient": self.relative_ambient(output_s)}

    @property
    def data(self) -> Values:
        """Everything that may differ between recordings that share one compiled model."""
        return self.chain_data | {
            "rows": self.rows,
            "readings": self.readings[1],
            "priors": prior_numbers(self.priors),
            "fixed": np.array(list(self.fixed.values())),
        }

    @cached_property
    def knots_s(self) -> Floats:
        return np.concatenate([part.knots_s for part in self.parts])

    @cached_property
    def grid(self) -> Grid:
        """The solver's grid, with an output for each methane reading."""
        return Grid(self.chain_data["inputs"], self.chain_data["at"])

    def _grid_times(self, output_s: Floats, knots_s: Floats) -> Floats:
        return np.unique(np.concatenate([self.time_s, output_s, knots_s]))

    def grid_at(self, output_s: Floats, knots_s: Floats) -> Grid:
        times = self._grid_times(output_s, knots_s)
        channels = [self.recording.channel(name, times) for name in (VENTILATION, CARDIAC_OUTPUT)]
        channels.append(self.relative_ambient(times))
        sensor = self.part(SensorError)
        channels.append(sensor.scatter(times) if sensor else np.zeros(len(times)))
        until = min(times[0] + OPENING_S, find_phases(self.recording)[0].end_s)
        first = times <= max(times[0], self.time_s[self.time_s <= until].max(initial=-np.inf))
        opening = np.array([time_mean(times[first], channel[first]) for channel in channels])
        if opening[0] <= 0:
            raise refusal("opens_without_ventilation", name=self.recording.name)
        inputs, scatter = np.column_stack(channels[:3]), np.append(opening[3], channels[3])
        return make_grid(times, inputs, opening[:3], output_s, knots_s, scatter)

    def flow(self, time_s: Floats) -> Floats:
        """The ventilation that carries the sampled gas, and so turns its excess into an uptake."""
        column = MINUTE_VENTILATION if self.part(MixingChamber) else VENTILATION
        return self.recording.channel(column, time_s)

    def relative_ambient(self, time_s: Floats) -> Floats:
        """Room air over time, as a multiple of the parameter `ambient_ppm`."""
        level = mean_ambient(self.recording)
        return self.recording.channel(AMBIENT, time_s) / level if level else np.ones(len(time_s))

    @cached_property
    def starting_values(self) -> dict[str, float]:
        """The middle of each prior, but with the production that the readings suggest."""
        start = {name: prior.centre for name, prior in self.priors.items()}
        p, (times, readings) = self.complete(start), self.readings
        excess = readings - p["ambient_ppm"] * self.relative_ambient(times)
        exhaled = np.median(excess * self.flow(times))
        uptake = max(float(exhaled * p["ventilation_scale"] / p["molar_volume"]), 0.02)
        suggested = {"uptake": uptake, "k_pr_gut": uptake / p["mu"]}
        if "k_pr_rpt" in start:
            suggested["k_pr_rpt"] = min(start["k_pr_rpt"], uptake)
        for name, prior in self.priors.items():
            if name in suggested and prior.bounds[0] < suggested[name] < prior.bounds[1]:
                start[name] = suggested[name]
        return start

    def at_rest(self, column: str) -> float | None:
        return rest_mean(self.recording, column)


def resolve(recording: Recording, model: ModelFile) -> Problem:
    """Each parameter comes from the model file, else the recording, else the nominal value."""
    for message in recording.warnings:  # `inspect` shows such a recording, but it gives no number
        if as_message(message, "warning").level == "error":
            raise InputError(message)
    recording = _with_resting_inputs(recording, model)
    entries: Entries = {name: Fixed(value=p.nominal) for name, p in PARAMETERS.items()}
    stated = from_recording(recording, model) | model.parameters
    entries |= stated
    del entries["k_pr_gut" if "uptake" in stated else "uptake"]

    for name in NOISE_MODELS[model.noise]:
        if name in model.set_by_user and getattr(entries[name], "value", None) != 0:
            raise refusal("not_in_noise_model", noise=model.noise, name=name)
        entries[name] = Fixed(value=0.0, reason=f"Not part of the noise model {model.noise!r}.")
    if getattr(entries["noise_correlated"], "value", None) == 0:
        entries["noise_time"] = Fixed(
            value=PARAMETERS["noise_time"].nominal, reason="Has no effect."
        )

    fixed = {name: entry.value for name, entry in entries.items() if isinstance(entry, Fixed)}
    offered = KINDS[model.kind].parts(PARTS)
    named = [k for k in offered if k.always_on or any(p.name in stated for p in k.parameters)]
    parts = tuple(part for k in named if (part := k(recording, fixed)).used())
    used = set(NOMINAL).union(*(part.used() for part in parts))
    entries = {name: entries[name] for name in PARAMETERS if name in entries and name in used}

    warnings = [as_message(text, "warning") for text in recording.warnings]
    problem = Problem(recording, model, entries, parts)
    if not recording.has(AMBIENT) and "ambient_ppm" not in model.parameters:
        warnings.append(Message("room_air_assumed", ppm=problem.nominal["ambient_ppm"]))
    if recording.has(CARDIAC_OUTPUT) and "cardiac_output_rest" not in stated:
        warnings.append(Message("no_rest_phase", l_min=NOMINAL["cardiac_output_rest"]))
    return replace(problem, warnings=tuple(warnings))


def check_range(problem: Problem) -> None:
    """Refuse inputs for which the model has no solution."""
    if not problem.recording.has(VENTILATION):
        raise refusal("model_needs_ventilation", name=problem.recording.name, column=VENTILATION)
    problem.recording.require(CARDIAC_OUTPUT)
    cardiac_output = problem.recording.channel(CARDIAC_OUTPUT, problem.time_s)
    flow_gut = equations.gut_flow(cardiac_output, problem.nominal)
    short = np.flatnonzero(cardiac_output <= flow_gut)
    if len(short):
        i = short[0]
        raise refusal(
            "gut_flow_over_output",
            name=problem.recording.name,
            time_s=problem.time_s[i],
            output=cardiac_output[i],
            gut=flow_gut[i],
        )


def _with_resting_inputs(recording: Recording, model: ModelFile) -> Recording:
    """Where there is no ventilation and the model says what to assume, constant inputs."""
    assumed = (model.when_missing | model.parameters).get("ventilation_rest")
    if recording.has(VENTILATION) and "ventilation_rest" in model.set_by_user:
        raise refusal("ventilation_given_twice", name=recording.name)
    if recording.has(VENTILATION) or assumed is None:
        return recording
    if isinstance(assumed, Fixed):
        level, sd, how = assumed.value, 0.0, "ventilation_given"
    elif isinstance(assumed, LogNormal):
        level, sd, how = assumed.median, assumed.sigma, "ventilation_usual"
    else:
        raise refusal("ventilation_prior_unusable", prior=str(assumed))
    columns = {VENTILATION: level}
    origins = {VENTILATION: Message(how, l_min=level)}
    if not recording.has(CARDIAC_OUTPUT):
        columns[CARDIAC_OUTPUT] = NOMINAL["cardiac_output_rest"]
        origins[CARDIAC_OUTPUT] = Message("cardiac_output_usual")
    sd = recording.ventilation_sd or sd
    note = Message("ventilation_assumed", l_min=level, sd=sd)
    return replace(
        recording,
        table=recording.table.assign(**columns),
        ventilation_sd=sd,
        origins=recording.origins | origins,
        notes=recording.notes + ((note,) if isinstance(assumed, Prior) else ()),
    )

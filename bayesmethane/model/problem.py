"""A recording and a model file, resolved into numbers that every kind of fit can use."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayesmethane.arrays import Floats, Value
from bayesmethane.errors import InputError
from bayesmethane.messages import Message, as_message
from bayesmethane.model import spot_samples
from bayesmethane.model.model_file import NOISE_MODELS, Entries, ModelFile
from bayesmethane.model.priors import Fixed, LogNormal, Normal, Prior
from bayesmethane.physiology import equations
from bayesmethane.physiology.parameters import BREATH_TEST, NOMINAL, PARAMETERS
from bayesmethane.recordings.phases import find_phases, rest_phase
from bayesmethane.recordings.recording import (
    AMBIENT,
    CARDIAC_OUTPUT,
    CO2,
    METHANE,
    TIME,
    VENTILATION,
    Recording,
    time_mean,
)
from bayesmethane.solvers import get_solver
from bayesmethane.solvers.grid import COLUMNS, Grid, make_grid, make_theta

# Single breaths are noisy, and the lungs remember about this long.
OPENING_S = 30.0


@dataclass(frozen=True, eq=False)
class Problem:
    """`entries` holds every parameter, but only one of `uptake` and `k_pr_gut`."""

    recording: Recording
    model: ModelFile
    entries: Entries
    warnings: tuple[Message, ...] = ()

    @cached_property
    def priors(self) -> dict[str, Prior]:
        return {name: e for name, e in self.entries.items() if isinstance(e, Prior)}

    @cached_property
    def fixed(self) -> dict[str, float]:
        return {name: e.value for name, e in self.entries.items() if isinstance(e, Fixed)}

    @cached_property
    def nominal(self) -> dict[str, float]:
        """A point value for each entry: the user's, else the paper's.

        Least squares, the steady state and simulation work from these. Room air has no
        meaningful paper's value, so it takes the middle of its prior.
        """
        own = self.model.set_by_user | {"ambient_ppm"}
        free = {n: p.centre if n in own else NOMINAL[n] for n, p in self.priors.items()}
        return self.fixed | free

    def complete(self, values: Mapping[str, Value]) -> dict[str, Value]:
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
    def is_breath_test(self) -> bool:
        return "production_change" in self.model.parameters

    @cached_property
    def curve(self) -> spot_samples.Curve | None:
        """None where production is constant."""
        if "production_change" not in self.entries:
            return None
        return spot_samples.make_curve(*self.readings)

    @cached_property
    def co2(self) -> Floats | None:
        """CO2 in each methane sample, if the model allows for dilution."""
        return spot_samples.sample_co2(self.recording) if "co2_alveolar" in self.entries else None

    @cached_property
    def grid(self) -> Grid:
        """The solver's grid, with an output for each methane reading."""
        return self.grid_at(self.readings[0])

    def grid_at(self, output_s: Floats) -> Grid:
        knots_s = self.curve.knots_s if self.curve else np.empty(0)
        times = np.unique(np.concatenate([self.time_s, output_s, knots_s]))
        channels = [self.recording.channel(name, times) for name in (VENTILATION, CARDIAC_OUTPUT)]
        channels.append(self.relative_ambient(times))
        until = min(times[0] + OPENING_S, find_phases(self.recording)[0].end_s)
        first = times <= max(times[0], self.time_s[self.time_s <= until].max(initial=-np.inf))
        opening = np.array([time_mean(times[first], channel[first]) for channel in channels])
        if opening[0] <= 0:
            raise InputError(
                f"{self.recording.name} opens with no ventilation, so it has no steady state to "
                "start from: delete the rows before breathing was recorded."
            )
        return make_grid(times, np.column_stack(channels), opening, output_s, knots_s)

    def relative_ambient(self, time_s: Floats) -> Floats:
        """Room air over time, as a multiple of the parameter `ambient_ppm`."""
        level = _mean_ambient(self.recording)
        return self.recording.channel(AMBIENT, time_s) / level if level else np.ones(len(time_s))

    def breath_ppm(self, values: Mapping[str, Value], solver: str = "compiled") -> Floats:
        """The model's value for each methane reading."""
        return next(self.each_breath_ppm(values, 1, solver))

    def each_breath_ppm(
        self, draws: Mapping[str, Value], count: int, solver: str = "compiled"
    ) -> Iterator[Floats]:
        """`breath_ppm` for each of `count` draws."""
        p, solve = self.complete(draws), get_solver(solver).concentrations
        theta = make_theta(p)
        if self.co2 is not None:
            co2, room = spot_samples.filled(self.co2), self.relative_ambient(self.readings[0])
            alveolar_co2 = np.broadcast_to(p["co2_alveolar"], count)
        for i in range(count):
            row = theta[i : i + 1] if len(theta) > 1 else theta
            ppm = solve(row, *self.grid)[0] * row[0, COLUMNS.index("molar_volume")]
            if self.co2 is not None:
                room_ppm = room * row[0, COLUMNS.index("ambient_ppm")]
                ppm = spot_samples.diluted(ppm, room_ppm, co2, alveolar_co2[i])
            yield ppm

    def at_rest(self, column: str) -> float | None:
        return _rest_mean(self.recording, column)


def resolve(recording: Recording, model: ModelFile) -> Problem:
    """Each parameter comes from the model file, else the recording, else the nominal value."""
    recording = _with_resting_inputs(recording, model)
    entries: Entries = {name: Fixed(value=value) for name, value in NOMINAL.items()}
    stated = model.when_missing | _from_recording(recording) | model.parameters
    entries |= stated
    del entries["k_pr_gut" if "uptake" in stated else "uptake"]
    for name in _unused(recording, model):
        del entries[name]

    for name in NOISE_MODELS[model.noise]:
        if name in model.set_by_user and getattr(entries[name], "value", None) != 0:
            raise InputError(f"The noise model {model.noise!r} has no {name}: remove it.")
        entries[name] = Fixed(value=0.0, reason=f"Not part of the noise model {model.noise!r}.")
    if getattr(entries["noise_correlated"], "value", None) == 0:
        entries["noise_time"] = Fixed(value=NOMINAL["noise_time"], reason="Has no effect.")

    warnings = [as_message(text, "warning") for text in recording.warnings]
    problem = Problem(recording, model, {n: entries[n] for n in PARAMETERS if n in entries})
    if not recording.has(AMBIENT) and "ambient_ppm" not in model.parameters:
        warnings.append(Message("room_air_assumed", ppm=problem.nominal["ambient_ppm"]))
    if recording.has(CARDIAC_OUTPUT) and "cardiac_output_rest" not in stated:
        warnings.append(Message("no_rest_phase", l_min=NOMINAL["cardiac_output_rest"]))
    return replace(problem, warnings=tuple(warnings))


def check_range(problem: Problem) -> None:
    """Refuse inputs for which the model has no solution."""
    if not problem.recording.has(VENTILATION):
        raise InputError(
            f"{problem.recording.name} has no values for {VENTILATION}: add that column or a "
            "cart's file, or for spot samples at rest use --model breath-test."
        )
    problem.recording.require(CARDIAC_OUTPUT)
    cardiac_output = problem.recording.channel(CARDIAC_OUTPUT, problem.time_s)
    flow_gut = equations.gut_flow(cardiac_output, problem.nominal)
    short = np.flatnonzero(cardiac_output <= flow_gut)
    if len(short):
        i = short[0]
        raise InputError(
            f"{problem.recording.name}, at {problem.time_s[i]:g} s: cardiac output "
            f"({cardiac_output[i]:.3g} L/min) is not above gut blood flow ({flow_gut[i]:.3g} "
            "L/min), which the model requires; correct that row, or lower q0 or "
            "cardiac_output_rest."
        )


def _with_resting_inputs(recording: Recording, model: ModelFile) -> Recording:
    """Where there is no ventilation and the model says what to assume, constant inputs."""
    assumed = (model.when_missing | model.parameters).get("ventilation_rest")
    if recording.has(VENTILATION) and "ventilation_rest" in model.set_by_user:
        raise InputError(f"{recording.name} has its own ventilation: do not give another.")
    if recording.has(VENTILATION) or assumed is None:
        return recording
    if isinstance(assumed, Fixed):
        level, sd, how = assumed.value, 0.0, "Given"
    elif isinstance(assumed, LogNormal):
        level, sd, how = assumed.median, assumed.sigma, "Not measured; assumed"
    else:
        raise InputError(f"ventilation_rest cannot have the prior {assumed}: use LogNormal.")
    columns = {VENTILATION: level}
    origins = {VENTILATION: f"{how} to be {level:g} L/min throughout."}
    if not recording.has(CARDIAC_OUTPUT):
        columns[CARDIAC_OUTPUT] = NOMINAL["cardiac_output_rest"]
        origins[CARDIAC_OUTPUT] = "Not measured; the paper's resting value throughout."
    sd = recording.ventilation_sd or sd
    note = (
        f"Ventilation was not measured. It is taken as {level:g} L/min with a relative SD of "
        f"{sd:g}, which is part of every interval; --ventilation gives your own."
    )
    return replace(
        recording,
        table=recording.table.assign(**columns),
        ventilation_sd=sd,
        origins=recording.origins | origins,
        notes=recording.notes + ((note,) if isinstance(assumed, Prior) else ()),
    )


def _unused(recording: Recording, model: ModelFile) -> set[str]:
    """The breath test's parameters that have no part in this problem."""
    used = set()
    if recording.has(METHANE):
        change = model.parameters.get("production_change", Fixed(value=0.0))
        if getattr(change, "value", None) != 0 and np.ptp(recording.samples(METHANE)[0]) > 0:
            used |= {"production_change", "production_time"}
        if "co2_alveolar" in model.parameters and recording.has(CO2):
            measured = not np.isnan(spot_samples.sample_co2(recording)).all()
            used |= {"co2_alveolar"} if measured else set()
    return {parameter.name for parameter in BREATH_TEST} - used


def _from_recording(recording: Recording) -> Entries:
    entries: Entries = {}
    if (rest := _rest_mean(recording, CARDIAC_OUTPUT)) is not None:
        entries["cardiac_output_rest"] = Fixed(value=rest, reason="The mean of the rest phase.")
    if recording.pressure_pa is not None or recording.temperature_c is not None:
        pressure = recording.pressure_pa or equations.PAPER_PRESSURE_PA
        temperature = recording.temperature_c
        if temperature is None:
            temperature = equations.PAPER_TEMPERATURE_C
        entries["molar_volume"] = Fixed(
            value=equations.molar_volume(pressure, temperature),
            reason=f"RT/p at {pressure:.0f} Pa and {temperature:g} °C.",
        )
    if recording.ventilation_sd:
        entries["ventilation_scale"] = LogNormal(
            median=1.0, sigma=recording.ventilation_sd, reason="The ventilation is uncertain."
        )
    level = _mean_ambient(recording)
    if level is not None and recording.ambient_sd:
        entries["ambient_ppm"] = Normal(
            mean=level, sigma=recording.ambient_sd, lower=0.0, reason="As given, with its SD."
        )
    elif level is not None:
        entries["ambient_ppm"] = Fixed(value=level, reason="As given.")
    elif recording.ambient_sd:
        raise InputError(f"{recording.name} has an SD for room air but no level: pass --ambient.")
    return entries


def _mean_ambient(recording: Recording) -> float | None:
    if not recording.has(AMBIENT):
        return None
    return round(time_mean(*recording.samples(AMBIENT)), 12)  # a constant column stays exact


def _rest_mean(recording: Recording, column: str) -> float | None:
    rest = rest_phase(recording)
    if rest is None or not recording.has(column):
        return None
    times = recording.samples(column)[0]
    times = np.union1d(times[rest.holds(times)], [rest.start_s, rest.end_s])
    return time_mean(times, recording.channel(column, times))

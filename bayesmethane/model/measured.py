"""The values and priors that a recording itself gives to parameters."""

import math
from dataclasses import replace

import numpy as np

from bayesmethane.errors import refusal
from bayesmethane.model.parts.analyser import DRIFT, SPAN, ZERO
from bayesmethane.model.parts.mixing import CHAMBER
from bayesmethane.model.priors import Entries, Fixed, LogNormal, Normal
from bayesmethane.physiology import equations
from bayesmethane.recordings.phases import rest_phase
from bayesmethane.recordings.recording import AMBIENT, CARDIAC_OUTPUT, Recording, time_mean


def from_recording(recording: Recording, in_population: bool) -> Entries:
    if in_population and recording.zero_drift and recording.has(AMBIENT):
        # With constant uptake, an error of the zero is one of room air, which each visit has.
        sd = math.hypot(recording.ambient_sd, recording.zero_drift)
        recording = replace(recording, ambient_sd=sd)
    entries = _instruments(replace(recording, zero_drift=0.0) if in_population else recording)
    if (rest := rest_mean(recording, CARDIAC_OUTPUT)) is not None:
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
    level = mean_ambient(recording)
    if level is not None and recording.ambient_sd:
        entries["ambient_ppm"] = Normal(
            mean=level, sigma=recording.ambient_sd, lower=0.0, reason="As given, with its SD."
        )
    elif level is not None:
        entries["ambient_ppm"] = Fixed(value=level, reason="As given.")
    elif recording.ambient_sd:
        raise refusal("room_air_sd_alone", name=recording.name)
    return entries


def _instruments(recording: Recording) -> Entries:
    entries: Entries = {}
    if recording.breath == "mixed":
        reason = "A judgement: from a short hose to a chamber of 10 L."
        entries[CHAMBER] = LogNormal(median=2.5, sigma=0.8, reason=reason)
    if sd := math.hypot(recording.calibration_sd or 0.0, recording.trace_sd):
        entries[SPAN] = LogNormal(median=1.0, sigma=sd, reason="The calibration is uncertain.")
    if sd := recording.zero_drift or 0.0:
        # The limit is too far out to matter. It lets the sampler add the zero to breath in logs.
        lower = -5.0 * math.ceil(sd)
        reason = "The zero may have drifted since room air was read."
        entries[ZERO] = Normal(mean=0.0, sigma=sd, lower=lower, reason=reason)
        entries[DRIFT] = Normal(mean=0.0, sigma=sd, reason="The zero drifts.")
    return entries


def mean_ambient(recording: Recording) -> float | None:
    if not recording.has(AMBIENT):
        return None
    return round(time_mean(*recording.samples(AMBIENT)), 12)  # a constant column stays exact


def rest_mean(recording: Recording, column: str) -> float | None:
    rest = rest_phase(recording)
    if rest is None or not recording.has(column):
        return None
    times = recording.samples(column)[0]
    times = np.union1d(times[rest.holds(times)], [rest.start_s, rest.end_s])
    return time_mean(times, recording.channel(column, times))

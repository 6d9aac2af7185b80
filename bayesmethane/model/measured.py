"""The values and priors that a recording itself gives to parameters."""

import math

import numpy as np

from bayesmethane.errors import refusal
from bayesmethane.model.model_file import ModelFile
from bayesmethane.model.parts.analyser import DRIFT, DRYING, PRESSURE, SPAN, ZERO
from bayesmethane.model.parts.breathing import SCALE
from bayesmethane.model.parts.mixing import CHAMBER
from bayesmethane.model.parts.uptake import LOAD_ERROR
from bayesmethane.model.priors import Entries, Fixed, LogNormal, Normal, Prior
from bayesmethane.physiology import equations
from bayesmethane.recordings.derive import FLOW_METER_SD
from bayesmethane.recordings.phases import rest_phase
from bayesmethane.recordings.recording import (
    AMBIENT,
    CARDIAC_OUTPUT,
    MINUTE_VENTILATION,
    VCO2,
    Recording,
    time_mean,
)

_EXACT = "Stated to be exact."
# Both gases build up during a breath, but blood buffers only CO2. docs/instruments.md has the sums.
_END_TIDAL_SCALE = 0.98
_LOAD_SHARE = 0.8  # between what four real carts show and what simulated lungs do


def from_recording(recording: Recording, model: ModelFile) -> Entries:
    """What the recording states, and for the rest what the model assumes when it is missing."""
    assumed = model.when_missing
    entries = assumed | _instruments(recording, assumed)
    if recording.pressure_pa is not None or "molar_volume" in model.parameters:
        entries.pop(PRESSURE, None)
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


def _instruments(recording: Recording, assumed: Entries) -> Entries:
    entries: Entries = {}
    if recording.breath == "mixed":
        reason = "A judgement: from a short hose to a chamber of 10 L."
        entries[CHAMBER] = LogNormal(median=2.5, sigma=0.8, reason=reason)
    if recording.gas:
        entries[DRYING] = Fixed(value=1.0, reason=_EXACT)
    if (sd := recording.ventilation_sd) is not None:
        entries[SCALE] = _scale(sd, "As given, or by how the ventilation was found.")
        from_cart = recording.has(MINUTE_VENTILATION) or recording.has(VCO2)
        if sd and from_cart and recording.breath == "end-tidal" and LOAD_ERROR in assumed:
            reason = (
                "By how it was found. A breath's end is richer in methane than its CO2 suggests."
            )
            entries[SCALE] = LogNormal(median=_END_TIDAL_SCALE, sigma=sd, reason=reason)
        if LOAD_ERROR in assumed:
            reason = "Most of the ventilation's error, but not a flow meter's, changes with load."
            beyond_meter = math.sqrt(max(sd**2 - FLOW_METER_SD**2, 0))
            entries[LOAD_ERROR] = _offset(_LOAD_SHARE * beyond_meter, reason)
    if recording.calibration_sd is not None or recording.trace_sd:
        sd = math.hypot(_sd(recording.calibration_sd, assumed.get(SPAN)), recording.trace_sd)
        entries[SPAN] = _scale(sd, "The span, and the reading of any raw trace, are uncertain.")
    if (sd := recording.zero_drift) is not None:
        entries[ZERO] = _offset(sd, "The zero may have drifted since room air was read.")
        entries[DRIFT] = _offset(sd, "The zero drifts.")
    return entries


def _sd(stated: float | None, assumed: Fixed | Prior | None) -> float:
    if stated is None and isinstance(assumed, Prior):
        return float(assumed.distribution().std())
    return stated or 0.0


def _scale(sd: float, reason: str) -> Fixed | Prior:
    return LogNormal(median=1.0, sigma=sd, reason=reason) if sd else Fixed(value=1.0, reason=_EXACT)


def _offset(sd: float, reason: str) -> Fixed | Prior:
    return Normal(mean=0.0, sigma=sd, reason=reason) if sd else Fixed(value=0.0, reason=_EXACT)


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

"""A breath test's samples, its own figures, and whether its uptake rose."""

import numpy as np

from bayesmethane.arrays import Draws, Flags
from bayesmethane.clinic.chances import p_rise
from bayesmethane.clinic.own_figures import own_figures
from bayesmethane.diagnostics.details import Details
from bayesmethane.messages import Message
from bayesmethane.model import prediction
from bayesmethane.model.parts.dilution import Dilution
from bayesmethane.model.problem import Problem
from bayesmethane.recordings.recording import POOR_CO2
from bayesmethane.results.summary import Sample


def details(problem: Problem, draws: Draws, sound: Flags, interval: float) -> Details:
    typical = {name: np.median(draws[name]) for name in problem.priors}
    times, readings = problem.readings
    co2, corrected, cautions = np.full(len(times), np.nan), readings, [Message("no_co2")]
    if dilution := problem.part(Dilution):
        co2, p, cautions = dilution.co2, problem.complete(typical), []
        room = p["ambient_ppm"] * problem.relative_ambient(times)
        alveolar_share = np.maximum(dilution.data["co2"] / p["co2_alveolar"], 1e-9)
        corrected = room + (readings - room) / alveolar_share
        corrected[co2 < 1] = np.nan  # too little breath to scale up
        if poor := list(times[co2 < POOR_CO2] / 60):
            cautions.append(Message("poor_samples", minutes=poor, co2_percent=POOR_CO2))
        if unknown := list(times[np.isnan(co2)] / 60):
            cautions.append(Message("samples_without_co2", minutes=unknown))
    rows = [
        Sample(time_s=t, ch4_ppm=y, co2_percent=c, corrected_ppm=x, poor=bool(c < POOR_CO2))
        for t, y, c, x in zip(times, readings, co2, corrected, strict=True)
    ]
    fields = {"samples": rows, "measured": own_figures(problem.recording, problem.model)}
    found = prediction.reported(problem, draws)
    if "uptake_ratio" in found:
        ppm = found["rest_excess_ppm"] / found["uptake"]
        fields["p_rise"] = p_rise(ppm * found["uptake_baseline"], ppm * found["uptake_peak"])
    return Details(fields, cautions)

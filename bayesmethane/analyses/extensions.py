"""What the perfusion and breath-test models add to the result of a single fit."""

from collections.abc import Mapping

import numpy as np

from bayesmethane.messages import Message, Messages
from bayesmethane.model.parts.dilution import POOR_CO2, Dilution
from bayesmethane.model.parts.gut_flow import CHANGE, EXPONENT
from bayesmethane.model.problem import Problem
from bayesmethane.results.summary import GutFlow, Sample, Summary

# An interval for the exponent that is wider than this cannot tell the paper from its rivals.
_WIDEST_TEST = 1.0


def gut_flow_verdict(summary: Summary) -> GutFlow | None:
    """What the exponent's interval says of the paper's constant gut flow."""
    if CHANGE not in summary.parameters:
        return None
    exponent = summary.parameters[EXPONENT]
    usable = summary.checks.describes_data and summary.diagnostics.converged
    if not usable or exponent.informed_by == "prior":
        return GutFlow(verdict="undetermined", rejects_paper=False)
    if exponent.upper < 0 or exponent.lower > 0:
        return GutFlow(verdict="falls" if exponent.upper < 0 else "rises", rejects_paper=True)
    narrow = exponent.upper - exponent.lower <= _WIDEST_TEST
    return GutFlow(verdict="consistent" if narrow else "undetermined", rejects_paper=False)


def samples(problem: Problem, typical: Mapping[str, float]) -> tuple[list[Sample] | None, Messages]:
    """A breath test's samples, each with its value corrected for dilution; and warnings."""
    if not problem.is_breath_test:
        return None, []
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
    return rows, cautions

"""What the perfusion and breath-test models add to the result of a single fit."""

from collections.abc import Mapping

import numpy as np

from bayesmethane.arrays import Floats
from bayesmethane.messages import Message, Messages
from bayesmethane.model import spot_samples
from bayesmethane.model.problem import Problem
from bayesmethane.model.spot_samples import POOR_CO2
from bayesmethane.physiology.equations import ML_DAY_PER_UMOL_MIN
from bayesmethane.recordings.recording import CARDIAC_OUTPUT, moving_mean
from bayesmethane.results.summary import GutFlow, Sample, Summary

EXPONENT, CHANGE = "gut_flow_exponent", "gut_flow_change_percent"
_PEAK_WINDOW_S = 60.0
_ML_PER_UMOL = ML_DAY_PER_UMOL_MIN / 1440
# An interval for the exponent that is wider than this cannot tell the paper from its rivals.
_WIDEST_TEST = 1.0


def gut_flow_change(problem: Problem, draws: Mapping[str, Floats]) -> dict[str, Floats]:
    """From rest to the minute of highest cardiac output."""
    if EXPONENT not in draws:
        return {}
    output = problem.recording.channel(CARDIAC_OUTPUT, problem.time_s)
    peak = moving_mean(problem.time_s, output, _PEAK_WINDOW_S).max()
    ratio = peak / problem.complete(draws)["cardiac_output_rest"]
    return {CHANGE: 100 * (ratio ** draws[EXPONENT] - 1)}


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


def production_course(problem: Problem, draws: Mapping[str, Floats]) -> dict[str, Floats]:
    """The landmarks of a breath test's production curve."""
    if not problem.is_breath_test:
        return {}
    p = problem.complete(draws)
    uptake = np.broadcast_to(p["uptake"], next(iter(draws.values())).shape[:2])
    if problem.curve is None:
        return {"uptake_baseline": uptake, "uptake_peak": uptake}
    relative, knots_s = draws["relative_production"], problem.curve.knots_s
    total_ml = uptake * np.ptp(knots_s) / 60 * _ML_PER_UMOL
    return {
        "uptake_baseline": uptake * relative[..., 0],
        "uptake_peak": uptake * relative.max(axis=-1),
        "uptake_ratio": relative.max(axis=-1) / relative[..., 0],
        "peak_time_min": np.interp(_peak(relative), np.arange(len(knots_s)), knots_s) / 60,
        "uptake_total_ml": total_ml,
        "production_total_ml": total_ml / p["mu"],
    }


def _peak(curves: Floats) -> Floats:
    """The place of each curve's top among its knots, by a parabola through the highest three."""
    top = curves.argmax(axis=-1)
    middle = np.clip(top, 1, curves.shape[-1] - 2)
    before, at, after = np.moveaxis(
        np.take_along_axis(curves, middle[..., None] + np.arange(-1, 2), -1), -1, 0
    )
    offset = 0.5 * (after - before) / np.maximum(2 * at - before - after, 1e-300)
    return np.where(top == middle, top + offset, top)


def production_curves(
    problem: Problem, draws: Mapping[str, Floats], time_s: Floats
) -> dict[str, Floats]:
    """Uptake over time, with a row a draw."""
    if not problem.is_breath_test:
        return {}
    relative = np.ones((1, len(time_s)))
    if curve := problem.curve:
        relative = np.array(
            [np.interp(time_s, curve.knots_s, r) for r in draws["relative_production"]]
        )
    return {"uptake_umol_min": np.reshape(problem.complete(draws)["uptake"], (-1, 1)) * relative}


def samples(problem: Problem, typical: Mapping[str, float]) -> tuple[list[Sample] | None, Messages]:
    """A breath test's samples, each with its value corrected for dilution; and warnings."""
    if not problem.is_breath_test:
        return None, []
    times, readings = problem.readings
    co2, corrected, cautions = np.full(len(times), np.nan), readings, [Message("no_co2")]
    if problem.co2 is not None:
        co2, p, cautions = problem.co2, problem.complete(typical), []
        room = p["ambient_ppm"] * problem.relative_ambient(times)
        alveolar_share = np.maximum(spot_samples.filled(co2) / p["co2_alveolar"], 1e-9)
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

"""What the models that go beyond the paper add to the result of a single fit."""

import math
from typing import Literal

import numpy as np

from bayesmethane.arrays import Draws, Flags
from bayesmethane.diagnostics.details import Details
from bayesmethane.diagnostics.inputs import check_balance
from bayesmethane.model import prediction
from bayesmethane.model.parts.analyser import DELAY, DRIFT, RESPONSE
from bayesmethane.model.parts.gut_flow import CHANGE, EXPONENT
from bayesmethane.model.parts.uptake import UptakeCurve
from bayesmethane.model.problem import Problem
from bayesmethane.recordings.phases import find_phases
from bayesmethane.results.estimates import describe
from bayesmethane.results.summary import (
    ConstantUptake,
    GutFlow,
    ParameterEstimate,
    PhaseUptake,
    SingleSummary,
    Summary,
)

# An interval for the exponent that is wider than this cannot tell the paper from its rivals.
_WIDEST_TEST = 1.0
_BALANCE_DRAWS = 400
# Uptake varies if its relative SD is surely above the first; else it holds if below the second.
_SLIGHT, _SIZEABLE = 0.03, 0.1
_OFF_LINE = 0.4  # a random walk's RMS about its own line seldom exceeds this share of its final SD


def details(problem: Problem, draws: Draws, sound: Flags, interval: float) -> Details:
    phases, by_phase = _phase_uptake(problem, draws, interval)
    some = prediction.thin(prediction.flatten(draws), _BALANCE_DRAWS)
    balance, warnings = check_balance(problem, some, sound)
    # The checks of the fit judge uptake's course.
    course = problem.entries.keys() - problem.as_paper().entries.keys() - {DELAY, RESPONSE}
    fields: dict[str, object] = {"phase_uptake": phases, "mass_balance": balance}
    return Details(fields, warnings, not warnings, by_phase, frozenset(course))


def with_verdicts(summary: SingleSummary) -> SingleSummary:
    """What its intervals say of the paper's two assumptions."""
    return summary.replace(gut_flow=_gut_flow(summary), constant_uptake=_constant_uptake(summary))


def _constant_uptake(summary: SingleSummary) -> ConstantUptake | None:
    if (variation := summary.parameters.get("uptake_variation")) is None:
        return None
    verdict: Literal["holds", "rejected", "undetermined"] = "undetermined"
    ratio = summary.parameters.get("uptake_work_ratio")
    if _usable(summary, variation):
        if variation.lower > math.hypot(_SLIGHT, _unsteady_zero(summary)):
            verdict = "rejected"
        elif variation.upper < _SIZEABLE:
            verdict = "holds"
        elif ratio and not ratio.lower <= 1 <= ratio.upper:
            verdict = "rejected"
    fitted, squares = (x["uptake"].estimate for x in (summary.parameters, summary.least_squares))
    error = 100 * (squares / fitted - 1) if fitted else np.nan
    return ConstantUptake(verdict=verdict, least_squares_error_percent=error)


def _unsteady_zero(summary: SingleSummary) -> float:
    """The variation that a zero would cause by straying from the model's straight line."""
    if not (drift := summary.priors.get(DRIFT)):
        return 0.0
    excess = np.array([max(phase.ch4_ppm - phase.ambient_ppm, 1e-3) for phase in summary.phases])
    per_ppm = np.average(excess**-2, weights=[phase.readings for phase in summary.phases]) ** 0.5
    return _OFF_LINE * drift.to_dict().get("sigma", 0.0) * float(per_ppm)


def _usable(summary: Summary, entry: ParameterEstimate) -> bool:
    sound = summary.checks.describes_data and summary.diagnostics.converged
    return sound and entry.informed_by != "prior"


def _phase_uptake(
    problem: Problem, draws: Draws, interval: float
) -> tuple[list[PhaseUptake] | None, Draws]:
    """The summary's `phase_uptake`, and its draws."""
    curve = problem.part(UptakeCurve)
    if curve is None:
        return None, {}
    p, phases, means = prediction.solver_values(problem, draws), [], []
    course = curve.course(p)
    for phase in find_phases(problem.recording):
        if (relative := curve.mean_between(course, phase.start_s, phase.end_s)) is not None:
            means.append(
                np.broadcast_to(p["uptake"] * relative, next(iter(draws.values())).shape[:2])
            )
            span = {"name": phase.name, "start_s": phase.start_s, "end_s": phase.end_s}
            numbers = describe(means[-1], interval)
            phases.append(PhaseUptake.model_validate(span | numbers | {"unit": "µmol/min"}))
    return phases, {"phase_uptake": np.stack(means, axis=-1)} if means else {}


def _gut_flow(summary: Summary) -> GutFlow | None:
    """What the exponent's interval says of the paper's constant gut flow."""
    if CHANGE not in summary.parameters:
        return None
    exponent = summary.parameters[EXPONENT]
    if not _usable(summary, exponent):
        return GutFlow(verdict="undetermined", rejects_paper=False)
    if exponent.upper < 0 or exponent.lower > 0:
        return GutFlow(verdict="falls" if exponent.upper < 0 else "rises", rejects_paper=True)
    narrow = exponent.upper - exponent.lower <= _WIDEST_TEST
    return GutFlow(verdict="consistent" if narrow else "undetermined", rejects_paper=False)

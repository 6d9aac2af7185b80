"""The paper's two estimates: least squares, and the steady state."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmethane.analyses.common import (
    Data,
    as_recording,
    describe_inputs,
    make_problem,
    plot_times,
)
from bayesmethane.errors import InputError
from bayesmethane.model.model_file import ModelSource, load_model
from bayesmethane.model.plateaus import SETTLING_S, plateaus, pooled_uptake
from bayesmethane.model.problem import Problem, resolve
from bayesmethane.physiology.parameters import NOISE, QUANTITIES
from bayesmethane.recordings.reader import read
from bayesmethane.recordings.recording import METHANE, TIME, VENTILATION
from bayesmethane.results.estimates import bands
from bayesmethane.results.fit import Fit, Summary, assemble, checked_interval

if TYPE_CHECKING:
    from bayesmethane.sampling.least_squares import Solution

_PRODUCTION = ("uptake", "k_pr_gut")


def fit_least_squares(
    recording: Data,
    *,
    model: ModelSource = "default",
    fixed: Mapping[str, float] | None = None,
    free: Sequence[str] = (),
    solver: str = "compiled",
    interval: float = 0.95,
) -> Fit:
    """The paper's fit: least squares in ppm over `k_pr_gut`, `k_met` and any names in `free`.

    The other parameters keep the paper's values, unless `model` or `fixed` sets them.
    """
    from bayesmethane.model import prediction
    from bayesmethane.sampling import least_squares

    interval = checked_interval(interval)
    problem = make_problem(recording, model, fixed)
    names = least_squares.free_parameters(problem, [free] if isinstance(free, str) else free)
    if not names:
        raise InputError("k_pr_gut and k_met are both fixed, so there is nothing to fit: free one.")
    solution = least_squares.solve(problem, names, interval, solver)
    found = least_squares_summary(problem, solution)
    details = found["least_squares_details"]

    summary = {
        "method": "ls",
        "interval": interval,
        **describe_inputs(problem, details["held"]),
        "parameters": found["least_squares"],
        **found,
        **steady_summary(problem),
        "diagnostics": {"converged": solution.converged},
        "checks": {"describes_data": details["describes_data"]},
        "settings": {"solver": solver, "free": names},
        "warnings": [*problem.warnings, *details["warnings"]],
        "notes": problem.recording.notes,
    }
    times, readings = problem.readings
    shown = plot_times(problem)
    curves = prediction.series(problem, solution.values, shown, solver)
    groups = {
        "observed_data": xr.Dataset({METHANE: ("reading", readings)}, {TIME: ("reading", times)}),
        "readings": xr.Dataset({"expected_ppm": ("reading", solution.expected_ppm)}),
        "curves": bands(curves, shown, interval),
    }
    return assemble(summary, groups, [problem.recording])


def least_squares_summary(problem: Problem, solution: "Solution") -> Summary:
    """The summary's `least_squares` and `least_squares_details`."""
    estimates: dict[str, Any] = {}
    for name in dict.fromkeys([*_PRODUCTION, *solution.free]):
        profile = solution.profiles.get(name)
        numbers = asdict(profile) if profile else _point(solution.values[name])
        bounded = profile is not None and (name in _PRODUCTION or profile.upper is not None)
        estimates[name] = numbers | _labels(name, problem, measured=bounded)

    residuals = problem.readings[1] - solution.expected_ppm
    count, squares = len(residuals), float(residuals @ residuals)
    rms = math.sqrt(squares / count)
    correlation = float(residuals[1:] @ residuals[:-1]) / squares if rms > 1e-4 else 0.0
    correlated = correlation > max(2 / math.sqrt(count), 0.15)

    cautions = []
    strays = correlated and rms * correlation**0.5 > 0.15 * np.abs(problem.readings[1]).mean()
    if strays:
        from bayesmethane.diagnostics.misfit import misfit

        cautions.append(misfit([f"the readings stray from the curve by {rms:.2g} ppm"]))
    if correlated:
        widening = math.sqrt((1 + correlation) / (1 - correlation))
        cautions.append(
            f"Neighbouring residuals are correlated (r = {correlation:.2f}), so the least-squares "
            f"intervals are too narrow, by a factor of {widening:.1f} or more. The Bayesian fit "
            "allows for this."
        )
    if uncertain := [n for n in ("ventilation_scale", "ambient_ppm") if n in problem.priors]:
        cautions.append(
            f"The least-squares intervals leave out the uncertainty of {' and '.join(uncertain)}. "
            "The Bayesian fit includes it."
        )
    if count <= len(solution.free):
        cautions.append("There are too few readings for least-squares intervals.")
    if not solution.converged:
        cautions.append("Least squares stopped short of a minimum: free fewer parameters.")

    ignored = {*solution.free, "production_change", "production_time", *(p.name for p in NOISE)}
    details = {
        "free": solution.free,
        "held": {name: x for name, x in problem.nominal.items() if name not in ignored},
        "rms_ppm": rms,
        "autocorrelation": correlation,
        "describes_data": not strays,
        "warnings": cautions,
    }
    return {"least_squares": estimates, "least_squares_details": details}


def steady(
    recording: Data | None = None,
    *,
    ch4: float | None = None,
    ventilation: float | None = None,
    ambient: float | None = None,
    model: ModelSource = "default",
    fixed: Mapping[str, float] | None = None,
) -> Fit:
    """The paper's steady-state estimate, which has no interval.

    Give a recording, for an estimate from each phase. Or give breath methane `ch4` and room air
    `ambient` in ppm, and alveolar `ventilation` in L/min.
    """
    if recording is None:
        recording = read(one_reading(ch4, ventilation), ambient=ambient)
    elif (ch4, ventilation, ambient) != (None, None, None):
        raise InputError("Give either a recording or --ch4 and --ventilation, not both.")
    problem = resolve(as_recording(recording), load_model(model, fixed))
    found = steady_summary(problem)

    # The formula takes each phase's own flows, and needs none from rest.
    cautions = [text for text in problem.warnings if not text.startswith("No rest phase")]
    if unsettled := [phase["name"] for phase in found["phases"] if not phase["settled"]]:
        cautions.append(
            f"Breath needs about {SETTLING_S:g} s to settle after a change of load, and these "
            f"phases are too short to leave that out: {', '.join(unsettled)}. Use fit instead."
        )
    if found["steady_state"]["uptake"]["estimate"] < 0:
        cautions.append(
            "Breath is below room air, so the estimate is negative: read it as no production, "
            "and check the room air level."
        )
    used = ("mu", "molar_volume", "ambient_ppm", *sorted(problem.model.set_by_user))
    summary = {
        "method": "steady",
        "interval": None,
        **describe_inputs(problem, {n: problem.nominal[n] for n in used if n in problem.nominal}),
        "parameters": found["steady_state"],
        **found,
        "diagnostics": {"converged": True},
        "settings": {},
        "warnings": cautions,
        "notes": problem.recording.notes,
    }
    return assemble(summary, {}, [problem.recording])


def steady_summary(problem: Problem) -> Summary:
    """The summary's `steady_state` and `phases`."""
    found = plateaus(problem)
    uptake = pooled_uptake(found)
    values = {"uptake": uptake, "k_pr_gut": uptake / problem.nominal["mu"]}
    return {
        "steady_state": {n: _point(x) | _labels(n, problem) for n, x in values.items()},
        "phases": [asdict(plateau) for plateau in found],
    }


def one_reading(ch4: float | None, ventilation: float | None) -> pd.DataFrame:
    if ch4 is None or ventilation is None:
        raise InputError("Give either a recording, or both --ch4 and --ventilation.")
    for option, value, lower, upper in (
        ("ch4", ch4, 0, 5000),
        ("ventilation", ventilation, 0.5, 400),
    ):
        if not lower <= value <= upper:
            raise InputError(f"--{option} cannot be {value:g}: give {lower:g} to {upper:g}.")
    return pd.DataFrame({TIME: [0.0], METHANE: float(ch4), VENTILATION: float(ventilation)})


def _point(value: float) -> dict[str, float | None]:
    return {"estimate": value, "sd": None, "lower": None, "upper": None}


def _labels(name: str, problem: Problem, measured: bool = True) -> dict[str, str]:
    assumed = name == "k_pr_gut" or (name == "uptake" and "ventilation_scale" in problem.priors)
    source = "prior" if not measured else "both" if assumed else "data"
    return {"unit": QUANTITIES[name].unit, "informed_by": source}

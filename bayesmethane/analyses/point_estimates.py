"""The paper's two estimates: least squares, and the steady state."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from bayesmethane.analyses.common import Data, as_recording, fixed_values, make_problem, plot_times
from bayesmethane.analyses.room_air import room_air_limits
from bayesmethane.diagnostics.clocks import clock_signs
from bayesmethane.errors import refusal, within
from bayesmethane.keywords import checked
from bayesmethane.messages import Message, Messages, option
from bayesmethane.model.model_file import ModelSource, Priors, load_model
from bayesmethane.model.parameters import QUANTITIES
from bayesmethane.model.plateaus import SETTLING_S, plateaus, pooled_uptake
from bayesmethane.model.problem import Problem, resolve
from bayesmethane.options import Sampling
from bayesmethane.recordings.reader import read
from bayesmethane.recordings.recording import METHANE, TIME, VENTILATION
from bayesmethane.results.estimates import bands, with_paper_mu
from bayesmethane.results.fit import Fit, assemble, versions
from bayesmethane.results.summary import (
    Checks,
    Diagnostics,
    Inputs,
    LeastSquaresDetails,
    ParameterEstimate,
    Parameters,
    Settings,
    SingleSummary,
)

if TYPE_CHECKING:
    from bayesmethane.sampling.least_squares import Solution

_PRODUCTION = ("uptake", "k_pr_gut")


def fit_least_squares(
    recording: Data,
    *,
    model: ModelSource = "default",
    fixed: Mapping[str, float] | None = None,
    priors: Priors | None = None,
    free: Sequence[str] = (),
    solver: str = "compiled",
    interval: float = 0.95,
) -> Fit:
    """The paper's fit: least squares in ppm over `k_pr_gut`, `k_met` and any names in `free`.

    The other parameters keep the paper's values, unless `model` or `fixed` sets them.

    Parameters
    ----------
    recording : Recording, DataFrame, path or list of paths
        What `read` returns, or anything that it takes.
    model : str or path, default 'default'
        A built-in model ("default", "constant", "szabo2016", "perfusion" or "breath-test") or a
        model file.
    fixed : mapping of str to float, optional
        Parameters to hold at these values, each in its own unit, whatever the model says.
    priors : mapping, optional
        Priors or values by name, as under `parameters` in a model file. They replace the model's.
    free : list of str, optional
        Parameters for least squares to fit besides `k_pr_gut` and `k_met`.
    solver : {"compiled", "scipy"}, default 'compiled'
        The solver of the equations. SciPy's is the slower reference.
    interval : float, default 0.95
        The probability that each interval holds, from 0 to 1.

    Returns
    -------
    Fit
        The estimates. Production has an interval if `model` leaves nothing else uncertain, as
        "szabo2016" does, or if room air is assumed.

    Examples
    --------
    >>> import bayesmethane as bm
    >>> fit = bm.fit_least_squares(bm.simulate())
    >>> print(f"{fit.summary().loc['k_pr_gut', 'estimate']:.1f} µmol/min")
    51.4 µmol/min
    """
    from bayesmethane.model import prediction
    from bayesmethane.sampling import least_squares

    interval = checked(Sampling, interval=interval).interval
    whole = make_problem(recording, load_model(model, fixed, priors=priors), None)
    problem = whole.as_paper()
    names = least_squares.free_parameters(problem, [free] if isinstance(free, str) else free)
    if not names:
        raise refusal("least_squares_all_fixed")
    solution = least_squares.minimise(problem, names, solver)
    estimates, details = least_squares_summary(whole, solution, interval)

    summary = steady_summary(problem, details.held, interval).replace(
        method="ls",
        interval=interval,
        parameters=estimates,
        least_squares=estimates,
        least_squares_details=details,
        diagnostics=Diagnostics(converged=solution.converged),
        checks=Checks(describes_data=details.describes_data),
        settings=Settings(solver=solver, free=list(names)),
        warnings=[*problem.warnings, *details.warnings],
    )
    times, readings = problem.readings
    shown = plot_times(problem)
    curves = prediction.series(problem, solution.values, shown, solver)
    groups = {
        "observed_data": xr.Dataset({METHANE: ("reading", readings)}, {TIME: ("reading", times)}),
        "readings": xr.Dataset({"expected_ppm": ("reading", solution.expected_ppm)}),
        "curves": bands(curves, shown, interval),
    }
    return assemble(summary, groups, [problem.recording])


def least_squares_summary(
    problem: Problem, solution: "Solution", interval: float
) -> tuple[Parameters, LeastSquaresDetails]:
    """The summary's `least_squares` and `least_squares_details`."""
    from bayesmethane.sampling import least_squares

    measured = solution.determined.union(_PRODUCTION if {*_PRODUCTION} & {*solution.free} else ())
    if not least_squares.takes_all_as_exact(problem, solution):
        measured -= {"k_met"}  # its effect is so slight that it takes up any other value's error
    estimates = {
        name: _estimate(name, problem, solution.values[name], name in measured)
        for name in (*_PRODUCTION, *solution.free)
    }
    signs = clock_signs(problem)
    if (errors := least_squares.relative_error(problem, solution, interval)) is not None:
        for name in _PRODUCTION:
            x, (sd, half) = solution.values[name], errors * solution.values[name]
            estimates[name] = estimates[name].replace(sd=sd, lower=max(x - half, 0), upper=x + half)
    elif "uptake" in measured:

        def refitted(other: Problem) -> float:
            return least_squares.minimise(other, solution.free).values["uptake"]

        estimates = _with_room_air(problem, estimates, refitted, interval)
        signs += _room_air_signs(estimates)

    residuals = problem.readings[1] - solution.expected_ppm
    count, squares = len(residuals), float(residuals @ residuals)
    rms = math.sqrt(squares / count)
    correlation = float(residuals[1:] @ residuals[:-1]) / squares if rms > 1e-4 else 0.0
    correlated = correlation > max(2 / math.sqrt(count), 0.15)

    if correlated and rms * correlation**0.5 > 0.15 * np.abs(problem.readings[1]).mean():
        signs.append(Message("large_residuals", rms_ppm=rms))
    if not solution.converged:
        signs.append(Message("no_minimum"))

    return with_paper_mu(estimates), LeastSquaresDetails(
        free=list(solution.free),
        held=solution.held,
        rms_ppm=rms,
        autocorrelation=correlation,
        describes_data=not signs,
        warnings=[Message("misfit", signs=signs)] if signs else [],
        relative_se=least_squares.residual_error(solution),
    )


def steady(
    recording: Data | None = None,
    *,
    ch4: float | None = None,
    ventilation: float | None = None,
    ambient: float | None = None,
    model: ModelSource = "default",
    fixed: Mapping[str, float] | None = None,
    priors: Priors | None = None,
    interval: float = 0.95,
) -> Fit:
    """The paper's steady-state estimate, from each phase of a recording or from three numbers.

    Parameters
    ----------
    recording : Recording, DataFrame, path or list of paths, optional
        What `read` returns, or anything that it takes.
    ch4 : float, optional
        Methane in breath, in ppm, in place of a recording.
    ventilation : float, optional
        Alveolar ventilation, in L/min, to go with `ch4`.
    ambient : float, optional
        Methane in room air, in ppm, to go with `ch4`.
    model : str or path, default 'default'
        A built-in model ("default", "constant", "szabo2016", "perfusion" or "breath-test") or a
        model file.
    fixed : mapping of str to float, optional
        Parameters to hold at these values, each in its own unit, whatever the model says.
    priors : mapping, optional
        Priors or values by name, as under `parameters` in a model file. They replace the model's.
    interval : float, default 0.95
        The probability that each interval holds, from 0 to 1.

    Returns
    -------
    Fit
        The estimates. They have an interval only if room air is assumed, or is above breath.

    Examples
    --------
    >>> import bayesmethane as bm
    >>> rest = bm.steady(ch4=31.08, ambient=3.37, ventilation=10.69)
    >>> print(f"{rest.summary().loc['k_pr_gut', 'estimate']:.1f} µmol/min")
    54.9 µmol/min
    """
    if recording is None:
        recording = read(one_reading(ch4, ventilation), ambient=ambient)
    elif (ch4, ventilation, ambient) != (None, None, None):
        raise refusal("steady_given_both")
    problem = resolve(as_recording(recording), load_model(model, fixed, priors=priors))
    used = ("mu", "molar_volume", "ambient_ppm", *sorted(problem.model.set_by_user))
    held = {name: problem.nominal[name] for name in used if name in problem.nominal}
    summary = steady_summary(problem, held, checked(Sampling, interval=interval).interval)

    # The formula takes each phase's own flows, and needs none from rest.
    cautions = [warning for warning in problem.warnings if warning.code != "no_rest_phase"]
    if unsettled := [phase.name for phase in summary.phases if not phase.settled]:
        cautions.append(Message("phases_unsettled", settling_s=SETTLING_S, phases=unsettled))
    signs = clock_signs(problem) + _room_air_signs(summary.steady_state)
    if not signs and summary.steady_state["uptake"].estimate == 0:
        cautions.append(Message("below_room_air"))
    if signs:
        cautions.insert(0, Message("misfit", signs=signs))
        summary = summary.replace(checks=Checks(describes_data=False))
    return assemble(summary.replace(warnings=cautions), {}, [problem.recording])


def steady_summary(
    problem: Problem, fixed: Mapping[str, float], interval: float = 0.95
) -> SingleSummary:
    """The inputs and the steady state, on which the other methods' summaries build."""
    recording, phases = problem.recording, plateaus(problem)
    uptake = pooled_uptake(phases)
    values = {"uptake": uptake, "k_pr_gut": uptake / problem.nominal["mu"]}
    estimates = {name: _estimate(name, problem, x) for name, x in values.items()}
    estimates = _with_room_air(problem, estimates, lambda x: pooled_uptake(plateaus(x)), interval)
    inputs = Inputs(
        readings=len(problem.readings[0]),
        duration_s=problem.time_s[-1] - problem.time_s[0],
        measured=[c for c in recording.table if recording.has(c) and c not in recording.origins],
        derived=dict(recording.origins),
        smooth_s=recording.smooth_s,
    )
    return SingleSummary(
        method="steady",
        kind="single",
        name=recording.name,
        model=problem.model.name,
        simulated=recording.simulated,
        interval=math.nan if math.isnan(estimates["uptake"].lower) else interval,
        recording=inputs,
        fixed=fixed_values(problem, fixed),
        parameters=with_paper_mu(estimates),
        steady_state=estimates,
        phases=phases,
        diagnostics=Diagnostics(converged=True),
        settings=Settings(),
        warnings=[],
        notes=list(recording.notes),
        versions=versions(),
    )


def _with_room_air(
    problem: Problem, estimates: Parameters, method: Callable[[Problem], float], interval: float
) -> Parameters:
    """Where room air is doubtful, production has limits, and is not negative."""
    uptake = estimates["uptake"].estimate
    if not (limits := room_air_limits(problem, uptake, method, interval)):
        return estimates
    numbers = dict(zip(("estimate", "lower", "upper"), (max(uptake, 0.0), *limits), strict=True))
    return estimates | {
        name: estimates[name].replace(**{key: x / share for key, x in numbers.items()})
        for name, share in zip(_PRODUCTION, (1.0, problem.nominal["mu"]), strict=True)
    }


def _room_air_signs(estimates: Parameters) -> Messages:
    impossible = estimates["uptake"].lower == 0 and math.isnan(estimates["uptake"].upper)
    return [Message("far_below_room_air")] if impossible else []


def one_reading(ch4: float | None, ventilation: float | None) -> pd.DataFrame:
    if ch4 is None or ventilation is None:
        raise refusal("steady_needs_numbers")
    ch4 = within(option("ch4"), ch4, 0, 5000, " ppm")
    ventilation = within(option("ventilation"), ventilation, 0.5, 400, " L/min")
    return pd.DataFrame({TIME: [0.0], METHANE: ch4, VENTILATION: ventilation})


def _estimate(
    name: str, problem: Problem, value: float, measured: bool = True
) -> ParameterEstimate:
    assumed = name == "k_pr_gut" or (name == "uptake" and "ventilation_scale" in problem.priors)
    source = "prior" if not measured else "both" if assumed else "data"
    labels = {"unit": QUANTITIES[name].unit, "informed_by": source}
    undefined = dict.fromkeys(("sd", "lower", "upper"))
    return ParameterEstimate.model_validate({"estimate": value} | undefined | labels)

"""The estimation problem as PEtab, of version 1: the readings, their noise and the priors."""

import tempfile
from pathlib import Path

import libsbml
import pandas as pd
import petab.v1 as petab
import sympy
from petab.v1.models.sbml_model import SbmlModel

from bayesmethane.exchange.formulas import infix
from bayesmethane.model.noise_filter import LEAST_NOISE
from bayesmethane.model.parameters import PARAMETERS
from bayesmethane.model.parts.noise import ON_LOG_SCALE, ROUNDING_VARIANCE
from bayesmethane.model.priors import HalfNormal, LogNormal, Normal, Prior, Uniform, as_normal
from bayesmethane.model.problem import Problem
from bayesmethane.model.scales import POSITIVE, Variable
from bayesmethane.recordings.recording import METHANE

_OBSERVABLE, _CONDITION = "breath_methane", "recording"
_BEYOND_BOUND = 1e-4  # PEtab needs finite bounds, and each cuts off this much of its prior


def noise_sd(problem: Problem) -> sympy.Expr:
    """The SD of one reading under `noise_filter`, if its breath was not missed."""
    white, correlated, floor = sympy.symbols("noise_white noise_correlated noise_floor")
    level = 1 if problem.rows[0, ON_LOG_SCALE] else sympy.Symbol(METHANE)
    variance = (white**2 + correlated**2 + LEAST_NOISE**2) * level**2 + floor**2 + LEAST_NOISE**2
    if problem.rows[:, ROUNDING_VARIANCE].any():
        variance += sympy.Symbol(f"noiseParameter1_{_OBSERVABLE}")
    return sympy.sqrt(variance)


def nearest(prior: Prior) -> LogNormal | Normal | HalfNormal | Uniform:
    """The prior itself if PEtab has its family, and else the log-normal that is like it."""
    if isinstance(prior, LogNormal | Normal | HalfNormal | Uniform):
        return prior
    return LogNormal(median=prior.centre, sigma=as_normal(prior, Variable(POSITIVE))[1])


def files(problem: Problem, document: libsbml.SBMLDocument, held: set[str]) -> dict[str, bytes]:
    """The content of model.xml, problem.yaml and the tables. `held` names the parameters."""
    times, readings = problem.readings
    measurements = {
        petab.OBSERVABLE_ID: _OBSERVABLE,
        petab.SIMULATION_CONDITION_ID: _CONDITION,
        petab.TIME: (times - problem.time_s[0]) / 60,
        petab.MEASUREMENT: readings,
    }
    if (rounding := problem.rows[:, ROUNDING_VARIANCE]).any():
        measurements[petab.NOISE_PARAMETERS] = rounding
    observable = {
        petab.OBSERVABLE_ID: _OBSERVABLE,
        petab.OBSERVABLE_NAME: "methane in breath, in ppm",
        petab.OBSERVABLE_FORMULA: METHANE,
        petab.OBSERVABLE_TRANSFORMATION: petab.LOG if problem.rows[0, ON_LOG_SCALE] else petab.LIN,
        petab.NOISE_FORMULA: infix(noise_sd(problem)),
        petab.NOISE_DISTRIBUTION: petab.NORMAL,
    }
    condition = {petab.CONDITION_ID: _CONDITION, petab.CONDITION_NAME: "as recorded"}
    model = document.getModel()
    parameters = [
        _parameter(problem, name, in_model=model.getParameter(name) is not None)
        for name in problem.entries
        if name in held
    ]
    tables = petab.Problem(
        model=SbmlModel(sbml_document=document, sbml_model=model),
        condition_df=pd.DataFrame([condition]).set_index(petab.CONDITION_ID),
        measurement_df=pd.DataFrame(measurements),
        observable_df=pd.DataFrame([observable]).set_index(petab.OBSERVABLE_ID),
        parameter_df=pd.DataFrame(parameters).set_index(petab.PARAMETER_ID),
    )
    with tempfile.TemporaryDirectory() as folder:
        tables.to_files_generic(folder)
        return {path.name: path.read_bytes() for path in sorted(Path(folder).iterdir())}


def _parameter(problem: Problem, name: str, in_model: bool) -> dict[str, object]:
    row: dict[str, object] = {
        petab.PARAMETER_ID: name,
        petab.PARAMETER_NAME: PARAMETERS[name].meaning,
        petab.PARAMETER_SCALE: petab.LIN,
        petab.LOWER_BOUND: None,
        petab.UPPER_BOUND: None,
        petab.NOMINAL_VALUE: problem.nominal[name],
        petab.ESTIMATE: int(name in problem.priors),
    }
    if name not in problem.priors:
        return row

    own = problem.priors[name]
    prior = nearest(own)
    # `simulate` has no noise, which is no place for an optimiser to start.
    value = problem.nominal[name] if in_model else own.centre
    lower, upper = own.distribution().ppf([_BEYOND_BOUND, 1 - _BEYOND_BOUND])
    if isinstance(prior, LogNormal):
        kind, numbers = petab.PARAMETER_SCALE_NORMAL, prior.numbers
        row[petab.PARAMETER_SCALE] = petab.LOG
    elif isinstance(prior, Uniform):
        kind, numbers = petab.UNIFORM, list(prior.bounds)
        lower, upper = prior.bounds
    else:
        kind, numbers = petab.NORMAL, [getattr(prior, "mean", 0.0), prior.sigma]
    numbers_text = petab.PARAMETER_SEPARATOR.join(map(str, numbers))
    return row | {
        petab.LOWER_BOUND: min(lower, value),
        petab.UPPER_BOUND: max(upper, value),
        petab.NOMINAL_VALUE: value,
        petab.INITIALIZATION_PRIOR_TYPE: kind,
        petab.INITIALIZATION_PRIOR_PARAMETERS: numbers_text,
        petab.OBJECTIVE_PRIOR_TYPE: kind,
        petab.OBJECTIVE_PRIOR_PARAMETERS: numbers_text,
    }

"""The estimation problem as PEtab, of version 1: the readings, their noise and the priors."""

import tempfile
from pathlib import Path
from typing import NamedTuple

import libsbml
import numpy as np
import pandas as pd
import petab.v1 as petab
import sympy
from petab.v1.models.sbml_model import SbmlModel

from bayesmethane.arrays import Values
from bayesmethane.exchange.formulas import infix, names_in
from bayesmethane.model.noise_filter import LEAST_NOISE
from bayesmethane.model.parameters import PARAMETERS
from bayesmethane.model.parts.noise import ON_LOG_SCALE, ROUNDING_VARIANCE
from bayesmethane.model.priors import HalfNormal, LogNormal, Normal, Prior, Uniform, as_normal
from bayesmethane.model.problem import Problem
from bayesmethane.model.scales import POSITIVE, Variable
from bayesmethane.recordings.recording import METHANE

_OBSERVABLE, _CONDITION = "breath_methane", "recording"
_ROUNDING = f"noiseParameter1_{_OBSERVABLE}"
COMMON_SD = "noise_sd"
_PRIOR_DRAWS = 2000
_BEYOND_BOUND = 1e-4  # PEtab needs finite bounds, and each cuts off this much of its prior


def noise_sd(problem: Problem) -> sympy.Expr:
    """The SD of one reading under `noise_filter`, if its breath was not missed."""
    white, correlated, floor = sympy.symbols("noise_white noise_correlated noise_floor")
    level = 1 if problem.rows[0, ON_LOG_SCALE] else sympy.Symbol(METHANE)
    variance = (white**2 + correlated**2 + LEAST_NOISE**2) * level**2 + floor**2 + LEAST_NOISE**2
    if problem.rows[:, ROUNDING_VARIANCE].any():
        variance += sympy.Symbol(_ROUNDING)
    return sympy.sqrt(variance)


class CommonNoise(NamedTuple):
    """One SD for all readings, which is all that some tools can take."""

    on_log_scale: bool
    sd: LogNormal | float
    replaces: list[str]


def common_noise(problem: Problem) -> CommonNoise:
    """On the scale where `noise_sd` is most nearly constant, with the prior that ours imply."""
    formula, readings = noise_sd(problem), problem.readings[1]
    names = [name for name in problem.entries if name in names_in(formula)]
    rng, some = np.random.default_rng(0), slice(None, None, 1 + len(readings) // 1000)
    values: Values = {METHANE: readings[some], _ROUNDING: problem.rows[some, ROUNDING_VARIANCE]}
    for name in names:
        prior, shares = problem.priors.get(name), rng.random((_PRIOR_DRAWS, 1))
        values[name] = prior.distribution().ppf(shares) if prior else problem.fixed[name]
    sd = sympy.lambdify(list(values), formula)(*values.values())
    sd = np.broadcast_to(sd, (_PRIOR_DRAWS, len(readings[some])))

    on_log_scale = bool(problem.rows[0, ON_LOG_SCALE])
    if not on_log_scale and readings.min() > 0:
        relative = sd / readings[some]
        on_log_scale = np.log(relative).std(axis=1).mean() < np.log(sd).std(axis=1).mean()
        sd = relative if on_log_scale else sd
    logs = np.log(np.mean(sd**2, axis=1)) / 2
    median = float(f"{np.exp(logs.mean()):.4g}")
    free = problem.priors.keys() & names
    common = LogNormal(median=median, sigma=float(f"{logs.std():.3g}")) if free else median
    return CommonNoise(bool(on_log_scale), common, names)


def nearest(prior: Prior) -> LogNormal | Normal | HalfNormal | Uniform:
    """The prior itself if PEtab has its family, and else the (log-)normal that is like it."""
    if isinstance(prior, LogNormal | Normal | HalfNormal | Uniform):
        return prior
    if prior.bounds[0] < 0 or prior.centre <= 0:
        below, above = prior.distribution().ppf([0.1587, 0.8413])
        return Normal(mean=prior.centre, sigma=(above - below) / 2)
    return LogNormal(median=prior.centre, sigma=as_normal(prior, Variable(POSITIVE))[1])


def files(
    problem: Problem, document: libsbml.SBMLDocument, held: set[str], common: CommonNoise | None
) -> dict[str, bytes]:
    """The content of model.xml, problem.yaml and the tables. `held` names the parameters."""
    times, readings = problem.readings
    measurements = {
        petab.OBSERVABLE_ID: _OBSERVABLE,
        petab.SIMULATION_CONDITION_ID: _CONDITION,
        petab.TIME: (times - problem.time_s[0]) / 60,
        petab.MEASUREMENT: readings,
    }
    if not common and (rounding := problem.rows[:, ROUNDING_VARIANCE]).any():
        measurements[petab.NOISE_PARAMETERS] = rounding
    on_log_scale = common.on_log_scale if common else problem.rows[0, ON_LOG_SCALE]
    observable = {
        petab.OBSERVABLE_ID: _OBSERVABLE,
        petab.OBSERVABLE_NAME: "methane in breath, in ppm",
        petab.OBSERVABLE_FORMULA: METHANE,
        petab.OBSERVABLE_TRANSFORMATION: petab.LOG if on_log_scale else petab.LIN,
        petab.NOISE_FORMULA: COMMON_SD if common else infix(noise_sd(problem)),
        petab.NOISE_DISTRIBUTION: petab.NORMAL,
    }
    condition = {petab.CONDITION_ID: _CONDITION, petab.CONDITION_NAME: "as recorded"}
    model = document.getModel()
    parameters = []
    for name in (name for name in problem.entries if name in held):
        entry = problem.priors.get(name, problem.nominal[name])
        # `simulate` has no noise, which is no place for an optimiser to start.
        value = problem.nominal[name] if model.getParameter(name) else None
        parameters.append(_parameter(name, PARAMETERS[name].meaning, entry, value))
    if common:
        meaning = "SD of the log of a reading" if on_log_scale else "SD of a reading, in ppm"
        parameters.append(_parameter(COMMON_SD, meaning, common.sd, None))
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


def _parameter(
    name: str, meaning: str, own: Prior | float, value: float | None
) -> dict[str, object]:
    row: dict[str, object] = {
        petab.PARAMETER_ID: name,
        petab.PARAMETER_NAME: meaning,
        petab.PARAMETER_SCALE: petab.LIN,
        petab.LOWER_BOUND: None,
        petab.UPPER_BOUND: None,
        petab.NOMINAL_VALUE: own,
        petab.ESTIMATE: int(isinstance(own, Prior)),
    }
    if not isinstance(own, Prior):
        return row

    prior, value = nearest(own), own.centre if value is None else value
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

"""Breath on a new protocol: for a fitted person, a new member of a population, or by the priors."""

import warnings
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesmethane.analyses.common import Data, as_recording
from bayesmethane.analyses.new_person import with_population
from bayesmethane.arrays import Draws, Floats, Values
from bayesmethane.errors import FitWarning, refusal
from bayesmethane.keywords import checked
from bayesmethane.model import prediction
from bayesmethane.model.model_file import ModelFile, ModelSource, Priors, load_model
from bayesmethane.model.parameters import BETWEEN, MEDIAN, VISIT
from bayesmethane.model.parts.analyser import DRIFT
from bayesmethane.model.parts.uptake import EFFECT, LOAD_ERROR, SHAPE, UptakeCurve, apparent_effect
from bayesmethane.model.problem import Problem, check_range, resolve
from bayesmethane.options import Sampling
from bayesmethane.recordings.phases import effort, peak_load
from bayesmethane.recordings.recording import (
    AMBIENT,
    METHANE,
    RESOLUTION,
    TIME,
    VENTILATION,
    WORKLOAD,
    Recording,
)
from bayesmethane.results.fit import Fit
from bayesmethane.results.fitted import fitted_draws, fitted_model

_DRAWS = 2000
# These belong to one recording, so the next has its own.
_AFRESH = (SHAPE, DRIFT, "ventilation_before")


def predict_prior(
    protocol: Data,
    *,
    model: ModelSource = "default",
    fixed: Mapping[str, float] | None = None,
    priors: Priors | None = None,
    noise: str | None = None,
    interval: float = 0.95,
    seed: int | None = None,
) -> pd.DataFrame:
    """What the priors alone predict: `Fit.predict`, before there are any readings.

    Parameters
    ----------
    protocol : Recording, DataFrame, path or list of paths
        Times and ventilation, with any workload, cardiac output and room air.
    model : str or path, default 'default'
        A built-in model ("default", "constant", "szabo2016", "perfusion" or "breath-test") or a
        model file.
    fixed : mapping of str to float, optional
        Parameters to hold at these values, each in its own unit, whatever the model says.
    priors : mapping, optional
        Priors or values by name, as under `parameters` in a model file. They replace the model's.
    noise : {"breath", "independent", "log-ar1"}, optional
        The noise model, if not the model's own.
    interval : float, default 0.95
        The share of readings that the band should hold, from 0 to 1.
    seed : int, optional
        Makes the result repeatable.

    Returns
    -------
    DataFrame
        For each row of the protocol: `time_s`, the median `ch4_ppm`, `lower` and `upper`.

    Examples
    --------
    >>> import bayesmethane as bm
    >>> band = bm.predict_prior(bm.simulate(), fixed={"uptake": 5.0}, seed=1)
    >>> print(f"{band['ch4_ppm'][60]:.0f} ppm")
    16 ppm
    """
    asked = checked(Sampling, interval=interval, seed=seed)
    recording = _with_readings(as_recording(protocol), 20.0)
    problem = resolve(recording, load_model(model, fixed, noise, priors))
    return _band(problem, {}, asked.interval, np.random.default_rng(asked.seed))


def predict(fit: Fit, protocol: Data, interval: float | None, seed: int | None) -> pd.DataFrame:
    """`Fit.predict`."""
    summary, model, recordings = fit.typed, fitted_model(fit.typed), fit.recordings
    if not summary.checks.describes_data:
        raise refusal("misfit_has_no_result", name=summary.name)
    if not summary.diagnostics.converged:
        warnings.warn(summary.diagnostics.verdict, FitWarning, stacklevel=3)
    given = {"seed": seed} | ({} if interval is None else {"interval": interval})
    seed = checked(Sampling, **given).seed
    rng = np.random.default_rng(summary.settings.seed if seed is None else seed)
    recording, model = _on_same_instruments(as_recording(protocol), recordings[0], model)

    if summary.method != "bayes":
        check_range(problem := resolve(recording, model))
        ppm = prediction.at_point(problem, problem.nominal).ppm
        return _table(problem, ppm, np.nan, np.nan)
    posterior = fit.idata["posterior"].to_dataset()
    if summary.kind == "population":
        model, _, cautions = with_population(model, fit, recording)
        if any(caution.code == "population_not_used" for caution in cautions):
            raise refusal("population_predicts_nothing", cause=cautions[0])
        problem = resolve(recording, model)
        scalars = {str(n): x.to_numpy().ravel() for n, x in posterior.items() if x.ndim == 2}
        known = _new_member(problem, _resampled(scalars, rng), rng)
    else:
        problem, earlier = resolve(recording, model), resolve(recordings[0], fitted_model(summary))
        known = _same_person(
            earlier, problem, _resampled(fitted_draws(earlier, posterior), rng), rng
        )
    known = {name: x for name, x in known.items() if name not in _AFRESH}
    if recording.has(AMBIENT):
        known.pop(AMBIENT, None)
    # An analyser that was zeroed on room air can read below 0.
    below_zero = any(one.samples(METHANE)[1].min() < 0 for one in recordings)
    return _band(problem, known, interval or summary.interval, rng, -np.inf if below_zero else 0.0)


def _with_readings(protocol: Recording, ppm: float) -> Recording:
    """With a stand-in for a reading on every row. Equal ones would share their rounding error."""
    stand_ins = ppm + 1e-9 * np.arange(len(protocol.table))
    table = protocol.table.drop(columns=RESOLUTION, errors="ignore").assign(**{METHANE: stand_ins})
    return replace(protocol, table=table)


def _on_same_instruments(
    protocol: Recording, fitted: Recording, model: ModelFile
) -> tuple[Recording, ModelFile]:
    """The protocol's inputs, room air and covariates, with all else as it was fitted."""
    protocol.require(VENTILATION)
    table = _with_readings(protocol, max(np.median(fitted.samples(METHANE)[1]), 0.1)).table
    if fitted.has(RESOLUTION):
        table[RESOLUTION] = np.median(fitted.samples(RESOLUTION)[1])
    if protocol.has(AMBIENT):
        others = {name: entry for name, entry in model.parameters.items() if name != AMBIENT}
        model = replace(model, parameters=others)
    own = ("name", "smooth_s", "rest_s", "ambient_sd", "warnings", "subject", "visit", "covariates")
    return replace(fitted, table=table, **{name: getattr(protocol, name) for name in own}), model


def _resampled(draws: Draws, rng: np.random.Generator) -> dict[str, Floats]:
    rows = np.resize(rng.permutation(len(next(iter(draws.values())))), _DRAWS)
    return {name: x[rows] for name, x in draws.items()}


def _new_member(problem: Problem, study: Draws, rng: np.random.Generator) -> Values:
    """What the study learned of any recording. The priors of `problem` have the person's own."""
    known: Values = {name: study[name] for name in problem.priors if name in study}
    if EFFECT + MEDIAN in study and EFFECT in problem.entries:
        sd = np.hypot(study.get(EFFECT + BETWEEN, 0.0), study.get(EFFECT + VISIT, 0.0))
        known[EFFECT] = rng.normal(study[EFFECT + MEDIAN], sd)
    return known


def _same_person(
    earlier: Problem, later: Problem, draws: Draws, rng: np.random.Generator
) -> Values:
    """Uptake is a mean over one recording, so it moves with that one's effort and wander."""
    known, p = dict(draws), earlier.complete(draws)
    if not (curve := earlier.part(UptakeCurve)):
        return known
    change = np.ones(_DRAWS)
    if EFFECT in p:
        # The same cart would repeat its error at work, so the effect is carried over as it looked.
        effect = apparent_effect(p, curve.data) * np.ones(_DRAWS)
        before, after = peak_load(earlier.recording), peak_load(later.recording)
        known[EFFECT] = effect * (after / before if before and later.recording.has(WORKLOAD) else 1)
        known[LOAD_ERROR] = np.zeros(_DRAWS)
        change = _over_rest(later, known[EFFECT]) / _over_rest(earlier, effect)
    if SHAPE in earlier.latent:
        # The cosines leave out the wander's own mean, whose variance is its spectrum's at 0.
        size, pace = p["production_change"], p["production_time"]
        at_zero = curve.variances(size, pace, {"frequencies": 0.0})
        for problem in (earlier, later):
            minutes = max(np.ptp(problem.readings[0]) / 60, 1.0)
            change *= rng.lognormal(0, np.minimum(np.sqrt(at_zero / minutes), size), _DRAWS)
    return known | {name: p[name] * change for name in ("uptake", "k_pr_gut")}


def _over_rest(problem: Problem, effect: Floats) -> Floats:
    """Mean uptake over that at rest."""
    times = problem.readings[0]
    load = effort(problem.recording, np.linspace(times[0], times[-1], 500))
    return np.exp(np.outer(effect, load)).mean(axis=1)


def _band(
    problem: Problem, known: Values, interval: float, rng: np.random.Generator, least: float = 0.0
) -> pd.DataFrame:
    """Quantiles of simulated readings. What is not `known` is drawn from its prior."""
    check_range(problem)
    draws = prediction.flatten(prediction.from_priors(problem, _DRAWS, rng)) | known
    draws |= prediction.latent_draws(problem, draws, (_DRAWS,), rng)
    draws.setdefault("mu", np.full(_DRAWS, problem.nominal["mu"]))  # even if all else is fixed
    with np.errstate(all="ignore"):  # a far draw may have no solution
        readings = prediction.replicate(problem, draws, rng)
    readings = readings[np.isfinite(readings).all(axis=1)]
    shares = [0.5, (1 - interval) / 2, (1 + interval) / 2]
    return _table(problem, *np.quantile(readings, shares, axis=0).clip(least))


def _table(problem: Problem, *columns: Floats | float) -> pd.DataFrame:
    named = dict(zip((METHANE, "lower", "upper"), columns, strict=True))
    return pd.DataFrame({TIME: problem.readings[0], **named})

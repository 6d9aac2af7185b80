"""Simulated recordings."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesmethane.analyses.common import Data, as_recording
from bayesmethane.arrays import Values
from bayesmethane.errors import refusal
from bayesmethane.model import noise_filter, prediction
from bayesmethane.model.model_file import ModelSource, Priors, load_model
from bayesmethane.model.parts.noise import NOISE
from bayesmethane.model.problem import Problem, check_range, resolve
from bayesmethane.physiology import equations, steady_state
from bayesmethane.recordings.columns import vocabulary as names
from bayesmethane.recordings.protocol import paper_protocol
from bayesmethane.recordings.reader import read
from bayesmethane.recordings.recording import (
    AMBIENT,
    CARDIAC_OUTPUT,
    METHANE,
    RESOLUTION,
    TIME,
    VENTILATION,
    Recording,
)
from bayesmethane.sampling.nuts import choose_seed

_USUAL_NOISE = 0.03  # white, and as much again correlated
_USUAL_NOISE_S = 40.0


def simulate(
    recording: Data | None = None,
    *,
    model: ModelSource = "default",
    fixed: Mapping[str, float] | None = None,
    priors: Priors | None = None,
    noise: bool | float = False,
    solver: str = "compiled",
    seed: int | None = None,
) -> pd.DataFrame:
    """The model's curves for a recording's inputs, or else for the paper's protocol.

    Parameters keep the paper's values, unless `model` or `fixed` sets them.

    Parameters
    ----------
    recording : Recording, DataFrame, path or list of paths, optional
        Whose inputs to use. Without it, they are the paper's protocol.
    model : str or path, default 'default'
        A built-in model ("default", "constant", "szabo2016", "perfusion" or "breath-test") or a
        model file.
    fixed : mapping of str to float, optional
        Parameters to hold at these values, each in its own unit, whatever the model says.
    priors : mapping, optional
        Priors or values by name, as under `parameters` in a model file. They replace the model's.
    noise : bool or float, default False
        True adds 3 % white and 3 % correlated noise to `ch4_ppm`. A number is their joint relative
        SD.
    solver : {"compiled", "scipy"}, default 'compiled'
        The solver of the equations. SciPy's is the slower reference.
    seed : int, optional
        Makes the result repeatable. Without it, one is chosen and recorded.

    Returns
    -------
    DataFrame
        The inputs and the curves. Its column `simulated` labels every result fitted to it, and
        others state that its instruments are exact.

    Examples
    --------
    >>> import bayesmethane as bm
    >>> print(f"{bm.simulate(fixed={'uptake': 5.0})['ch4_ppm'][0]:.0f} ppm")
    16 ppm
    """
    if not 0 <= noise <= 1 or (noise == 1 and noise is not True):
        raise refusal("noise_impossible", noise=noise)
    source = paper_protocol() if recording is None else as_recording(recording)
    table = source.table.drop(columns=RESOLUTION, errors="ignore").assign(**{METHANE: 1.0})
    problem = resolve(replace(source, table=table), load_model(model, fixed, priors=priors))
    check_range(problem)
    problem = problem.as_paper(kept=problem.model.set_by_user)

    rng = np.random.default_rng(choose_seed(seed))
    amounts = _noise(problem, noise)
    times = table[TIME].to_numpy(float)
    p: Values = problem.nominal | amounts
    p |= prediction.latent_draws(problem, p, (), rng)
    curves = {n: x[0] for n, x in prediction.series(problem, p, times, solver).items()}
    ambient = p["ambient_ppm"] * problem.relative_ambient(times)
    ventilation = p["ventilation_scale"] * problem.recording.channel(VENTILATION, times)
    output = problem.recording.channel(CARDIAC_OUTPUT, times)
    with np.errstate(all="ignore"):
        farhi = steady_state.farhi(curves["venous_umol_l"][0], ventilation, output, ambient, p)

    curves = {name: x for name, x in curves.items() if not name.endswith("_ppm")}
    expected = prediction.at_point(problem, p, solver)
    readings = noise_filter.draw(rng, *expected, problem.rows) if amounts else expected.ppm
    columns = {METHANE: readings, AMBIENT: ambient, **curves, "farhi_ppm": farhi, "simulated": 1}
    table = problem.recording.table.assign(**columns, **_as_exact(problem))
    return table[list(dict.fromkeys([TIME, METHANE, *table]))]


def _as_exact(problem: Problem) -> dict[str, float]:
    """The columns that leave a fit no doubt of the instruments."""
    celsius = problem.recording.temperature_c or equations.PAPER_TEMPERATURE_C
    pascals = equations.molar_volume(1.0, celsius) / problem.nominal["molar_volume"]
    none = (names.VENTILATION_SD, names.CALIBRATION_SD, names.ZERO_DRIFT, names.CONVERTED_FROM_DRY)
    return dict.fromkeys(none, 0.0) | {names.PRESSURE: pascals, names.TEMPERATURE: celsius}


def _noise(problem: Problem, noise: bool | float) -> dict[str, float]:
    """The noise that was asked for, by `noise` or by parameter; empty if none was."""
    each = _USUAL_NOISE if noise is True else noise / math.sqrt(2)
    amounts = {"noise_white": each, "noise_correlated": each, "noise_time": _USUAL_NOISE_S}
    stated = {p.name for p in NOISE} & problem.model.set_by_user
    if not noise:  # a prior on the noise, written for fitting, does not ask for any
        stated &= problem.fixed.keys()
    amounts |= {name: problem.nominal[name] for name in stated}
    return amounts if any(x for name, x in amounts.items() if name != "noise_time") else {}


def demo_recording() -> Recording:
    """The paper's protocol and parameters, with noise. It is the same every time."""
    simulated = read(simulate(noise=True, seed=2016))
    table = simulated.table[[*paper_protocol().table, METHANE]]
    return replace(simulated, table=table, name="demo", notes=())

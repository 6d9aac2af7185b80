"""The op and the likelihood, from which users write a PyMC model of their own."""

from collections.abc import Mapping

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.traversal import ancestors

from bayesmethane.analyses.common import Data, as_recording
from bayesmethane.arrays import Floats, Value
from bayesmethane.errors import choices, refusal
from bayesmethane.model.forward import with_inputs
from bayesmethane.model.likelihood import Readings
from bayesmethane.model.model_file import load_model
from bayesmethane.model.parameters import parameter
from bayesmethane.model.parts import noise as noise_part
from bayesmethane.model.parts.breathing import SCALE
from bayesmethane.model.parts.uptake import RELATIVE
from bayesmethane.model.priors import Entries, Uniform
from bayesmethane.model.problem import Problem, check_range, resolve
from bayesmethane.model.pymc_model import Tensors
from bayesmethane.recordings.recording import METHANE, TIME
from bayesmethane.solvers.op import doubles


def methane_op(
    recording: Data, *, solver: str = "compiled", compartments: bool = False, **parameters: Value
) -> Value:
    """Alveolar methane as a differentiable PyTensor vector, for your own PyMC model.

    Parameters
    ----------
    recording : Recording, DataFrame, path or list of paths
        Its inputs, and the times of its readings.
    solver : {"compiled", "scipy"}, default 'compiled'
        The solver of the equations. SciPy's is the slower reference.
    compartments : bool, default False
        Whether to give three vectors in µmol/L: the lungs, the rest of the body and the gut.
    **parameters : float or tensor
        Any parameter that acts on the lungs, by name and in its own unit. The others keep the
        recording's value, else the paper's, and room air is otherwise 2.3 ppm. `uptake` or
        `k_pr_gut` may be a series in µmol/min, with an entry for each reading or for each row, and
        is then linear between them.

    Returns
    -------
    TensorVariable, or three of them
        In ppm, with an entry for each methane reading, or for each row if there are none.

    Examples
    --------
    >>> import bayesmethane as bm
    >>> import pymc as pm
    >>> table = bm.simulate(noise=True, seed=1)
    >>> with pm.Model():
    ...     ppm = bm.methane_op(table, uptake=pm.LogNormal("uptake", 2.0, 1.0))
    ...     readings = pm.Normal("ch4", ppm, 1.0, observed=table["ch4_ppm"])
    """
    problem = _problem(recording, parameters)
    check_range(problem)
    rows_s = problem.recording.table[TIME].to_numpy(float)
    times = problem.readings[0] if problem.recording.has(METHANE) else rows_s
    knots_s, series = problem.knots_s, {}
    for name in [name for name, x in parameters.items() if np.ndim(x)]:
        knots_s, relative = _series(name, parameters[name], times, rows_s)
        parameters[name], series = 1.0, {RELATIVE: relative}
    given = {name: doubles(x).copy() for name, x in parameters.items()}  # each a node of its own
    own = {name: x for part in problem.parts for name, x in part.data.items()}
    p = with_inputs(problem.parts, problem.complete(problem.nominal | given | series), own, pt)
    inputs, at = problem.grid_at(times, knots_s)
    if compartments:
        at = np.concatenate([at + k * len(inputs) for k in range(3)])
    ppm = Tensors(solver).solve(p, {"inputs": inputs, "at": at})

    used = set(ancestors([ppm]))
    for name, x in given.items():
        # Resting ventilation acts through the inputs, and a nominal value turns its part off.
        off = _is_number(parameters[name]) and parameters[name] == parameter(name).nominal
        if x not in used and name != "ventilation_rest" and not off:
            raise refusal("op_ignores", name=name)
    if not compartments:
        return ppm
    tensions = ppm.reshape((3, len(times))) * p["lambda_air"] / p["molar_volume"]
    return tuple(tensions[k] / p[f"lambda_{x}"] for k, x in enumerate(("air", "rpt", "gut")))


def methane_likelihood(
    recording: Data,
    expected: Value,
    *,
    name: str = METHANE,
    noise: str = "breath",
    **parameters: Value,
) -> Value:
    """Add a recording's methane readings to the open PyMC model, with the noise that `fit` uses.

    Parameters
    ----------
    recording : Recording, DataFrame, path or list of paths
        Its readings are the observed data.
    expected : tensor
        The expected ppm of each reading, as from `methane_op`.
    name : str, default 'ch4_ppm'
        The variable's name in the model.
    noise : {"breath", "independent", "log-ar1"}, default 'breath'
        The noise model.
    **parameters : float or tensor
        Any of `noise_white`, `noise_correlated`, `noise_floor` and `missed_share`, which are
        otherwise 0; `noise_time`, which is otherwise 30 s; and `ambient_ppm`, towards which a
        missed breath falls.

    Returns
    -------
    TensorVariable
        One observed variable for all the readings, since their noise is correlated.

    Examples
    --------
    >>> import bayesmethane as bm
    >>> import pymc as pm
    >>> table = bm.simulate(noise=True, seed=1)
    >>> with pm.Model():
    ...     ppm = bm.methane_op(table, uptake=pm.LogNormal("uptake", 2.0, 1.0))
    ...     readings = bm.methane_likelihood(table, ppm, noise_white=pm.HalfNormal("white", 0.1))
    """
    for key, x in parameters.items():
        if key not in noise_part.COLUMNS:
            raise refusal("not_in_likelihood", name=key, cure=choices(key, noise_part.COLUMNS))
        if np.ndim(x):
            raise refusal("op_needs_scalar", name=key)
    if not parameters.keys() & {"noise_white", "noise_correlated", "noise_floor"}:
        raise refusal("likelihood_without_noise")
    problem, expected = _problem(recording, parameters, noise), doubles(expected)
    readings = problem.readings[1]
    if expected.type.shape not in ((None,), readings.shape):
        raise refusal("expected_not_readings", readings=len(readings))
    theta = Tensors().table(problem.nominal | parameters, noise_part.COLUMNS)
    expected = pt.specify_shape(expected, len(readings))  # the kernel checks no bounds
    return Readings(name, expected, theta, problem.rows, observed=readings)


def _is_number(x: Value) -> bool:
    return not (np.ndim(x) or isinstance(x, pt.Variable))


def _problem(recording: Data, parameters: Mapping[str, Value], noise: str | None = None) -> Problem:
    """Numbers are checked and fixed. For a tensor a prior stands in, which turns its part on."""
    numbers = {name: x for name, x in parameters.items() if _is_number(x)}
    if SCALE in parameters:  # with a prior, it would scale `v_alv` too
        numbers.setdefault(SCALE, 1.0)
    free: Entries = {
        name: Uniform(lower=0, upper=1, nominal=parameter(name).nominal)
        for name in parameters.keys() - numbers.keys()
    }
    if {"uptake", "k_pr_gut"} <= parameters.keys():
        raise refusal("uptake_and_production_set")
    model = load_model("constant", numbers, noise).with_entries(free)
    return resolve(as_recording(recording), model)


def _series(name: str, given: Value, readings_s: Floats, rows_s: Floats) -> tuple[Floats, Value]:
    """The distinct times of a series of production, and its mean at each."""
    series = doubles(given if isinstance(given, pt.Variable) else np.asarray(given, float))
    if name not in ("uptake", "k_pr_gut") or series.ndim > 1:
        raise refusal("op_needs_scalar", name=name)
    times = rows_s if series.type.shape[0] == len(rows_s) else readings_s
    if series.type.shape[0] not in (None, len(times)):
        raise refusal(
            "op_series_length",
            name=name,
            count=series.type.shape[0],
            readings=len(readings_s),
            rows=len(rows_s),
        )
    knots_s, which, counts = np.unique(times, return_inverse=True, return_counts=True)
    totals = pt.zeros(len(knots_s), "float64")[which].inc(pt.specify_shape(series, len(times)))
    return knots_s, totals / counts

"""The forward model in PyTensor: the PyMC model of one recording, and the op for users' own."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesmethane.arrays import Floats, Value, Values
from bayesmethane.errors import refusal
from bayesmethane.model.forward import RESPONSE, Arrays, predict, with_inputs
from bayesmethane.model.likelihood import Readings
from bayesmethane.model.model_file import load_model
from bayesmethane.model.parameters import parameter
from bayesmethane.model.parts import Part
from bayesmethane.model.parts.uptake import RELATIVE
from bayesmethane.model.priors import prior_variables
from bayesmethane.model.problem import Problem, check_range, resolve
from bayesmethane.recordings.recording import METHANE, TIME, Recording
from bayesmethane.solvers.grid import COLUMNS, OPTIONAL
from bayesmethane.solvers.op import Solve, doubles

EXPECTED = "expected_ppm"


@dataclass(frozen=True)
class Tensors(Arrays):
    """The chain in PyTensor."""

    xp = pt

    def table(self, p: Values, names: tuple[str, ...]) -> Value:
        return pt.stack([doubles(p[name]) for name in names])[None, :]

    def spread(self, x: Value, data: Values) -> Value:
        return x[data["owner"]] if "owner" in data and x.ndim else x

    def solve(self, p: Values, data: Values) -> Value:
        if RESPONSE in data:
            room, body, gut = data[RESPONSE][:, 0], data[RESPONSE][:, 1], data[RESPONSE][:, 2:]
            made = p["uptake"] * (gut * p[RELATIVE]).sum(axis=1) + p["k_pr_rpt"] * body
            return p["ambient_ppm"] * room + p["molar_volume"] * made
        theta = self.table({name: doubles(x) for name, x in OPTIONAL.items()} | p, COLUMNS)
        if RELATIVE in p:
            theta = pt.concatenate([theta, pt.atleast_2d(doubles(p[RELATIVE]))], axis=1)
        return Solve(self.solver)(theta, data["inputs"], data["at"])[0]


def observe(parts: Sequence[Part], values: Values, data: Values, backend: Tensors) -> None:
    """Add the parts' latent vectors, the predicted curve and the readings to the open model."""
    for part in parts:
        for name, size in part.latent.items():
            values[name] = pm.Normal(name, *part.latent_prior(values, data, pt), shape=size)
    ppm, noise = predict(parts, values, data, backend)
    expected = pm.Deterministic(EXPECTED, ppm)
    Readings(METHANE, expected, noise, data["rows"], observed=data["readings"])


def pymc_model(problem: Problem, solver: str, data: Values) -> pm.Model:
    """`data` is the problem's, as arrays or as shared variables."""
    with pm.Model(model=None) as model:
        fixed = {name: data["fixed"][i] for i, name in enumerate(problem.fixed)}
        values = problem.complete(fixed | prior_variables(problem.priors, data["priors"]))
        for name in sorted({"uptake", "k_pr_gut"} - problem.entries.keys()):
            pm.Deterministic(name, pt.as_tensor_variable(values[name]))
        observe(problem.parts, values, data, Tensors(solver))
    return model


def methane_op(recording: Recording, *, solver: str = "compiled", **parameters: Value) -> Value:
    """Alveolar methane as a differentiable PyTensor vector, for your own PyMC model.

    Parameters
    ----------
    recording : Recording
        Its inputs, and the times of its readings.
    solver : {"compiled", "scipy"}, default 'compiled'
        The solver of the equations. SciPy's is the slower reference.
    **parameters : float or tensor
        Any parameter by name, in its own unit. The others keep the recording's value, else the
        paper's. `uptake` or `k_pr_gut` may be a series in µmol/min, with an entry for each reading
        or for each row, and is then linear between them.

    Returns
    -------
    TensorVariable
        In ppm, with an entry for each methane reading, or for each row if there are none.

    Examples
    --------
    >>> import bayesmethane as bm
    >>> import pymc as pm
    >>> recording = bm.read(bm.simulate(noise=True, seed=1))
    >>> with pm.Model():
    ...     ppm = bm.methane_op(recording, uptake=pm.LogNormal("uptake", 2.0, 1.0))
    ...     readings = pm.Normal("ch4", ppm, 1.0, observed=recording.table["ch4_ppm"])
    """
    numbers = {
        n: x for n, x in parameters.items() if not (np.ndim(x) or isinstance(x, pt.Variable))
    }
    stand_ins = {name: parameter(name).nominal for name in parameters.keys() - numbers.keys()}
    problem = resolve(recording, load_model("constant", numbers | stand_ins))
    check_range(problem)
    rows_s = recording.table[TIME].to_numpy(float)
    times = problem.readings[0] if recording.has(METHANE) else rows_s
    knots_s = problem.knots_s
    for name in [name for name, x in parameters.items() if np.ndim(x)]:
        knots_s, relative = _series(name, parameters[name], times, rows_s)
        parameters |= {name: 1.0, RELATIVE: relative}
    grid = problem.grid_at(times, knots_s)._asdict()
    own = {name: x for part in problem.parts for name, x in part.data.items()}
    p = with_inputs(problem.parts, problem.complete(problem.nominal | parameters), own, pt)
    return Tensors(solver).solve(p, grid)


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

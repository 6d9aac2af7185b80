"""The forward model in PyTensor, and the PyMC model of one recording."""

from collections.abc import Sequence
from dataclasses import dataclass

import pymc as pm
import pytensor.tensor as pt

from bayesmethane.arrays import Value, Values
from bayesmethane.model.forward import RESPONSE, Arrays, predict
from bayesmethane.model.likelihood import Readings
from bayesmethane.model.parts import Part
from bayesmethane.model.parts.uptake import RELATIVE
from bayesmethane.model.priors import prior_variables
from bayesmethane.model.problem import Problem
from bayesmethane.recordings.recording import METHANE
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

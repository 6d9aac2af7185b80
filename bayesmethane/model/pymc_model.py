"""The PyMC model of one recording, and the op for users' own models."""

from collections.abc import Mapping

import pymc as pm
import pytensor.tensor as pt

from bayesmethane.arrays import Value
from bayesmethane.errors import InputError
from bayesmethane.model import spot_samples
from bayesmethane.model.likelihood import Readings
from bayesmethane.model.model_file import ModelSource, load_model
from bayesmethane.model.noise import AMBIENT
from bayesmethane.model.noise import COLUMNS as NOISE_COLUMNS
from bayesmethane.model.priors import prior_variables
from bayesmethane.model.problem import Problem, check_range, resolve
from bayesmethane.model.spot_samples import SHAPE
from bayesmethane.physiology.parameters import parameter
from bayesmethane.recordings.recording import METHANE, TIME, Recording
from bayesmethane.sampling.single import model_data
from bayesmethane.solvers.op import solve, stack_tensors


def build_model(
    recording: Recording,
    *,
    model: ModelSource = "default",
    fixed: Mapping[str, float] | None = None,
    noise: str | None = None,
    solver: str = "compiled",
) -> pm.Model:
    """The model that `fit` samples, as a plain `pm.Model` with the readings as `ch4_ppm`."""
    problem = resolve(recording, load_model(model, fixed, noise))
    check_range(problem)
    return pymc_model(problem, solver, model_data(problem))


def pymc_model(problem: Problem, solver: str, data: Mapping[str, Value]) -> pm.Model:
    """`data` is `model_data`, as arrays or as shared variables."""
    with pm.Model(model=None) as model:
        fixed = {name: data["fixed"][i] for i, name in enumerate(problem.fixed)}
        values = problem.complete(fixed | prior_variables(problem.priors, data["priors"]))
        for name in sorted({"uptake", "k_pr_gut"} - problem.entries.keys()):
            pm.Deterministic(name, pt.as_tensor_variable(values[name]))
        if problem.curve:
            sd = spot_samples.shape_sd(values, data, pt)
            values[SHAPE] = pm.Normal(SHAPE, 0, sd, shape=problem.curve.size)
            values["relative_production"] = spot_samples.relative_production(values, data, pt)
        expected = solve(values, data["inputs"], data["at"], solver)
        if problem.co2 is not None:
            room = values["ambient_ppm"] * data["rows"][:, AMBIENT]
            expected = spot_samples.diluted(expected, room, data["co2"], values["co2_alveolar"])
        theta = stack_tensors(values, NOISE_COLUMNS)
        Readings(METHANE, expected, theta, data["rows"], observed=data["readings"])
    return model


def methane_op(recording: Recording, *, solver: str = "compiled", **parameters: Value) -> Value:
    """Alveolar methane in ppm as a differentiable PyTensor vector, for your own PyMC model.

    It has an entry for each methane reading of `recording`, or for each row if there are none.
    Pass any parameter by name, as a number or a scalar variable. The others keep the
    recording's value, else the paper's.
    """
    numbers = {name: v for name, v in parameters.items() if not isinstance(v, pt.TensorVariable)}
    for name in parameters.keys() - numbers.keys():
        numbers[name] = parameter(name).nominal
        if parameters[name].ndim:
            raise InputError(f"{name} must be a scalar: call methane_op once for each recording.")
    problem = resolve(recording, load_model("default", numbers))
    check_range(problem)
    times = problem.readings[0] if recording.has(METHANE) else recording.table[TIME].to_numpy()
    return solve(problem.complete(problem.nominal | parameters), *problem.grid_at(times), solver)

"""bayesmethane's side of the benchmark: all that needs the package and is not a whole command.

python with_bayesmethane.py prepare FOLDER    from recording.csv, write task.json and long.csv
python with_bayesmethane.py measure FOLDER    write ours.json
"""

import ctypes
import json
import sys
import time
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
from task import SEED, START, median_seconds

import bayesmethane as bm
from bayesmethane.model import noise_filter
from bayesmethane.model.forward import with_inputs
from bayesmethane.model.model_file import load_model
from bayesmethane.model.parts import noise
from bayesmethane.model.problem import resolve
from bayesmethane.sampling.compiler import compiled_model
from bayesmethane.sampling.single import posterior_target
from bayesmethane.solvers import compiled, grid, reference

MODEL = Path(__file__).with_name("reference.toml")


def make_problem(path, model=MODEL):
    return resolve(bm.read(path), load_model(model))


def at_start(problem):
    """The peers' starting values, and the solver's inputs with any latent vector at zero."""
    values = problem.nominal | START | {"k_pr_gut": START["uptake"] / START["mu"]}
    values |= {name: np.zeros(size) for name, size in problem.latent.items()}
    return with_inputs(problem.parts, problem.complete(values), problem.chain_data, np)


def prepare(folder):
    problem = make_problem(folder / "recording.csv")
    p, (inputs, at), (times, ppm) = at_start(problem), problem.grid, problem.readings
    if np.diff(times).min() == 0:
        sys.exit("The peers' noise is singular for two readings at one time: use another file.")
    drives = inputs[:, [grid.VENTILATION, grid.CARDIAC_OUTPUT, grid.RELATIVE_AMBIENT]]
    drives[:, 2] *= p["ambient_ppm"] / p["molar_volume"]

    table = pd.read_csv(folder / "recording.csv")
    period_s = np.ptp(times) + np.median(np.diff(times))
    repeats = [table.assign(time_s=table["time_s"] + i * period_s) for i in range(10)]
    pd.concat(repeats).to_csv(folder / "long.csv", index=False)
    return "task.json", {
        "minutes": np.cumsum(inputs[1:, grid.STEP]),
        "inputs": drives[1:],
        "opening": drives[0],
        "at": at - 1,
        "ppm": ppm,
        "gaps_s": np.diff(times),
        "gut_flow": p["q0"] * p["cardiac_output_rest"],
        "lambda_air": p["lambda_air"],
        "molar_volume": p["molar_volume"],
    }


def model_gradient(problem):
    """One call of the C function that nutpie samples with: priors, transforms and all."""
    target = posterior_target(problem, "compiled")
    model = compiled_model(target, None)
    x = target.coordinates.position(target.start, target.data)
    arrays = x, np.zeros(len(x)), np.zeros(1), model.user_data
    pointers = [ctypes.c_void_p(array.ctypes.data) for array in arrays]
    kind = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_uint64, *[ctypes.c_void_p] * 4)
    call = kind(model.compiled_logp_func.address)
    if call(len(x), *pointers):
        raise RuntimeError("The log density is not finite at the start.")
    return median_seconds(lambda: call(len(x), *pointers))


def likelihood_gradient(problem, solver, recordings=1):
    """The seconds and the bytes that one gradient of the likelihood takes."""
    p, joined = at_start(problem), grid.join_grids([problem.grid] * recordings)
    theta, noise_theta, rows = (
        np.tile(x, (recordings, 1))
        for x in (grid.make_theta(p), grid.stack_values(p, noise.COLUMNS), problem.rows)
    )
    rows[:, noise.RECORDING] = joined.inputs[joined.at, grid.RECORDING]
    readings = np.tile(problem.readings[1], recordings)

    def call():
        ppm, tape = solver.forward(theta, *joined)
        solver.backward(
            theta, *joined, tape, noise_filter.log_density(readings, ppm, noise_theta, rows)[1]
        )

    seconds = median_seconds(call, 0.5)
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, peak


def further_fit(path):
    table = pd.read_csv(path)
    bm.fit(bm.read(table), seed=SEED, progress=False)
    shorter = bm.read(table[: len(table) * 9 // 10])
    started = time.perf_counter()
    fit = bm.fit(shorter, seed=SEED, progress=False)
    return time.perf_counter() - started, fit.to_dict()["diagnostics"]["sampling_s"]


def measure(folder):
    path = folder / "recording.csv"
    problem, default, long = (
        make_problem(path),
        make_problem(path, "default"),
        make_problem(folder / "long.csv", "default"),
    )
    p = at_start(problem)
    theta = grid.make_theta(p)

    def tenfold(small, large):
        return np.divide(likelihood_gradient(*large), likelihood_gradient(*small))

    return "ours.json", {
        "exact": reference.concentrations(theta, *problem.grid, 1e-11)[0] * p["molar_volume"],
        "compiled": {
            "curve": compiled.forward(theta, *problem.grid)[0],
            "gradient_s": model_gradient(problem),
        },
        "default": {"gradient_s": model_gradient(default)},
        "constant": {"gradient_s": model_gradient(make_problem(path, "constant"))},
        "scipy": {
            "curve": reference.forward(theta, *problem.grid)[0],
            "gradient_s": likelihood_gradient(problem, reference)[0],
        },
        "scaling": {
            "Ten times the rows": tenfold((default, compiled), (long, compiled)),
            "10 recordings against 1": tenfold((default, compiled), (default, compiled, 10)),
            "30 recordings against 3": tenfold((default, compiled, 3), (default, compiled, 30)),
        },
        "further_fit": further_fit(path),
    }


if __name__ == "__main__":
    folder = Path(sys.argv[2])
    name, result = {"prepare": prepare, "measure": measure}[sys.argv[1]](folder)
    (folder / name).write_text(json.dumps(result, default=lambda array: array.tolist()))

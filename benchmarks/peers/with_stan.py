"""The default model in Stan, through CmdStanPy."""

import time
from pathlib import Path

import cmdstanpy
import numpy as np

from bayesmethane.solvers import grid

PROGRAM = Path(__file__).with_name("expert.stan")
# The best of those tried. A diagonal metric needs smaller steps, or else it diverges. The warm-up
# has one long window, since a dense metric from Stan's first short ones is nearly singular.
SETTINGS = {
    "chains": 4,
    "metric": "dense_e",
    "iter_warmup": 500,
    "iter_sampling": 1000,
    "adapt_delta": 0.75,
    "adapt_init_phase": 30,
    "adapt_metric_window": 400,
    "adapt_step_size": 70,
    "inits": 1.0,
}
_FASTEST = {
    "stanc_options": {"O1": True},
    "cpp_options": {
        "STAN_NO_RANGE_CHECKS": True,
        # Numba compiles for this processor too. CmdStan's own objects fix Eigen's alignment.
        "CXXFLAGS_OPTIM": "-march=native -fno-math-errno -DEIGEN_MAX_ALIGN_BYTES=16",
    },
}


def build(folder):
    """It is compiled again only if the program has changed."""
    copy, text = folder / PROGRAM.name, PROGRAM.read_text()
    if not copy.exists() or copy.read_text() != text:
        copy.write_text(text)
    return cmdstanpy.CmdStanModel(stan_file=copy, **_FASTEST)


def stan_data(problem):
    data, fixed, priors = problem.data, problem.fixed, problem.priors
    (reading_s, ppm), rows = problem.readings, data["inputs"][1:]
    drives = data["inputs"][:, [grid.VENTILATION, grid.SCATTER, grid.CARDIAC_OUTPUT]]
    knots, cosines = data["basis"].shape
    return {
        **{name: data[name] for name in ("elapsed", "knot_weights", "basis", "slopes")},
        **{name: data[name][0] for name in ("load_slope", "scatter_density")},
        **{name: fixed[name] for name in ("lambda_air", "molar_volume")},
        **dict(zip(("ventilation", "scatter", "cardiac_output"), drives[1:].T, strict=True)),
        "n": len(rows),
        "readings": len(ppm),
        "knots": knots,
        "cosines": cosines,
        "time_s": problem.time_s[0] + 60 * np.cumsum(rows[:, grid.STEP]),
        "opening": drives[0],
        "from_knots": np.maximum(1 - abs(rows[:, [grid.KNOT]] - np.arange(knots)), 0),
        "reading_s": reading_s,
        "ppm": ppm,
        "reading_ventilation": problem.flow(reading_s),
        "effort": data["effort"].T,
        "frequencies": data["frequencies"],
        "room": fixed["ambient_ppm"],
        "gut_flow": fixed["q0"] * fixed["cardiac_output_rest"],
        "scale_median": priors["ventilation_scale"].median,
        "scale_sd": priors["ventilation_scale"].sigma,
        "load_error_sd": priors["ventilation_load_error"].sigma,
    }


def sample(model, problem, seed, cores):
    """The draws and the sampler's statistics by name, and the seconds of warm-up and sampling."""
    data, started = stan_data(problem), time.perf_counter()
    fit = model.sample(data, seed=seed, parallel_chains=cores, show_progress=False, **SETTINGS)
    seconds = time.perf_counter() - started
    draws = {
        name: x.reshape(fit.chains, -1, *x.shape[1:]) for name, x in fit.stan_variables().items()
    }
    return draws, fit.method_variables(), seconds

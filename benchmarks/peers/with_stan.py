"""Stan, through CmdStanPy, with `ode_rk45`."""

import os
import shutil
import time
from functools import partial
from pathlib import Path

import cmdstanpy
import numpy as np
from task import START, serve

# The loosest power of ten that keeps the paper's protocol within 1e-4; the default, 1e-6, does not.
TOLERANCE = 1e-7
_FASTEST = {"stanc_options": {"O1": True}, "cpp_options": {"STAN_NO_RANGE_CHECKS": True}}


def build(program):
    """It is compiled in the working folder, once."""
    if not (copy := Path(program)).exists():
        shutil.copy(Path(__file__).with_name(program), copy)
    return cmdstanpy.CmdStanModel(stan_file=copy, **_FASTEST)


def for_stan(data, keep_curve=0):
    return data | {
        "rows": len(data["minutes"]),
        "readings": len(data["ppm"]),
        "at": np.add(data["at"], 1),
        "tolerance": TOLERANCE,
        "keep_curve": keep_curve,
    }


def probe(data):
    once = {"fixed_param": True, "chains": 1, "iter_sampling": 1, "sig_figs": 12}
    fit = build("breath.stan").sample(for_stan(data, keep_curve=1), inits=START, **once)
    return {"curve": fit.stan_variable("curve")[0]}


def sample(program, data, chains, tune, draws, seed):
    model, at_once = build(program), min(chains, len(os.sched_getaffinity(0)))
    started = time.perf_counter()
    fit = model.sample(
        for_stan(data),
        chains=chains,
        parallel_chains=at_once,
        iter_warmup=tune,
        iter_sampling=draws,
        save_warmup=True,
        inits=START,
        seed=seed,
        show_progress=False,
    )
    sampling_s = time.perf_counter() - started
    steps = fit.draws(inc_warmup=True)[..., fit.column_names.index("n_leapfrog__")]
    return {
        "sampling_s": sampling_s,
        "gradient_s": sampling_s * at_once / steps.sum(),  # with the sampler's own work
        "draws": {name: fit.stan_variable(name).reshape(chains, -1) for name in START},
        "version": "CmdStan {}.{}".format(*cmdstanpy.cmdstan_version()),
    }


if __name__ == "__main__":
    serve(probe, partial(sample, "breath.stan"))

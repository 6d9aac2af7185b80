"""Stan, through PyStan, with `ode_rk45`."""

import time
from pathlib import Path

import numpy as np
import stan
from task import CHAINS, SEED, START, serve

# The loosest power of ten that keeps the paper's protocol within 1e-4; the default, 1e-6, does not.
TOLERANCE = 1e-7


def build(data, keep_curve):
    extra = {
        "rows": len(data["minutes"]),
        "readings": len(data["ppm"]),
        "at": np.add(data["at"], 1),
        "tolerance": TOLERANCE,
        "keep_curve": keep_curve,
    }
    program = Path(__file__).with_name("breath.stan").read_text()
    return stan.build(program, data=data | extra, random_seed=SEED)


def probe(data):
    model = build(data, keep_curve=1)
    curve = model.constrain_pars(model.unconstrain_pars(START))[len(START) :]
    return {"curve": curve, "version": f"PyStan {stan.__version__}"}


def sample(data, tune, draws):
    model = build(data, keep_curve=0)
    started = time.perf_counter()
    fit = model.sample(
        num_chains=CHAINS,
        num_warmup=tune,
        num_samples=draws,
        save_warmup=True,
        init=[START] * CHAINS,
    )
    sampling_s = time.perf_counter() - started

    def by_chain(name):
        return fit[name].reshape(-1, CHAINS).T

    return {
        "sampling_s": sampling_s,
        # Asking PyStan for one gradient would mostly time a web request, so this is the sampler's.
        "gradient_s": sampling_s / by_chain("n_leapfrog__").sum(axis=1).max(),
        "draws": {name: by_chain(name)[:, tune:] for name in START},
    }


if __name__ == "__main__":
    serve(probe, sample)

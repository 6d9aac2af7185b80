"""NumPyro, with diffrax's Tsit5 stepping onto every row, where the inputs have corners."""

import os
import time

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro.infer import MCMC, NUTS, init_to_value
from numpyro.infer.util import potential_energy, unconstrain_fn
from task import START, median_seconds, rates, serve, steady_state

TOLERANCE = 1e-4


def breath(p, data):
    minutes = jnp.array(data["minutes"])
    inputs = diffrax.LinearInterpolation(minutes, jnp.array(data["inputs"]))
    solution = diffrax.diffeqsolve(
        diffrax.ODETerm(lambda t, c, p: jnp.stack(rates(c, inputs.evaluate(t), p, data))),
        diffrax.Tsit5(),
        t0=minutes[0],
        t1=minutes[-1],
        dt0=minutes[1] - minutes[0],
        y0=jnp.stack(steady_state(p, data)),
        args=p,
        saveat=diffrax.SaveAt(ts=minutes),
        stepsize_controller=diffrax.PIDController(TOLERANCE, TOLERANCE, step_ts=minutes),
        adjoint=diffrax.ForwardMode(),  # several times as fast as reverse mode here
        max_steps=20 * len(minutes),
        throw=False,
    )
    return data["molar_volume"] * solution.ys[np.array(data["at"]), 0]


def model(data):
    mu = numpyro.sample("mu", dist.Beta(8.0, 32.0))
    priors = {
        "uptake": dist.LogNormal(jnp.log(40 * mu), 1.5),
        "k_pr_rpt": dist.HalfNormal(0.1),
        "k_met": dist.LogNormal(np.log(0.01), 1.0),
        "v_alv": dist.LogNormal(np.log(4.1), 0.3),
        "v_rpt": dist.LogNormal(np.log(15.22), 0.4),
        "v_gut": dist.LogNormal(0.0, 0.5),
    }
    p = {name: numpyro.sample(name, prior) for name, prior in priors.items()}
    size = numpyro.sample("noise_correlated", dist.HalfNormal(0.2))
    noise_time = numpyro.sample("noise_time", dist.LogNormal(np.log(15), 1.0))

    error = jnp.log(np.array(data["ppm"]) / breath(p, data))
    memory = jnp.append(0, jnp.exp(-np.array(data["gaps_s"]) / noise_time))
    given_last = dist.Normal(memory * jnp.roll(error, 1), size * jnp.sqrt(1 - memory**2))
    numpyro.factor("readings", given_last.log_prob(error).sum())


def probe(data):
    point = unconstrain_fn(model, (data,), {}, START)
    gradient = jax.jit(jax.jacfwd(lambda x: potential_energy(model, (data,), {}, x)))
    return {
        "curve": breath(START, data),
        "gradient_s": median_seconds(lambda: jax.block_until_ready(gradient(point))),
        "version": f"NumPyro {numpyro.__version__}, diffrax {diffrax.__version__}",
    }


def sample(data, chains, tune, draws, seed):
    def chain(key):
        nuts = NUTS(
            lambda: model(data),
            init_strategy=init_to_value(values=START),
            forward_mode_differentiation=True,
        )
        mcmc = MCMC(nuts, num_warmup=tune, num_samples=draws, progress_bar=False)
        mcmc.run(key)
        return mcmc.get_samples()

    # Compiled ahead, so that the sampling time holds none of it.
    keys = jax.random.split(jax.random.PRNGKey(seed), chains)
    run = jax.pmap(chain).lower(keys).compile()
    started = time.perf_counter()
    values = jax.block_until_ready(run(keys))
    return {"sampling_s": time.perf_counter() - started, "draws": values}


if __name__ == "__main__":
    numpyro.set_host_device_count(os.cpu_count())
    numpyro.enable_x64()
    serve(probe, sample)

"""`pymc.ode.DifferentialEquation`. It is too slow to sample, so only its gradient is timed."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from task import START, median_seconds, rates, serve, steady_state

BODY = ("uptake", "k_pr_rpt", "k_met", "v_alv", "v_rpt", "v_gut")


def breath(p, data):
    minutes, inputs = pt.constant(np.array(data["minutes"])), pt.constant(np.array(data["inputs"]))

    def derivatives(c, t, theta):
        i = pt.clip(pt.searchsorted(minutes, t[None])[0], 1, len(data["minutes"]) - 1)
        late = (t - minutes[i - 1]) / (minutes[i] - minutes[i - 1])
        now = inputs[i - 1] + late * (inputs[i] - inputs[i - 1])
        named = {name: theta[j] for j, name in enumerate(BODY)}
        return rates(c, (now[0], now[1], now[2]), named, data)

    # It has no option for the tolerance, which is odeint's own.
    solve = pm.ode.DifferentialEquation(
        derivatives, data["minutes"][1:], n_states=3, n_theta=len(BODY), t0=data["minutes"][0]
    )
    start = steady_state(p, data)
    path = solve(y0=start, theta=[p[name] for name in BODY])
    return data["molar_volume"] * pt.concatenate([start[0][None], path[:, 0]])[np.array(data["at"])]


def probe(data):
    with pm.Model() as model:
        mu = pm.Beta("mu", 8, 32)
        pm.LogNormal("uptake", pt.log(40 * mu), 1.5)
        pm.HalfNormal("k_pr_rpt", 0.1)
        pm.LogNormal("k_met", np.log(0.01), 1)
        pm.LogNormal("v_alv", np.log(4.1), 0.3)
        pm.LogNormal("v_rpt", np.log(15.22), 0.4)
        pm.LogNormal("v_gut", 0, 0.5)
        size = pm.HalfNormal("noise_correlated", 0.2)
        noise_time = pm.LogNormal("noise_time", np.log(15), 1)

        curve = breath(model, data)
        error = pt.log(np.array(data["ppm"]) / curve)
        memory = pt.concatenate([[0.0], pt.exp(-np.array(data["gaps_s"]) / noise_time)])
        given_last = pm.Normal.dist(memory * pt.roll(error, 1), size * pt.sqrt(1 - memory**2))
        pm.Potential("readings", pm.logp(given_last, error))

    for name, value in START.items():
        model.set_initval(model[name], value)
    point, gradient = model.initial_point(), model.compile_dlogp()
    return {
        "curve": curve.eval({model[name]: START[name] for name in BODY}),
        "gradient_s": median_seconds(lambda: gradient(point)),
        "version": f"PyMC {pm.__version__}",
    }


if __name__ == "__main__":
    serve(probe)

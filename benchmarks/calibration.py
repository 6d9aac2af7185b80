"""Simulation-based calibration of the model `constant`, and of a deliberately wrong one.

python -m benchmarks.calibration

Each trial draws every parameter from its prior, simulates a recording, and fits it. If the
computation is right, the truth's rank among the posterior draws is uniform.
"""

from functools import partial

import numpy as np
import pandas as pd
from arviz_stats.ecdf_utils import ecdf_pit

from benchmarks import truth as sim

FALSE_ALARM = 0.05  # for all the parameters together
_THINNING = 4


def trial(noise: str, number: int) -> dict[str, float]:
    rng = np.random.default_rng([100, number])
    truth = sim.person(rng) | {"k_pr_gut": 10 * rng.lognormal(0, 2.5)}
    table = sim.ride(truth, step_s=15.0)
    truth |= {
        "uptake": truth["mu"] * truth["k_pr_gut"],
        "noise_white": 0.03 * rng.lognormal(),
        "noise_correlated": 0.03 * rng.lognormal(),
        "noise_time": 40 * rng.lognormal(),
        "noise_floor": 0.1 * rng.lognormal(),
        "missed_share": rng.beta(1.5, 40),
    }

    rows, model, room = len(table), table["ch4_ppm"], table["ambient_ppm"]
    white = np.hypot(truth["noise_white"] * model, truth["noise_floor"])
    drift = truth["noise_correlated"] * model
    sound = model + white * rng.normal(size=rows)
    sound += drift * sim.wander(table["time_s"], truth["noise_time"], rng)
    missed = room + rng.random(rows) * (model - room)
    missed += 0.5 * np.hypot(white, drift) * rng.standard_t(2, rows)
    table["ch4_ppm"] = np.where(rng.random(rows) < truth["missed_share"], missed, sound)

    posterior = sim.quiet_fit(table, number, model="constant", noise=noise).idata["posterior"]
    draws = {name: posterior[name].values[:, ::_THINNING] for name in truth if name in posterior}
    return {n: ((x < truth[n]).sum() + rng.random()) / (x.size + 1) for n, x in draws.items()}


def failures(ranks: pd.DataFrame) -> list[str]:
    """The parameters whose rank ECDF leaves ArviZ's simultaneous band."""
    failed = []
    for name in ranks:
        level = 1 - FALSE_ALARM / ranks.shape[1]
        _, ecdf, lower, upper = ecdf_pit(ranks[name].to_numpy(), level, n_simulations=4000)
        if ((ecdf < lower) | (ecdf > upper)).any():
            failed.append(name)
    return failed


def main() -> None:
    args = sim.arguments(__doc__, count=300)
    sim.print_row(["Model", "Prior draws", "Parameters checked", "Outside the band"], header=True)
    for label, noise in (("`constant`", "breath"), ("Wrong: independent noise", "independent")):
        ranks = sim.repeat(partial(trial, noise), args.count, args.workers)
        failed = ", ".join(f"`{name}`" for name in failures(ranks)) or "none"
        sim.print_row([label, str(len(ranks)), str(ranks.shape[1]), failed])


if __name__ == "__main__":
    main()

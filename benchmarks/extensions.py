"""Recovery of known truths by the breath-test model, on simulated data.

python -m benchmarks.extensions
"""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp

from bayesmethane.physiology import equations, steady_state
from bayesmethane.physiology.parameters import NOMINAL
from bayesmethane.solvers.grid import COLUMNS
from benchmarks import truth as sim

# The true ratio of peak to baseline, and the share of alveolar air in the first sample.
TESTS = {
    "Threefold rise": (3.0, None),
    "Flat": (1.0, None),
    "Flat; first sample diluted by half": (1.0, 0.5),
}


def breath_test(ratio: float, first: float | None, rng: np.random.Generator) -> tuple[Any, Any]:
    """Ten samples in three hours, in whole ppm, with no ventilation; and the truth."""
    baseline = np.exp(rng.uniform(np.log(2), np.log(8)))
    peak_min, width_min = rng.uniform(90, 140), rng.uniform(30, 45)
    ventilation, room = 5 * rng.lognormal(0, 0.25), rng.uniform(1.8, 3)

    def uptake(minutes: Any) -> Any:
        bump = np.exp(-0.5 * ((np.array([0.0, minutes]) - peak_min) / width_min) ** 2)
        return baseline * (1 + (ratio - 1) * (bump[1] - bump[0]) / (1 - bump[0]))

    p = NOMINAL | {"uptake": baseline}
    output, molar = p["cardiac_output_rest"], p["molar_volume"]
    inputs, body = (
        (ventilation, output, room / molar, p["q0"] * output),
        [p[n] for n in COLUMNS[:8]],
    )
    minutes = np.arange(0.0, 181, 20)
    alveolar = (
        molar
        * solve_ivp(
            lambda t, state: equations.rates(state, (*inputs, uptake(t)), body),
            (0, 180),
            steady_state.concentrations(ventilation, output, room, p),
            method="LSODA",
            t_eval=minutes,
            rtol=1e-8,
            max_step=2.0,
        ).y[0]
    )

    count = len(minutes)
    share = rng.uniform(0.75, 1, count)
    share[0] = first or share[0]
    reading = room + share * (alveolar - room) * rng.lognormal(0, 0.06, count)
    co2 = share * 5.4 * rng.lognormal(0, 0.1) + rng.normal(0, 0.1, count)
    table = {
        "time_s": 60 * minutes,
        "ch4_ppm": np.round(reading + rng.normal(0, 0.3, count)),
        "ch4_resolution_ppm": 1.0,
        "co2_percent": co2.round(1),
    }
    truth = {"uptake_baseline": baseline, "uptake_peak": ratio * baseline, "uptake_ratio": ratio}
    return pd.DataFrame(table), truth


def breath_trial(name: str, number: int) -> dict[str, Any]:
    rng = np.random.default_rng([300, list(TESTS).index(name), number])
    table, truth = breath_test(*TESTS[name], rng)
    p = sim.quiet_fit(table, number, model="breath-test").to_dict()["parameters"]
    return {name: sim.holds(p[name], x) for name, x in truth.items()} | {
        "ratio": p["uptake_ratio"]["estimate"],
        "uncorrected": table["ch4_ppm"].max() / table["ch4_ppm"][0],
    }


def main() -> None:
    args = sim.arguments(__doc__, count=100)
    header = ["Simulated test", "Baseline held", "Peak held", "Ratio held"]
    sim.print_row([*header, "Ratio: median, RMS error", "The same from raw ppm"], header=True)
    for name, (ratio, _) in TESTS.items():
        found = sim.repeat(partial(breath_trial, name), args.count, args.workers)
        cells = [sim.share(found[f"uptake_{part}"]) for part in ("baseline", "peak", "ratio")]
        if ratio == 1:  # a peak is never below the baseline, so 1 is the edge of the range
            cells[-1] = "–"
        for x in (found["ratio"], found["uncorrected"]):
            cells.append(f"{x.median():.2f}, {np.sqrt(np.mean((x - ratio) ** 2)):.2f}")
        sim.print_row([name, *cells])


if __name__ == "__main__":
    main()

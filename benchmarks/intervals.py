"""How often 90 % intervals hold the true uptake, and how wide they are, on simulated data.

python -m benchmarks.intervals
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from benchmarks import truth as sim


@dataclass(frozen=True)
class Scenario:
    white: float = 0.03
    correlated: float = 0.03
    floor_ppm: float = 0.0
    missed: float = 0.0
    every: int = 1  # rows for each methane reading
    uptake: tuple[float, float] = (3.0, 30.0)
    ventilation_sd: float = 0.0


SCENARIOS = {
    "White noise, 5 %": Scenario(white=0.05, correlated=0.0),
    "Correlated noise, 5 %": Scenario(white=0.0, correlated=0.05),
    "Both, 3 % each": Scenario(),
    "Both, and 4 % missed breaths": Scenario(missed=0.04),
    "Both; a sample a minute": Scenario(every=12),
    "Both; low producer, 0.3 ppm floor": Scenario(floor_ppm=0.3, uptake=(0.5, 1.5)),
    "Both; ventilation mis-scaled by its 10 % prior": Scenario(ventilation_sd=0.1),
}


def trial(name: str, number: int) -> dict[str, Any]:
    scenario = SCENARIOS[name]
    rng = np.random.default_rng([list(SCENARIOS).index(name), number])
    uptake = np.exp(rng.uniform(*np.log(scenario.uptake)))
    truth = sim.person(rng) | {"k_pr_rpt": 0.0, "uptake": uptake}
    table = sim.ride(truth | {"ventilation_scale": rng.lognormal(0, scenario.ventilation_sd)})

    # Unlike the fit's noise model, this noise is log-normal, and its missed breaths keep 10 to
    # 70 % of the excess over room air.
    rows, room = len(table), table["ambient_ppm"]
    drift = scenario.correlated * sim.wander(table["time_s"], rng.uniform(30, 90), rng)
    kept = np.where(rng.random(rows) < scenario.missed, rng.uniform(0.1, 0.7, rows), 1.0)
    breath = room + kept * (table["ch4_ppm"] - room)
    breath *= np.exp(drift + rng.normal(0, scenario.white, rows))
    breath += rng.normal(0, scenario.floor_ppm, rows)
    table["ch4_ppm"] = breath.where(table.index % scenario.every == 0)

    options = sim.ONE_CHAIN | {"ventilation_sd": scenario.ventilation_sd}
    fit = sim.quiet_fit(table, number, **options)
    summary = fit.to_dict()
    uptake = summary["parameters"]["uptake"]
    return {
        "holds": sim.holds(uptake, truth["uptake"]),
        "error": uptake["estimate"] / truth["uptake"] - 1,
        "sd": uptake["sd"] / truth["uptake"],
        "unbalanced": any(m["code"] == "balance_disagrees" for m in summary["messages"]),
        "false_alarm": not summary["checks"]["describes_data"],
    }


def row(found: pd.DataFrame) -> dict[str, str]:
    return {
        "Held": sim.percent(found["holds"]),
        "Bias": f"{100 * found['error'].mean():+.2f} %",
        "Median SD": f"{100 * found['sd'].median():.2f} %",
        "No headline": str(found["false_alarm"].sum()),
    }


def main() -> None:
    sim.tabulate(trial, SCENARIOS, row, sim.arguments(__doc__, count=100))


if __name__ == "__main__":
    main()

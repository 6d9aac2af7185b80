"""How often 90 % intervals hold the true uptake, and how wide they are, on simulated data.

python -m benchmarks.intervals
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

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
    fix_k_pr_rpt: bool = False


SCENARIOS = {
    "White noise, 5 %": Scenario(white=0.05, correlated=0.0),
    "Correlated noise, 5 %": Scenario(white=0.0, correlated=0.05),
    "Both, 3 % each; `k_pr_rpt` fixed": Scenario(fix_k_pr_rpt=True),
    "Both, and 4 % missed breaths; `k_pr_rpt` fixed": Scenario(missed=0.04, fix_k_pr_rpt=True),
    "Both; a sample a minute": Scenario(every=12),
    "Both; low producer, 0.3 ppm floor": Scenario(floor_ppm=0.3, uptake=(0.5, 1.5)),
    "Both; ventilation mis-scaled by its 10 % prior": Scenario(ventilation_sd=0.1),
}


def trial(name: str, number: int) -> dict[str, Any]:
    scenario = SCENARIOS[name]
    rng = np.random.default_rng([list(SCENARIOS).index(name), number])
    fixed = {"k_pr_rpt": 0.0} if scenario.fix_k_pr_rpt else {}
    truth = sim.person(rng) | fixed | {"uptake": np.exp(rng.uniform(*np.log(scenario.uptake)))}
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

    options = sim.ONE_CHAIN | {"fixed": fixed, "ventilation_sd": scenario.ventilation_sd}
    fit = sim.quiet_fit(table, number, **options)
    summary = fit.to_dict()
    uptake = summary["parameters"]["uptake"]
    return {
        "holds": sim.holds(uptake, truth["uptake"]),
        "least_squares_holds": sim.holds(summary["least_squares"]["uptake"], truth["uptake"]),
        "error": uptake["estimate"] / truth["uptake"] - 1,
        "sd": uptake["sd"] / truth["uptake"],
        "unbalanced": any(m["code"] == "balance_disagrees" for m in summary["messages"]),
        "false_alarm": not summary["checks"]["describes_data"],
    }


def main() -> None:
    args = sim.arguments(__doc__, count=100)
    header = ["Simulated data", "Intervals that hold (95 % CI)", "Least squares", "Bias"]
    sim.print_row([*header, "SD: median, 95th centile", "Misfit, balance warnings"], header=True)
    for name in SCENARIOS:
        found = sim.repeat(partial(trial, name), args.count, args.workers)
        median, high = 100 * found["sd"].quantile([0.5, 0.95])
        cells = [
            name,
            sim.share(found["holds"]),
            f"{100 * found['least_squares_holds'].mean():.0f} %",
        ]
        cells += [f"{100 * found['error'].mean():+.2f} %", f"{median:.2f} %, {high:.2f} %"]
        sim.print_row([*cells, f"{found['false_alarm'].sum()}, {found['unbalanced'].sum()}"])


if __name__ == "__main__":
    main()

"""Recovery of known truths by population fits, on simulated cohorts.

python -m benchmarks.population
"""

from typing import Any

import numpy as np
import pandas as pd

from benchmarks import truth as sim

TRUTH = {
    "uptake_median": 8.0,
    "uptake_between_sd": 0.6,
    "uptake_visit_sd": 0.2,
    "producer_fraction": 0.5,
    "uptake_effect[treatment]": np.log(0.7),
    "uptake_effect[age]": 0.0,
}
EXPONENT = {"gut_flow_exponent_median": -0.4, "gut_flow_exponent_between_sd": 0.3}


def cohort(
    rng: np.random.Generator,
    subjects: int,
    visits: int,
    white: float = 0.03,
    step_s: float = 30.0,
    perfusion: bool = False,
) -> pd.DataFrame:
    """A long table. Unlike the fit's non-producers, these have uniform uptakes up to 0.1."""
    shared, tables = sim.person(rng) | {"k_pr_rpt": 0.0}, []
    for subject in range(subjects):
        producer, age = rng.random() < TRUTH["producer_fraction"], rng.uniform(20, 70)
        level = np.log(TRUTH["uptake_median"]) + rng.normal(0, TRUTH["uptake_between_sd"])
        own = {"v_alv": shared["v_alv"] * rng.lognormal(0, 0.2)}
        if perfusion:
            own["gut_flow_exponent"] = rng.normal(*EXPONENT.values())
        for visit in range(visits):
            today = level + visit * TRUTH["uptake_effect[treatment]"]
            uptake = rng.lognormal(today, TRUTH["uptake_visit_sd"])
            uptake = uptake if producer else rng.uniform(0, 0.1)
            table = sim.ride(shared | own | {"uptake": uptake}, step_s)
            drift = 0.03 * sim.wander(table["time_s"], 60.0, rng)
            table["ch4_ppm"] *= np.exp(drift + rng.normal(0, white, len(table)))
            labels = {"subject": f"{subject:03}", "visit": str(visit), "age": age}
            labels |= {"treatment": "after" if visit else "before", "simulated": 1}
            tables.append(table.assign(**labels, true_uptake=uptake, true_producer=producer))
    return pd.concat(tables, ignore_index=True)


def study_trial(number: int) -> dict[str, Any]:
    table = cohort(np.random.default_rng([400, number]), subjects=24, visits=2)
    summary = sim.quiet_population(
        table, number, model="constant", covariates=["treatment", "age"]
    ).to_dict()
    producers = table.groupby("subject")["true_producer"].first()
    found = [summary["subjects"][name]["p_producer"] > 0.5 for name in producers.index]
    return {name: summary["parameters"][name] for name in TRUTH} | {
        "misclassified": (producers != found).sum(),
        "false_alarm": not summary["checks"]["describes_data"],
    }


def sparse_trial(number: int) -> dict[str, float]:
    """The mean squared log error in producers' uptakes, from three samples with 30 % noise."""
    table = cohort(np.random.default_rng([500, number]), subjects=30, visits=1, white=0.3)
    table["ch4_ppm"] = table["ch4_ppm"].where(table["time_s"].isin([240, 900, 1680]))
    subjects = sim.quiet_population(table, number).to_dict()["subjects"]
    errors = []
    for name, own in table[table["true_producer"]].groupby("subject"):
        alone = sim.quiet_fit(
            own[[*sim.INPUTS, "workload_w", "ch4_ppm"]], number, model="constant"
        ).to_dict()
        found = {
            "Pooled": subjects[name]["uptake"],
            "Separate Bayesian fits": alone["parameters"]["uptake"],
            "Separate least squares": subjects[name]["visits"][0]["least_squares"],
        }
        truth = own["true_uptake"].iloc[0]
        errors.append({k: np.log(x["estimate"] / truth) ** 2 for k, x in found.items()})
    return pd.DataFrame(errors).mean().to_dict()


def perfusion_trial(number: int) -> dict[str, Any]:
    table = cohort(np.random.default_rng([600, number]), 20, 1, step_s=15.0, perfusion=True)
    p = sim.quiet_population(table, number, model="perfusion").to_dict()["parameters"]
    return {name: p[name] for name in EXPONENT}


def print_recovery(found: pd.DataFrame, truths: dict[str, float]) -> None:
    header = ["Parameter", "Truth", "Mean estimate", "Intervals that hold (95 % CI)"]
    sim.print_row(header, header=True)
    for name, truth in truths.items():
        mean = np.mean([entry["estimate"] for entry in found[name]])
        held = sim.share(sim.holds(entry, truth) for entry in found[name])
        sim.print_row([f"`{name}`", f"{truth:.3g}", f"{mean:.3f}", held])


def main() -> None:
    args = sim.arguments(__doc__, count=80)
    found = sim.repeat(study_trial, args.count, args.workers)
    print_recovery(found, TRUTH)
    print(
        f"\nOf {24 * args.count} subjects, {found['misclassified'].sum()} were put in the wrong "
        f"class. Of {args.count} cohorts, {found['false_alarm'].sum()} drew a misfit warning.\n"
    )

    found = sim.repeat(sparse_trial, max(args.count // 4, 1), args.workers)
    sim.print_row(["Three samples a person", "RMS error in log uptake", "Best in"], header=True)
    for name in found:
        best = f"{(found.idxmin(axis=1) == name).sum()} of {len(found)} cohorts"
        sim.print_row([name, f"{np.sqrt(found[name].mean()):.3f}", best])

    print()
    print_recovery(sim.repeat(perfusion_trial, max(args.count // 4, 1), args.workers), EXPONENT)


if __name__ == "__main__":
    main()

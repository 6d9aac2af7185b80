"""Population fits of simulated clinics.

python -m benchmarks.clinics [coverage|patients|end_ratios]
"""

from functools import partial

import numpy as np
import pandas as pd

from benchmarks import clinic
from benchmarks import truth as sim

ROOM_AIR = {"given": clinic.ROOM_PPM, "not given": None}


def fitted(table: pd.DataFrame, room: str, seed: int, **options: object) -> dict:
    reading = {"units": {"CH4": "ppm"}, "ambient": ROOM_AIR[room]}
    return sim.quiet_population(
        table, seed, reading=reading, draws=1000, tune=None, **options
    ).to_dict()


def coverage_trial(room: str, number: int) -> dict[str, object]:
    rng, correlation = np.random.default_rng([1200, number]), 0.6 * (number % 2)
    spread = rng.uniform(0.15, 0.7)
    p = fitted(clinic.before_and_after(36, rng, spread, correlation), room, number)["parameters"]
    truths = {name: clinic.TRUTH[name] for name in ("uptake_median", "uptake_end_ratio_median")}
    truths |= {"uptake_between_sd": spread, "uptake_course_correlation": correlation}
    found = {name: sim.holds(p[name], truth) for name, truth in truths.items()}
    return found | {"truth": correlation, "estimate": p["uptake_course_correlation"]["estimate"]}


def coverage_row(found: pd.DataFrame) -> dict[str, str]:
    row = {f"`{name}`": str(found[name].sum()) for name in found.columns[:3]}
    for truth, own in found.groupby("truth"):
        held = f"{own['uptake_course_correlation'].sum()} of {len(own)}"
        row[f"A correlation of {truth:g}"] = f"{held} (median {own['estimate'].median():.2f})"
    return row


def coverage(args: object) -> None:
    """How many 90 % intervals hold, in clinics of 36 patients, by whether room air is given."""
    sim.tabulate(coverage_trial, ROOM_AIR, coverage_row, args)


def patients(args: object) -> None:
    """What is said of each patient, where half of the tests are flat and room air is not given."""
    sizes = {"Six clinics of 36": [36] * 6, "One of 400": [400]}
    for i, (name, counts) in enumerate(sizes.items()):
        tests = pd.concat(map(partial(_tests, args.workers), counts, range(len(counts))))
        before, after = (tests[tests["Visit"] == visit] for visit in ("before", "after"))
        flat = tests[tests["true_rise"] == 1]
        unchanged = after[~after["true_cleared"]].query("true_producer")
        row = {
            "Flat producers said to rise": flat.query("true_producer")["p_rise"] > 0.5,
            "Non-producers said to rise": flat.query("not true_producer")["p_rise"] > 0.5,
            "Rises of 40 % found": tests.query("true_rise >= 1.4")["p_rise"] > 0.5,
            "Cleared: first test over 0.95": before.query("true_cleared")["p_producer"] > 0.95,
            "Cleared: later test under a half": after.query("true_cleared")["p_producer"] < 0.5,
            "Cleared: change found": after.query("true_cleared")["upper"] < 1,
            "Unchanged producers said to change": ~unchanged.eval("lower <= 1 <= upper"),
        }
        if not i:
            sim.print_row(["Simulated", *row], header=True)
        sim.print_row([name, *(f"{x.sum()} of {len(x)}" for x in row.values())])


def _tests(cores: int, count: int, number: int) -> pd.DataFrame:
    table = clinic.before_and_after(
        count, np.random.default_rng([1300, count, number]), 0.5, 0, 0.5
    )
    found = fitted(table, "not given", number, interval=0.95, cores=cores)
    rows = [
        {"Patient ID": name, "Visit": visit["visit"], **visit, **visit.get("change", {})}
        for name, subject in found["subjects"].items()
        for visit in subject["visits"]
    ]
    return table.merge(pd.DataFrame(rows), how="left")


def end_ratios(args: object) -> None:
    """The error that a sheet of producers share, which no number of them averages away."""
    size = 5 * args.count
    sim.print_row([f"Simulated, {size} producers", "Mean error in the end ratio"], header=True)
    for name, levels_off, room in (
        ("Uptake rises steadily", False, "given"),
        ("It rises, and levels off", True, "given"),
        ("… and room air is not given", True, "not given"),
    ):
        table = clinic.sheet(size, np.random.default_rng(3), 1.0, levels_off)
        subjects = fitted(table, room, 1, covariates=["group"], cores=args.workers)["subjects"]
        ratios = [own["visits"][0]["uptake_end_ratio"]["estimate"] for own in subjects.values()]
        errors = 100 * (np.log(ratios) - table["true_rise"])
        sim.print_row([name, f"{errors.mean():+.1f} ± {errors.sem():.1f} %"])


if __name__ == "__main__":
    arguments = sim.arguments(__doc__, count=40, studies=["coverage", "patients", "end_ratios"])
    for chosen in arguments.studies:
        globals()[chosen](arguments)

"""The default model beside the same model in an expert's Stan, on one simulated ride.

    python -m benchmarks.speed [--seeds N] [--folder FOLDER]

It needs a Linux machine that is doing nothing else, the `benchmark` extra and CmdStan, and prints
Markdown. The exit status is 1 if the two posteriors disagree.
"""

import argparse
import os
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from arviz_stats.base import array_stats

import bayesmethane as bm
from bayesmethane.model.model_file import load_model
from bayesmethane.model.problem import resolve
from benchmarks import breathing
from benchmarks.bench import Bench, print_header, print_row
from benchmarks.peers import with_stan

CORES = 2
MOST_ERRORS = 4  # Monte Carlo standard errors, in each of 120 means and SDs


def quantities(problem, draws):
    """Uptake and all that is sampled, each as (chain, draw)."""
    scalars = {name: np.asarray(draws[name]) for name in ("uptake", *problem.priors)}
    return scalars | {
        f"{name}[{i}]": np.asarray(draws[name])[..., i]
        for name, size in problem.latent.items()
        for i in range(size)
    }


def figures(draws, seconds, steps, divergent):
    ess = min(
        min(array_stats.ess(x), array_stats.ess(x, method="tail", prob=(0.05, 0.95)))
        for x in draws.values()
    )
    return {
        "Sampling, s": seconds,
        "Draws": draws["uptake"].size,
        "Steps a draw": float(steps.mean()),
        "Divergent": float(divergent.sum()),
        "Smallest ESS": ess,
        "ESS a second": ess / seconds,
    }


def group(run, name):
    return xr.load_dataset(run.out / "fit.nc", group=name)


def ours(problem, run):
    posterior, statistics = group(run, "posterior"), group(run, "sample_stats")
    draws, seconds = quantities(problem, posterior), run.summary["diagnostics"]["sampling_s"]
    return draws, figures(draws, seconds, statistics["n_steps"], statistics["diverging"])


def stans(problem, model, seed):
    posterior, statistics, seconds = with_stan.sample(model, problem, seed, CORES)
    draws = quantities(problem, posterior)
    return draws, figures(draws, seconds, statistics["n_leapfrog__"], statistics["divergent__"])


def gap(a, b):
    """The larger difference, in mean or in SD, in Monte Carlo standard errors."""
    if min(a.min(), b.min()) > 0:  # the SD of a long tail is itself very noisy
        a, b = np.log(a), np.log(b)
    return max(
        abs(statistic(a) - statistic(b))
        / np.hypot(*(array_stats.mcse(x, method=method) for x in (a, b)))
        for statistic, method in ((np.mean, "mean"), (np.std, "sd"))
    )


def agree(a, b):
    gaps = pd.Series({name: gap(a[name], b[name]) for name in a})
    print_header("Mean ± SD, first seed", "bayesmethane", "Stan", "Gap, Monte Carlo errors")
    for name in dict.fromkeys(["uptake", *gaps.nlargest(5).index]):
        both = (f"{x[name].mean():.4g} ± {x[name].std():.3g}" for x in (a, b))
        print_row(f"`{name}`", *both, gaps[name])
    same = (gaps < MOST_ERRORS).all()
    print(
        f"\nThe posteriors {'agree' if same else '**DO NOT agree**'} within {MOST_ERRORS} Monte "
        f"Carlo errors. Shown are uptake and the worst of {len(gaps)} quantities."
    )
    return same


def denser(ride, run):
    """The ride with an analyser that reads ten times a breath, about the fitted curve."""
    curve = group(run, "readings")["expected_ppm"]
    time_s = np.interp(np.arange(10 * len(ride) - 9) / 10, ride.index, ride["time_s"]).round(3)
    noise = np.random.default_rng(1).normal(1, 0.04, len(time_s))
    readings = {"time_s": time_s, "ch4_ppm": np.interp(time_s, ride["time_s"], curve) * noise}
    table = pd.DataFrame(readings).merge(ride.drop(columns="ch4_ppm"), how="left")
    return table.assign(simulated=1)


def scaling(bench, ride, run):
    """The cost of a leapfrog step. Tuning's steps are not stored, so there is little of it."""
    denser(ride, run).to_csv(bench.folder / "dense.csv", index=False)
    tune, draws = 50, 250
    short = ("--chains", 1, "--tune", tune, "--draws", draws, "--target-accept", 0.8, "--seed", 1)
    print_header("Readings, one short chain", "Sampling, s", "Steps a draw", "A step, ms")
    for file in ("ride.csv", "dense.csv"):
        run = bench.once("fit", file, "--breath", "end-tidal", *short)
        seconds = run.summary["diagnostics"]["sampling_s"]
        steps = float(group(run, "sample_stats")["n_steps"].mean())
        step_ms = 1000 * seconds / steps / (tune + draws)
        print_row(run.summary["recording"]["readings"], seconds, steps, step_ms)


def compare(bench, model, seeds):
    ride, _ = breathing.person(breathing.Kind(gut="wandering"), np.random.default_rng(1))
    ride.to_csv(bench.folder / "ride.csv", index=False)
    problem = resolve(bm.read(bench.folder / "ride.csv"), load_model("default"))
    runs, found = [], {"bayesmethane": [], "Stan": []}
    for seed in range(1, seeds + 1):  # in turns, so that a slow spell falls on both
        runs.append(bench.run("fit", "ride.csv", "--seed", seed))
        found["bayesmethane"].append(ours(problem, runs[-1]))
        found["Stan"].append(stans(problem, model, seed))

    tables = {name: pd.DataFrame(row for _, row in each) for name, each in found.items()}
    print(f"A simulated ride of {len(ride)} readings, on {CORES} cores. Sampling includes tuning.")
    print_header(f"Medians over seeds 1 to {seeds}", *tables["Stan"], "… for each seed")
    for name, table in tables.items():
        print_row(name, *table.median(), ", ".join(f"{x:.0f}" for x in table["ESS a second"]))
    our_speed, stans_speed = (table["ESS a second"].median() for table in tables.values())
    print(f"\n**bayesmethane gives {our_speed / stans_speed:.1f} times Stan's ESS a second.**")
    same = agree(*(each[0][0] for each in found.values()))
    scaling(bench, ride, runs[0])
    return same


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=3, help="runs of each program")
    parser.add_argument("--folder", type=Path, help="keep Stan's build and our caches here")
    args = parser.parse_args()
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:CORES])
    with tempfile.TemporaryDirectory() as temporary:
        folder = (args.folder or Path(temporary)).resolve()
        folder.mkdir(parents=True, exist_ok=True)
        return 0 if compare(Bench(folder), with_stan.build(folder), args.seeds) else 1


if __name__ == "__main__":
    sys.exit(main())

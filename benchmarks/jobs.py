"""The time and memory of whole commands at their defaults, with warm caches, on simulated data.

    python -m benchmarks.jobs [JOB[:SIZE] ...] [--baseline CHECKOUT] [--folder FOLDER]

    ride:5         one half-hour ride from a cart with CO2, as the median of 5 seeds
    study:24       a folder of 24 such rides
    twice:60       a clinic of 60 patients, tested twice each
    clinic:400     a clinic of 400 patients in two groups, tested once
    first-try:20   20 rides with a derived ventilation and no room air: how many need no retry?

The first three are the default. It needs a Linux machine that is doing nothing else.
"""

import argparse
import shutil
import tempfile
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from statistics import median

from benchmarks.bench import Bench, print_header, print_row

SIZES = {"ride": 5, "study": 24, "twice": 60, "clinic": 400, "first-try": 20}
START = 1000, 0.9  # the draws and the target_accept of a ride with no room air
_BREATH_TEST = ("--model", "breath-test", "--unit", "CH4=ppm")
OPTIONS = {"study": (), "twice": _BREATH_TEST, "clinic": (*_BREATH_TEST, "--covariate", "group")}


def _write(job, size, folder):
    from numpy.random import default_rng

    from benchmarks import clinic
    from benchmarks.breathing import CARTS, Kind, person

    if job == "ride":
        tables = [person(Kind(gut="wandering"), default_rng(1))[0]]
    elif job == "study":
        tables = [person(Kind(gut="wandering"), default_rng(100 + i), 7)[0] for i in range(size)]
    elif job == "twice":
        tables = [clinic.before_and_after(size, default_rng(1), 0.6, 0.0)]
    elif job == "clinic":
        tables = [clinic.sheet(size, default_rng(1))]
    else:  # the last cart gives its own ventilation
        kinds = [Kind(CARTS[i % 3], ("step", "ramp")[i % 2], "wandering") for i in range(size)]
        people = [person(kind, default_rng(200 + i))[0] for i, kind in enumerate(kinds)]
        tables = [table.drop(columns="ambient_ppm") for table in people]
    for i, table in enumerate(tables):
        table.filter(regex="^(?!true_)").to_csv(folder / f"S{i:02}.csv", index=False)


def simulate(job, size, parent):
    """The job's files. Another process makes them, so that this one stays small."""
    (folder := parent / f"{job}-{size}").mkdir(exist_ok=True)
    with ProcessPoolExecutor(1) as pool:
        pool.submit(_write, job, size, folder).result()
    return sorted(folder.glob("*.csv"))


def commands(job, size, folder):
    files = simulate(job, size, folder)
    if job == "ride":
        return [("fit", files[0], "--seed", seed) for seed in range(1, size + 1)]
    if job == "first-try":
        return [("fit", file, "--seed", 1) for file in files]
    return [
        ("population", files[0].parent if job == "study" else files[0], *OPTIONS[job], "--seed", 1)
    ]


def in_turns(benches, commands):
    """Each bench's runs. They take turns, so that a slow spell falls on all."""

    def timed(bench, words):
        run = bench.run(*words)
        shutil.rmtree(run.out)
        return run

    turns = [[timed(bench, words) for bench in benches] for words in commands]
    return list(zip(*turns, strict=True))


def outcome(runs):
    found = [run.summary["diagnostics"] for run in runs]
    converged = f"{sum(one['converged'] for one in found)} of {len(runs)}"
    return max(run.megabytes for run in runs), converged, median(one["min_ess"] for one in found)


def first_tries(bench, runs):
    """A retry shows as more draws or a higher `target_accept` than these fits start with."""

    def settings(run):
        return run.summary["settings"]["draws"], run.summary["settings"]["target_accept"]

    first = sum(run.summary["diagnostics"]["converged"] and settings(run) == START for run in runs)
    counts = sorted(Counter(map(settings, runs)).items())
    ends = "; ".join(f"{n} at {draws} draws and {accept:.3g}" for (draws, accept), n in counts)
    return f"First try, {bench.name}: **{first} of {len(runs)}** converged. They ended: {ends}."


def job_and_size(word):
    job, _, size = word.partition(":")
    if job not in SIZES:
        raise argparse.ArgumentTypeError(f"choose from {', '.join(SIZES)}")
    return job, int(size or SIZES[job])


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("jobs", nargs="*", type=job_and_size, default=list(SIZES.items())[:3])
    parser.add_argument("--baseline", type=Path, help="another checkout, such as the last release")
    parser.add_argument("--folder", type=Path, help="keep the caches here, for the next run")
    args = parser.parse_args()
    if args.baseline and not (args.baseline / "bayesmethane").is_dir():
        parser.error(f"{args.baseline} is not a checkout")
    with tempfile.TemporaryDirectory() as temporary:
        folder = (args.folder or Path(temporary)).resolve()
        folder.mkdir(parents=True, exist_ok=True)
        benches, titles = [Bench(folder)], ["Time, s", "Memory, MB", "Converged", "Smallest ESS"]
        if args.baseline:
            benches.append(Bench(folder, "baseline", args.baseline))
            titles += ["Baseline, s", "Its memory", "Converged", "Its ESS", "Ratio of times"]
        notes = ["Time and ESS are medians. Memory is the peak of the largest process."]
        print_header("Simulated job", *titles)
        for job, size in args.jobs:
            if job in OPTIONS and size > 6:  # it is cheaper to fill the caches with a small job
                for bench in benches:
                    shutil.rmtree(bench.once(*commands(job, 6, folder)[0]).out)
            sides = in_turns(benches, commands(job, size, folder))
            times = [median(run.seconds for run in runs) for runs in sides]
            cells = [x for s, runs in zip(times, sides, strict=True) for x in (s, *outcome(runs))]
            print_row(f"{job}:{size}", *cells, *(times[0] / s for s in times[1:]))
            if job == "first-try":
                notes += map(first_tries, benches, sides)
        print("", *notes, sep="\n")


if __name__ == "__main__":
    main()

"""The time and memory of whole population commands, with warm caches, on simulated cohorts.

python benchmarks/cohort_size.py [rides|clinic|second] [--baseline CHECKOUT]

It needs a Linux machine that is doing nothing else. Memory is that of the largest process.
"""

import argparse
import json
import sys
import tempfile
from pathlib import Path

from bench import COMMAND, Bench

IMPORTS = "import numpy as np, bayesmethane as bm; from benchmarks import clinic; "
TABLES = {
    "rides": "bm.simulate_cohort({}, seed=1)",
    "clinic": "clinic.sheet({}, np.random.default_rng(1))",
    "second": "bm.simulate_cohort({} // 2, visits=2, treatment_ratio=0.7, seed=1)",
}
OPTIONS = {"clinic": ("--model", "breath-test", "--unit", "CH4=ppm", "--covariate", "group")}
SHORT = ("--draws", 10, "--tune", 10, "--chains", 1, "--target-accept", 0.8)


def population(bench, kind, size, *options, out=None, cache="ours", **checkout):
    if not (path := bench.folder / f"{kind}-{size}.csv").exists():
        code = f"{IMPORTS}{TABLES[kind].format(size)}.to_csv({path.name!r}, index=False)"
        bench.run(sys.executable, "-c", code, cache="ours")
    out = out or tempfile.mkdtemp(dir=bench.folder)
    words = (
        "population",
        path,
        *OPTIONS.get(kind, ()),
        *options,
        "--seed",
        1,
        "--json",
        "--out",
        out,
    )
    process = bench.run(*COMMAND, *words, cache=cache, statuses=(0, 3), **checkout)
    found, page = json.loads(process.output)["diagnostics"], Path(out, "report.html").stat().st_size
    return (
        f"{process.seconds:.0f} s | {process.megabytes:.0f} MB | {page / 1e6:.1f} MB | "
        f"{found['max_r_hat']:.3f} | {found['min_ess']:.0f}"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("studies", nargs="*", default=list(TABLES), help=", ".join(TABLES))
    parser.add_argument("--rides", type=int, nargs="*", default=[30, 300], help="subjects")
    parser.add_argument("--clinic", type=int, nargs="*", default=[40, 400], help="patients")
    parser.add_argument("--second", type=int, nargs="*", default=[48], help="recordings")
    parser.add_argument("--baseline", type=Path, help="another checkout, for the first cohort")
    parser.add_argument("--folder", type=Path, help="keep the caches here, for the next run")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        bench = Bench((args.folder or Path(temporary)).resolve())
        other = {"cache": "baseline", "checkout": args.baseline and args.baseline.resolve()}
        if not (warm := bench.folder / "warm").exists():
            for kind in ("rides", "clinic"):
                population(bench, kind, 3, *SHORT)
            if args.baseline:
                population(bench, "rides", 3, *SHORT, **other)
            warm.touch()

        print("| Simulated | Time | Memory | Report | R-hat | ESS |\n|---|---|---|---|---|---|")
        for kind in args.studies:
            for i, size in enumerate(getattr(args, kind)):
                out = tempfile.mkdtemp(dir=bench.folder)
                print(f"| {kind}, {size} | {population(bench, kind, size, out=out)} |", flush=True)
                if kind == "second":
                    again = population(bench, kind, size, "--covariate", "treatment", out=out)
                    print(f"| … with a covariate | {again} |", flush=True)
                if kind == "rides" and args.baseline and not i:
                    print(f"| … the baseline | {population(bench, kind, size, **other)} |")


if __name__ == "__main__":
    main()

"""bayesmethane beside Stan, NumPyro and pymc.ode: the same model and data.

    python benchmarks/speed.py [RECORDING.csv] [--baseline CHECKOUT] [--peer-python PATH]

It needs a Linux machine that is doing nothing else, the `benchmark` extra and CmdStan, and prints
Markdown. The exit status is 1 if the programs' curves or posteriors disagree.

Each program runs in a process of its own. A child's peak memory starts from its parent's, so this
script imports nothing large until they have all finished.
"""

import argparse
import json
import shutil
import sys
import tempfile
from pathlib import Path
from statistics import median

from bench import CHECKOUT, COMMAND, Bench

PEERS = CHECKOUT / "benchmarks" / "peers"
SEEDS = (1, 2, 3)
MODELS = {"default": "default", "constant": "constant", "compiled": PEERS / "reference.toml"}
CHAINS, TUNE, DRAWS = 4, 400, 1000  # our defaults, which the expert's Stan gets too
GENERAL_CHAINS = 2


def read(bench, name):
    return json.loads((bench.folder / name).read_text())


def fit(bench, file, *options, cache="ours"):
    """The whole command, report included. Exit status 3, unconverged, still has its timings."""
    out = tempfile.mkdtemp(dir=bench.folder)
    words = (*COMMAND, "fit", file, *options, "--json", "--out", out)
    process = bench.run(*words, cache=cache, statuses=(0, 3))
    summary = json.loads(process.output)
    return {
        "warm_s": process.seconds,
        "megabytes": process.megabytes,
        "sampling_s": summary["diagnostics"]["sampling_s"],
        "ess": summary["diagnostics"]["min_ess"],
        "tune": summary["settings"]["tune"],
        "file": Path(out) / "fit.nc",
    }


def peer(bench, python, name, *lengths):
    script = PEERS / f"with_{name}.py"
    process = bench.run(python, script, "task.json", "result.json", *lengths, cache=name)
    return read(bench, "result.json") | {"warm_s": process.seconds, "megabytes": process.megabytes}


def setup_seconds(bench, python, name):
    """Sampling once more would take too long, so a peer's cold run is a short one."""
    cold = peer(bench, python, name, 1, 1, 4, 1)
    return cold["warm_s"] - cold["sampling_s"]


def over_seeds(bench, python, tune, draws):
    """Our models and the expert's Stan take turns, so that a slow spell falls on them all."""
    lengths = ("--tune", tune, "--draws", draws)
    runs, imports = {name: [] for name in (*MODELS, "expert_stan")}, []
    cold = {
        name: fit(bench, "recording.csv", *lengths, "--model", model, cache=name)["warm_s"]
        for name, model in MODELS.items()
    }
    setup_s = setup_seconds(bench, python, "expert_stan")
    for seed in SEEDS:
        for name, model in MODELS.items():
            run = fit(
                bench, "recording.csv", *lengths, "--model", model, "--seed", seed, cache=name
            )
            runs[name].append(run | {"cold_s": cold[name]})
        run = peer(bench, python, "expert_stan", CHAINS, tune, draws, seed)
        runs["expert_stan"].append(run | {"cold_s": setup_s + run["sampling_s"], "tune": tune})
        imports.append(bench.run(sys.executable, "-c", "import pymc", cache="default").seconds)
    return runs, median(imports)


def general_peer(bench, python, name, tune, draws):
    setup_s = setup_seconds(bench, python, name)
    run = peer(bench, python, name, GENERAL_CHAINS, tune, draws, SEEDS[0])
    return peer(bench, python, name) | run | {"cold_s": setup_s + run["sampling_s"], "tune": tune}


def beside(bench, baseline):
    """The cold demo and the SciPy solver, of this checkout and of another."""
    sides = {"ours": CHECKOUT, "baseline": baseline}
    found = {side: {"demo_s": []} for side in sides}
    for turn in SEEDS:
        for side, checkout in sides.items():
            name = f"{side}-{turn}"
            demo = bench.run(*COMMAND, "demo", "--out", name, cache=name, checkout=checkout)
            found[side]["demo_s"].append(demo.seconds)
    for side, checkout in sides.items():
        script = PEERS / "with_scipy.py"
        process = bench.run(sys.executable, script, cache=f"{side}-{turn}", checkout=checkout)
        found[side] |= json.loads(process.output) | {"demo_s": median(found[side]["demo_s"])}
    return found


def measure(bench, options):
    python, ours = options.peer_python, PEERS / "with_bayesmethane.py"
    bench.run(python, "-c", "import cmdstanpy; cmdstanpy.cmdstan_path()", cache="setup")
    bench.run(sys.executable, "-c", "import matplotlib.pyplot", cache="setup")
    recording = bench.folder / "recording.csv"
    if options.recording:
        shutil.copy(options.recording, recording)
    else:
        simulated = bench.run(*COMMAND, "simulate", "--noise", "--seed", 1, cache="setup")
        recording.write_text(simulated.output)
    bench.run(sys.executable, ours, "prepare", bench.folder, cache="setup")

    tune, draws = (100, 100) if options.smoke else (TUNE, DRAWS)
    runs, import_s = over_seeds(bench, python, tune, draws)
    long = fit(bench, "long.csv", "--tune", tune, "--draws", draws, "--seed", 1, cache="default")
    bench.run(sys.executable, ours, "measure", bench.folder, cache="default")
    figures = read(bench, "ours.json") | {"import_s": import_s, "long_megabytes": long["megabytes"]}
    for name in (*MODELS, "scipy"):
        probe = figures.pop(name)
        runs[name] = [run | probe for run in runs.get(name, [{}])]
    if options.baseline:
        figures["beside"] = beside(bench, options.baseline.resolve())

    if not options.expert_only:
        tune, draws = (20, 20) if options.smoke else (options.peer_tune, options.peer_draws)
        runs["pymc_ode"] = [peer(bench, sys.executable, "pymc_ode")]
        for name in ("stan", "numpyro"):
            runs[name] = [general_peer(bench, python, name, tune, draws)]
    return runs, figures


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("recording", nargs="?", type=Path, help="default: a simulated protocol")
    parser.add_argument("--peer-python", default=sys.executable, help="has Stan and NumPyro")
    parser.add_argument("--peer-tune", type=int, default=300, help="for each of two chains")
    parser.add_argument("--peer-draws", type=int, default=750, help="for each of two chains")
    parser.add_argument("--baseline", type=Path, help="another checkout, such as the last release")
    parser.add_argument("--expert-only", action="store_true", help="skip the general solvers")
    parser.add_argument("--smoke", action="store_true", help="few draws, only to see that it runs")
    options = parser.parse_args()
    if options.recording and not options.recording.is_file():
        parser.error(f"{options.recording} is not a file")
    if not (python := shutil.which(options.peer_python)):
        parser.error(f"{options.peer_python} is not a program")
    options.peer_python = Path(python).absolute()

    with tempfile.TemporaryDirectory() as folder:
        runs, figures = measure(Bench(Path(folder)), options)
        from peers import tables

        if options.smoke:
            print("**A smoke test: these figures mean nothing.**\n")
        name = options.recording.name if options.recording else "the paper's protocol, simulated"
        agree = tables.report(name, runs, figures)
    return 0 if agree or options.smoke else 1


if __name__ == "__main__":
    sys.exit(main())

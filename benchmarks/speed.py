"""bayesmethane beside Stan, NumPyro and pymc.ode: the same model, data and accuracy.

    python benchmarks/speed.py [RECORDING.csv] [--peer-python PATH]

It needs a Linux machine that is doing nothing else, and prints Markdown. Stan and NumPyro come
with the `benchmark` extra. The exit status is 1 if the programs' curves or posteriors disagree.

Each program runs in a process of its own. A child's peak memory starts from its parent's, so this
script imports nothing large until they have all finished.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

PEERS = Path(__file__).resolve().with_name("peers")
CACHES = ("BAYESMETHANE_CACHE", "NUMBA_CACHE_DIR", "JAX_COMPILATION_CACHE_DIR", "XDG_CACHE_HOME")
COMMAND = (sys.executable, "-m", "bayesmethane")


@dataclass(frozen=True)
class Process:
    seconds: float
    megabytes: float
    output: str


class Bench:
    """Runs programs in a scratch folder. The first run with a new `cache` name is a cold one."""

    def __init__(self, folder):
        self.folder = folder

    def run(self, *command, cache, statuses=(0,), checkout=PEERS.parents[1]):
        home = self.folder / "caches" / cache
        flags = [os.environ.get("PYTENSOR_FLAGS"), f"base_compiledir={home / 'pytensor'}"]
        environment = os.environ | {name: str(home / name) for name in CACHES}
        environment |= {
            "PYTENSOR_FLAGS": ",".join(filter(None, flags)),
            "PYTHONPATH": str(checkout),
            # Not a compiler's cache, and building it is no part of a fit.
            "MPLCONFIGDIR": str(self.folder / "matplotlib"),
        }
        words = [str(word) for word in command]
        with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
            started = time.perf_counter()
            child = subprocess.Popen(
                words, cwd=self.folder, env=environment, stdout=output, stderr=errors
            )
            _, status, usage = os.wait4(child.pid, 0)
            seconds = time.perf_counter() - started
            child.returncode = os.waitstatus_to_exitcode(status)
            output.seek(0)
            errors.seek(0)
            if child.returncode not in statuses:
                sys.exit(f"{errors.read()}\nThis failed: {' '.join(words)}")
            print(f"{seconds:6.1f} s ", *(Path(w).name for w in words), file=sys.stderr, flush=True)
            return Process(seconds, usage.ru_maxrss / 1024, output.read())

    def read(self, name):
        return json.loads((self.folder / name).read_text())

    def fit(self, file, *options, cache):
        """The whole command, report included. Exit status 3, unconverged, still has its timings."""
        out = tempfile.mkdtemp(dir=self.folder)
        options = (*options, "--seed", 1, "--json", "--out", out)
        process = self.run(*COMMAND, "fit", file, *options, cache=cache, statuses=(0, 3))
        summary = json.loads(process.output)
        return {
            "warm_s": process.seconds,
            "megabytes": process.megabytes,
            "sampling_s": summary["diagnostics"]["sampling_s"],
            "tune": summary["settings"]["tune"],
            "file": Path(out) / "fit.nc",
        }

    def ours(self, *options, cache):
        cold, *warm = (self.fit("recording.csv", *options, cache=cache) for _ in range(4))
        return sorted(warm, key=lambda run: run["warm_s"])[1] | {"cold_s": cold["warm_s"]}

    def peer(self, python, name, *lengths):
        script = PEERS / f"with_{name}.py"
        process = self.run(python, script, "task.json", "result.json", *lengths, cache=name)
        return self.read("result.json") | {
            "warm_s": process.seconds,
            "megabytes": process.megabytes,
        }

    def sampling_peer(self, python, name, tune, draws):
        """Sampling twice would take too long, so the cold run is short and borrows that time."""
        cold = self.peer(python, name, 1, 4)
        warm = self.peer(python, name, tune, draws)
        cold_s = cold["warm_s"] - cold["sampling_s"] + warm["sampling_s"]
        return self.peer(python, name) | warm | {"cold_s": cold_s, "tune": tune}


def measure(bench, options):
    python, ours = options.peer_python, PEERS / "with_bayesmethane.py"
    bench.run(python, "-c", "import diffrax, numpyro, stan", cache="setup")
    bench.run(sys.executable, "-c", "import matplotlib.pyplot", cache="setup")
    recording = bench.folder / "recording.csv"
    if options.recording:
        shutil.copy(options.recording, recording)
    else:
        simulated = bench.run(*COMMAND, "simulate", "--noise", "--seed", 1, cache="setup")
        recording.write_text(simulated.output)
    bench.run(sys.executable, ours, "prepare", bench.folder, cache="setup")

    lengths = ("--tune", 100, "--draws", 100) if options.smoke else ()
    runs = {"default": bench.ours(*lengths, cache="ours")}
    runs["compiled"] = bench.ours(*lengths, "--model", PEERS / "reference.toml", cache="same")
    long = bench.fit("long.csv", *lengths, cache="ours")
    imports = [bench.run(sys.executable, "-c", "import pymc", cache="ours") for _ in range(3)]
    caches = bench.folder / "caches"  # the next step times both models, and need compile neither
    shutil.copytree(caches / "same" / CACHES[0], caches / "ours" / CACHES[0], dirs_exist_ok=True)
    bench.run(sys.executable, ours, "measure", bench.folder, cache="ours")
    figures = bench.read("ours.json")
    for name in ("default", "compiled", "scipy"):
        runs[name] = runs.get(name, {}) | figures.pop(name)

    tune, draws = (20, 20) if options.smoke else (options.peer_tune, options.peer_draws)
    runs["pymc_ode"] = bench.peer(sys.executable, "pymc_ode")
    for name in ("stan", "numpyro"):
        runs[name] = bench.sampling_peer(python, name, tune, draws)
    import_s = sorted(process.seconds for process in imports)[1]
    return runs, figures | {"import_s": import_s, "long_megabytes": long["megabytes"]}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("recording", nargs="?", type=Path, help="default: a simulated protocol")
    parser.add_argument("--peer-python", default=sys.executable, help="has Stan and NumPyro")
    parser.add_argument("--peer-tune", type=int, default=300, help="for each of two chains")
    parser.add_argument("--peer-draws", type=int, default=750, help="for each of two chains")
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

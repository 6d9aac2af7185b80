"""Effective draws a second, beside a Stan program with a solver written by hand.

python -m benchmarks.expert [RECORDING.csv]

It needs the `benchmark` extra, and a machine that is doing nothing else. Every program has four
chains of 400 tuning steps and 1000 draws. ESS is the figure that a summary gives: the smallest,
bulk or tail, of any parameter.
"""

import argparse
import shutil
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import stan

import bayesmethane as bm
from bayesmethane.diagnostics.convergence import mixing
from benchmarks.peers.tables import distance
from benchmarks.peers.task import START
from benchmarks.truth import print_row

PEERS = Path(__file__).with_name("peers")
SEEDS, CHAINS = (1, 2, 3), 4
MODELS = {"constant": "constant", "default": "default", "Stan's model": PEERS / "reference.toml"}


def with_stan(path, seed):
    sys.path.insert(0, str(PEERS))
    from with_bayesmethane import prepare

    with tempfile.TemporaryDirectory() as folder:
        shutil.copy(path, Path(folder, "recording.csv"))
        data = prepare(Path(folder))[1]
    data |= {"rows": len(data["minutes"]), "readings": len(data["ppm"]), "at": data["at"] + 1}
    model = stan.build((PEERS / "expert.stan").read_text(), data=data, random_seed=seed)
    # PyStan would answer a request that it has seen from its cache, so no two are alike.
    starts = [START | {"uptake": 8 + time.time() % 1e-6}] * CHAINS
    started = time.perf_counter()
    fit = model.sample(num_chains=CHAINS, num_warmup=400, num_samples=1000, init=starts)
    seconds = time.perf_counter() - started
    draws = {name: fit[name].reshape(-1, CHAINS).T for name in START}
    return seconds, min(mixing(x)["ess"] for x in draws.values()), draws


def with_ours(path, model, seed):
    fit = bm.fit(path, model=model, seed=seed, progress=False)
    return fit.typed.diagnostics.sampling_s, fit.typed.diagnostics.min_ess, fit.idata["posterior"]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("recording", nargs="?", type=Path, help="default: a simulated protocol")
    warnings.simplefilter("ignore", bm.FitWarning)
    with tempfile.TemporaryDirectory() as folder:
        if (path := parser.parse_args().recording) is None:
            bm.simulate(noise=True, seed=1).to_csv(path := Path(folder, "ride.csv"), index=False)
        runs = {name: [with_ours(path, m, seed) for seed in SEEDS] for name, m in MODELS.items()}
        runs["Stan, by hand"] = [with_stan(path, seed) for seed in SEEDS]

    speeds = {name: np.median([ess / s for s, ess, _ in own]) for name, own in runs.items()}
    print_row(["Median of three seeds", "Sampling, s", "ESS", "ESS/s", "Over Stan's"], header=True)
    for name, own in runs.items():
        seconds, ess = np.median([run[:2] for run in own], axis=0)
        ratio = speeds[name] / speeds["Stan, by hand"]
        print_row([name, f"{seconds:.1f}", f"{ess:.0f}", f"{speeds[name]:.0f}", f"{ratio:.1f}"])
    ours, theirs = runs["Stan's model"][0][2], runs["Stan, by hand"][0][2]
    gap = max(distance(np.log(ours[name].to_numpy()), np.log(theirs[name])) for name in START)
    print(f"\nOn Stan's model, means and SDs agree within {gap:.1f} Monte Carlo errors.")


if __name__ == "__main__":
    main()

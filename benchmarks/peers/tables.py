"""The speed benchmark's measurements, as Markdown."""

import os
import platform
import re
from importlib.metadata import version
from pathlib import Path

import numpy as np
import xarray as xr
from arviz_stats.base import array_stats

from bayesmethane.diagnostics.convergence import mixing

from .task import START

LABELS = {
    "default": "bayesmethane, `default`",
    "constant": "bayesmethane, `constant`",
    "compiled": "bayesmethane",
    "expert_stan": "Stan, solved by hand",
    "stan": "Stan, `ode_rk45`",
    "numpyro": "NumPyro, diffrax",
    "scipy": "bayesmethane, SciPy solver",
    "pymc_ode": "`pymc.ode`",
}
SAME_MODEL = ("compiled", "expert_stan", "stan", "numpyro")
ACCURACY = 1e-4
MOST_ERRORS = 4  # Monte Carlo standard errors, for each of 54 comparisons


def number(x):
    if x is None:
        return ""
    return f"{x:,.0f}" if abs(x) >= 100 else f"{x:.3g}"


def table(header, rows):
    print("\n| " + " | ".join(header) + " |\n" + "|---" * len(header) + "|")
    for row in rows:
        print("| " + " | ".join(x if isinstance(x, str) else number(x) for x in row) + " |")


def hardware():
    named = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    gigabytes = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2**30
    processor = named[1] if named else platform.machine()
    return f"{processor}, {len(os.sched_getaffinity(0))} cores, {gigabytes:.0f} GB"


def complete(run, exact):
    """Add what follows from a run's draws and curve, by one method for every program."""
    if "file" in run:
        with xr.open_dataset(run["file"], group="posterior") as posterior:
            scalars = {name: x.to_numpy() for name, x in posterior.items() if x.ndim == 2}
        run["draws"] = {name: x for name, x in scalars.items() if np.ptp(x)}
    if "draws" in run:
        run["draws"] = {name: np.array(x) for name, x in run["draws"].items()}
        mixed = [mixing(x) for x in run["draws"].values()]
        run["ess"] = run.get("ess") or min(one["ess"] for one in mixed)  # ours is the summary's
        run["r_hat"] = max(one["r_hat"] for one in mixed)
        run["speed"] = run["ess"] / run["sampling_s"]
    if "curve" in run:
        run["error"] = np.abs(np.divide(run["curve"], exact) - 1).max()


def medians(seeds):
    """Each figure's median over the seeds, and the first seed's draws."""
    numbers = [name for name, value in seeds[0].items() if isinstance(value, float)]
    return seeds[0] | {name: float(np.median([run[name] for run in seeds])) for name in numbers}


def timings(runs):
    def row(name):
        run = runs[name]
        cells = [LABELS[name], f"{run['error']:.0e}" if "error" in run else ""]
        cells.append(1000 * run["gradient_s"])
        if "draws" not in run:
            return cells + [""] * 7
        chains, draws = run["draws"]["uptake"].shape
        cells += [f"{chains} × ({run['tune']} + {draws})", run["sampling_s"], run["ess"]]
        return cells + [run[figure] for figure in ("speed", "cold_s", "warm_s", "megabytes")]

    header = ["Program", "Solver error", "Gradient, ms", "Chains × (tuning + draws)", "Sampling, s"]
    header += ["Smallest ESS", "ESS/s", "Cold, s", "Warm, s", "Memory, MB"]
    table(header, [row(name) for name in LABELS if name in runs])
    print(
        "\nAll but the first two rows fit one model. The first four are medians of three seeds. "
        "ESS is the smallest, bulk or tail, of any parameter. Sampling includes tuning and no "
        "compiling. Cold and warm are whole processes, ours with the report; a peer's cold time is "
        "a short cold run with the full run's sampling time put in. Memory is the peak of the "
        "largest process when warm."
    )


def target(words, value, least=None, most=None):
    if least is None and most is None:
        return words, value, "", ""
    met = value >= least if least else value <= most
    return words, value, f"≥ {least}" if least else f"≤ {most}", "met" if met else "**missed**"


def over_peers(runs):
    for peer in filter(runs.__contains__, SAME_MODEL[1:]):
        for ours in ("constant", "default", "compiled"):
            least = 20 if (ours, peer) == ("constant", "expert_stan") else None
            ratio = runs[ours]["speed"] / runs[peer]["speed"]
            yield target(f"ESS/s: {LABELS[ours]}, over {LABELS[peer]}", ratio, least)


def over_baseline(ours, baseline):
    def both(name, factor=1):
        return f"{factor * ours[name]:.3g} against {factor * baseline[name]:.3g}"

    demo, scipy = ours["demo_s"] / baseline["demo_s"], baseline["scipy_s"] / ours["scipy_s"]
    yield target(f"Cold demo over the baseline's ({both('demo_s')} s)", demo, most=0.5)
    yield target(f"SciPy gradients in the baseline's time ({both('scipy_s', 1e3)} ms)", scipy, 8)
    yield f"Their error ({both('scipy_error')})", "", "", ""


def targets(runs, figures):
    default, import_s = runs["default"], figures["import_s"]
    importing = f"over `import pymc` ({import_s:.2f} s)"
    whole_s, sampling_s = figures["further_fit"]
    rows = [
        *over_peers(runs),
        *(over_baseline(**figures["beside"]) if "beside" in figures else ()),
        target(f"Warm `constant`, {importing}", runs["constant"]["warm_s"] / import_s, most=4),
        target(f"Warm `default`, {importing}", default["warm_s"] / import_s),
        target(
            f"A further fit ({whole_s:.2f} s) over its sampling", whole_s / sampling_s, most=2.5
        ),
    ]
    for words, (seconds, memory) in figures["scaling"].items():
        rows.append(target(f"{words}: time of a gradient", seconds, most=12))
        rows.append(target(f"{words}: memory of a gradient", memory, most=12))
    rows.append(target("Peak memory of a fit, MB", default["megabytes"], most=1000))
    rows.append(target("… with ten times the rows, MB", figures["long_megabytes"], most=1000))
    table(["Measure", "Value", "Target", ""], rows)


def distance(ours, theirs):
    """The larger gap, in mean or in SD, in Monte Carlo standard errors."""
    return max(
        abs(statistic(ours) - statistic(theirs))
        / np.hypot(*(array_stats.mcse(x, method=method) for x in (ours, theirs)))
        for statistic, method in ((np.mean, "mean"), (np.std, "sd"))
    )


def agreement(runs):
    rows, programs = [], [name for name in SAME_MODEL if name in runs]
    for name in START:
        ours, *peers = draws = [runs[program]["draws"][name] for program in programs]
        # On the log scale, since the SD of a long-tailed parameter is itself very noisy.
        gap = max(distance(np.log(ours), np.log(theirs)) for theirs in peers)
        rows.append([f"`{name}`", *(f"{x.mean():.4g} ± {x.std():.3g}" for x in draws), float(gap)])
    r_hats = ["Largest R-hat", *(f"{runs[program]['r_hat']:.3f}" for program in programs), ""]
    header = ["Mean ± SD", *(LABELS[program] for program in programs), "Gap, Monte Carlo errors"]
    table(header, [*rows, r_hats])

    same = all(row[-1] < MOST_ERRORS for row in rows)
    accurate = all(run["error"] < ACCURACY for run in runs.values() if "error" in run)
    print(
        f"\nThe posteriors {'agree' if same else '**DO NOT agree**'} within {MOST_ERRORS} Monte "
        f"Carlo errors, and {'every' if accurate else '**NOT every**'} general solver is within "
        f"{ACCURACY:.0e} of a tight SciPy solution at the starting values."
    )
    return same and accurate


def report(recording, runs, figures):
    """Print every table, and return whether the programs gave the same answers."""
    for seeds in runs.values():
        for run in seeds:
            complete(run, figures["exact"])
    runs = {name: medians(seeds) for name, seeds in runs.items()}
    tools = [f"Python {platform.python_version()}", f"nutpie {version('nutpie')}"]
    tools += dict.fromkeys(run["version"] for run in runs.values() if "version" in run)
    print(f"Data: {recording}, {len(figures['exact'])} readings.")
    print(f"Machine: {hardware()}. {', '.join(tools)}.")
    timings(runs)
    targets(runs, figures)
    return agreement(runs)

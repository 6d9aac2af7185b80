"""Simulated recordings with known answers, for the studies in this folder.

Curves come from the SciPy solver. Noise is made here, by code that no fit shares.
"""

import argparse
import multiprocessing
import os
import warnings
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import bayesmethane as bm
from bayesmethane.recordings.protocol import paper_protocol

INTERVAL = 0.9
# Enough draws to place a 90 % interval; the studies need many fits, not long ones.
SHORT = {"chains": 2, "tune": 200, "draws": 300, "cores": 1, "interval": INTERVAL}
# For the default model. A set `target_accept` spares so short a chain a second run.
ONE_CHAIN = {"chains": 1, "tune": 120, "draws": 400, "target_accept": 0.8}
# What the user of an exact analyser in the paper's laboratory would state.
EXACT = {"gas": "wet", "zero_drift": 0.0, "calibration_sd": 0.0}
AS_STATED = EXACT | {"pressure_pa": 94_584.0, "temperature_c": 34.0}
EXACT_OPTIONS = EXACT | {"ventilation_sd": 0.0, "pressure": 94_584.0, "temperature": 34.0}
INPUTS = ["time_s", "alveolar_ventilation_l_min", "cardiac_output_l_min", "ambient_ppm"]


def person(rng: np.random.Generator) -> dict[str, float]:
    """What breath says little about, drawn from the default priors."""
    return {
        "mu": rng.beta(8, 32),
        "k_pr_rpt": abs(rng.normal(0, 0.1)),
        "k_met": 0.01 * rng.lognormal(0, 1),
        "v_alv": 4.1 * rng.lognormal(0, 0.3),
        "v_rpt": 15.22 * rng.lognormal(0, 0.4),
        "v_gut": rng.lognormal(0, 0.5),
    }


def ride(truth: dict[str, float], step_s: float = 5.0) -> pd.DataFrame:
    """The paper's protocol without noise."""
    table = bm.simulate(paper_protocol(step_s), fixed=truth, solver="scipy")
    return table[[*INPUTS, "workload_w", "ch4_ppm"]].copy()


def wander(time_s: Any, time_constant_s: float, rng: np.random.Generator) -> np.ndarray:
    """A unit Gaussian process whose correlation decays exponentially."""
    times = np.asarray(time_s)
    correlation = np.exp(-np.abs(times[:, None] - times) / time_constant_s)
    return np.linalg.cholesky(correlation) @ rng.normal(size=len(times))


def as_exact(table: pd.DataFrame) -> pd.DataFrame:
    """With the columns that state the same."""
    none = ["ventilation_sd", "calibration_sd", "zero_drift_ppm", "converted_from_dry"]
    air = {"barometric_pressure_pa": AS_STATED["pressure_pa"], "alveolar_temperature_c": 34.0}
    return table.assign(**dict.fromkeys(none, 0.0), **air, simulated=1)


def quiet_fit(data: pd.DataFrame | bm.Recording, seed: int, **options: Any) -> bm.Fit:
    """`options` are those of `bm.fit`, and for a table `ventilation_sd`.

    A table's instruments are otherwise stated to be exact, and at the paper's conditions.
    """
    sd, recording = options.pop("ventilation_sd", 0.0), data
    if isinstance(data, pd.DataFrame):
        recording = bm.Recording(data, simulated=True, ventilation_sd=sd, **AS_STATED)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bm.FitWarning)
        return bm.fit(recording, seed=seed, progress=False, **SHORT | options)


def quiet_population(table: pd.DataFrame, seed: int, **options: Any) -> bm.Fit:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bm.FitWarning)
        return bm.fit_population(table, seed=seed, progress=False, **SHORT | options)


def holds(entry: dict[str, float], truth: float) -> bool:
    return entry["lower"] <= truth <= entry["upper"]


def share(flags: Iterable[bool]) -> str:
    """A rate with its exact 95 % binomial interval."""
    hits = list(flags)
    low, high = stats.binomtest(int(sum(hits)), len(hits)).proportion_ci()
    return f"{100 * np.mean(hits):.1f} % ({100 * low:.0f}–{100 * high:.0f})"


def arguments(
    description: str | None, count: int, studies: Sequence[str] = ()
) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--count", type=int, default=count, help="recordings for each row")
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    if studies:
        parser.add_argument("studies", nargs="*", default=studies, help=", ".join(studies))
    return parser.parse_args()


def repeat(trial: Callable[[int], dict[str, Any]], count: int, workers: int = 1) -> pd.DataFrame:
    """A row for each of the trials 0, 1, 2 and so on; a trial's number is its seed."""
    if workers == 1:
        return pd.DataFrame(map(trial, range(count)))
    with ProcessPoolExecutor(workers, multiprocessing.get_context("spawn")) as pool:
        return pd.DataFrame(pool.map(trial, range(count)))


def rms(errors: pd.Series) -> str:
    return f"{100 * np.sqrt(np.mean(errors**2)):.2f} %"


def percent(flags: pd.Series) -> str:
    return f"{100 * flags.mean():.0f} %"


def tabulate(
    trial: Callable[[str, int], dict[str, Any]],
    kinds: Iterable[str],
    row: Callable[[pd.DataFrame], dict[str, str]],
    args: argparse.Namespace,
) -> None:
    """A table with a row for each kind of simulated recording."""
    for i, name in enumerate(kinds):
        cells = row(repeat(partial(trial, name), args.count, args.workers))
        if i == 0:
            print_row([f"Simulated, {args.count} of each", *cells], header=True)
        print_row([name, *cells.values()])
    print()


def print_row(cells: Sequence[str], header: bool = False) -> None:
    print(f"| {' | '.join(cells)} |", flush=True)
    if header:
        print("|---" * len(cells) + "|")

"""`fit_batch`: what is left to do, and the table of what is done."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from contextlib import closing
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from bayesmethane import __version__
from bayesmethane.batch import jobs
from bayesmethane.batch.inputs import Item, items_in, subfolders
from bayesmethane.batch.table import batch_table, write_table
from bayesmethane.errors import InputError, choices, refusal
from bayesmethane.files import atomically
from bayesmethane.messages import AT_TERMINAL
from bayesmethane.model.model_file import ModelSource, load_model
from bayesmethane.progress import bar
from bayesmethane.recordings.options import Options
from bayesmethane.report.folder import SUMMARY, check_folder, file_name, is_whole, place
from bayesmethane.results.fit import Fit, checked_interval, load
from bayesmethane.results.summary import SingleSummary
from bayesmethane.sampling.nuts import check_sampling, choose_seed
from bayesmethane.solvers import get_solver
from bayesmethane.workers import pool
from bayesmethane.workers.jobs import Job, Outcome

_SEED, _STAMP = ".seed", ".fitted"


def fit_batch(
    folder: str | PathLike[str],
    *,
    out: str | PathLike[str] | None = None,
    scheduler: str | None = None,
    cores: int | None = None,
    reading: Mapping[str, Any] | None = None,
    method: str = "bayes",
    model: ModelSource = "default",
    fixed: Mapping[str, float] | None = None,
    free: Sequence[str] = (),
    noise: str | None = None,
    population: Fit | str | PathLike[str] | None = None,
    solver: str = "compiled",
    seed: int | None = None,
    draws: int | None = None,
    tune: int | None = None,
    chains: int | None = None,
    target_accept: float | None = None,
    interval: float = 0.95,
    progress: bool = True,
) -> pd.DataFrame:
    """Fit each recording of a folder or a table alone.

    Each gets a results folder under `out`. One that has that already, from the same content and
    settings, is not fitted again, so an interrupted batch resumes.

    Parameters
    ----------
    folder : path
        A folder of recordings, or one table that holds several subjects.
    out : path, optional
        Where the results go. Without it, they go to the folder's name with "-results".
    scheduler : str, optional
        The address of a Dask cluster on which to fit the recordings. Without it, this machine does.
    cores : int, optional
        The most cores to use, or else all. Results do not depend on it.
    reading : mapping, optional
        Options for `read`, such as ``{"ambient": 2.1}``.
    method : {"bayes", "ls"}, default 'bayes'
        The Bayesian fit, or the paper's least squares.
    model : str or path, default 'default'
        A built-in model ("default", "constant", "szabo2016", "perfusion" or "breath-test") or a
        model file.
    fixed : mapping of str to float, optional
        Parameters to hold at these values, each in its own unit, whatever the model says.
    free : list of str, optional
        Parameters for least squares to fit besides `k_pr_gut` and `k_met`.
    noise : {"breath", "independent", "log-ar1"}, optional
        The noise model, if not the model's own.
    population : Fit or path, optional
        A population's fit, whose prediction for a new person gives the priors.
    solver : {"compiled", "scipy"}, default 'compiled'
        The solver of the equations. SciPy's is the slower reference.
    seed : int, optional
        Each recording's seed follows from it. Without it, a batch keeps the one that it began with.
    draws : int, optional
        Draws in each chain, usually 1000. Without it, a run that proves too short is repeated once
        with more.
    tune : int, optional
        Tuning steps in each chain, before its draws.
    chains : int, optional
        Independent chains.
    target_accept : float, optional
        From 0.8 to 0.999; higher means smaller steps. Without it, a run that diverges is repeated
        once with smaller steps.
    interval : float, default 0.95
        The probability that each interval holds, from 0 to 1.
    progress : bool, default True
        Whether to show progress on standard error.

    Returns
    -------
    DataFrame
        A row for each recording, with its status and its estimates in µmol/min.

    Examples
    --------
    >>> import bayesmethane as bm
    >>> bm.simulate_cohort(2, seed=1).to_csv("study.csv", index=False)
    >>> bm.fit_batch("study.csv", method="ls", cores=1, progress=False)["status"].tolist()
    ['done', 'done']
    """
    # A fault in the settings is raised once here, rather than reported for every file.
    if method not in ("bayes", "ls"):
        raise refusal("unknown_method", method=method, cure=choices(method, ("bayes", "ls")))
    Options(**reading or {})
    get_solver(solver)
    fitting: jobs.Keywords = {"model": load_model(model, fixed, noise), "solver": solver}
    fitting["interval"] = checked_interval(interval)
    sampling = {"draws": draws, "tune": tune, "chains": chains, "target_accept": target_accept}
    sampling = {name: value for name, value in sampling.items() if value is not None}
    check_sampling(sampling | {"seed": seed, "cores": cores})
    if (method == "ls" and (noise or population)) or (method == "bayes" and free):
        raise refusal("options_of_other_method")
    fitting |= {"free": list(free)} if method == "ls" else sampling
    if population is not None:
        fitting["population"] = population if isinstance(population, Fit) else load(population)

    items = items_in(Path(folder), Options(**reading or {}))
    target = results_folder(Path(folder)) if out is None else Path(out)
    if target.resolve() == Path(folder).resolve():
        raise refusal("results_among_recordings")
    check_folder(target)
    settings = jobs.Settings(method, _batch_seed(target, seed), dict(reading or {}), fitting)
    folders = {name: target / own for name, own in subfolders(items).items()}
    outcomes, twins = _run(items, folders, settings, scheduler, cores, progress)

    table = batch_table({name: outcomes[name] for name in folders}, folders, twins)
    write_table(table, target, settings.seed)
    return table


def results_folder(folder: Path) -> Path:
    """Always the same for one folder, so that the same command resumes."""
    return Path(file_name(folder.stem if folder.is_file() else folder.resolve().name, "-results"))


def _run(
    items: list[Item],
    folders: Mapping[str, Path],
    settings: jobs.Settings,
    scheduler: str | None,
    cores: int | None,
    progress: bool,
) -> tuple[dict[str, SingleSummary | str], dict[str, str]]:
    """Each file's summary or error; and for a file that repeats another, that other's name."""
    outcomes: dict[str, SingleSummary | str] = {}
    waiting: dict[str, Job] = {}
    stamps: dict[str, bytes] = {}
    first: dict[bytes, str] = {}
    twins: dict[str, str] = {}
    common = __version__.encode() + settings.fingerprint()
    for item in items:
        name, digest = item.name, item.digest
        if isinstance(item.content, InputError):
            outcomes[name] = str(item.content)
            continue
        if first.setdefault(digest, name) != name:
            twins[name] = first[digest]
        stamp = stamps[name] = hashlib.sha256(digest + common).hexdigest().encode()
        if finished := _finished(folders[name], stamp):
            outcomes[name] = finished
        else:
            waiting[name] = partial(jobs.run, name, item.content, settings, AT_TERMINAL.get())
    if not waiting:
        return outcomes, twins

    with closing(pool.run_all(waiting, scheduler, cores)) as ending, bar(progress) as shown:
        task = shown.add_task("Fitting", total=len(items), completed=len(outcomes))
        for name, outcome in ending:
            outcomes[name] = _collect(outcome, folders[name], stamps[name])
            shown.advance(task)
    return outcomes, twins


def _collect(files: Outcome, folder: Path, stamp: bytes) -> SingleSummary | str:
    if isinstance(files, str):
        return files
    place(files | {_STAMP: stamp}, folder)
    return SingleSummary.model_validate(json.loads(files[SUMMARY]))


def _finished(folder: Path, stamp: bytes) -> SingleSummary | None:
    try:
        if (folder / _STAMP).read_bytes() == stamp and is_whole(folder):
            return SingleSummary.model_validate(json.loads((folder / SUMMARY).read_bytes()))
    except (OSError, ValueError):
        pass
    return None


def _batch_seed(target: Path, seed: int | None) -> int:
    """Without a seed, the one that this folder's batch began with."""
    kept = target / _SEED
    if seed is None and kept.is_file() and kept.read_text(errors="replace").isdecimal():
        return int(kept.read_text())
    seed = choose_seed(seed)
    target.mkdir(parents=True, exist_ok=True)
    with atomically(kept) as temporary:
        temporary.write_text(str(seed))
    return seed

"""`fit_batch`: what is left to do, and the table of what is done."""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from bayesmethane import __version__
from bayesmethane.analyses.methods import fitter
from bayesmethane.batch import jobs
from bayesmethane.batch.folders import Results, default_folder
from bayesmethane.batch.inputs import items_in
from bayesmethane.batch.table import batch_table, table_files
from bayesmethane.errors import InputError
from bayesmethane.keywords import checked, takes
from bayesmethane.messages import AT_TERMINAL
from bayesmethane.model.model_file import ModelFile, ModelSource, Priors
from bayesmethane.options import Output, Sampling
from bayesmethane.progress import bar
from bayesmethane.recordings.options import Options
from bayesmethane.report.provenance import RUN, Run
from bayesmethane.results.fit import Fit
from bayesmethane.results.summary import SingleSummary
from bayesmethane.workers import pool
from bayesmethane.workers.jobs import Job


@takes(Sampling)
def fit_batch(
    folder: str | PathLike[str],
    *,
    out: str | PathLike[str] | None = None,
    scheduler: str | None = None,
    reading: Mapping[str, Any] | None = None,
    method: str = "bayes",
    model: ModelSource = "default",
    fixed: Mapping[str, float] | None = None,
    free: Sequence[str] = (),
    noise: str | None = None,
    priors: Priors | None = None,
    population: Fit | str | PathLike[str] | None = None,
    figures: str = "png",
    **options: Any,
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
    reading : mapping, optional
        Options for `read`, such as ``{"ambient": 2.1}``.
    method : {"bayes", "ls"}, default 'bayes'
        The Bayesian fit, or the paper's least squares.
    free : list of str, optional
        Parameters for least squares to fit besides `k_pr_gut` and `k_met`.
    seed : int, optional
        Each recording's seed follows from it. Without it, a batch keeps the one that it began with.
    figures : {"png", "svg", "pdf"}, default 'png'
        The format of the figures. In svg and pdf their text stays text.

    Other Parameters
    ----------------
    model, fixed, noise, priors, population, solver, draws, tune, chains, target_accept, interval
        As for `fit`, for each recording.
    cores, progress
        As for `fit`, for the whole batch.

    Returns
    -------
    DataFrame
        A row for each recording, with its status and its estimates in µmol/min. Its `attrs` name
        the results folder, as "out", and any to which outdated results went, as "earlier".

    Examples
    --------
    >>> import bayesmethane as bm
    >>> bm.simulate_cohort(2, seed=1).to_csv("study.csv", index=False)
    >>> bm.fit_batch("study.csv", method="ls", cores=1, progress=False)["status"].tolist()
    ['done', 'done']
    """
    # A fault in the settings is raised once here, rather than reported for every file.
    asked = checked(Sampling, **options)
    figures, reading = checked(Output, figures=figures).figures, dict(reading or {})
    options |= {"method": method, "model": model, "fixed": fixed, "free": free, "noise": noise}
    options |= {"priors": priors, "population": population}
    options |= {"seed": None, "cores": 1, "progress": False}  # as each job takes them
    fit = fitter(**options)

    source = Path(folder)
    items = items_in(source, Options(**reading))
    root = default_folder(source, items) if out is None else Path(out)
    shared = (Path(population),) if isinstance(population, str | PathLike) else ()
    results = Results(root, source, items, shared)
    settings = jobs.Settings(fit, results.begin(asked.seed), reading, figures)
    run = _record(source, options | reading, settings)
    outcomes = _run(results, settings, scheduler, asked)

    table = batch_table(items, outcomes, results.folders)
    record = {RUN: run.encode(root)} if run else {}
    results.end(record | table_files(table, settings.seed))
    table.attrs = {"out": str(root), "earlier": [str(path) for path in results.earlier]}
    return table


def _record(source: Path, options: dict[str, Any], settings: jobs.Settings) -> Run | None:
    """None if the batch was given what only Python can give."""
    if options["priors"] or any(isinstance(x, Fit | ModelFile) for x in options.values()):
        return None
    chosen = {"seed": settings.seed, "figures": settings.figures}
    return Run.of("batch", [source], options).completed(
        "", settings.fit.keywords["model"].name, **chosen
    )


def _run(
    results: Results, settings: jobs.Settings, scheduler: str | None, asked: Sampling
) -> dict[str, SingleSummary | str]:
    """Each item's summary, or why it has none."""
    items = {item.name: item for item in results.items}
    common = __version__.encode() + settings.fingerprint()
    stamps = {name: hashlib.sha256(x.digest + common).hexdigest() for name, x in items.items()}
    outcomes: dict[str, SingleSummary | str] = {}
    waiting: dict[str, Job] = {}

    @contextmanager
    def failing_alone(name: str) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            if getattr(error.args[0], "code", "") == "write_failed":  # so would all the rest
                raise
            outcomes[name] = str(error)

    for name, item in items.items():
        with failing_alone(name):
            if isinstance(item.content, InputError):
                raise item.content
            if finished := results.finished(item, stamps[name]):
                outcomes[name] = finished
            else:
                waiting[name] = partial(jobs.run, name, item.content, settings, AT_TERMINAL.get())

    ending = pool.run_all(waiting, scheduler, asked.cores)
    with closing(ending), bar(asked.progress and bool(waiting)) as shown:
        task = shown.add_task("Fitting", total=len(items), completed=len(outcomes))
        for name, files in ending:
            with failing_alone(name):
                if isinstance(files, str):
                    raise InputError(files)
                outcomes[name] = results.keep(items[name], stamps[name], files)
            shown.advance(task)
    return outcomes

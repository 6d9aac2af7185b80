"""The hierarchical fit of many people."""

from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bayesmethane.analyses.retries import Result, sample_and_summarise
from bayesmethane.analyses.summariser import Run
from bayesmethane.errors import refusal
from bayesmethane.keywords import checked, takes
from bayesmethane.model.model_file import ModelFile, ModelSource, Priors
from bayesmethane.options import Sampling
from bayesmethane.population.first_stage import fit_each
from bayesmethane.population.left_out import with_left_out
from bayesmethane.population.redrawing import redrawn
from bayesmethane.population.routes import choose_route, extended_route
from bayesmethane.population.study import make_cohort
from bayesmethane.population.summarising import summarise_cohort
from bayesmethane.recordings.sources import Source
from bayesmethane.recordings.studies.cohort import Members
from bayesmethane.results.fit import Fit, assemble
from bayesmethane.sampling.first_run import compile_once

if TYPE_CHECKING:
    import pymc as pm

KEPT = ".recordings"  # the subfolder for each recording's own draws


@takes(Sampling)
def fit_population(
    recordings: Members,
    *,
    covariates: Sequence[str] = (),
    categorical: Sequence[str] = (),
    reference: Mapping[str, str | float] | None = None,
    subjects: Source | None = None,
    reading: Mapping[str, Any] | None = None,
    model: "ModelSource | pm.Model" = "population",
    fixed: Mapping[str, float] | None = None,
    priors: Priors | None = None,
    noise: str | None = None,
    pointwise: bool = False,
    name: str | None = None,
    scheduler: str | None = None,
    keep: str | PathLike[str] | None = None,
    **options: object,
) -> Fit:
    """Estimate what is typical, how people and their visits differ, and what changes uptake.

    Each recording is fitted alone, and left out if it fails its checks. The population is then
    fitted to those results, or where that would not serve, to all the readings at once.

    Parameters
    ----------
    recordings : path, DataFrame, list or mapping
        A long table with `subject` and perhaps `visit`; a clinic's wide sheet; a folder; a list of
        recordings; or a mapping from subjects to those.
    covariates : list of str, optional
        Columns of the table, or of `subjects`, whose effects are wanted. A formula such as
        "treatment*sex" adds their interaction.
    categorical : list of str, optional
        Covariates whose numbers only stand for groups, such as arms 1, 2 and 3.
    reference : mapping, optional
        For a covariate, the level or the value with which its others are compared.
    subjects : path or DataFrame, optional
        A table of subjects and their covariates. In a folder, subjects.csv is the default.
    reading : mapping, optional
        Options for `read`, such as ``{"ambient": 2.1}``.
    model : str, path or pymc.Model, default 'population'
        "population", another built-in model such as "breath-test" or "constant", a model file, or
        what `build_model` made of these recordings, with anything that you have added. The default
        takes spot samples with no ventilation as breath tests.
    fixed : mapping of str to float, optional
        Parameters to hold at these values, the population's among them.
    priors : mapping, optional
        Priors or values by name, as in a model file, the population's among them.
    noise : {"breath", "independent", "log-ar1"}, optional
        The noise model, if not the model's own.
    pointwise : bool, default False
        Keep each reading's log-likelihood and prediction for all draws, and not for 100 a chain.
    name : str, optional
        The report's title. Without it, the file or the folder gives one.
    scheduler : str, optional
        The address of a Dask cluster on which to fit the recordings. Without it, this machine does.
    keep : path, optional
        A folder in which to keep each recording's own draws. A later call with the same folder fits
        only the recordings that are new or changed.

    Other Parameters
    ----------------
    solver : {"compiled", "scipy"}, default 'compiled'
        The solver of the equations. SciPy's is the slower reference.
    seed : int, optional
        Makes the result repeatable. Without it, one is chosen and recorded.
    draws : int, optional
        Draws in each chain, usually 1000. Without it, a run that proves too short is repeated once
        with more.
    tune : int, optional
        Tuning steps in each chain, before its draws; 400 without it.
    chains : int, default 4
        Independent chains.
    target_accept : float, optional
        From 0.8 to 0.999; higher means smaller steps. Without it, a run that diverges is repeated
        once with smaller steps.
    cores : int, optional
        The most cores to use, or else all. Results do not depend on it.
    interval : float, default 0.95
        The probability that each interval holds, from 0 to 1.
    progress : bool, default True
        Whether to show progress on standard error.

    Returns
    -------
    Fit
        The population's estimates, and under "subjects" in `to_dict()` each person's.

    Examples
    --------
    >>> import bayesmethane as bm
    >>> study = bm.simulate_cohort(3, producer_fraction=1.0, protocol=bm.simulate()[::12], seed=1)
    >>> fit = bm.fit_population(study, seed=1, progress=False)
    >>> fit.to_dict()["cohort"]["producers"]
    3
    """
    asked = checked(Sampling, **options)
    given: dict[str, Any] = {"covariates": covariates, "categorical": categorical, "fixed": fixed}
    given |= {"reference": reference, "subjects": subjects, "reading": reading, "noise": noise}
    given["priors"] = priors
    if isinstance(model, str | PathLike | ModelFile):
        extension = None
        cohort = make_cohort(recordings, model=model, **given)
    else:
        from bayesmethane.population.extension import Extension

        if names := [
            n for n, x in given.items() if not (x is None or (isinstance(x, tuple) and not x))
        ]:
            raise refusal("extension_with_options", names=names)
        extension = Extension.of(model, recordings)
        cohort = extension.cohort
    if name is None:
        name = Path(recordings).name if isinstance(recordings, str | PathLike) else ""

    compile_once(asked.progress, asked.cores)
    first = fit_each(cohort, asked, scheduler, None if keep is None else Path(keep, KEPT))
    if extension:
        route = extended_route(extension, first)
    else:
        route = choose_route(cohort, first, first.failed, asked.solver)

    def summariser(run: Run) -> Result:
        return summarise_cohort(*redrawn(route, run, asked), name or "cohort", pointwise)

    result = sample_and_summarise(route.target, asked, summariser)
    if first.failed:
        result = with_left_out(result, choose_route(cohort, first, (), asked.solver), asked)
    return assemble(*result, route.cohort.recordings)

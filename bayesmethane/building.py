"""`build_model`: what a fit samples, as a plain PyMC model."""

from collections.abc import Mapping, Sequence
from typing import Any

import pymc as pm
import pytensor.tensor as pt

from bayesmethane.errors import refusal
from bayesmethane.model.model_file import ModelSource, Priors, load_model
from bayesmethane.model.problem import check_range, resolve
from bayesmethane.model.pymc_model import pymc_model
from bayesmethane.population.pymc_model import cohort_model
from bayesmethane.population.study import make_cohort
from bayesmethane.recordings.recording import Recording
from bayesmethane.recordings.sources import Source
from bayesmethane.recordings.studies.cohort import Members


def build_model(
    recording: Recording | Members,
    *,
    model: ModelSource = "default",
    fixed: Mapping[str, float] | None = None,
    priors: Priors | None = None,
    noise: str | None = None,
    solver: str = "compiled",
    covariates: Sequence[str] = (),
    categorical: Sequence[str] = (),
    reference: Mapping[str, str | float] | None = None,
    subjects: Source | None = None,
    reading: Mapping[str, Any] | None = None,
) -> pm.Model:
    """The model that `fit` or `fit_population` samples, as a plain `pm.Model`.

    Add your own variables or data to it, and pass it as `model` to `fit`, or for a cohort to
    `fit_population`.

    Parameters
    ----------
    recording : Recording, or what `fit_population` takes
        One recording as `read` returns it, or a cohort.
    model : str or path, default 'default'
        A built-in model ("default", "constant", "szabo2016", "perfusion" or "breath-test") or a
        model file.
    fixed : mapping of str to float, optional
        Parameters to hold at these values, each in its own unit, whatever the model says.
    priors : mapping, optional
        Priors or values by name, as under `parameters` in a model file. They replace the model's.
    noise : {"breath", "independent", "log-ar1"}, optional
        The noise model, if not the model's own.
    solver : {"compiled", "scipy"}, default 'compiled'
        The solver of the equations. SciPy's is the slower reference.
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

    Returns
    -------
    pymc.Model
        Its readings are `ch4_ppm`, and its prediction for them is `expected_ppm`.

    Examples
    --------
    >>> import bayesmethane as bm
    >>> model = bm.build_model(bm.read(bm.simulate()), model="szabo2016")
    >>> [variable.name for variable in model.free_RVs][:2]
    ['k_pr_gut', 'k_met']
    """
    if not isinstance(recording, Recording):
        cohort = make_cohort(
            recording,
            covariates=covariates,
            categorical=categorical,
            reference=reference,
            subjects=subjects,
            reading=reading,
            model=model,
            priors=priors,
            fixed=fixed,
            noise=noise,
        )
        return cohort_model(cohort, solver)
    if covariates or categorical or reference or reading or subjects is not None:
        raise refusal("too_few_subjects")
    problem = resolve(recording, load_model(model, fixed, noise, priors))
    check_range(problem)
    # Copies of a graph share its constants, so `fit` finds this even after `pm.do`.
    rows = pt.TensorConstant(pt.dmatrix, problem.rows)
    rows.tag.built_from = problem, solver, recording
    return pymc_model(problem, solver, problem.data | {"rows": rows})

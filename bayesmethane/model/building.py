"""`build_model`: what a fit samples, as a plain PyMC model."""

from collections.abc import Mapping, Sequence
from typing import Any

import pymc as pm
import pytensor.tensor as pt

from bayesmethane.explaining import explained
from bayesmethane.model.model_file import ModelSource, load_model
from bayesmethane.model.population.plain import plain_model
from bayesmethane.model.population.study import make_cohort
from bayesmethane.model.problem import check_range, resolve
from bayesmethane.model.pymc_model import pymc_model
from bayesmethane.recordings.recording import Recording
from bayesmethane.recordings.refusals import refusal
from bayesmethane.recordings.sources import Source
from bayesmethane.recordings.studies.cohort import Members


@explained
def build_model(
    recording: Recording | Members,
    *,
    model: ModelSource = "default",
    fixed: Mapping[str, float] | None = None,
    noise: str | None = None,
    solver: str = "compiled",
    covariates: Sequence[str] = (),
    categorical: Sequence[str] = (),
    reference: Mapping[str, str | float] | None = None,
    subjects: Source | None = None,
    reading: Mapping[str, Any] | None = None,
) -> pm.Model:
    """The model that `fit` or `fit_population` samples, as a plain `pm.Model`.

    For one recording, add your own variables or data to it, and pass it to `fit` as `model`. For a
    cohort it is the centred hierarchy, which you can extend and sample with PyMC.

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
        study = covariates, categorical, reference, subjects, reading
        return plain_model(make_cohort(recording, *study, model, fixed, noise), solver)
    if covariates or categorical or reference or reading or subjects is not None:
        raise refusal("too_few_subjects")
    problem = resolve(recording, load_model(model, fixed, noise))
    check_range(problem)
    # Copies of a graph share its constants, so `fit` finds this even after `pm.do`.
    rows = pt.TensorConstant(pt.dmatrix, problem.rows)
    rows.tag.built_from = problem, solver, recording
    return pymc_model(problem, solver, problem.data | {"rows": rows})

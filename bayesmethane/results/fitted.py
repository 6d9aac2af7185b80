"""The model of a finished fit, rebuilt from what it stored."""

import numpy as np
import xarray as xr

from bayesmethane.arrays import Floats
from bayesmethane.model import prediction
from bayesmethane.model.model_file import Kind, ModelFile
from bayesmethane.model.parameters import MEDIAN, PARAMETERS
from bayesmethane.model.parts.uptake import END
from bayesmethane.model.priors import FAMILIES, Entries, Fixed, Uniform
from bayesmethane.model.problem import Problem
from bayesmethane.results.summary import PopulationSummary, Summary


def fitted_model(summary: Summary) -> ModelFile:
    """Its fixed values and priors for one recording. A point estimate counts as fixed."""
    entries: Entries = {name: Fixed(value=held.value) for name, held in summary.fixed.items()}
    entries |= {n: FAMILIES[p.prior](**p.to_dict()) for n, p in summary.priors.items()}
    if isinstance(summary, PopulationSummary):
        entries |= {name: entries[name + MEDIAN] for name in summary.cohort.varying}
    twin = "k_pr_gut" if "uptake" in entries else "uptake"
    for name in summary.parameters.keys() - entries.keys() - {twin, END}:
        # In a Bayesian fit the user replaced this prior, and any other keeps its part on.
        point = Fixed(value=summary.parameters[name].estimate)
        entries[name] = Uniform(lower=0, upper=1) if summary.method == "bayes" else point
    entries = {name: entry for name, entry in entries.items() if name in PARAMETERS}
    kind: Kind = "breath-test" if summary.kind == "breath-test" or END in entries else "single"
    noise = summary.settings.noise or "breath"
    return ModelFile(summary.model, noise=noise, parameters=entries, kind=kind)


def fitted_draws(problem: Problem, posterior: xr.Dataset) -> dict[str, Floats]:
    """The posterior of the problem's parameters and latent vectors, with the chains joined."""
    names = [name for name in (*problem.priors, *problem.latent) if name in posterior]
    return prediction.flatten({name: posterior[name].to_numpy() for name in names})


def is_reproduced(problem: Problem, draws: dict[str, Floats], sample_stats: xr.Dataset) -> bool:
    """Whether today's model still gives the likelihood that the fit stored."""
    shapes = {name: x.shape[1:] for name, x in draws.items() if x.ndim > 1}
    complete = draws.keys() >= problem.priors.keys() and "joint_log_likelihood" in sample_stats
    if not complete or shapes != {name: (size,) for name, size in problem.latent.items()}:
        return False
    stored = sample_stats["joint_log_likelihood"].to_numpy().ravel()
    some = prediction.thin(draws | {"joint": stored}, 10)
    again = prediction.likelihood(problem, some, keep_pointwise=False).joint
    return np.allclose(again, some["joint"], rtol=0, atol=0.1)

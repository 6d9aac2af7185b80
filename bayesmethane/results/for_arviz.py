"""A fit's groups as ArviZ's functions expect them. docs/results.md says what differs, and why."""

import warnings
from collections import Counter
from collections.abc import Iterable

import numpy as np
import xarray as xr

from bayesmethane.errors import FitWarning
from bayesmethane.messages import Message
from bayesmethane.model import prediction
from bayesmethane.model.problem import resolve
from bayesmethane.recordings.recording import METHANE, Recording
from bayesmethane.results.fitted import fitted_draws, fitted_model, is_reproduced
from bayesmethane.results.summary import PopulationSummary, SingleSummary, Summary

Groups = dict[str, xr.Dataset]

_STANDARD = ["posterior", "sample_stats", "prior", "log_prior", "log_likelihood"]
_STANDARD += ["posterior_predictive", "observed_data"]


def arviz_groups(tree: xr.DataTree, summary: Summary, recordings: list[Recording]) -> Groups:
    groups = {name: tree[name].to_dataset().copy(deep=True) for name in _STANDARD if name in tree}
    statistics, observed = groups["sample_stats"], groups["observed_data"]
    if "model_log_prior" in statistics:  # the priors that a user added
        ours = groups["log_prior"].to_dataarray().sum("variable")
        groups["log_prior"]["others"] = statistics["model_log_prior"] - ours
    if "log_likelihood" in groups:
        if summary.kind != "population":
            groups |= _for_every_draw(groups, summary, recordings[0])
        joint = statistics.get("model_log_likelihood", statistics.get("joint_log_likelihood"))
        if joint is not None:
            terms = groups["log_likelihood"][METHANE]
            for own in groups["log_likelihood"].drop_vars(METHANE).values():  # a user's own data
                joint = joint - own.sum(set(own.dims) - {"chain", "draw"})
            groups["log_likelihood"][METHANE] = _summing_to(joint, terms)

    # ArviZ wants what describes a reading in a group of its own.
    groups["constant_data"] = observed.reset_coords().drop_vars(METHANE)
    if isinstance(summary, PopulationSummary):
        groups |= _of_population(groups["posterior"], groups["constant_data"], summary)
    elif isinstance(summary, SingleSummary) and "phase_uptake" in groups["posterior"]:
        groups["posterior"].coords["phase"] = _unique(x.name for x in summary.phase_uptake)
    index = {"reading": np.arange(observed.sizes["reading"])}
    return {
        name: group.reset_coords(drop=True).assign_coords(index)
        if "reading" in group.dims
        else group
        for name, group in groups.items()
        if group
    }


def _of_population(
    posterior: xr.Dataset, constant: xr.Dataset, summary: PopulationSummary
) -> Groups:
    """With each recording under its name, and each subject's production."""
    labels = (f"{name}, {v.visit}" if v.visit else name for name, v in summary.visits)
    names = np.array(_unique(labels), object)
    mu = posterior["mu"] if "mu" in posterior else summary.fixed["mu"].value
    constant = constant.drop_vars("recording").assign(
        reading_recording=("reading", names[constant["recording"]]),
        recording_subject=posterior["recording_subject"].variable,
    )
    posterior = posterior.drop_vars("recording_subject").assign(k_pr_gut=posterior["uptake"] / mu)
    groups = {"posterior": posterior, "constant_data": constant}
    return {name: group.assign_coords(recording=names) for name, group in groups.items()}


def _unique(names: Iterable[str]) -> list[str]:
    """A second rest is "rest (2)"."""
    seen: Counter[str] = Counter()
    found = []
    for name in names:
        seen[name] += 1
        found.append(name + f" ({seen[name]})" * (seen[name] > 1))
    return found


def _summing_to(joint: xr.DataArray, terms: xr.DataArray) -> xr.DataArray:
    """Leave-one-out terms whose sum is `joint`, but for a constant.

    `loo` reads each term, whereas power scaling reads their sum, and with correlated noise that is
    not the likelihood. Shared among all readings, the difference hardly moves any one term.
    """
    difference = joint - terms.sum("reading")
    return terms + (difference - difference.mean()) / terms.sizes["reading"]


def _for_every_draw(groups: Groups, summary: Summary, recording: Recording) -> Groups:
    """Simulated readings that go with the posterior, where the fit stores only a few hundred."""
    posterior, terms = groups["posterior"], groups["log_likelihood"][METHANE]
    problem = resolve(recording, fitted_model(summary))
    draws, count = fitted_draws(problem, posterior), terms[..., 0].size
    if not is_reproduced(problem, draws, groups["sample_stats"]):
        warnings.warn(Message("predictions_not_repeatable", name=summary.name), FitWarning, 4)
        stored = groups["posterior_predictive"][METHANE].to_numpy()[0]
        simulated = stored[np.linspace(0, len(stored) - 1, count).round().astype(int)]
    else:
        rng = np.random.default_rng(summary.settings.seed)
        simulated = prediction.replicate(problem, draws, rng)
    return {"posterior_predictive": terms.copy(data=simulated.reshape(terms.shape)).to_dataset()}

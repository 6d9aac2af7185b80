"""What every Bayesian fit says of its draws, whether of one recording or of a population."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import asdict, dataclass

import numpy as np
import xarray as xr

from bayesmethane.arrays import Draws, Floats
from bayesmethane.diagnostics import convergence, learning
from bayesmethane.diagnostics.misfit import check_solver
from bayesmethane.messages import Message, Messages
from bayesmethane.model.parameters import quantity
from bayesmethane.model.prediction import RESTING_VENTILATION
from bayesmethane.model.priors import Prior
from bayesmethane.model.problem import Problem
from bayesmethane.recordings.recording import VENTILATION
from bayesmethane.results.estimates import describe, draws_dataset
from bayesmethane.results.summary import (
    Diagnostics,
    ParameterEstimate,
    Parameters,
    Settings,
    StatedPrior,
)
from bayesmethane.sampling.nuts import Chains, Sampler


@dataclass(frozen=True)
class Run:
    """One run of the sampler, and what was asked of it."""

    chains: Chains
    sampler: Sampler
    solver: str
    interval: float


@dataclass(frozen=True)
class Summarised:
    parameters: Parameters
    priors: dict[str, StatedPrior]
    diagnostics: Diagnostics
    settings: Settings
    warnings: Messages
    groups: dict[str, xr.Dataset]


def summarise(
    run: Run,
    posterior: Draws,
    prior: Draws,
    *,
    priors: Mapping[str, Prior],
    solved: tuple[Problem, Draws],
    unchecked: Collection[str] = (),
    log_densities: Sequence[Floats] | None = None,
    as_group: Callable[[Draws], xr.Dataset] = draws_dataset,
) -> Summarised:
    """Describe each scalar in `posterior`; store all of it, and check that it converged.

    Draws have the shape (chain, draw, ...) and any names. The solvers are compared on `solved`,
    a recording's problem and its draws with the chains joined. Convergence is not asked of the
    names in `unchecked`. `log_densities`, of the prior and the likelihood, give the sensitivities.
    """
    scalars = {name: np.asarray(x, float) for name, x in posterior.items() if x.ndim == 2}
    mixed = {
        name: convergence.mixing(x)
        for name, x in posterior.items()
        if name not in unchecked and (x.min() < x.max() or name in run.chains.draws)
    }
    diagnostics, unconverged = convergence.diagnose(run.chains, mixed, run.sampler)
    solver_error, inaccurate = check_solver(*solved)
    learned = learning.learned(scalars, prior)
    sensitive = learning.sensitivity(scalars, *log_densities) if log_densities else {}

    def estimate(name: str) -> ParameterEstimate:
        found = learned[name] | sensitive.get(name, {}) | mixed.get(name, {})
        numbers = describe(scalars[name], run.interval)
        return ParameterEstimate.model_validate(numbers | {"unit": _unit(name)} | found)

    return Summarised(
        parameters={name: estimate(name) for name in scalars},
        priors={name: StatedPrior(**p.model_dump(exclude_none=True)) for name, p in priors.items()},
        diagnostics=diagnostics.replace(solver_error=solver_error),
        settings=Settings(**asdict(run.sampler), solver=run.solver, noise=solved[0].model.noise),
        warnings=unconverged + (inaccurate if run.solver == "compiled" else []),
        groups={
            "posterior": as_group(posterior),
            "prior": as_group(prior),
            "sample_stats": draws_dataset(run.chains.statistics),
        },
    )


def _unit(name: str) -> str:
    try:
        return quantity(name).unit
    except KeyError:  # a variable of the user's own
        return ""


def conflict_warnings(posterior: Draws, priors: Mapping[str, Prior]) -> Messages:
    """A warning for each of `priors` that the data contradict."""
    return [
        Message("prior_conflict", name=n, median=np.median(posterior[n]), prior=str(priors[n]))
        for n in learning.conflicts(posterior, priors)
    ]


def input_notes(problem: Problem) -> Messages:
    """What was assumed of ventilation."""
    notes = []
    if "ventilation_scale" not in problem.priors:
        notes.append(Message("ventilation_exact"))
    if problem.at_rest(VENTILATION) is None:
        notes.append(Message("rest_assumed", l_min=RESTING_VENTILATION))
    return notes

"""Sampling that tries the usual cures by itself, unless the user has set what they would change."""

import math
import sys
from collections.abc import Callable
from dataclasses import replace
from typing import Protocol, TypeAlias

import xarray as xr

from bayesmethane.analyses.summariser import Run
from bayesmethane.diagnostics.convergence import stricter_acceptance, too_divergent, too_short
from bayesmethane.options import Sampling
from bayesmethane.results.summary import Summary
from bayesmethane.sampling.nuts import Chains, Sampler, choose_seed, sample
from bayesmethane.sampling.target import Target

Result: TypeAlias = tuple[Summary, dict[str, xr.Dataset]]

_MORE_DRAWS = 3
_HOPELESS_R_HAT = 1.1
_SATURATED = 0.75


class OwnSampler(Protocol):
    """A posterior that is not for NUTS. Its attributes are those of a `Target`."""

    compiled: bool
    target_accept: float
    draws: int
    tune: int

    def sample(self, sampler: Sampler, cores: int | None, progress: bool) -> Chains: ...


def sample_and_summarise(
    target: Target | OwnSampler, asked: Sampling, summarise: Callable[[Run], Result]
) -> Result:
    """A run that diverges is repeated with smaller steps, and one that is too short with more."""
    draws = target.draws if asked.draws is None else asked.draws
    accept = target.target_accept if asked.target_accept is None else asked.target_accept
    tune = asked.tune or target.tune
    sampler = Sampler(choose_seed(asked.seed), draws, tune, asked.chains, accept)

    def draw(sampler: Sampler) -> Chains:
        if isinstance(target, Target):
            return sample(target, sampler, asked.progress, asked.cores)
        return target.sample(sampler, asked.cores, asked.progress)

    def again(first: Run, sampler: Sampler, how: str) -> Run:
        if asked.progress:
            print(f"Sampling again, with {how}...", file=sys.stderr)
        second = draw(sampler)
        spent = first.chains.sampling_s + second.sampling_s
        second = replace(second, compile_s=first.chains.compile_s, sampling_s=spent)
        return replace(first, chains=second, sampler=sampler)

    if asked.progress and isinstance(target, Target) and not target.taped:
        print("PyTensor is compiling this model, which can take a minute or two.", file=sys.stderr)
    chains = draw(sampler)
    run = Run(chains, sampler, asked.solver, float(asked.interval))
    if _worth_repeating(target, chains) and asked.target_accept is None and too_divergent(chains):
        sampler = replace(sampler, target_accept=stricter_acceptance(sampler))
        run = again(run, sampler, "smaller steps")
    summary, groups = summarise(run)
    lengthen = asked.draws is None and _only_too_short(summary, run.chains)
    if lengthen and _worth_repeating(target, run.chains):
        return summarise(again(run, replace(sampler, draws=_MORE_DRAWS * draws), "more draws"))
    return summary, groups


def _worth_repeating(target: Target | OwnSampler, sampled: Chains) -> bool:
    """Not with SciPy's solver, nor where most trees were as deep as they may be: both crawl."""
    if not isinstance(target, Target):
        return target.compiled
    saturated = sampled.statistics["n_steps"].mean() > _SATURATED * 2**target.max_depth
    return target.compiled and not saturated


def _only_too_short(summary: Summary, sampled: Chains) -> bool:
    """A population also fails for its recordings' own draws, which a longer run would not mend."""
    sound = summary.checks.describes_data and not too_divergent(sampled)
    r_hat = summary.diagnostics.max_r_hat or math.inf
    return sound and too_short(summary.diagnostics) and r_hat < _HOPELESS_R_HAT

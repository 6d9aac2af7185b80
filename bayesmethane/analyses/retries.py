"""Sampling that tries the usual cures by itself, unless the user has set what they would change."""

import sys
from collections.abc import Callable
from dataclasses import asdict, replace
from typing import TypeAlias

import xarray as xr

from bayesmethane.diagnostics.convergence import stricter_acceptance, too_divergent
from bayesmethane.results.fit import Summary
from bayesmethane.sampling.nuts import Chains, Sampler, Target, choose_seed, sample

Result: TypeAlias = tuple[Summary, dict[str, xr.Dataset]]

_MORE_DRAWS = 3
_HOPELESS_R_HAT = 1.1


def sample_and_summarise(
    target: Target,
    summarise: Callable[[Chains, Sampler], Result],
    *,
    seed: int | None,
    draws: int | None,
    tune: int,
    chains: int,
    target_accept: float | None,
    cores: int | None,
    progress: bool,
) -> Result:
    """A run that diverges is repeated with smaller steps, and one that is too short with more."""
    sampler = Sampler(
        choose_seed(seed),
        target.draws if draws is None else draws,
        tune,
        chains,
        target.target_accept if target_accept is None else target_accept,
    )

    def again(first: Chains, sampler: Sampler, how: str) -> Chains:
        if progress:
            print(f"Sampling again, with {how}...", file=sys.stderr)
        second = sample(target, sampler, progress, cores)
        spent = first.sampling_s + second.sampling_s
        return replace(second, compile_s=first.compile_s, sampling_s=spent)

    sampled = sample(target, sampler, progress, cores)
    if target.compiled and target_accept is None and too_divergent(sampled):
        sampler = replace(sampler, target_accept=stricter_acceptance(sampler))
        sampled = again(sampled, sampler, "smaller steps")
    summary, groups = summarise(sampled, sampler)
    if target.compiled and draws is None and _only_too_short(summary, sampled):
        sampler = replace(sampler, draws=_MORE_DRAWS * sampler.draws)
        summary, groups = summarise(again(sampled, sampler, "more draws"), sampler)
    return summary | {"settings": asdict(sampler)}, groups


def _only_too_short(summary: Summary, sampled: Chains) -> bool:
    diagnostics = summary["diagnostics"]
    sound = summary["checks"]["describes_data"] and not too_divergent(sampled)
    return sound and not diagnostics["converged"] and diagnostics["max_r_hat"] < _HOPELESS_R_HAT

"""Whether the sampler's draws can be trusted, by ArviZ's diagnostics."""

import warnings
from collections.abc import Mapping

import numpy as np
from arviz_stats.base import array_stats

from bayesmethane.arrays import Floats
from bayesmethane.messages import AT_TERMINAL, Message, Messages, option
from bayesmethane.results.summary import Diagnostics
from bayesmethane.sampling.nuts import Chains, Sampler

MOST_R_HAT = 1.01
LEAST_ESS = 400
MOST_DIVERGENT = 0.001  # as a share of the draws


def mixing(draws: Floats) -> dict[str, float]:
    """The worst R-hat and effective sample size, bulk or tail, in draws of (chain, draw, ...)."""
    draws = np.asarray(draws, float)
    if draws.ndim > 2 and (moving := np.ptp(draws, axis=(0, 1)) > 0).any():
        draws = draws[:, :, moving]  # a constant element, such as a reference level, cannot mix
    if len(draws) == 1:  # R-hat needs two chains, and the halves of one are the next best
        half = draws.shape[1] // 2
        draws = np.stack([draws[0, :half], draws[0, half : 2 * half]])
    axes = {"chain_axis": 0, "draw_axis": 1}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a stuck chain has no variance, and gives NaN
        r_hat = np.max(array_stats.rhat(draws, **axes))
        bulk = array_stats.ess(draws, **axes)
        tail = array_stats.ess(draws, method="tail", prob=(0.05, 0.95), **axes)
    return {"r_hat": float(r_hat), "ess": float(np.min([bulk, tail]))}


def too_divergent(chains: Chains) -> bool:
    return bool(chains.statistics["diverging"].mean() > MOST_DIVERGENT)


def too_short(diagnostics: Diagnostics) -> bool:
    return (diagnostics.max_r_hat or np.inf) > MOST_R_HAT or (diagnostics.min_ess or 0) < LEAST_ESS


def stricter_acceptance(sampler: Sampler) -> float:
    """The `target_accept` to try after divergences."""
    return 1 - (1 - sampler.target_accept) / 5


def diagnose(
    chains: Chains, mixed: Mapping[str, Mapping[str, float]], sampler: Sampler
) -> tuple[Diagnostics, Messages]:
    """`mixed` has `mixing` for each variable."""
    r_hats = {name: np.nan_to_num(m["r_hat"], nan=np.inf) for name, m in mixed.items()}
    sizes = {name: np.nan_to_num(m["ess"]) for name, m in mixed.items()}
    worst, fewest = max(r_hats, key=r_hats.__getitem__), min(sizes, key=sizes.__getitem__)
    divergences = int(chains.statistics["diverging"].sum())

    faults: Messages = []
    cures: dict[str, float] = {}
    if r_hats[worst] > MOST_R_HAT:
        faults.append(Message("chains_disagree", name=worst, r_hat=r_hats[worst]))
    if sizes[fewest] < LEAST_ESS:
        faults.append(
            Message("few_effective_draws", name=fewest, ess=sizes[fewest], needed=LEAST_ESS)
        )
    if faults:
        cures |= {"draws": max(4 * sampler.draws, 1000), "tune": max(2 * sampler.tune, 500)}
    if too_divergent(chains):
        faults.append(Message("draws_diverged", count=divergences))
        cures["target_accept"] = float(f"{stricter_acceptance(sampler):.4g}")

    verdict, cautions = Message("converged"), []
    if faults:
        options = [option(name.replace("_", "-"), x) for name, x in cures.items()]
        typed = (" " if AT_TERMINAL.get() else ", ").join(options)
        verdict = Message("not_converged", faults=faults, settings=cures, options=typed)
        cautions.append(verdict)
    elif divergences:
        total = sampler.draws * sampler.chains
        cautions.append(Message("few_divergences", count=divergences, draws=total))
    if sampler.chains == 1:
        cautions.append(Message("one_chain"))
    diagnostics = Diagnostics(
        converged=not faults,
        verdict=verdict,
        divergences=divergences,
        max_r_hat=r_hats[worst],
        min_ess=sizes[fewest],
        compile_s=chains.compile_s,
        sampling_s=chains.sampling_s,
    )
    return diagnostics, cautions

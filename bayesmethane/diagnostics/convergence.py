"""Whether the sampler's draws can be trusted, by ArviZ's diagnostics."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from arviz_stats.base import array_stats

from bayesmethane.arrays import Floats
from bayesmethane.sampling.nuts import Chains, Sampler

MOST_R_HAT = 1.01
LEAST_ESS = 400
MOST_DIVERGENT = 0.001  # as a share of the draws


def mixing(draws: Floats) -> dict[str, float]:
    """The worst R-hat and effective sample size, bulk or tail, in draws of (chain, draw, ...)."""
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


def stricter_acceptance(sampler: Sampler) -> float:
    """The `target_accept` to try after divergences."""
    return 1 - (1 - sampler.target_accept) / 5


def diagnose(
    chains: Chains, mixed: Mapping[str, Mapping[str, float]], sampler: Sampler
) -> tuple[dict[str, Any], list[str]]:
    """The summary's `diagnostics`, and its warnings. `mixed` has `mixing` for each variable."""
    r_hats = {name: np.nan_to_num(m["r_hat"], nan=np.inf) for name, m in mixed.items()}
    sizes = {name: np.nan_to_num(m["ess"]) for name, m in mixed.items()}
    worst, fewest = max(r_hats, key=r_hats.__getitem__), min(sizes, key=sizes.__getitem__)
    divergences = int(chains.statistics["diverging"].sum())

    faults, cures = [], []
    if r_hats[worst] > MOST_R_HAT:
        faults.append(f"its chains disagree on {worst} (R-hat {r_hats[worst]:.3f})")
    if sizes[fewest] < LEAST_ESS:
        faults.append(
            f"{fewest} rests on {sizes[fewest]:.0f} effective draws, of {LEAST_ESS} needed"
        )
    if faults:
        cures.append(f"--draws {max(4 * sampler.draws, 1000)} --tune {max(2 * sampler.tune, 500)}")
    if too_divergent(chains):
        faults.append(f"{divergences} draws diverged")
        cures.append(f"--target-accept {stricter_acceptance(sampler):.4g}")

    verdict, cautions = "The sampler converged.", []
    if faults:
        verdict = (
            f"The sampler did not converge, so do not report these numbers: {'; '.join(faults)}. "
            f"Try {' '.join(cures)}; if that fails, the model may not suit the data."
        )
        cautions.append(verdict)
    elif divergences:
        cautions.append(
            f"The sampler diverged on {divergences} of {sampler.draws * sampler.chains} draws. So "
            "few seldom move the results; --target-accept 0.99 should remove them."
        )
    if sampler.chains == 1:
        cautions.append("One chain cannot show that another would agree: use --chains 4.")
    diagnostics = {
        "converged": not faults,
        "verdict": verdict,
        "divergences": divergences,
        "max_r_hat": r_hats[worst],
        "min_ess": sizes[fewest],
        "compile_s": chains.compile_s,
        "sampling_s": chains.sampling_s,
    }
    return diagnostics, cautions

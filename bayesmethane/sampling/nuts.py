"""NUTS through nutpie."""

import secrets
import time
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow
from threadpoolctl import threadpool_limits

from bayesmethane.arrays import Floats
from bayesmethane.compat import callback_option, low_rank_option, quiet_import
from bayesmethane.errors import refusal
from bayesmethane.progress import Step, announce, draw_counter
from bayesmethane.sampling.frame import positions
from bayesmethane.sampling.laplace import about, fitted_frame
from bayesmethane.sampling.target import Target

_STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "logp": "lp",
    "n_steps": "n_steps",
    "depth": "tree_depth",
    "step_size": "step_size",
    "mean_tree_accept": "acceptance_rate",
}


@dataclass(frozen=True)
class Sampler:
    seed: int
    draws: int
    tune: int
    chains: int
    target_accept: float


@dataclass(frozen=True)
class Chains:
    """Draws and sampler statistics, each of shape (chain, draw, ...)."""

    draws: dict[str, Floats]
    statistics: dict[str, Floats]
    compile_s: float
    sampling_s: float


def choose_seed(seed: int | None) -> int:
    """A result always records its seed, so that it can be repeated."""
    return secrets.randbelow(2**31) if seed is None else seed


def sample(
    target: Target,
    sampler: Sampler,
    progress: bool,
    cores: int | None = None,
    max_depth: int | None = None,
) -> Chains:
    started = time.perf_counter()
    announce(Step("compiling"))
    from bayesmethane.sampling.compiler import compile_target

    posterior, nutpie = compile_target(target), quiet_import("nutpie")
    compiled = time.perf_counter()
    announce(Step("sampling"))
    with threadpool_limits(1):  # threads change the frame's last digits, and so every draw
        start = target.coordinates.position(target.start, target.data)
        frame = fitted_frame(posterior.density, start) if target.laplace else about(start)
    # nutpie's blocking call answers Ctrl-C with a partial trace that looks like a whole one.
    running = nutpie.sample(
        posterior.for_nutpie(frame),
        seed=sampler.seed,
        draws=sampler.draws,
        tune=sampler.tune,
        chains=sampler.chains,
        target_accept=sampler.target_accept,
        maxdepth=max_depth or target.max_depth,
        cores=cores if target.compiled else 1,
        progress_bar=progress,
        return_raw_trace=True,  # making ArviZ's groups would take as long as a short run
        blocking=False,
        **callback_option(draw_counter()),
        **(low_rank_option() if target.low_rank else {}),
    )
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "More chains", UserWarning)
            trace = running.wait()
    except KeyboardInterrupt:
        running.cancel()
        raise
    except RuntimeError as error:
        if "initial" not in str(error).lower():
            raise
        raise refusal("no_starting_point") from error
    sampling_s = time.perf_counter() - compiled
    announce(Step("summarising"))

    framed, statistics = trace.get_arrow_trace()
    position = positions(frame, _column(framed, "position", sampler))
    draws = target.coordinates.values(position, target.data)
    found = {ours: _column(statistics, name, sampler)[..., 0] for name, ours in _STATISTICS.items()}
    return Chains(draws, found, compiled - started, sampling_s)


def _column(chains: Sequence[Any], name: str, sampler: Sampler) -> Floats:
    """As (chain, draw, element), from each chain's Arrow table, which begins with the tuning."""
    columns = [pyarrow.array(chain.column(name))[-sampler.draws :] for chain in chains]
    flat = [x.flatten() if x.type.num_fields else x for x in columns]
    return np.reshape([np.asarray(x) for x in flat], (sampler.chains, sampler.draws, -1))

"""Each recording of a cohort fitted alone, in parallel, and kept for the next question."""

import hashlib
import io
import time
import zipfile
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from bayesmethane import __version__
from bayesmethane.analyses.retries import Request
from bayesmethane.arrays import Draws, Values
from bayesmethane.diagnostics.convergence import mixing, stricter_acceptance
from bayesmethane.errors import InputError, refusal
from bayesmethane.files import atomically, source_digest
from bayesmethane.model import prediction
from bayesmethane.model.priors import prior_structure
from bayesmethane.model.problem import Problem
from bayesmethane.population.alone import FINDINGS, Fitted, alone
from bayesmethane.population.cohort import ROOM, Cohort
from bayesmethane.population.models import COURSES
from bayesmethane.progress import Step, announce, bar, muted
from bayesmethane.recordings.studies.gathering import who
from bayesmethane.sampling.nuts import Sampler, sample
from bayesmethane.sampling.single import posterior_target
from bayesmethane.workers import pool
from bayesmethane.workers.jobs import Job, Outcome, seed_for

# Stored beside each recording's draws.
DIVERGENCES, CONVERGED, EFFECTIVE = "divergences", "converged", "effective"
TARGET_ACCEPT = 0.9
_DRAWS = "draws"
# Looser than for a result: the hierarchy rests on many of these, and its own error is measured.
_MOST_R_HAT, _LEAST_EFFECTIVE, _MOST_DIVERGENT = 1.07, 0.12, 0.02


@dataclass(frozen=True)
class FirstStage:
    fitted: Fitted
    sampler: Sampler
    reused: int
    seconds: float


def fit_each(
    cohort: Cohort, asked: Request, scheduler: str | None, kept: Path | None
) -> FirstStage:
    """A recording's seed comes from its own content, so that any later run can use its draws."""
    started = time.perf_counter()
    draws = int(np.clip(asked.chains * (asked.draws or 1000) // 20, 50, 2000))
    sampler = Sampler(0, draws, min(asked.tune, 200), 2, asked.target_accept or TARGET_ACCEPT)
    keys = [_key(problem, sampler, asked.solver) for problem in cohort.problems]
    # A new version of the code may fit differently, but should not change the seed.
    build = __version__ + source_digest("physiology", "solvers", "model", "sampling", "population")
    names = {key: hashlib.sha256((key + build).encode()).hexdigest()[:32] for key in keys}
    paths = {key: kept and kept / name for key, name in names.items()}

    done = {key: found for key, path in paths.items() if (found := _stored(path))}
    reused = len(done)
    waiting: dict[str, Job] = {
        key: partial(_fit, alone(cohort, i), replace(sampler, seed=seed_for(0, key)), asked.solver)
        for i, key in enumerate(keys)
        if key not in done
    }
    here = scheduler is None and (asked.cores == 1 or len(waiting) < 4)
    outcomes = (
        ((key, job()) for key, job in waiting.items())
        if here
        else pool.run_all(waiting, scheduler, asked.cores)
    )
    failed = {}
    with closing(outcomes), bar(asked.progress and bool(waiting)) as shown:
        task = shown.add_task("Fitting each recording", total=len(keys), completed=reused)
        announce(Step("fitting_each", reused, len(keys)))
        for key, outcome in outcomes:
            if isinstance(outcome, str):
                failed[keys.index(key)] = outcome
                continue
            _store(paths[key], outcome[_DRAWS])
            done[key] = _unpacked(outcome[_DRAWS])
            shown.advance(task)
            announce(Step("fitting_each", len(done), len(keys)))
    for i, cause in sorted(failed.items()):
        raise refusal("recording_failed", who=who(cohort.recordings[i]), cause=cause)
    fitted = Fitted([done[key] for key in keys], cohort.delay)
    return FirstStage(fitted, sampler, reused, time.perf_counter() - started)


def _key(problem: Problem, sampler: Sampler, solver: str) -> str:
    """All that decides a recording's draws. Two people with the same readings get their own."""
    whose = problem.recording.subject, problem.recording.visit
    shape = prior_structure(problem.priors), list(problem.fixed), problem.latent
    digest = hashlib.sha256(repr((whose, shape, sampler, solver)).encode(errors="replace"))
    for _, array in sorted(problem.data.items()):
        # Rounded, since the last digit of a sum or a cosine may differ between machines.
        digest.update(np.clip(array, -1e30, 1e30).astype(np.float32).tobytes())
    return digest.hexdigest()


def _fit(problem: Problem, sampler: Sampler, solver: str) -> Outcome:
    """A run that fails its checks is repeated with smaller steps: longer, and then far longer."""
    count = sampler.chains * sampler.draws
    longer = Sampler(
        sampler.seed, 2 * sampler.draws, 2 * sampler.tune, 4, stricter_acceptance(sampler)
    )
    # A few steady samples leave a funnel between noise and change, which chains cross slowly.
    longest = replace(longer, draws=4 * longer.draws, tune=2 * longer.tune)
    try:
        target = posterior_target(problem, solver)
        for attempt in (sampler, longer, longest):
            with muted():
                chains = sample(target, attempt, progress=False, cores=1)
            judged = [chains.draws[n] for n in ("uptake", ROOM, *COURSES) if n in chains.draws]
            mixed, diverging = mixing(np.stack(judged, axis=-1)), chains.statistics["diverging"]
            converged = mixed["r_hat"] < _MOST_R_HAT and mixed["ess"] > _LEAST_EFFECTIVE * count
            if converged := converged and float(diverging.mean()) <= _MOST_DIVERGENT:
                break
    except InputError as error:
        return error.args[0]
    draws = prediction.thin(prediction.flatten(chains.draws), count)
    found = prediction.reported(problem, draws)
    draws |= {name: found[name] for name in FINDINGS if name in found}
    arrays: Values = {name: x.astype(np.float32) for name, x in draws.items()}
    content = io.BytesIO()
    checks: Values = {
        DIVERGENCES: diverging.sum(),
        CONVERGED: converged,
        EFFECTIVE: mixed["ess"] / count,
    }
    np.savez(content, **arrays | checks)
    return {_DRAWS: content.getvalue()}


def _unpacked(content: bytes) -> Draws:
    return dict(np.load(io.BytesIO(content)))


def _stored(path: Path | None) -> Draws | None:
    """A file that is missing or damaged is made again."""
    with suppress(OSError, ValueError, EOFError, zipfile.BadZipFile):
        return _unpacked(path.read_bytes()) if path else None
    return None


def _store(path: Path | None, content: bytes) -> None:
    if path is None:
        return
    try:
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        with atomically(path) as temporary:
            temporary.write_bytes(content)
    except OSError as error:
        raise refusal("folder_unwritable", folder=path.parent, cause=error.strerror) from None

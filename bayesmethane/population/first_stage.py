"""Each recording of a cohort fitted alone and checked, in parallel, and kept for the next time."""

import hashlib
import io
import os
import sys
import time
import zipfile
from collections.abc import Generator, Iterator, Mapping
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from bayesmethane import __version__
from bayesmethane.arrays import Draws, Values
from bayesmethane.diagnostics.convergence import mixing
from bayesmethane.diagnostics.misfit import check_curve, freedom_signs
from bayesmethane.errors import InputError, refusal
from bayesmethane.files import source_digest, write
from bayesmethane.messages import Message, Messages
from bayesmethane.model import prediction
from bayesmethane.model.parameters import PARAMETERS
from bayesmethane.model.priors import Prior, prior_structure
from bayesmethane.model.problem import Problem
from bayesmethane.options import Sampling
from bayesmethane.population.cohort import COURSES, Cohort
from bayesmethane.progress import Step, announce, bar, muted
from bayesmethane.recordings.studies.gathering import who
from bayesmethane.sampling.nuts import Sampler, sample
from bayesmethane.sampling.single import posterior_target, usual_acceptance
from bayesmethane.workers import pool
from bayesmethane.workers.jobs import Job, Outcome, seed_for

# Stored beside each recording's draws.
DIVERGENCES, CONVERGED, EFFECTIVE, MISFIT = "divergences", "converged", "effective", "misfit"
REWEIGHT = "reweight"  # the log of the interim prior over the one that they were drawn under
CHECK_DRAWS = 40
_DRAWS, _MOST_ACCEPTANCE, _TUNE = "draws", 0.9, 50
_FIRST_DEPTH, _REPEATS = 4, 3  # of NUTS's trees at the first attempt; and further attempts
# Looser than for a result: the hierarchy rests on many of these, and its own error is measured.
_MOST_R_HAT, _ENOUGH, _MOST_DIVERGENT = 1.07, 48, 0.02
_JUDGED = ["uptake", "ambient_ppm", *COURSES]
_JUDGED += [name for name, parameter in PARAMETERS.items() if parameter.level == "subject"]
_MOST_UNCONVERGED = 0.05  # that may be left out; more would be a selection
_SAMPLE = 12  # recordings, whose failure stops a study early
_SOURCES = ("physiology", "solvers", "model", "sampling", "diagnostics", "population")


@dataclass(frozen=True)
class FirstStage:
    each: list[Draws]
    failed: dict[int, Messages]  # the signs that each recording showed, by its place
    sampler: Sampler
    seconds: float


def fit_each(
    cohort: Cohort, asked: Sampling, scheduler: str | None, kept: Path | None
) -> FirstStage:
    """A recording's seed comes from its own content, so that any later run can use its draws."""
    started = time.perf_counter()
    draws = int(np.clip(asked.chains * (asked.draws or 1000) // 20, 50, 2000))
    problems = [cohort.alone(i) for i in range(len(cohort.problems))]
    accept = asked.target_accept or min(max(map(usual_acceptance, problems)), _MOST_ACCEPTANCE)
    sampler = Sampler(0, draws, min(asked.tune or _TUNE, max(draws, _TUNE)), 2, accept)
    keys = [_key(problem, sampler, asked.solver) for problem in problems]
    # A new version of the code may fit differently, but should not change the seed.
    build = __version__ + source_digest(*_SOURCES)
    names = {key: hashlib.sha256((key + build).encode()).hexdigest()[:32] for key in keys}
    paths = {key: kept and kept / name for key, name in names.items()}

    done = {key: found for key, path in paths.items() if (found := _stored(path))}
    # In the order of their keys, the first few are a random sample, and the same in every run.
    reused, in_order = len(done), dict(sorted(zip(keys, problems, strict=True)))
    some = {key: in_order[key] for key in list(in_order)[:_SAMPLE]}
    waiting = {key: problem for key, problem in in_order.items() if key not in done}
    outcomes = _fit_all(waiting, sampler, asked, scheduler)
    if reused and asked.progress:
        print(
            f"Of {len(keys)} recordings, {reused} were kept from an earlier run.", file=sys.stderr
        )
    lost = {}
    with closing(outcomes), bar(asked.progress and bool(waiting)) as shown:
        task = shown.add_task("Fitting each recording", total=len(keys), completed=reused)
        announce(Step("fitting_each", reused, len(keys)))
        for key, outcome in outcomes:
            if isinstance(outcome, str):
                lost[keys.index(key)] = outcome
                continue
            _store(paths[key], outcome[_DRAWS])
            done[key] = _unpacked(outcome[_DRAWS])
            _refuse_if_most_fail(some, done)
            shown.advance(task)
            announce(Step("fitting_each", len(done), len(keys)))
    for i, cause in sorted(lost.items()):
        raise refusal("recording_failed", who=who(cohort.recordings[i]), cause=cause)
    for judged in (some, in_order):
        _refuse_if_most_fail(judged, done)

    each = [done[key] for key in keys]
    failed = {i: misfit_signs(problems[i], own) for i, own in enumerate(each) if own[MISFIT]}
    unconverged = [i for i, own in enumerate(each) if not (own[CONVERGED] or own[MISFIT])]
    if len(unconverged) <= _MOST_UNCONVERGED * len(each):
        failed |= {i: [Message("own_fit_not_converged")] for i in unconverged}
    seconds = time.perf_counter() - started
    return FirstStage(each, dict(sorted(failed.items())), sampler, seconds)


def under_priors(
    first: FirstStage, cohort: Cohort, name: str, priors: Mapping[int, Prior], asked: Sampling
) -> FirstStage:
    """With some recordings sampled again, each under its own prior for `name`."""
    started, each, places, waiting = time.perf_counter(), list(first.each), {}, {}
    for i, prior in priors.items():
        problem = replace(cohort.alone(i), entries=cohort.alone(i).entries | {name: prior})
        key = _key(problem, first.sampler, asked.solver)
        places[key], waiting[key] = i, problem
    for key, outcome in _fit_all(waiting, first.sampler, asked, None):
        i = places[key]
        if not isinstance(outcome, str) and (own := _unpacked(outcome[_DRAWS]))[CONVERGED]:
            x, interim = own[name].astype(float), cohort.alone(i).priors[name]
            weights = interim.unconstrained_logpdf(x) - priors[i].unconstrained_logpdf(x)
            each[i] = {**own, REWEIGHT: weights}
    return replace(first, each=each, seconds=first.seconds + time.perf_counter() - started)


def _fit_all(
    problems: Mapping[str, Problem], sampler: Sampler, asked: Sampling, scheduler: str | None
) -> Generator[tuple[str, Outcome], None, None]:
    jobs: dict[str, Job] = {
        key: partial(_fit, problem, replace(sampler, seed=seed_for(0, key)), asked.solver)
        for key, problem in problems.items()
    }
    if scheduler is None and (asked.cores == 1 or len(jobs) < 4):
        return ((key, job()) for key, job in jobs.items())
    return pool.run_all(jobs, scheduler, asked.cores)


def _refuse_if_most_fail(problems: Mapping[str, Problem], done: Mapping[str, Draws]) -> None:
    misfits = [key for key in problems if key in done and done[key][MISFIT]]
    if len(misfits) > len(problems) / 2:
        first = problems[misfits[0]]
        about = {"who": who(first.recording), "signs": misfit_signs(first, done[misfits[0]])}
        subjects = sorted({str(problems[key].recording.subject) for key in misfits})
        raise refusal("most_recordings_misfit", subjects=subjects, **about)


def misfit_signs(problem: Problem, own: Draws) -> Messages:
    """What a single fit of the recording would say is wrong with it."""
    every = {name: own[name].astype(float) for name in (*problem.priors, *problem.latent)}
    draws = prediction.thin(every, CHECK_DRAWS)
    expected = np.median(prediction.expected(problem, draws), axis=0)
    p_unsound = prediction.likelihood(problem, draws, keep_pointwise=False).p_unsound
    of_curve = check_curve(problem, draws, expected, p_unsound)[2]
    return freedom_signs(problem, every, problem.priors, of_curve)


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
    """A run that does not converge is repeated, each time for longer and with smaller steps.

    A misfit is repeated only once, since it is slow to sample and will be left out.
    """
    count = sampler.chains * sampler.draws
    try:
        target = posterior_target(problem, solver)
        for attempt in _attempts(sampler):
            depth = _FIRST_DEPTH if attempt is sampler else None
            with muted():
                chains = sample(target, attempt, progress=False, cores=1, max_depth=depth)
            draws = prediction.thin(prediction.flatten(chains.draws), count)
            draws = {name: x.astype(np.float32) for name, x in draws.items()}
            judged = [chains.draws[name] for name in _JUDGED if name in draws]
            mixed, diverging = mixing(np.stack(judged, axis=-1)), chains.statistics["diverging"]
            converged = mixed["r_hat"] < _MOST_R_HAT and mixed["ess"] > min(0.12 * count, _ENOUGH)
            converged = converged and float(diverging.mean()) <= _MOST_DIVERGENT
            misfit = bool(misfit_signs(problem, draws))
            if converged or (misfit and attempt is not sampler):
                break
    except InputError as error:
        return error.args[0]
    checks: Values = {DIVERGENCES: diverging.sum(), EFFECTIVE: mixed["ess"] / count}
    checks |= {CONVERGED: converged, MISFIT: misfit}
    np.savez(content := io.BytesIO(), allow_pickle=False, **checks | draws)
    return {_DRAWS: content.getvalue()}


def _attempts(sampler: Sampler) -> Iterator[Sampler]:
    """A few steady samples leave a funnel between noise and change, which chains cross slowly."""
    yield sampler
    for k in range(1, _REPEATS + 1):
        draws, accept = sampler.draws * 3 ** (k - 1), 1 - (1 - sampler.target_accept) / 2**k
        yield Sampler(sampler.seed, draws, sampler.tune * 2**k, 2 * sampler.chains, accept)


def _unpacked(content: bytes) -> Draws:
    return dict(np.load(io.BytesIO(content)))


def _stored(path: Path | None) -> Draws | None:
    """A file that is missing or damaged is made again."""
    with suppress(OSError, ValueError, EOFError, zipfile.BadZipFile):
        return _unpacked(path.read_bytes()) if path else None
    return None


def _store(path: Path | None, content: bytes) -> None:
    """Kept draws only save time, so a disk that is full must not stop the study."""
    if path:
        with suppress(OSError):
            path.parent.mkdir(mode=0o777 if os.name == "nt" else 0o700, parents=True, exist_ok=True)
            write(path, content)

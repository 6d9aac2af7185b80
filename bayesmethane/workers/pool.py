"""Where jobs run, and what becomes of them when a worker dies."""

import gc
import os
import signal
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from multiprocessing.connection import Connection, Pipe
from threading import Thread
from typing import TypeAlias, TypeVar

import loky

from bayesmethane.compat import quiet_import
from bayesmethane.messages import Message
from bayesmethane.workers import RARE_COLLECTION
from bayesmethane.workers.cluster import Cluster
from bayesmethane.workers.jobs import Job, Outcome, failure

Finished: TypeAlias = tuple[str, Outcome]  # with the job's name
_Whole = TypeVar("_Whole")
_Part = TypeVar("_Part")

# A worker has a core to itself, so its libraries should not start threads of their own.
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_MOST_SHARES = 4
_MANY_JOBS = 1000  # after which the memory of idle workers matters more than their start
_standing: "list[Local | None]" = []  # within `standing`, one place for workers between jobs


class Local:
    """Unlike the standard library's, loky's processes do not run the user's script again."""

    def __init__(self, workers: int, modules: Sequence[str] = ()) -> None:
        self.workers, self._lifeline = workers, Pipe(duplex=False)
        self.executor = loky.ProcessPoolExecutor(
            workers, env=_ONE_THREAD, initializer=_prepare, initargs=(self._lifeline[0], modules)
        )

    def submit(self, job: Job) -> Future:
        return self.executor.submit(job)

    def outcome(self, future: Future) -> Outcome | None:
        """None if the job was lost with a worker."""
        if isinstance(error := future.exception(), BrokenExecutor):
            return None
        return failure(error) if error else future.result()

    def close(self) -> None:
        self.executor.shutdown(kill_workers=True)


def _prepare(lifeline: Connection, modules: Sequence[str]) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent answers Ctrl-C, and ends us
    _end_with_parent(lifeline)
    gc.set_threshold(*RARE_COLLECTION)
    for name in modules:
        quiet_import(name)
    gc.freeze()


def _end_with_parent(lifeline: Connection) -> None:
    """However a process ends, even by SIGKILL, the system closes its end of a pipe."""

    def watch() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv()
        os._exit(1)

    Thread(target=watch, daemon=True).start()


@contextmanager
def standing(workers: int, modules: Sequence[str]) -> Iterator[None]:
    """Workers that start now, and import `modules` while this process is busy with its own start.

    Within the block they serve `run_all` and `share_out`, neither of which depends on them.
    """
    _standing.append(None)
    try:
        with suppress(OSError, NotImplementedError):  # some systems allow no such processes
            _standing[0] = pool = Local(workers, modules)
            pool.submit(dict)  # loky starts them at the first job
        yield
    finally:
        if left := _standing.pop():
            left.close()


def share_out(
    work: Callable[[_Whole, slice], _Part], whole: _Whole, to_send: Callable[[_Whole], _Whole]
) -> Iterator[_Part]:
    """Standing workers start at once, each on its share. What they do not deliver is done here.

    `to_send` leaves out of `whole` what they do not need.
    """
    shares, futures = [slice(None)], {}
    if _standing and (pool := _standing[0]):
        count, job = min(pool.workers, _MOST_SHARES), partial(work, to_send(whole))
        shares = [slice(i, None, count) for i in range(count)]
        with suppress(BrokenExecutor, OSError):
            futures = {i: pool.executor.submit(job, share) for i, share in enumerate(shares)}
    return (
        futures[i].result() if i in futures and not futures[i].exception() else work(whole, share)
        for i, share in enumerate(shares)
    )


def _local(workers: int) -> Local:
    """The standing workers, if they are enough."""
    if _standing and (pool := _standing[0]):
        _standing[0] = None
        if pool.workers >= workers:
            return pool
        pool.close()
    return Local(workers)


def run_all(
    jobs: Mapping[str, Job], scheduler: str | None, cores: int | None
) -> Generator[Finished, None, None]:
    """Each job's outcome, as it ends.

    A dying worker takes other jobs with it, or is killed for the memory that they all use. So the
    jobs that were lost are run again at the end, one at a time, and only then can one fail.
    """
    waiting, lost = dict(jobs), []
    at_once = len(jobs) if scheduler else cores or loky.cpu_count()
    while waiting:
        lost += yield from _until_a_death(waiting, scheduler, min(at_once, len(waiting)))
    waiting = {name: jobs[name] for name in lost}
    while waiting:
        for name in (yield from _until_a_death(waiting, scheduler, 1)):
            yield name, Message("worker_died")


def _until_a_death(
    waiting: dict[str, Job], scheduler: str | None, at_once: int
) -> Generator[Finished, None, list[str]]:
    """Take jobs out of `waiting` for a new pool, and return the names of those that it lost."""
    running: dict[Future, str] = {}
    lost: list[str] = []
    pool = Cluster(scheduler) if scheduler else _local(at_once)
    few = len(waiting) < _MANY_JOBS
    with ExitStack() as ending:
        ending.callback(pool.close)
        while True:
            for name in [] if lost else list(waiting)[: at_once - len(running)]:
                try:
                    running[pool.submit(waiting[name])] = name
                except BrokenExecutor:  # a worker died between two jobs
                    break
                del waiting[name]
            if not running:
                break
            # On Windows, Ctrl-C cannot end a wait that has no timeout.
            for future in wait(running, 0.5, FIRST_COMPLETED).done:
                name = running.pop(future)  # and with it the results, once they are on disk
                if (outcome := pool.outcome(future)) is None:
                    lost.append(name)
                else:
                    yield name, outcome
        if _standing and isinstance(pool, Local) and few and not (lost or waiting):
            _standing[0] = pool
            ending.pop_all()
    return lost

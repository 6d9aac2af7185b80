"""Where jobs run, and what becomes of them when a worker dies."""

import os
from collections.abc import Generator, Mapping
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import closing, suppress
from multiprocessing.connection import Connection, Pipe
from threading import Thread
from typing import TypeAlias

import loky

from bayesmethane.messages import Message
from bayesmethane.workers.cluster import Cluster
from bayesmethane.workers.jobs import Job, Outcome, failure

Finished: TypeAlias = tuple[str, Outcome]  # with the job's name

# A worker has a core to itself, so its libraries should not start threads of their own.
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class Local:
    """Unlike the standard library's, loky's processes do not run the user's script again."""

    def __init__(self, workers: int) -> None:
        self._lifeline = Pipe(duplex=False)
        self.executor = loky.ProcessPoolExecutor(
            workers, env=_ONE_THREAD, initializer=_end_with_parent, initargs=self._lifeline[:1]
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


def _end_with_parent(lifeline: Connection) -> None:
    """However a process ends, even by SIGKILL, the system closes its end of a pipe."""

    def watch() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv()
        os._exit(1)

    Thread(target=watch, daemon=True).start()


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
    pool = Cluster(scheduler) if scheduler else Local(at_once)
    with closing(pool):
        while True:
            for name in [] if lost else list(waiting)[: at_once - len(running)]:
                try:
                    running[pool.submit(waiting[name])] = name
                except BrokenExecutor:  # a worker died between two jobs
                    break
                del waiting[name]
            if not running:
                return lost
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                name = running.pop(future)  # and with it the results, once they are on disk
                if (outcome := pool.outcome(future)) is None:
                    lost.append(name)
                else:
                    yield name, outcome

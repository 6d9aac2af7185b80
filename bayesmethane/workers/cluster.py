"""Jobs on a Dask cluster. A fault of the cluster stops the run, since it is no job's fault."""

import logging
import pickle
import socket
from collections.abc import Callable
from concurrent.futures import CancelledError, Future
from contextlib import suppress
from typing import TypeAlias

from bayesmethane import __version__
from bayesmethane.errors import refusal
from bayesmethane.files import source_digest
from bayesmethane.workers.jobs import Job, Outcome, failure

Build: TypeAlias = tuple[str | None, str | None]  # the package's version, and its code's digest

_CONNECT_S = 15


class Cluster:
    """Dask gives a lost worker's jobs to another, a few times over."""

    def __init__(self, address: str) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise refusal("dask_missing") from None
        try:
            self.client = Client(address, timeout=_CONNECT_S, set_as_default=False)
        except (OSError, ValueError):
            raise refusal("no_scheduler", address=address) from None
        if not self.client.scheduler_info().get("workers"):
            logging.getLogger(__name__).warning("The cluster has no workers yet; waiting for one.")
        self.address, self.build = address, (__version__, source_digest())
        self.executor = self.client.get_executor(pure=False)

    def submit(self, job: Job) -> Future:
        if self.client.status != "running":
            raise refusal("scheduler_lost", address=self.address)
        return self.executor.submit(_only_on(self.build), pickle.dumps(job))

    def outcome(self, future: Future) -> Outcome | None:
        """None if the job was lost with its workers."""
        from distributed import KilledWorker

        error = CancelledError() if future.cancelled() else future.exception()
        if isinstance(error, CancelledError) or (error and self.client.status != "running"):
            raise refusal("scheduler_lost", address=self.address)
        if error:
            return None if isinstance(error, KilledWorker) else failure(error)
        host, build, outcome = future.result()
        if build != self.build:
            raise refusal(
                "worker_differs", host=host, theirs=_named(build), ours=_named(self.build)
            )
        return outcome

    def close(self) -> None:
        self.client.close()  # which cancels its jobs


def _only_on(build: Build) -> Callable[[bytes], tuple[str, Build, Outcome | None]]:
    """Every job checks its own worker, since workers come and go.

    Dask sends an inner function whole, so this one runs whatever the worker has installed.
    """

    def fit_file(job: bytes) -> tuple[str, Build, Outcome | None]:
        version = digest = None
        with suppress(ImportError):
            import bayesmethane

            version = bayesmethane.__version__
            from bayesmethane.files import source_digest

            digest = source_digest()  # as at its first job, since a worker may outlive an upgrade
        found = version, digest
        return socket.gethostname(), found, pickle.loads(job)() if found == build else None

    return fit_file


def _named(build: Build) -> str:
    if build[0] is None:
        return "no bayesmethane that it can import"
    return f"bayesmethane {build[0]} (code {build[1] or 'unknown'})"

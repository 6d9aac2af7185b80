"""Where jobs run."""

import logging
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager

import loky

from bayesmethane.recordings.refusals import refusal

_CONNECT_S = 15
# A worker has a core to itself, so its libraries should not start threads of their own.
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


@contextmanager
def local(workers: int | None, jobs: int) -> Iterator[Executor]:
    """Unlike the standard library's, loky's processes do not run the user's script again."""
    executor = loky.ProcessPoolExecutor(min(workers or loky.cpu_count(), jobs), env=_ONE_THREAD)
    try:
        yield executor
    finally:
        executor.shutdown(kill_workers=True)


@contextmanager
def cluster(address: str) -> Iterator[Executor]:
    """Dask gives a lost worker's jobs to another."""
    try:
        from distributed import Client
    except ImportError:
        raise refusal("dask_missing") from None
    try:
        client = Client(address, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError):
        raise refusal("no_scheduler", address=address) from None
    with client:
        if not client.nthreads():
            logging.getLogger(__name__).warning("The cluster has no workers yet; waiting for one.")
        executor = client.get_executor(pure=False)
        try:
            yield executor
        finally:
            executor.shutdown(wait=False)

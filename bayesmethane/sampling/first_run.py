"""Compiling the kernels that every fit needs: once after installing, and on two cores."""

import sys
from collections.abc import Callable, Generator
from contextlib import ExitStack, closing
from functools import partial
from multiprocessing import current_process
from typing import Any, TypeAlias

import loky
from numba import float64, int32, int64

from bayesmethane.compat import quiet_import
from bayesmethane.model import lag, noise_filter
from bayesmethane.progress import Step, announce, bar
from bayesmethane.sampling import frame
from bayesmethane.sampling.compiler import machine
from bayesmethane.solvers import compiled, shooting
from bayesmethane.workers.jobs import Outcome
from bayesmethane.workers.pool import Local

_Kernel: TypeAlias = tuple[Any, tuple[Any, ...]]
_SERIES, _TABLE, _ROWS = float64[::1], float64[:, ::1], int64[::1]
_SOLVING, _NOISE = (_TABLE, _TABLE, _ROWS), (_SERIES, _SERIES, _TABLE, _TABLE)
_TAPE = (int32[:, ::1], int64, int64, _SERIES, _TABLE)
# The kernels and their arguments, in lists that keep both processes busy. One that is left out is
# compiled when it is first called.
_OURS: list[_Kernel] = [
    (compiled.forward, _SOLVING),
    (compiled.concentrations, _SOLVING),
    (frame.outward, (_TABLE, _SERIES)),
    (frame.inward, (_TABLE, _TABLE, _SERIES)),
    (lag.forward, (_SERIES,) * 4),
    (lag.backward, (_SERIES, _TABLE, _SERIES)),
]
_FOR_SAMPLING: list[_Kernel] = [
    (machine.forward_sweep, _TAPE),
    (machine.reverse_sweep, (*_TAPE, _SERIES, int64)),
    (noise_filter.log_density, _NOISE),
    (compiled.backward, (*_SOLVING, _TABLE, _SERIES)),
]
_FOR_CHECKS: list[_Kernel] = [
    (noise_filter.pointwise, _NOISE),
    (noise_filter.colour, (_TABLE, *_NOISE[1:])),
    (noise_filter.whiten, (_SERIES, *_NOISE)),
    (shooting.slopes, (float64, _SERIES, float64[:, :, :, ::1])),
]
_THEIRS = [*_FOR_SAMPLING, *_FOR_CHECKS]
# These are loaded while this process would wait.
_LIBRARIES = ("bayesmethane.sampling.compiler.translation", "nutpie")


def compile_once(progress: bool, cores: int | None = None) -> None:
    """Return at once if that has been done."""
    if machine.is_compiled():
        return
    if progress:
        print("Compiling, once. Later runs start without this.", file=sys.stderr)
    total = len(_OURS) + len(_THEIRS) + len(_LIBRARIES) + 1
    with bar(progress, transient=True) as shown, closing(_steps(cores)) as steps:
        task = shown.add_task("Compiling", total=total)
        announce(Step("compiling", 0, total))
        for done, _ in enumerate(steps, 1):
            shown.advance(task)
            announce(Step("compiling", done, total))


def _steps(cores: int | None) -> Generator[object, None, None]:
    """What a second process compiles reaches this one through Numba's cache, unless it fails."""
    jobs = [partial(_compile_theirs, i) for i in range(len(_THEIRS))]
    spare = (cores or loky.cpu_count()) > 1 and not current_process().daemon
    with ExitStack() as stack:
        if spare and _OURS[0][0].stats.cache_path:
            second = stack.enter_context(closing(Local(1)))
            ends: list[Callable[[], object]] = [second.submit(job).exception for job in jobs]
        else:
            ends = [*jobs]
        yield from (kernel.compile(arguments) for kernel, arguments in _OURS)
        yield from map(quiet_import, _LIBRARIES)
        ends.insert(len(_FOR_SAMPLING), machine.c_functions)
        yield from (end() for end in ends)


def _compile_theirs(index: int) -> Outcome:
    kernel, arguments = _THEIRS[index]
    kernel.compile(arguments)
    return {}

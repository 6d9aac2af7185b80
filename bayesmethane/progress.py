"""How far a fit has come, for a program that runs the command and cannot see its bars.

That program names a file in the environment, and the command keeps its latest step there.
"""

import json
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Literal, NamedTuple, Protocol

from bayesmethane.files import atomically

VARIABLE = "BAYESMETHANE_PROGRESS"
_MUTED = ContextVar("muted", default=False)
Stage = Literal["starting", "compiling", "sampling", "summarising", "fitting_each"]


class Step(NamedTuple):
    stage: Stage
    done: int = 0
    total: int = 0  # 0 where it is not known


class _Chain(Protocol):
    finished_draws: int
    total_draws: int


@contextmanager
def muted() -> Iterator[None]:
    """For the many small fits within a larger one, which counts them itself."""
    token = _MUTED.set(True)
    try:
        yield
    finally:
        _MUTED.reset(token)


def _listener() -> str | None:
    return None if _MUTED.get() else os.environ.get(VARIABLE)


def announce(step: Step) -> None:
    if path := _listener():
        with suppress(OSError), atomically(Path(path)) as temporary:  # no fit fails for this
            temporary.write_text(json.dumps(step))


def draw_counter() -> Callable[[Sequence[_Chain]], None] | None:
    """A callback for the sampler, if anyone is listening."""

    def count(chains: Sequence[_Chain]) -> None:
        done = sum(chain.finished_draws for chain in chains)
        announce(Step("sampling", done, sum(chain.total_draws for chain in chains)))

    return count if _listener() else None


def latest(path: Path) -> Step:
    try:
        return Step(*json.loads(path.read_text()))
    except OSError:
        return Step("starting")

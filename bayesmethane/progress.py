"""How far a fit has come: as a bar, and for a program that runs the command and cannot see that.

Such a program names a file in the environment, and the command keeps its latest step there.
"""

import json
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import TYPE_CHECKING, Literal, NamedTuple, Protocol

from bayesmethane.files import write

if TYPE_CHECKING:
    from rich.progress import Progress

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


def bar(shown: bool, transient: bool = False) -> "Progress":
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    console = Console(file=sys.stderr)
    return Progress(*columns, console=console, disable=not shown, transient=transient)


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
        with suppress(OSError):  # no fit fails for this
            write(Path(path), json.dumps(step).encode())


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

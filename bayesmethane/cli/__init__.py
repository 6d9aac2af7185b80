"""The command line. Each command is a module with `HELP`, `add_arguments` and `run`.

They import the rest of the package only inside `run`, so that --help is immediate.
"""

import argparse
import atexit
import gc
import io
import os
import sys
import warnings
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from importlib import import_module

from bayesmethane import __version__
from bayesmethane.cli.caches import move_unwritable_caches
from bayesmethane.cli.options import given
from bayesmethane.cli.output import BAD_INPUT, INTERRUPTED, PIPE_CLOSED, tell
from bayesmethane.errors import FitWarning, InputError
from bayesmethane.messages import AT_TERMINAL, Message
from bayesmethane.options import Sampling
from bayesmethane.workers import RARE_COLLECTION

COMMANDS = (
    "demo",
    "fit",
    "steady",
    "simulate",
    "inspect",
    "population",
    "batch",
    "report",
    "rerun",
    "design",
    "export",
    "app",
)
_MOST_EARLY = 8  # workers, before it is known how many recordings there are


def make_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="bayesmethane",
        description="Estimate gut methane production from breath, with its uncertainty.",
        epilog="Exit status: 0 done; 2 bad input or usage, or a failed write; 3 results were "
        "written, but the fit did not converge or does not describe the data.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name in COMMANDS:
        module = import_module(f"{__name__}.{name}")
        command = commands.add_parser(
            name, help=module.HELP, description=module.HELP, allow_abbrev=False
        )
        module.add_arguments(command)
        command.set_defaults(run=module.run, command=name, name=None)
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    sys.stdout, sys.stderr = (x or io.StringIO() for x in (sys.stdout, sys.stderr))  # if closed
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # Not every console has µ, but a pipe or a file must keep every name apart.
            encoding = None if stream.isatty() else "utf-8"
            stream.reconfigure(encoding=encoding, errors="backslashreplace")
    if arguments is None:  # the process is ours
        gc.set_threshold(*RARE_COLLECTION)
        atexit.register(gc.freeze)
        move_unwritable_caches()
    reader = AT_TERMINAL.set(True)
    try:
        return _run(arguments)
    except InputError as error:
        tell(f"error: {error}")
    except MemoryError:
        tell(f"error: {Message('out_of_memory')}")
    except KeyboardInterrupt:
        print("\nInterrupted.", file=sys.stderr)
        return INTERRUPTED
    except BrokenPipeError:  # as in `bayesmethane simulate | head`
        return PIPE_CLOSED
    except OSError as error:
        what = error.filename or "The output could not be written"
        tell(f"error: {Message('system_error', what=what, cause=error.strerror or error)}")
    finally:
        AT_TERMINAL.reset(reader)
    return BAD_INPUT


def _early_workers(args: argparse.Namespace) -> AbstractContextManager[None]:
    """A new process takes a second to import its libraries. Its workers can do so meanwhile."""
    if args.command not in ("fit", "population"):
        return nullcontext()
    from loky import cpu_count

    from bayesmethane.workers.pool import standing

    if (cores := min(given(args, Sampling).get("cores", _MOST_EARLY), cpu_count())) < 2:
        return nullcontext()
    if args.command == "population" and not args.scheduler:
        return standing(cores, ["bayesmethane.population.first_stage", "nutpie"])
    return standing(1, ["bayesmethane.report.figures", "bayesmethane.report.single"])


def _run(arguments: Sequence[str] | None) -> int:
    try:
        args = make_parser().parse_args(arguments)
        with warnings.catch_warnings(), nullcontext() if arguments else _early_workers(args):
            warnings.simplefilter("ignore", FitWarning)  # the commands print them, after the result
            return args.run(args)
    finally:
        try:
            sys.stdout.flush()
        except OSError:  # Python would try again at exit, and complain in its own way
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            raise

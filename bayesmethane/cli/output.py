"""How a command hands over its result."""

import argparse
import sys
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from bayesmethane.cli.options import given, stated
from bayesmethane.errors import InputError
from bayesmethane.files import restrict
from bayesmethane.messages.phrases import inert
from bayesmethane.options import Output

if TYPE_CHECKING:
    from bayesmethane.report.provenance import Run
    from bayesmethane.results.fit import Fit

BAD_INPUT, UNSOUND, INTERRUPTED, PIPE_CLOSED = 2, 3, 130, 141


def fit_and_deliver(
    args: argparse.Namespace, name: str, inputs: Iterable[Path], make_fit: Callable[[Path], "Fit"]
) -> int:
    """Check the results folder first, so that no long fit is lost for want of one.

    `make_fit` is given the folder, in which it may keep its work.
    """
    from bayesmethane.report.folder import check_folder, new_folder

    inputs = tuple(inputs)
    check_folder(args.out or new_folder(name), inputs)
    run = _run(args)
    if args.out:
        return deliver(make_fit(args.out), args, args.out, inputs, run)
    while True:  # another run may take the name at any moment
        try:
            (folder := new_folder(name)).mkdir()
            restrict(folder, inputs)
            break
        except FileExistsError:
            continue
    try:
        return deliver(make_fit(folder), args, folder, inputs, run)
    except KeyboardInterrupt:
        if any(folder.iterdir()):
            tell(f"To go on from here, run it again with --out {folder}")
        raise
    finally:
        if not any(folder.iterdir()):
            folder.rmdir()


def _run(args: argparse.Namespace) -> "Run | None":
    """A fit that is only redrawn keeps the record of the analysis that made it, if it has one."""
    from bayesmethane.report.folder import FIT
    from bayesmethane.report.provenance import Run

    if args.command != "report":
        sources = getattr(args, "sources", None) or getattr(args, "files", ())
        return Run.of(args.command, sources, stated(args))
    with suppress(InputError):
        return Run.read(args.file.parent) if args.file.name == FIT else None
    return None


def deliver(
    fit: "Fit",
    args: argparse.Namespace,
    folder: Path | None = None,
    inputs: tuple[Path, ...] = (),
    run: "Run | None" = None,
) -> int:
    """The answer comes first, and neither it nor the files are lost if the other fails."""
    from bayesmethane.report import terminal
    from bayesmethane.report.folder import as_json

    summary = fit.typed
    try:
        if args.json:
            print(as_json(fit.to_dict()))
        else:
            terminal.show(summary)
        sys.stdout.flush()
    finally:
        tell_all(note=summary.notes, warning=summary.warnings)
        if folder:
            _write(fit, folder, inputs, run, **given(args, Output))
    return 0 if summary.diagnostics.converged and summary.checks.describes_data else UNSOUND


def _write(
    fit: "Fit", folder: Path, inputs: tuple[Path, ...], run: "Run | None", figures: str = "png"
) -> None:
    from bayesmethane.report.folder import REPORT, new_folder, place, result_files
    from bayesmethane.report.provenance import RUN

    summary, files = fit.typed, result_files(fit, folder, inputs, figures)
    interval = None if summary.method == "steady" else summary.interval
    chosen = {"seed": summary.settings.seed, "interval": interval, "figures": figures}
    run = run and run.completed(summary.name, summary.model, **chosen)

    def place_in(out: Path) -> Path | None:
        return place(({RUN: run.encode(out)} if run else {}) | files, out, inputs, fit.paths)

    try:
        earlier = place_in(folder)
    except InputError as error:
        if error.args[0].code != "results_kept_apart":
            spare = new_folder(Path(summary.name).stem)
            with suppress(InputError, OSError):
                try:
                    place_in(spare)
                    tell(f"The results are in {spare} instead.")
                finally:
                    spare.rmdir()  # if nothing could be written there either
        raise
    tell_moved(earlier)
    tell(f"Report: {folder / REPORT}")


def tell(text: str) -> None:
    with suppress(OSError):  # a log that is full must not cost the results
        print(inert(text), file=sys.stderr)


def tell_all(**by_level: Iterable[str]) -> None:
    for level, texts in by_level.items():
        for text in texts:
            tell(f"{level}: {text}")


def tell_moved(earlier: object) -> None:
    if earlier:
        tell(f"Earlier results were moved to {earlier}")

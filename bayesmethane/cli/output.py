"""How a command hands over its result."""

import argparse
import sys
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from bayesmethane.errors import InputError
from bayesmethane.files import restrict

if TYPE_CHECKING:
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
    if args.out:
        return deliver(make_fit(args.out), args.out, args.json, inputs)
    while True:  # another run may take the name at any moment
        try:
            (folder := new_folder(name)).mkdir()
            restrict(folder, inputs)
            break
        except FileExistsError:
            continue
    try:
        return deliver(make_fit(folder), folder, args.json, inputs)
    except KeyboardInterrupt:
        if any(folder.iterdir()):
            tell(f"To go on from here, run it again with --out {folder}")
        raise
    finally:
        if not any(folder.iterdir()):
            folder.rmdir()


def deliver(fit: "Fit", folder: Path | None, as_json: bool, inputs: tuple[Path, ...]) -> int:
    from bayesmethane.report import terminal
    from bayesmethane.report.folder import REPORT, new_folder, write_results
    from bayesmethane.report.folder import as_json as dumps

    summary = fit.typed
    try:
        earlier = folder and write_results(fit, folder, inputs)
    except InputError:
        terminal.show(summary)  # the folder failed, but the fit need not be lost
        with suppress(InputError):
            write_results(fit, spare := new_folder(Path(summary.name).stem), inputs)
            tell(f"The results are in {spare} instead.")
        raise
    if as_json:
        print(dumps(fit.to_dict()))
    else:
        terminal.show(summary)
    sys.stdout.flush()

    for text in summary.notes:
        tell(f"note: {text}")
    for text in summary.warnings:
        tell(f"warning: {text}")
    if earlier:
        tell(f"Earlier results were moved to {earlier}")
    if folder:
        tell(f"Report: {folder / REPORT}")
    return 0 if summary.diagnostics.converged and summary.checks.describes_data else UNSOUND


def tell(text: str) -> None:
    from bayesmethane.report.terminal import plain

    print(plain(text).plain, file=sys.stderr)

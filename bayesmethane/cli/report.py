"""`bayesmethane report`."""

import argparse
from pathlib import Path

import bayesmethane as bm
from bayesmethane.cli.options import add_options, add_output_options, given
from bayesmethane.cli.output import fit_and_deliver
from bayesmethane.options import Sampling

HELP = "the summary and report of a saved fit again, without sampling"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="FIT.nc")
    add_options(parser, Sampling, "interval")
    add_output_options(parser)


def run(args: argparse.Namespace) -> int:
    from bayesmethane.report.folder import FIT

    path = args.file = args.file / FIT if args.file.is_dir() else args.file
    fit = bm.load(path)
    if args.interval is not None:
        from bayesmethane.report.restating import restate

        fit = restate(fit, **given(args, Sampling))
    return fit_and_deliver(args, Path(fit.typed.name).stem, [path], lambda _: fit)

"""`bayesmethane steady`."""

import argparse
from pathlib import Path

import bayesmethane as bm
from bayesmethane.cli import options
from bayesmethane.cli.inputs import add_input_options, input_options
from bayesmethane.cli.output import deliver

HELP = "the paper's steady-state estimate, for each phase of a file or from three numbers"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="*", type=Path, metavar="FILE")
    group = parser.add_argument_group("without a file (give --ambient too)")
    group.add_argument("--ch4", type=float, metavar="PPM", help="end-tidal methane")
    group.add_argument("--ventilation", type=float, metavar="L_MIN", help="alveolar ventilation")
    add_input_options(parser)
    options.add_model_options(parser)
    options.add_output_options(parser, out="none")


def run(args: argparse.Namespace) -> int:
    from bayesmethane.analyses.point_estimates import one_reading
    from bayesmethane.report.folder import check_folder

    if args.out:
        check_folder(args.out, tuple(args.files))
    given = options.model_options(args)
    if args.files:
        source = args.files
        given |= {"ch4": args.ch4, "ventilation": args.ventilation}
    else:
        source = one_reading(args.ch4, args.ventilation)
    fit = bm.steady(bm.read(source, **input_options(args)), **given)
    return deliver(fit, args.out, args.json, tuple(args.files))

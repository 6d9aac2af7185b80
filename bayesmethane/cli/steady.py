"""`bayesmethane steady`."""

import argparse
from pathlib import Path

import bayesmethane as bm
from bayesmethane.cli.options import add_options, add_output_options, given
from bayesmethane.cli.output import deliver, fit_and_deliver
from bayesmethane.options import Modelling, Reading, Sampling

HELP = "the paper's steady-state estimate, for each phase of a file or from three numbers"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="*", type=Path, metavar="FILE")
    group = parser.add_argument_group("without a file (give --ambient too)")
    group.add_argument("--ch4", type=float, metavar="PPM", help="End-tidal methane.")
    group.add_argument("--ventilation", type=float, metavar="L_MIN", help="Alveolar ventilation.")
    add_options(parser, Reading)
    add_options(parser, Modelling, "model", "fixed")
    add_options(parser, Sampling, "interval")
    add_output_options(parser, "none")


def run(args: argparse.Namespace) -> int:
    from bayesmethane.analyses.point_estimates import one_reading

    options = given(args, Modelling, Sampling)
    if args.files:
        options |= {"ch4": args.ch4, "ventilation": args.ventilation}
    source = args.files or one_reading(args.ch4, args.ventilation)
    fit = bm.steady(bm.read(source, **given(args, Reading)), **options)
    return fit_and_deliver(args, "", args.files, lambda _: fit) if args.out else deliver(fit, args)

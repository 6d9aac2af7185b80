"""`bayesmethane fit`."""

import argparse
from pathlib import Path

import bayesmethane as bm
from bayesmethane.cli.options import add_options, add_output_options, given
from bayesmethane.cli.output import fit_and_deliver
from bayesmethane.options import Modelling, Reading, Sampling

HELP = "fit one recording; several files are its channels"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", type=Path, metavar="FILE")
    add_options(parser, Reading)
    add_fit_options(parser)


def add_fit_options(parser: argparse.ArgumentParser, *modelling: str) -> None:
    add_options(parser, Modelling, *modelling).add_argument(
        "--ventilation",
        dest="fixed",
        action="append",
        type=lambda text: f"ventilation_rest={text}",
        metavar="L_MIN",
        help="Resting alveolar ventilation, for a file that has none.",
    )
    add_options(parser, Sampling)
    add_output_options(parser)


def run(args: argparse.Namespace) -> int:
    from bayesmethane.analyses.methods import fitter

    fit = fitter(**given(args, Modelling, Sampling))
    recording = bm.read(args.files, **given(args, Reading))
    inputs = [*args.files, *map(Path, filter(None, [args.population]))]
    return fit_and_deliver(args, args.files[0].stem, inputs, lambda _: fit(recording))

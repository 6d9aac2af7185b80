"""`bayesmethane simulate`."""

import argparse
import sys
from pathlib import Path

import bayesmethane as bm
from bayesmethane.cli.options import add_options, given
from bayesmethane.cli.output import tell_all
from bayesmethane.options import Modelling, Reading, Sampling

HELP = "the model's curve as CSV, for a file's inputs or for the paper's protocol"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="*", type=Path, metavar="FILE")
    add_options(parser, Reading)
    add_options(parser, Sampling, "solver", "seed")
    add_options(parser, Modelling, "model", "fixed").add_argument(
        "--noise",
        dest="scatter",
        nargs="?",
        const=True,
        default=False,
        metavar="SHARE",
        help="Add 3 %% white and 3 %% correlated noise, or this much in all, such as 0.05.",
    )


def run(args: argparse.Namespace) -> int:
    from bayesmethane.model.model_file import load_model
    from bayesmethane.model.problem import resolve
    from bayesmethane.recordings.protocol import paper_protocol

    noise, files = args.scatter, args.files
    if isinstance(noise, str):
        try:
            noise = float(noise)
        except ValueError:  # as in `simulate --noise ride.csv`
            noise, files = True, [*files, Path(args.scatter)]
    recording = bm.read(files or paper_protocol().table, **given(args, Reading))
    modelling = given(args, Modelling)
    table = bm.simulate(recording, noise=noise, **modelling, **given(args, Sampling))
    table.to_csv(sys.stdout, index=False, float_format="%.12g", lineterminator="\n")
    model = load_model(args.model or "default", modelling.get("fixed"))
    tell_all(warning=resolve(recording, model).warnings)
    return 0

"""`bayesmethane simulate`."""

import argparse
import sys
from pathlib import Path

import bayesmethane as bm
from bayesmethane.cli import options
from bayesmethane.cli.inputs import add_input_options, input_options
from bayesmethane.cli.output import tell

HELP = "the model's curve as CSV, for a file's inputs or for the paper's protocol"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="*", type=Path, metavar="FILE")
    add_input_options(parser)
    group = options.add_model_options(parser)
    options.add_solver_option(group)
    group.add_argument(
        "--noise",
        nargs="?",
        const=True,
        default=False,
        metavar="SHARE",
        help="add 3 %% white and 3 %% correlated noise, or this much in all, such as 0.05",
    )
    group.add_argument("--seed", type=int, help="makes the noise repeatable")


def run(args: argparse.Namespace) -> int:
    from bayesmethane.model.model_file import load_model
    from bayesmethane.model.problem import resolve
    from bayesmethane.recordings.protocol import paper_protocol

    noise, files = args.noise, args.files
    if isinstance(noise, str):
        try:
            noise = float(noise)
        except ValueError:  # as in `simulate --noise ride.csv`
            noise, files = True, [*files, Path(args.noise)]
    recording = bm.read(files or paper_protocol().table, **input_options(args))
    given = options.model_options(args)
    table = bm.simulate(recording, noise=noise, solver=args.solver, seed=args.seed, **given)
    table.to_csv(sys.stdout, index=False, float_format="%.12g", lineterminator="\n")
    for text in resolve(recording, load_model(args.model, given["fixed"])).warnings:
        tell(f"warning: {text}")
    return 0

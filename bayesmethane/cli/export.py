"""`bayesmethane export`."""

import argparse
from pathlib import Path

import bayesmethane as bm
from bayesmethane.cli import options
from bayesmethane.cli.inputs import add_input_options, input_options
from bayesmethane.cli.output import tell

HELP = "write the model as SBML, and a recording's estimation problem as PEtab"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", type=Path, metavar="FILE")
    parser.add_argument(
        "--out",
        type=Path,
        metavar="DIR",
        help="the folder for model.xml and problem.yaml (default: a new folder here)",
    )
    add_input_options(parser)
    options.add_model_options(parser)


def run(args: argparse.Namespace) -> int:
    from bayesmethane.report.folder import new_folder
    from bayesmethane.report.terminal import plain

    out = args.out or new_folder(args.files[0].stem)
    found = bm.export(args.files, out, reading=input_options(args), **options.model_options(args))
    for line in repr(found).splitlines():
        print(plain(line).plain, flush=True)
    for message in found.warnings:
        tell(f"warning: {message}")
    return 0

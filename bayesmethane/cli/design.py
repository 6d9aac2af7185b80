"""`bayesmethane design`."""

import argparse
import sys
from pathlib import Path

import bayesmethane as bm
from bayesmethane.cli.options import add_options, add_output_options, given
from bayesmethane.cli.output import tell, tell_moved
from bayesmethane.options import Modelling, Planning, Reading, Sampling

HELP = "plan a study: how many people it needs, and how precise one recording would be"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files",
        nargs="*",
        type=Path,
        metavar="FILE",
        help="the protocol's inputs (default: the pilot's protocol, or else the paper's)",
    )
    add_options(parser, Planning)
    add_options(parser, Reading)
    group = add_options(parser, Modelling, "model", "fixed")
    group.description = "--set says what is true, such as uptake_visit_sd=0.2 or noise_white=0.05."
    add_options(parser, Sampling, "seed")
    add_output_options(parser, "for a study, a new one here", json="design.json", figures=False)


def run(args: argparse.Namespace) -> int:
    from bayesmethane.planning.display import show
    from bayesmethane.report.folder import as_json, new_folder

    options = given(args, Planning, Modelling, Sampling)
    design = bm.design(args.files or None, reading=given(args, Reading), **options)
    if args.json:
        print(as_json(design.to_dict()))
    else:
        show(design.typed, sys.stdout)
    sys.stdout.flush()
    for message in design.typed.messages:
        tell(f"{message.level}: {message.text}")

    if args.out or design.typed.study:
        folder = args.out or new_folder("design")
        inputs = (*args.files, *filter(None, [options.get("population")]))
        tell_moved(design.save(folder, inputs))
        tell(f"Results: {folder}")
    return 0

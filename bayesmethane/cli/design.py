"""`bayesmethane design`."""

import argparse
import sys
from pathlib import Path

import bayesmethane as bm
from bayesmethane.cli import options
from bayesmethane.cli.inputs import add_input_options, input_options
from bayesmethane.cli.output import tell

HELP = "plan a study: how many people it needs, and how precise one recording would be"
_PASSED = ("subjects", "ratio", "visits", "parallel", "population", "duration", "every", "seed")


def _sizes(text: str) -> list[int]:
    try:
        return [int(size) for size in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not whole numbers, such as 10,20") from None


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files",
        nargs="*",
        type=Path,
        metavar="FILE",
        help="the protocol's inputs (default: the pilot's protocol, or else the paper's)",
    )
    group = parser.add_argument_group("the study")
    group.add_argument("--ratio", type=float, help="treated over untreated uptake, such as 0.7")
    group.add_argument(
        "--subjects",
        type=_sizes,
        metavar="N,N",
        help="the sizes to compare, counting all groups (default: 10,20,40,80,160)",
    )
    group.add_argument(
        "--visits", type=int, help="2 (the default) or more for a crossover; 1 for parallel groups"
    )
    group.add_argument(
        "--parallel", action="store_true", help="two parallel groups, whatever the visits"
    )
    group.add_argument(
        "--population", type=Path, metavar="FIT.nc", help="take the spreads from a pilot's fit"
    )
    group = parser.add_argument_group("the protocol")
    group.add_argument(
        "--duration",
        type=float,
        metavar="MINUTES",
        help="stretch the paper's protocol to this, or cut a file's short",
    )
    group.add_argument("--every", type=float, metavar="SECONDS", help="the time between readings")
    add_input_options(parser)
    group = options.add_model_options(parser)
    group.description = "--set says what is true, such as uptake_visit_sd=0.2 or noise_white=0.05."
    group.add_argument("--seed", type=int, help="makes the result repeatable (default: a new one)")
    group = parser.add_argument_group("results")
    group.add_argument(
        "--out",
        type=Path,
        metavar="DIR",
        help="the folder for the table and figure (default: for a study, a new folder here)",
    )
    group.add_argument("--json", action="store_true", help="print design.json, not the tables")


def run(args: argparse.Namespace) -> int:
    from bayesmethane.planning.display import show
    from bayesmethane.report.folder import as_json, new_folder

    given = options.model_options(args) | {name: getattr(args, name) for name in _PASSED}
    design = bm.design(args.files or None, reading=input_options(args), **given)
    if args.json:
        print(as_json(design.to_dict()))
    else:
        show(design.typed, sys.stdout)
    sys.stdout.flush()
    for message in design.typed.messages:
        tell(f"{message.level}: {message.text}")

    if args.out or design.typed.study:
        folder = args.out or new_folder("design")
        if earlier := design.save(folder, (*args.files, *filter(None, [args.population]))):
            tell(f"Earlier results were moved to {earlier}")
        tell(f"Results: {folder}")
    return 0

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
    options.add_noise_option(options.add_model_options(parser))


def run(args: argparse.Namespace) -> int:
    from bayesmethane.analyses.common import make_problem
    from bayesmethane.exchange.exporting import write
    from bayesmethane.report.folder import new_folder

    recording = bm.read(*args.files, **input_options(args))
    problem = make_problem(recording, noise=args.noise, **options.model_options(args))
    found = write(problem, args.out or new_folder(args.files[0].stem), tuple(args.files))
    print(found, flush=True)
    for level, texts in (("note", problem.recording.notes), ("warning", found.warnings)):
        for text in texts:
            tell(f"{level}: {text}")
    if found.earlier:
        tell(f"Earlier results were moved to {found.earlier}")
    tell(f"Results: {found.folder}")
    return 0

"""`bayesmethane export`."""

import argparse
from pathlib import Path

import bayesmethane as bm
from bayesmethane.cli.options import add_options, add_output_options, given
from bayesmethane.cli.output import tell, tell_all, tell_moved
from bayesmethane.options import Modelling, Reading

HELP = "write the model as SBML, and a recording's estimation problem as PEtab"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", type=Path, metavar="FILE")
    add_options(parser, Reading)
    add_options(parser, Modelling, "model", "fixed", "noise")
    add_output_options(parser, json="", figures=False)


def run(args: argparse.Namespace) -> int:
    from bayesmethane.analyses.common import make_problem
    from bayesmethane.exchange.exporting import write
    from bayesmethane.report.folder import new_folder

    recording = bm.read(*args.files, **given(args, Reading))
    fixed = given(args, Modelling).get("fixed")
    problem = make_problem(recording, args.model or "default", fixed, args.noise)
    found = write(
        problem, args.out or new_folder(args.files[0].stem), tuple(args.files), args.noise
    )
    print(found, flush=True)
    tell_all(note=problem.recording.notes, warning=found.warnings)
    tell_moved(found.earlier)
    tell(f"Results: {found.folder}")
    return 0

"""`bayesmethane population`."""

import argparse
from pathlib import Path

import bayesmethane as bm
from bayesmethane.cli.options import add_options, add_output_options, given
from bayesmethane.cli.output import fit_and_deliver
from bayesmethane.files import legible
from bayesmethane.options import Modelling, Reading, Sampling, Study

HELP = "fit many people together, from a long table or a folder of recordings"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("sources", nargs="+", type=Path, metavar="FILE|DIR")
    add_options(parser, Study)
    add_options(parser, Reading)
    add_options(parser, Modelling, "model", "fixed", "noise")
    add_options(parser, Sampling)
    add_output_options(parser)


def run(args: argparse.Namespace) -> int:
    from bayesmethane.report.provenance import study_files

    first = args.sources[0]
    options = given(args, Study, Modelling, Sampling)
    options["reading"] = given(args, Reading)
    recordings = args.sources if len(args.sources) > 1 else first
    name = args.name or (legible(first.resolve().name) if len(args.sources) == 1 else "cohort")
    inputs = [*args.sources, *filter(None, [options.get("subjects")])]
    if first.is_dir():
        inputs += study_files(first, options.get("subjects"))
    elif len(args.sources) > 1:  # their folder is a study's too
        inputs += {path.parent for path in args.sources}
    return fit_and_deliver(
        args,
        Path(name).stem,
        inputs,
        lambda folder: bm.fit_population(recordings, name=name, keep=folder, **options),
    )

"""`bayesmethane population`."""

import argparse
from pathlib import Path

import bayesmethane as bm
from bayesmethane.cli import options
from bayesmethane.cli.inputs import add_input_options, input_options
from bayesmethane.cli.output import fit_and_deliver
from bayesmethane.errors import refusal

HELP = "fit many people together, from a long table or a folder of recordings"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("sources", nargs="+", type=Path, metavar="FILE|DIR")
    group = parser.add_argument_group("the cohort")
    options.add_repeatable(
        group, "--covariate", "NAME", "a column whose effect is wanted, or a formula such as a*b"
    )
    options.add_repeatable(
        group, "--categorical", "NAME", "a covariate whose numbers only stand for groups"
    )
    options.add_repeatable(
        group,
        "--reference",
        "NAME=LEVEL",
        "the level or value with which a covariate's others are compared",
    )
    group.add_argument(
        "--subjects",
        type=Path,
        metavar="FILE",
        help="a table of subjects and covariates (default: subjects.csv in DIR)",
    )
    group.add_argument(
        "--pointwise",
        action="store_true",
        help="keep each reading's log-likelihood in fit.nc, for ArviZ's loo; it is large",
    )
    group.add_argument("--scheduler", metavar="ADDRESS", help="fit recordings on this Dask cluster")
    add_input_options(parser)
    options.add_model_options(parser, default="population")
    options.add_sampler_options(parser)
    options.add_output_options(parser)


def run(args: argparse.Namespace) -> int:
    from bayesmethane.recordings.studies.cohort import recording_files

    first = args.sources[0]
    given = options.model_options(args) | options.sampler_options(args)
    given |= {"covariates": args.covariate, "reference": _references(args.reference)}
    given |= {key: getattr(args, key) for key in ("categorical", "pointwise", "scheduler")}
    given |= {"subjects": args.subjects, "reading": input_options(args)}
    recordings = args.sources if len(args.sources) > 1 else first
    name = first.resolve().name if len(args.sources) == 1 else "cohort"
    inputs = [*args.sources, *filter(None, [args.subjects])]
    if first.is_dir():
        inputs += [*recording_files(first), *first.glob("[Ss]ubjects.*")]
    elif len(args.sources) > 1:  # their folder is a study's too
        inputs += {path.parent for path in args.sources}
    return fit_and_deliver(
        args,
        Path(name).stem,
        inputs,
        lambda folder: bm.fit_population(recordings, name=name, keep=folder, **given),
    )


def _references(settings: list[str]) -> dict[str, str]:
    found: dict[str, str] = {}
    for setting in settings:
        name, _, level = setting.partition("=")
        if not (name and level):
            raise refusal("reference_malformed", setting=setting)
        if found.setdefault(name, level) != level:
            raise refusal("reference_twice", name=name)
    return found

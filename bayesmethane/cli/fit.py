"""`bayesmethane fit`."""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

import bayesmethane as bm
from bayesmethane.cli import options
from bayesmethane.cli.inputs import add_input_options, input_options
from bayesmethane.cli.output import fit_and_deliver
from bayesmethane.errors import refusal

if TYPE_CHECKING:
    from bayesmethane.results.fit import Fit

HELP = "fit one recording; several files are its channels"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", type=Path, metavar="FILE")
    add_input_options(parser)
    add_fit_options(parser)


def add_fit_options(parser: argparse.ArgumentParser, population: bool = True) -> None:
    group = options.add_model_options(parser)
    group.add_argument(
        "--method",
        choices=("bayes", "ls"),
        default="bayes",
        help="the Bayesian fit (the default), or the paper's least squares",
    )
    options.add_repeatable(group, "--free", "NAME", "with --method ls, fit this parameter too")
    if population:
        group.add_argument(
            "--population", type=Path, metavar="FIT.nc", help="take priors from a population fit"
        )
    group.add_argument(
        "--ventilation",
        dest="set",
        action="append",
        type=lambda text: f"ventilation_rest={text}",
        metavar="L_MIN",
        help="resting alveolar ventilation, for a file that has none",
    )
    options.add_sampler_options(parser)
    options.add_output_options(parser)


def fitter(args: argparse.Namespace) -> tuple[Callable[..., "Fit"], options.Keywords]:
    """The function that fits a recording as `args` ask, and its options."""
    given = options.model_options(args) | options.sampler_options(args)
    if args.method == "bayes":
        if args.free:
            raise refusal("free_needs_least_squares")
        return bm.fit, given | {"population": args.population}
    if args.noise or args.population:
        raise refusal("options_need_bayes")
    shared = {
        name: given[name] for name in ("model", "fixed", "solver", "interval") if name in given
    }
    return bm.fit_least_squares, shared | {"free": args.free}


def run(args: argparse.Namespace) -> int:
    function, given = fitter(args)
    recording = bm.read(args.files, **input_options(args))
    inputs = [*args.files, *filter(None, [args.population])]
    return fit_and_deliver(args, args.files[0].stem, inputs, lambda _: function(recording, **given))

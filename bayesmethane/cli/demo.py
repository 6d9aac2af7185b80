"""`bayesmethane demo`."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

import bayesmethane as bm
from bayesmethane.cli import options
from bayesmethane.cli.fit import add_fit_options, fitter
from bayesmethane.cli.output import fit_and_deliver, tell
from bayesmethane.errors import refusal

if TYPE_CHECKING:
    from bayesmethane.results.fit import Fit

HELP = "fit the built-in example, which is simulated"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--population", dest="cohort", action="store_true", help="fit a cohort, not one recording"
    )
    add_fit_options(parser, population=False)
    parser.set_defaults(seed=1, population=None)


def run(args: argparse.Namespace) -> int:
    from bayesmethane.analyses.simulation import demo_recording

    if args.cohort:
        return _run_cohort(args)
    function, given = fitter(args)

    def fit(_: Path) -> "Fit":
        if args.method == "bayes":
            _check_and_compile(args)
        tell("Simulating the paper's protocol, with a true uptake of 10.28 µmol/min...")
        return function(demo_recording(), **given)

    return fit_and_deliver(args, "demo", (), fit)


def _run_cohort(args: argparse.Namespace) -> int:
    from bayesmethane.population.simulation import demo_cohort

    if args.method != "bayes" or args.free:
        raise refusal("population_needs_bayes")
    given = options.model_options(args) | options.sampler_options(args)
    given |= {"covariates": ["treatment"], "name": "demo-population"}
    if args.model == "default":
        del given["model"]

    def fit(out: Path) -> "Fit":
        _check_and_compile(args)
        tell(
            "Simulating 12 people before and after a treatment. In truth 7 are producers, drawn "
            "around 10 µmol/min, and the treatment multiplies their uptake by 0.7..."
        )
        return bm.fit_population(demo_cohort(), keep=out, **given)

    return fit_and_deliver(args, given["name"], (), fit)


def _check_and_compile(args: argparse.Namespace) -> None:
    """Simulating would compile the solver with no word of that, and before a slip was refused."""
    from bayesmethane.model.model_file import load_model
    from bayesmethane.results.fit import checked_interval
    from bayesmethane.sampling.first_run import compile_once
    from bayesmethane.sampling.nuts import check_sampling

    load_model(args.model, options.model_options(args)["fixed"], args.noise)
    check_sampling(options.sampler_options(args))
    if args.interval is not None:
        checked_interval(args.interval)
    compile_once(progress=True, cores=args.cores)

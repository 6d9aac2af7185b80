"""`bayesmethane demo`."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

import bayesmethane as bm
from bayesmethane.cli.fit import add_fit_options
from bayesmethane.cli.options import Keywords, given
from bayesmethane.cli.output import fit_and_deliver, tell
from bayesmethane.errors import refusal
from bayesmethane.options import Modelling, Sampling

if TYPE_CHECKING:
    from bayesmethane.results.fit import Fit

HELP = "fit the built-in example, which is simulated"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--population", dest="cohort", action="store_true", help="Fit a cohort, not one recording."
    )
    add_fit_options(parser, "model", "fixed", "noise", "method", "free")
    parser.set_defaults(seed=1)


def run(args: argparse.Namespace) -> int:
    from bayesmethane.analyses.methods import fitter
    from bayesmethane.analyses.simulation import demo_recording

    options = given(args, Modelling) | given(args, Sampling)
    if args.cohort:
        return _run_cohort(args, options)
    function = fitter(**options)

    def fit(_: Path) -> "Fit":
        if args.method != "ls":
            _compile(options)
        tell("Simulating the paper's protocol, with a true uptake of 10.28 µmol/min...")
        return function(demo_recording())

    return fit_and_deliver(args, "demo", (), fit)


def _run_cohort(args: argparse.Namespace, options: Keywords) -> int:
    from bayesmethane.model.model_file import load_model
    from bayesmethane.population.simulation import demo_cohort

    if options.pop("method", "bayes") != "bayes" or args.free:
        raise refusal("population_needs_bayes")
    load_model(args.model or "population", options.get("fixed"), args.noise)
    options |= {"covariates": ["treatment"], "name": "demo-population"}

    def fit(out: Path) -> "Fit":
        _compile(options)
        tell(
            "Simulating 12 people before and after a treatment. In truth 7 are producers, drawn "
            "around 10 µmol/min, and the treatment multiplies their uptake by 0.7..."
        )
        return bm.fit_population(demo_cohort(), keep=out, **options)

    return fit_and_deliver(args, options["name"], (), fit)


def _compile(options: Keywords) -> None:
    """Simulating would compile the solver with no word of that."""
    from bayesmethane.sampling.first_run import compile_once

    compile_once(progress=True, cores=options.get("cores"))

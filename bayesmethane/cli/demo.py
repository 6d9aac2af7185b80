"""`bayesmethane demo`."""

import argparse
from pathlib import Path

import bayesmethane as bm
from bayesmethane.cli.fit import add_fit_options
from bayesmethane.cli.options import given
from bayesmethane.cli.output import fit_and_deliver, tell
from bayesmethane.errors import refusal
from bayesmethane.options import Modelling, Sampling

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
    from bayesmethane.model.model_file import load_model

    options = given(args, Modelling, Sampling)
    bayes = options.get("method") != "ls"
    name = "demo-population" if args.cohort else "demo"
    if not args.cohort:
        fit_one = fitter(**options)
    elif options.pop("method", "bayes") != "bayes" or args.free:
        raise refusal("population_needs_bayes")
    else:
        load_model(args.model or "population", options.get("fixed"), args.noise)

    def fit(out: Path) -> "bm.Fit":
        if bayes:  # or simulating would compile the solver with no word of that
            from bayesmethane.sampling.first_run import compile_once

            compile_once(progress=True, cores=options.get("cores"))
        if not args.cohort:
            tell("Simulating the paper's protocol, with a true uptake of 10.28 µmol/min...")
            return fit_one(demo_recording())
        from bayesmethane.population.simulation import demo_cohort

        tell(
            "Simulating 12 people before and after a treatment. In truth 7 are producers, drawn "
            "around 10 µmol/min, and the treatment multiplies their uptake by 0.7..."
        )
        study = demo_cohort()
        return bm.fit_population(study, covariates=["treatment"], name=name, keep=out, **options)

    return fit_and_deliver(args, name, (), fit)

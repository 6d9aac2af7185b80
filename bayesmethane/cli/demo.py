"""`bayesmethane demo`."""

import argparse

import bayesmethane as bm
from bayesmethane.cli import options
from bayesmethane.cli.fit import add_fit_options, fitter
from bayesmethane.cli.output import fit_and_deliver, tell
from bayesmethane.recordings.refusals import refusal

HELP = "fit the built-in example, which is simulated"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--population", dest="cohort", action="store_true", help="fit a cohort, not one recording"
    )
    add_fit_options(parser, population=False)
    parser.set_defaults(seed=1, population=None)


def run(args: argparse.Namespace) -> int:
    from bayesmethane.analyses.simulation import demo_recording
    from bayesmethane.sampling.first_run import compile_once

    if args.method == "bayes":  # simulating would compile the solver, with no word of that
        compile_once(progress=True, cores=args.cores)
    if args.cohort:
        return _run_cohort(args)
    function, given = fitter(args)
    tell("Simulating the paper's protocol, with a true uptake of 10.28 µmol/min...")
    return fit_and_deliver(args, "demo", (), lambda _: function(demo_recording(), **given))


def _run_cohort(args: argparse.Namespace) -> int:
    from bayesmethane.analyses.population.simulation import demo_cohort

    if args.method != "bayes" or args.free:
        raise refusal("population_needs_bayes")
    given = options.model_options(args) | options.sampler_options(args)
    given |= {"covariates": ["treatment"], "name": "demo-population"}
    if args.model == "default":
        del given["model"]
    tell(
        "Simulating 12 people before and after a treatment. In truth 7 are producers, drawn around "
        "10 µmol/min, and the treatment multiplies their uptake by 0.7..."
    )
    return fit_and_deliver(
        args, given["name"], (), lambda out: bm.fit_population(demo_cohort(), keep=out, **given)
    )

"""`bayesmethane demo`."""

import argparse

from bayesmethane.cli.fit import add_fit_options, fitter
from bayesmethane.cli.output import fit_and_deliver, tell

HELP = "fit the built-in example, which is simulated"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_fit_options(parser)
    parser.set_defaults(seed=1)


def run(args: argparse.Namespace) -> int:
    from bayesmethane.analyses.simulation import demo_recording

    function, given = fitter(args)
    tell("Simulating the paper's protocol, with a true uptake of 10.28 µmol/min...")
    return fit_and_deliver(args, "demo", (), lambda: function(demo_recording(), **given))

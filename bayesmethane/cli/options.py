"""Options that several commands share."""

import argparse
from pathlib import Path
from typing import Any

from bayesmethane.errors import refusal

Keywords = dict[str, Any]
Group = argparse._ArgumentGroup

_SAMPLER = ("seed", "draws", "tune", "chains", "target_accept", "cores", "interval", "noise")


def add_repeatable(group: Group, flag: str, metavar: str, words: str) -> None:
    words += "; can be repeated"
    group.add_argument(flag, action="append", default=[], metavar=metavar, help=words)


def add_model_options(parser: argparse.ArgumentParser, default: str = "default") -> Group:
    group = parser.add_argument_group("the model")
    group.add_argument(
        "--model",
        default=default,
        metavar="NAME|FILE",
        help=f"a built-in model or a model file (default: {default})",
    )
    add_repeatable(group, "--set", "NAME=VALUE", "fix a parameter")
    return group


def model_options(args: argparse.Namespace) -> Keywords:
    fixed: dict[str, float] = {}
    for setting in args.set:
        name, _, text = (part.strip() for part in setting.partition("="))
        try:
            value = float(text)
        except ValueError:
            raise refusal("set_malformed", setting=setting) from None
        if fixed.setdefault(name, value) is not value:
            raise refusal("set_twice", name=name)
    return {"model": args.model, "fixed": fixed}


def add_solver_option(group: Group) -> None:
    group.add_argument(
        "--solver",
        choices=("compiled", "scipy"),
        default="compiled",
        help="compiled (the default), or SciPy's, which is the slow reference",
    )


def add_noise_option(group: Group) -> None:
    group.add_argument(
        "--noise-model",
        dest="noise",
        metavar="NAME",
        help="breath, independent or log-ar1 (default: the model's own)",
    )


def add_sampler_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("sampling")
    add_solver_option(group)
    add_noise_option(group)
    group.add_argument("--seed", type=int, help="makes the result repeatable (default: a new one)")
    group.add_argument("--draws", type=int, help="draws in each chain (usually 1000)")
    group.add_argument("--tune", type=int, help="tuning steps before them")
    group.add_argument("--chains", type=int, help="independent chains (default: 4)")
    group.add_argument(
        "--target-accept", type=float, metavar="SHARE", help="raise towards 1 to cure divergences"
    )
    group.add_argument("--cores", type=int, help="the most cores to use (default: all)")


def sampler_options(args: argparse.Namespace) -> Keywords:
    """Those that were given, so that the defaults stay in the Python interface."""
    given = {name: getattr(args, name) for name in _SAMPLER if getattr(args, name) is not None}
    return given | {"solver": args.solver}


def add_output_options(parser: argparse.ArgumentParser, out: str = "a new folder here") -> None:
    group = parser.add_argument_group("results")
    group.add_argument(
        "--interval", type=float, metavar="SHARE", help="the width of intervals (default: 0.95)"
    )
    group.add_argument(
        "--out", type=Path, metavar="DIR", help=f"the folder for the report (default: {out})"
    )
    group.add_argument("--json", action="store_true", help="print summary.json, not the tables")

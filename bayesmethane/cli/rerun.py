"""`bayesmethane rerun`."""

import argparse
import json
from collections.abc import Iterator
from pathlib import Path

from bayesmethane.cli.options import add_options, add_output_options, stated
from bayesmethane.cli.output import tell
from bayesmethane.errors import refusal
from bayesmethane.messages import Message
from bayesmethane.options import Sampling, Study

HELP = "repeat the analysis of a results folder, from the same inputs, options and seed"

_NOT_RESULTS = {"compile_s", "sampling_s", "versions"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("results", type=Path, metavar="RESULTS")
    add_options(parser, Sampling, "cores")
    add_options(parser, Study, "scheduler")
    add_output_options(parser, figures=False)


def run(args: argparse.Namespace) -> int:
    from bayesmethane.cli import make_parser
    from bayesmethane.report.folder import SUMMARY, new_folder
    from bayesmethane.report.provenance import NOT_RECORDED, RUN, Run
    from bayesmethane.results.fit import versions

    results = (args.results.parent if args.results.is_file() else args.results).resolve()
    recorded = Run.read(results)
    found = [(given, given.find(results)) for given in recorded.inputs]
    named = {given.role: path for given, path in found if given.role != "source"}
    for given, path in found:
        given.check(path, named.get("subjects"))
    out = args.out or new_folder(f"{results.name.removesuffix('-results')}-rerun")
    if out.resolve() == results:
        raise refusal("rerun_in_place")

    sources = [str(path) for given, path in found if given.role == "source"]
    again = make_parser().parse_args([recorded.command, *sources])
    options = recorded.options | {role: str(path) for role, path in named.items()}
    if options.keys() - (stated(again, unset=True).keys() - NOT_RECORDED):
        raise refusal("run_damaged", path=results / RUN)
    here = {name: getattr(args, name, None) for name in NOT_RECORDED & vars(again).keys()}
    vars(again).update(options | here, out=out, name=recorded.name)
    status = again.run(again)

    try:
        before, after = (json.loads((folder / SUMMARY).read_bytes()) for folder in (results, out))
    except (OSError, ValueError):  # the first is lost or damaged, which is a reason to repeat it
        return status
    if keys := list(_differences(before, after)):
        now = versions()
        changed = [
            f"{x} {v} is now {now.get(x)}" for x, v in recorded.versions.items() if v != now.get(x)
        ]
        tell(f"warning: {Message('rerun_differs', keys=keys, changed=changed or ['none'])}")
    else:
        tell(f"The results equal those in {args.results}, timings aside.")
    return status


def _differences(before: object, after: object, key: str = "") -> Iterator[str]:
    if isinstance(before, dict) and isinstance(after, dict):
        for name in (name for name in before | after if name not in _NOT_RESULTS):
            yield from _differences(before.get(name), after.get(name), f"{key}.{name}")
    elif before != after:
        yield key[1:]

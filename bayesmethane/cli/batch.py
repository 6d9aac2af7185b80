"""`bayesmethane batch`."""

import argparse
import json
import sys
from pathlib import Path

import bayesmethane as bm
from bayesmethane.cli.fit import add_fit_options
from bayesmethane.cli.options import add_options, given
from bayesmethane.cli.output import BAD_INPUT, UNSOUND, tell, tell_moved
from bayesmethane.messages.phrases import listed
from bayesmethane.options import Modelling, Output, Reading, Sampling, Study

HELP = "fit each file of a folder, or each subject of a table, alone; run it again to resume"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR|FILE")
    add_options(parser, Study, "scheduler")
    add_options(parser, Reading)
    add_fit_options(parser)


def run(args: argparse.Namespace) -> int:
    from bayesmethane.batch.table import DONE, FAILED, shown
    from bayesmethane.report.folder import SUMMARY
    from bayesmethane.report.terminal import console, rich_table

    options = given(args, Study, Modelling, Sampling, Output)
    table = bm.fit_batch(args.folder, out=args.out, reading=given(args, Reading), **options)
    out = Path(table.attrs["out"])
    summary = (out / SUMMARY).read_text()
    if args.json:
        print(summary, end="")
    else:
        console(sys.stdout).print(rich_table(shown(json.loads(summary)["files"])))

    for name, row in table[table["messages"] != ""].iterrows():
        tell(f"{'error' if row['status'] == FAILED else 'warning'}: {name}: {row['messages']}")
    tell_moved(listed(table.attrs["earlier"]))
    tell(f"Table: {out / 'summary.csv'}")
    if (table["status"] == FAILED).any():
        return BAD_INPUT
    return 0 if (table["status"] == DONE).all() else UNSOUND

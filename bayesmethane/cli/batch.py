"""`bayesmethane batch`."""

import argparse
import json
import sys
from pathlib import Path

import bayesmethane as bm
from bayesmethane.cli.fit import add_fit_options, fitter
from bayesmethane.cli.inputs import add_input_options, input_options
from bayesmethane.cli.output import BAD_INPUT, UNSOUND, tell
from bayesmethane.messages.phrases import listed

HELP = "fit each file of a folder, or each subject of a table, alone; run it again to resume"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR|FILE")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    add_input_options(parser)
    add_fit_options(parser)


def run(args: argparse.Namespace) -> int:
    from bayesmethane.batch.table import DONE, FAILED, shown
    from bayesmethane.report.folder import SUMMARY
    from bayesmethane.report.terminal import console, rich_table

    given = fitter(args)[1] | {"cores": args.cores, "method": args.method}
    table = bm.fit_batch(
        args.folder, out=args.out, scheduler=args.scheduler, reading=input_options(args), **given
    )
    out = Path(table.attrs["out"])
    summary = (out / SUMMARY).read_text()
    if args.json:
        print(summary, end="")
    else:
        console(sys.stdout).print(rich_table(shown(json.loads(summary)["files"])))

    for name, row in table[table["messages"] != ""].iterrows():
        tell(f"{'error' if row['status'] == FAILED else 'warning'}: {name}: {row['messages']}")
    if earlier := table.attrs["earlier"]:
        tell(f"Earlier results were moved to {listed(earlier)}")
    tell(f"Table: {out / 'summary.csv'}")
    if (table["status"] == FAILED).any():
        return BAD_INPUT
    return 0 if (table["status"] == DONE).all() else UNSOUND

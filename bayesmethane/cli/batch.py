"""`bayesmethane batch`."""

import argparse
import sys
from pathlib import Path

from bayesmethane.cli.fit import add_fit_options, fitter
from bayesmethane.cli.inputs import add_input_options, input_options
from bayesmethane.cli.output import BAD_INPUT, NOT_CONVERGED, tell

HELP = "fit each file of a folder, or each subject of a table, alone; run it again to resume"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR|FILE")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    add_input_options(parser)
    add_fit_options(parser)


def run(args: argparse.Namespace) -> int:
    from bayesmethane.batch import table as statuses
    from bayesmethane.batch.running import fit_batch, results_folder
    from bayesmethane.report.content import Table
    from bayesmethane.report.folder import SUMMARY
    from bayesmethane.report.numbers import limits, probability, span, value
    from bayesmethane.report.terminal import console, rich_table
    from bayesmethane.results.summary import Estimate

    out = args.out or results_folder(args.folder)
    given = fitter(args)[1] | {"cores": args.cores, "method": args.method}
    table = fit_batch(
        args.folder, out=out, scheduler=args.scheduler, reading=input_options(args), **given
    )

    rows = []
    for name, row in table.astype(object).where(table.notna(), None).to_dict("index").items():
        numbers = {key: row[f"uptake_{key}"] for key in ("sd", "lower", "upper")}
        uptake = Estimate(estimate=row["uptake"], unit="µmol/min", **numbers)
        label = " (simulated)" if row.get("simulated") else ""
        cells = [value(uptake), limits(uptake) if row["uptake"] is not None else "–"]
        rows.append([f"{name}{label}", *cells, probability(row.get("p_producer")), row["status"]])
    header = ["File", "uptake, µmol/min", span(args.interval or 0.95), "p_producer", "Status"]
    if args.json:
        print((out / SUMMARY).read_text(), end="")
    else:
        console(sys.stdout).print(rich_table(Table(header, rows, frozenset({1, 2, 3}))))

    for name, row in table[table["messages"] != ""].iterrows():
        level = "error" if row["status"] == statuses.FAILED else "warning"
        tell(f"{level}: {name}: {row['messages']}")
    tell(f"Table: {out / 'summary.csv'}")
    if (table["status"] == statuses.FAILED).any():
        return BAD_INPUT
    return NOT_CONVERGED if (table["status"] == statuses.NOT_CONVERGED).any() else 0

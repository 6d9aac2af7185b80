"""`bayesmethane inspect`."""

import argparse
import json
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from bayesmethane.cli.options import Keywords, add_options, given
from bayesmethane.errors import InputError
from bayesmethane.options import Reading

if TYPE_CHECKING:
    from bayesmethane.recordings.account import Account, ColumnAccount
    from bayesmethane.recordings.input_file import InputFile
    from bayesmethane.recordings.recording import Recording

HELP = "show how files are understood: columns, units, conversions and rows left out"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", type=Path, metavar="FILE")
    form = parser.add_mutually_exclusive_group()
    form.add_argument(
        "--csv", action="store_true", help="print the data in our columns, unsmoothed"
    )
    form.add_argument("--json", action="store_true", help="print the account as JSON")
    add_options(parser, Reading)


def run(args: argparse.Namespace) -> int:
    import pandas as pd

    from bayesmethane.messages import as_message
    from bayesmethane.messages.phrases import counted, quoted
    from bayesmethane.recordings.account import account, as_table
    from bayesmethane.recordings.studies.gathering import gathered

    first, files, study = _read(args.files, given(args, Reading))
    notes, warnings, found = list(first.notes), list(first.warnings), account(first, files)
    everything, lines = {**first.details(), **found}, list(_lines(first, found))
    if study:
        notes = [*gathered(study, [recording.notes for recording in study], "note")]
        warnings = [*gathered(study, [recording.warnings for recording in study], "warning")]
        sizes = {"subjects": len({r.subject for r in study}), "recordings": len(study)}
        everything = {**sizes, "notes": notes, "warnings": warnings, "first": found}
        people, tests = (counted(count, noun[:-1]) for noun, count in sizes.items())
        whose = f"The first is of {quoted(first.subject)}."
        lines = [f"A study of {people} and {tests}. {whose}", "", *lines]

    if args.csv:
        table = pd.concat(map(as_table, study or [first]))
        table.to_csv(sys.stdout, index=False, float_format="%.12g", lineterminator="\n")
    else:
        print(json.dumps(everything, indent=2, allow_nan=False) if args.json else "\n".join(lines))
    for note in notes if study or not args.json else ():
        print(f"note: {note}", file=sys.stderr if study or args.csv else sys.stdout)
    for warning in warnings:  # one that would stop a fit has the level of an error
        print(f"{as_message(warning, 'warning').level}: {warning}", file=sys.stderr)
    return 0


def _read(
    paths: list[Path], reading: Keywords
) -> "tuple[Recording, list[InputFile], list[Recording]]":
    """The first recording and how its files were read; and all, if a table holds many."""
    from bayesmethane.recordings.assembly import assemble
    from bayesmethane.recordings.options import Options
    from bayesmethane.recordings.reader import read_sources
    from bayesmethane.recordings.studies.cohort import people_in, read_cohort

    try:
        return *read_sources(paths, Options(**reading)), []
    except InputError as error:
        if getattr(error.args[0], "code", None) != "several_recordings" or len(paths) > 1:
            raise
    study, options = read_cohort(paths, **reading), Options(**reading)
    return *assemble(people_in(paths[0], options)[0][2], options), study


def _lines(recording: "Recording", account: "Account") -> Iterator[str]:
    from bayesmethane.messages.phrases import counted, rows_named

    for file in account["files"]:
        header = f"header in row {file['header_row']}" if file["header_row"] else "no header"
        yield f"{file['file']}: {file['form']}; {header}; {counted(file['rows'], 'row')}"
        yield from _aligned(
            ("label", "unit", "read as"),
            *((c["label"], _unit(c), c["column"]) for c in file["columns"]),
            *((c["label"], "", f"passed over: {c['reason']}") for c in file["passed_over"]),
        )
        if file["not_recognised"]:
            yield f"  not needed or not recognised: {', '.join(file['not_recognised'])}"
        for reason, rows in file["dropped_rows"].items():
            yield f"  left out ({reason}): {rows_named(rows)}"
        yield ""

    label = "Simulated recording" if recording.simulated else "Recording"
    yield (
        f"{label}: {counted(account['rows'], 'row')} over {account['span_s']:g} s, from "
        f"{account['start_s']:g} to {account['end_s']:g} s"
    )
    yield from _aligned(
        ("column", "values", "least", "median", "most", "origin"),
        *(
            (
                name,
                str(c["values"]),
                *(f"{c[x]:.4g}" for x in ("min", "median", "max")),
                c["origin"],
            )
            for name, c in account["columns"].items()
        ),
    )
    phases = (f"{p['name']} {p['start_s']:.0f} to {p['end_s']:.0f} s" for p in account["phases"])
    yield f"\nPhases: {'; '.join(phases)}"
    if recording.ventilation_sd:
        yield f"The scale of the ventilation has an SD of {100 * recording.ventilation_sd:g} %."
    if "ch4_ppm" in account["columns"]:
        gases = {"dry": "dry gas, converted to wet", "wet": "wet gas"}
        gas = gases.get(recording.gas or "", "gas that may be wet or dry")
        yield f"Methane is taken as {recording.breath} breath, measured in {gas}."
    if recording.zero_drift:
        yield f"The analyser's zero drifts with an SD of {recording.zero_drift:.3g} ppm."
    if recording.calibration_sd:
        yield f"The analyser's span has an SD of {100 * recording.calibration_sd:g} %."
    if account["missing_for_fit"]:
        yield f"A fit also needs {' and '.join(account['missing_for_fit'])}."


def _unit(column: "ColumnAccount") -> str:
    factor = column.get("factor", 1)
    inferred = " (inferred)" if column["inferred"] else ""
    return column["unit"] + inferred + (f" × {factor:.5g}" if factor != 1 else "")


def _aligned(*rows: tuple[str, ...]) -> Iterator[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        yield "  " + "  ".join(map(str.ljust, row, widths)).rstrip()

"""`bayesmethane inspect`."""

import argparse
import json
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from bayesmethane.cli.options import add_options, given
from bayesmethane.errors import InputError
from bayesmethane.options import Reading

if TYPE_CHECKING:
    from bayesmethane.recordings.account import Account, ColumnAccount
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
    from bayesmethane.recordings.account import account, as_table
    from bayesmethane.recordings.options import Options
    from bayesmethane.recordings.reader import read_sources

    try:
        recording, files = read_sources(args.files, Options(**given(args, Reading)))
    except InputError as error:
        if getattr(error.args[0], "code", None) != "several_recordings" or len(args.files) > 1:
            raise
        return _run_study(args)
    if args.csv:
        table = as_table(recording)
        table.to_csv(sys.stdout, index=False, float_format="%.12g", lineterminator="\n")
        for note in recording.notes:
            print(f"note: {note}", file=sys.stderr)
    elif args.json:
        everything = {**recording.details(), **account(recording, files)}
        print(json.dumps(everything, indent=2, allow_nan=False))
    else:
        notes = (f"note: {note}" for note in recording.notes)
        print("\n".join([*_lines(recording, account(recording, files)), *notes]))
    for warning in recording.warnings:
        print(f"warning: {warning}", file=sys.stderr)
    return 0


def _run_study(args: argparse.Namespace) -> int:
    """A table of many recordings: how the first was read, and what all of them hold."""
    import pandas as pd

    from bayesmethane.messages.phrases import counted, quoted
    from bayesmethane.recordings.account import account, as_table
    from bayesmethane.recordings.assembly import assemble
    from bayesmethane.recordings.options import Options
    from bayesmethane.recordings.studies.cohort import people_in, read_cohort
    from bayesmethane.recordings.studies.gathering import gathered

    options = Options(**given(args, Reading))
    recordings = read_cohort(args.files, **given(args, Reading))
    first, files = assemble(people_in(args.files[0], options)[0][2], options)
    notes, warnings = (
        gathered(recordings, [getattr(recording, f"{level}s") for recording in recordings], level)
        for level in ("note", "warning")
    )
    sizes = {"subjects": len({r.subject for r in recordings}), "recordings": len(recordings)}
    if args.csv:
        table = pd.concat(map(as_table, recordings))
        table.to_csv(sys.stdout, index=False, float_format="%.12g", lineterminator="\n")
    elif args.json:
        study = sizes | {"notes": notes, "warnings": warnings, "first": account(first, files)}
        print(json.dumps(study, indent=2, allow_nan=False))
    else:
        people, tests = (counted(count, noun[:-1]) for noun, count in sizes.items())
        print(f"A study of {people} and {tests}. The first is of {quoted(first.subject)}.\n")
        print("\n".join(_lines(first, account(first, files))))
    for level, texts in (("note", notes), ("warning", warnings)):
        for text in texts:
            print(f"{level}: {text}", file=sys.stderr)
    return 0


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

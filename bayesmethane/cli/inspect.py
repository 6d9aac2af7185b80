"""`bayesmethane inspect`."""

import argparse
import json
import sys
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bayesmethane.cli.options import add_options, given
from bayesmethane.cli.output import BAD_INPUT
from bayesmethane.errors import InputError
from bayesmethane.messages import Message, as_message
from bayesmethane.messages.phrases import counted, listed, printable, quoted, rows_named
from bayesmethane.options import Reading, Study

if TYPE_CHECKING:
    from bayesmethane.recordings.account import Account, ColumnAccount
    from bayesmethane.recordings.input_file import InputFile
    from bayesmethane.recordings.recording import Recording
    from bayesmethane.recordings.studies.overview import Overview

HELP = "show how files are understood, or check a whole study's folder, without fitting"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", type=Path, metavar="FILE|DIR")
    form = parser.add_mutually_exclusive_group()
    form.add_argument(
        "--csv", action="store_true", help="print the data in our columns, unsmoothed"
    )
    form.add_argument("--json", action="store_true", help="print the account as JSON")
    text = "where a study's table and plots go. For a folder, the default is its name with -check"
    parser.add_argument("--out", type=Path, metavar="DIR", help=text)
    add_options(parser, Study, "covariates", "categorical", "reference", "subjects")
    add_options(parser, Reading)


def run(args: argparse.Namespace) -> int:
    from bayesmethane.recordings.options import Options
    from bayesmethane.recordings.reader import read_sources

    if args.files[0].is_dir() or args.out or given(args, Study):
        return _study(args)
    try:
        recording, files = read_sources(args.files, Options(**given(args, Reading)))
    except InputError as error:
        if getattr(error.args[0], "code", None) != "several_recordings" or len(args.files) > 1:
            raise
        return _study(args)
    found, notes = _account(recording, files), [*recording.notes]
    if not (found["missing_for_fit"] or recording.has("alveolar_ventilation_l_min")):
        notes.append(Message("spot_samples"))
    _print(args, [recording], {**recording.details(), **found}, _lines(recording, found))
    for note in () if args.json else notes:
        print(f"note: {note}", file=sys.stderr if args.csv else sys.stdout)
    _tell(as_message(text, "warning") for text in recording.warnings)
    return 0


def _study(args: argparse.Namespace) -> int:
    from bayesmethane.recordings.studies.overview import overview

    source = args.files if len(args.files) > 1 else args.files[0]
    study = overview(source, **given(args, Study), **given(args, Reading))
    said = {"mistakes": study.mistakes, "warnings": study.warnings, "notes": study.notes}
    everything: dict[str, Any] = {
        "subjects": study.subjects,
        "recordings": len(study.recordings),
        **said,
    }
    everything |= {"covariates": study.covariates, "visits": list(map(asdict, study.visits))}
    lines = list(_study_lines(study))
    if study.recordings and len(args.files) == 1 and args.files[0].is_file():
        first, everything["first"] = _first(args)
        lines += ["", f"The first is of {quoted(first.subject)}.", ""]
        lines += _lines(first, everything["first"])
    if not (args.csv and study.mistakes):  # a table that lacks some visits would pass for whole
        _print(args, study.recordings, everything, lines)
    sys.stdout.flush()
    _tell([*study.notes, *study.warnings, *study.mistakes])
    if args.out or (args.files[0].is_dir() and not (args.csv or args.json)):
        _write(args, study)
    return BAD_INPUT if study.mistakes else 0


def _first(args: argparse.Namespace) -> "tuple[Recording, Account]":
    """How the columns of a long table were understood."""
    from bayesmethane.recordings.assembly import assemble
    from bayesmethane.recordings.options import Options
    from bayesmethane.recordings.studies import cohort

    study = cohort.Study(Options(**given(args, Reading)))
    cohort.open_study(study, args.files[0], args.subjects, args.covariates or ())
    for visit in study.visits:
        with suppress(InputError):
            recording, files = assemble(visit.tables, study.options)
            break
    return recording, _account(recording, files)


def _account(recording: "Recording", files: "list[InputFile]") -> "Account":
    from bayesmethane.recordings.account import account
    from bayesmethane.recordings.studies.measurement import is_breath_test

    found = account(recording, files)
    if is_breath_test(recording):
        found["missing_for_fit"] = []
    return found


def _print(
    args: argparse.Namespace, recordings: "list[Recording]", data: object, lines: Iterable[str]
) -> None:
    import pandas as pd

    from bayesmethane.recordings.account import as_table

    if args.csv:
        table = pd.concat(map(as_table, recordings))
        table.to_csv(sys.stdout, index=False, float_format="%.12g", lineterminator="\n")
    else:
        print(json.dumps(data, indent=2, allow_nan=False) if args.json else "\n".join(lines))


def _tell(messages: Iterable[Message]) -> None:
    for message in messages:
        print(f"{message.level}: {message}", file=sys.stderr)


def _write(args: argparse.Namespace, study: "Overview") -> None:
    """The table and the plots; and for a folder whose files are unpaired, a table of subjects."""
    import pandas as pd

    from bayesmethane.recordings.studies.folders import recording_files
    from bayesmethane.recordings.studies.proposal import propose_subjects
    from bayesmethane.report.folder import file_name, place
    from bayesmethane.report.overview import sheets
    from bayesmethane.report.spreadsheets import csv

    if not study.visits:
        return
    rows = [
        {"subject": row.subject, "visit": row.visit, "readings": row.readings}
        | (asdict(row.settings) if row.settings else {"files": " + ".join(row.files)})
        | {"warnings": " ".join(row.warnings)}
        for row in study.visits
    ]
    files = {"visits.csv": csv(pd.DataFrame(rows))} | sheets(study.recordings)
    if any(mistake.code == "files_unpaired" for mistake in study.mistakes):
        paths = recording_files(args.files[0]) if args.files[0].is_dir() else args.files
        files["subjects.csv"] = csv(propose_subjects(paths))
    folder = args.out or Path(file_name(args.files[0].resolve().stem, "-check"))
    try:
        place(files, folder, tuple(args.files), tuple(p for r in study.recordings for p in r.paths))
        print(f"Wrote {listed(files)} in {printable(folder)}", file=sys.stderr)
    except InputError as error:
        if args.out:
            raise
        print(f"warning: {error}", file=sys.stderr)  # nobody asked for them


def _study_lines(study: "Overview") -> Iterator[str]:
    label = "simulated study" if any(r.simulated for r in study.recordings) else "study"
    sizes = counted(study.subjects, "subject"), counted(len(study.recordings), "recording")
    found = f", with {counted(len(study.mistakes), 'mistake')}" if study.mistakes else ""
    yield f"A {label} of {' and '.join(sizes)}{found}.\n"
    header, rows = study.table()
    yield from _aligned(*(tuple(map(printable, row)) for row in [header, *rows]))
    for name, levels in study.covariates.items():
        counts = (f"{printable(level)} ({count})" for level, count in levels.items())
        yield f"Visits by {printable(name)}: {listed(counts, 12)}"


def _lines(recording: "Recording", account: "Account") -> Iterator[str]:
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

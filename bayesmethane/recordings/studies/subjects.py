"""The table of subjects: whose each file is, its settings, and covariates."""

import unicodedata
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field, replace
from difflib import get_close_matches

from bayesmethane.errors import InputError, refusal
from bayesmethane.files import legible
from bayesmethane.messages.phrases import rows_named
from bayesmethane.recordings.columns.headings import key, understand
from bayesmethane.recordings.columns.identities import patient_column
from bayesmethane.recordings.columns.vocabulary import SUBJECT, VISIT
from bayesmethane.recordings.formats.cells import Cell, as_text, decimal_marks, is_missing
from bayesmethane.recordings.options import Options
from bayesmethane.recordings.sources import Source, plain_rows
from bayesmethane.recordings.studies.findings import Findings
from bayesmethane.recordings.studies.settings import (
    Column,
    Settings,
    check_label,
    column_of,
    contradicted,
)
from bayesmethane.recordings.studies.spelling import lookalike, unified, variants
from bayesmethane.recordings.studies.visits import in_order

FILE = "file"
_FILE_LABELS = (FILE, "files", "filename", "filenames", "path", "filepath")


@dataclass(frozen=True)
class Entry:
    """A row of the table of subjects. `cells` has every column that may be a covariate."""

    table: str
    row: int
    subject: str
    visit: str | None
    file: str | None
    cells: dict[str, Cell] = field(default_factory=dict)
    settings: Settings = field(default_factory=dict)


def place(entries: Iterable[Entry]) -> str:
    """As in `subjects.csv, rows 4 and 5`; empty for none."""
    rows = {entry.row: entry.table for entry in entries if entry.row}
    return f"{min(rows.values())}, {rows_named(sorted(rows))}" if rows else ""


def composed(file_name: str) -> str:
    """macOS stores the ü of a file name as two characters, and a table as one."""
    return unicodedata.normalize("NFC", legible(file_name))


def read_subjects(
    source: Source, options: Options, said: Findings | None = None, covariates: Collection[str] = ()
) -> list[Entry]:
    """A column whose key is among `covariates` is never a setting."""
    said = Findings() if said is None else said
    name, rows = plain_rows(source, options, lambda row: SUBJECT in _roles(row).values())
    if not rows:
        raise refusal("subjects_unlabelled", file=name)
    (_, header), *body = rows
    labels, roles = [as_text(cell) for cell in header], _roles(header)
    padded = [[*row, *[""] * len(labels)] for _, row in body]
    marks = options.decimal or decimal_marks(cell for row in padded for cell in row)
    columns: dict[int, Column] = {}
    for i, label in enumerate(labels):
        if i in roles or key(label) in covariates:
            continue
        unnamed = {VISIT, FILE} - {*roles.values()}
        if column := column_of(label):
            columns[i] = column
        elif near := get_close_matches(key(label), unnamed, n=1, cutoff=0.75):
            said.add("setting_unused", file=name, label=label, name=near[0])
        else:
            check_label(name, label, [row[i] for row in padded], marks, said)
    meanings = [columns[i].option.name if i in columns else key(x) for i, x in enumerate(labels)]
    if twice := [
        x for x, own in zip(labels, meanings, strict=True) if meanings.count(own) > 1 and x
    ]:
        said.add("subjects_column_twice", file=name, labels=twice)
    if columns:
        said.add("settings_read", file=name, labels=[labels[i] for i in columns])

    entries = []
    for (number, _), row in zip(body, padded, strict=True):
        named = {role: as_text(row[i]) for i, role in roles.items()}
        if any(cell != "" for cell in row[len(labels) :]):
            said.add("subjects_row_too_long", file=name, row=number)
        if not (named[SUBJECT] or named.get(FILE)):
            said.add("subject_blank", file=name, row=number)
            continue
        cells = {x: row[i] for i, x in enumerate(labels) if x and i not in columns}
        own = {}
        for i, column in ((i, x) for i, x in columns.items() if not is_missing(row[i])):
            try:
                own[column.option.name] = column.value(row[i], marks)
            except InputError as error:
                about = {"row": number, "label": labels[i], "error": error.args[0]}
                said.add("setting_impossible", file=name, **about)
        who = named[SUBJECT], named.get(VISIT) or None, named.get(FILE) or None
        entries.append(Entry(name, number, *who, cells, own))
    if flags := contradicted(options, (entry.settings for entry in entries)):
        said.add("option_yields", file=name, names=flags)
    visits, merged = unified(VISIT, [entry.visit or "" for entry in entries])
    said += merged
    return [replace(e, visit=visit or None) for e, visit in zip(entries, visits, strict=True)]


def _roles(header: list[Cell]) -> dict[int, str]:
    """The columns that say whose a row is. A plain ID is the subject only if nothing surer is."""
    labels = [as_text(cell) for cell in header]
    found = [FILE if key(x) in _FILE_LABELS else understand(x).name for x in labels]
    if SUBJECT not in found and sum(map(bool, labels)) > 1:
        for i in patient_column(dict(enumerate(labels))):
            found[i] = SUBJECT
    return {found.index(role): role for role in (SUBJECT, VISIT, FILE) if role in found}


def other_labels(entries: list[Entry]) -> list[str]:
    """Those of the columns that are neither settings nor say whose a row is."""
    labels = list(entries[0].cells) if entries else []
    return [x for i, x in enumerate(labels) if i not in _roles([*labels])]


def by_subject(
    entries: list[Entry], recorded: Collection[str], said: Findings
) -> dict[str, list[Entry]]:
    """Each recorded subject's rows. A spreadsheet turns 001 into 1, so a lone variant matches."""
    listed = {entry.subject for entry in entries}
    pairs = [pair for pair in variants(listed | set(recorded), lookalike) if len(pair) == 2]
    meant = {
        written: name
        for pair in pairs
        for written, name in (pair, pair[::-1])
        if written not in recorded and name not in listed
    }
    rows: dict[str, list[Entry]] = {}
    for entry in entries:
        name = meant.get(entry.subject, entry.subject)
        rows.setdefault(name, []).append(replace(entry, subject=name))
    if written := in_order(meant):
        said.add("subjects_matched", written=written, names=[meant[name] for name in written])
    unfiled = {name for name, own in rows.items() if not any(entry.file for entry in own)}
    if absent := in_order(unfiled - set(recorded)):
        said.add("subjects_without_recording", subjects=absent)
    return rows

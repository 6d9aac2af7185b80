"""The table of subjects, and which of its rows is whose."""

import unicodedata
from collections.abc import Collection
from dataclasses import dataclass, replace
from pathlib import PurePath

from bayesmethane.errors import refusal
from bayesmethane.messages import Message, Messages
from bayesmethane.recordings.columns.headings import key, understand
from bayesmethane.recordings.columns.vocabulary import SUBJECT, VISIT
from bayesmethane.recordings.formats.cells import Cell, as_text
from bayesmethane.recordings.options import Options
from bayesmethane.recordings.sources import Source, plain_rows
from bayesmethane.recordings.studies.spelling import variants
from bayesmethane.recordings.studies.visits import in_order

FILE = "file"


@dataclass(frozen=True)
class Entry:
    """A row of the table of subjects."""

    subject: str
    visit: str | None
    file: str | None
    cells: dict[str, Cell]

    def is_for(self, path: PurePath) -> bool:
        file = (self.file or "").replace("\\", "/").rpartition("/")[2]
        return composed(file) in (composed(path.name), composed(path.stem))


def composed(file_name: str) -> str:
    """macOS stores the ü of a file name as two characters, and a table as one."""
    return unicodedata.normalize("NFC", file_name)


def read_subjects(source: Source, options: Options) -> list[Entry]:
    def role(cell: Cell) -> str | None:
        return FILE if key(str(cell)) in (FILE, "filename") else understand(str(cell)).name

    name, rows = plain_rows(source, options, lambda row: SUBJECT in map(role, row))
    if not rows:
        raise refusal("subjects_unlabelled", file=name)
    (_, labels), *body = rows
    entries = []
    for number, row in body:
        if any(cell != "" for cell in row[len(labels) :]):
            raise refusal("subjects_row_too_long", file=name, row=number)
        named = {role(label): as_text(cell) for label, cell in zip(labels, row, strict=False)}
        if not named.get(SUBJECT):
            raise refusal("subjects_row_unnamed", file=name, row=number)
        cells = dict(zip(map(as_text, labels), [*row, *[""] * len(labels)], strict=False))
        entries.append(
            Entry(named[SUBJECT], named.get(VISIT) or None, named.get(FILE) or None, cells)
        )
    return entries


def by_subject(
    entries: list[Entry], recorded: Collection[str]
) -> tuple[dict[str, list[Entry]], Messages]:
    """Each recorded subject's rows. A spreadsheet turns 001 into 1, so a lone variant matches."""
    listed = {entry.subject for entry in entries}
    pairs = [pair for pair in variants(listed | set(recorded)) if len(pair) == 2]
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

    said = []
    if written := in_order(meant):
        names = [meant[name] for name in written]
        said.append(Message("subjects_matched", written=written, names=names, of_study=True))
    if absent := in_order(rows.keys() - set(recorded)):
        said.append(Message("subjects_without_recording", subjects=absent, of_study=True))
    return rows, said

"""The table of subjects, and which of its rows is whose."""

import unicodedata
from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from itertools import takewhile
from operator import eq
from pathlib import Path, PurePath

from bayesmethane.errors import refusal
from bayesmethane.messages import Message, Messages
from bayesmethane.recordings.columns.header import Table
from bayesmethane.recordings.columns.headings import key, understand
from bayesmethane.recordings.columns.vocabulary import SUBJECT, VISIT
from bayesmethane.recordings.formats.cells import Cell, as_text
from bayesmethane.recordings.options import Options
from bayesmethane.recordings.recording import METHANE, Recording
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


def entry_for(path: PurePath, entries: list[Entry]) -> Entry | None:
    """The row that names a file, with or without its ending; of several, by its folders too."""

    def shared(entry: Entry) -> tuple[int, bool]:
        *folders, name = composed(entry.file or "").replace("\\", "/").split("/")
        if name not in (composed(path.name), composed(path.stem)):
            return 0, False
        ours = [composed(part) for part in Path(path).absolute().parts[-2::-1]]
        return 1 + sum(takewhile(bool, map(eq, folders[::-1], ours))), name == composed(path.name)

    best = max(entries, key=shared, default=None)
    return best if best and shared(best)[0] else None


def default_names(members: Mapping[int, Table | Recording]) -> dict[int, str]:
    """A subject for each member of a list that has none: its file's name, else its place.

    Files of one name are one recording's channels. If several hold methane, as s1/ride.csv and
    s2/ride.csv do, their folders name the people, unless a folder holds several recordings.
    """
    paths, whole = dict[int, Path](), set()
    for number, x in members.items():
        path = x.path if isinstance(x, Table) else next(iter(x.paths), PurePath(x.name))
        if isinstance(path, Path) or path.suffix:
            paths[number] = Path(path).absolute().with_suffix("")
            if isinstance(x, Recording) or x.columns_of(METHANE):
                whole.add(paths[number])
    stems = Counter(composed(path.name) for path in whole)
    clashing = sorted(path for path in whole if stems[composed(path.name)] > 1)
    if clashing and len({composed(path.parent.name) for path in whole}) < len(whole):
        raise refusal("files_share_name", files=[f"{p.parent.name}/{p.name}" for p in clashing])
    names = {n: composed((path.parent if clashing else path).name) for n, path in paths.items()}
    return {number: names.get(number, str(number)) for number in members}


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

"""What is known of each subject or visit: from a table of subjects, or from a recording's rows."""

import math
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import PurePath

from bayesmethane.errors import choices
from bayesmethane.messages.phrases import printable, quoted
from bayesmethane.recordings.columns.header import Table
from bayesmethane.recordings.columns.headings import key, understand
from bayesmethane.recordings.columns.vocabulary import SUBJECT, VISIT
from bayesmethane.recordings.formats.cells import (
    Cell,
    as_text,
    decimal_marks,
    is_missing,
    is_number,
    read_numbers,
)
from bayesmethane.recordings.options import Options
from bayesmethane.recordings.refusals import refusal
from bayesmethane.recordings.sources import Source, plain_rows

FILE = "file"
# Every cell that was given for a subject or a visit, by the label of its column.
Facts = dict[str, list[Cell]]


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


def gather(tables: Sequence[Table], entries: Sequence[Entry], wanted: Sequence[str]) -> Facts:
    """The cells of the wanted columns. Other columns are listed, for messages, but left empty."""
    keys, facts = set(map(key, wanted)), Facts()
    for table in tables:
        for i, heading in enumerate(table.headings):
            cells = facts.setdefault(heading.label, [])
            cells += dict.fromkeys(table.cells(i)) if key(heading.label) in keys else ()
    for entry in entries:
        for label, cell in entry.cells.items():
            facts.setdefault(label, []).append(cell)
    return facts


def covariate(
    name: str, people: Sequence[tuple[str, Facts]], decimal: str | None
) -> list[float | str]:
    """One value for each recording: all numbers, or all text. `people` describes each by name."""
    labels = list(dict.fromkeys(label for _, facts in people for label in facts if label))
    matching = [name] if name in labels else [x for x in labels if key(x) == key(name) != ""]
    if not matching:
        cure = printable(choices(name, labels)) if labels else "add it to a table of subjects."
        raise refusal("unknown_covariate", name=name, cure=cure)

    given = [
        (who, [c for label in matching for c in facts.get(label, ()) if not _is_blank(c)])
        for who, facts in people
    ]
    for who, cells in given:
        if not cells:
            raise refusal("covariate_blank", who=who, name=name)
    everything = [cell for _, cells in given for cell in cells]
    numeric = {cell for cell in everything if is_number(cell)}
    text = set(everything) - numeric
    marks = decimal or decimal_marks(everything)

    values: list[float | str] = []
    for who, cells in given:
        found: set[float | str] = set(map(as_text, cells))
        # A word among many numbers is a slip of the keyboard, not one more category.
        if not text or len(numeric) > max(3, 2 * len(text)):
            numbers = read_numbers(cells, marks)
            if numbers.below or numbers.units or not all(map(math.isfinite, numbers.values)):
                raise refusal("covariate_not_number", who=who, name=name, found=list(found))
            found = set(numbers.values.tolist())
        if len(found) > 1:
            raise refusal("covariate_varies", who=who, name=name, found=sorted(map(quoted, found)))
        values.append(found.pop())
    return values


def _is_blank(cell: Cell) -> bool:
    return is_missing(cell) and str(cell).casefold() != "none"  # a treatment may be "none"

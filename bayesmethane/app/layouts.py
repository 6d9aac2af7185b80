"""A file's columns as the page lists them, also where the reader refuses the file."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

from bayesmethane.errors import InputError
from bayesmethane.messages.phrases import printable
from bayesmethane.recordings.columns.headings import Heading, bare_key, key, understand
from bayesmethane.recordings.columns.timestamps import is_time
from bayesmethane.recordings.columns.vocabulary import BY_NAME, SUBJECT, TIMES, VISIT
from bayesmethane.recordings.formats.cells import Rows, as_text
from bayesmethane.recordings.input_file import InputFile, identities
from bayesmethane.recordings.options import IGNORE, Options
from bayesmethane.recordings.recording import METHANE
from bayesmethane.recordings.sources import open_tables, plain_rows

_SHOWN_VALUES, _SHOWN_LETTERS, _TOP_ROWS = 3, 20, 200


@dataclass(frozen=True)
class Column:
    position: int  # from 1
    label: str
    name: str  # what it is read as; "" for nothing
    unit: str
    values: list[str]  # the first few
    remark: str = ""

    @property
    def units(self) -> list[str]:
        measure = BY_NAME.get(self.name)
        units = list(filter(None, measure.units)) if measure else []
        if measure is TIMES:
            return [*units, "hhmm", "hhmmss", "mmss"]
        other = {"BTPS": "STPD", "STPD": "BTPS"}.get((measure and measure.gas_at) or "")
        return units + [f"{unit} {other}" for unit in units if other]


@dataclass(frozen=True)
class Layout:
    columns: list[Column]
    form: str = ""  # how it is stored; "" if the reader found no table
    rows: int = 0
    subjects: frozenset[str] = frozenset()
    visits: int = 0

    def has(self, name: str) -> bool:
        return any(column.name == name for column in self.columns)

    def key_of(self, column: Column) -> str:
        """How an option names a column: by its label, unless that could mean another."""
        own = key(column.label)
        others = (c for c in self.columns if c is not column)
        taken = any(own in (key(c.label), bare_key(c.label), key(c.name)) for c in others)
        plain = own and not own.isdecimal() and column.label != f"column {column.position}"
        return column.label if plain and not taken else str(column.position)


@dataclass
class Group:
    """Files with the same columns, which share one set of menus."""

    paths: list[Path]
    detected: Layout
    subjects: set[str] = field(default_factory=set)
    columns: dict[int, Column] = field(default_factory=dict)  # as corrected and read, by position

    def place(self, column: Column) -> str:
        """It outlasts other files coming and going, but not a change in these files' labels."""
        own = [c.label for c in self.detected.columns], len(self.paths) > 1 or self.paths[0].name
        return f"{hashlib.sha256(repr(own).encode()).hexdigest()[:8]}-{column.position}"

    def places(self) -> dict[tuple[str, str], str]:
        """By file and label, or file and position."""
        return {
            (path.name, name): self.place(column)
            for path in self.paths
            for column in reversed(self.detected.columns)
            for name in (column.label, str(column.position))
        }

    def has(self, name: str) -> bool:
        return any(column.name == name for column in self.columns.values())

    def correct(self, texts: Mapping[str, str], options: Options) -> None:
        for column in self.detected.columns:
            name = texts.get(f"column:{self.place(column)}", column.name)
            same = name == column.name
            self.columns[column.position] = column if same else replace(column, name=name, unit="")
        if names := self.options(texts, by_file=False).get("columns"):
            layout = layout_of(self.paths[0], options.model_copy(update={"columns": names}))
            self.subjects = self.subjects | layout.subjects if self.has(SUBJECT) else set()
            self.columns |= {c.position: c for c in layout.columns if layout.form and c.name}

    def options(self, texts: Mapping[str, str], by_file: bool) -> dict[str, dict[str, str]]:
        """The user's corrections, as `columns` and `units`."""
        found: dict[str, dict[str, str]] = {}
        prefixes = [f"{path.name}:" for path in self.paths] if by_file else [""]
        for column in self.detected.columns:
            allowed = {"column": [*BY_NAME, IGNORE], "unit": self.columns[column.position].units}
            for menu, choices in allowed.items():
                if (text := texts.get(f"{menu}:{self.place(column)}", "")) in choices:
                    keys = [prefix + self.detected.key_of(column) for prefix in prefixes]
                    found.setdefault(f"{menu}s", {}).update(dict.fromkeys(keys, text))
        return found

    def learn(self, file: InputFile) -> None:
        """What only reading the values shows: inferred units, and columns that were passed over."""

        def update(index: int, unit: str | None, remark: str) -> None:
            if (column := self.columns.get(index + 1)) and column.name:
                unit = column.unit if unit is None else unit
                self.columns[index + 1] = replace(column, unit=unit, remark=remark)

        inferred = "The unit was inferred from the values."
        for index in file.times.columns[:1]:
            update(index, file.times.unit, inferred * file.times.inferred)
        for read in file.columns:
            unusual = read.gas_at and BY_NAME[read.name].gas_at not in (None, read.gas_at)
            unit = f"{read.unit} {read.gas_at}" if unusual else read.unit
            update(read.index, unit, inferred * read.inferred)
        for index, reason in file.passed.items():
            update(index, None, f"Not used, as {reason}.")


def grouped(layouts: Mapping[Path, Layout]) -> list[Group]:
    alike: dict[tuple[str, ...], list[Path]] = {}
    for path, layout in layouts.items():
        alike.setdefault(tuple(column.label for column in layout.columns), []).append(path)
    groups = []
    for labels, paths in alike.items():
        # Two files with labels such as Time and Value may well come from different instruments.
        shared = labels and (len(paths) > 2 or layouts[paths[0]].has(METHANE))
        for members in [paths] if shared else [[path] for path in paths]:
            subjects = {name for path in members for name in layouts[path].subjects}
            groups.append(Group(members, layouts[members[0]], subjects))
    return groups


def layout_of(path: Path, options: Options) -> Layout:
    try:
        table = open_tables(path, options)[0]
    except InputError:
        return _unread(path, options)
    subjects = frozenset(identities(table, SUBJECT) or ()) - {""}
    columns, visits = _columns(table.headings, table.rows), {*(identities(table, VISIT) or ())}
    return Layout(columns, table.form, len(table.rows), subjects, len(visits - {""}))


def _unread(path: Path, options: Options) -> Layout:
    """The labels are taken from above the first row of numbers, for the user to name."""
    try:
        numbered = plain_rows(path, options, lambda row: sum(cell != "" for cell in row) > 1)[1]
    except InputError:
        return Layout([])
    rows = [row for _, row in numbered[:_TOP_ROWS]]
    first = next((i for i, row in enumerate(rows) if sum(map(is_time, row)) > 1), None)
    if first is None:
        return Layout([])
    width = len(rows[first])
    above = [row for row in rows[max(0, first - 2) : first] if len(row) >= width]
    labels = [as_text(cell) for cell in above[0]] if above else [""] * width
    return Layout(_columns([understand(label) for label in labels], rows[first:]))


def _columns(headings: list[Heading], rows: Rows) -> list[Column]:
    columns = []
    for i, heading in enumerate(headings):
        cells = [as_text(row[i]) for row in rows[:_TOP_ROWS] if i < len(row) and row[i] != ""]
        values = [printable(text)[:_SHOWN_LETTERS] for text in cells[:_SHOWN_VALUES]]
        if heading.label or values:
            label = printable(heading.label)
            columns.append(Column(i + 1, label, heading.name or "", heading.unit or "", values))
    return columns

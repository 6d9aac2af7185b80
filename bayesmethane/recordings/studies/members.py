"""Whose each file, table or recording is, and which of them make up one visit."""

import os
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache
from itertools import groupby
from pathlib import Path, PurePath
from typing import TypeAlias

from bayesmethane.errors import InputError, refusal
from bayesmethane.messages.phrases import quoted
from bayesmethane.recordings.columns.header import Table
from bayesmethane.recordings.columns.headings import key
from bayesmethane.recordings.columns.vocabulary import SUBJECT, VISIT
from bayesmethane.recordings.formats.cells import as_text
from bayesmethane.recordings.input_file import identities
from bayesmethane.recordings.options import Options
from bayesmethane.recordings.recording import METHANE, Recording
from bayesmethane.recordings.sources import Source, open_tables
from bayesmethane.recordings.studies.findings import Findings
from bayesmethane.recordings.studies.matching import match
from bayesmethane.recordings.studies.settings import TO_OPEN, Settings, applied
from bayesmethane.recordings.studies.spelling import lookalike, plain, unified
from bayesmethane.recordings.studies.subjects import Entry, by_subject, composed, place
from bayesmethane.recordings.studies.visits import as_dates, natural, stated_order

Member: TypeAlias = Source | Recording
Some: TypeAlias = Member | Sequence[Member]
Members: TypeAlias = Some | Mapping[str, Some] | Mapping[int, Some]

_DATE = re.compile(r"(test|visit|study|sample)?(date|datum|fecha)(of(test|visit))?")


@dataclass(eq=False)
class Part:
    """One person's table or recording, or why their file could not be opened."""

    content: Table | Recording | InputError
    path: PurePath
    subject: str = ""
    visit: str | None = None
    entry: Entry | None = None  # the row that names its file
    opened_with: Settings = field(default_factory=dict)
    named_by: str | None = None  # a file's name, if nothing else says whose it is

    @property
    def has_methane(self) -> bool:
        content = self.content
        return isinstance(content, Recording) or (
            isinstance(content, Table) and bool(content.columns_of(METHANE))
        )


@dataclass(eq=False)
class Visit:
    """The parts of one recording, and the rows of the table of subjects that hold for it."""

    subject: str
    visit: str | None
    parts: list[Part]
    rows: list[Entry] = field(default_factory=list)

    @property
    def tables(self) -> list[Table]:
        return [part.content for part in self.parts if isinstance(part.content, Table)]

    @property
    def who(self) -> str:
        visit = f", visit {quoted(self.visit)}," if self.visit else ""
        return f"Subject {quoted(self.subject)}{visit}"

    @property
    def placed(self) -> str:
        """Who it is, after the rows to correct."""
        return ": ".join(filter(None, [place(self.rows), self.who]))


def find_visits(
    source: Members, entries: list[Entry], options: Options, said: Findings
) -> list[Visit]:
    """Sorted by subject, and then in time."""
    members = _members(source)
    paths = [Path(member) for _, member in members if isinstance(member, str | os.PathLike)]

    @cache
    def people(path: Path) -> set[str]:
        with suppress(InputError):
            tables = open_tables(path, options.for_trial())
            if any(identities(table, SUBJECT) for table in tables):
                named = (identities(t, name) or () for t in tables for name in (SUBJECT, VISIT))
                return {*max(named, key=lambda names: len({*names}))} - {""}
        return set()

    entries, rows = match(entries, paths, people, said) if paths else (entries, {})
    alone = not isinstance(source, Mapping | list | tuple)
    opened: list[tuple[int, str | None, Part]] = []
    for number, (subject, member) in enumerate(members, 1):
        name = "table" if alone else f"table {number}"
        own = rows.get(Path(member), [None]) if isinstance(member, str | os.PathLike) else [None]
        for entry in own:
            opened += [(number, subject, x) for x in _open(member, name, entry, entries, options)]
    unnamed = {n: x for n, subject, x in opened if not (subject or x.entry or _own_subject(x))}
    if alone and unnamed and isinstance(table := unnamed[1].content, Table):
        raise refusal("no_subject_column", file=table.name)
    names = _default_names(unnamed)

    parts: list[Part] = []
    for number, subject, part in opened:
        if entry := part.entry:
            part.subject, part.visit, part.named_by = entry.subject, entry.visit, entry.file
        elif isinstance(part.content, Recording):
            part.subject, part.visit = part.content.subject or "", part.content.visit
        if number in names:
            part.subject = part.named_by = names[number]
        elif subject or _own_subject(part):
            part.subject, part.named_by = subject or part.subject, None
        try:
            parts += _split(part, subject, said)
        except InputError as error:
            parts.append(replace(part, content=error, subject=part.subject or part.path.stem))

    listed = by_subject(entries, {part.subject for part in parts}, said)
    visits = list(_grouped(parts))
    for visit in visits:
        unfiled = [row for row in listed.get(visit.subject, []) if not row.file]
        visit.rows = [part.entry for part in visit.parts if part.entry]
        visit.rows += [r for r in unfiled if plain(r.visit or "") in ("", plain(visit.visit or ""))]
    return _in_time(visits, said)


def _in_time(visits: list[Visit], said: Findings) -> list[Visit]:
    """Each subject's visits as their dates order them; else their names; else their rows."""
    dates = {visit: _date(visit) for visit in visits}
    days = as_dates(dates.values())
    labels = {visit.visit or "" for visit in visits}
    everyone = stated_order(labels - {""})  # the whole study shows best whether 3.1. is in January
    ordered, by_rows = list[Visit](), []
    by_name = sorted(visits, key=lambda visit: natural(visit.subject))
    for subject, group in groupby(by_name, key=lambda visit: visit.subject):
        own = sorted(group, key=lambda v: max((row.row for row in v.rows), default=0))
        if stated := everyone or stated_order(visit.visit or "" for visit in own):
            own.sort(key=lambda visit: ["", *stated].index(visit.visit or ""))
        if dated := all(dates[visit] in days for visit in own):
            own.sort(key=lambda visit: days[dates[visit]])
        dated = dated and len({dates[visit] for visit in own}) == len(own)
        if not (stated or dated) and len({visit.visit for visit in own}) > 1:
            by_rows.append(subject)
        ordered += own
    if by_rows:
        said.add("visits_by_rows", subjects=by_rows)
    return ordered


def _date(visit: Visit) -> str:
    cells = [pair for row in visit.rows for pair in row.cells.items()]
    for table in visit.tables:
        cells += zip((heading.label for heading in table.headings), table.rows[0], strict=False)
    return next((as_text(x) for label, x in cells if _DATE.fullmatch(key(label)) and x != ""), "")


def _members(source: Members) -> list[tuple[str | None, Member]]:
    """Each with the subject that a mapping gives it."""
    if not isinstance(source, Mapping):
        return [(None, m) for m in (source if isinstance(source, list | tuple) else [source])]
    for subject, count in Counter(map(str, source)).items():
        if count > 1:
            raise refusal("subject_twice", subject=subject)
    return [(str(subject), m) for subject, some in source.items() for _, m in _members(some)]


def _open(
    member: Member, name: str, entry: Entry | None, entries: list[Entry], options: Options
) -> list[Part]:
    """With the settings of its row; else of the subject that it is named after; else of all."""
    if isinstance(member, Recording):
        return [Part(member, next(iter(member.paths), PurePath(member.name)))]
    path = Path(member) if isinstance(member, str | os.PathLike) else PurePath(name)
    rows = [entry] if entry else [row for row in entries if not row.file and row.settings]
    rows = [row for row in rows if lookalike(row.subject) == lookalike(path.stem)] or rows
    settings = {
        keyword: x
        for row in rows[:1]
        for keyword, x in row.settings.items()
        if keyword in TO_OPEN and all(other.settings.get(keyword) == x for other in rows)
    }
    options.offset(path)  # so that it counts as used
    found: Sequence[Table | InputError]
    try:
        found = open_tables(member, applied(options, settings), frame_name=name)
        keys = {"offsets": None, "columns": None, "units": None} | settings
        options.model_copy(update=keys).check_used()
    except InputError as error:
        found = [error]
    return [Part(content, path, entry=entry, opened_with=settings) for content in found]


def _own_subject(part: Part) -> object:
    content = part.content
    if isinstance(content, Table):
        return identities(content, SUBJECT)
    return isinstance(content, Recording) and content.subject


def _default_names(members: Mapping[int, Part]) -> dict[int, str]:
    """A subject for each member of a list that has none: its file's name, else its place.

    Files of one name are one recording's channels. If several hold methane, as s1/ride.csv and
    s2/ride.csv do, their folders name the people, unless a folder holds several recordings.
    """
    paths = {
        number: Path(part.path).absolute().with_suffix("")
        for number, part in members.items()
        if isinstance(part.path, Path) or part.path.suffix
    }
    whole = {path for number, path in paths.items() if members[number].has_methane}
    stems = Counter(composed(path.name) for path in whole)
    clashing = sorted(path for path in whole if stems[composed(path.name)] > 1)
    if clashing and len({composed(path.parent.name) for path in whole}) < len(whole):
        raise refusal("files_share_name", files=[f"{p.parent.name}/{p.name}" for p in clashing])
    names = {n: composed((path.parent if clashing else path).name) for n, path in paths.items()}
    return {number: names.get(number, str(number)) for number in members}


def _split(part: Part, subject: str | None, said: Findings) -> list[Part]:
    """A table's rows by subject and visit. `subject`, from a mapping, overrides its column."""
    if not isinstance(table := part.content, Table):
        return [part]
    _unify_visits(table)
    columns: list[list[str]] = []
    for name, default in ((SUBJECT, part.subject), (VISIT, part.visit)):
        names = identities(table, name) or [default or ""]
        distinct = set(names) - {""}
        if len(distinct) > 1 and "" in names and name == SUBJECT:
            raise refusal("subject_blank", file=table.name, row=table.numbers[names.index("")])
        if part.entry and default and len(distinct) == 1 and not subject:
            if lookalike(own := max(names)) != lookalike(default):
                about = {"file": table.name, "field": name, "label": default, "own": own}
                said.add("row_unlike_file", place=place([part.entry]), **about)
            names = [default]
        same = len(distinct) < 2 and (name == SUBJECT or not columns or len(set(columns[0])) == 1)
        columns.append([max(names)] * len(table.rows) if same or len(names) == 1 else names)
    if subject is not None and len(set(columns[0])) > 1:
        raise refusal("several_subjects", file=table.name, subject=subject)

    groups: dict[tuple[str, str], list[int]] = {}
    for i, group in enumerate(zip(*columns, strict=True)):
        groups.setdefault(group, []).append(i)
    first, parts = min(groups), []
    for (person, visit), rows in groups.items():
        if visit and (blank := groups.get((person, ""))):
            raise refusal("visit_blank", file=table.name, row=table.numbers[blank[0]])
        name = f"{table.name}, subject {quoted(person)}" + f", visit {quoted(visit)}" * bool(visit)
        piece = table.part(rows, name) if len(groups) > 1 else table
        if len(groups) > 1 and (person, visit) == first:
            piece.dropped = table.dropped  # said once, not for every subject
        elif len(groups) > 1:
            piece.messages = []
        parts.append(replace(part, content=piece, subject=subject or person, visit=visit or None))
    return parts


def _unify_visits(table: Table) -> None:
    for column in table.columns_of(VISIT):
        names, said = unified(VISIT, [as_text(cell) for cell in table.cells(column)])
        table.messages += said
        for row, name in zip(table.rows, names, strict=True) if said else ():
            row[column : column + 1] = [name] * (column < len(row))


def _grouped(parts: list[Part]) -> Iterator[Visit]:
    """Files of one subject are the channels of a recording, unless each of them holds methane."""
    groups: dict[tuple[str, str | None], list[Part]] = {}
    for part in parts:
        groups.setdefault((part.subject, part.visit), []).append(part)
    for (subject, label), group in groups.items():
        read = any(isinstance(part.content, Recording) for part in group)
        listed = label and all(part.entry for part in group)  # as one visit: a log in parts
        apart = read or (all(part.has_methane for part in group) and not listed)
        for own in [[part] for part in group] if apart else [group]:
            yield Visit(subject, label, own)

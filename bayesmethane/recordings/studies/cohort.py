"""`read_cohort`: the recordings of many people, from a long table, a folder or a list."""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TypeAlias

from bayesmethane.errors import InputError, refusal
from bayesmethane.files import listed as written
from bayesmethane.messages import Message, as_message
from bayesmethane.messages.phrases import quoted
from bayesmethane.recordings.assembly import assemble
from bayesmethane.recordings.columns.header import Table
from bayesmethane.recordings.columns.headings import key
from bayesmethane.recordings.columns.vocabulary import SUBJECT, VISIT
from bayesmethane.recordings.formats.cells import Cell, as_text
from bayesmethane.recordings.input_file import identities
from bayesmethane.recordings.options import Options
from bayesmethane.recordings.recording import METHANE, VENTILATION, Recording
from bayesmethane.recordings.sources import Source, open_table
from bayesmethane.recordings.studies.covariates import Facts, covariate, gather
from bayesmethane.recordings.studies.formulas import expand
from bayesmethane.recordings.studies.repeats import alike, originals
from bayesmethane.recordings.studies.spelling import plain, unified
from bayesmethane.recordings.studies.subjects import (
    Entry,
    by_subject,
    composed,
    default_names,
    entry_for,
    read_subjects,
)
from bayesmethane.recordings.studies.visits import in_order, natural

Member: TypeAlias = Source | Recording
Some: TypeAlias = Member | Sequence[Member]
Members: TypeAlias = Some | Mapping[str, Some] | Mapping[int, Some]

_TEXT = {".csv", ".tsv", ".txt", ".dat", ".asc"}
_WORKBOOKS = {".xlsx", ".xlsm", ".xlsb", ".xls", ".ods", ".xml"}
_SUFFIXES = _TEXT | _WORKBOOKS
_SUBJECTS = "subjects"
_NOT_RECORDINGS = {_SUBJECTS, "readme", "license", "licence", "licenses", "licences", "notes"}


@dataclass
class _Visit:
    """The tables of one recording, or the recording itself."""

    subject: str
    visit: str | None
    tables: list[Table] = field(default_factory=list)
    recording: Recording | None = None
    named_by: str | None = None  # a file's name, if nothing else says whose it is

    @property
    def who(self) -> str:
        visit = f", visit {quoted(self.visit)}," if self.visit else ""
        return f"Subject {quoted(self.subject)}{visit}"

    def is_in(self, row: Entry) -> bool:
        """Whether one of its subject's rows holds for this visit."""
        return row.visit is None or plain(row.visit) == plain(self.visit or "")


def recording_files(folder: str | os.PathLike[str]) -> list[Path]:
    """The recordings in a folder, in natural order.

    Subfolders, hidden files, Excel's lock files, a README and the table of subjects are left out.
    """
    files = [path for path in _files(folder) if path.stem.casefold() not in _NOT_RECORDINGS]
    if not files:
        raise refusal("empty_folder", folder=folder)
    return files


def read_cohort(
    source: Members,
    *,
    subjects: Source | None = None,
    covariates: Sequence[str] = (),
    categorical: Sequence[str] = (),
    **options: object,
) -> list[Recording]:
    """Read one recording for each subject and visit, sorted by both.

    `source` is a long table with `subject` and perhaps `visit`; a folder; a list of recordings,
    DataFrames or paths; or a mapping from subjects to those. `subjects` is a table with `subject`,
    and perhaps `visit`, `file` and covariates; in a folder, `subjects.csv` is the default.
    `covariates` names the columns to attach, and `categorical` those whose numbers are only names.
    The other options are those of `read`. What concerns the whole study is said by the first
    recording, with the value `of_study`.
    """
    reading = Options(**options)  # type: ignore[arg-type]  # it checks them itself
    wanted, levelled = with_categorical(covariates, categorical), names_of(categorical)
    if isinstance(source, str | os.PathLike) and Path(source).is_dir():
        if subjects is None:
            subjects = next((p for p in _files(source) if p.stem.casefold() == _SUBJECTS), None)
        own = Path(subjects).resolve() if isinstance(subjects, str | os.PathLike) else None
        source = [path for path in recording_files(source) if path.resolve() != own]
    entries = [] if subjects is None else read_subjects(subjects, reading)

    found = list(_visits(source, entries, reading))
    if not found:
        raise refusal("no_recordings")
    if any(visit.recording for visit in found) and reading != Options():
        raise refusal("already_read")
    reading.check_used()
    labels = {label for visit in found for label in _facts(visit, [], [])}
    labels.update(*(entry.cells for entry in entries))
    wanted = [name for name, *others in expand(wanted, labels) if not others]
    for table in (table for visit in found for table in visit.tables):
        table.covariates = frozenset(map(key, wanted))

    kept = _without_repeats([(visit, _recording(visit, reading)) for visit in _sorted(found)])
    # Breath tests have no ventilation, but then none of them has.
    if 0 < len(without := [pair for pair in kept if not pair[1].has(VENTILATION)]) < len(kept):
        raise _lacking(*without[0], VENTILATION)
    listed, said = by_subject(entries, {visit.subject for visit in found})
    _check_listed([visit for visit, _ in kept], listed, wanted)
    people = [(v.who, _facts(v, listed.get(v.subject, []), wanted)) for v, _ in kept]
    values = {}
    for name in wanted:
        as_levels = key(name) in map(key, levelled)
        values[name], doubts = covariate(name, people, reading.decimal, categorical=as_levels)
        said += doubts
    recordings = [
        replace(r, covariates=r.covariates | {name: values[name][i] for name in wanted})
        for i, (_, r) in enumerate(kept)
    ]
    first = _told(recordings[0], *said, *alike(recordings))
    if isinstance(subjects, str | os.PathLike):
        first = replace(first, paths=(*first.paths, Path(subjects).absolute()))
    return [first, *recordings[1:]]


def people_in(path: Path, options: Options) -> list[tuple[str, str | None, list[Table]]]:
    """Each subject and visit of one table, with its rows; nothing unless there are several."""
    table = open_table(path, options)
    if all(len({*(identities(table, name) or ())} - {""}) < 2 for name in (SUBJECT, VISIT)):
        return []
    visits = _sorted(list(_split(table, None, _Visit(composed(path.stem), None))))
    return [(visit.subject, visit.visit, visit.tables) for visit in visits]


def names_of(given: Sequence[str]) -> list[str]:
    return [given] if isinstance(given, str) else list(given)


def with_categorical(covariates: Sequence[str], categorical: Sequence[str]) -> list[str]:
    """To call a column categorical is to make it a covariate."""
    names = names_of(covariates)
    return names + [name for name in names_of(categorical) if key(name) not in map(key, names)]


def _files(folder: str | os.PathLike[str]) -> list[Path]:
    try:
        paths = [path for path in Path(folder).iterdir() if path.is_file()]
    except OSError as error:
        raise refusal("cannot_list", folder=folder, cause=error.strerror) from None
    ours = written(Path(folder))
    paths = [path for path in paths if path.name not in ours]
    chosen = [p for p in paths if p.suffix.lower() in _SUFFIXES and p.name[0] not in ".~"]
    return sorted(chosen, key=lambda path: natural(path.name))


def _visits(source: Members, entries: list[Entry], options: Options) -> Iterator[_Visit]:
    members: list[tuple[str | None, Member]]
    if isinstance(source, Mapping):
        keys = [str(subject) for subject in source]
        if twice := [subject for subject in keys if keys.count(subject) > 1]:
            raise refusal("subject_twice", subject=twice[0])
        members = [
            (str(subject), member)
            for subject, value in source.items()
            for member in (value if isinstance(value, list | tuple) else [value])
        ]
    else:
        members = [(None, m) for m in (source if isinstance(source, list | tuple) else [source])]
    alone = not isinstance(source, Mapping | list | tuple)

    opened: list[Table | Recording] = []
    for number, (_, member) in enumerate(members, 1):
        if isinstance(member, Recording):
            opened.append(member)
            continue
        table = open_table(member, options, frame_name="table" if alone else f"table {number}")
        options.offset(table.path)
        if alone and identities(table, SUBJECT) is None:
            raise refusal("no_subject_column", file=table.name)
        opened.append(table)

    listed = [entry_for(x.path, entries) if isinstance(x, Table) else None for x in opened]
    own = [identities(x, SUBJECT) if isinstance(x, Table) else x.subject for x in opened]
    names = default_names(
        {i + 1: x for i, x in enumerate(opened) if not (members[i][0] or listed[i] or own[i])}
    )
    for i, (x, entry) in enumerate(zip(opened, listed, strict=True)):
        subject, name = members[i][0], names.get(i + 1, "")
        if isinstance(x, Recording):
            yield _Visit(subject or x.subject or name, x.visit, recording=x, named_by=name)
            continue
        fallback = _Visit(entry.subject, entry.visit) if entry else _Visit(name, None)
        named_by = entry.file if entry and not (subject or own[i]) else name
        yield from (replace(v, named_by=named_by) for v in _split(x, subject, fallback))


def _split(table: Table, subject: str | None, fallback: _Visit) -> Iterator[_Visit]:
    """A table's rows by subject and visit. `subject`, from a mapping, overrides its column."""
    columns: list[list[str]] = []
    _unify_visits(table)
    for name, default in ((SUBJECT, fallback.subject), (VISIT, fallback.visit)):
        names = identities(table, name) or [default or ""]
        distinct = set(names) - {""}
        if len(distinct) > 1 and "" in names and name == SUBJECT:
            raise refusal("subject_blank", file=table.name, row=table.numbers[names.index("")])
        same = len(distinct) < 2 and (name == SUBJECT or not columns or len(set(columns[0])) == 1)
        columns.append([max(names)] * len(table.rows) if same or len(names) == 1 else names)
    if subject is not None and len(set(columns[0])) > 1:
        raise refusal("several_subjects", file=table.name, subject=subject)

    groups: dict[tuple[str, str], list[int]] = {}
    for i, group in enumerate(zip(*columns, strict=True)):
        groups.setdefault(group, []).append(i)
    first = min(groups)
    for (person, visit), rows in groups.items():
        if visit and (blank := groups.get((person, ""))):
            raise refusal("visit_blank", file=table.name, row=table.numbers[blank[0]])
        name = f"{table.name}, subject {quoted(person)}" + f", visit {quoted(visit)}" * bool(visit)
        part = table.part(rows, name) if len(groups) > 1 else table
        if len(groups) > 1 and (person, visit) == first:
            part.dropped = table.dropped  # said once, not for every subject
        elif len(groups) > 1:
            part.messages = []
        yield _Visit(subject or person, visit or None, [part])


def _unify_visits(table: Table) -> None:
    for column in table.columns_of(VISIT):
        names, said = unified(VISIT, [as_text(cell) for cell in table.cells(column)])
        table.messages += said
        for row, name in zip(table.rows, names, strict=True) if said else ():
            row[column : column + 1] = [name] * (column < len(row))


def _sorted(found: list[_Visit]) -> list[_Visit]:
    place = {name: i for i, name in enumerate(in_order(v.visit or "" for v in found))}
    return sorted(_grouped(found), key=lambda v: (natural(v.subject), place[v.visit or ""]))


def _grouped(found: list[_Visit]) -> Iterator[_Visit]:
    """Files of one subject are the channels of a recording, unless several of them hold methane."""
    groups: dict[tuple[str, str | None], list[_Visit]] = {}
    for visit in found:
        groups.setdefault((visit.subject, visit.visit), []).append(visit)
    for (subject, label), group in groups.items():
        whole = [v for v in group if v.recording or v.tables[0].columns_of(METHANE)]
        if len(whole) < 2 and not any(visit.recording for visit in group):
            yield _Visit(subject, label, [visit.tables[0] for visit in group])
        else:
            yield from group


def _recording(visit: _Visit, options: Options) -> Recording:
    try:
        recording = visit.recording or assemble(visit.tables, options)[0]
    except InputError as error:
        if getattr(error.args[0], "code", None) == "too_long" and not visit.visit:
            raise refusal("visits_days_apart", error=error.args[0]) from None
        raise
    _told(recording, *(as_message(text, "warning") for text in recording.warnings))
    if not recording.has(METHANE):
        raise _lacking(visit, recording, METHANE)
    return replace(recording, subject=visit.subject, visit=visit.visit)


def _lacking(visit: _Visit, recording: Recording, column: str) -> InputError:
    file = visit.tables[0].path.name if visit.tables else recording.name
    return refusal("subject_lacks_column", who=visit.who, column=column, file=file)


def _without_repeats(read: list[tuple[_Visit, Recording]]) -> list[tuple[_Visit, Recording]]:
    """Drop a recording that repeats another, and number a subject's visits that have no name."""
    kept: dict[int, tuple[_Visit, Recording]] = {}
    for i, first in enumerate(originals([recording for _, recording in read])):
        if first == i:
            kept[i] = read[i]
            continue
        (original, twin), who = kept[first], read[i][0].who
        warning = Message("recording_repeated", who=who, original=twin.subject, file=twin.name)
        kept[first] = original, _told(twin, warning)

    same: dict[tuple[str, str | None], list[int]] = {}
    for i, (visit, _) in kept.items():
        same.setdefault((visit.subject, visit.visit), []).append(i)
    for (_, label), places in same.items():
        files = [kept[i][1].name for i in places]
        names = [name for i in places if (name := kept[i][0].named_by)]
        if len(set(names)) < len(names):
            raise refusal("files_share_name", files=files)
        if len(places) > 1 and label is not None:
            raise refusal("visit_twice", who=kept[places[0]][0].who, files=files)
        if len(places) > 1:
            ordered = sorted((kept[i] for i in places), key=lambda pair: natural(pair[1].name))
            for number, (i, (visit, recording)) in enumerate(zip(places, ordered, strict=True), 1):
                kept[i] = visit, replace(recording, visit=str(number))
    return list(kept.values())


def _check_listed(visits: list[_Visit], listed: dict[str, list[Entry]], wanted: list[str]) -> None:
    """Refuse a recording whose covariate is missing because the table of subjects omits it."""
    labels = {key(label) for rows in listed.values() for row in rows for label in row.cells}
    for visit in visits:
        rows = listed.get(visit.subject, [])
        own = set(map(key, _facts(visit, [], [])))
        needed = [name for name in wanted if key(name) in labels - own]
        if needed and not any(map(visit.is_in, rows)):
            others = [row.visit for row in rows] or in_order(listed)
            raise refusal("subject_not_listed", who=visit.who, name=needed[0], listed=others)


def _facts(visit: _Visit, entries: list[Entry], wanted: list[str]) -> Facts:
    own = list(filter(visit.is_in, entries))
    by_file = [entry for table in visit.tables if (entry := entry_for(table.path, own))]
    facts = gather(visit.tables, by_file or own, wanted)
    stated: dict[str, Cell] = {VISIT: visit.visit} if visit.visit else {}
    for name, value in (visit.recording.covariates if visit.recording else {}).items():
        stated[name] = value if isinstance(value, str) else float(value)
    return {name: [value] for name, value in stated.items()} | facts


def _told(recording: Recording, *said: Message) -> Recording:
    if errors := [message for message in said if message.level == "error"]:
        raise InputError(errors[0])
    new = [message for message in said if message not in recording.notes + recording.warnings]
    notes, warnings = (tuple(m for m in new if m.level == level) for level in ("note", "warning"))
    return replace(recording, notes=recording.notes + notes, warnings=recording.warnings + warnings)

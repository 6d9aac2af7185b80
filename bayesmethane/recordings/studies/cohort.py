"""`read_cohort`: the recordings of many people, from a long table, a folder or a list."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from bayesmethane.messages import Message
from bayesmethane.messages.phrases import quoted
from bayesmethane.recordings.columns.header import Table
from bayesmethane.recordings.columns.headings import key
from bayesmethane.recordings.columns.vocabulary import SUBJECT, VISIT
from bayesmethane.recordings.formats.cells import Cell
from bayesmethane.recordings.input_file import identities
from bayesmethane.recordings.options import Options
from bayesmethane.recordings.reader import assemble
from bayesmethane.recordings.recording import METHANE, VENTILATION, Recording
from bayesmethane.recordings.refusals import refusal
from bayesmethane.recordings.sources import Source, open_table
from bayesmethane.recordings.studies.covariates import (
    Entry,
    Facts,
    composed,
    covariate,
    gather,
    read_subjects,
)

Member: TypeAlias = Source | Recording
Some: TypeAlias = Member | Sequence[Member]
Members: TypeAlias = Some | Mapping[str, Some] | Mapping[int, Some]

_TEXT = {".csv", ".tsv", ".txt", ".dat", ".asc"}
_WORKBOOKS = {".xlsx", ".xlsm", ".xlsb", ".xls", ".ods", ".xml"}
_SUFFIXES = _TEXT | _WORKBOOKS
_SUBJECTS = "subjects"
_NOT_RECORDINGS = {_SUBJECTS, "readme", "license", "licence", "licenses", "licences", "notes"}
_TELLING_READINGS = 8  # two people can share a few rounded readings by chance, but not this many


@dataclass
class _Visit:
    """The tables of one recording, or the recording itself."""

    subject: str
    visit: str | None
    tables: list[Table] = field(default_factory=list)
    recording: Recording | None = None

    @property
    def who(self) -> str:
        visit = f", visit {quoted(self.visit)}," if self.visit else ""
        return f"Subject {quoted(self.subject)}{visit}"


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
    **options: object,
) -> list[Recording]:
    """Read one recording for each subject and visit, sorted by both.

    `source` is a long table with `subject` and perhaps `visit`; a folder; a list of recordings,
    DataFrames or paths; or a mapping from subjects to those. `subjects` is a table with `subject`,
    and perhaps `visit`, `file` and covariates; in a folder, `subjects.csv` is the default.
    `covariates` names the columns to attach. The other options are those of `read`.
    """
    reading = Options(**options)  # type: ignore[arg-type]  # it checks them itself
    wanted = [covariates] if isinstance(covariates, str) else list(covariates)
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
    for table in (table for visit in found for table in visit.tables):
        table.covariates = frozenset(map(key, wanted))

    visits = sorted(_grouped(found), key=lambda v: (_natural(v.subject), _natural(v.visit or "")))
    kept = _without_repeats([(visit, _recording(visit, reading)) for visit in visits])
    people = [(visit.who, _facts(visit, entries, wanted)) for visit, _ in kept]
    values = {name: covariate(name, people, reading.decimal) for name in wanted}
    recordings = [
        replace(r, covariates=r.covariates | {name: values[name][i] for name in wanted})
        for i, (_, r) in enumerate(kept)
    ]
    if absent := {entry.subject for entry in entries} - {visit.subject for visit in visits}:
        warning = Message("subjects_without_recording", subjects=sorted(absent, key=_natural))
        recordings[0] = _warned(recordings[0], warning)
    return recordings


def _files(folder: str | os.PathLike[str]) -> list[Path]:
    try:
        paths = [path for path in Path(folder).iterdir() if path.is_file()]
    except OSError as error:
        raise refusal("cannot_list", folder=folder, cause=error.strerror) from None
    chosen = [p for p in paths if p.suffix.lower() in _SUFFIXES and p.name[0] not in ".~"]
    return sorted(chosen, key=lambda path: _natural(path.name))


def _visits(source: Members, entries: list[Entry], options: Options) -> Iterator[_Visit]:
    members: list[tuple[str | None, Member]]
    if isinstance(source, Mapping):
        members = [
            (str(subject), member)
            for subject, value in source.items()
            for member in (value if isinstance(value, list | tuple) else [value])
        ]
    else:
        members = [(None, m) for m in (source if isinstance(source, list | tuple) else [source])]
    alone = not isinstance(source, Mapping | list | tuple)

    for number, (subject, member) in enumerate(members, 1):
        if isinstance(member, Recording):
            stem = Path(member.name).stem if Path(member.name).suffix else str(number)
            yield _Visit(subject or member.subject or stem, member.visit, recording=member)
            continue
        table = open_table(member, options, frame_name="table" if alone else f"table {number}")
        options.offset(table.path)
        if alone and identities(table, SUBJECT) is None:
            raise refusal("no_subject_column", file=table.name)
        entry = next((entry for entry in entries if entry.is_for(table.path)), None)
        stem = str(number) if isinstance(member, pd.DataFrame) else composed(table.path.stem)
        fallback = _Visit(entry.subject, entry.visit) if entry else _Visit(stem, None)
        yield from _split(table, subject, fallback)


def _split(table: Table, subject: str | None, fallback: _Visit) -> Iterator[_Visit]:
    """A table's rows by subject and visit. `subject`, from a mapping, overrides its column."""
    columns: list[list[str]] = []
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
    for (person, visit), rows in groups.items():
        if visit and (blank := groups.get((person, ""))):
            raise refusal("visit_blank", file=table.name, row=table.numbers[blank[0]])
        name = f"{table.name}, subject {quoted(person)}" + f", visit {quoted(visit)}" * bool(visit)
        part = table.part(rows, name) if len(groups) > 1 else table
        if len(groups) > 1 and (person, visit) == min(groups):
            part.dropped = table.dropped  # said once, not for every subject
        elif len(groups) > 1:
            part.messages = []
        yield _Visit(subject or person, visit or None, [part])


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
    recording = visit.recording or assemble(visit.tables, options)[0]
    for column in (METHANE, VENTILATION):
        if not recording.has(column):
            file = visit.tables[0].path.name if visit.tables else recording.name
            raise refusal("subject_lacks_column", who=visit.who, column=column, file=file)
    return replace(recording, subject=visit.subject, visit=visit.visit)


def _without_repeats(read: list[tuple[_Visit, Recording]]) -> list[tuple[_Visit, Recording]]:
    """Drop a recording that repeats another, and number a subject's visits that have no name."""
    kept: list[tuple[_Visit, Recording]] = []
    seen: dict[object, int] = {}
    for visit, recording in read:
        times, methane = recording.samples(METHANE)
        series = (times - times[0], methane, recording.samples(VENTILATION)[1])
        telling = len(np.unique(methane)) >= _TELLING_READINGS
        fingerprint = (
            *(np.round(values, 5).tobytes() for values in series),
            None if telling else (visit.subject, visit.visit),
        )
        if (first := seen.setdefault(fingerprint, len(kept))) == len(kept):
            kept.append((visit, recording))
            continue
        original, twin = kept[first]
        warning = Message(
            "recording_repeated", who=visit.who, original=original.subject, file=twin.name
        )
        kept[first] = original, _warned(twin, warning)

    same: dict[tuple[str, str | None], list[int]] = {}
    for i, (visit, _) in enumerate(kept):
        same.setdefault((visit.subject, visit.visit), []).append(i)
    for (_, label), places in same.items():
        if len(places) > 1 and label is not None:
            files = [kept[i][1].name for i in places]
            raise refusal("visit_twice", who=kept[places[0]][0].who, files=files)
        if len(places) > 1:
            ordered = sorted((kept[i] for i in places), key=lambda pair: _natural(pair[1].name))
            for number, (i, (visit, recording)) in enumerate(zip(places, ordered, strict=True), 1):
                kept[i] = visit, replace(recording, visit=str(number))
    return kept


def _facts(visit: _Visit, entries: list[Entry], wanted: list[str]) -> Facts:
    own = [e for e in entries if e.subject == visit.subject and e.visit in (None, visit.visit)]
    by_file = [e for e in own if any(e.is_for(table.path) for table in visit.tables)]
    facts = gather(visit.tables, by_file or own, wanted)
    stated: dict[str, Cell] = {VISIT: visit.visit} if visit.visit else {}
    for name, value in (visit.recording.covariates if visit.recording else {}).items():
        stated[name] = value if isinstance(value, str) else float(value)
    return {name: [value] for name, value in stated.items()} | facts


def _warned(recording: Recording, warning: Message) -> Recording:
    return replace(recording, warnings=(*recording.warnings, warning))


def _natural(text: str) -> tuple[list[tuple[int, str]], str]:
    """Sorts S2 before S10, and still tells 007 from 7."""
    parts = re.split(r"([0-9]+)", text.casefold())
    return [
        (len(p.lstrip("0")), p.lstrip("0")) if i % 2 else (0, p) for i, p in enumerate(parts)
    ], text

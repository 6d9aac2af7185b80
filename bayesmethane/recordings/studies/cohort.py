"""`read_cohort`: the recordings of many people, from a long table, a folder or a list."""

import os
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from statistics import median

from bayesmethane.errors import InputError, refusal
from bayesmethane.messages import Message, as_message
from bayesmethane.recordings.assembly import assemble
from bayesmethane.recordings.columns.headings import key
from bayesmethane.recordings.columns.vocabulary import VISIT
from bayesmethane.recordings.options import Options
from bayesmethane.recordings.recording import METHANE, VENTILATION, Recording
from bayesmethane.recordings.sources import Source
from bayesmethane.recordings.studies.covariates import Facts, covariate
from bayesmethane.recordings.studies.findings import Findings
from bayesmethane.recordings.studies.folders import recording_files, subjects_table
from bayesmethane.recordings.studies.formulas import expand, mentioned
from bayesmethane.recordings.studies.measurement import visit_settings
from bayesmethane.recordings.studies.members import Members as Members
from bayesmethane.recordings.studies.members import Visit, find_visits
from bayesmethane.recordings.studies.repeats import alike, copied_logs, originals
from bayesmethane.recordings.studies.settings import OFFSET, TO_OPEN, Settings, applied
from bayesmethane.recordings.studies.subjects import Entry, place, read_subjects
from bayesmethane.recordings.studies.visits import in_order, natural

# After one of these, a visit lacks a file for a cause that has been named.
_FILE_LOST = ("file_absent", "file_listed_twice")


@dataclass
class Study:
    """A study's visits before they are assembled, and what has been found so far."""

    options: Options
    said: Findings = field(default_factory=Findings)
    entries: list[Entry] = field(default_factory=list)
    table: Path | None = None  # of subjects
    visits: list[Visit] = field(default_factory=list)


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
    and perhaps `visit`, `file`, settings and covariates; in a folder, `subjects.csv` is the
    default. `covariates` names the columns to attach, and `categorical` those whose numbers are
    only names. The other options are those of `read`. What concerns the whole study is said by the
    first recording, with the value `of_study`.
    """
    study, wanted = Study(Options(**options)), with_categorical(covariates, categorical)
    read: dict[Visit, Recording] = {}
    with study.said.going_on():
        open_study(study, source, subjects, wanted)
        read = read_visits(study)
        attach(study, read, wanted, categorical)
    study.said.refuse_mistakes()
    first, *others = read.values()
    first = replace(first, paths=(*first.paths, *filter(None, [study.table])))
    return [told(first, *study.said), *others]


def with_categorical(covariates: Sequence[str], categorical: Sequence[str]) -> list[str]:
    """To call a column categorical is to make it a covariate."""
    names, more = ([x] if isinstance(x, str) else list(x) for x in (covariates, categorical))
    return names + [name for name in more if key(name) not in map(key, names)]


def open_study(
    study: Study, source: Members, subjects: Source | None, wanted: Sequence[str] = ()
) -> None:
    """Read the table of subjects, open the files, and find each visit's."""
    folder = source if isinstance(source, str | os.PathLike) and Path(source).is_dir() else None
    if folder and subjects is None:
        subjects = subjects_table(folder)
    if isinstance(subjects, str | os.PathLike):
        study.table = Path(subjects).absolute()
    if subjects is not None:
        study.entries = read_subjects(subjects, study.options, study.said, mentioned(wanted))
    if folder:
        files = recording_files(folder, tuple(row.file for row in study.entries if row.file))
        source = [path for path in files if not (study.table and path.samefile(study.table))]
    study.visits = find_visits(source, study.entries, study.options, study.said)
    if not study.visits:
        raise refusal("no_recordings")
    for table in (table for visit in study.visits for table in visit.tables):
        table.covariates = mentioned(wanted)
    parts = [part.content for visit in study.visits for part in visit.parts]
    if not any(isinstance(content, InputError) for content in parts):  # or it may be for that file
        with study.said.going_on():
            study.options.check_used()
    _check_listed(study, mentioned(wanted))


def _check_listed(study: Study, wanted: Collection[str]) -> None:
    """A visit needs a row if the table gives settings, or a covariate that its own files lack."""
    settings = [name for row in study.entries for name in row.settings]
    labels = [label for row in study.entries[:1] for label in row.cells if key(label) in wanted]
    for visit in (visit for visit in study.visits if not visit.rows):
        own = set(map(key, facts(visit, ())))
        if needed := [label for label in labels if key(label) not in own] + settings:
            others = [row.visit or "" for row in study.entries if row.subject == visit.subject]
            others = in_order(others or (row.subject for row in study.entries))
            about = {"file": study.entries[0].table, "name": needed[0], "listed": others}
            study.said.add("subject_not_listed", who=visit.who, **about)


def read_visits(study: Study) -> dict[Visit, Recording]:
    """Those that can be read, each once. The rest leave a mistake."""
    read, said = dict[Visit, Recording](), study.said
    for visit in study.visits:
        with said.going_on():
            read[visit] = assemble_visit(visit, study.options)
        for part in visit.parts:
            said += part.content.args if isinstance(part.content, InputError) else ()

    breathing = any(recording.has(VENTILATION) for recording in read.values())
    lost = {(m.values["subject"], m.values["visit"]) for m in said if m.code in _FILE_LOST}
    carts = [r.name for v, r in read.items() if v.parts[0].named_by and not r.has(METHANE)]
    if carts and not study.entries:
        raise refusal("files_unpaired", files=carts)
    for visit, recording in list(read.items()):
        # Breath tests have no ventilation, but then none of them has.
        lacks = [name for name in (METHANE, *[VENTILATION] * breathing) if not recording.has(name)]
        if lacks:
            del read[visit]
        if lacks and (visit.subject, visit.visit) not in lost:
            code = "visit_lacks_file" if visit.parts[0].entry else "subject_lacks_column"
            files = ", ".join(part.path.name for part in visit.parts)
            said.add(code, who=visit.placed, column=lacks[0], file=files)
    _drop_repeats(read)
    said += [*copied_logs(read), *_unusual_air(read)]
    _number_visits(read, said)
    said += alike(list(read.values()))
    return read


def assemble_visit(visit: Visit, options: Options) -> Recording:
    for part in visit.parts:
        if isinstance(part.content, InputError):
            raise part.content
    try:
        own = applied(options, _settings(visit))
        given = visit.parts[0].content
        if isinstance(given, Recording) and own != Options():
            raise refusal("already_read")
        recording = given if isinstance(given, Recording) else assemble(visit.tables, own)[0]
    except InputError as error:
        code = as_message(error.args[0], "error").code.removesuffix("_in_python")
        logs = [part.path.name for part in visit.parts if part.has_methane]
        if code == "too_long" and not visit.visit:
            raise refusal("visits_days_apart", error=error.args[0]) from None
        if code in ("channel_twice", "settings_differ") and len(logs) > 1:
            code = "visit_twice" if visit.visit else "visits_merged"
            raise refusal(code, who=visit.placed, files=logs) from None
        raise
    for doubt in (as_message(text, "warning") for text in recording.warnings):
        if doubt.level == "error":
            raise InputError(doubt)
    return replace(recording, subject=visit.subject, visit=visit.visit)


def _settings(visit: Visit) -> Settings:
    """A setting may stand in any of a visit's rows, but those that have it must agree."""
    settings: Settings = {}
    for row in visit.rows:
        for name, x in row.settings.items():
            if name in TO_OPEN:
                if not row.file and any(p.opened_with.get(name) != x for p in visit.parts):
                    raise refusal("setting_needs_file", place=place([row]), name=name)
            elif (name != OFFSET or not row.file) and settings.setdefault(name, x) != x:
                found = [settings[name], x]
                raise refusal("settings_differ", who=visit.placed, name=name, found=found)

    # The visit's own offset is the analyser's, as is one that all its files have.
    shared = settings.pop(OFFSET, None)
    stated = {part: part.entry and part.entry.settings.get(OFFSET) for part in visit.parts}
    if len(set(stated.values())) == 1 and (first := stated[visit.parts[0]]) is not None:
        shared, stated = first, {}
    offsets: Settings = {}
    for part in visit.parts:
        x = stated.get(part)
        x = (shared if x is None else x) if part.has_methane else x or None
        if offsets.setdefault(str(part.path), x) != x:  # two sheets of one workbook
            raise refusal("offset_of_sheet", who=visit.placed, file=part.path.name)
    offsets = {path: x for path, x in offsets.items() if x is not None}
    return settings | ({OFFSET: offsets} if offsets else {})


def _unusual_air(read: dict[Visit, Recording]) -> Iterator[Message]:
    """A slip in one visit's room air or pressure shows against those of the others."""
    for name, keyword, times in (
        ("ambient_ppm", "ambient", 4.0),
        ("pressure_kpa", "pressure", 1.07),
    ):
        stated = [visit for visit in read if any(keyword in row.settings for row in visit.rows)]
        values = {visit: getattr(visit_settings(read[visit]), name) for visit in stated}
        usual = median(values.values()) if len(values) > 2 else 0
        for visit, x in values.items():
            if usual and not usual / times <= x <= usual * times:
                about = {"name": name, "value": x, "usual": usual, "of_study": True}
                yield Message("setting_stands_out", who=visit.placed, **about)


def _drop_repeats(read: dict[Visit, Recording]) -> None:
    visits = list(read)
    for visit, i in zip(visits, originals(list(read.values())), strict=True):
        if visits[i] is not visit:
            del read[visit]
            twin = read[visits[i]]
            said = Message(
                "recording_repeated", who=visit.who, original=twin.subject, file=twin.name
            )
            read[visits[i]] = told(twin, said)


def _number_visits(read: dict[Visit, Recording], said: Findings) -> None:
    """A subject's recordings that name no visit are numbered in the order of their files."""
    same: dict[tuple[str, str | None], list[Visit]] = {}
    for visit in read:
        same.setdefault((visit.subject, visit.visit), []).append(visit)
    for (_, label), visits in same.items():
        visits.sort(key=lambda visit: natural(read[visit].name))
        files = [read[visit].name for visit in visits]
        names = [name for visit in visits if (name := visit.parts[0].named_by)]
        if len(set(names)) < len(names):
            said.add("files_share_name", files=files)
        elif len(visits) > 1 and label is not None:
            rows = [row for visit in visits for row in visit.rows]
            said.add("visit_twice", who=replace(visits[0], rows=rows).placed, files=files)
        for number, visit in enumerate(visits, 1):
            recording = read.pop(visit)
            unnamed = len(visits) > 1 and label is None
            read[visit] = replace(recording, visit=str(number)) if unnamed else recording


def attach(
    study: Study, read: dict[Visit, Recording], wanted: Sequence[str], categorical: Sequence[str]
) -> None:
    """Give each recording its covariates. Those of a visit that was not read are checked too."""
    levelled = {key(name) for name in with_categorical([], categorical)}
    people = {visit: facts(visit, mentioned(wanted)) for visit in study.visits}
    labels = {label for own in people.values() for label in own}
    labels.update(*(row.cells for row in study.entries[:1]))
    names = [name for name, *others in expand(wanted, labels) if not others]
    # That a visit has no row, or no file that opens, has been said.
    unlisted = {m.values["who"] for m in study.said if m.code == "subject_not_listed"}
    known = (v for v in people if v in read or v.tables or any(row.cells for row in v.rows))
    people = {v: people[v] for v in known if v.who not in unlisted}
    for name in names if people else ():
        whose = [(visit.placed, own) for visit, own in people.items()]
        values = covariate(name, whose, study.options.decimal, key(name) in levelled, study.said)
        for visit, value in zip(people, values, strict=False):
            if visit in read:
                read[visit] = replace(
                    read[visit], covariates=read[visit].covariates | {name: value}
                )


def facts(visit: Visit, keys: Collection[str]) -> Facts:
    """The cells of the columns with these keys. Other columns are listed, for messages."""
    stated: Facts = {VISIT: [visit.visit]} if visit.visit else {}
    if isinstance(recording := visit.parts[0].content, Recording):
        stated |= {
            n: [x if isinstance(x, str) else float(x)] for n, x in recording.covariates.items()
        }
    found = Facts()
    for table in visit.tables:
        for i, heading in enumerate(table.headings):
            cells = found.setdefault(heading.label, [])
            cells += dict.fromkeys(table.cells(i)) if key(heading.label) in keys else ()
    for label, cell in (pair for row in visit.rows for pair in row.cells.items()):
        found.setdefault(label, []).append(cell)
    return stated | found


def told(recording: Recording, *said: Message) -> Recording:
    new = [x for x in dict.fromkeys(said) if x not in recording.notes + recording.warnings]
    notes, warnings = (tuple(m for m in new if m.level == level) for level in ("note", "warning"))
    return replace(recording, notes=recording.notes + notes, warnings=recording.warnings + warnings)

"""What a batch fits: each file, or each visit of a study."""

import hashlib
import json
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from bayesmethane.errors import InputError, refusal
from bayesmethane.files import legible
from bayesmethane.recordings import limits
from bayesmethane.recordings.options import Options
from bayesmethane.recordings.recording import Recording
from bayesmethane.recordings.studies.cohort import Study, assemble_visit, open_study, told
from bayesmethane.recordings.studies.folders import recording_files, subjects_table
from bayesmethane.recordings.studies.subjects import read_subjects
from bayesmethane.report.folder import file_name


@dataclass(frozen=True)
class Item:
    """A row of the batch's table."""

    path: Path
    name: str
    stem: str  # of its results folder
    content: bytes | Recording | InputError
    others: tuple[Path, ...] = ()  # a visit's further files, and the table of subjects

    @property
    def paths(self) -> tuple[Path, ...]:
        return self.path, *self.others

    @cached_property
    def digest(self) -> bytes:
        content = self.content
        if isinstance(content, Recording):
            details = json.dumps(content.details(), default=str, sort_keys=True)
            content = (content.table.to_csv() + details).encode(errors="replace")
        return hashlib.sha256(content if isinstance(content, bytes) else b"").digest()


def items_in(source: Path, options: Options) -> list[Item]:
    """Where a folder's table of subjects names files or gives settings, its visits."""
    study = Study(options)
    if source.is_dir() and (table := subjects_table(source)):
        rows = read_subjects(table, options)
        if any(row.file or row.settings for row in rows):
            open_study(study, source, table)
            study.said.refuse_mistakes()
            return _of_visits(study)
    paths = [source] if source.is_file() else recording_files(source)
    return [item for path in paths for item in _of_file(path, options)]


def _of_file(path: Path, options: Options) -> list[Item]:
    study = Study(options)
    with suppress(InputError):  # its own job will say what is wrong
        open_study(study, [path], None)
    if len(study.visits) > 1:
        return _of_visits(study)
    return [Item(path, legible(path.name), legible(path.stem), _bytes(path))]


def _of_visits(study: Study) -> list[Item]:
    """Each is named after its analyser's file, and after its subject if that file has several."""
    main = {v: Path(max(v.parts, key=lambda part: part.has_methane).path) for v in study.visits}
    shared, doubts, items = (
        Counter(path.name for path in main.values()),
        study.said.of("warning"),
        [],
    )
    for visit, path in main.items():
        try:
            content: Recording | InputError = told(assemble_visit(visit, study.options), *doubts)
        except InputError as error:
            content = error
        name, stem = legible(path.name), legible(path.stem)
        if shared[path.name] > 1:
            label = ", ".join(filter(None, [visit.subject, visit.visit]))
            name, stem = f"{name}: {label}", f"{stem}-{label}"
        others = {Path(part.path) for part in visit.parts} - {path}
        items.append(
            Item(path, name, stem, content, (*sorted(others), *filter(None, [study.table])))
        )
    return items


def _bytes(path: Path) -> bytes | InputError:
    try:
        limits.refuse_above(path.name, path.stat().st_size / 1e6, limits.FILE_MB, "MB")
        return path.read_bytes()
    except InputError as error:
        return error
    except OSError as error:
        return refusal("batch_cannot_open", file=path.name, cause=error.strerror)


def subfolders(items: list[Item]) -> dict[str, str]:
    """Each one's stem where that is safe and its own, on any disk; else made so by a code."""
    rivals, found = Counter(item.stem.casefold() for item in items), {}
    for item in items:
        name = file_name(item.stem)
        reserved = name.casefold().startswith(("previous-", "summary."))
        if name != item.stem or rivals[item.stem.casefold()] > 1 or reserved:
            name += "-" + hashlib.sha256(item.name.encode(errors="replace")).hexdigest()[:6]
        found[item.name] = name
    return found

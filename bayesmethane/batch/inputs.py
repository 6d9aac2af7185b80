"""What a batch fits: each file, or each subject and visit of a file that holds several."""

import hashlib
import json
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from bayesmethane.errors import InputError, refusal
from bayesmethane.recordings import limits
from bayesmethane.recordings.assembly import assemble
from bayesmethane.recordings.options import Options
from bayesmethane.recordings.recording import Recording
from bayesmethane.recordings.studies.cohort import people_in, recording_files
from bayesmethane.report.folder import file_name


@dataclass(frozen=True)
class Item:
    """A row of the batch's table."""

    path: Path
    name: str
    stem: str  # of its results folder
    content: bytes | Recording | InputError

    @cached_property
    def digest(self) -> bytes:
        content = self.content
        if isinstance(content, Recording):
            details = json.dumps(content.details(), default=str, sort_keys=True)
            content = (content.table.to_csv() + details).encode(errors="replace")
        return hashlib.sha256(content if isinstance(content, bytes) else b"").digest()


def items_in(source: Path, options: Options) -> list[Item]:
    paths = [source] if source.is_file() else recording_files(source)
    return [item for path in paths for item in _of_file(path, options)]


def _of_file(path: Path, options: Options) -> Iterator[Item]:
    people = []
    with suppress(InputError):  # its own job will say what is wrong
        people = people_in(path, options)
    for subject, visit, tables in people:
        label = ", ".join(filter(None, [subject, visit]))
        try:
            content: Recording | InputError = assemble(tables, options)[0]
        except InputError as error:
            content = error
        yield Item(path, f"{path.name}: {label}", f"{path.stem}-{label}", content)
    if not people:
        yield Item(path, path.name, path.stem, _bytes(path))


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

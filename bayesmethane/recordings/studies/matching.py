"""The table of subjects, checked against the files: each row has a file, and each file a row.

After a mistake the likeliest correction is assumed, so that the files around it are not blamed.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from difflib import SequenceMatcher
from itertools import takewhile
from operator import eq
from pathlib import Path, PurePath, PureWindowsPath

from bayesmethane.recordings.columns.vocabulary import SUBJECT, VISIT
from bayesmethane.recordings.studies.findings import Findings
from bayesmethane.recordings.studies.spelling import lookalike, with_digits
from bayesmethane.recordings.studies.subjects import Entry, composed, place

Rows = dict[Path, list[Entry]]
_AGREEING = 0.6  # the share of files whose names must agree with their rows, to be evidence
_ALIKE = 0.75  # of two names, for one to be a slip for the other


def name_parts(name: str) -> tuple[str, ...]:
    """Runs of letters and of digits, without case and leading zeros."""
    runs = re.findall(r"[^\W\d_]+|\d+", composed(name).casefold())
    return tuple(run.lstrip("0") or "0" for run in runs)


class Naming:
    """Where the files' names spell out their subject or their visit, if most of them do."""

    def __init__(self, entries: Sequence[Entry], field: str) -> None:
        pairs = [(e.file, label) for e in entries if e.file and (label := getattr(e, field))]
        places: dict[tuple[int, int], list[str]] = {}
        for file, label in pairs:
            parts, own = name_parts(file), name_parts(label)
            for i in (i for i in range(len(parts)) if own and parts[i : i + len(own)] == own):
                places.setdefault((i, i + len(own)), []).append(label)
        span, agreeing = max(places.items(), key=lambda x: len(x[1]), default=((0, 0), []))
        # One label alone may match by chance, as visit 1 does the month in a date.
        usual = max(agreeing, key=Counter(agreeing).__getitem__, default=None)
        others = sum(label != usual for _, label in pairs)
        telling = 2 * (len(agreeing) - agreeing.count(usual or "")) >= max(1, others)
        most = len(agreeing) >= max(3, _AGREEING * len(pairs))
        self.place = slice(*span) if most and telling else slice(0)
        ranked = sorted(pairs, key=lambda pair: pair[1] in pair[0])  # the files' own spelling wins
        self.labels = {name_parts(label): label for _, label in ranked if name_parts(label)}

    def read(self, file: str, given: str | None = None) -> str | None:
        """The label that a name spells, if any row has it; else the one that is `given`."""
        parts = name_parts(file)[self.place]
        if given and given in file and name_parts(given) == parts:
            return given  # 007 and 7 may both be there
        if given and given not in file and with_digits(given) in file:
            return with_digits(given)
        return self.labels.get(parts, given)


def match(
    entries: list[Entry], paths: Sequence[Path], people: Callable[[Path], set[str]], said: Findings
) -> tuple[list[Entry], Rows]:
    """The rows as they were probably meant, and those of each file.

    `people` gives the subjects and visits that a file names in columns of its own.
    """
    if not any(entry.file for entry in entries):
        return entries, {}
    namings = {field: Naming(entries, field) for field in (SUBJECT, VISIT)}

    def by_name(entry: Entry) -> Entry:
        file = entry.file or ""
        subject = namings[SUBJECT].read(file, entry.subject) or ""
        return replace(entry, subject=subject, visit=namings[VISIT].read(file, entry.visit))

    rows = _rows_of(entries, paths)
    free = [entry for entry in entries if not entry.file]
    for path in [path for path, own in rows.items() if len(own) > 1 and len(people(path)) > 1]:
        free += [replace(entry, file=None) for entry in rows.pop(path)]  # a long table
    # A file needs no row if it is named after a subject, or names its subjects itself.
    unfiled = {lookalike(entry.subject) for entry in free}
    filed = {entry.subject for own in rows.values() for entry in own}
    unlisted = [p for p in paths if p not in rows and lookalike(composed(p.stem)) not in unfiled]
    unlisted = [path for path in unlisted if not people(path) - filed]

    known = {entry.row for own in (free, *rows.values()) for entry in own}
    lost: list[tuple[Entry, Entry | None]] = [(e, None) for e in entries if e.row not in known]
    for path, own in rows.items():
        sheets: dict[str, Entry] = {}
        for entry in sorted(own, key=lambda e: by_name(e) != e):
            if (first := sheets.setdefault(str(entry.settings.get("sheet")), entry)) is not entry:
                lost.append((entry, first))
        rows[path] = list(sheets.values())
    _place_lost(lost, unlisted, rows, by_name, said)
    _check_names(rows, by_name, said)

    visits = {(entry.subject, entry.visit) for own in rows.values() for entry in own}
    for path in unlisted:
        namesakes = any(other.name == path.name for other in paths if other != path)
        name = f"{path.parent.name}/{path.name}" if namesakes else path.name
        said.add("file_not_listed", file=entries[0].table, name=name)
        guess = by_name(Entry(entries[0].table, 0, "", None, path.name))
        rows[path] = [guess] if (guess.subject, guess.visit) in visits else []
    return [*free, *(entry for own in rows.values() for entry in own)], rows


def _rows_of(entries: list[Entry], paths: Sequence[Path]) -> Rows:
    """A row names a file with or without its ending; and of several, by its folders too."""
    named: dict[str, list[Path]] = {}
    for path in paths:
        for name in {composed(path.name), composed(path.stem)}:
            named.setdefault(name, []).append(path)
    rows: Rows = {}
    for entry in (entry for entry in entries if entry.file):
        written = PureWindowsPath(composed(entry.file or ""))  # either slash parts its folders
        scores = {path: _shared(written, path) for path in named.get(written.name, [])}
        best = [path for path, score in scores.items() if score == max(scores.values())]
        if len({path.parent for path in best}) == 1 or len(written.parts) == 1:
            for path in best:
                rows.setdefault(path, []).append(entry)
    return rows


def _shared(written: PurePath, path: Path) -> tuple[int, bool]:
    ours = map(composed, path.absolute().parts[-2::-1])
    folders = sum(takewhile(bool, map(eq, written.parts[-2::-1], ours)))
    return folders, written.name == composed(path.name)


def _place_lost(
    lost: list[tuple[Entry, Entry | None]],
    unlisted: list[Path],
    rows: Rows,
    by_name: Callable[[Entry], Entry],
    said: Findings,
) -> None:
    """Pair each row whose file is absent, or an earlier row's, with a file that has no row."""
    likeness = [
        (SequenceMatcher(None, PureWindowsPath(e.file or "").name.lower(), p.name.lower()), i, p)
        for i, (e, _) in enumerate(lost)
        for p in unlisted
        if by_name(named := replace(e, file=p.name)) == named
    ]
    meant: dict[int, Path] = {}
    for ratio, i, path in sorted(((x.ratio(), i, p) for x, i, p in likeness), reverse=True):
        if ratio >= _ALIKE and i not in meant and path in unlisted:
            meant[i] = path
            unlisted.remove(path)
    present = {(entry.subject, entry.visit) for own in rows.values() for entry in own}
    for i, (entry, first) in enumerate(lost):
        about = {"place": place(filter(None, [first, entry])), "name": entry.file}
        code = "file_listed_twice" if first else "file_absent"
        if other := meant.get(i):
            said.add(f"{code}_for_other", **about, other=other.name, row=entry.row)
            rows[other] = [replace(entry, file=other.name)]
        elif first or unlisted or (entry.subject, entry.visit) in present:
            said.add(code, **about, subject=entry.subject, visit=entry.visit)
        else:  # as when someone has yet to come back
            said.add("visit_absent", **about)


def _check_names(rows: Rows, by_name: Callable[[Entry], Entry], said: Findings) -> None:
    """Correct each row that its file's name contradicts, unless a whole visit was renumbered."""
    entries = [entry for own in rows.values() for entry in own]
    meant = {entry.row: by_name(entry) for entry in entries}
    given, named = _visits(entries), _visits(meant.values())
    doubts: dict[tuple[str, str, str | None, str | None], list[Entry]] = {}
    for entry in entries:
        other = meant[entry.row]
        whole = given[entry.subject, entry.visit] == named[other.subject, other.visit]
        if renumbered := whole and entry.visit and entry.subject == other.subject:
            meant[entry.row] = entry
        for field in (SUBJECT, VISIT):
            if (label := getattr(entry, field)) != getattr(other, field):
                code = "visit_renumbered" if renumbered else "row_unlike_name"
                code = code if label else "row_blank"
                doubts.setdefault((code, field, label, getattr(other, field)), []).append(entry)
    for (code, field, label, spelt), own in doubts.items():
        names = [entry.file for entry in own]
        said.add(code, place=place(own), field=field, label=label, spelt=spelt, names=names)
    for path, own in rows.items():
        rows[path] = [meant[entry.row] for entry in own]
        for entry in (entry for entry in rows[path] if not entry.subject):
            said.add("subject_blank", file=entry.table, row=entry.row)


def _visits(entries: Iterable[Entry]) -> dict[tuple[str, str | None], set[int]]:
    groups: dict[tuple[str, str | None], set[int]] = {}
    for entry in entries:
        groups.setdefault((entry.subject, entry.visit), set()).add(entry.row)
    return groups

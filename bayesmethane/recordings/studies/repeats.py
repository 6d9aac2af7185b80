"""Recordings that were given twice, and people who may have been named twice."""

from collections.abc import Iterable, Iterator
from itertools import combinations, product

import numpy as np

from bayesmethane.messages import Message
from bayesmethane.recordings.columns.header import Table
from bayesmethane.recordings.recording import METHANE, VENTILATION, Recording
from bayesmethane.recordings.studies.members import Visit
from bayesmethane.recordings.studies.spelling import lookalike, variants

_TELLING_READINGS = 8  # two people can share a few rounded readings by chance, but not this many


def originals(recordings: list[Recording]) -> list[int]:
    """For each recording, the place of the first that has the same data."""
    seen: dict[object, int] = {}
    return [seen.setdefault(_fingerprint(r), i) for i, r in enumerate(recordings)]


def _fingerprint(recording: Recording) -> tuple[object, ...]:
    times, methane = recording.samples(METHANE)
    breathing = recording.samples(VENTILATION)[1] if recording.has(VENTILATION) else np.empty(0)
    telling = len(np.unique(methane)) >= _TELLING_READINGS
    series = (np.round(values, 5).tobytes() for values in (times - times[0], methane, breathing))
    return *series, None if telling else (recording.subject, recording.visit)


def copied_logs(visits: Iterable[Visit]) -> Iterator[Message]:
    """An analyser's file that was saved again under another visit's name, beside another cart's."""
    seen: dict[str, tuple[Visit, Table]] = {}
    for visit in (visit for visit in visits if len(visit.parts) > 1):
        for table in visit.tables:
            ppm = [cell for column in table.columns_of(METHANE) for cell in table.cells(column)]
            first, original = seen.setdefault(repr(ppm), (visit, table))
            if first is not visit and len(set(ppm)) >= _TELLING_READINGS:
                yield Message("log_copied", who=visit.placed, file=table.name, other=original.name)


def alike(recordings: list[Recording]) -> Iterator[Message]:
    """Subjects are never merged. 007 and 7 are plainly two, if both fill the same visit."""
    for names in variants({str(recording.subject) for recording in recordings}, lookalike):
        own = [[r for r in recordings if r.subject == name] for name in names]
        for one, other in combinations(own, 2):
            if not any(_coincide(*pair) for pair in product(one, other)):
                files = list(dict.fromkeys(r[0].name for r in (one, other)))
                yield Message(
                    "subjects_alike", names=[one[0].subject, other[0].subject], files=files
                )
        yield Message("subjects_apart", names=names, of_study=True)


def _coincide(first: Recording, second: Recording) -> bool:
    """Unlike a few rows of one recording under a mistyped name."""
    times = [recording.samples(METHANE)[0] for recording in (first, second)]
    overlap = min(t[-1] for t in times) >= max(t[0] for t in times)
    shared = np.isin(times[0], times[1]).any() or 3 * min(map(len, times)) > max(map(len, times))
    return bool(first.visit == second.visit and overlap and shared)

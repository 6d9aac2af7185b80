"""Visits that a table would merge unseen, and the order of those that it names."""

import re
from collections.abc import Iterable

import numpy as np

from bayesmethane.arrays import Floats
from bayesmethane.messages import Message, Messages
from bayesmethane.recordings.columns.header import Table
from bayesmethane.recordings.columns.headings import key
from bayesmethane.recordings.columns.timestamps import day_numbers, read_stamp
from bayesmethane.recordings.columns.vocabulary import DATE, PHASE, VISIT
from bayesmethane.recordings.formats.cells import as_text, is_missing
from bayesmethane.recordings.recording import usual_step

_NUMBERED = r"(study|test|treatment)?({})(id|no|nr|num|number|name|label|date)?"
_VISIT = re.compile(_NUMBERED.format("occ|occasion|session|visite?|visita|besuch|sitzung|termin"))
# These may also change in the course of one recording.
_MAYBE_VISIT = re.compile(_NUMBERED.format("day|week|month|date|period|trial|test|run|round|tag"))
_REPLICATE = re.compile(r"rep(licate|eat|etition)?|dup(licate)?|bag|tube|aliquot|injection")
MOST_REPLICATES = 5  # readings at one time; with more, a log has lost its seconds
_MOST_VISITS = 24
_APART_S = 3 * 3600
_SLOW_S = 10  # a quicker logger may simply write fewer digits of its time than it has


def merged_visits(table: Table, time_s: Floats, methane: Floats) -> Messages:
    """A warning if the rows seem to be of several recordings, with any column that parts them."""
    rows = np.flatnonzero(~np.isnan(methane))
    times = time_s[rows]
    distinct = len(set(zip(times.tolist(), methane[rows].tolist(), strict=True)))
    count = len(np.unique(times))
    repeated = count > 1 and distinct >= 1.4 * count
    runs = np.split(times, np.flatnonzero(np.diff(times) < 0) + 1)
    restarts = len(runs) > 1 and min(map(len, runs)) > 2

    parting = []
    for i, heading in enumerate(table.headings):
        label = key(heading.label)
        if repeated and _REPLICATE.fullmatch(label):
            return []
        sure = bool(_VISIT.fullmatch(label))
        named = sure or heading.name == DATE or bool(_MAYBE_VISIT.fullmatch(label))
        free = heading.name in (None, VISIT, DATE) or (heading.name == PHASE and named)
        if not (label and free and (named or repeated or restarts)):
            continue
        groups = _groups(table, i, rows, time_s)
        if not 1 < len(groups) <= min(_MOST_VISITS, len(rows) / 2):
            continue
        spans = np.array(sorted((g.min(), g.max()) for g in groups))
        gaps = spans[1:, 0] - spans[:-1, 1]
        overlap = (gaps < -0.5 * np.diff(spans).min()).any()
        owners = np.repeat(range(len(groups)), [len(g) for g in groups])
        turns = np.count_nonzero(np.diff(owners[np.argsort(np.concatenate(groups), kind="stable")]))
        mingled = turns > max(len(groups), 0.3 * len(rows))  # unlike rest, work and rest
        resolves = repeated and sum(len(np.unique(g)) for g in groups) >= 0.9 * distinct
        resolves |= restarts and len(groups) == len(runs) and all(_rises(g) for g in groups)
        if sure or (overlap and resolves) or (named and (mingled or gaps.max() > _APART_S)):
            parting.append((not sure, not named, len(groups), i))

    if any(table.headings[i].by_hand for *_, i in parting):
        return []  # the user has said to ignore it
    if parting:
        *_, visits, column = min(parting)
        label = table.headings[column].label
        return [Message("visits_merged", file=table.name, label=label, count=visits)]
    if repeated and distinct <= MOST_REPLICATES * count and usual_step(times) >= _SLOW_S:
        return [Message("times_repeated", file=table.name, count=distinct, distinct=count)]
    return []


def _groups(table: Table, column: int, rows: Iterable[int], time_s: Floats) -> list[Floats]:
    """The times of each value of a column. It may be written only where it changes."""
    cells, groups, name = table.cells(column), dict[str, list[float]](), ""
    for row in rows:
        name = name if is_missing(cells[row]) else as_text(cells[row])
        groups.setdefault(name, []).append(time_s[row])
    return [np.array(times) for name, times in groups.items() if name]


def _rises(times: Floats) -> bool:
    return bool((np.diff(times) >= 0).all())


def in_order(names: Iterable[str]) -> list[str]:
    """Dates by date, and other names with S2 before S10."""
    ordered = sorted(set(names), key=natural)
    dates = as_dates(ordered)
    return sorted(ordered, key=lambda name: (name not in dates, dates.get(name, (0, 0.0))))


def as_dates(names: Iterable[str]) -> dict[str, tuple[int, float]]:
    """The day and the second of those that are dates, or months such as Jan 2025."""
    stamps = {name: read_stamp(name) or read_stamp(f"1 {name}") for name in names}
    dated = {name: (stamp.date, stamp) for name, stamp in stamps.items() if stamp and stamp.date}
    found = day_numbers([date for date, _ in dated.values()]) if dated else None
    if found is None:
        return {}
    return {n: (found[0][date], s.seconds(hours_first=True)) for n, (date, s) in dated.items()}


def natural(text: str) -> tuple[list[tuple[int, str]], str]:
    """Sorts S2 before S10, and still tells 007 from 7."""
    parts = re.split(r"([0-9]+)", text.casefold())
    return [
        (len(p.lstrip("0")), p.lstrip("0")) if i % 2 else (0, p) for i, p in enumerate(parts)
    ], text

"""A table's times, checked as a whole before they are sorted: are these one recording?"""

import re
from collections.abc import Iterable
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd

from bayesmethane.arrays import Floats, Indices
from bayesmethane.errors import refusal
from bayesmethane.messages import Message, Messages
from bayesmethane.recordings.clock_changes import refuse_changed_clock
from bayesmethane.recordings.columns.header import Table
from bayesmethane.recordings.columns.headings import key
from bayesmethane.recordings.columns.time_column import Channels, Times
from bayesmethane.recordings.columns.vocabulary import BY_NAME, DATE, PHASE, VISIT
from bayesmethane.recordings.formats.cells import as_text, is_missing
from bayesmethane.recordings.recording import METHANE, usual_step

_NUMBERED = r"(study|test|treatment)?({})(id|no|nr|num|number|name|label|date)?"
_VISIT = re.compile(_NUMBERED.format("occ|occasion|session|visite?|visita|besuch|sitzung|termin"))
# These may also change in the course of one recording.
_MAYBE_VISIT = re.compile(_NUMBERED.format("day|week|month|date|period|trial|test|run|round|tag"))
_REPLICATE = re.compile(r"rep(licate|eat|etition)?|dup(licate)?|bag|tube|aliquot|injection")
_MOST_REPLICATES = 5  # readings at one time; with more, a log has lost its seconds
_APART_S = 3 * 3600
_SLOW_S = 2  # a quicker logger may simply write fewer digits of its time than it has
_ALIKE, _ALIKE_PPM = 0.2, 2.0  # how far the replicates of one sample usually differ, at most


def with_seconds(table: Table, times: Times) -> Times:
    """A spreadsheet shows a clock to the minute, and saves it so. The rows still have an order."""
    seconds = times.seconds
    _, first, which, counts = np.unique(seconds, True, True, True)
    if not times.columns or len(seconds) <= _MOST_REPLICATES * len(counts):
        return times
    about = {"file": table.name, "label": table.headings[times.columns[0]].label}
    about_rows = {"count": len(seconds), "distinct": len(counts)}
    if len(counts) == 1:
        raise refusal("time_stands_still", **about, **about_rows)
    if usual_step(seconds) != 60 or (np.diff(seconds) < 0).any():
        return times
    place, full = np.arange(len(seconds)) - first[which], counts.copy()
    full[[0, -1]] = np.maximum(counts[[0, -1]], np.median(counts))
    place[which == 0] += full[0] - counts[0]  # the first minute is cut at its start
    said = [*times.messages, Message("seconds_restored", **about, **about_rows)]
    return replace(times, seconds=np.round(seconds + 60 * place / full[which], 3), messages=said)


def check_timeline(table: Table, times: Times, channels: Channels) -> Messages:
    """Refuse rows that sorting would shuffle together, naming any column that parts them."""
    time_s = times.seconds
    rows = _distinct(time_s, channels.get(METHANE, np.full(len(time_s), np.nan)))
    count = len(np.unique(time_s[rows]))
    repeated = count > 1 and len(rows) >= 1.4 * count
    if repeated and any(_REPLICATE.fullmatch(key(heading.label)) for heading in table.headings):
        return []
    parting = _parting_columns(table, time_s, rows, repeated) if len(rows) else []
    ignored = any(table.headings[column].by_hand for column, _ in parting)
    if parting and not ignored:
        column, visits = parting[0]
        if key(label := table.headings[column].label) in table.covariates:
            return []  # a covariate that varies has a refusal of its own
        raise refusal("visits_unnamed", file=table.name, label=label, count=visits)

    refuse_changed_clock(table, times)
    for name, values in channels.items():
        own = _distinct(time_s, values)
        if BY_NAME[name].critical and (at := _restart(time_s[own])):
            above = as_text(table.rows[own[at - 1]][times.columns[0]])
            raise table.fault(own[at], times.columns[0], "time_restarts", above=above)

    in_order = rows[np.argsort(time_s[rows])]
    pauses_s = np.diff(time_s[in_order])
    logged = len(rows) > 20 and usual_step(time_s[rows]) <= 60
    if logged and pauses_s.max() > _APART_S and not (ignored or table.columns_of(VISIT)):
        row, hours = in_order[np.argmax(pauses_s) + 1], pauses_s.max() / 3600
        raise table.fault(row, times.columns[0], "sessions_apart", hours=hours)

    if not (ignored or repeated) and (at := _slip(time_s[rows])):
        above = as_text(table.cells(times.columns[0])[rows[at - 1]])
        raise table.fault(rows[at], times.columns[0], "time_goes_back", above=above)

    if ignored or not repeated or usual_step(time_s[rows]) < _SLOW_S:
        return []
    at_once = pd.Series(channels[METHANE][rows]).groupby(time_s[rows])
    beyond = at_once.max() - at_once.min() > _ALIKE_PPM + _ALIKE * at_once.mean()
    about = {"file": table.name, "count": len(rows), "distinct": count}
    if beyond[at_once.size() > 1].mean() > 0.5 or len(rows) > _MOST_REPLICATES * count:
        raise refusal("readings_share_times", **about)
    return [Message("times_repeated", **about)]


def _distinct(time_s: Floats, values: Floats) -> Indices:
    """The rows that have a value, other than those that repeat an earlier one."""
    rows = np.flatnonzero(~np.isnan(values))
    return rows[np.sort(np.unique(time_s[rows] + 1j * values[rows], return_index=True)[1])]


def _restart(time_s: Floats) -> int | None:
    """Where an ordered run of times starts that covers those of the run before it.

    Shuffled rows have such runs too, but fall at half of their steps, give or take sqrt(n / 12).
    """
    steps = np.diff(time_s)
    falls = np.flatnonzero(steps < 0 if np.sum(steps < 0) <= np.sum(steps > 0) else steps > 0) + 1
    moves = np.count_nonzero(steps)
    if len(falls) > moves / 2 - 3 * np.sqrt((moves + 2) / 12):
        return None
    for at, runs in zip(falls.tolist(), pairwise(np.split(time_s, falls)), strict=True):
        start, end = max(run.min() for run in runs), min(run.max() for run in runs)
        shared = min(len(np.unique(run[(run >= start) & (run <= end)])) for run in runs)
        if shared >= 3:
            return at
    return None


def _slip(time_s: Floats) -> int | None:
    """The one place where rows in order go back, if sorting would leave them unlike they were.

    A row or a block that is only misplaced fills its gap. A wrong time crowds others or leaves one.
    """
    steps = np.diff(time_s)
    if len(steps) < 4 or np.count_nonzero(steps < 0) != 1 or usual_step(time_s) < _SLOW_S:
        return None
    kept, after = steps[steps >= 0], np.diff(np.sort(time_s))
    # One more reading among a log's many changes nothing.
    crowded = np.count_nonzero(after < kept.min() / 2) > (len(steps) > 30)
    gap = after.max() > 5 * np.median(kept) and after.max() not in kept
    return int(np.argmin(steps)) + 1 if crowded or gap else None


def _parting_columns(
    table: Table, time_s: Floats, rows: Indices, repeated: bool
) -> list[tuple[int, int]]:
    """Each column that seems to name visits, the likeliest first, and how many it names."""
    runs = np.split(rows, np.flatnonzero(np.diff(time_s[rows]) < 0) + 1)
    restarts = len(runs) > 1 and min(map(len, runs)) > 2
    step_s = usual_step(time_s[rows])
    pause_s = max(1800, (3 if step_s >= 300 else 10) * step_s)
    paused = step_s >= 300 and np.diff(np.sort(time_s[rows])).max() > pause_s
    parting = []
    for i, heading in enumerate(table.headings):
        label = key(heading.label)
        sure = bool(_VISIT.fullmatch(label))
        named = sure or heading.name == DATE or bool(_MAYBE_VISIT.fullmatch(label))
        free = heading.name in (None, VISIT, DATE) or (heading.name == PHASE and named)
        if not (label and free and (named or repeated or restarts or paused)):
            continue
        groups = _groups(table, i, rows, time_s)
        if not 1 < len(groups) <= len(rows) / 2:
            continue
        spans = np.array(sorted((g.min(), g.max()) for g in groups))
        gaps = spans[1:, 0] - spans[:-1, 1]
        overlap = (gaps < -0.5 * np.diff(spans).min()).any()
        owners = np.repeat(range(len(groups)), [len(g) for g in groups])
        turns = np.count_nonzero(np.diff(owners[np.argsort(np.concatenate(groups), kind="stable")]))
        mingled = turns > max(len(groups), 0.3 * len(rows))  # unlike rest, work and rest
        resolves = repeated and sum(len(np.unique(g)) for g in groups) >= 0.9 * len(rows)
        resolves |= restarts and len(groups) == len(runs) and all(_rises(g) for g in groups)
        apart = gaps.max() > _APART_S or gaps.min() > pause_s
        named |= bool(paused and gaps.min() > pause_s and min(map(len, groups)) > 2)
        if sure or (overlap and resolves) or (named and (mingled or apart)):
            parting.append((not sure, not named, len(groups), i))
    return [(column, visits) for *_, visits, column in sorted(parting)]


def _groups(table: Table, column: int, rows: Iterable[int], time_s: Floats) -> list[Floats]:
    """The times of each value of a column. It may be written only where it changes."""
    cells, groups, name = table.cells(column), dict[str, list[float]](), ""
    for row in rows:
        name = name if is_missing(cells[row]) else as_text(cells[row])
        groups.setdefault(name, []).append(time_s[row])
    return [np.array(times) for name, times in groups.items() if name]


def _rises(times: Floats) -> bool:
    return bool((np.diff(times) >= 0).all())

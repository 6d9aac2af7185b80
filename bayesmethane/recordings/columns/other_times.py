"""The columns of times that are not used, held against the one that is."""

from dataclasses import replace

import numpy as np

from bayesmethane.errors import InputError, refusal
from bayesmethane.messages import Message, Messages
from bayesmethane.recordings.columns.header import Table
from bayesmethane.recordings.columns.headings import bare_key, key, mapped
from bayesmethane.recordings.columns.time_column import Channels, Times, read_column
from bayesmethane.recordings.columns.timestamps import is_time
from bayesmethane.recordings.columns.vocabulary import TIMES
from bayesmethane.recordings.recording import METHANE, TIME, usual_step

_TIME_WORDS = ("time", "zeit", "min", "hour", "actual", "elapsed", "clock", "tad", "tafd")
_PLANNED = ("nominal", "planned", "scheduled", "protocol", "target", "soll")
_SPOT_S = 60.0  # between samples that are taken by hand, and so may be late


def check_other_times(table: Table, times: Times, channels: Channels) -> Messages:
    """Refuse a second table's own times, and actual times that are far from the planned ones."""
    if not times.columns or (first := table.headings[times.columns[0]]).by_hand:
        return []
    said, step_s = [], usual_step(times.seconds)
    for i in table.columns_of(TIME):
        heading, later = table.headings[i], table.headings[i + 1 :]
        apart = not table.headings[i - 1].label or bare_key(heading.label) == bare_key(first.label)
        if i > times.columns[0] and i not in times.columns and apart:
            gap_s = _difference(table, i, times, channels, from_start=False)
            if gap_s > 0.01 * step_s and any(x.name in channels for x in later):
                places = {"first": times.columns[0] + 1, "second": i + 1}
                raise refusal("times_differ", file=table.name, **places)

    for i in table.unknown() if METHANE in channels and step_s >= _SPOT_S else ():
        label = key(other := table.headings[i].label)
        if any(word in label for word in _TIME_WORDS) and not any(x in label for x in _PLANNED):
            gap_s = _difference(table, i, times, channels, from_start=True)
            about = {"file": table.name, "label": first.label, "other": other}
            if step_s / 2 < gap_s < np.ptp(times.seconds) / 2:
                raise refusal("other_times_far", minutes=gap_s / 60, **about)
            if 1 < gap_s <= step_s / 2:
                said.append(Message("other_times_near", seconds=gap_s, **about))
    return said


def _difference(
    table: Table, column: int, times: Times, channels: Channels, *, from_start: bool
) -> float:
    """How far a column's times are from those in use, at most. 0 if it holds no times."""
    rows = [i for i, cell in enumerate(table.cells(column)) if is_time(cell)]
    part, heading = table.part(rows, table.name), table.headings[column]
    heading = heading if heading.measure else mapped(heading.label, heading.below, TIMES)
    unit = heading.unit or (times.unit if times.unit in ("s", "min", "h") else None)
    stamped = any(":" in str(cell) for cell in part.cells(column))
    part.headings[column] = heading if stamped else replace(heading, unit=unit)
    try:
        other = read_column(part, column, channels) if len(rows) > 1 else None
    except InputError:
        return 0.0
    if other is None or len(np.unique(other.seconds)) < len(rows) / 2 + 1:
        return 0.0
    apart = other.seconds - times.seconds[rows]
    if other.clock and times.clock and not from_start:
        apart += other.clock.seconds - times.clock.seconds
    elif from_start or other.clock or times.clock:
        apart -= apart[0]
    return float(np.abs(apart).max())

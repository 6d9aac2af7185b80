"""A clock that jumps while the rows run on: by twelve hours after noon, or by one for summer."""

from dataclasses import replace

import numpy as np

from bayesmethane.messages import Message
from bayesmethane.recordings.columns.header import Table
from bayesmethane.recordings.columns.time_column import Times
from bayesmethane.recordings.columns.timestamps import DAY_S
from bayesmethane.recordings.formats.cells import as_text

_HOUR_S = 3600


def past_noon(table: Table, times: Times) -> Times:
    """Carry on a clock that has no AM or PM, and so goes from 12:59 to 1:00."""
    if not times.clock or np.ptp(times.seconds) < DAY_S / 4:
        return times
    hours = (times.clock.seconds + times.seconds) % DAY_S / _HOUR_S
    for way in (1, -1) if hours.min() >= 1 and hours.max() < 13 else ():
        written = times.seconds[::way]
        seconds = np.unwrap(written, period=DAY_S / 2)
        steps, jumps = np.diff(seconds), np.diff(seconds - written)
        in_order = steps.min() >= 0 and steps.max() <= 3 * _HOUR_S
        if in_order and np.isclose(jumps.max(), DAY_S / 2) and jumps.min() > -DAY_S / 2 - 1:
            clock = replace(times.clock, seconds=times.clock.seconds + seconds[0])
            label = table.headings[times.columns[0]].label
            said = [*times.messages, Message("twelve_hour_clock", file=table.name, label=label)]
            return replace(times, seconds=(seconds - seconds[0])[::way], clock=clock, messages=said)
    return times


def refuse_changed_clock(table: Table, times: Times) -> None:
    """One step that is an hour off the others is a change to or from summer time."""
    steps = np.diff(times.seconds)
    if not times.clock or times.clock.zone_s is not None or len(steps) < 3:
        return
    steps *= np.sign(np.median(steps))
    at, column = int(np.argmax(np.abs(steps - np.median(steps)))), times.columns[0]
    others = np.delete(steps, at)
    if others.min() < 0 or table.headings[column].unit_by_hand:
        return
    # By day, an hour between two spot samples is only a pause.
    at_night = (times.clock.seconds + times.seconds[at : at + 2].min()) % DAY_S < 4 * _HOUR_S
    lowest, highest = others.min() - 1, others.max() + 1
    back = steps[at] <= 0 < steps[at] + _HOUR_S <= highest
    forward = lowest <= steps[at] - _HOUR_S <= highest and (at_night or highest < 300)
    if back or forward:
        above, way = as_text(table.cells(column)[at]), "back" if back else "forward"
        raise table.fault(at + 1, column, "clock_changes", above=above, way=way)

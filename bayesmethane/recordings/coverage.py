"""Where ventilation is known. A methane reading says nothing of production without it."""

import numpy as np

from bayesmethane.arrays import Flags, Floats, Indices
from bayesmethane.errors import refusal
from bayesmethane.messages import Message
from bayesmethane.physiology.parameters import NOMINAL
from bayesmethane.recordings.columns.time_column import Channels
from bayesmethane.recordings.columns.vocabulary import BREATHING, BY_NAME
from bayesmethane.recordings.joining import Joined, no_overlap
from bayesmethane.recordings.phases import changes, gaps, load_stages
from bayesmethane.recordings.recording import (
    AMBIENT,
    CARDIAC_OUTPUT,
    CO2,
    HYDROGEN,
    METHANE,
    MINUTE_VENTILATION,
    RESOLUTION,
    TIME,
    VENTILATION,
    VO2,
    WORKLOAD,
    usual_step,
)

_OF_THE_SAMPLE = {METHANE, RESOLUTION, CO2, HYDROGEN, AMBIENT}
_NO_FLOW, _NO_FLOW_L_MIN = 0.1, 1.5  # below both this share of the usual flow, and this
_NO_FLOW_AT_WORK_L_MIN = 5.0
_LONGEST_HOLD_S = 120.0
_DENSE_S = 60.0  # a channel that is sampled this often follows a change of load
_SETTLED_S = 130.0  # a line between values that are further apart hides such a change
_RESPONSE_S = 45.0  # the time constant with which ventilation follows a change of load


def samples(table: Channels, name: str) -> tuple[Floats, Floats]:
    present = ~np.isnan(table[name])
    return table[TIME][present], table[name][present]


def runs(flags: Flags) -> np.ndarray:
    """A row for each run of true flags: its first place, and the place after its last."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)


def drop_lost_flow(table: Channels, joined: Joined) -> None:
    """No flow is a held breath only if methane builds up in the lungs meanwhile."""
    flows = [name for name in (MINUTE_VENTILATION, VENTILATION) if name in table]
    for name in flows if METHANE in table else ():
        rows, (time_s, flow) = np.flatnonzero(~np.isnan(table[name])), samples(table, name)
        still = flow < min(_NO_FLOW_L_MIN, _NO_FLOW * np.quantile(flow, 0.75) or np.inf)
        if WORKLOAD in table and (work := np.interp(time_s, *samples(table, WORKLOAD)) > 25).any():
            still |= work & (flow < min(_NO_FLOW_AT_WORK_L_MIN, 0.15 * np.median(flow[work])))
        lost = np.zeros(len(flow), bool)
        for first, end in runs(still):
            lost[first:end] = not _builds_up(table, time_s, flow, first, end)
        if lost.any() and not lost.all():
            for measured in table.keys() & {*BREATHING, VO2}:  # all come from the flow meter
                if not np.isnan(np.delete(table[measured], rows[lost])).all():
                    table[measured][rows[lost]] = np.nan
            about = {"column": name, "count": int(lost.sum()), "start_s": float(time_s[lost][0])}
            joined.messages.append(Message("flow_lost", **about))


def _builds_up(table: Channels, time_s: Floats, flow: Floats, first: int, end: int) -> bool:
    if first == 0 or end == len(flow) or time_s[end] - time_s[first] > _LONGEST_HOLD_S:
        return False
    read_s, ppm = samples(table, METHANE)
    start_s, end_s = time_s[[first - 1, end]]
    before, after = ppm[read_s <= start_s][-3:], ppm[(read_s >= end_s) & (read_s < end_s + 15)]
    # The lungs keep what the missing breaths would have carried out.
    rise = flow[first - 1] * (end_s - time_s[first]) / 60 / NOMINAL["v_alv"]
    return bool(len(before) and len(after) and after.max() > np.median(before) * (1 + rise / 2))


def hold_by_phase(table: Channels, joined: Joined) -> None:
    """An input that has one value in each phase holds for that phase, and is no ramp."""
    if METHANE not in table:
        return
    time_s = table[TIME]
    starts_s = np.array([at + f.shift_s for f in joined.files for at, _ in f.phases[1:]])
    if WORKLOAD in table and not len(starts_s):
        load_s, load = samples(table, WORKLOAD)
        starts_s = load_s[1:][np.diff(load_stages(load_s, load)) != 0]
    starts_s = np.unique(starts_s)
    phase = np.searchsorted(starts_s, time_s + 1e-6)
    unsettled = np.zeros(len(time_s), bool)
    for name, values in table.items():
        rows = np.flatnonzero(~np.isnan(values))
        is_input = name != TIME and name not in _OF_THE_SAMPLE and any(BY_NAME[name].units)
        once = np.array_equal(phase[rows], np.arange(len(starts_s) + 1))
        if is_input and once and 1 < len(rows) <= len(time_s) / 3:
            table[name] = values[rows][phase]
            if name in BREATHING:
                unsettled |= _unsettled(time_s, starts_s, values[rows], phase)
                joined.messages.append(Message("held_by_phase", column=name, count=len(rows)))
    for name in table.keys() & {METHANE, RESOLUTION}:
        table[name][unsettled] = np.nan


def _unsettled(time_s: Floats, starts_s: Floats, flows: Floats, phase: Indices) -> Flags:
    """The start of each phase; or all of it, if its mean and plateau would differ by a tenth."""
    change, lasts_s = np.abs(np.diff(flows)), np.diff(starts_s, append=time_s[-1])
    wait_s = np.where(change * _RESPONSE_S > 0.1 * flows[1:] * lasts_s, np.inf, 2 * _RESPONSE_S)
    return time_s < np.r_[-np.inf, starts_s + wait_s][phase]


def keep_covered(table: Channels, joined: Joined) -> None:
    """Leave out the methane for which no ventilation is known, and say where either has gaps."""
    if not {METHANE, VENTILATION} <= table.keys():
        return
    time_s, read = table[TIME], ~np.isnan(table[METHANE])
    known_s, flow = samples(table, VENTILATION)
    step_s, dense = usual_step(known_s), 0 < usual_step(time_s[read]) <= _DENSE_S
    if not 0 < step_s <= _DENSE_S:
        _check_sparse(table, joined)

    reference = joined.files[0]
    analyser = next(file for file in joined.files if METHANE in file.channels)
    margin_s = max(10.0, 2 * step_s)
    outside = (time_s < known_s[0] - margin_s) | (time_s > known_s[-1] + margin_s)
    if analyser is not reference and outside[read].all():
        raise no_overlap(reference, analyser)
    # In one table, a ventilation written once, or beside a few spot samples, is meant to hold.
    outside &= (analyser is not reference or (dense and step_s > 0)) and not outside[read].all()
    inside = np.zeros(len(time_s), bool)
    for gap_s in gaps(known_s, 60.0):
        if dense or changes(np.interp(gap_s, known_s, flow)).any():
            inside |= (time_s > gap_s[0]) & (time_s < gap_s[1])
    lost, total = int(np.sum(read & (outside | inside))), int(read.sum())
    if lost == total:
        raise refusal("ventilation_too_sparse", file=reference.name, count=len(known_s))
    if lost:
        code = "much_methane_trimmed" if lost > total / 4 else "methane_trimmed"
        joined.messages.append(Message(code, count=lost, total=total))
    # Without its workload, a gap belongs to no phase, whose mean flow would be a guess.
    blanks = dict.fromkeys(_OF_THE_SAMPLE, (outside & read) | inside) | {WORKLOAD: inside}
    for name in blanks.keys() & table.keys() if lost else ():
        if not np.isnan(table[name][~blanks[name]]).all():
            table[name][blanks[name]] = np.nan
    filled = ~np.isnan([values for name, values in table.items() if name != TIME]).all(axis=0)
    table |= {name: values[filled] for name, values in table.items()}

    read_s = samples(table, METHANE)[0]
    if CARDIAC_OUTPUT in table:
        output_s = samples(table, CARDIAC_OUTPUT)[0]
        start_s, end_s, margin_s = output_s[0], output_s[-1], max(60, 2 * usual_step(output_s))
        if count := int(np.sum((read_s < start_s - margin_s) | (read_s > end_s + margin_s))):
            span = {"start_s": float(start_s), "end_s": float(end_s)}
            joined.messages.append(Message("cardiac_output_held", **span, count=count))
    if len(long := gaps(read_s, 120.0)):
        start_s, end_s = long[np.argmax(np.diff(long))].tolist()
        joined.messages.append(
            Message("methane_gaps", count=len(long), start_s=start_s, end_s=end_s)
        )


def _check_sparse(table: Channels, joined: Joined) -> None:
    """Refuse a few values of ventilation that could be steps or a ramp, or that miss a phase."""
    (known_s, flow), read_s = samples(table, VENTILATION), samples(table, METHANE)[0]
    between = np.searchsorted(read_s, known_s[1:]) - np.searchsorted(read_s, known_s[:-1], "right")
    unclear = ((np.diff(known_s) > _SETTLED_S) & (between > 1) & changes(flow)).any()
    if WORKLOAD in table:
        load_s, load = samples(table, WORKLOAD)
        working = load_stages(load_s, load) > 0
        read, known = (set(np.interp(t, load_s, working) > 0.5) for t in (read_s, known_s))
        unclear |= bool(read - known)
    if unclear:
        raise refusal("ventilation_too_sparse", file=joined.files[0].name, count=len(known_s))

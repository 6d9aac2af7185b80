"""One instrument's file, understood: its channels in our units, on its own time."""

from dataclasses import dataclass, field, replace
from itertools import groupby

import numpy as np

from bayesmethane.arrays import Flags, Floats
from bayesmethane.errors import refusal
from bayesmethane.messages import Message, Messages
from bayesmethane.messages.phrases import listed, printable, quoted, rows_named
from bayesmethane.recordings.clock_changes import past_noon
from bayesmethane.recordings.columns.header import Table, like_methane, trust
from bayesmethane.recordings.columns.headings import Heading, key
from bayesmethane.recordings.columns.neighbours import read_unit_columns
from bayesmethane.recordings.columns.other_times import check_other_times
from bayesmethane.recordings.columns.quantities import Column, read_columns, unknown_labels
from bayesmethane.recordings.columns.strays import leave_out_strays
from bayesmethane.recordings.columns.time_column import Channels, Clock, Times, read_times
from bayesmethane.recordings.columns.unmeasured import leave_out_unmeasured
from bayesmethane.recordings.columns.vocabulary import MOLAR, PHASE, REST_LABELS
from bayesmethane.recordings.formats.cells import as_text, is_missing
from bayesmethane.recordings.recording import (
    CO2,
    METHANE,
    POOR_CO2,
    RESOLUTION,
    TIME,
    WORKLOAD,
    Excerpt,
)
from bayesmethane.recordings.timeline import check_timeline, with_seconds
from bayesmethane.recordings.waveforms.cycles import Trace
from bayesmethane.recordings.waveforms.guides import Guide, guide_columns, read_guides


@dataclass(eq=False)
class InputFile:
    table: Table
    times: Times
    columns: list[Column]
    passed: dict[int, str]
    time_s: Floats
    channels: Channels
    guides: dict[int, Guide]  # by column
    rest_s: tuple[float, float] | None = None  # from phase labels
    phases: list[tuple[float, str]] = field(default_factory=list)  # each label, from its start
    shift_s: float = 0.0  # added to its times when it was joined
    clock_shift_s: float = 0.0  # the part of that from columns of clock times: an offset adds to it
    dropped: dict[str, list[int]] = field(default_factory=dict)
    origins: dict[str, Message] = field(default_factory=dict)
    messages: Messages = field(default_factory=list)
    excerpt: Excerpt | None = None  # of its raw trace, on the recording's time
    smear_sd: float = 0.0  # the relative error of the correction for smearing

    @property
    def name(self) -> str:
        return self.table.name

    @property
    def clock(self) -> Clock | None:
        start_s = self.table.metadata.start_s
        return self.times.clock or (None if start_s is None else Clock(start_s, from_preamble=True))

    @property
    def methane(self) -> Heading | None:
        return next((self.table.headings[c.index] for c in self.columns if c.name == METHANE), None)

    def say(self, code: str, **values: object) -> None:
        self.messages.append(Message(code, file=self.name, **values))

    def copy(self) -> "InputFile":
        """For a trial, which leaves this one as it is."""
        channels = {name: values.copy() for name, values in self.channels.items()}
        return replace(self, time_s=self.time_s.copy(), channels=channels, messages=[], origins={})

    def keep(self, rows: Flags) -> None:
        self.time_s = self.time_s[rows]
        self.channels = {name: values[rows] for name, values in self.channels.items()}

    def trim(self, blanked: Flags) -> None:
        """Drop the rows that lost their methane, unless they hold an input between readings."""
        first, last = np.sort(self.time_s[~np.isnan(self.channels[METHANE])])[[0, -1]]
        empty = np.isnan(list(self.channels.values())).all(axis=0)
        self.keep(~(empty | blanked & ((self.time_s < first) | (self.time_s > last))))

    def unknown_labels(self) -> list[str]:
        return unknown_labels(self.table, {*self.guides, *self.passed})

    def span(self, channel: str | None = None) -> tuple[float, float]:
        """The first and last time, after joining."""
        times = self.time_s[~np.isnan(self.channels[channel])] if channel else self.time_s
        return float(times.min() + self.shift_s), float(times.max() + self.shift_s)


def read_file(table: Table, *, drop_impossible: bool) -> InputFile:
    read_unit_columns(table)
    # CO2 in a raw trace is no reading, and only the times tell whether this is one.
    candidates = guide_columns(table)
    others = {*range(len(table.headings))} - candidates.keys()
    columns, passed = read_columns(table, others, drop_impossible=drop_impossible)
    if not columns:
        reasons = (f"{quoted(table.headings[i].label)}, as {why}" for i, why in passed.items())
        raise refusal("no_measurement", file=table.name, reasons=listed(reasons) or "every column")
    channels = {column.name: column.values for column in columns}
    times = with_seconds(table, past_noon(table, read_times(table, channels)))
    trace = Trace.find(times.seconds, channels[METHANE]) if METHANE in channels else None
    guides = read_guides(table, candidates, trace) if trace else {}
    more, unused = read_columns(table, candidates.keys() - guides, drop_impossible=drop_impossible)
    columns, channels = columns + more, channels | {column.name: column.values for column in more}
    passed |= (
        table.passed
        | unused
        | {i: "another time is used" for i in table.columns_of(TIME) if i not in times.columns}
    )
    file = InputFile(table, times, columns, passed, times.seconds, channels, guides)
    file.dropped, file.messages = dict(table.dropped), [*table.messages, *times.messages]

    leave_out_unmeasured(table, columns, times.seconds)
    poor = channels.get(CO2, np.full(len(table.rows), np.nan)) < POOR_CO2
    for column in columns:
        leave_out_strays(table, column, times.seconds, poor)
    file.messages += check_timeline(table, times, channels)
    file.messages += check_other_times(table, times, channels)
    _add_resolution(file)
    _add_protocol(file)
    _drop_repeats(file)
    _take_notes(file)
    return file


def identities(table: Table, name: str) -> list[str] | None:
    """The subject or the visit of each row, exactly as written: `NA` and `007` are names."""
    columns = sorted(table.columns_of(name), key=lambda i: trust(table.headings[i]))
    names = [as_text(cell) for cell in table.cells(columns[0])] if columns else []
    return names if any(names) else None


def identity(tables: list[Table], name: str) -> str | None:
    """The one subject, or the one visit, that the files of a recording name."""
    found = sorted({text for table in tables for text in identities(table, name) or () if text})
    if len(found) > 1:
        files = [table.name for table in tables]
        raise refusal("several_recordings", files=files, count=len(found), kind=name, names=found)
    return next(iter(found), None)


def _add_resolution(file: InputFile) -> None:
    methane = next((c for c in file.columns if c.name == METHANE), None)
    if methane is None:
        return
    read = ~np.isnan(methane.values)
    widths = file.channels.get(RESOLUTION)
    if widths is None:
        exact = methane.values[read & (methane.bounds == 0)]
        widths = np.where(methane.bounds > 0, methane.bounds, _rounding(exact, methane))
    if widths[read].any():
        file.channels[RESOLUTION] = np.where(read, np.nan_to_num(widths), np.nan)
    if bounded := int(np.count_nonzero(methane.bounds)):
        file.say("methane_below_limit", label=methane.label, count=bounded)


def _rounding(ppm: Floats, column: Column) -> float:
    """The step of the last digit in the column's own unit, as ppm. A tenth or less is ignored."""

    def in_steps(step: float) -> bool:
        return bool(np.allclose(ppm / step, np.round(ppm / step), 0, 1e-9))

    step = column.factor
    while step > 0.11 and ppm.any():
        if in_steps(step):
            return step
        step /= 10
    return float(column.unit not in MOLAR and in_steps(1))


def _add_protocol(file: InputFile) -> None:
    """Take the workload and the rest phase from the metadata or a column of labels."""
    table, time_s, channels = file.table, file.time_s, file.channels
    if table.metadata.loads and WORKLOAD not in channels:
        at_s, loads = np.array([(-np.inf, 0.0), *table.metadata.loads]).T
        channels[WORKLOAD] = loads[np.searchsorted(at_s, time_s, side="right") - 1]
        file.origins[WORKLOAD] = Message("workload_from_events", file=table.name)
    elif WORKLOAD in channels:
        _fill_idle(file)

    exercise_s = table.metadata.exercise_s
    resting = None if exercise_s is None else time_s < exercise_s
    order = np.argsort(time_s, kind="stable")
    for column in table.columns_of(PHASE):
        cells = table.cells(column)
        labels = [(float(time_s[i]), as_text(cells[i])) for i in order if not is_missing(cells[i])]
        file.phases = [next(run) for _, run in groupby(labels, lambda pair: key(pair[1]))]
        if resting is None and labels and key(labels[0][1]) in REST_LABELS:
            end = next((at for at, label in file.phases if key(label) not in REST_LABELS), np.inf)
            resting = (time_s >= labels[0][0]) & (time_s < end)
    if resting is not None and resting.any() and not resting.all():
        file.rest_s = float(time_s[resting].min()), float(time_s[resting].max())


def _fill_idle(file: InputFile) -> None:
    """Some carts leave the load blank until the ergometer starts, and after it stops."""
    load, time_s = file.channels[WORKLOAD], file.time_s
    first, last = file.span(WORKLOAD)
    outside = (time_s < first) | (time_s > last)
    dense = first < last and np.isnan(load[~outside]).mean() < 0.1
    if dense and max(first - time_s.min(), time_s.max() - last) >= 30:
        load[outside] = 0.0
        file.say("idle_workload_filled")


def _drop_repeats(file: InputFile) -> None:
    """Drop rows that repeat another in every cell. Two breaths may share a time, and stay."""
    table, time_s = file.table, file.time_s
    _, which, counts = np.unique(time_s, return_inverse=True, return_counts=True)
    first = next(i for i, heading in enumerate(table.headings) if heading.label)
    keep, seen = np.ones(len(time_s), bool), set()
    for i in np.flatnonzero(counts[which] > 1):
        cells = (time_s[i], *table.rows[i][first:])
        keep[i] = cells not in seen
        seen.add(cells)
    empty = np.isnan(np.array(list(file.channels.values()))).all(axis=0)
    for reason, rows in (("repeated", ~keep & ~empty), ("no values", empty)):
        if rows.any():
            file.dropped[reason] = [table.numbers[i] for i in np.flatnonzero(rows)]
    keep &= ~empty
    file.keep(keep)
    for guide in file.guides.values():
        guide.values = guide.values[keep]


def _take_notes(file: InputFile) -> None:
    table, times, say = file.table, file.times, file.say
    inferred = [(table.headings[i].label, times.unit) for i in times.columns[:1] if times.inferred]
    inferred += [(c.label, c.unit) for c in file.columns if c.inferred]
    if inferred:
        say("units_inferred", units=[f"{printable(label)} in {unit}" for label, unit in inferred])
    if times.clock:
        say("clock_at_zero", clock=str(times.clock))
    for column in file.columns:
        file.messages += column.messages
    unused = [printable(table.headings[i].label) for i in file.passed if i not in table.passed]
    if unused := unused + file.unknown_labels():
        say("columns_passed_over", labels=unused)
    if METHANE not in file.channels and (likely := like_methane(file.unknown_labels())):
        say("methane_passed_over", labels=likely, label=likely[0])
    if dropped := file.dropped.items():
        say("rows_left_out", rows=[f"{rows_named(rows)} ({why})" for why, rows in dropped])
    if blank := int(np.isnan(file.channels.get(METHANE, 0.0)).sum()):
        say("rows_without_methane", count=blank)

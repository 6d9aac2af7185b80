"""Put several files on one time axis, each channel at its own rate."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from bayesmethane.errors import InputError, refusal
from bayesmethane.messages import Message, Messages, option
from bayesmethane.recordings import limits
from bayesmethane.recordings.columns.time_column import Channels, Clock
from bayesmethane.recordings.columns.timestamps import DAY_S
from bayesmethane.recordings.columns.vocabulary import BREATHING, BY_NAME
from bayesmethane.recordings.input_file import InputFile
from bayesmethane.recordings.recording import METHANE, RESOLUTION, TIME


@dataclass
class Joined:
    """The first file is the one that measures breathing, and its times are kept."""

    files: list[InputFile]
    messages: Messages = field(default_factory=list)

    def say(self, code: str, file: InputFile, **values: object) -> None:
        self.messages.append(Message(code, file=file.name, **values))

    def table(self) -> Channels:
        """Every row of every file, in an order that does not depend on the files' own."""
        parts = [{TIME: np.round(f.time_s + f.shift_s, 6) + 0.0} | f.channels for f in self.files]
        stacked = pd.concat(map(pd.DataFrame, parts))
        names = [name for name in BY_NAME if name in stacked]
        columns = stacked[names].to_numpy(float).T
        return dict(zip(names, columns.take(np.lexsort(columns[::-1]), axis=1), strict=True))


def distinct(files: list[InputFile]) -> list[InputFile]:
    """Each file once, with the one that measures breathing first."""
    kept: list[InputFile] = []
    for file in sorted(files, key=_precedence):
        if twin := next((f for f in kept if _same(f, file)), None):
            twin.messages.append(Message("file_repeated", file=file.name, original=twin.name))
        else:
            kept.append(file)
    return kept


def join(
    files: list[InputFile],
    offsets: Mapping[InputFile, float | None],
    found: Mapping[InputFile, float],
) -> Joined:
    """Place the files by their clocks and the user's `offsets`, and then by those `found`."""
    joined = Joined(files)
    reference, *others = files
    reference.shift_s = (offsets[reference] or 0.0) + found.get(reference, 0.0)
    if reference.shift_s:
        joined.say("file_moved", reference, offset_s=reference.shift_s)
    for file in others:
        first = _first_part(file, others)
        if first is not file and offsets[file] is None and not reference.clock:
            assert file.clock and first.clock
            file.clock_shift_s = _difference(file.clock, first.clock)
            file.shift_s = file.clock_shift_s + (offsets[first] or 0.0) + found.get(file, 0.0)
            how = Message("by_clock_time")
            joined.say("files_joined_end_to_end", file, reference=first.name, how=how)
            continue
        by_hand = offsets[file] is not None or offsets[reference] is not None
        _place(joined, file, (offsets[file] or 0.0) + found.get(file, 0.0), by_hand)
    return joined


def settle(joined: Joined) -> None:
    """Once they are in their places, refuse files that are apart, or that clash."""
    reference, *others = joined.files
    spans = [file.span() for file in joined.files]
    if np.ptp(spans) > limits.DAYS * DAY_S:
        raise no_overlap(reference, max(others, key=lambda f: abs(f.span()[0] - spans[0][0])))
    for file in others:
        (start, end), rest = file.span(), [f for f in joined.files if f is not file]
        overlaps = any(start <= f.span()[1] and end >= f.span()[0] for f in rest)
        if not (overlaps or any(file.channels.keys() == f.channels.keys() for f in rest)):
            raise no_overlap(reference, file)
    for first, second in itertools.combinations(joined.files, 2):
        _share_channels(joined, first, second)


def no_overlap(first: InputFile, second: InputFile, suggestion: str | None = None) -> InputError:
    cure = suggestion or option("offset", f"{second.name}=SECONDS")
    spans = {"span_s": second.span(), "other_s": first.span()}
    for file in (first, second):
        if first.clock and second.clock and file.clock and file.clock.from_preamble:
            cure = f"{cure}, or correct the start time of {file.name}, which is {file.clock}"
    return refusal("no_overlap", file=second.name, other=first.name, **spans, cure=cure)


def _first_part(file: InputFile, files: list[InputFile]) -> InputFile:
    """The earliest of the files into which a logger cut its log. They share its clock."""
    parts = (f for f in files if f.channels.keys() ^ file.channels.keys() <= {RESOLUTION})
    starts = {f: _difference(f.clock, file.clock) for f in parts if f.clock and file.clock}
    return min(starts, key=starts.__getitem__, default=file)


def _precedence(file: InputFile) -> tuple[bool, bool, float, str]:
    names = file.channels.keys()
    start = file.times.clock.seconds if file.times.clock else file.span()[0]
    return not names & BREATHING, METHANE not in names, start, file.name


def _same(first: InputFile, second: InputFile) -> bool:
    if first.times.clock != second.times.clock or first.channels.keys() != second.channels.keys():
        return False
    return np.array_equal(np.sort(first.time_s), np.sort(second.time_s)) and all(
        np.array_equal(np.sort(values), np.sort(second.channels[name]), equal_nan=True)
        for name, values in first.channels.items()
    )


def _place(joined: Joined, file: InputFile, offset: float, by_hand: bool) -> None:
    """Join by the clocks, and then add the offset. An offset overrides a preamble's start time."""
    reference = joined.files[0]
    ours, theirs = _clock(reference, file), _clock(file, reference)
    rough = bool(ours and theirs and (ours.from_preamble or theirs.from_preamble))
    if ours and theirs and not (rough and by_hand):
        shift = _difference(theirs, ours)
        if rough and not _overlap(reference, file, shift):
            other = _by_other_start(joined, file, ours, theirs)
            shift = shift if other is None else other
        file.clock_shift_s = 0.0 if rough else shift
        how = Message("by_start_time" if rough else "by_clock_time")
        how = Message("and_offset", how=how, offset_s=offset) if offset else how
    else:
        shift = 0.0
        how = Message("by_offset", offset_s=offset) if offset else Message("by_own_times")
        if not (by_hand or offset) and (reference.times.clock or file.times.clock):
            joined.say("one_clock_only", file, reference=reference.name)
    file.shift_s = shift + offset
    (a, b), (c, d) = reference.span(), file.span()
    start, end = max(a, c), min(b, d)
    overlap = {"span_s": end - start, "start_s": start, "end_s": end} if start <= end else {}
    code = "files_joined" if overlap else "files_joined_end_to_end"
    joined.say(code, file, reference=reference.name, how=how, **overlap)


def _overlap(reference: InputFile, file: InputFile, shift: float) -> bool:
    start, end = reference.span()
    return bool(file.time_s.min() + shift <= end and file.time_s.max() + shift >= start)


def _by_other_start(joined: Joined, file: InputFile, ours: Clock, theirs: Clock) -> float | None:
    """The shift by which the files overlap, if a start time can be read in a second way."""
    reference = joined.files[0]
    for stated, clock in ((reference, ours), (file, theirs)):
        if clock.from_preamble and (start_s := stated.table.metadata.other_start_s):
            other = Clock(start_s)
            shift = _difference(other, ours) if stated is file else _difference(theirs, other)
            if _overlap(reference, file, shift):
                joined.say("start_time_reread", stated, written=str(clock), taken=str(other))
                return shift
    return None


def _clock(file: InputFile, other: InputFile) -> Clock | None:
    """Times such as 00:20:00 are a clock's too, if the other file was running at that hour."""
    if file.clock or not other.times.clock or file.times.unit != "hh:mm:ss":
        return file.clock
    start = file.time_s.min()
    apart_s = abs(_difference(Clock(start), other.times.clock))
    return Clock(0.0) if apart_s < 3600 and (start > 60 or apart_s < 600) else None


def _difference(clock: Clock, reference: Clock) -> float:
    seconds = clock.seconds - reference.seconds
    if clock.zone_s is not None and reference.zone_s is not None:
        seconds -= clock.zone_s - reference.zone_s
    if clock.dated and reference.dated:
        return seconds
    return (seconds + DAY_S / 2) % DAY_S - DAY_S / 2


def _share_channels(joined: Joined, first: InputFile, second: InputFile) -> None:
    """Two files may hold one channel for different times; for the same times, one must yield."""
    for name in [name for name in first.channels if name in second.channels]:
        (a, b), (c, d) = first.span(name), second.span(name)
        if min(b, d) <= max(a, c) or not any(BY_NAME[name].units):
            continue
        # A logger may start a file with the last rows of the one before.
        own, other = (f.time_s + f.shift_s + 1j * f.channels[name] for f in (second, first))
        repeated, shared = np.isin(own, other), (own.real >= a) & (own.real <= b)
        alike = first.channels.keys() == second.channels.keys()
        if alike and repeated[shared].all() and 0 < repeated.mean() < 0.5:
            second.keep(~repeated)
            continue
        if BY_NAME[name].critical:
            label = next(column.label for column in second.columns if column.name == name)
            raise refusal(
                "channel_twice", file=second.name, other=first.name, column=name, label=label
            )
        del second.channels[name]
        joined.say("channel_in_two_files", first, column=name, other=second.name)

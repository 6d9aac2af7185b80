"""Put several instruments on one time axis, each channel at its own rate."""

import itertools
from dataclasses import dataclass, field

import numpy as np

from bayesmethane.errors import InputError
from bayesmethane.messages import Message, Messages, option
from bayesmethane.recordings import limits
from bayesmethane.recordings.columns.time_column import Channels, Clock
from bayesmethane.recordings.columns.timestamps import DAY_S
from bayesmethane.recordings.columns.vocabulary import BREATHING, BY_NAME
from bayesmethane.recordings.instrument import Instrument
from bayesmethane.recordings.options import Options
from bayesmethane.recordings.recording import (
    METHANE,
    TIME,
)
from bayesmethane.recordings.refusals import refusal


@dataclass
class Joined:
    """The first instrument is the one that measures breathing, and its times are kept."""

    instruments: list[Instrument]
    # The part of each shift that stays when an offset is given: that from columns of clock times.
    clock_shifts: dict[Instrument, float] = field(default_factory=dict)
    messages: Messages = field(default_factory=list)

    def say(self, code: str, instrument: Instrument, **values: object) -> None:
        self.messages.append(Message(code, file=instrument.name, **values))

    def table(self) -> Channels:
        """Every row of every instrument, in an order that does not depend on the files' own."""
        parts = [
            {TIME: np.round(i.time_s + i.shift_s, 6) + 0.0} | i.channels for i in self.instruments
        ]
        names = [name for name in BY_NAME if any(name in part for part in parts)]
        columns = np.array(
            [
                np.concatenate([p.get(name, np.full(len(p[TIME]), np.nan)) for p in parts])
                for name in names
            ]
        )
        return dict(zip(names, columns[:, np.lexsort(columns[::-1])], strict=True))

    def offset_option(self, instrument: Instrument, later_s: float) -> str:
        """The option that would move an instrument `later_s` from where it now is."""
        offset = instrument.shift_s - self.clock_shifts.get(instrument, 0.0) + later_s
        return option("offset", f"{instrument.name}={offset:.0f}")


def join(instruments: list[Instrument], options: Options) -> Joined:
    joined = Joined([])
    for instrument in sorted(instruments, key=_precedence):
        twin = next((i for i in joined.instruments if _same(i, instrument)), None)
        if twin:
            joined.say("file_repeated", instrument, original=twin.name)
        else:
            joined.instruments.append(instrument)

    offsets = {i: options.offset(i.table.path) for i in instruments}
    reference, *others = joined.instruments
    reference.shift_s = offsets[reference] or 0.0
    if reference.shift_s:
        joined.say("file_moved", reference, offset_s=reference.shift_s)
    for instrument in others:
        by_hand = offsets[instrument] is not None or offsets[reference] is not None
        _place(joined, instrument, offsets[instrument] or 0.0, by_hand)

    spans = [instrument.span() for instrument in joined.instruments]
    if np.ptp(spans) > limits.DAYS * DAY_S:
        raise apart(reference, max(others, key=lambda i: abs(i.span()[0] - spans[0][0])))
    for first, second in itertools.combinations(joined.instruments, 2):
        _share_channels(joined, first, second)
    return joined


def apart(first: Instrument, second: Instrument, suggestion: str | None = None) -> InputError:
    cure = suggestion or option("offset", f"{second.name}=SECONDS")
    spans = {"span_s": second.span(), "other_s": first.span()}
    return refusal("no_overlap", file=second.name, other=first.name, **spans, cure=cure)


def _precedence(instrument: Instrument) -> tuple[bool, bool, float, str]:
    names = instrument.channels.keys()
    start = instrument.times.clock.seconds if instrument.times.clock else instrument.span()[0]
    return not names & BREATHING, METHANE not in names, start, instrument.name


def _same(first: Instrument, second: Instrument) -> bool:
    if first.times.clock != second.times.clock or first.channels.keys() != second.channels.keys():
        return False
    return np.array_equal(np.sort(first.time_s), np.sort(second.time_s)) and all(
        np.array_equal(np.sort(values), np.sort(second.channels[name]), equal_nan=True)
        for name, values in first.channels.items()
    )


def _place(joined: Joined, instrument: Instrument, offset: float, by_hand: bool) -> None:
    """Join by the clocks, and then add the offset. An offset overrides a preamble's start time."""
    reference = joined.instruments[0]
    ours, theirs = _clock(reference, instrument), _clock(instrument, reference)
    rough = bool(ours and theirs and (ours.from_preamble or theirs.from_preamble))
    if ours and theirs and not (rough and by_hand):
        shift = _difference(theirs, ours)
        joined.clock_shifts[instrument] = 0.0 if rough else shift
        how = Message("by_start_time" if rough else "by_clock_time")
        how = Message("and_offset", how=how, offset_s=offset) if offset else how
    else:
        shift = 0.0
        how = Message("by_offset", offset_s=offset) if offset else Message("by_own_times")
        if not by_hand and (reference.times.clock or instrument.times.clock):
            joined.say("one_clock_only", instrument, reference=reference.name)
    instrument.shift_s = shift + offset
    (a, b), (c, d) = reference.span(), instrument.span()
    start, end = max(a, c), min(b, d)
    overlap = {"span_s": end - start, "start_s": start, "end_s": end} if start <= end else {}
    code = "files_joined" if overlap else "files_joined_end_to_end"
    joined.say(code, instrument, reference=reference.name, how=how, **overlap)


def _clock(instrument: Instrument, other: Instrument) -> Clock | None:
    """Times such as 00:20:00 are a clock's too, if the other file was running at that hour."""
    if instrument.clock or not other.times.clock or instrument.times.unit != "hh:mm:ss":
        return instrument.clock
    start = instrument.time_s.min()
    apart_s = abs(_difference(Clock(start), other.times.clock))
    return Clock(0.0) if apart_s < 3600 and (start > 60 or apart_s < 600) else None


def _difference(clock: Clock, reference: Clock) -> float:
    seconds = clock.seconds - reference.seconds
    if clock.zone_s is not None and reference.zone_s is not None:
        seconds -= clock.zone_s - reference.zone_s
    if clock.dated and reference.dated:
        return seconds
    return (seconds + DAY_S / 2) % DAY_S - DAY_S / 2


def _share_channels(joined: Joined, first: Instrument, second: Instrument) -> None:
    """Two files may hold one channel for different times; for the same times, one must yield."""
    for name in [name for name in first.channels if name in second.channels]:
        (a, b), (c, d) = first.span(name), second.span(name)
        if min(b, d) <= max(a, c) or not any(BY_NAME[name].units):
            continue
        if BY_NAME[name].critical:
            label = next(column.label for column in second.columns if column.name == name)
            raise refusal(
                "channel_twice", file=second.name, other=first.name, column=name, label=label
            )
        del second.channels[name]
        joined.say("channel_in_two_files", first, column=name, other=second.name)

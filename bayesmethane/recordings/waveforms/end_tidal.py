"""Turn a file's raw trace into a row for each breath."""

from dataclasses import dataclass

import numpy as np

from bayesmethane.arrays import Flags, Floats
from bayesmethane.messages import Message
from bayesmethane.recordings.columns.vocabulary import BY_NAME
from bayesmethane.recordings.input_file import InputFile
from bayesmethane.recordings.recording import (
    BREATH_RATE,
    METHANE,
    MINUTE_VENTILATION,
    RESOLUTION,
    WORKLOAD,
    Breath,
    Excerpt,
    moving_mean,
    moving_median,
)
from bayesmethane.recordings.room_air import Room, Series, leave_out_room_air
from bayesmethane.recordings.waveforms import cycles
from bayesmethane.recordings.waveforms.cycles import Cycles, Trace
from bayesmethane.recordings.waveforms.guides import Guide

_RAW_STEP_S = 0.6  # a faster series is a raw trace, whether or not it shows breaths
_BLOCK_S = 4.0  # what stands for a breath where none is seen
_MOST_READINGS = 20_000
_USUAL_ROOM_PPM, _HIGH_ROOM_PPM = 2.0, 4.5
_LEAST_SWING = 0.15  # from trough to peak, as a share of the peak above room air
_LEAST_SLOW_SWING = 0.3  # an analyser that logs once a second has often found the breaths itself
_LEAST_SMEAR = 0.05  # the troughs above room air, as a share of the peaks above it
_BLENDED_SD = 0.45  # of a log ratio, so that twice the reading is within the interval
_EXCERPT_S = 60.0


@dataclass
class _Breaths:
    cycles: Cycles
    guide: Guide | None
    delay: int  # of methane behind the guide, in samples


def read_trace(
    file: InputFile, trace: Trace, room: Room, breath: Breath | None, needs_ventilation: bool
) -> bool:
    """Replace the file's rows by breaths, or by means where it shows none. False leaves it be."""
    time_s, signal = trace.of(file.time_s), trace.of(file.channels[METHANE])
    at, rate_hz = np.arange(len(signal)), trace.rows.shape[1] / trace.step_s
    breaths = _find_breaths(file, trace, time_s, signal)
    found = breaths.cycles if breaths else Cycles(*np.empty((3, 0)))
    places, peaks = cycles.summits(signal, found.rise, found.fall)
    troughs = -cycles.summits(-signal, found.start, found.rise)[1]
    slow = trace.step_s > _RAW_STEP_S
    swings = bool(breaths) and breath != "mixed" and _swings(peaks, troughs, room, slow)
    if not swings:
        if slow:
            if breaths and not breaths.guide and breath is None:
                file.say("no_breaths_seen", rate_hz=rate_hz)
            return False
        level = float(np.quantile(moving_median(signal, 41), 0.9))
        if low := level < (_HIGH_ROOM_PPM if room.ppm is None else room.ppm + 1):
            file.say("no_breaths_in_room_air", rate_hz=rate_hz, ppm=float(np.median(signal)))
            file.smear_sd = 0.0 if breath else _BLENDED_SD
        elif breath is None:
            file.say("no_breaths_seen", rate_hz=rate_hz)
        if not (low or (breath and (file.guides or trace.rows.size > _MOST_READINGS))):
            return False
        if not file.guides:
            breaths, found = None, Cycles(*np.empty((3, 0)))
        file.say("trace_averaged", count=trace.rows.size)

    flows = [guide for guide in file.guides.values() if guide.to_l_min]
    flow = trace.of(flows[0].values) * (flows[0].to_l_min or 0) if flows else None
    is_breath = _into_pieces(file, *np.interp([found.start, found.fall], at, time_s))
    if breaths and flow is not None and needs_ventilation:
        _add_ventilation(file, flows[0].label, flow, time_s, breaths, is_breath)
    sampled = ~np.isnan(file.channels[METHANE])
    room_rows, room_ppm = leave_out_room_air(file, room, _level(time_s, signal, found))
    sound = ~room_rows[is_breath]
    if breaths and swings and sound.any():
        room_ppm = room_ppm if room.ppm is None else room.ppm
        places, peaks, troughs = places[sound], peaks[sound], troughs[sound]
        used, chosen_s = is_breath & ~room_rows, np.interp(places, at, time_s)
        per_min = 60 / np.median(found.fall - found.start) / trace.step_s
        by = breaths.guide.label if breaths.guide else "methane"
        file.say("breaths_found", rate_hz=rate_hz, count=len(peaks), per_min=per_min, by=by)
        readings = _unsmeared(file, peaks, troughs, room_ppm)
        file.time_s[used] = chosen_s
        file.channels[METHANE] = np.full(len(used), np.nan)
        file.channels[METHANE][used] = readings
        shift_s = file.shift_s
        file.excerpt = _excerpt(time_s + shift_s, signal, chosen_s + shift_s, peaks, readings)
    elif breaths:
        file.channels[METHANE][~is_breath] = np.nan
    if RESOLUTION in file.channels:
        file.channels[RESOLUTION][np.isnan(file.channels[METHANE])] = np.nan
    file.trim(sampled)
    return True


def _find_breaths(file: InputFile, trace: Trace, time_s: Floats, signal: Floats) -> _Breaths | None:
    """By the first guide, moved to where methane follows it, or else by methane itself."""
    guide = next(iter(file.guides.values()), None)
    leader = trace.of(guide.values) if guide else signal
    if (period := cycles.breath_period(leader, trace.step_s)) is None:
        return None
    delay, sign = 0, 1
    if guide:
        delay, sign = cycles.find_delay(leader, signal, period, trace.step_s, not guide.is_flow)
    # Work dilutes methane's swing several times over, but not that of CO2.
    faintest = 0.02 if guide is None else 0.1 if guide.is_flow else 0.3
    found = cycles.find_cycles(sign * leader, period, trace.step_s, faintest)
    found = found.moved(delay, time_s, trace.step_s)
    return _Breaths(found, guide, delay) if len(found.fall) >= 3 else None


def _level(time_s: Floats, signal: Floats, found: Cycles) -> Series:
    """The running mean over a breath, about every two seconds."""
    width_s: Floats | float = _BLOCK_S
    if len(found.fall):
        start_s, end_s = np.interp([found.start, found.fall], np.arange(len(time_s)), time_s)
        lasts_s = moving_median(end_s - start_s, 9).clip(None, 1.3 * np.median(end_s - start_s))
        width_s = np.interp(time_s, end_s, lasts_s)
    rows = np.unique(np.linspace(0, len(time_s) - 1, int(np.ptp(time_s) / 2)).astype(int))
    return time_s[rows], moving_mean(time_s, signal, width_s)[rows]


def _swings(peaks: Floats, troughs: Floats, room: Room, slow: bool) -> bool:
    """Whether it is breath in and out, and not a ripple on a level that is held."""
    height = np.median(peaks) - (room.ppm or _USUAL_ROOM_PPM)
    least = _LEAST_SLOW_SWING if slow else _LEAST_SWING
    return bool(np.median(peaks - troughs) > max(0.05, least * height))


def _into_pieces(file: InputFile, start_s: Floats, end_s: Floats) -> Flags:
    """Give the file a row of means for each breath, and for each block of the time between them.

    Returns which rows are breaths.
    """
    time_s = file.time_s
    breath = np.searchsorted(start_s, time_s, side="right") - 1
    inside = time_s < np.r_[end_s, -np.inf][breath]
    free_from = np.r_[end_s, time_s.min()][breath]
    blocks = free_from + (time_s - free_from) // _BLOCK_S * _BLOCK_S
    starts = np.r_[start_s, np.where(inside, np.r_[start_s, 0][breath], blocks)]
    labels, piece = np.unique(starts, return_inverse=True)
    is_breath, piece = np.isin(labels, start_s), piece[len(start_s) :]

    def means(values: Floats) -> Floats:
        present = ~np.isnan(values)
        counts = np.bincount(piece[present], minlength=len(labels))
        sums = np.bincount(piece[present], values[present], len(labels))
        return sums / np.where(counts, counts, np.nan)

    file.time_s = np.fmax(means(time_s), labels)
    load = file.channels.get(WORKLOAD)
    file.channels = {name: means(values) for name, values in file.channels.items()}
    if load is not None:  # a mean across a step would be a stage of its own
        file.channels[WORKLOAD] = np.full(len(labels), np.nan)
        np.fmax.at(file.channels[WORKLOAD], piece, load)
    return is_breath


def _add_ventilation(
    file: InputFile, label: str, flow: Floats, time_s: Floats, breaths: _Breaths, rows: Flags
) -> None:
    """The mean flow in one direction. A meter behind a valve sees only one."""
    start, end = (x - breaths.delay for x in (breaths.cycles.start, breaths.cycles.fall))
    one, other = (cycles.mean_between(np.maximum(x, 0), start, end) for x in (flow, -flow))
    smaller, larger = sorted((one, other), key=np.sum)
    ventilation = (one + other) / 2 if smaller.sum() > larger.sum() / 2 else larger
    lower, upper = BY_NAME[MINUTE_VENTILATION].usual or (0, np.inf)
    if not lower < np.median(ventilation) < upper:
        return
    start_s, end_s = np.interp([start, end], np.arange(len(time_s)), time_s)
    rate = 60 / np.maximum(end_s - start_s, 0.5)
    for name, values in ((MINUTE_VENTILATION, ventilation), (BREATH_RATE, rate)):
        on_rows = np.interp(file.time_s, (start_s + end_s) / 2, values)
        file.channels[name] = np.where(rows, on_rows, np.nan)
        file.origins[name] = Message("from_raw_flow", label=label)


def _unsmeared(file: InputFile, peaks: Floats, troughs: Floats, room_ppm: float | None) -> Floats:
    """Give back to the peaks what the troughs hold above room air.

    An instrument only moves methane from one part of a breath to another. The correction is right
    if alveolar gas passes it for half of the time, and half of it is taken as its SD.
    """
    peak, trough = float(peaks.mean()), float(troughs.mean())
    if room_ppm is None and trough < _HIGH_ROOM_PPM:  # they may well be room air
        if trough - _USUAL_ROOM_PPM > max(0.5, 0.2 * (peak - _USUAL_ROOM_PPM)):
            # Smearing would add what the troughs hold, and a high room would take it away.
            file.smear_sd = min((trough - _USUAL_ROOM_PPM) / (peak - _USUAL_ROOM_PPM), _BLENDED_SD)
            file.say("trace_may_be_smeared", trough_ppm=trough, peak_ppm=peak, sd=file.smear_sd)
        return peaks
    room_ppm = _USUAL_ROOM_PPM if room_ppm is None else room_ppm
    if trough - room_ppm < max(0.2, _LEAST_SMEAR * (peak - room_ppm)):
        return peaks
    added = moving_median(troughs - room_ppm, 9)
    share = (trough - room_ppm) / (max(peak, trough) - room_ppm)
    file.smear_sd = share / (1 + share) / 2
    file.say("trace_smeared", share=share, room_ppm=room_ppm, sd=file.smear_sd)
    return peaks + added


def _excerpt(
    time_s: Floats, signal: Floats, chosen_s: Floats, peaks: Floats, readings: Floats
) -> Excerpt:
    """A minute from the middle of the breaths."""
    middle_s = chosen_s[len(chosen_s) // 2]
    shown, points = (np.abs(t - middle_s) <= _EXCERPT_S / 2 for t in (time_s, chosen_s))
    return {
        "time_s": time_s[shown].round(3).tolist(),
        "ch4_ppm": signal[shown].round(4).tolist(),
        "chosen_s": chosen_s[points].round(3).tolist(),
        "chosen_ppm": peaks[points].round(4).tolist(),
        "reading_ppm": readings[points].round(4).tolist(),
    }

"""Stretches in which the analyser drew room air, as before the mask goes on."""

from dataclasses import dataclass

import numpy as np

from bayesmethane.arrays import Flags, Floats
from bayesmethane.recordings.input_file import InputFile, RoomAir
from bayesmethane.recordings.recording import METHANE, RESOLUTION, moving_median, usual_step

Series = tuple[Floats, Floats]  # times, in order, and values

_MOST_ROOM_PPM = 6.0
_LEAST_STEP_PPM = 1.5
_SLOWEST_STEP_S = 15.0  # between slower readings, a step cannot be told from a rise
_SHORTEST_S = 10.0
_BESIDE_S = 30.0
_BEYOND_EXERCISE = 2.0  # times the level: a smaller step may be a low producer who starts to work


@dataclass(frozen=True)
class Room:
    """What is known of the room from outside the methane series."""

    ppm: float | None
    ventilation: Series | None  # on the series' own time
    to_wet: float


def leave_out_room_air(file: InputFile, room: Room) -> tuple[Flags, float | None]:
    """Blank such readings. Returns their rows, and the room's level if it was seen."""
    time_s, methane = file.time_s, file.channels[METHANE]
    rows = np.flatnonzero(~np.isnan(methane))
    rows = rows[np.argsort(time_s[rows], kind="stable")]
    pure, spoilt = find_room_air(time_s[rows], methane[rows], room)
    left_out = np.zeros(len(time_s), bool)
    if not pure.any():
        return left_out, None
    readings = methane[rows[pure]]
    level = float(np.median(readings))
    error = max(0.05, 1.25 * float(np.std(readings)) / np.sqrt(len(readings)))
    edges = np.flatnonzero(np.diff(spoilt, prepend=False, append=False)).reshape(-1, 2)
    spans = time_s[rows[edges - np.arange(2)]]
    file.room_air = RoomAir(spans, max(level, 0.0) / room.to_wet, error / room.to_wet)
    for start, end in spans:
        left_out |= (time_s >= start) & (time_s <= end)
    for name in file.channels.keys() & {METHANE, RESOLUTION}:
        file.channels[name] = np.where(left_out, np.nan, file.channels[name])
    return left_out, level


def find_room_air(time_s: Floats, ppm: Floats, room: Room) -> tuple[Flags, Flags]:
    """The readings of pure room air, and those together with the passages to and from breath.

    A stretch is low and flat, and breath stands far above it straight away on each side. A fall
    that is gradual, or that comes with a rise in ventilation, is the body's own.
    """
    pure, spoilt = np.zeros((2, len(ppm)), bool)
    if len(ppm) < 12 or not 0 < (step_s := usual_step(time_s)) <= _SLOWEST_STEP_S:
        return pure, spoilt
    count = max(3, round(_SHORTEST_S / step_s)) | 1
    smooth = moving_median(ppm, count)
    floor = smooth[count // 2 : len(ppm) - count // 2].min(initial=np.inf)
    if floor > max(_MOST_ROOM_PPM, (room.ppm or 0) + _LEAST_STEP_PPM):
        return pure, spoilt
    near = np.diff(ppm)[np.minimum(smooth[1:], smooth[:-1]) < floor + _LEAST_STEP_PPM]
    noise = 1.05 * np.median(np.abs(near)) / np.sqrt(count)  # of `smooth`, if it is white
    low = smooth < floor + 0.5 + 5 * noise
    for first, end in np.flatnonzero(np.diff(low, prepend=False, append=False)).reshape(-1, 2):
        if end - first < 3 or time_s[end - 1] - time_s[first] + step_s < _SHORTEST_S:
            continue
        level = float(np.median(ppm[first:end]))
        least = max(_LEAST_STEP_PPM, 0.75 * level, 6 * noise)
        before = _passage(time_s[:end][::-1], ppm[:end][::-1], end - first, level, least, room)
        after = _passage(time_s[first:], ppm[first:], end - first, level, least, room)
        if before is not None and after is not None and 2 * (end - first) < len(ppm):
            pure[first:end] = spoilt[first - before : end + after] = True
    return pure, spoilt


def _passage(
    time_s: Floats, ppm: Floats, count: int, level: float, least: float, room: Room
) -> int | None:
    """How many readings after the first `count` are not yet breath. None if no step follows."""
    if len(ppm) - count < 3:
        return len(ppm) - count
    away_s = np.abs(time_s - time_s[count])
    inside = np.flatnonzero(away_s[:count] <= away_s[count - 1] + _SHORTEST_S)
    beside = count + np.flatnonzero(away_s[count:] <= _BESIDE_S)
    step = np.median(ppm[beside]) - level
    if step < least or np.median(ppm[inside]) - level > 0.25 * step:
        return None
    if room.ventilation is None:
        if step < _BEYOND_EXERCISE * level:
            return None
    else:
        flow = np.interp(time_s[: beside[-1] + 1], *room.ventilation)
        if np.median(flow[:count]) > 1.5 * np.median(flow[beside]):
            return None
    reached = np.median(ppm[beside[len(beside) // 2 :]]) - level
    return int(np.argmax(ppm[beside] - level >= 0.9 * reached))

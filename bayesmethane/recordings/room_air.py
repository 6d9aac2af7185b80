"""Stretches in which the analyser drew room air, as before the mask goes on."""

from dataclasses import dataclass

import numpy as np

from bayesmethane.arrays import Flags, Floats
from bayesmethane.messages import Message
from bayesmethane.recordings.coverage import runs
from bayesmethane.recordings.input_file import InputFile
from bayesmethane.recordings.recording import METHANE, RESOLUTION, moving_median, usual_step

Series = tuple[Floats, Floats]  # times, in order, and values

_MOST_ROOM_PPM, _MOST_ROOM_SHARE = 6.0, 0.2  # the higher counts; the share is of the usual reading
_LEAST_STEP_PPM = 1.2
_SLOWEST_STEP_S = 15.0  # between slower readings, a step cannot be told from a rise
_SHORTEST_S = 10.0
_BESIDE_S = 30.0
# From a quarter of a step to 70 % takes one time constant: an analyser's is shorter than this, and
# that of the lungs is longer.
_FOOT, _SHOULDER, _SUDDEN_S = 0.25, 0.7, 6.5
_PLATEAU = 0.65  # the least share of the whole rise that lies in the step


@dataclass(frozen=True)
class Room:
    """What is known of the room from outside the methane series."""

    ppm: float | None
    ventilation: Series | None  # on the series' own time
    to_wet: float


def leave_out_room_air(
    file: InputFile, room: Room, series: Series | None = None
) -> tuple[Flags, float | None]:
    """Blank such readings. Returns their rows, and the room's level if it was seen.

    A raw trace is judged by an evener `series`, since ripples of room air may pass for breaths.
    """
    time_s, methane = file.time_s, file.channels[METHANE]
    rows = np.flatnonzero(~np.isnan(methane))
    rows = rows[np.argsort(time_s[rows], kind="stable")]
    judged_s, ppm = series or (time_s[rows], methane[rows])
    pure, spoilt = find_room_air(judged_s, ppm, room)
    left_out = np.zeros(len(time_s), bool)
    if not pure.any():
        return left_out, None
    readings = ppm[pure]
    level = float(np.median(readings))
    error = max(0.05, 1.25 * float(np.std(readings)) / np.sqrt(len(readings)))
    spans = judged_s[runs(spoilt) - np.arange(2)]
    shown = max(level, 0.0) / room.to_wet
    when = [f"from {start:.0f} to {end:.0f} s" for start, end in spans + file.shift_s]
    file.say("room_air_left_out", spans=when, ppm=shown)
    if room.ppm is None:  # its level is offered, but never used unasked
        file.messages.append(Message("room_air_offered", ppm=shown, sd=error / room.to_wet))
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
    highest = max(_MOST_ROOM_PPM, (room.ppm or 0) + 1.5, _MOST_ROOM_SHARE * np.median(ppm))
    if floor > highest:
        return pure, spoilt
    near = np.diff(ppm)[np.minimum(smooth[1:], smooth[:-1]) < floor + 1.5]
    noise = 1.05 * np.median(np.abs(near)) / np.sqrt(count)  # of `smooth`, if it is white
    # Slow noise breaks a stretch up under a narrow margin, and a wide one takes in faint breaths.
    for margin in (0.5 + 5 * noise) * np.array([1, 1.5, 2.5, 4]):
        for first, end in runs(smooth < floor + margin):
            length_s = time_s[end - 1] - time_s[first] + step_s
            if end - first < 3 or not _SHORTEST_S <= length_s < np.ptp(time_s) / 2:
                continue
            level = float(np.median(ppm[first:end]))
            least = max(_LEAST_STEP_PPM, 0.4 * level, 6 * noise)
            reach = end - first + 6 * count + round(_BESIDE_S / step_s)
            before, after = (
                _passage(time_s[side][:reach], ppm[side][:reach], end - first, least, room)
                for side in (slice(end - 1, None, -1), slice(first, None))
            )
            if before is not None and after is not None and level <= highest:
                pure[first:end] |= not pure[first:end].any()
                spoilt[first - before : end + after] = True
    return pure, spoilt


def _passage(time_s: Floats, ppm: Floats, count: int, least: float, room: Room) -> int | None:
    """How many readings after the first `count` are not yet breath. None if no step follows."""
    if len(ppm) - count < 3:
        return len(ppm) - count
    away_s, level = np.abs(time_s - time_s[count]), np.median(ppm[:count])
    beside = count + np.flatnonzero(away_s[count:] <= _BESIDE_S)
    if (step := np.median(ppm[beside]) - level) < least:
        return None
    share = (ppm[: beside[-1] + 1] - level) / step
    if np.quantile(share[:count], 0.75) > _FOOT:
        return None
    top = count + int(np.argmax(share[count:] >= _SHOULDER))
    foot = int(np.flatnonzero(share[:top] <= _FOOT)[-1])
    start_s = np.interp(_FOOT, share[foot : foot + 2], time_s[foot : foot + 2])
    end_s = np.interp(_SHOULDER, share[top - 1 : top + 1], time_s[top - 1 : top + 1])
    if abs(end_s - start_s) > max(_SUDDEN_S, step_s := usual_step(time_s)):
        return None
    # Noise makes steps in a slow fall too, but there the fall goes on at either side.
    near = max(3, round(_SHORTEST_S / step_s))
    inner, outer = ppm[: foot + 1][-near:], ppm[top:][: 4 * near]
    height = np.median(outer[len(outer) // 2 :]) - level
    if np.median(outer[:near]) - np.median(inner) < _PLATEAU * height:
        return None
    if room.ventilation is not None:
        flow = np.interp(time_s[: beside[-1] + 1], *room.ventilation)
        if np.median(flow[:count]) > 1.5 * np.median(flow[beside]):
            return None
    reached = np.median(share[beside[len(beside) // 2 :]])
    return int(np.argmax(share[beside] >= 0.9 * reached))

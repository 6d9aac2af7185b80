"""Make each file's methane a series of breath readings: no raw trace, and no room air."""

import numpy as np
import pandas as pd

from bayesmethane.messages import Message
from bayesmethane.recordings.air import setting
from bayesmethane.recordings.columns.vocabulary import BREATHING
from bayesmethane.recordings.coverage import runs
from bayesmethane.recordings.input_file import InputFile
from bayesmethane.recordings.options import Options
from bayesmethane.recordings.recording import (
    AMBIENT,
    METHANE,
    MINUTE_VENTILATION,
    VENTILATION,
    usual_step,
)
from bayesmethane.recordings.room_air import Room, Series, leave_out_room_air
from bayesmethane.recordings.sample import Sample
from bayesmethane.recordings.waveforms.cycles import Trace
from bayesmethane.recordings.waveforms.end_tidal import read_trace


def keep_breath(files: list[InputFile], sample: Sample, options: Options, *, placed: bool) -> None:
    """Until the files are `placed`, the ventilation of one says nothing of another's methane."""
    room_ppm = setting(files, AMBIENT) if options.ambient is None else sample.wet(options.ambient)
    needs_ventilation = not any(BREATHING & file.channels.keys() for file in files)
    for file in files:
        count, span_s, said = len(file.time_s), float(np.ptp(file.time_s)), len(file.messages)
        if METHANE in file.channels:
            room = Room(room_ppm, _ventilation(files if placed else [file], file), sample.to_wet)
            trace = Trace.find(file.time_s, file.channels[METHANE])
            if not (trace and read_trace(file, trace, room, sample.breath, needs_ventilation)):
                file.trim(leave_out_room_air(file, room)[0])
                if not sample.breath and _swings_unseen(file):
                    file.say("breaths_too_fast", step_s=usual_step(file.time_s))
        # So many rows in a minute, if they show no breaths, have their time in another unit.
        if count >= 100 and span_s < 60 and not file.excerpt:
            heading = file.table.headings[file.times.columns[0]]
            about = {"file": file.name, "label": heading.label, "unit": file.times.unit}
            if not heading.unit_by_hand:
                doubt = Message("span_too_short", count=count, span_s=span_s, **about)
                file.messages.insert(said, doubt)


def _swings_unseen(file: InputFile) -> bool:
    """Whether readings go to and fro between breath and room air, as a slow raw trace does."""
    if len(file.time_s) < 40 or usual_step(file.time_s) > 30:
        return False
    ppm = pd.Series(file.channels[METHANE][np.argsort(file.time_s)]).dropna()
    floor = ppm.quantile(0.1)
    height = ppm.rolling(15, min_periods=1, center=True).quantile(0.8) - floor
    inhaled = ((height > max(2.0, floor)) & (ppm < floor + 0.25 * height)).to_numpy()
    return bool(inhaled.mean() > 0.2 and len(runs(inhaled)) > max(4, len(ppm) / 10))


def _ventilation(files: list[InputFile], timed_by: InputFile) -> Series | None:
    for name in (VENTILATION, MINUTE_VENTILATION):
        for file in (file for file in files if name in file.channels):
            rows = np.flatnonzero(~np.isnan(file.channels[name]))
            rows = rows[np.argsort(file.time_s[rows])]
            return file.time_s[rows] + file.shift_s - timed_by.shift_s, file.channels[name][rows]
    return None

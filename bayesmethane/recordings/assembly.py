"""The tables of one test, joined into one `Recording`."""

from pathlib import Path

import numpy as np
import pandas as pd

from bayesmethane.errors import refusal
from bayesmethane.messages import Message
from bayesmethane.messages.phrases import printable
from bayesmethane.recordings.air import convert, find_air, setting
from bayesmethane.recordings.alignment import check_lag, find_offsets, unplaced
from bayesmethane.recordings.columns import vocabulary as names
from bayesmethane.recordings.columns.header import Table
from bayesmethane.recordings.columns.time_column import Channels
from bayesmethane.recordings.coverage import drop_lost_flow, hold_by_phase, keep_covered, samples
from bayesmethane.recordings.derive import Derivation
from bayesmethane.recordings.formats.cells import is_number
from bayesmethane.recordings.input_file import InputFile, identity, read_file
from bayesmethane.recordings.joining import Joined, distinct, join, settle
from bayesmethane.recordings.options import AUTO, Options
from bayesmethane.recordings.phases import IDLE_W
from bayesmethane.recordings.readings import keep_breath
from bayesmethane.recordings.recording import AMBIENT, METHANE, TIME, WORKLOAD, Recording
from bayesmethane.recordings.sample import find_sample, is_simulated


def assemble(tables: list[Table], options: Options) -> tuple[Recording, list[InputFile]]:
    subject, visit = identity(tables, names.SUBJECT), identity(tables, names.VISIT)
    files = distinct([read_file(t, drop_impossible=options.drop_impossible) for t in tables])
    name = " + ".join(table.name for table in tables if any(f.table is table for f in files))
    air = find_air(files, options)
    for file in files:
        convert(file, air)
    sample = find_sample(files, air, options)
    simulated = is_simulated(files)
    given = {file: options.offset(file.table.path) for file in files}
    offsets = {file: 0.0 if offset == AUTO else offset for file, offset in given.items()}
    asked = [file for file in files if given[file] == AUTO]
    found: dict[InputFile, float] = {}
    join(files, offsets, found)
    by_hand = any(given[file] is not None for file in (files[0], *unplaced(files)))
    if asked or (unplaced(files) and not by_hand):
        trial = Joined([file.copy() for file in files])
        keep_breath(trial.files, sample, options, placed=False)
        guess = Derivation(name, _channels(trial))
        guess.run(air, options.dead_space)
        found = find_offsets(files, asked, guess.table)
    joined = join(files, offsets, found)
    keep_breath(files, sample, options, placed=True)
    settle(joined)

    channels = _channels(joined)
    hold_by_phase(channels, joined)
    derived = Derivation(name, channels)
    derived.run(air, options.dead_space, mixed=sample.breath == "mixed")
    check_lag(channels, joined)
    keep_covered(channels, joined)
    if options.ambient is not None:
        if AMBIENT in channels:
            joined.messages.append(Message("room_air_replaced", ppm=options.ambient))
        channels[AMBIENT] = np.full(len(channels[TIME]), options.ambient * sample.to_wet)

    ppm = samples(channels, METHANE)[1] if METHANE in channels else ()
    if len(ppm) > 50 and not np.any(ppm) and not (channels.get(AMBIENT, np.ones(1)) == 0).any():
        joined.messages.append(Message("methane_all_zero", file=name))

    def stated(option: float | None, column: str, otherwise: float | None = None) -> float | None:
        return next((x for x in (option, setting(files, column)) if x is not None), otherwise)

    messages = [message for file in files for message in file.messages]
    messages += joined.messages + air.messages + sample.messages + derived.messages
    origins = {k: v for f in files for k, v in f.origins.items()} | derived.origins
    recording = Recording(
        pd.DataFrame({n: channels[n] for n in names.BY_NAME if n in channels}),
        name=name,
        simulated=simulated,
        smooth_s=options.smooth,
        rest_s=_rest(name, channels, files, options),
        pressure_pa=air.pressure_pa,
        temperature_c=air.temperature_c,
        ventilation_sd=stated(options.ventilation_sd, names.VENTILATION_SD, derived.ventilation_sd),
        ambient_sd=stated(sample.wet(options.ambient_sd), names.AMBIENT_SD) or 0.0,
        origins=dict(origins),
        notes=tuple(message for message in messages if message.level == "note"),
        warnings=tuple(message for message in messages if message.level != "note"),
        subject=subject,
        visit=visit,
        gas=sample.gas,
        breath=sample.breath or "end-tidal",
        zero_drift=stated(sample.wet(options.zero_drift), names.ZERO_DRIFT),
        calibration_sd=stated(options.calibration_sd, names.CALIBRATION_SD),
        trace_sd=max(setting(files, names.TRACE_SD) or 0.0, *(file.smear_sd for file in files)),
        waveform=next((file.excerpt for file in files if file.excerpt), None),
        phase_labels=_phase_labels(files),
        paths=tuple(t.path.absolute() for t in tables if isinstance(t.path, Path)),
    )
    return recording, files


def _channels(joined: Joined) -> Channels:
    channels = {n: values for n, values in joined.table().items() if n not in names.SETTINGS}
    drop_lost_flow(channels, joined)
    return channels


def _phase_labels(files: list[InputFile]) -> tuple[tuple[float, str], ...]:
    """Labels that change every few breaths, such as in and out, are no phases.

    A cart's numbers for its phases say less than its workload does.
    """
    for file in files:
        if WORKLOAD in file.channels and all(is_number(label) for _, label in file.phases):
            continue
        if len(file.phases) > 1 and np.median(np.diff([at for at, _ in file.phases])) >= 20:
            return tuple((round(at + file.shift_s, 6), printable(x)) for at, x in file.phases)
    return ()


def _rest(
    name: str, channels: Channels, files: list[InputFile], options: Options
) -> tuple[float, float] | None:
    """The user's rest phase, else a file's. None leaves it to the workload or the ventilation."""
    time_s = channels[TIME]
    if options.rest is not None:
        start, end = max(options.rest[0], time_s[0]), min(options.rest[1], time_s[-1])
        if not ((time_s >= start) & (time_s <= end)).any():
            raise refusal("rest_outside", file=name, rest_s=options.rest, span_s=time_s[[0, -1]])
        return float(start), float(end)

    for file in files:
        stated = [setting([file], n) for n in (names.REST_START, names.REST_END)]
        span = file.rest_s or [at for at in stated if at is not None]
        if len(span) == 2:
            start, end = (at + file.shift_s for at in span)
            loaded = time_s[channels.get(WORKLOAD, np.zeros(len(time_s))) > IDLE_W]
            idle = time_s < loaded.min(initial=np.inf) if file.rest_s else True
            inside = time_s[(time_s >= start - 1e-6) & (time_s <= end + 1e-6) & idle]
            if len(inside):
                return (float(inside[0]), float(inside[-1])) if file.rest_s else (start, end)
    return None

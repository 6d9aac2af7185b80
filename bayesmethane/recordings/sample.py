"""What the analyser was given, and how well it reads: wet or dry gas, end-tidal or mixed breath."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from bayesmethane.messages import Message, Messages
from bayesmethane.messages.phrases import printable
from bayesmethane.recordings.air import Air, setting
from bayesmethane.recordings.columns import vocabulary as names
from bayesmethane.recordings.columns.header import like_methane
from bayesmethane.recordings.input_file import InputFile
from bayesmethane.recordings.options import Options
from bayesmethane.recordings.recording import (
    AMBIENT,
    CO2,
    HYDROGEN,
    METHANE,
    RESOLUTION,
    TIME,
    Breath,
    Gas,
    Recording,
)

_IN_PPM = (METHANE, RESOLUTION, AMBIENT, names.AMBIENT_SD, names.ZERO_DRIFT)


@dataclass
class Sample:
    gas: Gas | None  # None if nobody said
    breath: Breath | None  # likewise
    to_wet: float = 1.0  # from the analyser's ppm to those of saturated breath
    messages: Messages = field(default_factory=list)

    def wet(self, ppm: float | None) -> float | None:
        return None if ppm is None else ppm * self.to_wet


def find_sample(files: list[InputFile], air: Air, options: Options) -> Sample:
    """The user's word, else the export's. Files of dry gas are converted to wet."""
    wet = options.gas == "wet" or setting(files, names.CONVERTED_FROM_DRY) == 0
    sample = Sample("wet" if wet else None, _stated_breath(files, options))
    converted = [file for file in files if setting([file], names.CONVERTED_FROM_DRY)]
    labels = {f: printable(f.methane.label) * f.methane.is_dry for f in files if f.methane}
    if converted or options.gas == "dry" or (options.gas is None and any(labels.values())):
        sample.gas, sample.to_wet = "dry", air.dry_share

    for file in files:
        label = labels.get(file)
        if file in converted:
            if options.gas:
                file.say("already_wet")
        elif options.gas == "wet":
            if label:
                file.say("methane_in_dry_gas", label=label)
        elif label or options.gas == "dry" or (sample.gas == "dry" and file not in labels):
            _to_wet(file, air.dry_share)
            if file in labels:
                why = f"as the export says of {label}" if label else "as given"
                file.say("converted_to_wet", why=why, factor=air.dry_share)
    if labels and sample.gas is None and all(map(_says_wet, labels)):
        sample.gas = "wet"
    if labels and sample.gas is None and not is_simulated(files):
        sample.messages.append(Message("gas_assumed_wet"))
    return sample


def _stated_breath(files: list[InputFile], options: Options) -> Breath | None:
    if options.breath:
        return options.breath
    if (mixed := setting(files, names.MIXED_BREATH)) is not None:
        return "mixed" if mixed else "end-tidal"
    for file in files:
        if (heading := file.methane) and heading.breath:
            if heading.breath == "mixed":
                file.say("mixed_by_label", label=heading.label)
            return heading.breath
        if any(heading.label in names.MODEL_SERIES for heading in file.table.headings):
            return "end-tidal"  # the output of `simulate`
    return None


def as_measured(recording: Recording) -> pd.DataFrame:
    """A breath test's samples, poor ones too, with methane as the analyser showed it.

    The columns are the time, methane, hydrogen and CO2, which are NaN where a sample lacks them.
    """
    names, table = [TIME, METHANE, HYDROGEN, CO2], recording.table
    values = np.full((len(table), len(names)), np.nan)
    for column, name in zip(values.T, names, strict=True):
        if name in table:
            column[:] = table[name].to_numpy(float)
    if recording.gas == "dry":
        values[:, 1] = (values[:, 1] / Air(recording.pressure_pa, None).dry_share).round(9)
    return pd.DataFrame(values[~np.isnan(values[:, 1:]).all(axis=1)], columns=names)


def is_simulated(files: list[InputFile]) -> bool:
    return any(np.nansum(file.channels.get(names.SIMULATED, 0)) > 0 for file in files)


def _says_wet(file: InputFile) -> bool:
    """By its own label, or by that of another column of methane, which is the dry one."""
    dry = any(heading.is_dry and like_methane([heading.label]) for heading in file.table.headings)
    return dry or bool(file.methane and file.methane.is_wet)


def _to_wet(file: InputFile, share: float) -> None:
    for name in file.channels.keys() & _IN_PPM:
        file.channels[name] = file.channels[name] * share
    for column in file.columns:
        if column.name in _IN_PPM:
            column.factor *= share

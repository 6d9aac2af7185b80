"""One breath recording, in the package's own columns and units."""

from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any, Literal, TypedDict

import numpy as np
import pandas as pd

from bayesmethane.arrays import Floats
from bayesmethane.errors import refusal
from bayesmethane.messages import Message, as_message
from bayesmethane.messages.display import as_html
from bayesmethane.recordings.format_1 import coded_origin

TIME = "time_s"
METHANE = "ch4_ppm"
HYDROGEN = "h2_ppm"  # as measured: no model reads it, so it is never converted to wet gas
VENTILATION = "alveolar_ventilation_l_min"
CARDIAC_OUTPUT = "cardiac_output_l_min"
AMBIENT = "ambient_ppm"
WORKLOAD = "workload_w"
MINUTE_VENTILATION = "minute_ventilation_l_min"
TIDAL_VOLUME = "tidal_volume_l"
BREATH_RATE = "breath_rate_per_min"
VO2 = "vo2_l_min"
VCO2 = "vco2_l_min"
PETCO2 = "petco2_mmhg"
CO2 = "co2_percent"
HEART_RATE = "heart_rate_bpm"
# The width of the range that a reading stands for: 1 for whole ppm, and for "<1", read as 0.5.
# It is 0 for a reading that was not rounded, and the column is absent if none was.
RESOLUTION = "ch4_resolution_ppm"

POOR_CO2 = 4.0  # per cent; a sample with less is much diluted

Gas = Literal["wet", "dry"]
Breath = Literal["end-tidal", "mixed"]
Details = dict[str, Any]  # the fields of a `Recording`, as JSON holds them


class Excerpt(TypedDict):
    """A stretch of a raw trace, the point chosen in each breath, and the reading made of it."""

    time_s: list[float]
    ch4_ppm: list[float]
    chosen_s: list[float]
    chosen_ppm: list[float]
    reading_ppm: list[float]


@dataclass(frozen=True, eq=False)
class Recording:
    """One breath recording, as `read` returns it.

    Parameters
    ----------
    table : DataFrame
        Numbers in our columns and units, sorted by time and unsmoothed. A blank means that the
        channel was not sampled on that row, so each channel keeps its own rate.
    name : str, default 'recording'
        What messages and the report call it.
    simulated : bool, default False
        Whether every result is labelled as simulated.
    smooth_s : float, default 0.0
        The width of a moving mean over the inputs, in seconds.
    rest_s : pair of float, optional
        The start and the end of the rest phase, in seconds, where they were given.
    pressure_pa : float, optional
        The barometric pressure, in Pa, where it is known.
    temperature_c : float, optional
        Of the gas that the ventilation counts, in °C.
    ventilation_sd : float, optional
        The SD of the log of the ventilation's scale. Here and below, 0 is exact, and None leaves
        the doubt to the model file.
    ambient_sd : float, default 0.0
        The SD of room air, in ppm. Without it, a given level is exact.
    origins : mapping of str to str, optional
        How each derived column was made.
    notes : tuple of str, optional
        What was assumed in reading it. Each text also has a `code` and `values`.
    warnings : tuple of str, optional
        What may be wrong with it, likewise.
    subject : str, optional
        Whose it is.
    visit : str, optional
        Which of their visits it is.
    covariates : mapping, optional
        What a population's fit knows of that subject and visit.
    gas : {"wet", "dry"}, optional
        What the analyser reported. Methane in `table` is of wet gas either way.
    breath : {"end-tidal", "mixed"}, default 'end-tidal'
        End-tidal, unless the gas is from a mixing chamber or a bag. Mixed breath needs minute
        ventilation, and makes the default `ventilation_sd` 0.03.
    zero_drift : float, optional
        The SD of the drift of the analyser's zero over the recording, in ppm.
    calibration_sd : float, optional
        The relative SD of the analyser's span, such as 0.02.
    waveform : mapping, optional
        A stretch of the raw trace with the chosen points, if methane was one.
    trace_sd : float, default 0.0
        The relative SD of an error that all the readings from a raw trace share.
    phase_labels : tuple of (float, str), optional
        The second at which each phase starts, and its name, from a column of phases.
    paths : tuple of Path, optional
        The files that it was read from. They are not saved.

    Examples
    --------
    >>> import bayesmethane as bm
    >>> recording = bm.read(bm.simulate())
    >>> recording.simulated, len(recording.table)
    (True, 361)
    """

    table: pd.DataFrame = field(repr=False)
    name: str = "recording"
    simulated: bool = False
    smooth_s: float = 0.0
    rest_s: tuple[float, float] | None = None
    pressure_pa: float | None = None
    temperature_c: float | None = None
    ventilation_sd: float | None = None
    ambient_sd: float = 0.0
    origins: dict[str, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    subject: str | None = None
    visit: str | None = None
    covariates: dict[str, float | str] = field(default_factory=dict)
    gas: Gas | None = None
    breath: Breath = "end-tidal"
    zero_drift: float | None = None
    calibration_sd: float | None = None
    waveform: Excerpt | None = field(default=None, repr=False)
    trace_sd: float = 0.0
    phase_labels: tuple[tuple[float, str], ...] = ()
    paths: tuple[Path, ...] = field(default=(), repr=False)

    def __post_init__(self) -> None:
        coded = {
            "origins": {name: as_message(text, "phrase") for name, text in self.origins.items()},
            "notes": tuple(as_message(text, "note") for text in self.notes),
            "warnings": tuple(as_message(text, "warning") for text in self.warnings),
            "phase_labels": tuple((float(at), name) for at, name in self.phase_labels),
        }
        vars(self).update(coded)  # the class is frozen

    def _repr_html_(self) -> str:
        table = self.table.describe().T[["count", "min", "50%", "max"]].astype({"count": int})
        table = table.set_axis(["values", "least", "median", "most"], axis=1)
        title = self.name + " (simulated data)" * self.simulated
        return as_html(title, table, self.warnings, self.notes)

    def has(self, column: str) -> bool:
        return column in self.table and not pd.isna(self.table[column].to_numpy()).all()

    def require(self, *columns: str) -> None:
        for column in columns:
            if not self.has(column):
                raise refusal("column_missing", file=self.name, column=column)

    def samples(self, column: str) -> tuple[Floats, Floats]:
        """The times and values of the rows that hold `column`."""
        values = self.table[column].to_numpy(float) if column in self.table else np.empty(0)
        if not (present := ~np.isnan(values)).any():
            self.require(column)
        return self.table[TIME].to_numpy(float)[present], values[present]

    def channel(self, column: str, time_s: Floats) -> Floats:
        """An input at any times: smoothed if that was asked for, then linear between samples.

        Both steps are weighted means of the samples, so an input cannot turn negative.
        """
        times, values = self.samples(column)
        times, which, counts = np.unique(times, return_inverse=True, return_counts=True)
        values = np.bincount(which, values) / counts
        return np.interp(time_s, times, moving_mean(times, values, self.smooth_s))

    def details(self) -> Details:
        """Everything but the table and its files, as plain data."""
        names = [f.name for f in fields(self) if f.name not in ("table", "paths")]
        details = {name: getattr(self, name) for name in names}
        origins = [origin for _, origin in sorted(details["origins"].items())]
        messages = [*origins, *details["notes"], *details["warnings"]]
        details["messages"] = [
            {"code": m.code, "level": m.level, "text": str(m), "values": m.values} for m in messages
        ]
        return details

    @classmethod
    def restore(cls, table: pd.DataFrame, details: Details) -> "Recording":
        """The inverse of `details`, after a trip through JSON."""
        given: Details = {
            name: tuple(value) if isinstance(value, list) else value
            for name, value in details.items()
        }
        origins = given.get("origins", {})
        if "messages" in given:
            stored = (Message.restore(**message) for message in given.pop("messages"))
            given["origins"] = origins | {name: next(stored) for name in sorted(origins)}
            given |= {
                kind: tuple(next(stored) for _ in given[kind]) for kind in ("notes", "warnings")
            }
        else:
            given["origins"] = {name: coded_origin(text) for name, text in origins.items()}
        return cls(table, **given)


def usual_step(times: Floats) -> float:
    """The median interval between distinct times, or 0 if there is only one."""
    steps = np.diff(np.unique(times))
    return float(np.median(steps)) if len(steps) else 0.0


def time_mean(times: Floats, values: Floats) -> float:
    """The mean over time, which unlike the mean over breaths does not favour fast breathing."""
    span = times[-1] - times[0]
    return float(np.trapezoid(values, times) / span if span > 0 else values.mean())


def lagged(times: Floats, values: Floats, time_constant_s: Floats | float) -> Floats:
    """What follows the values with a first-order lag, from a steady start."""
    kept = np.exp(-np.diff(times, prepend=times[0]) / time_constant_s)
    level, levels = values[0], []
    for share, target in zip(kept.tolist(), values.tolist(), strict=True):
        level = target + (level - target) * share
        levels.append(level)
    return np.array(levels)


def moving_mean(times: Floats, values: Floats, width_s: Floats | float) -> Floats:
    """The mean of the interpolated values over a centred window, cut short at the ends."""
    if np.max(width_s) <= 0 or len(times) < 2:
        return values
    areas = np.concatenate([[0], np.cumsum(np.diff(times) * (values[1:] + values[:-1]) / 2)])
    edges = np.clip(times + np.array([[-0.5], [0.5]]) * width_s, times[0], times[-1])
    before = np.searchsorted(times, edges, side="right") - 1
    last_piece = (edges - times[before]) * (values[before] + np.interp(edges, times, values)) / 2
    start, end = areas[before] + last_piece
    return np.clip((end - start) / (edges[1] - edges[0]), values.min(), values.max())


def moving_median(values: Floats, count: int) -> Floats:
    """The median of a centred window of so many values, cut short at the ends."""
    return pd.Series(values).rolling(count, min_periods=1, center=True).median().to_numpy()

"""How a visit was measured and read: what a methods section states of it."""

from dataclasses import dataclass
from typing import Literal, cast

import numpy as np

from bayesmethane.messages import as_message
from bayesmethane.recordings.phases import IDLE_W
from bayesmethane.recordings.recording import (
    AMBIENT,
    CARDIAC_OUTPUT,
    METHANE,
    VENTILATION,
    WORKLOAD,
    Gas,
    Recording,
    usual_step,
)

# How the analyser's file was lined up with the cart's.
Clock = Literal["given", "found", "clock times", "own times"]
_CLOCKS: dict[str, Clock] = {
    "by_offset": "given",
    "and_offset": "given",
    "by_own_times": "own times",
}
_SPOT_S = 240  # samples this far apart are spot samples


@dataclass(frozen=True)
class VisitSettings:
    """None is for what was not known, or does not apply."""

    files: str
    span_s: float  # of the methane readings
    ambient_ppm: float | None  # the mean, in wet gas
    pressure_kpa: float | None
    gas: Gas | None
    ventilation: str | None  # where the alveolar ventilation came from
    clock: Clock | None
    offset_s: float | None  # added to the analyser's times, beyond any by its clock
    cardiac_output: str | None = None  # where it came from, unless it was given
    smooth_s: float | None = None
    rest_s: tuple[float, float] | None = None
    ambient_sd: float | None = None
    ventilation_sd: float | None = None
    calibration_sd: float | None = None
    zero_drift: float | None = None


def visit_settings(recording: Recording) -> VisitSettings:
    said = (as_message(text, "note") for text in (*recording.notes, *recording.warnings))
    values = {message.code: message.values for message in said}
    clock: Clock | None = None
    offset_s = None
    if joined := values.get("files_joined"):
        how = as_message(cast(str, joined["how"]), "phrase")
        ours, theirs = (x.get("offset_s", 0) for x in (how.values, values.get("file_moved", {})))
        offset_s = cast(float, ours) - cast(float, theirs) or None
        clock = "given" if offset_s else _CLOCKS.get(how.code, "clock times")
        clock = "found" if "offset_found" in values else clock
    ambient = recording.samples(AMBIENT)[1].mean() if recording.has(AMBIENT) else None
    assumed = any(values.get(code, {}).get("assumed") for code in ("pressure", "pressure_btps"))
    pressure_pa = None if assumed else recording.pressure_pa
    supplied = "As given." if recording.has(VENTILATION) else None
    return VisitSettings(
        files=recording.name,
        span_s=float(np.ptp(recording.samples(METHANE)[0])),
        ambient_ppm=None if ambient is None else round(float(ambient), 6),
        pressure_kpa=pressure_pa and pressure_pa / 1000,
        gas=recording.gas,
        ventilation=str(recording.origins.get(VENTILATION, "")) or supplied,
        clock=clock,
        offset_s=offset_s,
        cardiac_output=str(recording.origins.get(CARDIAC_OUTPUT, "")) or None,
        smooth_s=recording.smooth_s or None,
        rest_s=recording.rest_s,
        ambient_sd=recording.ambient_sd or None,
        ventilation_sd=recording.ventilation_sd,
        calibration_sd=recording.calibration_sd,
        zero_drift=recording.zero_drift,
    )


def settings_cells(settings: VisitSettings) -> dict[str, str]:
    """As a row of a table. What was not known is blank."""

    def shown(x: float | None, digits: int) -> str:
        return "" if x is None else f"{x:.{digits}f}"

    return {
        "Files": settings.files,
        "Span, min": shown(settings.span_s / 60, 1),
        "Room air, ppm": shown(settings.ambient_ppm, 2),
        "Its SD, ppm": shown(settings.ambient_sd, 2),
        "Pressure, kPa": shown(settings.pressure_kpa, 1),
        "Gas": settings.gas or "",
        "Offset, s": shown(settings.offset_s, 0),
        "Clocks": settings.clock or "",
        "Ventilation": (settings.ventilation or "").removesuffix("."),
        "Its SD": shown(settings.ventilation_sd, 2),
        "Smoothing, s": shown(settings.smooth_s, 0),
        "Rest, s": " to ".join(shown(x, 0) for x in settings.rest_s or ()),
        "SD of span": shown(settings.calibration_sd, 3),
        "Drift, ppm": shown(settings.zero_drift, 2),
    }


def filled_columns(rows: list[dict[str, str]]) -> tuple[list[str], list[list[str]]]:
    """The header and the rows of a table, without the columns that are blank throughout."""
    header = [label for label in (rows[0] if rows else ()) if any(row[label] for row in rows)]
    return header, [[row[label] for label in header] for row in rows]


def is_breath_test(recording: Recording) -> bool:
    """Spot samples at rest, which are fitted without a measured ventilation."""
    at_work = recording.has(WORKLOAD) and recording.samples(WORKLOAD)[1].max() > IDLE_W
    if at_work or not recording.has(METHANE):
        return False
    return not 0 < usual_step(recording.samples(METHANE)[0]) < _SPOT_S

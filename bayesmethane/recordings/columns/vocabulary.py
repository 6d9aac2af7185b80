"""The kinds of column that are read, and their units. Their labels are in vocabulary.toml."""

import tomllib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

from bayesmethane.physiology.parameters import NOMINAL
from bayesmethane.recordings import recording as ours

Range = Sequence[float]  # the lower and the upper limit

# Columns that are read, but end up outside the recording's table.
FETCO2 = "fetco2_percent"
PRESSURE = "barometric_pressure_pa"
TEMPERATURE = "alveolar_temperature_c"
SIMULATED = "simulated"
VENTILATION_SD = "ventilation_sd"
AMBIENT_SD = "ambient_sd"
ZERO_DRIFT, CALIBRATION_SD, TRACE_SD = "zero_drift_ppm", "calibration_sd", "trace_sd"
CONVERTED_FROM_DRY, MIXED_BREATH = "converted_from_dry", "mixed_breath"
REST_START, REST_END = "rest_start_s", "rest_end_s"
SUBJECT, VISIT, PHASE, DATE = "subject", "visit", "phase", "date"

BASELINE = "base[ -]?line|basal|fasting|bl|pre[ _-]?dose|pre"  # a pattern for time 0 in words
PA_PER_MMHG = 133.322387
MOLAR = {"µmol/L": NOMINAL["molar_volume"], "nmol/L": NOMINAL["molar_volume"] / 1000}

# What `simulate` writes beside the measurements.
MODEL_SERIES = {
    *("alveolar_ppm", "alveolar_umol_l", "arterial_umol_l", "venous_umol_l", "gut_umol_l"),
    *("rpt_umol_l", "q_gut", "gut_flow_l_min", "farhi_ppm"),
}


@dataclass(frozen=True, eq=False)
class Measure:
    """One kind of column."""

    name: str
    labels: str = ""  # separated by commas, the most trusted first
    # The factor from each unit to ours, which comes first. A column of text has none.
    units: dict[str, float] = field(default_factory=dict)
    possible: Range = (0.0, 1.0)  # values outside it are refused
    usual: Range | None = None  # a median outside it suggests a wrong unit
    # Without a stated unit: the range of the median for which each unit is the only reading.
    inferred: dict[str, Range] = field(default_factory=dict)
    # Production depends on it directly, so doubt about it stops the reading.
    critical: bool = False
    # Zero may be a value; or one unless the column holds nothing else; or a sensor's dropout.
    zero: Literal["value", "unless all", "dropout"] = "dropout"
    gas_at: Literal["BTPS", "STPD"] | None = None
    homonym: str = ""  # what else the label can mean


TIME_FORMATS = ("mm:ss", "hh:mm", "hh:mm:ss", "clock")
# "Minutes" over a column is both its label and its unit.
BARE_TIME_UNITS = ("s", "min", "h", "mm:ss", "hh:mm", "hh:mm:ss")
_SECONDS = {"s": 1, "min": 60, "h": 3600, "ms": 1e-3, "days": 86_400}
_PASCALS = {"Pa": 1.0, "hPa": 100.0, "kPa": 1e3, "mmHg": PA_PER_MMHG, "inHg": 3386.39, "bar": 1e5}
# At 101.325 kPa, a mole of gas fills 22.414 L at 0 °C, and one of methane weighs 16.043 g.
_BY_MASS = {f"mg/m3 at {c}C": 22.414 / 16.043 * (1 + c / 273.15) for c in (0, 20, 25)}
_UNITS: dict[str, dict[str, float]] = {
    "time": _SECONDS | dict.fromkeys(TIME_FORMATS, 1),
    "trace": {"ppm": 1.0, "ppb": 1e-3, "%": 1e4, **MOLAR, **_BY_MASS},
    "hydrogen": {"ppm": 1.0, "ppb": 1e-3, "%": 1e4},
    "share": {"%": 1.0, "fraction": 100.0, "ppm": 1e-4},
    "flow": {"L/min": 1.0, "mL/min": 1e-3, "L/s": 60.0, "mL/s": 0.06, "L/h": 1 / 60},
    "volume": {"L": 1.0, "mL": 1e-3},
    "rate": {"1/min": 1.0, "Hz": 60.0},
    "power": {"W": 1.0, "kpm/min": 0.1634},
    "partial pressure": {"mmHg": 1.0, "kPa": 1000 / PA_PER_MMHG, "hPa": 100 / PA_PER_MMHG},
    "pressure": _PASCALS,
    "plain": {"": 1.0},
}
_FILE = tomllib.loads(Path(__file__).with_suffix(".toml").read_text("utf-8"))


def _measures() -> dict[str, Measure]:
    measures: dict[str, Measure] = {}
    for title, entry in _FILE["measures"].items():
        keys = entry | {"units": _UNITS[entry["units"]]} if "units" in entry else dict(entry)
        like = measures[keys.pop("like")] if "like" in keys else Measure(keys["name"])
        measures[title] = replace(like, **keys)
    return measures


SPELLINGS: dict[str, str] = _FILE["spellings"]
FILLERS: list[str] = _FILE["fillers"]
REMARKS: list[str] = _FILE["remarks"]
SAMPLE_WORDS = {*_FILE["sample_words"], *FILLERS, *REMARKS}
UNIT_LABELS: list[str] = _FILE["unit_labels"]
PRESSURE_LABELS: list[str] = _FILE["pressure_labels"]
GUIDE_WORDS: dict[str, list[str]] = _FILE["guide_words"]
STATES: dict[str, Any] = _FILE["states"]
REST_LABELS: list[str] = _FILE["rest_labels"]
_BY_TITLE = _measures()
MEASURES = tuple(_BY_TITLE.values())
TIMES, CLOCK, BAROMETER = _BY_TITLE["time"], _BY_TITLE["clock"], _BY_TITLE["barometer"]

# The first entry for each name, in the order of a recording's columns.
BY_NAME = {m.name: next(first for first in MEASURES if first.name == m.name) for m in MEASURES}
# Columns that describe the whole recording, and so become its fields.
SETTINGS = {PRESSURE, *(m.name for m in MEASURES if "" in m.units)} - {ours.RESOLUTION}
BREATHING = {ours.VENTILATION, ours.MINUTE_VENTILATION, ours.TIDAL_VOLUME, ours.VCO2}

"""What laboratories call each column, and the units that it comes in.

This table drives the reader: a new cart usually needs only a label or a spelling here. Case,
spaces, accents and punctuation are ignored, so `VE` also stands for `V'E` and `V̇e`.
"""

from dataclasses import dataclass, field, replace
from typing import Literal

from bayesmethane.physiology.parameters import NOMINAL
from bayesmethane.recordings import recording as ours

Range = tuple[float, float]

# Columns that are read, but end up outside the recording's table.
FETCO2 = "fetco2_percent"
PRESSURE = "barometric_pressure_pa"
TEMPERATURE = "alveolar_temperature_c"
SIMULATED = "simulated"
VENTILATION_SD = "ventilation_sd"
AMBIENT_SD = "ambient_sd"
REST_START, REST_END = "rest_start_s", "rest_end_s"
SUBJECT, VISIT, PHASE, DATE = "subject", "visit", "phase", "date"

PA_PER_MMHG = 133.322387
MOLAR = {"µmol/L": NOMINAL["molar_volume"], "nmol/L": NOMINAL["molar_volume"] / 1000}

SPELLINGS = {
    "s": "sec, secs, second, seconds, sek, sekunden, seg, seconds passed",
    "min": "mins, minute, minutes, minuten, minuter, minutos",
    "h": "hr, hrs, hour, hours, std",
    "ms": "msec, millis, milliseconds",
    "days": "d, day, excel",
    "mm:ss": "m:ss, m:s, min:s, min:sec, min:sek, mm:ss.f, mm:ss.0, mm:ss.z, mm:ss.ms",
    "hh:mm": "h:mm, h:m, h:min",
    "hh:mm:ss": "h:mm:ss, h:m:s, h:min:s, hh:mm:ss.z, hh:mm:ss.zzz, hh:mm:ss.f, hh:mm:ss.ff, "
    "hh:mm:ss.fff, hh:mm:ss.s, hh:mm:ss.sss, hh:mm:ss.0, hh:mm:ss.000, hh:mm:ss.ms, h:mm:ss.ms, "
    "h:mm:ss.z, tt:mm:ss",
    "clock": "local, utc, gmt, iso, iso 8601, uhr",
    "ppm": "ppmv, µmol/mol, µL/L",
    "ppb": "ppbv, nmol/mol, nL/L",
    "µmol/L": "µM, micromol/L, µmol/dm3",
    "nmol/L": "nM",
    "L/min": "lpm, L/m, L/mn, litres/min, liters/min, litre/min, liter/min, dm3/min",
    "mL/min": "mL/m, mL/mn, cc/min",
    "L/s": "L/sec",
    "mL/s": "mL/sec",
    "L": "litre, litres, liter, liters",
    "mL": "cc",
    "1/min": "/min, bpm, b/min, br/min, breaths/min, beats/min, S/min, c/min, cpm, rpm, brpm, "
    "slag/min, lat/min",
    "W": "watt, watts",
    "mmHg": "torr",
    "hPa": "mbar, mb",
    "%": "vol %, % vol, pct",
    "°C": "deg C",
}

# Words in a label that do not change what it means.
FILLERS = {"abs", "absolute", "avg", "ave", "mean", "average", "measured", "value", "conc"}
# What `simulate` writes beside the measurements.
MODEL_SERIES = {
    *("alveolar_ppm", "alveolar_umol_l", "arterial_umol_l", "venous_umol_l", "gut_umol_l"),
    *("rpt_umol_l", "q_gut", "gut_flow_l_min", "farhi_ppm"),
}


@dataclass(frozen=True, eq=False)
class Measure:
    """One kind of column. Labels that need different treatment get an entry each."""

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


_FLOW = {"L/min": 1.0, "mL/min": 1e-3, "L/s": 60.0, "mL/s": 0.06, "L/h": 1 / 60}
_TRACE = {"ppm": 1.0, "ppb": 1e-3, "%": 1e4, **MOLAR}
_SHARE = {"%": 1.0, "fraction": 100.0, "ppm": 1e-4}
_RATE = {"1/min": 1.0, "Hz": 60.0}
_VENTILATION = {"L/min": (3.0, 250.0), "mL/min": (3000.0, 250_000.0)}
_EXCHANGE = {"L/min": (0.1, 7.0), "mL/min": (100.0, 7000.0)}
_ALVEOLAR_CO2 = {"%": (0.5, 10.0), "fraction": (0.005, 0.1), "ppm": (5000.0, 100_000.0)}

TIME_FORMATS = ("mm:ss", "hh:mm", "hh:mm:ss", "clock")
TIMES = Measure(
    ours.TIME,
    "time, elapsed time, time elapsed, elapsed, test time, total time, zeit, tid, temps, tempo, "
    "tiempo, tijd, aika, czas, cas, ido, время, sample time, time point, run time, rel time, "
    "timestamp, date time, date and time, datum zeit, zeitstempel, epoch time, unix time, t",
    {"s": 1, "min": 60, "h": 3600, "ms": 1e-3, "days": 86_400} | dict.fromkeys(TIME_FORMATS, 1),
    critical=True,
)
CLOCK = replace(TIMES, labels="clock time, clock, time of day, uhrzeit, klockslag, heure, hora")
# "Minutes" over a column is both its label and its unit.
BARE_TIME_UNITS = ("s", "min", "h", "mm:ss", "hh:mm", "hh:mm:ss")

_CARDIAC_OUTPUT = Measure(
    ours.CARDIAC_OUTPUT,
    "cardiac output, Qt, Qc, Q, Qdot, HZV, HMV, Herzzeitvolumen, débit cardiaque",
    _FLOW,
    (0.5, 60.0),
    inferred={"L/min": (2.0, 45.0), "mL/min": (2000.0, 45_000.0)},
)
_WORKLOAD = Measure(
    ours.WORKLOAD,
    "workload, work rate, power, load, load 1, WR, watt, watts, Last, Leistung, Belastung, "
    "belastning, effekt, puissance, charge, potenza, carico, potencia, carga, vermogen, belasting",
    {"W": 1.0, "kpm/min": 0.1634},
    (0.0, 3000.0),
    inferred={"W": (20.0, 700.0)},
    zero="unless all",
)
_BREATH_RATE = Measure(
    ours.BREATH_RATE,
    "breath rate, breathing rate, breathing frequency, respiratory rate, respiratory frequency, "
    "resp rate, Rf, BF, AF, fR, fb, Atemfrequenz, RR",
    _RATE,
    (0.0, 400.0),
    inferred={"1/min": (4.0, 70.0)},
)
_PETCO2 = Measure(
    ours.PETCO2,
    "PetCO2, PCO2et, end tidal PCO2",
    {"mmHg": 1.0, "kPa": 1000 / PA_PER_MMHG, "hPa": 100 / PA_PER_MMHG},
    (0.0, 150.0),
    usual=(15.0, 70.0),
    inferred={"mmHg": (15.0, 70.0), "kPa": (2.0, 9.0)},
    critical=True,
)
_FETCO2 = Measure(FETCO2, "FetCO2, FEetCO2, FCO2et", _SHARE, (0.0, 20.0), inferred=_ALVEOLAR_CO2)
BAROMETER = Measure(
    PRESSURE,
    "barometric pressure, barometric press, baro pressure, baro press, barometer, baro, PB, Pbar, "
    "Pbaro, Pamb, Patm, ambient pressure, atmospheric pressure, air pressure, env press, "
    "Luftdruck, Umgebungsdruck, lufttryck, lufttrykk, pression barométrique, pression "
    "atmosphérique, pressione barometrica, presión barométrica",
    {"Pa": 1.0, "hPa": 100.0, "kPa": 1e3, "mmHg": PA_PER_MMHG, "inHg": 3386.39, "bar": 1e5},
    (30_000.0, 300_000.0),
    inferred={"mmHg": (500, 800), "hPa": (850, 1100), "kPa": (55, 110), "Pa": (55e3, 110e3)},
)


def _setting(name: str, lower: float, upper: float) -> Measure:
    return Measure(name, units={"": 1.0}, possible=(lower, upper), zero="value")


MEASURES = (
    TIMES,
    CLOCK,
    Measure(
        ours.METHANE,
        "CH4, methane, Methan, metan, metano, methaan, метан, breath CH4, breath methane, "
        "exhaled CH4, exhaled methane, CH4 breath, end tidal CH4, etCH4, alveolar CH4, "
        "CH4 concentration, methane concentration, methane CH4, xCH4, CH4 wet, CH4 dry",
        _TRACE,
        (-10.0, 5000.0),
        usual=(0.3, 500.0),
        # Below 7.5 the numbers could be µmol/L.
        inferred={"ppm": (7.5, 500.0), "ppb": (1000.0, 500_000.0)},
        critical=True,
        zero="value",
    ),
    Measure(
        ours.VENTILATION,
        "alveolar ventilation, VA, Valv, alv ventilation, alv vent, alveoläre Ventilation",
        _FLOW,
        (0.0, 400.0),
        usual=(1.5, 200.0),
        inferred=_VENTILATION,
        critical=True,
        zero="unless all",
        gas_at="BTPS",
    ),
    _CARDIAC_OUTPUT,
    replace(_CARDIAC_OUTPUT, labels="CO", inferred={}, critical=True, homonym="carbon monoxide"),
    Measure(
        ours.AMBIENT,
        "ambient CH4, CH4 ambient, ambient methane, room air CH4, CH4 room air, room CH4, "
        "CH4 room, inspired CH4, background CH4, CH4 background, room air, Raumluft",
        _TRACE,
        (0.0, 1000.0),
        inferred={"ppm": (1.0, 20.0), "ppb": (1000.0, 20_000.0)},
        critical=True,
        zero="value",
    ),
    Measure(
        ours.AMBIENT,
        "ambient, amb, background, room",
        _TRACE,
        (0.0, 1000.0),
        inferred={"ppm": (1.0, 8.0)},
        zero="value",
        homonym="the room's temperature or pressure",
    ),
    _WORKLOAD,
    replace(_WORKLOAD, labels="work, W, P", inferred={}, homonym="energy or pressure"),
    Measure(
        ours.MINUTE_VENTILATION,
        "VE, minute ventilation, ventilation, minute volume, MV, AMV, Atemminutenvolumen, VEdot",
        _FLOW,
        (0.0, 500.0),
        usual=(3.0, 250.0),
        inferred=_VENTILATION,
        critical=True,
        zero="unless all",
        gas_at="BTPS",
    ),
    Measure(
        ours.TIDAL_VOLUME,
        "tidal volume, VT, VTex, VTe, Vex, TV, AZV, Atemzugvolumen, VTin, VTi",
        {"L": 1.0, "mL": 1e-3},
        (0.0, 15.0),
        inferred={"L": (0.2, 5.0), "mL": (200.0, 5000.0)},
        gas_at="BTPS",
    ),
    _BREATH_RATE,
    replace(_BREATH_RATE, labels="BR, f", inferred={}, homonym="breathing reserve"),
    Measure(
        ours.VO2,
        "VO2, oxygen uptake, O2 uptake, oxygen consumption",
        _FLOW,
        (-2.0, 15.0),
        inferred=_EXCHANGE,
        zero="unless all",
        gas_at="STPD",
    ),
    Measure(
        ours.VCO2,
        "VCO2, CO2 output, CO2 production, carbon dioxide output",
        _FLOW,
        (-2.0, 15.0),
        usual=(0.05, 7.0),
        inferred=_EXCHANGE,
        critical=True,
        zero="unless all",
        gas_at="STPD",
    ),
    _PETCO2,
    # Without the P or the F, a value near 5 could be kPa or per cent.
    replace(_PETCO2, labels="etCO2, end tidal CO2", inferred={"mmHg": (15.0, 70.0)}),
    _FETCO2,
    replace(_FETCO2, labels="etCO2, end tidal CO2, PetCO2", inferred={}),
    Measure(
        ours.CO2,
        "CO2, carbon dioxide, sample CO2",
        _SHARE,
        (0.0, 20.0),
        inferred=_ALVEOLAR_CO2,
        zero="unless all",
    ),
    Measure(
        ours.HEART_RATE,
        "heart rate, HR, HF, FC, pulse, Puls, pulse rate, Herzfrequenz",
        _RATE,
        (0.0, 300.0),
        inferred={"1/min": (30.0, 220.0)},
    ),
    BAROMETER,
    _setting(ours.RESOLUTION, 0.0, 1000.0),
    _setting(SIMULATED, 0.0, 1.0),
    _setting(TEMPERATURE, 0.0, 45.0),
    _setting(VENTILATION_SD, 0.0, 1.0),
    _setting(AMBIENT_SD, 0.0, 100.0),
    _setting(REST_START, -1e10, 1e10),
    _setting(REST_END, -1e10, 1e10),
    Measure(SUBJECT, "subject id, participant, participant id"),
    Measure(VISIT, "visit id, visit number"),
    Measure(PHASE, "fase, fas, test phase, stage, Stufe, period"),
    Measure(DATE, "Datum, dato, fecha"),
)

# The first entry for each name, in the order of a recording's columns.
BY_NAME = {m.name: next(first for first in MEASURES if first.name == m.name) for m in MEASURES}
BREATHING = {ours.VENTILATION, ours.MINUTE_VENTILATION, ours.TIDAL_VOLUME, ours.VCO2}

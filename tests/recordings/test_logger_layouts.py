"""The logs of analysers and data loggers. All readings are simulated."""

import re

import pandas as pd
import pytest
from exports import clock, write
from loggers import LOGGERS, PPM, TIME_S, gasmet, labchart, picarro, toa5

import bayesmethane as bm

pytestmark = pytest.mark.usefixtures("at_terminal")
MIDNIGHT_LESS_30_S = 86_370


def commas(text):
    return text.replace(".", ",")


def of_day(t):
    return [(MIDNIGHT_LESS_30_S + t) % 86_400]


SAME = LOGGERS | {
    "picarro-synchronised": picarro([("CH4_dry_sync", 1.06), ("CH4_sync", 1), ("CO_sync", 1)]),
    "picarro-long-label": picarro(**{"a" * 25: [1] * 12}),
    "picarro-unpadded": re.sub(" +", " ", picarro()),
    "picarro-in-ppb": picarro([("CH4(ppb)", 1000)]),
    "gasmet-commas": commas(gasmet()),
    "toa5-sampled": toa5("CH4", "umol/mol", "Smp", PPM),
    "toa5-no-unit": toa5("CH4", "", "Smp"),
    "labchart-commas": commas(labchart(Interval="5.0 s")),
    "labchart-untimed-commas": commas(labchart(time=lambda t: [])),
    "labchart-ms": labchart(Interval="5000 ms", time=lambda t: [1000 * t]),
    "labchart-ms-in-s": labchart(Interval="5000 ms"),
    "labchart-thinned": labchart(Interval="0.1 s"),
    "labchart-of-day": labchart(TimeFormat="TimeOfDay", time=of_day),
    "labchart-dated": labchart(
        TimeFormat="TimeOfDay", time=lambda t: ["01/02/2025", clock(*of_day(t))]
    ),
    "labchart-from-file-start": labchart(0, 5, TimeFormat="StartOfFile")
    + labchart(5, 12, TimeFormat="StartOfFile", time=lambda t: [t + 25]),
}


@pytest.mark.parametrize("name", SAME)
def test_every_layout_gives_the_same_readings(tmp_path, name):
    recording = bm.read(write(tmp_path / "a.txt", SAME[name]))
    assert recording.table.time_s.tolist() == TIME_S
    assert recording.table.ch4_ppm.tolist() == pytest.approx(PPM)
    assert not recording.warnings
    assert recording.pressure_pa is None
    assert recording.has("minute_ventilation_l_min") == name.startswith("labchart")
    assert recording.has("cardiac_output_l_min") == name.startswith("labchart")


@pytest.mark.parametrize("name", LOGGERS)
def test_each_joins_a_cart_by_its_clock(tmp_path, name):
    times = [clock(MIDNIGHT_LESS_30_S - 20 + t) for t in range(0, 100, 10)]
    cart = pd.DataFrame({"Clock": times, "VCO2 (L/min)": 0.3})
    recording = bm.read(write(tmp_path / "a.txt", LOGGERS[name]), cart)
    assert recording.samples("ch4_ppm")[0][0] - recording.samples("vco2_l_min")[0][0] == 20


@pytest.mark.parametrize("name", ["gasmet.txt", "labchart-blocks.txt", "labchart-untimed.txt"])
def test_a_log_saved_as_a_workbook(tmp_path, name):
    rows = [line.split("\t") for line in LOGGERS[name].splitlines()]
    table = bm.read(write(tmp_path / "a.xlsx", rows)).table
    assert (table.time_s.tolist(), table.ch4_ppm.tolist()) == (TIME_S, PPM)


def test_methane_with_carbon_12_stands_for_all_of_it(tmp_path):
    text = picarro([("HR_12CH4", 0.989), ("HR_12CH4_dry", 1.06)])
    assert bm.read(write(tmp_path / "a.txt", text)).table.ch4_ppm.tolist() == pytest.approx(PPM)


@pytest.mark.parametrize("text", [picarro([("CH4_dry", 1)]), gasmet(basis="dry")], ids=len)
def test_a_log_of_dry_gas_is_converted(tmp_path, text):
    recording = bm.read(write(tmp_path / "a.txt", text), pressure="760 mmHg")
    assert (recording.table.ch4_ppm * 760 / 713).tolist() == pytest.approx(PPM)
    assert (recording.gas, recording.warnings) == ("dry", ())


LOST = {
    "picarro-alarm": (picarro(ALARM_STATUS=[0] * 11 + [4]), "rows_marked"),
    "gasmet-warning": (gasmet(status="Warning"), "rows_marked"),
    "picarro-cut": (picarro([("CH4", 1), ("H2O", 1)])[:-45], "last_row_cut_short"),
    "toa5-cut": (toa5()[:-6], "last_row_cut_short"),
    "toa5-overflow": (toa5(values=[*(round(1000 * x) for x in PPM[:11]), 7999]), "logger_overflow"),
    "labchart-cut": (labchart()[:-7], "last_row_cut_short"),
    "power-lost": (labchart()[:-4] + "\0" * 50, "last_row_cut_short"),
}


@pytest.mark.parametrize("name", LOST)
def test_a_last_reading_that_is_unsound_is_left_out(tmp_path, name):
    text, code = LOST[name]
    recording = bm.read(write(tmp_path / "a.txt", text))
    assert recording.table.ch4_ppm.tolist() == pytest.approx(PPM[:11])
    assert [warning.code for warning in recording.warnings] == [code]


def test_a_row_of_nan_keeps_its_interval(tmp_path):
    text = labchart(time=lambda t: []).replace(f"0.5\t{PPM[3]}\t9.5", "NaN\tNaN\tNaN")
    assert bm.read(write(tmp_path / "a.txt", text)).table.time_s.tolist()[2:4] == [10, 20]


REFUSED = {
    "picarro-valve": (picarro(MPVPosition=[1] * 6 + [2] * 6), "row 8: MPVPosition changes"),
    "gasmet-line": (gasmet(line=2), "row 13: Line changes"),
    "toa5-out-of-range": (
        toa5(values=[*range(6000, 7000, 91), 6999]),
        "above the analyser's range",
    ),
    "two-modes": (picarro([("HP_12CH4", 1), ("HR_12CH4", 1)]), "'HP_12CH4' and 'HR_12CH4'"),
    "one-label-is-no-picarro": ("EPOCH_TIME,CH4\n1738450770,3.1\n1738450775,3.2\n", "no unit"),
    "by-mass": (gasmet("mg/m3"), "without the temperature.*mg/m3 at 0C"),
    "unit-changes": (gasmet().replace("4.450\tppm", "4.450\tppb"), "row 7.*from 'ppm' to 'ppb'"),
    "own-label": (toa5("LI7810_CH4"), "--column LI7810_CH4=ch4_ppm"),
    "no-known-label": (toa5("x").replace("CH4_Std", "y"), "stand 'TIMESTAMP', 'RECORD'"),
    "totals": (toa5("CH4", process="Tot"), "'Tot' in a further row of the header"),
    "volts": (labchart(UnitName="*\t*\t*"), "has the unit 'V'"),
    "no-interval": (labchart(Interval="fast"), "Interval= gives no time"),
    "blocks-differ": (labchart(0, 5) + labchart(5, 12, UnitName="*\tppb\t*"), "block at row 13"),
    "blocks-overlap": (labchart() + labchart(), "when the block at row 20 starts"),
    "block-selected": (labchart(0, 5, time=lambda t: [t + 9]) + labchart(5, 12), "when the block"),
    "cell-too-many": (labchart().replace("#* load 75", "75"), "not a time and"),
    "title-missing": (labchart(time=lambda t: [], ChannelTitle="CH4\tVE"), "not a time and"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_what_is_unclear_is_refused_with_its_cause(tmp_path, name):
    text, cause = REFUSED[name]
    with pytest.raises(bm.InputError, match=cause):
        bm.read(write(tmp_path / "a.txt", text))


@pytest.mark.parametrize(
    ("name", "options", "factor"),
    [
        ("two-modes", {"columns": {"HR_12CH4": "ch4_ppm"}}, 1 / 0.989),
        ("by-mass", {"units": {"Methane CH4": "mg/m3 at 0C"}}, 1.397),
        ("by-mass", {"units": {"Methane CH4": "mg/m3 at 25C"}}, 1.525),
        ("own-label", {"columns": {"LI7810_CH4": "ch4_ppm"}}, 1),
    ],
)
def test_the_cure_that_is_named_works(tmp_path, name, options, factor):
    table = bm.read(write(tmp_path / "a.txt", REFUSED[name][0]), **options).table
    assert (table.ch4_ppm / factor).tolist() == pytest.approx(PPM, rel=1e-3)

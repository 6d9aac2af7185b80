"""Headers, times, zeros and code pages that could be misread. All readings are simulated."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest
from exports import clock, write

import bayesmethane as bm

VA, VE = "alveolar_ventilation_l_min", "minute_ventilation_l_min"
pytestmark = pytest.mark.usefixtures("at_terminal")


@pytest.fixture
def read(tmp_path):
    def read(content, name="a.csv", saved_as="utf-8", **options):
        return bm.read(write(tmp_path / name, content, saved_as), **options)

    return read


def codes(messages):
    return [message.code for message in messages]


def log(labels, times):
    return [[labels, "CH4 (ppm)"], *([t, 20.5 + i % 9] for i, t in enumerate(times))]


@pytest.mark.parametrize(
    ("header", "column"),
    [
        ("Elapsed,Exhaled,Alveolar\ntime,methane,ventilation\ns,ppm,L/min", VA),
        (",,Alveolar\nTime,CH4,Ventilation\ns,ppm,L/min", VA),
        ("Time,CH4,Alveolar\n,,ventilation\ns,ppm,L/min", VA),
        ("Time,CH4,Ventilation\n,,alveolar\ns,ppm,L/min", VA),
        ("Time,CH4,VE\nelapsed,exhaled,BTPS\ns,ppm,L/min", VE),
        ("Test,Gas,Room\nTime (s),CH4 (ppm),CH4 (ppm)", "ambient_ppm"),
        ("Study,four,Monday\nTime (s),CH4 (ppm),Ventilation (L/min)", VE),
        ("Elapsed,Exhaled,Dead space\ntime,methane,ventilation\ns,ppm,L/min", None),
    ],
)
def test_headers_of_several_rows(read, header, column):
    recording = read(f"{header}\n0,20.5,8.5\n10,21.5,9.5\n")
    assert recording.table.ch4_ppm.tolist() == [20.5, 21.5]
    measured = set(recording.table) - set(recording.origins) - {"time_s", "ch4_ppm"}
    assert measured == {column} - {None}


def test_a_methane_label_that_is_passed_over_gets_its_option(read):
    notes = read("time_s,CH4_b (ppm),VE\n0,20.5,8.5\n10,21.5,9.5\n").notes
    assert any('--column "CH4_b (ppm)=ch4_ppm"' in note for note in notes)


@pytest.mark.parametrize("header", ["CH4,Unit,Note", "CH4,Note,CH4 unit"])
def test_a_column_of_units(read, header):
    assert read(f"time_s,{header}\n0,450,ppb,ppb\n").table.ch4_ppm.tolist() == [0.45]


SECONDS = list(range(35_940, 36_090, 5))
MINUTES = list(range(85_500, 87_300, 60))
TIMES = {
    "any label": ("Logged", [f"2025-02-01 {clock(t)}" for t in SECONDS], SECONDS),
    "no label": ("", [clock(t) for t in SECONDS], SECONDS),
    "another measure's label": ("Period", [clock(t) for t in SECONDS], SECONDS),
    "since 1970": ("stamp", [1_738_400_000 + t for t in SECONDS], SECONDS),
    "beside a date": ("Date,At", [f"01.02.2025,{clock(t)}" for t in SECONDS], SECONDS),
    "beside a temperature": ("T,At", [f"{21 + t % 9 / 2},{clock(t)}" for t in SECONDS], SECONDS),
    "beside a start": ("From,At", [f"09:00:00,{clock(t)}" for t in SECONDS], SECONDS),
    "with a zone": ("Time (CET)", [f"2025-02-01 {clock(t)}" for t in SECONDS], SECONDS),
    "hhmmss": ("Time", [clock(t).replace(":", "") for t in SECONDS], SECONDS),
    "hmmss": ("Time", [int(clock(t).replace(":", "")) for t in SECONDS], SECONDS),
    "date and hhmmss": ("Time", ["20250201" + clock(t).replace(":", "") for t in SECONDS], SECONDS),
    "hhmm": ("Time (hhmm)", [clock(t)[:5].replace(":", "") for t in MINUTES], MINUTES),
    "day and hhmm": (
        "Year,DOY,Time",
        [f"2025,{32 + t // 86_400},{int(clock(t)[:5].replace(':', ''))}" for t in MINUTES],
        MINUTES,
    ),
    "days apart": ("DOY,Time", ["32,900", "32,910", "34,905"], [0, 600, 173_100]),
    "day, hhmm and seconds": (
        "DOY,Hour_Minute_RTM,Seconds",
        [f"32,{int(clock(t)[:5].replace(':', ''))},{t % 60}" for t in SECONDS],
        SECONDS,
    ),
    "milliseconds": ("Time (ms)", range(0, 2000, 10), np.arange(200) / 100),
    "plain minutes": ("Time", [0, 15, 30, 45, 120], [0, 900, 1800, 2700, 7200]),
    "plain seconds": ("Time", range(0, 900, 5), range(0, 900, 5)),
}


@pytest.mark.parametrize("name", TIMES)
def test_times(read, name):
    labels, cells, seconds = TIMES[name]
    table = read(log(labels, cells)).table
    assert table.time_s.tolist() == pytest.approx([t - seconds[0] for t in seconds])


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        (log("Time", [800, 820, 840, 900, 920, 940]), "without colons.*--unit Time=hhmm"),
        (log("Time", ["10:00:00"] * 8), "8 rows all have the same time"),
        (log("A,B", [f"{clock(t)},{clock(2 * t)}" for t in SECONDS]), "different times"),
        ([["time_s", "CH4"], ["", "x10"], ["", "ppm"], [0, 2.5]], "'x10' in a further row"),
        ([["time_s", "CH4 (ppm)", "Unit"], [0, 2.5, "ppb"]], "'ppm and ppb'"),
        ("time_s,ch4_ppm\n" + "0,2.5\n" * 30 + "1,\0\0\n2,2.5\n", "row 32.*delete that row"),
    ],
)
def test_what_is_unclear_is_refused(read, rows, cause):
    with pytest.raises(bm.InputError, match=cause):
        read(rows)


def test_minutes_and_seconds_stored_as_hours_in_a_short_test(read):
    def cart(seconds):
        rows = ([dt.timedelta(minutes=int(t)), 20, 30.5] for t in seconds)
        return [["t", "Rf", "VE"], ["s", "1/min", "L/min"], *rows]

    breaths, means = np.cumsum([2, 3, 4] * 10), np.arange(10, 200, 10)
    assert read(cart(breaths), "a.xlsx").table.time_s.tolist() == breaths.tolist()
    with pytest.raises(bm.InputError, match="--unit t=mm:ss"):
        read(cart(means), "a.xlsx")
    for unit, factor in (("mm:ss", 1), ("hh:mm:ss", 60)):
        table = read(cart(means[:3]), "a.xlsx", units={"t": unit}).table
        assert table.time_s.tolist() == (factor * means[:3]).tolist()


@pytest.mark.parametrize("stopwatch", [[0, 10, 20, 0, 10], [0, 10, 20, 30, 40]])
def test_a_stopwatch_that_leaves_the_clock(read, stopwatch):
    ticks = (clock(36_000 + t) for t in (0, 10, 20, 100, 110))
    recording = read(log("Time (s),Clock", map("{},{}".format, stopwatch, ticks)))
    assert (codes(recording.warnings), recording.table.time_s.max()) == (
        ["stopwatch_restarts"],
        110,
    )


@pytest.mark.parametrize(("hour", "warnings"), [(14.5, ["start_time_reread"]), (14.5 / 60, [])])
def test_a_start_time_with_its_hours_as_minutes(tmp_path, hour, warnings):
    cart = write(tmp_path / "cart.csv", "Test time,00:14:30\ntime_s,VE\n0,9\n40,9\n80,9\n")
    gas = write(tmp_path / "gas.csv", log("Clock", [clock(3600 * hour + t) for t in (20, 30)]))
    recording = bm.read(cart, gas)
    assert recording.samples("ch4_ppm")[0].tolist() == [20, 30]
    assert codes(recording.warnings) == warnings
    with pytest.raises(bm.InputError, match=r"start time of cart\.csv, which is 00:14:30"):
        bm.read(cart, write(gas, log("Clock", ["09:00:00", "09:00:10"])))


@pytest.mark.parametrize(
    ("columns", "least"),
    [
        ({VE: [9, 0, 11], "vo2_l_min": [0.3, 0, 0.4]}, 9),
        ({VE: [9, 0, 11], "breath_rate_per_min": [12, 0, 14]}, 9),
        ({VE: [9, 0, 11]}, 0),
    ],
)
def test_zeros_in_several_breathing_columns_are_a_dropout(columns, least):
    recording = bm.read(pd.DataFrame({"time_s": [0, 1, 2], **columns}))
    assert (recording.table[VE].min(), codes(recording.warnings)) == (least, [])
    assert (recording.table.filter(like="vo2") != 0).all(axis=None)


@pytest.mark.parametrize(
    ("labels", "pressure", "pascals"),
    [
        ("VE,Pressure[hPa]", 950, 95_000),
        ("VE,Pressure (mmHg)", 95, None),
        ("VE,Pressure", 95, None),
        ("CH4,Pressure[hPa]", 950, None),
    ],
)
def test_a_plain_pressure_is_the_barometers_only_beside_breathing(read, labels, pressure, pascals):
    assert read(f"time_s,{labels}\n0,9.5,0\n1,9.5,0\n2,9.5,{pressure}\n").pressure_pa == pascals


@pytest.mark.parametrize(("pulse", "french"), [("FC", True), ("HR", False)])
def test_vc_is_the_tidal_volume_only_in_french(read, pulse, french):
    assert read(f"t,VC,{pulse}\ns,L(btps),bpm\n0,1.5,70\n").has("tidal_volume_l") == french


@pytest.mark.parametrize(
    ("unit", "values", "ppm"),
    [
        ("%", [0.002, 0.003], 10),
        ("%", [0.0021, 0.003], 1),
        ("%", [0.00215, 0.003], None),
        ("µmol/L", [0.7, 1.1], 2.7),
        ("ppb", [21_000, 30_000], 1),
        ("ppb", [21_500, 30_000], None),
        ("ppm", [20, 30], 1),
    ],
)
def test_rounding_is_converted_with_its_unit(unit, values, ppm):
    table = bm.read(pd.DataFrame({"time_s": [0, 5], f"CH4 ({unit})": values})).table
    assert table.iloc[0].get("ch4_resolution_ppm") == (ppm and pytest.approx(ppm))


def named(subject, title="Test"):
    return f"{title}\nSubject;time_s;V’E [L/min]\n{subject};0;9,5\n"


@pytest.mark.parametrize(
    ("subject", "encoding"),
    [("Dvořák", "cp1250"), ("Łukasz", "cp1250"), ("Søren", "cp1252"), ("П7", "cp1251")],
)
def test_a_name_in_a_guessed_code_page_is_shown_and_changes_no_number(read, subject, encoding):
    guessed = read(named(subject), saved_as=encoding)
    assert f"'{guessed.subject}'" in guessed.warnings[0] and "--encoding" in guessed.warnings[0]
    stated = read(named(subject), saved_as=encoding, encoding=encoding)
    assert (stated.subject, stated.warnings) == (subject, ()) and stated.table.equals(guessed.table)


@pytest.mark.parametrize("title", ["Test", "————————", "·•·•–…"])
def test_a_name_that_the_latin_code_pages_share_is_sure(read, title):
    recording = read(named("Müller", title), saved_as="cp1252")
    assert (recording.subject, recording.warnings) == ("Müller", ()) and recording.has(VE)


def test_a_total_is_no_reading_where_the_time_is_not_the_first_column(read):
    table = read("No,time_s,CH4\n1,0,20.5\n2,10,21.5\n3,20,22.5\nTotal,30,64.5\n").table
    assert table.ch4_ppm.tolist() == [20.5, 21.5, 22.5]

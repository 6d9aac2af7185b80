"""One recording, saved in the ways that people save it, is read as the same numbers."""

import datetime as dt
import zipfile

import numpy as np
import pandas as pd
import pytest
from exports import OURS, clock, ride, write

import bayesmethane as bm
from bayesmethane.recordings import limits

RIDE = ride()
TEXT = RIDE.to_csv(index=False, lineterminator="\n")
HEADER, *LINES = TEXT.splitlines()
ROWS = [OURS, *RIDE.to_numpy().tolist()]
LATE = dt.datetime(2025, 3, 1, 23, 55)


def lines(*parts):
    return "\n".join(parts) + "\n"


def timed(label, convert, separator=";"):
    rows = [[label, *OURS[1:]], *([convert(t), *rest] for t, *rest in ROWS[1:])]
    return lines(*(separator.join(map(str, row)) for row in rows)) if separator else rows


def late(form):
    return lambda t: (LATE + dt.timedelta(seconds=t)).strftime(form)


def shuffled(text):
    header, *rows = text.splitlines()
    return lines(header, *np.random.default_rng(0).permutation(rows))


def methane_as(label, factor):
    return RIDE.assign(ch4_ppm=RIDE.ch4_ppm * factor).rename(columns={"ch4_ppm": label})


SAVED = {
    "tabs.txt": TEXT.replace(",", "\t"),
    "spaces.txt": lines("# Time [s]  CH4 [ppm]  VA [L/min]  CO [L/min]", *LINES).replace(",", " "),
    "single-spaces.txt": TEXT.replace(",", " "),
    "decimal-commas.csv": TEXT.replace(",", ";").replace(".", ","),
    "quoted-decimal-commas.csv": RIDE.to_csv(index=False, decimal=","),
    "excel-hint.csv": "sep=;\n" + TEXT.replace(",", ";"),
    "old-mac.csv": TEXT.replace("\n", "\r"),
    "index.csv": RIDE.to_csv(),
    "labels.csv": lines(" TIME (S) ,Methane ppm,V̇A [l·min⁻¹],Cardiac  Output", *LINES),
    "unit-first.csv": lines("Seconds,ppm CH4,VA,Qt", *LINES),
    "unit-row.csv": lines("Zeit,CH₄,V'A,HZV", "s,ppm,l/min,l/min", *LINES),
    "titles.csv": lines("Study 4", "Time,10:15,Load,75", '"one, two', 'three"', "", TEXT),
    "footer.csv": lines(TEXT, "Mean,20.1,15.2,7.7", "Exported 2025-03-01 12:00"),
    "pages.csv": lines(HEADER, *LINES[:50], "", "Page 2", HEADER, *LINES[50:]),
    "empty-rows.csv": lines(HEADER, ",,,", *LINES[:9], "", "902,-,NA,#N/A", *LINES[9:]),
    "stage-titles.csv": lines(HEADER, "Rest", *LINES[:60], "Load", *LINES[60:]),
    "shuffled.csv": shuffled(TEXT),
    "reversed.csv": lines(HEADER, *LINES[::-1]),
    "repeated.csv": lines(HEADER, *LINES, *LINES[:30]),
    "ppb.csv": methane_as("CH4 [ppb]", 1000),
    "ppb-unstated.csv": methane_as("CH4", 1000),
    "micromolar.csv": methane_as("CH4 (µmol/L)", 1 / 27),
    "minutes.csv": timed("Time (min)", lambda t: t / 60),
    "minutes-unstated.csv": timed("Time", lambda t: t / 60),
    "seconds-unstated.csv": timed("Time", float),
    "milliseconds.csv": timed("time_ms", lambda t: 1000 * t),
    "mm-ss.csv": timed("Time", lambda t: clock(t)[3:]),
    "mm-ss-under-min.csv": timed("Tid [min]", lambda t: clock(t)[3:]),
    "tenths.csv": timed("t", lambda t: clock(t, 1).replace(".", ",")),
    "midnight.csv": timed("Time", late("%H:%M:%S")),
    "midnight-shuffled.csv": shuffled(timed("Time", late("%H:%M:%S"))),
    "am-pm.csv": timed("Time", late("%I:%M:%S %p")),
    "iso.csv": timed("Timestamp", late("%Y-%m-%dT%H:%M:%S+01:00")),
    "day-first.csv": timed("Date/Time", late("%d/%m/%Y %H:%M:%S")),
    "month-first.csv": timed("Date/Time", late("%m/%d/%y %I:%M:%S %p")),
    "month-name.csv": timed("Date", late("%d-%b-%Y %H:%M:%S")),
    "date-beside.csv": timed("Datum;Uhrzeit", late("%d.%m.%Y;%H:%M:%S")),
    "epoch.csv": timed("Timestamp", lambda t: 1_740_000_000 + t),
    "day-fractions.csv": timed("Time", lambda t: t / 86_400),
    "day-fractions-under-s.csv": timed("t [s]", lambda t: t / 86_400),
    "serial-dates.csv": timed("Time", lambda t: 45_717.999 + t / 86_400),
    "durations.csv": timed("Time", lambda t: pd.Timedelta(seconds=t)),
    "plain.xlsx": ROWS,
    "second-sheet.xlsx": {"Notes": [["Operator", "SURNAME"]], "Data": [["Title"], [], *ROWS]},
    "times.xlsx": timed("Time", lambda t: dt.time.fromisoformat(clock(t)), None),
    "durations.xlsx": timed("Time", lambda t: dt.timedelta(seconds=t), None),
    "dates.xlsx": timed("Time", lambda t: LATE + dt.timedelta(seconds=t), None),
    "typed-mm-ss.xlsx": timed("Time (mm:ss)", lambda t: dt.timedelta(minutes=t), None),
}


@pytest.mark.parametrize("name", SAVED)
def test_the_numbers_are_those_of_the_clean_file(tmp_path, name):
    recording = bm.read(write(tmp_path / name, SAVED[name]))
    pd.testing.assert_frame_equal(recording.table, RIDE, atol=1e-9, rtol=1e-9)
    assert not recording.warnings


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp1250"]
)
def test_encodings(tmp_path, encoding):
    text = "Größe\n" + methane_as("CH4 [µmol/L]", 1 / 27).to_csv(index=False)
    pd.testing.assert_frame_equal(bm.read(write(tmp_path / "a.csv", text, encoding)).table, RIDE)


def test_a_cyrillic_code_page_is_detected_or_named(tmp_path):
    text = lines("Протокол дыхательного теста", "Время [s],Метан [ppm],VA,Qt", *LINES)
    path = write(tmp_path / "a.csv", text, "cp1251")
    for encoding in (None, "cp1251"):
        pd.testing.assert_frame_equal(bm.read(path, encoding=encoding).table, RIDE)


@pytest.mark.parametrize(
    "frame",
    [
        RIDE.set_index("time_s"),
        RIDE[OURS[1:]].set_index(pd.to_timedelta(RIDE.time_s.to_numpy(), unit="s")),
        RIDE.assign(time_s=LATE + pd.to_timedelta(RIDE.time_s, unit="s")),
        RIDE.astype({"time_s": "Int64", "ch4_ppm": "Float64"}),
        RIDE.astype(str),
    ],
)
def test_dataframes(frame):
    pd.testing.assert_frame_equal(bm.read(frame).table, RIDE)


def test_units_and_shifts_of_time_give_the_same_production(tmp_path):
    def uptake(source):
        fit = bm.fit_least_squares(bm.read(source, ambient=2))
        return fit.to_dict()["parameters"]["uptake"]["estimate"]

    clean = uptake(RIDE)
    assert clean == pytest.approx(10, rel=0.02)  # the simulated 270 ppm L/min at 27 L/mol
    for name in ("ppb.csv", "micromolar.csv", "minutes.csv", "repeated.csv", "midnight.csv"):
        assert uptake(write(tmp_path / name, SAVED[name])) == pytest.approx(clean, rel=1e-6)
    for shift in (1000, -380):
        assert uptake(RIDE.assign(time_s=RIDE.time_s + shift)) == pytest.approx(clean, rel=1e-6)


def test_micromolar_readings_keep_their_concentration_at_another_pressure():
    table = bm.read(methane_as("CH4 (µmol/L)", 1 / 27), pressure=80_000, temperature=37).table
    expected = RIDE.ch4_ppm / 27 * (8314.46 * 310.15 / 80_000)
    assert table.ch4_ppm.to_numpy() == pytest.approx(expected.to_numpy(), rel=1e-6)


def test_two_breaths_may_share_a_time(tmp_path):
    table = bm.read(write(tmp_path / "a.csv", lines(HEADER, *LINES, "0,30.5,8,5"))).table
    assert sorted(table.ch4_ppm[table.time_s == 0]) == sorted([30.5, RIDE.ch4_ppm[0]])


def test_a_blank_reading_is_counted_and_its_inputs_stay(tmp_path):
    recording = bm.read(write(tmp_path / "a.csv", lines(HEADER, "-5,,9.5,5", *LINES)))
    assert recording.table.iloc[0].isna().tolist() == [False, True, False, False]
    assert "no methane reading in 1 row" in recording.notes[0]


def test_minutes_and_seconds_carry_past_the_hour(tmp_path):
    text = "Time,CH4 (ppm)\n" + "".join(f"{clock(t)[3:]},9.5\n" for t in range(3590, 3610, 2))
    assert bm.read(write(tmp_path / "a.csv", text)).table.time_s.tolist() == [*range(3590, 3610, 2)]


def test_whole_minutes_in_a_workbook_are_minutes(tmp_path):
    rows = [["Time (mm:ss)", "VE"], *([dt.time(0, m), 10.5] for m in range(1, 20))]
    assert bm.read(write(tmp_path / "a.xlsx", rows)).table.time_s.tolist()[:2] == [60, 120]


def test_a_day_at_one_hertz_on_a_clock(tmp_path):
    body = "".join(f"{clock(30_000 + t)},{20 + t % 7}.5,8.5\n" for t in range(86_401))
    table = bm.read(write(tmp_path / "day.csv", "Time,CH4,VA\n" + body)).table
    assert np.array_equal(table.time_s, np.arange(86_401))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        (HEADER, "no rows of values"),
        ("a,b\n1,2\n3,4\n", "no row that names a time.*--column"),
        ("when,CH4 (ppm)\n1,2\n3,4\n", "no time_s among 'when'.*--column LABEL=time_s"),
        (lines(HEADER, "0,1,8,5", "5,x,8,5"), "row 3: ch4_ppm is 'x'"),
        (lines(HEADER, "0,1,8,5", "5,1_0,8,5"), "row 3: ch4_ppm is '1_0'"),
        (lines(HEADER, "0,1,8,5", "5,>100,8,5"), "row 3: ch4_ppm is '>100'"),
        (lines(HEADER, *LINES[:3], "15,1,-8,5"), "row 5: alveolar_vent.* is '-8'.*impossible"),
        (lines(HEADER, *LINES[:3], "15,9999,8,5"), "row 5: ch4_ppm is '9999'.*impossible"),
        (lines(HEADER, *LINES[:3], "1o,1,8,5"), "row 5: time_s is '1o'"),
        (lines(HEADER, "Later,1,8,5", *LINES[1:]), "row 2: time_s is 'Later'"),
        (lines(HEADER, *LINES, "9e9,1,8,5"), "row 183: .*above the limit of 7"),
        (lines(HEADER, "0,28,5,8,1,5,2"), "row 2 has 7 cells under 4 labels.*decimal commas"),
        (lines(HEADER, '0,"28,8,5', *LINES[1:]), "row 2: a cell runs on"),
        ("time_s;CH4 [ppb]\n0;27,910\n2;28,345\n", "row 2.*thousands or decimals.*--decimal"),
        ("time_s;CH4 [ppb]\n0;27.910\n2;28.345\n", "row 2.*thousands or decimals.*--decimal"),
        ("time_s;ch4_ppm\n995;27\n1.000;28\n", "row 3.*thousands or decimals.*--decimal"),
        ("Time,CH4 (ppm),VA\n0,9,8\n1,9,8\n2,9,8\n", "seconds or minutes.*--unit Time=s"),
        (
            "Time,CH4 (ppm),CO2 (%)\n" + "".join(f"{t},9,5\n" for t in range(0, 185, 5)),
            "or minutes",
        ),
        ("Time,CH4 (ppm)\n0:00,9\n0:05,9\n0:10,9\n", "minutes or hours.*--unit Time=mm:ss"),
        ("Time,CH4 (ppm)\n2025-02-30 10:00:00,9\n", "row 2.*date cannot be read"),
        ("time_s,CH4\n0,1.15\n5,0.45\n", "'CH4' has no unit.*--unit CH4=UNIT"),
        ("time_s,CH4 [mg/m3]\n0,11\n5,12\n", "'mg/m3', which does not fit ch4_ppm"),
        ("time_s,ch4_ppm\ns,ppb\n0,2000\n", "'ppb', which does not fit ch4_ppm"),
        ("time_s,VE (ATPS)\n0,11\n5,12\n", "is at ATPS"),
        ("time_s,ch4_ppm,CO\n0,9,5.2\n", "carbon monoxide.*--column CO=cardiac_output_l_min"),
        ("time_s,CH4,Methane\n0,19.5,30.5\n", "could each be ch4_ppm.*--column Methane=ignore"),
        (
            "Time [s],CH4 [ppm],Time [s],VE\n0,9,0,8\n5,9,9,8\n",
            "different times in columns 1 and 3",
        ),
        ("%PDF-1.7", "neither text nor a workbook"),
        ("PK\x03\x04 and no more", "cannot be read as a workbook"),
    ],
)
@pytest.mark.usefixtures("at_terminal")
def test_what_is_unclear_or_impossible_is_refused_with_its_cure(tmp_path, text, message):
    with pytest.raises(bm.InputError, match=rf"^a\.csv.*{message}"):
        bm.read(write(tmp_path / "a.csv", text))


@pytest.mark.parametrize(
    ("text", "options", "row"),
    [
        ("time_s;CH4 [ppb]\n0;27,910\n", {"decimal": "point"}, {"ch4_ppm": 27.91}),
        ("time_s;CH4 [ppb]\n0;27.910\n", {"decimal": "comma"}, {"ch4_ppm": 27.91}),
        ("time_s;CH4 [ppb]\n0;27 910,5\n", {}, {"ch4_ppm": 27.9105}),
        ("time_s,CH4\n0,1.15\n", {"units": {"ch4": "umol/l"}}, {"ch4_ppm": 1.15 * 27}),
        ("Time,ch4_ppm\n2,9\n3,9\n", {"units": {"Time": "min"}}, {"time_s": 120}),
        ("time_s,CO\n0,5.2\n", {"columns": {"CO": OURS[3]}}, {OURS[3]: 5.2}),
        ("time_s,CO\n0,5200\n", {"units": {"CO": "mL/min"}}, {OURS[3]: 5.2}),
        ("time_s,CO (ppm),VA\n0,5.2,10.69\n", {}, {OURS[3]: 5.41}),
        (
            "when [min],x [ppb]\n2,9500\n",
            {"columns": {"1": "time_s", "x": "ch4_ppm"}},
            {"time_s": 120, "ch4_ppm": 9.5},
        ),
        (
            "0\t19.5\n600\t8\n601\t9\n602\t9\n",
            {"columns": {"1": "time_s", "2": "ch4_ppm"}, "units": {"1": "s"}},
            {"ch4_ppm": 19.5},
        ),
        ("time_s,CH4,Methane\n0,19.5,30.5\n", {"columns": {"CH4": "ignore"}}, {"ch4_ppm": 30.5}),
        ("time_s,VE,VO2,vo2_abs\n0,20,11.2,682\n", {}, {"vo2_l_min": 0.682}),
        ("time_s,ch4_ppm\n0,0\n5,-0.25\n", {}, {"ch4_ppm": 0}),
    ],
)
def test_options_settle_what_is_unclear(tmp_path, text, options, row):
    table = bm.read(write(tmp_path / "a.csv", text), **options).table
    assert table.iloc[0][list(row)].to_dict() == pytest.approx(row)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"columns": {"nothing": "ch4_ppm"}}, "--column names 'nothing'"),
        ({"columns": {"ch4_ppm": "ch4_pmm"}}, "did you mean ch4_ppm"),
        ({"units": {"ch4_ppm": "litres"}}, "'litres' is not a unit of ch4_ppm"),
        ({"offsets": {"other.csv": 3}}, "--offset names 'other.csv'"),
        ({"ambient": float("nan")}, "ambient cannot be nan"),
        ({"pressure": 760}, "add a unit"),
        ({"dead_space": 150}, "litres"),
        ({"rest": (2000, 3000)}, "no rows from 2000 to 3000 s"),
        ({"encoding": "klingon"}, "no encoding called"),
    ],
)
@pytest.mark.usefixtures("at_terminal")
def test_wrong_options_are_refused(options, message):
    with pytest.raises(bm.InputError, match=message):
        bm.read(RIDE, **options)


@pytest.mark.parametrize(
    ("text", "rows", "warning"),
    [
        (lines(HEADER, *LINES[:9], ",30,8,5", *LINES[9:]), 181, "row 11 have no time"),
        (lines(HEADER, *LINES, ",30,8,5"), 181, "row 183 have no time"),
        (TEXT + "905,3", 181, "row 183 is cut short"),
        (lines(TEXT, "Summary", "300,35,8,5"), 181, "values in row 185 were not read"),
        (RIDE.drop(range(20, 50)).to_csv(index=False), 151, "longest from 95 to 250 s"),
    ],
)
def test_doubtful_rows_bring_a_warning(tmp_path, text, rows, warning):
    recording = bm.read(write(tmp_path / "a.csv", text))
    assert len(recording.table) == rows
    assert warning in " ".join(recording.warnings)


def test_impossible_values_can_be_dropped_instead(tmp_path):
    path = write(tmp_path / "a.csv", lines(HEADER, "-5,-999,8,5", *LINES))
    recording = bm.read(path, drop_impossible=True)
    assert np.array_equal(recording.samples("ch4_ppm")[1], RIDE.ch4_ppm)
    assert "ch4_ppm is impossible in row 2" in recording.warnings[0]


@pytest.mark.usefixtures("at_terminal")
def test_two_sheets_of_data_need_a_choice(tmp_path):
    path = write(tmp_path / "a.xlsx", {"Monday": ROWS[:100], "Friday": ROWS})
    with pytest.raises(bm.InputError, match=r"'Monday' and 'Friday'.*--sheet"):
        bm.read(path)
    assert len(bm.read(path, sheet="Monday").table) == 99


def test_a_file_above_the_size_limit_is_not_read(tmp_path):
    with (tmp_path / "a.csv").open("wb") as stream:
        stream.truncate((limits.FILE_MB + 1) * 10**6)
    with pytest.raises(bm.InputError, match="101 MB, above the limit of 100"):
        bm.read(tmp_path / "a.csv")


def test_too_many_rows_are_refused(tmp_path):
    with pytest.raises(bm.InputError, match="rows, above the limit of 1,000,000"):
        bm.read(write(tmp_path / "a.csv", "time_s,ch4_ppm\n" + "1,1\n" * limits.ROWS))


def test_a_workbook_is_measured_before_it_is_unpacked(tmp_path, monkeypatch):
    path = write(tmp_path / "a.xlsx", ROWS)
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/padding.xml", " " * 3_000_000)
    monkeypatch.setattr(limits, "UNPACKED_MB", 2)
    with pytest.raises(bm.InputError, match="3 MB when unpacked"):
        bm.read(path)


def test_a_stray_cell_far_away_is_refused_before_it_fills_the_memory(tmp_path):
    path = write(tmp_path / "a.xlsx", [*ROWS, *[[]] * 2000, {"XFD": 1}])
    with pytest.raises(bm.InputError, match="cells, above the limit"):
        bm.read(path)


@pytest.mark.parametrize(("name", "message"), [("no.csv", "cannot be opened"), (".", "a folder")])
def test_paths_that_are_not_files(tmp_path, name, message):
    with pytest.raises(bm.InputError, match=message):
        bm.read(tmp_path / name)

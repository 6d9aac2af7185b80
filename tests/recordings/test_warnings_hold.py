"""Each warning of the reader stands beside a right number. All the data are simulated."""

import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from exports import clock, write
from loggers import joined
from outcomes import CH4, LOAD, TIME, VA, apart, assert_right, person, refused, said, uptake

import bayesmethane as bm
from bayesmethane import messages
from bayesmethane.recordings.studies.cohort import read_cohort
from benchmarks import people
from benchmarks.waveforms import Instrument, trace

VE = "minute_ventilation_l_min"
TABLE = person()
TEXT = TABLE.to_csv(index=False, lineterminator="\n")
HEADER, *LINES = TEXT.splitlines(keepends=True)
GAS, CART = apart(TABLE)


def changed(column, rows, value, table=TABLE):
    table = table.astype(object)
    table.loc[rows, column] = value
    return table


def on_clock(table, label="Clock"):
    return table.assign(**{label: [clock(52_200 + t) for t in table[TIME]]})


def logged(table):
    rows = [["TOA5"], ["TIMESTAMP", "CH4"], ["TS", "ppm"]]
    return joined(rows + [[f"2025-02-01 {clock(t)}", x] for t, x in table.to_numpy()], ",")


# The files, as text or as tables, and then any options.
RECORDINGS = {
    "table_ends_early": [TEXT + "\nSummary\n300,35,8,5,3,0\n"],
    "rows_without_time": [changed(TIME, [40, 41], "")],
    "last_row_cut_short": [TEXT + "1805,3"],
    "methane_in_dry_gas": [TABLE.rename(columns={CH4: "CH4_dry (ppm)"}), {"gas": "wet"}],
    "impossible_left_out": [changed(VA, [9, 200], -500), {"drop_impossible": True}],
    "names_in_guessed_encoding": [TABLE.assign(subject="Søren").to_csv(index=False)],
    "stopwatch_restarts": [on_clock(TABLE).assign(time_s=TABLE[TIME] % 600)],
    "seconds_restored": [on_clock(TABLE).drop(columns=TIME).replace(r":\d\d$", "", regex=True)],
    "rows_marked": [changed(CH4, range(9, 30), 2.0).assign(alarm=TABLE.index.isin(range(9, 30)))],
    "rows_commented": [TEXT.replace("\n45.0,", "\n#45.0,9")],
    "analyser_stuck": [changed(CH4, range(60, 200), 27.5)],
    "other_times_near": [TABLE[::12].assign(actual_time_s=lambda t: t[TIME] + t.index % 5 * 5)],
    "logger_overflow": [logged(changed(CH4, [9, 200], 7999, GAS)), CART],
    "start_time_reread": [
        "Test time,00:14:30\n" + CART.to_csv(index=False),
        on_clock(GAS).drop(columns=TIME),
    ],
    "file_repeated": [TABLE, TABLE[::-1]],
    "one_clock_only": [on_clock(GAS).drop(columns=TIME), CART],
    "methane_lags": [TABLE.assign(ch4_ppm=TABLE[CH4].shift(8))],
    "methane_leads": [TABLE.assign(ch4_ppm=TABLE[CH4].shift(-8))],
    "flow_lost": [changed(VA, range(70, 130), 0)],
    "much_methane_trimmed": [GAS, CART[:200]],
    "methane_gaps": [TABLE.drop(index=range(70, 130))],
    "code_left_out": [changed(CH4, [9, 200], 140 * np.array([2, 1]))],
    "times_repeated": [
        pd.concat([TABLE, person().assign(ch4_ppm=lambda t: t[CH4] + 0.1)]).sort_index()
    ],
}


BY_CO2 = TABLE.drop(columns=VA).assign(
    **{VE: TABLE[VA] / 0.8, "vco2_l_min": TABLE[VA] * 40 / 863, "petco2_mmhg": 40.0}
)
# So do the notes that tell of a guess or a loss.
NOTES = {
    "units_inferred": [TABLE.rename(columns={TIME: "Time", CH4: "CH4", VA: "VA"})],
    "zeros_not_measured": [changed([VE, "vco2_l_min"], range(150, 160), 0, BY_CO2)],
    "petco2_not_alveolar": [changed("petco2_mmhg", range(0, 360, 9), 3, BY_CO2)],
    "idle_workload_filled": [TABLE.assign(workload_w=TABLE[LOAD].replace(0, np.nan))],
    "cardiac_output_held": [changed("cardiac_output_l_min", range(50, 361), np.nan)],
    "channel_in_two_files": [GAS.assign(cardiac_output_l_min=20.0), CART],
    "methane_trimmed": [GAS, CART[20:]],
    "room_air_left_out": [changed(CH4, range(345, 361), 3.37)],
    "a file cut within its last number": [TABLE[[*CART, CH4]].to_csv(index=False)[:-18]],
}


@pytest.mark.parametrize("code", RECORDINGS | NOTES)
def test_a_recordings_uptake_is_right(code, tmp_path):
    given = (RECORDINGS | NOTES)[code]
    options = next((x for x in given if isinstance(x, dict)), {})
    sources = [
        write(tmp_path / f"{i}.csv", x, "cp1252") if isinstance(x, str) else x
        for i, x in enumerate(given)
        if x is not options
    ]
    assert_right(bm.read(*sources, **options), None if " " in code else code, within=0.04)


def test_a_temperature_that_is_not_the_carts_moves_uptake_by_a_per_cent():
    table = TABLE.rename(columns={VA: VE})
    cool, warm = (bm.read(table, pressure="1013hPa", temperature=c) for c in (34, None))
    assert "temperature_not_btps" in said(cool)
    assert uptake(cool) == pytest.approx(uptake(warm), rel=0.011)


@pytest.mark.parametrize(
    ("code", "level", "response_s", "room"),
    [
        ("trace_smeared", 10, (1.0, 1.1), 3.37),
        ("trace_may_be_smeared", 2.5, (1.0, 1.1), 2.0),
        ("trace_may_be_smeared", 2.5, (0.03, 0.08), 3.9),
        ("no_breaths_in_room_air", 0.5, (20, 21), 2.0),
    ],
)
def test_a_traces_doubt_covers_its_error(code, level, response_s, room):
    """Nobody gives room air, and the trace has no stretch of it, so it is taken as 2 ppm."""
    table = person(uptake=(level, level), protocol="rest")[:120]
    table = table.assign(ch4_ppm=table[CH4] - people.ROOM_PPM + room, ambient_ppm=room)
    raw = trace(table, Instrument(5.0, 0.01, response_s), np.random.default_rng(0))[0]
    recording = bm.read(raw[raw[TIME].between(60, 590)])
    ratio = (recording.samples(CH4)[1].mean() - 2) / (table[CH4].mean() - room)
    assert code in said(recording) and abs(np.log(ratio)) < 1.96 * recording.trace_sd


def study(**columns):
    tables = [person(i)[::6].assign(subject=name) for i, name in enumerate(["01", "02", "03"])]
    return pd.concat(
        t.assign(**{k: v[i] for k, v in columns.items()}) for i, t in enumerate(tables)
    )


def listing(*names):
    return {
        "subjects": pd.DataFrame({"subject": names, "arm": ["a1", "b1", "a1", "b1"][: len(names)]})
    }


ARMS = {"arm": ["a1", "b1", "a1"]}
STUDIES = {
    "subjects_without_recording": (study(), listing("01", "02", "03", "04")),
    "subjects_matched": (study(), listing(1, 2, 3)),
    "spellings_merged": (study(arm=["a1", "b1", "a-1"]).replace("a-1", "a_1"), {}),
    "recording_repeated": (pd.concat([study(**ARMS), study(**ARMS)[:61].assign(subject="9")]), {}),
}


@pytest.mark.parametrize("code", STUDIES)
def test_a_study_is_that_of_the_clean_table(code):
    table, options = STUDIES[code]
    found = read_cohort(table, covariates=["arm"], **options)
    assert code in said(*found)
    for one, clean in zip(found, read_cohort(study(**ARMS), covariates=["arm"]), strict=True):
        assert (one.subject, one.covariates) == (clean.subject, clean.covariates)
        assert one.table.equals(clean.table)


SHEETS = {
    "gas_not_named": "id,T0,T20,T40\nA,11,12,13\nB,21,22,23\n",
    "patients_without_readings": "id,CH4_0,CH4_20,CH4_40\nA,11,12,13\nC,,,\nB,21,22,23\n",
    "patients_repeated": "id,CH4_0,CH4_20,CH4_40\nA,11,12,13\nA,21,22,23\n",
}


@pytest.mark.parametrize("code", SHEETS)
def test_a_sheets_tests_are_as_written(code, tmp_path):
    found = read_cohort(write(tmp_path / "a.csv", SHEETS[code]))
    assert code in said(*found)
    assert [r.samples(CH4)[1].tolist() for r in found] == [[11, 12, 13], [21, 22, 23]]


def test_no_warning_is_without_such_a_test():
    elsewhere = {"temperature_not_btps", "trace_smeared", "trace_may_be_smeared"}
    elsewhere |= {"rows_hidden", "cells_struck"}  # in test_workbook_kinds.py
    elsewhere |= {"covariate_stands_alone"}  # in test_untidy_studies.py
    for name in ("recordings", "studies"):
        text = Path(messages.__file__).with_name(f"{name}.toml").read_text("utf-8")
        assert tomllib.loads(text)["warning"].keys() <= {*RECORDINGS, *STUDIES, *SHEETS, *elsewhere}


DOUBTS = {
    "level_unusual": (TABLE.assign(ch4_ppm=100 * TABLE[CH4]), {"units": {CH4: "ppm"}}),
    "share_may_be_fraction": (
        TABLE.assign(co2_percent=0.051),
        {"columns": {"co2_percent": "ignore"}},
    ),
    "methane_all_zero": (TABLE.assign(ch4_ppm=0.0), {"ambient": 0}),
    "span_too_short": (CART.assign(time_s=TABLE[TIME] / 60), {"units": {TIME: "min"}}),
}


@pytest.mark.parametrize("code", DOUBTS)
def test_what_would_give_a_wrong_number_gives_none_until_it_is_settled(code):
    table, cure = DOUBTS[code]
    assert refused(table).code == code
    assert not bm.read(table, **cure).warnings


def test_minutes_that_are_labelled_as_seconds_give_no_number():
    assert refused(TABLE.assign(time_s=TABLE[TIME] / 60)).code == "span_too_short"


def test_a_sheet_that_speaks_only_of_hydrogen_is_refused(tmp_path):
    with pytest.raises(bm.InputError, match="says hydrogen"):
        read_cohort(write(tmp_path / "a.csv", "Lactulose test: H2\n\n" + SHEETS["gas_not_named"]))


@pytest.mark.parametrize("row", [20, 200])
def test_a_short_row_is_read_only_if_no_value_has_moved(row, tmp_path):
    def without(column):
        cells = LINES[row].strip().split(",")
        short = ",".join(cells[:column] + cells[column + 1 :]) + "\n"
        return write(tmp_path / "a.csv", "".join([HEADER, *LINES[:row], short, *LINES[row + 1 :]]))

    assert_right(bm.read(without(list(TABLE).index(LOAD))), within=1e-9)
    assert refused(without(1)).code == "wrong_width"


def test_a_stopwatch_that_was_paused_gives_way_to_the_clock():
    table = on_clock(TABLE).drop(index=range(40, 70))
    table[TIME] -= 150 * (table.index >= 70)
    assert bm.read(table).table[TIME].tolist() == (5 * table.index).tolist()
    coarse = table.assign(Clock=table["Clock"].str[:5])
    assert refused(coarse).code == "times_differ"

import json

import numpy as np
import pandas as pd
import pytest
from exports import ride, write

import bayesmethane as bm
from bayesmethane.recordings.account import as_table
from bayesmethane.recordings.phases import find_phases, rest_phase

VA, Q = "alveolar_ventilation_l_min", "cardiac_output_l_min"
VE, RATE = "minute_ventilation_l_min", "breath_rate_per_min"


def constant(**columns):
    return pd.DataFrame({"time_s": np.arange(0.0, 50, 5), **columns})


@pytest.mark.parametrize(
    ("columns", "options", "expected", "sd"),
    [
        ({VA: 9.0, VE: 30.0}, {}, 9.0, None),
        ({"vco2_l_min": 1.0, "petco2_mmhg": 40.0}, {}, 863 / 40, 0.06),
        ({"vco2_l_min": 1.0, "FetCO2 (%)": 5.0}, {"pressure": "647 mmHg"}, 863 / 30, 0.06),
        ({VE: 30.0, RATE: 20.0}, {"dead_space": 0.2}, 26.0, 0.07),
        ({VE: 30.0, "tidal_volume_l": 1.5}, {"dead_space": 0.2}, 26.0, 0.07),
        ({"tidal_volume_l": 1.5, RATE: 20.0}, {}, 20 * (1.5 - 0.14 - 0.14 * 1.5), 0.1),
        ({VE: 30.0}, {}, 0.86 * 30 - 0.14 * 19.8, 0.12),
        ({VE: 30.0}, {"ventilation_sd": 0}, 0.86 * 30 - 0.14 * 19.8, 0),
        ({VA: 9.0}, {"ventilation_sd": 0.05}, 9.0, 0.05),
    ],
)
def test_ventilation_and_its_uncertainty(columns, options, expected, sd):
    recording = bm.read(constant(**columns), **options)
    assert recording.table[VA].to_numpy() == pytest.approx(expected, rel=1e-4)
    assert recording.ventilation_sd == sd
    assert (VA in recording.origins) == (VA not in columns)


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ({Q: 7.0, "vo2_l_min": 1.0}, 7.0),
        ({Q: 0.0, "vo2_l_min": 1.0, "heart_rate_bpm": 60.0}, 9.85),
        ({"heart_rate_bpm": 60.0, "workload_w": 100.0}, 4.8),
        ({"workload_w": 100.0}, 4.79 + 5.06 * 1.5),
        ({"heart_rate_bpm": 0.0}, 11.07),
    ],
)
def test_cardiac_output_comes_from_the_best_source(columns, expected):
    table = bm.read(constant(**{VA: 33.12}, **columns)).table
    assert table[Q].to_numpy() == pytest.approx(expected)


def test_a_measured_dead_space_is_that_of_quiet_breathing_and_grows_with_the_breath():
    frame = constant(**{VE: np.repeat([6.0, 32.0], 5), RATE: np.repeat([10.0, 20.0], 5)})
    alveolar = bm.read(frame, dead_space=0.2).table[VA].to_numpy()
    assert alveolar[[0, -1]] == pytest.approx([10 * (0.6 - 0.2), 20 * (1.6 - 0.2 - 0.14 * 1.0)])


def test_a_sample_that_was_not_alveolar_does_not_inflate_ventilation():
    frame = constant(vco2_l_min=1.0, petco2_mmhg=40.0)
    frame.loc[3, "petco2_mmhg"], frame.loc[6, "petco2_mmhg"] = 4.0, 0.0
    assert bm.read(frame).table[VA].to_numpy() == pytest.approx(863 / 40, rel=1e-4)


def test_more_alveolar_than_minute_ventilation_is_refused():
    with pytest.raises(bm.InputError, match=r"2\.2 times minute ventilation"):
        bm.read(constant(vco2_l_min=1.0, petco2_mmhg=40.0, **{VE: 10.0}))


@pytest.mark.parametrize("columns", [{VA: 9.0}, {VE: 9.0}, {VE: 9.0, RATE: 40.0}])
def test_a_dead_space_that_cannot_be_used_is_refused(columns):
    with pytest.raises(bm.InputError, match=r"dead.space"):
        bm.read(constant(**columns), dead_space=0.3)


def test_a_recording_without_ventilation_reads_and_is_refused_later():
    with pytest.raises(bm.InputError, match=f"no values for {VA}"):
        bm.read(constant(ch4_ppm=9.5)).require(VA)


def test_details_survive_json():
    recording = bm.read(constant(**{VE: 30.0}, subject="007"), rest=(0, 20), pressure=90_000)
    restored = bm.Recording.restore(recording.table, json.loads(json.dumps(recording.details())))
    assert restored.details() == recording.details()


RIDE = ride()
WORKING = (RIDE.time_s >= 300) & (RIDE.time_s < 660)


@pytest.mark.parametrize(
    ("columns", "options", "start", "end"),
    [
        ({"workload_w": 75.0 * WORKING}, {}, 0, 295),
        ({"Load [W]": np.where(WORKING, 75.0, np.nan)}, {}, 0, 295),
        ({"Phase": np.where(RIDE.time_s < 200, "Ruhe", "Belastung")}, {}, 0, 195),
        ({"Phase": ["REST"] * 100 + ["EXERCISE"] * 81, "workload_w": 75.0 * WORKING}, {}, 0, 295),
        ({}, {}, 0, pytest.approx(300, abs=15)),
        ({"workload_w": 75.0 * WORKING}, {"rest": (60, 240)}, 60, 240),
    ],
)
def test_the_rest_phase(columns, options, start, end):
    recording = bm.read(RIDE.assign(**columns), **options)
    rest = rest_phase(recording)
    assert (rest.start_s, rest.end_s) == (start, end)
    (found,) = (phase for phase in find_phases(recording) if phase.start_s == rest.start_s)
    assert (found.end_s, found.resting) == (rest.end_s, True)


@pytest.mark.parametrize("load_s", [None, 300, 310])
def test_phases_take_the_users_names(load_s):
    names = np.array(["Supine", "Seated", "Cycling", "After"])
    table = RIDE.assign(phase=names[np.searchsorted([150, 300, 660], RIDE.time_s, "right")])
    if load_s:
        table["workload_w"] = 75.0 * table.time_s.between(load_s, 655)
    recording = bm.read(table)
    saved = bm.Recording.restore(recording.table, json.loads(json.dumps(recording.details())))
    for again in (recording, saved, bm.read(as_table(recording))):
        found = [(phase.name, phase.start_s, phase.resting) for phase in find_phases(again)]
        assert found == [*zip(names, [0, 150, 300, 660], [1, 1, 0, 1], strict=True)]


def test_a_named_phase_with_several_loads_gives_one_for_each():
    load = np.array([0, 50, 100])[np.searchsorted([300, 600], RIDE.time_s, "right")]
    table = RIDE.assign(workload_w=load, Stage=np.where(load, "Ride", "Ruhe"))
    names = [phase.name for phase in find_phases(bm.read(table))]
    assert names == ["Ruhe", "Ride, 50 W", "Ride, 100 W"]


def test_wandering_pedal_power_is_one_stage():
    power = np.random.default_rng(0).normal(100, 12, len(RIDE)) * WORKING
    power[90] = 0
    phases = find_phases(bm.read(RIDE.assign(workload_w=power)))
    assert [(phase.start_s, phase.resting) for phase in phases] == [(0, 1), (300, 0), (660, 1)]


@pytest.mark.parametrize(
    "times",
    [
        ["0", "20", "40", "60"],
        ["08:00", "08:20", "08:40", "09:00"],
        ["0 min", "20 min", "40 min", "60 min"],
    ],
)
def test_a_clinical_breath_test(tmp_path, times):
    rows = zip(times, [3, 9, 21, 30], ["<1", "0", "4", "<2"], [5.1, 2.4, 5.5, 5.0], strict=True)
    recording = bm.read(write(tmp_path / "a.csv", [["Time", "H2", "CH4", "CO2"], *rows]))
    assert recording.table.to_dict("list") == {
        "time_s": [0, 1200, 2400, 3600],
        "ch4_ppm": [0.5, 0, 4, 1],
        "h2_ppm": [3, 9, 21, 30],
        "co2_percent": [5.1, 2.4, 5.5, 5.0],
        "ch4_resolution_ppm": [1, 1, 1, 2],
    }


@pytest.mark.parametrize("text", ["time_s,ch4_ppm\n0,<1\n", "H2 (ppm),CH4 (ppm)\n7,< 1\n"])
def test_a_single_sample(tmp_path, text):
    table = bm.read(write(tmp_path / "a.csv", text)).table
    table = table.drop(columns="h2_ppm", errors="ignore")
    assert table.to_dict("list") == {"time_s": [0], "ch4_ppm": [0.5], "ch4_resolution_ppm": [1]}


def test_only_the_bounded_reading_of_an_unrounded_series_has_a_resolution(tmp_path):
    table = bm.read(write(tmp_path / "a.csv", "time_s,ch4_ppm\n0,<1\n900,2.4\n")).table
    assert table.ch4_resolution_ppm.tolist() == [1, 0]

"""What a file shows of its own faults is acted on, or refused. All the data are simulated."""

import json

import numpy as np
import pandas as pd
import pytest
from exports import SHARED, clock, needs_shared, write
from outcomes import CH4, LOAD, TIME, VA, apart, assert_right, person, refused, said, uptake

import bayesmethane as bm
from bayesmethane.recordings.studies.cohort import read_cohort
from benchmarks.waveforms import Instrument, trace

VE = "minute_ventilation_l_min"
FOLDER = SHARED / "defaults"
CASES = json.loads((FOLDER / "expected.json").read_text("utf-8")) if FOLDER.is_dir() else {}
UNSAMPLED = [name for name, case in CASES.items() if case["words"][0] == "steady"]


@needs_shared
@pytest.mark.parametrize("name", UNSAMPLED or ["absent"])
def test_the_shared_cases_that_need_no_sampling(command, monkeypatch, name):
    case = CASES[name]
    monkeypatch.chdir(FOLDER)
    status, printed, error = command(*case["words"], "--json")
    if status or "near" not in case:
        for word in case["words"]:
            error = error.replace(word, "") if (FOLDER / word).is_file() else error
        assert status == 2 and any(cause.lower() in error.lower() for cause in case["refuse"])
        return
    for parameter, (truth, tolerance) in case["near"].items():
        found = json.loads(printed)["parameters"][parameter]["estimate"]
        assert found == pytest.approx(truth, abs=tolerance)


@needs_shared
def test_the_offsets_of_a_studys_folder_are_found():
    folder = SHARED / "crossover"
    listed = pd.read_csv(folder / "subjects.csv")
    recordings = read_cohort(folder, subjects=listed[["subject", "visit", "file"]])
    found = [said(recording)["offset_found"]["offset_s"] for recording in recordings]
    assert found == pytest.approx(listed["offset"].dropna().tolist(), abs=5)


@pytest.mark.parametrize("seconds", [-4000, -300, -45, 60, 385, 900])
@pytest.mark.parametrize("logs", [1, 2])
def test_clocks_that_are_apart_are_aligned(seconds, logs):
    gas, cart = apart(person(), seconds)
    recording = bm.read(*([gas] if logs == 1 else [gas[:150], gas[150:]]), cart)
    assert said(recording)["offset_found"]["offset_s"] == pytest.approx(-seconds, abs=8)
    assert_right(recording, within=0.02)
    assert not recording.warnings


@pytest.mark.parametrize("kind", [{}, {"protocol": "rest"}, {"uptake": (0.01, 0.01)}])
@pytest.mark.parametrize("seed", range(3))
def test_files_that_show_no_offset_stay_where_they_are(kind, seed):
    recording = bm.read(*apart(person(seed, wander=0.2, **kind)))
    assert "offset_found" not in said(recording) and not recording.warnings


@pytest.mark.parametrize("seconds", [0, -90, 90])
@pytest.mark.parametrize("kind", [{"at_work": (-0.5, -0.3)}, {"bursts": 2}, {"wander": 0.3}])
def test_a_change_in_the_gut_neither_hides_an_offset_nor_makes_one(kind, seconds):
    for seed in range(3):
        recording = bm.read(*apart(person(seed, protocol="stages", **kind), seconds))
        found = said(recording).get("offset_found", {"offset_s": 0})["offset_s"]
        assert found == pytest.approx(-seconds, abs=12) and not recording.warnings


def intervals(seconds):
    """Work and rest alternate every two minutes, so one cycle matches the next."""
    time_s = np.arange(0.0, 1800, 5)
    flow = np.where(time_s // 120 % 2, 30.0, 10.0)
    table = bm.simulate(pd.DataFrame({TIME: time_s, VA: flow}), noise=True, seed=0)
    gas, cart = apart(table[[TIME, CH4, VA]], seconds)
    return gas[100:260], cart


def test_an_offset_in_doubt_is_refused_until_it_is_given(tmp_path):
    assert not bm.read(*intervals(0)).warnings
    gas, cart = intervals(100)
    assert refused(gas, cart).code == "offset_in_doubt"
    assert not bm.read(gas, cart, offsets={"table 1": -100}).warnings
    files = write(tmp_path / "a.csv", gas), write(tmp_path / "b.csv", cart)
    with pytest.raises(bm.InputError, match=r"a\.csv seems out of step"):
        read_cohort({"P1": list(files)})


@pytest.mark.parametrize(
    "label",
    [
        *("Mixed expired CH4 (ppm)", "CH4 mixed [ppm]", "CH4_mix_ppm", "FECH4 (ppm)"),
        *("Methane (ppm, mixing chamber)", "MixedCH4 ppm", "Douglas bag CH4 (ppm)"),
        *("Mean expired CH4 (ppm)", "Expired CH4, mixed (ppm)"),
    ],
)
@pytest.mark.parametrize("mapped", [False, True])
def test_a_label_says_that_the_gas_is_mixed(label, mapped):
    table = person(mask_l=0.1, chamber_l=2.0).rename(columns={CH4: label})
    recording = bm.read(table, columns={label: CH4} if mapped else None)
    assert recording.breath == "mixed"
    assert_right(recording, "mixed_by_label")


def test_end_tidal_gas_is_preferred_to_mixed():
    recording = bm.read(person().rename(columns={CH4: "CH4"}).assign(**{"CH4 mixed (ppm)": 9.5}))
    assert recording.breath == "end-tidal"
    assert_right(recording)


def fast(hertz, share):
    """The analyser's log, which holds this share of alveolar gas and shows no breaths."""
    table, time_s = person(), np.arange(0, 1800, 1 / hertz)
    ppm = 3.37 + share * (np.interp(time_s, table[TIME], table[CH4]) - 3.37)
    ppm *= np.random.default_rng(0).normal(1, 0.01, len(ppm))
    return pd.DataFrame({TIME: time_s, CH4: ppm, "simulated": 1}), table.drop(columns=CH4)


@pytest.mark.parametrize("hertz", [2, 20])
def test_a_fast_series_without_breaths_needs_someones_word(hertz, command, tmp_path):
    assert refused(*fast(hertz, 0.5)).code == "no_breaths_seen"
    gas, cart = fast(hertz, 1.0)
    assert_right(bm.read(gas, cart, breath="end-tidal"))
    assert_right(bm.read(gas.rename(columns={CH4: "End-tidal CH4 (ppm)"}), cart))

    path = write(tmp_path / "a.csv", gas[:2000])
    for flags, doubts in (([], ["no_breaths_seen"]), (["--breath", "end-tidal"], [])):
        again = write(tmp_path / "b.csv", command("inspect", "--csv", path, *flags)[1])
        assert [warning.code for warning in bm.read(again).warnings] == doubts


@pytest.mark.parametrize("label", ["session", "Trial", "condition", None])
@pytest.mark.parametrize("sort", [False, True])
def test_two_sessions_are_not_merged(label, sort):
    both = [person(), person(1, uptake=(5, 5))]
    table = pd.concat(t.assign(**{label: i} if label else {}) for i, t in enumerate(both))
    message = refused(table.sort_values(TIME, kind="stable") if sort else table)
    without = "readings_share_times" if sort else "time_restarts"
    assert message.code == ("visits_unnamed" if label else without)
    assert label is None or repr(label) in message


@pytest.mark.parametrize(
    ("columns", "later_s", "code"),
    [
        (["session"], 1805, "visits_unnamed"),
        (["Test"], 5400, "visits_unnamed"),
        ([], 86_400, "sessions_apart"),
    ],
)
def test_two_sessions_on_one_clock_are_not_merged(columns, later_s, code):
    both = [person().assign(**dict.fromkeys(columns, i)) for i in (1, 2)]
    both[1][TIME] += later_s
    assert refused(pd.concat(both)).code == code


@pytest.mark.parametrize("step_s", [2, 3, 5])
def test_a_raw_trace_that_is_sampled_too_slowly_is_refused(step_s):
    raw = trace(person(), Instrument(1 / step_s, 0.03), np.random.default_rng(0))[0]
    assert refused(raw, apart(person())[1]).code == "breaths_too_fast"
    assert not bm.read(person(missed=0.15)).warnings


@pytest.mark.parametrize("step", [1, 6, 15])
@pytest.mark.parametrize("starts", [[380, 1400], [1500], [900]])
@pytest.mark.parametrize("backwards", [False, True])
def test_time_that_starts_again_is_refused(step, starts, backwards):
    table = person()[::step]
    table[TIME] -= np.array([0, *starts])[np.searchsorted(starts, table[TIME], "right")]
    assert refused(table[::-1] if backwards else table).code == "time_restarts"


@pytest.mark.parametrize(
    "arrange",
    [
        lambda t: t.sort_values(LOAD, kind="stable"),
        lambda t: pd.concat([t[200:], t[:200]]),
        lambda t: pd.concat([t.drop(index=50), t[50:51]]),
        lambda t: pd.concat([t.drop(columns=CH4), t[[TIME, CH4]]]),
        lambda t: pd.concat([t, t[:100]]),
    ],
)
def test_rows_that_are_only_out_of_order_are_sorted(arrange):
    assert_right(bm.read(arrange(person())), within=1e-9)


def test_times_that_lost_their_seconds_get_them_back():
    table = person()[3:]
    stamps = [f"2025-02-01 {clock(36_000 + t)[:5]}" for t in table[TIME]]
    recording = bm.read(table.assign(time_s=stamps).rename(columns={TIME: "Time"}))
    assert recording.table[TIME].tolist() == table[TIME].tolist()
    assert_right(recording, "seconds_restored", within=0.01)


def once_a_phase(table, place, columns=(VA,)):
    phase = np.searchsorted([380, 1400], table[TIME], "right")
    rows = [own[round(place * (len(own) - 1))] for own in table.groupby(phase).groups.values()]
    settled = table[table[TIME].between(1520, 1800) | (phase < 2)]
    means = settled.groupby(phase[settled.index])[list(columns)].median()
    table[list(columns)] = np.nan
    table.loc[rows, list(columns)] = means.to_numpy()
    return table


@pytest.mark.parametrize("place", [0, 0.5, 1])
@pytest.mark.parametrize("form", ["workload", "labels", "two files"])
def test_one_ventilation_a_phase_holds_for_the_phase(place, form):
    table = once_a_phase(person(), place)
    if form == "labels":
        names = np.array(["rest", "work", "recovery"])
        table = table.assign(phase=names[np.searchsorted([380, 1400], table[TIME], "right")])
        table = table.drop(columns=LOAD)
    files = [table.drop(columns=VA), table[[TIME, VA]].dropna()] if form == "two files" else [table]
    recording = bm.read(*files)
    assert_right(recording, "held_by_phase")
    assert not recording.warnings


def test_a_workload_may_be_written_once_a_phase_too():
    assert_right(bm.read(once_a_phase(person(), 0, (VA, LOAD))), "held_by_phase")


def test_a_few_ventilations_without_their_phases_are_refused():
    assert refused(once_a_phase(person(), 0).drop(columns=LOAD)).code == "ventilation_too_sparse"
    table = person()
    table.loc[1:, VA] = np.nan
    assert refused(table).code == "ventilation_too_sparse"
    assert_right(bm.read(table[:70]))


@pytest.mark.parametrize("span_s", [(800, 920), (800, 830), (300, 700), (0, 200), (1500, 1800)])
@pytest.mark.parametrize("value", [0.0, 0.2, np.nan])
@pytest.mark.parametrize("files", [1, 2])
def test_lost_flow_is_not_taken_as_measured(span_s, value, files):
    table = person()
    table.loc[table[TIME].between(*span_s), VA] = value
    recording = bm.read(*(apart(table, 200) if files == 2 else [table]))
    assert_right(recording, None if np.isnan(value) else "flow_lost", within=0.03)


@pytest.mark.parametrize("span_s", [(380, 1395), (300, 700), (1200, 1600), (600, 1450)])
@pytest.mark.parametrize("dropped", [[], [LOAD]])
def test_flow_that_is_lost_across_a_change_is_not_bridged(span_s, dropped):
    table = person().drop(columns=dropped)
    table.loc[table[TIME].between(*span_s), VA] = 0
    assert_right(bm.read(table), "flow_lost")


def test_a_trickle_at_work_is_lost_flow_and_so_is_all_that_the_flow_meter_gives():
    table = person()
    table[VA] = table[VA].mask(table[TIME].between(800, 1000), 3.0)
    assert_right(bm.read(table), "flow_lost", within=0.03)
    cart = {VE: table[VA] / 0.8, "vco2_l_min": table[VA] * 40 / 863, "petco2_mmhg": 40.0}
    assert_right(bm.read(table.drop(columns=VA).assign(**cart)), "flow_lost")


def test_scattered_zeros_are_lost_flow():
    table = person().rename(columns={VA: VE})
    lost = np.random.default_rng(0).random(len(table)) < 0.15
    found = uptake(bm.read(table.assign(**{VE: table[VE].mask(lost, 0)})))
    assert found == pytest.approx(uptake(bm.read(table)), rel=0.03)


@pytest.mark.parametrize("seconds", [15, 60])
def test_a_held_breath_is_kept(seconds):
    time_s = np.arange(0.0, 400, 2)
    protocol = pd.DataFrame({TIME: time_s, VA: 8.0 * ((time_s < 200) | (time_s > 200 + seconds))})
    recording = bm.read(bm.simulate(protocol, noise=True, seed=0))
    assert recording.table[VA].tolist() == protocol[VA].tolist() and not recording.warnings


def spoilt(label, sound, bad, first=300):
    """From a row on, the readings are a calibration gas's, and a column says so."""
    table = person()
    table.loc[first:, CH4] = 50.0
    return table.assign(**{label: np.where(table.index < first, sound, bad)})


@pytest.mark.parametrize(
    "marks",
    [
        *(("ALARM_STATUS", 0, 4), ("ErrorCode", "", "E12"), ("DIAG", 0, 16), ("Exclude", "", "*")),
        *(("Status", "OK", "Low flow"), ("INST_STATUS", 963, 835), ("valid", "yes", "no")),
        *(("Mode", "run", "CAL"), ("Inlet", "sample", "cylinder"), ("QC flag", 0, 1)),
    ],
    ids=lambda marks: marks[0],
)
def test_rows_that_are_marked_are_left_out(marks):
    recording = bm.read(spoilt(*marks))
    assert recording.samples(CH4)[0].max() == 1495
    assert_right(recording, "rows_marked", within=0.03)
    assert len(bm.read(spoilt(*marks), columns={marks[0]: "ignore"}).table) == 361


@pytest.mark.parametrize(
    ("marks", "code"),
    [
        (("MPVPosition", 1, 2), "several_inlets"),
        (("Valve no.", "A", "B", 40), "several_inlets"),
        (("Status", 1, 0, 180), "status_unclear"),
        (("Alarm", 0, 1, 0), "all_rows_marked"),
    ],
)
def test_marks_that_leave_the_sound_rows_unclear_are_refused(marks, code):
    message = refused(spoilt(*marks))
    assert message.code == code and marks[0] in message


def test_columns_that_only_look_like_marks_change_nothing():
    table = person()
    others = {"Line": table.index + 1, "Smoking status": table.index % 2, "Flag": 1, "Valve": 3}
    recording = bm.read(table.assign(Status=np.where(table[LOAD], "work", "rest"), **others))
    assert len(recording.samples(CH4)[0]) == len(table) and not recording.warnings

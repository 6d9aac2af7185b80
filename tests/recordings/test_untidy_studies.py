"""Ordinary mistakes in a study's table. All the data are simulated."""

import json

import numpy as np
import pandas as pd
import pytest
from exports import OURS, SHARED, needs_shared, ride, write

import bayesmethane as bm
from bayesmethane.recordings.studies.cohort import read_cohort
from bayesmethane.recordings.studies.spelling import near_misses, plain
from bayesmethane.recordings.studies.visits import in_order

TIME, CH4, VA, _ = OURS
RIDE = ride(step_s=20)
WEIGHTS = [58, 63, 67, 72, 76, 81]


def spot(readings, **columns):
    minutes = 20 * np.arange(len(readings))
    return pd.DataFrame({"Time (min)": minutes, "CH4 (ppm)": readings, **columns})


def study(names=None, **columns):
    """A short recording for each value of the columns."""
    names = names or [f"P{i}" for i in range(len(next(iter(columns.values()))))]
    return pd.concat(
        spot([20 + i, 22, 21.5 + i, 23], alveolar_ventilation_l_min=6.0).assign(
            subject=name, **{label: values[i] for label, values in columns.items()}
        )
        for i, name in enumerate(names)
    )


def codes(*recordings):
    return [warning.code for recording in recordings for warning in recording.warnings]


@pytest.mark.parametrize(
    ("column", "code"),
    [*((CH4, x) for x in (999, 999.9, 99, 888, 998, -9, -1)), (VA, 99), (VA, 99.9)],
)
@pytest.mark.parametrize("rows", [[0], [7, 8, 9, 30], [45]])
def test_a_code_reads_as_a_blank_would(column, code, rows):
    coded, blank = RIDE.copy(), RIDE.copy()
    coded.loc[rows, column], blank.loc[rows, column] = code, np.nan
    recording = bm.read(coded.sample(frac=1, random_state=0))
    pd.testing.assert_frame_equal(recording.table, bm.read(blank).table)
    assert codes(recording) == ["code_left_out"] and f"{code:g}" in recording.warnings[0]


@pytest.mark.parametrize(
    ("readings", "lost"),
    [
        ([3, 4, 999, 4, 5], 999),
        ([3, 99, 4, 6, 25, 60, 70], 99),
        ([12, 15, -1, 30], -1),
        ([25, 28, 0, 31, 30], 0),
        ([12, 13, 1.4, 13, 12], 1.4),
        ([40, 75, 99, 88, 77], None),
        ([0, 1, -1, 0, 2], None),
        ([2, 18, 25, 40, 38], None),
        ([3, 3, 4, 9, 45, 80], None),
        ([12, 13, 35, 14, 12], None),
        ([2, 2, 3, 2, 20], None),
    ],
)
def test_a_breath_test_loses_only_what_is_surely_no_reading(readings, lost):
    recording = bm.read(spot(readings))
    assert recording.samples(CH4)[1].tolist() == [x for x in readings if x != lost]
    assert codes(recording) == ["code_left_out"] * (lost is not None)


@pytest.mark.parametrize(
    ("readings", "row"),
    [
        ([42, 45, 41, 44, 99], 4),
        ([88, 30, 33, 31, 32], 0),
        ([12, 13, 140, 13, 12], 2),
        ([14, 15, 16, 14, 110], 4),
        ([4, 5, 40, 4, 5], 2),
        ([4, 5, 555, 4, 5], 2),
        ([1.3, 13, 12, 14, 13], 0),
    ],
)
def test_a_reading_in_doubt_is_refused_until_it_is_vouched_for(readings, row):
    with pytest.raises(bm.InputError, match=f"row {row + 2}.*'{readings[row]} ppm'"):
        bm.read(spot(readings))
    recording = bm.read(spot([f"{x} ppm" if i == row else x for i, x in enumerate(readings)]))
    assert recording.samples(CH4)[1].tolist() == readings and not recording.warnings


@needs_shared
@pytest.mark.parametrize(("file", "cell"), [("code-99.csv", "'99'"), ("slip-140.csv", "'140'")])
def test_the_shared_breath_tests_in_doubt(command, file, cell):
    status, _, error = command("fit", SHARED / "defaults" / file, "--model", "breath-test")
    assert status == 2 and cell in error


def test_true_readings_that_look_like_codes_are_kept():
    for seed in range(20):
        table = ride(seed, step_s=10, noise=0.1)
        table[CH4] = (table[CH4] * (2 + seed / 4)).round()
        assert not codes(bm.read(table.assign(workload_w=99 * (table[VA] > 20))))


def test_nothing_but_codes():
    with pytest.raises(bm.InputError, match="nothing but '999'"):
        bm.read(spot([999] * 4))


@pytest.mark.parametrize("word", ["BLQ", "<LOD", "< LLOQ", "bdl", "n.d.", "not detected", "<DL"])
@pytest.mark.parametrize("low", [2, 5])
def test_readings_below_the_limit_are_never_dropped(word, low):
    with pytest.raises(bm.InputError, match=r"row 2.*detection limit.*<1") as raised:
        bm.read(spot([word] * low + [4, 9, 7][: 5 - low]), drop_impossible=True)
    assert "drop" not in str(raised.value)


def test_a_reading_above_the_range_is_called_high():
    with pytest.raises(bm.InputError, match="high, not missing"):
        bm.read(spot([40, 80, ">100", 90]))


@pytest.mark.parametrize(
    ("label", "values", "cell"),
    [
        *(("weight", WEIGHTS, x) for x in (-99, -9, 0, 999, 999.9, "unknown", "n.d.")),
        ("score", [0, 3, 5, 12], -99),
        ("change", [-3, 2, 0.5, 4], -999),
        ("smoker", [0, 1, 0, 1], "not known"),
    ],
)
def test_a_covariates_code_for_missing_is_refused(label, values, cell):
    with pytest.raises(bm.InputError, match=f"Subject 'P0' has '?{cell}'? for {label}"):
        read_cohort(study(**{label: [cell, *values]}), covariates=[label])


@pytest.mark.parametrize(
    ("values", "code"),
    [
        ([21, 26, 33, 40, 99], "covariate_coded"),
        ([1, 2, 2, 1, 9], "covariate_coded"),
        ([0, 1, 1, 0, 1, 0, -1], "covariate_coded"),
        ([*WEIGHTS, 70_000], "covariate_in_other_unit"),
        ([*WEIGHTS, 700], "covariate_in_other_unit"),
        ([1, 2, 3, 1, 2, 3], "groups_or_amounts"),
        (["f", "m", "unknown", "f"], "level_is_missing"),
        (["f", "m", "f", "m", "f", "NK"], "level_is_missing"),
        (["f", "m", -99, "f"], "level_is_missing"),
        (["M", "male", "female"], "levels_alike"),
        (["placebo", "drug", "placebo", "plcebo"], "levels_alike"),
        (["placebo", "drug", "durg", "drug"], "levels_alike"),
        ([60, 70, "65kg"], "numbers_among_levels"),
    ],
)
def test_a_covariate_in_doubt_is_refused(values, code):
    with pytest.raises(bm.InputError) as raised:
        read_cohort(study(x=values), covariates=["x"])
    assert raised.value.args[0].code == code


@pytest.mark.parametrize("stray", ["plcebo", "unknown", 999])
def test_to_ask_for_groups_makes_no_group_of_a_slip(stray):
    with pytest.raises(bm.InputError, match=f"Subject 'P4' has '{stray}'"):
        read_cohort(study(arm=["placebo", "drug", "placebo", "drug", stray]), categorical="arm")


@pytest.mark.parametrize(
    ("label", "values"),
    [
        *(("x", values) for values in ([*WEIGHTS, 99], [-9, -4, 3, 8, -1], [0, 1, 1, 0])),
        *(("x", values) for values in ([-1, 1, 1, -1], ["AA", "Aa", "aa"], ["R", "NR", "R", "NR"])),
        ("x", ["A+", "A-", "AB+", "<40", ">40"]),
        ("x", ["type I", "type II", "type III", "type IV"]),
        ("x", ["I", "II", "III", "IV"]),
        ("x", ["placebo", "10", "20"] * 2),
        ("x (points)", [1, 2, 3, 1, 2, 3]),
        ("dose", [0, 1, 2, 0, 1, 2]),
        ("arm circumference", [28, 29, 31, 29]),
    ],
)
def test_ordinary_covariates_are_kept_as_they_are(label, values):
    recordings = read_cohort(study(**{label: values}), covariates=[label])
    assert [r.covariates[label] for r in recordings] == values and not codes(*recordings)


def test_a_skewed_covariate_keeps_its_far_value():
    recordings = read_cohort(study(crp=[0.5, 1.2, 2.0, 3.1, 45.0]), covariates=["crp"])
    assert recordings[-1].covariates["crp"] == 45
    assert codes(*recordings) == ["covariate_stands_alone"]


@pytest.mark.parametrize("label", ["arm", "Group", "site_id", "Treatment no.", "doseGroup", "TRT"])
@pytest.mark.parametrize("values", [[1, 2, 3, 1, 2, 3], [101, 205, 310, 101], [1, 3, 1, 3]])
def test_whole_numbers_under_a_groups_name_are_groups(label, values):
    recordings = read_cohort(study(**{label: values}), covariates=[label])
    assert [r.covariates[label] for r in recordings] == list(map(str, values))
    assert "codes_as_groups" in [note.code for note in recordings[0].notes]


def test_categorical_makes_levels_of_numbers():
    recordings = read_cohort(study(arm=["1", "2", "10", "1.0", "2", "1"]), categorical="arm")
    assert [r.covariates["arm"] for r in recordings] == ["1", "2", "10", "1", "2", "1"]
    assert codes(*recordings) == ["spellings_merged"]


@pytest.mark.parametrize("slip", ["Low dose", "LOW DOSE", "low-dose", "low_dose", "lów  dose."])
def test_spellings_of_a_level_are_one(slip):
    recordings = read_cohort(study(arm=[slip, "low dose", "low dose", "drug"]), covariates=["arm"])
    assert [r.covariates["arm"] for r in recordings] == ["low dose"] * 3 + ["drug"]
    assert codes(*recordings) == ["spellings_merged"]


def test_slips_are_told_from_true_levels():
    for slip in ("plcebo", "placbeo", "placebos", "plasebo", "lacebo", "P"):
        assert near_misses(["placebo", slip, "drug"])
    true = ["male", "female", "drugA", "drugB", "typical", "atypical", "IBS-C", "IBS-D", "v1", "v2"]
    assert not near_misses(true)
    assert len(set(map(plain, ["1.5", "15", "1-5", "-1", "1", "10", "1.05", "1.000"]))) == 8


@pytest.mark.parametrize("names", [["S1", "s1"], ["S-01", "S1"], ["007", "7"]])
def test_subjects_that_are_spelt_alike_are_two_only_if_they_fill_the_same_visit(names):
    recordings = read_cohort(study(names))
    assert {r.subject for r in recordings} == set(names) and not codes(*recordings)
    for table in (study(names, visit=[1, 2]), RIDE.assign(subject=[names[0], *[names[1]] * 45])):
        with pytest.raises(bm.InputError, match="may be one person"):
            read_cohort(table)


def test_a_visit_is_not_split_by_its_spelling():
    table = study(["a", "b"], visit=["pre", "pre"]).reset_index(drop=True)
    table.loc[1, "visit"] = "Pre"
    recordings = read_cohort(table)
    assert [len(r.table) for r in recordings] == [4, 4]
    assert codes(*recordings) == ["spellings_merged"]


def test_the_table_of_subjects_may_have_lost_its_zeros():
    listing = pd.DataFrame({"subject": [1, 2, "p3"], "age": [30, 45, 52]})
    recordings = read_cohort(study(["01", "02", "P3"]), subjects=listing, covariates=["age"])
    assert [r.covariates["age"] for r in recordings] == [30, 45, 52]
    assert codes(*recordings) == ["subjects_matched"]
    for names in (["01", "001", "2"], ["x1", "x2"]):
        with pytest.raises(bm.InputError, match="is not in the table of subjects"):
            read_cohort(study(names), subjects=listing, covariates=["age"])


@pytest.mark.parametrize(
    ("label", "values", "later_min", "interleaved"),
    [
        ("occasion", [1, 2], 0, True),
        ("Session No.", ["a", "b"], 200, False),
        ("Period", [1, 2], 1, True),
        ("diet", ["usual", "fibre"], 0, True),
        ("diet", ["usual", "fibre"], 1, False),
        ("Date", ["2025-03-01", "2025-03-09"], 0, False),
        ("day", [1, 2], 1440, False),
    ],
)
def test_visits_are_never_merged_unseen(label, values, later_min, interleaved):
    table = study(["a", "a", "b", "b"], **{label: values * 2})
    table["Time (min)"] += later_min * (table[label] == values[1]).to_numpy()
    table = table.sort_values("Time (min)") if interleaved else table
    with pytest.raises(bm.InputError, match=f"column '{label}' parts the rows into 2"):
        read_cohort(table)
    with pytest.raises(bm.InputError, match=f"column '{label}' parts the rows into 2"):
        bm.read(table[table["subject"] == "a"])
    assert [len(r.table) for r in read_cohort(table, columns={label: "visit"})] == [4] * 4
    assert [len(r.table) for r in read_cohort(table, columns={label: "ignore"})] == [8] * 2


def test_repeated_times_without_a_cause():
    table = pd.concat([spot([10, 12, 15]).assign(bag=1), spot([21, 23, 24]).assign(bag=2)])
    with pytest.raises(bm.InputError, match="those of one time differ"):
        bm.read(table.drop(columns="bag"))
    assert not codes(bm.read(table))
    assert not codes(bm.read(RIDE.assign(period=np.where(RIDE[VA] > 20, "work", "rest"))))


@pytest.mark.parametrize(
    "dates",
    [
        ["28.12.2024", "3.1.2025", "02.02.2025"],
        ["12/28/2024", "1/3/2025", "2/2/2025"],
        ["28/12/24", "03/01/25", "02/02/25"],
        ["28-Dec-2024", "3-Jan-2025", "2-Feb-2025"],
        ["Dec 2024", "Jan 2025", "Feb 2025"],
        ["3.1.2025 9:00", "3.1.2025 14:00", "1.2.2025 8:00"],
        ["v2", "v10", "w1"],
    ],
)
def test_visits_are_listed_in_order(dates):
    assert in_order(dates[::-1]) == dates
    assert [r.visit for r in read_cohort(study(["a"] * 3, visit=dates[::-1]))] == dates


@pytest.mark.parametrize(
    "names",
    [
        ["screening", "Before", "during", "after", "Follow-up"],
        ["pre-treatment", "post 2 weeks", "post 1 month"],
        ["baseline", "day 10", "week 4", "month 3"],
        ["day -7", "day 0", "day 3"],
        ["first", "second", "third", "fourth"],
        ["vorher", "nachher"],
    ],
)
def test_visits_whose_names_state_their_order(names):
    table = study(["a"] * len(names), visit=names[::-1])
    assert [r.visit for r in read_cohort(table)] == names


@pytest.mark.parametrize(
    "names",
    [
        ["period 1 pre", "period 1 post", "period 2 pre", "period 2 post"],
        ["drug before", "drug after", "placebo before", "placebo after"],
        ["400 mg", "0 mg", "200 mg"],
        ["post", "after", "pre"],
    ],
)
def test_names_that_state_no_order_follow_their_rows_and_say_so(names):
    recordings = read_cohort(study(["a"] * len(names), visit=names))
    assert [r.visit for r in recordings] == names
    assert "visits_by_rows" in [note.code for note in recordings[0].notes]


def test_dates_come_before_names():
    table = study(["a", "a"], visit=["V1", "V2"], Date=["2025-03-09", "2025-03-01"])
    assert [r.visit for r in read_cohort(table)] == ["V2", "V1"]


def test_other_visits_follow_their_dates_or_else_their_rows():
    arms = ["placebo", "drug", "drug", "placebo"]
    assert [r.visit for r in read_cohort(study(list("aabb"), visit=arms))] == arms
    days = ["20.1.2025", "13.1.2025", "1.2.2025", "3.2.2025"]
    dated = read_cohort(study(list("aabb"), visit=arms, Date=days))
    assert [r.visit for r in dated] == ["drug", "placebo"] * 2


def test_visits_in_a_workbook_that_are_dates(tmp_path):
    days = pd.to_datetime(["2025-02-01", "2024-12-30"]).date
    path = write(tmp_path / "a.xlsx", study(["a", "a"], visit=days))
    assert [r.visit for r in read_cohort(path)] == ["2024-12-30", "2025-02-01"]


@needs_shared
def test_the_shared_tables(command):
    """A population is only read here: its fit repeats what its recordings say."""
    folder = SHARED / "studies"
    for case in json.loads((folder / "expected.json").read_text("utf-8")).values():
        name, file, *rest = case["words"]
        if name != "population":
            rest = [folder / word if word.endswith(".toml") else word for word in rest]
            said = command(name, folder / file, *rest)[2]
        else:
            try:
                first = read_cohort(folder / file, covariates=rest[1:])[0]
                said = " ".join(first.warnings + first.notes * ("notes" in case))
            except bm.InputError as error:
                said = str(error)
        said = said.replace(file, "")
        assert any(x in said for x in case["says"]) if "says" in case else not said, case

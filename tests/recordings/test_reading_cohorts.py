import pandas as pd
import pytest
from exports import OURS, ride, write

import bayesmethane as bm
from bayesmethane.recordings.studies.cohort import read_cohort
from bayesmethane.recordings.studies.folders import recording_files

TIME, CH4, VA, _ = OURS
ODD_NAMES = ["007", "7", "NA", "1e3", "Müller", "a/b", "=1+1", "<b>x</b>"]


def short(seed):
    return ride(seed, step_s=60)


def long_table(names, **columns):
    return pd.concat(
        short(i).assign(subject=name, **{k: v[i] for k, v in columns.items()})
        for i, name in enumerate(names)
    )


def who(recordings):
    return [(r.subject, r.visit) for r in recordings]


@pytest.mark.parametrize("form", ["frame", "utf-8", "cp1252", "xlsx"])
def test_subjects_stay_distinct_and_unchanged_whatever_the_order(tmp_path, form):
    table = long_table(ODD_NAMES).sample(frac=1, random_state=0)
    if form == "xlsx":
        table = write(tmp_path / "a.xlsx", table.replace({"=1+1": "'=1+1"}))
    elif form != "frame":
        table = write(tmp_path / "a.csv", table, form)
    recordings = read_cohort(table)
    assert who(recordings) == who(read_cohort(long_table(ODD_NAMES)))
    assert sorted(r.subject for r in recordings) == sorted(ODD_NAMES)
    for recording in recordings:
        pd.testing.assert_frame_equal(recording.table, short(ODD_NAMES.index(recording.subject)))


def test_visits_and_their_covariates():
    table = long_table(
        ["S10", "S2", "S2"], visit=[1, 2, 1], Age=[30, 41.5, 41.5], arm=["none", "drug", "none"]
    )
    recordings = read_cohort(table, covariates=["age", "arm"], ambient=2.1, gas="wet")
    assert who(recordings) == [("S2", "1"), ("S2", "2"), ("S10", "1")]
    assert [list(r.covariates.values()) for r in recordings] == [
        [41.5, "none"],
        [41.5, "drug"],
        [30.0, "none"],
    ]
    assert all(r.table.ambient_ppm.eq(2.1).all() and not r.notes for r in recordings)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (long_table("ab", age=[30, None]), "Subject 'b' has no value for age"),
        (long_table("abcde", age=[1, 2, 3, 4, "5o"]), "Subject 'e' has '5o' for age"),
        (long_table("aa", age=[30, 31]), "Subject 'a' has several values for age"),
        (long_table("ab", ages=[30, 31]), "no column 'age'.*did you mean ages"),
        (long_table("ab", **{VA: [8, None]}), f"Subject 'b' has no values for {VA}"),
        (long_table(["a", "b", None]), "row 34: subject is blank"),
        (
            long_table("aa", visit=[1, None]).pipe(lambda t: pd.concat([t, long_table("b")])),
            "row 18: visit is blank",
        ),
        (short(0), "no subject column"),
    ],
)
def test_faults_name_the_subject_and_the_column(table, message):
    with pytest.raises(bm.InputError, match=message):
        read_cohort(table, covariates=["age"])


def test_a_folder_with_a_table_of_subjects(tmp_path):
    write(tmp_path / "007.csv", short(0))
    write(tmp_path / "own.csv", short(1).assign(subject="NA"))
    write(tmp_path / "gas.txt", short(2)[[TIME, CH4]])
    write(tmp_path / "cart.xlsx", short(2)[[TIME, VA]])
    for name in ("README.txt", ".hidden.csv", "~$cart.xlsx", "photo.png"):
        (tmp_path / name).write_text("not a recording")
    subjects = "subject;file;bmi\n007;;21,5\nNA;;30\n7;gas.txt;25\n7;data\\cart.xlsx;25\ngone;;20\n"
    write(tmp_path / "subjects.csv", subjects)

    assert [p.name for p in recording_files(tmp_path)] == [
        "007.csv",
        "cart.xlsx",
        "gas.txt",
        "own.csv",
    ]
    recordings = read_cohort(tmp_path, covariates=["bmi"])
    assert {r.subject: r.covariates["bmi"] for r in recordings} == {"007": 21.5, "7": 25, "NA": 30}
    assert "No recording was found for the listed 'gone'" in recordings[0].warnings[0]


def test_files_of_one_subject_are_visits(tmp_path):
    for seed, name in enumerate(["late.csv", "early.csv"]):
        write(tmp_path / name, short(seed))
    subjects = pd.DataFrame({"subject": "a", "file": ["late", "early"], "dose": [5, 0]})
    recordings = read_cohort(tmp_path, subjects=subjects, covariates=["dose"])
    assert [(r.name, r.visit, r.covariates["dose"]) for r in recordings] == [
        ("early.csv", "1", 0),
        ("late.csv", "2", 5),
    ]


def in_folders(folder, *names):
    for name in names:
        (folder / name).parent.mkdir(exist_ok=True)
    return [write(folder / name, short(seed)) for seed, name in enumerate(names)]


def test_files_of_one_name_are_told_apart_by_their_folders(tmp_path):
    paths = in_folders(tmp_path, "s1/ride.csv", "s2/ride.csv")
    assert who(read_cohort(paths)) == [("s1", None), ("s2", None)]
    assert who(read_cohort([bm.read(path) for path in paths])) == [("s1", None), ("s2", None)]
    listed = pd.DataFrame({"subject": ["b", "a"], "file": ["s1/ride.csv", "s2\\ride.csv"]})
    a, b = read_cohort(paths, subjects=listed)
    assert (a.paths, b.paths) == ((paths[1],), (paths[0],))
    with pytest.raises(bm.InputError, match=r"'s2/ride\.csv' is in no row"):
        read_cohort(paths, subjects=listed[:1])


@pytest.mark.parametrize(
    "names", [["a.csv", "a.txt"], ["pre/a.csv", "pre/b.csv", "post/a.csv", "post/b.csv"]]
)
def test_files_of_one_name_that_may_be_visits_are_refused(tmp_path, names):
    with pytest.raises(bm.InputError, match="have one name"):
        read_cohort(in_folders(tmp_path, *names))


def test_a_total_is_no_subject_but_max_is():
    table = pd.concat([long_table(["Ann", "Max"]), short(2)[:1].assign(subject="Total")])
    assert who(read_cohort(table[["subject", *OURS]])) == [("Ann", None), ("Max", None)]


def test_keys_that_are_the_same_text_are_refused():
    with pytest.raises(bm.InputError, match="Several keys are the subject '1'"):
        read_cohort({1: short(0), "1": short(1)})


def test_lists_and_mappings(tmp_path):
    path = write(tmp_path / "p.csv", short(0))
    assert who(read_cohort([bm.read(path), short(1), bm.read(short(2).assign(subject="z"))])) == [
        ("2", None),
        ("p", None),
        ("z", None),
    ]
    assert who(read_cohort({"b": path, 7: [short(1), short(2)]})) == [
        ("7", "1"),
        ("7", "2"),
        ("b", None),
    ]


def test_a_cohort_that_was_read_can_be_read_again():
    first = read_cohort(long_table("ab", age=[30, 40]), covariates=["age"])
    again = read_cohort(first[::-1], covariates=["age"])
    assert [r.details() for r in again] == [r.details() for r in first]
    with pytest.raises(bm.InputError, match="already been read"):
        read_cohort(first, ambient=2)


def test_the_same_recording_under_two_names_is_flagged_and_counted_once():
    recordings = read_cohort({"a": short(0), "b": short(1), "c": short(0)})
    assert who(recordings) == [("a", None), ("b", None)]
    assert "Subject 'c' has the same recording as subject 'a'" in recordings[0].warnings[0]


def test_two_people_may_share_a_few_rounded_readings():
    samples = pd.DataFrame({TIME: [0, 600, 1200], CH4: [2, 2, 3], VA: 6.0})
    assert len(read_cohort({"a": samples, "b": samples})) == 2


def test_a_misspelt_option_is_not_swallowed():
    with pytest.raises(TypeError, match="ambiant"):
        read_cohort(long_table("ab"), ambiant=2)


def test_read_takes_one_subject_and_points_to_population_for_more():
    recording = bm.read(long_table(["007"], visit=["before"]))
    assert (recording.subject, recording.visit) == ("007", "before")
    for table in (long_table("ab"), long_table("aa", visit=[1, 2])):
        with pytest.raises(bm.InputError, match="population"):
            bm.read(table)

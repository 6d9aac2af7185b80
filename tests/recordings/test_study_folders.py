"""A study's folder and its table of subjects. All the data are simulated."""

import json
from functools import cache
from pathlib import Path

import pandas as pd
import pytest
from exports import SHARED, needs_shared, write
from outcomes import CH4, TIME, VA, apart, person

import bayesmethane as bm
from bayesmethane.batch.inputs import items_in
from bayesmethane.options import Reading
from bayesmethane.recordings.options import Options
from bayesmethane.recordings.studies.cohort import read_cohort
from bayesmethane.recordings.studies.matching import Naming
from bayesmethane.recordings.studies.measurement import visit_settings
from bayesmethane.recordings.studies.overview import overview
from bayesmethane.recordings.studies.proposal import propose_subjects
from bayesmethane.recordings.studies.subjects import Entry
from bayesmethane.report.population import page

VISITS = [(f"P0{i}", visit) for i in (1, 2, 3) for visit in "12"]
AHEAD_S = [240, 300, 120, 180, 360, 150]
ROOM_PPM = [2.1, 2.6, 3.3, 2.4, 2.9, 1.9]


@cache
def files():
    """An analyser's log, on a clock of its own, and a cart's table for each visit."""
    found = {}
    for i, (subject, visit) in enumerate(VISITS):
        table = person(i)[::3].drop(columns="ambient_ppm", errors="ignore")
        table[VA] += 0.01 * i  # no two carts' files are the same
        for kind, part in zip(("ch4", "cart"), apart(table, AHEAD_S[i]), strict=True):
            found[f"{subject}_V{visit}_{kind}.csv"] = part.to_csv(index=False)
    return found


def listing():
    """Indexed by the rows' numbers in a spreadsheet."""
    rows = [
        {"subject": subject, "visit": visit, "file": f"{subject}_V{visit}_{kind}.csv"}
        | {"treatment": "drug" if visit == "2" else "placebo", "ambient": str(ROOM_PPM[i])}
        | {"offset": str(-AHEAD_S[i]) if kind == "ch4" else "", "pressure": "1013hPa"}
        for i, (subject, visit) in enumerate(VISITS)
        for kind in ("ch4", "cart")
    ]
    return pd.DataFrame(rows, index=range(2, 14))


@pytest.fixture
def study(tmp_path):
    folder = tmp_path / "study"
    folder.mkdir()
    for name, text in files().items():
        (folder / name).write_text(text)

    def with_table(table, **form):
        table.to_csv(folder / "subjects.csv", index=False, **form)
        return folder

    return with_table


def edited(*changes):
    table = listing()
    for rows, column, cell in changes:
        table.loc[rows, column] = cell
    return table


def assert_right(recordings, folder):
    """As each visit reads alone, with its settings as keywords."""
    assert [(r.subject, r.visit) for r in recordings] == VISITS
    for i, recording in list(enumerate(recordings))[1::4]:
        log, cart = (folder / name for name in list(files())[2 * i : 2 * i + 2])
        offsets = {log.name: -AHEAD_S[i]}
        alone = bm.read(log, cart, offsets=offsets, ambient=ROOM_PPM[i], pressure=101_300)
        pd.testing.assert_frame_equal(recording.table, alone.table)
        assert recording.pressure_pa == alone.pressure_pa and not recording.warnings


@pytest.mark.parametrize(
    "form", ["as it is", "labels with units", "decimal commas", "offset twice", "one row's air"]
)
def test_settings_are_those_of_read(study, form):
    table, saved = listing(), {}
    if form == "labels with units":
        labels = {"ambient": "Room air (ppm)", "offset": "offset_s", "pressure": "Pressure (kPa)"}
        table = table.assign(pressure=101.3).rename(columns=labels | {"subject": "Patient name"})
    elif form == "decimal commas":
        table["ambient"], saved = table["ambient"].str.replace(".", ",") + " ppm", {"sep": ";"}
    elif form == "offset twice":
        table["offset"] = [-seconds for seconds in AHEAD_S for _ in "ab"]
    elif form == "one row's air":
        table.loc[2::2, ["ambient", "pressure"]] = ""
    folder = study(table, **saved)
    assert_right(read_cohort(folder), folder)


def test_an_offset_that_is_not_given_is_found(study):
    found = [visit_settings(r) for r in read_cohort(study(edited(([4, 6], "offset", ""))))]
    assert [x.clock for x in found] == ["given", "found", "found", "given", "given", "given"]
    assert [-x.offset_s for x in found] == pytest.approx(AHEAD_S, abs=20)
    assert [x.ambient_ppm for x in found] == ROOM_PPM


def test_every_keyword_of_read_may_be_a_column(tmp_path):
    cells = {"ambient": "2.5", "pressure": "700 mmHg", "gas": "Dried", "breath": "End-tidal"}
    cells |= {"ambient_sd": "0.1", "dead_space": "0.2 L", "ventilation_sd": "0.05", "smooth": "30"}
    cells |= {"calibration_sd": "0.03", "zero_drift": "0.2", "temperature": "37", "sheet": "B"}
    cells |= {"rest": "0 to 100", "offsets": "-10", "columns": "x=ch4_ppm", "units": "x=ppb"}
    cells |= {"decimal": "point", "encoding": "cp1250", "drop_impossible": "yes"}
    assert cells.keys() == Reading.model_fields.keys()
    table = pd.DataFrame({TIME: range(10, 310, 60), "x": 21_500, "VE": 9.0, "Rf": 12.0})
    with pd.ExcelWriter(path := tmp_path / "a.xlsx") as book:
        table.assign(x=9000).to_excel(book, sheet_name="A", index=False)
        table.to_excel(book, sheet_name="B", index=False)
    keywords = cells | {"gas": "dry", "breath": "end-tidal", "dead_space": 0.2, "rest": (0, 100)}
    keywords |= {"offsets": {"a": -10}, "columns": {"x": "ch4_ppm"}, "units": {"x": "ppb"}}
    alone = bm.read(path, **keywords)
    (listed,) = read_cohort(tmp_path, subjects=pd.DataFrame([{"subject": "a"} | cells]))
    pd.testing.assert_frame_equal(listed.table, alone.table)
    assert [n for n, x in alone.details().items() if listed.details()[n] != x] == [
        *("notes", "subject", "messages")
    ]


def test_a_covariate_is_no_setting_and_an_option_fills_blanks(study):
    folder = study(edited(([2, 3], "ambient", "")))
    recordings = read_cohort(folder, ambient=2.0)
    assert [visit_settings(r).ambient_ppm for r in recordings] == [2.0, *ROOM_PPM[1:]]
    assert [m.code for m in recordings[0].warnings] == ["option_yields"]
    recordings = read_cohort(study(listing()), covariates=["ambient"])
    assert [r.covariates["ambient"] for r in recordings] == ROOM_PPM
    assert not any(r.has("ambient_ppm") for r in recordings)


MISTAKES = {
    "file_absent_for_other": (edited((12, "file", "P03_V2_ch44.csv")), "row 12", "P03_V2_ch44.csv"),
    "file_listed_twice_for_other": (edited((12, "file", "P03_V1_ch4.csv")), "rows 10 and 12"),
    "file_listed_twice": (pd.concat([listing(), listing().loc[[5]]]), "rows 5 and 14"),
    "file_not_listed": (listing().drop(index=7), "P02_V1_cart.csv"),
    "row_unlike_name": (edited((9, "visit", "1")), "row 9", "P02_V2_cart.csv"),
    "row_unlike_name 3": (edited((8, "visit", "3")), "row 8", "P02_V2_ch4.csv"),
    "row_unlike_name O": (edited(([12, 13], "subject", "PO3")), "rows 12 and 13", "'PO3'"),
    "row_unlike_name OO": (edited(([10, 11, 12, 13], "subject", "PO3")), "rows 10, 11, 12 and 13"),
    "row_blank": (edited((4, "visit", "")), "row 4", "visit"),
    "levels_alike": (edited(([8, 9], "treatment", "durg")), "rows 8 and 9", "'durg'"),
    "covariate_varies": (edited((9, "treatment", "durg")), "rows 8 and 9", "'durg'"),
    "setting_impossible": (edited((6, "pressure", "1013")), "row 6", "1007hPa"),
    "setting_impossible min": (edited((6, "offset", "-2 min")), "row 6", "seconds"),
    "settings_differ": (edited((6, "ambient", "2.3")), "rows 6 and 7", "'3.3'"),
    "setting_misspelt": (listing().rename(columns={"ambient": "ambiant"}), "'ambiant'"),
}


@pytest.mark.parametrize("case", MISTAKES)
def test_a_mistake_is_named_once_and_nothing_else_is_blamed(study, case):
    table, *words = MISTAKES[case]
    (mistake,) = overview(folder := study(table), covariates=["treatment"]).mistakes
    assert mistake.code == case.split()[0]
    assert all(word in mistake for word in ["subjects.csv", *words])
    if case.startswith("file"):
        with pytest.raises(bm.InputError) as raised:
            read_cohort(folder)
        assert str(raised.value) == mistake


def test_mistakes_that_the_files_names_cannot_show(study):
    table = listing().assign(visit=["before", "before", "after", "after"] * 3)
    table.loc[8, "visit"] = "before"
    twice, lacking = overview(study(table)).mistakes
    assert "P02_V2_ch4.csv" in twice and "rows 6, 7 and 8" in twice
    assert "row 9" in lacking and "leave" not in lacking
    merged = overview(study(listing().assign(visit="")[["subject", "visit", "file"]])).mistakes
    assert [m.code for m in merged] == ["visits_merged"] * 3


def test_a_wrong_log_or_offset_names_its_file(study):
    folder = study(edited((2, "offset", "240"), (6, "offset", "")))
    (folder / "P02_V1_ch4.csv").write_text(files()["P01_V2_ch4.csv"])
    found = overview(folder)
    assert [(m.code, m.values["file"]) for m in found.mistakes] == [
        ("log_copied", "P02_V1_ch4.csv")
    ]
    assert any(m.code == "methane_lags" and "P01_V1_ch4.csv" in m for m in found.warnings)


def test_what_may_be_right_is_only_warned_of(study):
    table = edited(([2, 3], "visit", "2"), ([4, 5], "visit", "1"), ([6, 7], "ambient", "33"))
    table.loc[14] = ["P04", "1", "P04_V1_ch4.csv", "drug", "2", "", ""]
    found = overview(study(table.assign(**{"clock offset": 5, "notes": ["ill"] + [""] * 12})))
    assert not found.mistakes and list(found.covariates) == ["treatment", "clock offset"]
    expected = {"visit_renumbered", "visit_absent", "setting_stands_out", "setting_unused"}
    assert {m.code for m in found.warnings} == expected


def test_a_month_in_the_files_names_is_no_visit():
    names = [f"{name} 2025-01-{day}.csv" for day, name in enumerate("abcdefa", 10)]
    rows = [Entry("", 2, name[0], "12"[i // 6], name) for i, name in enumerate(names)]
    assert Naming(rows, "visit").read(names[-1], "2") == "2"


def test_a_letter_for_a_digit_in_a_long_table():
    rows = [("P03", 1), ("PO3", 2), ("P04", 1)]
    table = pd.concat(person(i)[::30].assign(subject=s, visit=v) for i, (s, v) in enumerate(rows))
    with pytest.raises(bm.InputError, match=r"'P03' and 'PO3'.*may be one person"):
        read_cohort(table)


def test_the_methods_and_the_report_state_each_visits_settings(study):
    table = edited((4, "offset", ""), ([6, 7], "ambient", ""), ([2, 3], "pressure", "995hPa"))
    settings = [visit_settings(recording) for recording in read_cohort(study(table))]
    summary = bm.load(Path(__file__).parents[1] / "results/saved/format-1/two-stages.nc").typed
    each = iter(settings)
    subjects = {
        name: own.replace(visits=[visit.replace(settings=next(each)) for visit in own.visits])
        for name, own in summary.subjects.items()
    }
    *_, shown, methods = page.sections(summary.replace(subjects=subjects))
    for words in (
        "Source of alveolar ventilation: as given.",
        "Methane in room air was 1.90 to 2.90 ppm at 5 visits of 6.",
        "Methane in room air was not recorded at 1 visit of 6",
        "The barometric pressure was 99.5 to 101.3 kPa.",
        "by a stated offset (−360 to −120 s) at 5 visits of 6 and by an offset found from",
    ):
        assert words in methods.text[0]
    cells = pd.DataFrame(shown.tables[0].rows, columns=shown.tables[0].header)
    assert cells["Room air, ppm"].tolist() == ["2.10", "2.60", "", "2.40", "2.90", "1.90"]
    assert cells["Offset, s"][2:].tolist() == ["-120", "-180", "-360", "-150"]


def test_an_assumed_pressure_is_not_stated_as_measured():
    table = person()[::30].rename(columns={VA: "VE (L/min STPD)"}).assign(Rf=12)
    assumed, given = bm.read(table), bm.read(table, pressure="990hPa")
    assert assumed.pressure_pa == 101_325 and visit_settings(assumed).pressure_kpa is None
    assert visit_settings(given).pressure_kpa == 99


def test_a_visit_in_two_parts_is_joined_but_two_whole_recordings_are_not(tmp_path):
    ride, rows = person()[::6], pd.DataFrame({"subject": "a", "visit": 1, "file": ["x", "y"]})
    paths = [write(tmp_path / "x.csv", ride[:30]), write(tmp_path / "y.csv", ride[30:])]
    (joined,) = read_cohort(paths, subjects=rows)
    assert joined.samples(CH4)[1] == pytest.approx(ride[CH4].to_numpy())
    write(paths[1], person(1)[::6])
    assert [m.code for m in overview(paths, subjects=rows).mistakes] == ["visit_twice"]


def test_the_table_may_name_files_in_subfolders_but_none_outside(tmp_path):
    for i, name in enumerate(["in/a/ride.log", "in/b/ride.log", "c.csv"]):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(person(i)[::30].to_csv(index=False))
    write(tmp_path / "in/subjects.csv", "ID,File\nx,b\\ride.log\ny,a/ride.log\nz,../c.csv\n")
    x, y = read_cohort(tmp_path / "in")
    assert (x.paths[0].parent.name, y.paths[0].parent.name) == ("b", "a")
    assert "../c.csv" in x.warnings[0]


def five_mistakes(table):
    table = table.rename(columns={"pressure": "presure"}).drop(index=3)
    table.loc[12, "file"], table.loc[7, "visit"] = "P03_V2_ch44.csv", "2"
    table.loc[[4, 5], "treatment"] = "durg"
    return table


def assert_all_five(command, folder, *options):
    status, _, error = command("inspect", folder, *options)
    lines = [line for line in error.splitlines() if line.startswith(("error", "warning"))]
    expected = [
        ("'presure'", "call it pressure"),
        ("P01_V1_cart.csv", "add its row"),
        ("row 11: there is no file called 'P03_V2_ch44.csv'", "correct the name"),
        ("P02_V1_cart.csv", "correct the visit"),
        ("'durg'", "spell them alike"),
    ]
    assert status == 2 and len(lines) == 5
    for words in expected:
        assert any(all(x in line for x in ("subjects.csv", *words)) for line in lines), words


def test_one_inspect_gives_five_mistakes(study, command):
    assert_all_five(command, study(five_mistakes(listing())), "--json", "--covariate", "treatment")


@needs_shared
def test_the_shared_crossover(command, tmp_path):
    folder = SHARED / "crossover"
    status, out, error = command("inspect", folder)
    assert status == 0 and "warning" not in error and "drug (4) and placebo (4)" in out
    visits = pd.read_csv(tmp_path / "crossover-check" / "visits.csv")
    table = pd.read_csv(folder / "subjects.csv", dtype=str, keep_default_na=False)
    assert visits["offset_s"].tolist() == table["offset"][::2].astype(int).tolist()
    assert visits["ambient_ppm"].tolist() == table["ambient"][::2].astype(float).tolist()
    assert (tmp_path / "crossover-check" / "visits.png").read_bytes().startswith(b"\x89PNG")

    (copy := tmp_path / "copy").mkdir()
    for path in folder.iterdir():
        (copy / path.name).write_bytes(path.read_bytes())
    five_mistakes(table.set_axis(range(2, 18))).to_csv(copy / "subjects.csv", index=False)
    assert_all_five(command, copy, "--json")


def test_a_table_is_proposed_from_the_files_names(study, command, tmp_path):
    (study(listing()) / "subjects.csv").unlink()
    status, _, error = command("inspect", "study")
    assert status == 2 and "add a subjects.csv" in error
    recordings = read_cohort("study", subjects=tmp_path / "study-check" / "subjects.csv")
    assert [(r.subject, r.visit) for r in recordings] == [(s, f"V{v}") for s, v in VISITS]
    names = ["ride 7 2025-03-01.csv", "ride 8 2025-04-02.csv"]
    proposed = propose_subjects([write(tmp_path / name, person()[::30]) for name in names])
    assert proposed.to_numpy().tolist() == [
        ["7", "2025-03-01", names[0]],
        ["8", "2025-04-02", names[1]],
    ]


def test_a_batch_reads_the_same_table(study):
    folder = study(listing())
    items = items_in(folder, Options())
    assert [item.name for item in items] == list(files())[::2]
    assert [path.name for path in items[0].paths] == [*list(files())[:2], "subjects.csv"]
    assert_right([item.content for item in items], folder)
    (folder / "P02_V1_cart.csv").write_text("")
    failed = [isinstance(item.content, bm.InputError) for item in items_in(folder, Options())]
    assert failed == [False, False, True, False, False, False]


def test_a_clinic_is_not_told_that_it_needs_ventilation(command, tmp_path):
    test = pd.DataFrame({"Time (min)": [0, 20, 40], "CH4 (ppm)": [12, 14, 19]})
    for table in (test, pd.concat([test.assign(subject=name) for name in "ab"])):
        status, out, error = command("inspect", write(tmp_path / "a.csv", table))
        assert status == 0 and "also needs" not in out and "--model breath-test" in out + error
    assert json.loads(command("inspect", "a.csv", "--json")[1])["first"]["missing_for_fit"] == []
    log = write(tmp_path / "log.csv", person()[[TIME, CH4]])
    assert "also needs alveolar_ventilation_l_min" in command("inspect", log)[1]


@needs_shared
def test_one_reading_a_person():
    path = SHARED / "measured" / "single-readings.csv"
    read = {r.subject: r.samples(CH4)[1].tolist() for r in read_cohort(path)}
    assert read == {s: [x] for s, x in pd.read_csv(path).to_numpy().tolist()}

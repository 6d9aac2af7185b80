"""Clinics' sheets, with a row for each patient. All readings are made up or simulated."""

import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayesmethane as bm
from bayesmethane.model import prediction
from bayesmethane.model.forward import Arrays
from bayesmethane.model.model_file import load_model
from bayesmethane.model.problem import resolve
from bayesmethane.population.study import make_cohort
from bayesmethane.recordings.studies.cohort import read_cohort
from bayesmethane.recordings.studies.design import design_matrix, make_terms, with_products
from bayesmethane.report.population import tables
from bayesmethane.report.restating import restate
from bayesmethane.sampling.response import response
from benchmarks import clinic
from benchmarks.truth import holds, quiet_population

SHARED = Path(__file__).parents[3] / "shared" / "data"
PPM = {"units": {"CH4": "ppm"}}
SHEETS = {
    "gas, minute and unit": """Patient ID,CH4 0 min,H2 0 min,CH4 20 min,H2 20 min,CH4 40 min
        A,11,90,12,91,13
        B,21,92,22,93,23""",
    "underscores, a date and a mean": """id;Date;H2_0;H2_20;CH4_0;CH4_20;CH4_40;comment
        A;01.02.2026;90;91;11;12;13;ok
        B;02.02.2026;92;93;21;22;23;
        Mean;;91;92;16;17;18;""",
    "no gas": """subject\tT0\tT20\tT40
        A\t11\t12\t13
        B\t21\t22\t23""",
    "the gas above": """,H2,,,CH4 (ppm),,
        Patient,T0,T20,T40,T0,T20,T40
        A,90,91,92,11,12,13
        B,93,94,95,21,22,23""",
    "bare minutes under the gas": """,Methane,,,Hydrogen,,
        Patient,0,20,40,0,20,40
        A,11,12,13,90,91,92
        B,21,22,23,93,94,95""",
    "a row for each gas": """ID,Gas,baseline,20 min,40 min
        A,H2,90,91,92
        ,CH4,11,12,13
        B,CH4,21,22,23
        B,H2,93,94,95""",
    "corrected values too": """MRN,CH4_T0,CH4_T20,CH4_T40,CH4 corr 0,CH4 corr 20,CH4 corr 40
        A,11,12,13,90,91,92
        B,21,22,23,93,94,95""",
    "the time first, out of order": """Lactulose tests
        No.,40' methane [ppm],0' methane [ppm],20' methane [ppm]
        A,13,11,12
        B,23,21,22""",
}


def write(folder, text):
    path = folder / "sheet.csv"
    path.write_text("\n".join(line.lstrip(" ") for line in text.splitlines()) + "\n")
    return path


def codes(recordings):
    return {message.code for r in recordings for message in (*r.notes, *r.warnings)}


@pytest.mark.parametrize("name", SHEETS)
def test_every_layout_gives_the_same_tests(name, tmp_path):
    found = read_cohort(write(tmp_path, SHEETS[name]), **PPM)
    assert [recording.subject for recording in found] == ["A", "B"]
    for first, recording in zip((11, 21), found, strict=True):
        times, readings = recording.samples("ch4_ppm")
        assert (times.tolist(), readings.tolist()) == (
            [0, 1200, 2400],
            [first + i for i in range(3)],
        )
    assert ("gas_not_named" in codes(found)) == (name == "no gas")


def test_blanks_repeats_and_co2(tmp_path):
    text = """subject,CH4_0,CO2_0,CH4_30,CO2_30,CH4_60,CO2_60
        A,<1,5.1,,,3,4.2
        B,,,,,,
        A,7,5.2,8,5.3,9,5.4"""
    first, second = read_cohort(write(tmp_path, text), **PPM)
    assert (first.visit, second.visit) == ("1", "2")
    assert first.samples("co2_percent")[1].tolist() == [5.1, 4.2]
    assert first.samples("ch4_ppm")[0].tolist() == [0, 3600]
    assert {"patients_repeated", "patients_without_readings"} <= codes([first])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("id,CH4_1,CH4_2,CH4_3\nA,1,2,3\nB,2,3,4", "count the samples"),
        ("id,T0,T20,T40,T0,T20,T40\nA,1,2,3,4,5,6\nB,1,2,3,4,5,6", "same time"),
        ("id,CH4_0 ppm,CH4_20 ppb\nA,1,2\nB,2,3", "one unit"),
        ("id,CH4_0,CH4_20\nA,1,2\nB,2,BLQ", "row 3: CH4 is 'BLQ'"),
        ("id,CH4_0,CH4_20\nA,1,2\nB,2,3,5", "row 3 has 4 cells"),
    ],
)
def test_what_is_unclear_is_refused(text, message, tmp_path):
    with pytest.raises(bm.InputError, match=message):
        read_cohort(write(tmp_path, text), **PPM)


@pytest.mark.parametrize(
    "header", ["time_s,CH4 (ppm),T10,T20,T30", "time_s,CH4 (ppm),CH4_10,CH4_20,CH4_30"]
)
def test_a_log_with_numbered_channels_is_not_wide(header, tmp_path):
    recording = bm.read(write(tmp_path, header + "\n0,11,20,30,40\n60,12,21,31,41"))
    assert recording.samples("ch4_ppm")[1].tolist() == [11, 12]


@pytest.mark.long
def test_inspect_and_batch_read_a_sheet(command, tmp_path):
    path = write(tmp_path, SHEETS["gas, minute and unit"])
    status, out, error = command("inspect", path, "--unit", "CH4=ppm")
    assert status == 0 and "2 subjects and 2 recordings" in out and "0, 20, 40 minutes" in error
    long = pd.read_csv(io.StringIO(command("inspect", path, "--unit", "CH4=ppm", "--csv")[1]))
    assert long.groupby("subject")["ch4_ppm"].sum().to_dict() == {"A": 36, "B": 66}

    options = ["--model", "breath-test", "--method", "ls", "--set", "ambient_ppm=2", "--cores", 1]
    status, out, _ = command("batch", path, "--unit", "CH4=ppm", *options, "--json")
    uptakes = {row["file"]: row["uptake"] for row in json.loads(out)["files"]}
    expected = {"sheet.csv: A": 5 * 10 / 27, "sheet.csv: B": 5 * 20 / 27}
    assert status == 0 and uptakes == pytest.approx(expected, rel=0.01)


def test_a_formula_gives_main_effects_and_products():
    rows = {"subject": list("abcdef"), "time_s": 0, "ch4_ppm": 5.0, "arm": list("xyzxyz")}
    table = pd.DataFrame(rows | {"body mass": [60, 60, 60, 80, 80, 80], "a:b": [1, 2, 4, 8, 9, 7]})
    recordings = read_cohort(table, covariates=["arm:`body mass`"])
    terms = make_terms(recordings, ["arm:`body mass`"], {})
    names = ["arm=y", "arm=z", "body mass", "arm=y:body mass", "arm=z:body mass"]
    assert [term.name for term in terms] == names
    design = design_matrix(terms, with_products(recordings, terms))
    np.testing.assert_array_equal(design[:, 3:], design[:, :2] * design[:, 2:3])
    own = make_terms(read_cohort(table, covariates=["a:b"]), ["a:b"], {})
    assert [(term.name, term.of) for term in own] == [("a:b", ())]


@pytest.mark.xdist_group("app")
@pytest.mark.long
def test_a_clinics_patients_and_their_population(tmp_path, monkeypatch):
    sheet = clinic.sheet(20, np.random.default_rng(0))
    options = {"model": "breath-test", "covariates": ["group"], "interval": 0.99, "reading": PPM}
    fit = quiet_population(sheet, 1, **options)
    p = fit.to_dict()["parameters"]
    assert all(holds(p[name], truth) for name, truth in clinic.TRUTH.items())

    monkeypatch.setattr(tables, "MOST_SHOWN", 8)
    page = bm.write_report(restate(fit, 0.95), tmp_path).read_text("utf-8")
    assert "gives no diagnosis" in page and "show 8 subjects" in page
    found, producers = pd.read_csv(tmp_path / "visits.csv"), sheet["true_producer"]
    assert ((found["p_producer"] > 0.5) == producers).all()
    assert (found["p_10_ppm"][~producers] == 0).all() and "uptake_total_ml_upper" in found
    baselines = found["uptake_baseline"] / sheet["true_baseline"]
    assert baselines[producers].between(0.7, 1.4).all()
    errors = np.log(found["uptake_end_ratio"]) - sheet["true_rise"]
    assert errors[producers].abs().max() < 0.4
    assert set(pd.read_csv(tmp_path / "effects.csv")["on"]) == {"uptake", "rise"}


def alone():
    table = clinic.sheet(2, np.random.default_rng(0), producers=1.0)
    table[table.filter(like="CO2").columns] = np.resize([4.6, 5.4, 5.0], 10)
    return make_cohort(table, reading=PPM).alone(0)


def one_of(draws, i):
    return {name: x[i : i + 1] for name, x in draws.items()}


def test_the_matrix_that_stands_in_for_the_solver_gives_its_readings():
    problem = alone()
    draws = prediction.flatten(prediction.from_priors(problem, 20, np.random.default_rng(0)))
    p, (matrix,) = prediction.solver_values(problem, draws), response(problem, "compiled").values()
    gut = p["molar_volume"] * p["uptake"][:, None] * p["relative_production"]
    sources = np.column_stack([p["ambient_ppm"], np.zeros(20), gut])
    each = (prediction.solver_values(problem, one_of(draws, i)) for i in range(20))
    theirs = np.vstack([Arrays("scipy").solve(one, problem.chain_data) for one in each])
    np.testing.assert_allclose(Arrays().solve(p, problem.chain_data), theirs, rtol=1e-3)
    np.testing.assert_allclose(sources @ matrix.T, theirs, rtol=1e-3)
    single = resolve(problem.recording, load_model("breath-test"))
    assert "ventilation_scale" in single.priors and not response(single, "compiled")


def test_the_scatter_of_co2_says_nothing_of_room_air():
    """Two accounts of a flat test that differ only in how much of it is room air."""
    problem = alone()
    co2 = problem.recording.samples("co2_percent")[1]
    flat = problem.starting_values | {"production_shape": np.zeros(16), "co2_alveolar": co2.mean()}
    high, low = (
        prediction.at_point(problem, flat | {"ambient_ppm": x, "uptake": (20 - x) * 5 / 27}).ppm
        for x in (3.0, 0.0)
    )
    assert np.ptp(high) > 2 and high == pytest.approx(low, abs=0.005)


def shared(path, **options):
    if not (SHARED / path).is_file():
        pytest.skip("the shared data are not beside this checkout")
    return bm.fit_population(SHARED / path, seed=1, cores=1, progress=False, **options)


@pytest.mark.long
def test_a_clinics_own_sheet_shows_who_was_cleared_and_whose_uptake_rose(tmp_path):
    bm.write_report(shared("clinic/before-after.csv", reading=PPM), tmp_path)
    truth = pd.read_csv(SHARED / "clinic/before-after-truth.csv")
    tests = pd.read_csv(tmp_path / "visits.csv").merge(truth, on=["subject", "visit"])
    producing = tests["excess_ppm"] > 1
    assert (tests["p_producer"][producing] > 0.95).all()
    assert (tests["p_producer"][~producing] < 0.5).all()
    assert (tests["p_rise"][tests["rises"]] > 0.5).all()
    assert (tests["p_rise"][~tests["rises"]] > 0.5).mean() <= 0.1
    changes = pd.read_csv(tmp_path / "changes.csv", index_col="subject")
    clear = changes.query("ratio_upper < 1 or ratio_lower > 1").index
    assert set(clear) == set(truth.query("cleared")["subject"]) and len(changes) == 12


@pytest.mark.long
def test_one_measured_reading_a_person_tells_the_producers():
    visits = [visit for _, visit in shared("measured/single-readings.csv").typed.visits]
    ppm, chance = np.transpose([(v.measured.ch4_peak_ppm, v.p_producer) for v in visits])
    assert len(ppm) == 91 and chance[ppm >= 7].min() > 0.95 and chance[ppm <= 1].max() < 0.1

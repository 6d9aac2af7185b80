"""A test's own figures, and the criteria for hydrogen. All data here are simulated or made up."""

import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesmethane as bm
from bayesmethane.clinic import hydrogen
from bayesmethane.clinic.own_figures import own_figures
from bayesmethane.model.model_file import load_model
from bayesmethane.recordings.studies.cohort import read_cohort

ROOT = Path(__file__).parents[2]
MINUTES = [0, 30, 60, 90, 120]


def figures(h2, co2=5.3, ch4=12, minutes=MINUTES, model="breath-test", **reading):
    table = {"Time (min)": minutes, "H2 (ppm)": h2, "CH4 (ppm)": ch4, "CO2 (%)": co2}
    table = pd.DataFrame(table).dropna(axis=1, how="all")
    return own_figures(bm.read(table, **reading), load_model(model)).row()


@pytest.mark.parametrize("gas", [None, "dry"])
@pytest.mark.parametrize("start", [0, 540])
def test_the_figures_are_those_of_a_hand_calculation(gas, start):
    h2, co2, ch4 = [12.3, 9, None, 32.3, 40], [5, 3.9, 4, None, 2], [14, 11, 19, 18, 9]
    row = figures(h2, co2, ch4, np.add(MINUTES, start), gas=gas)
    assert list(row.values())[:8] == [14, 19, 5, 12.3, 40, 27.7, 20, 2]
    assert row["hydrogen_20_by_90"] and row["hydrogen_20"]


def test_what_was_not_measured_is_blank():
    row = figures(None, None)
    assert {name for name, x in row.items() if x is not None} == {
        f"ch4_{name}_ppm" for name in ("baseline", "peak", "rise")
    }
    late = figures([4, None, None, None, 50])
    assert "p_hydrogen_20_by_90" not in late and late["p_hydrogen_20"] > 0.99


def test_the_shared_clinic_has_its_known_figures():
    folder = ROOT.parent / "shared" / "data" / "clinic"
    if not folder.is_dir():
        pytest.skip("the clinic's sheet is not beside this checkout")
    truth = pd.read_csv(folder / "before-after-truth.csv", index_col=["subject", "visit"])
    tests = read_cohort(folder / "before-after.csv", units={"CH4": "ppm", "H2": "ppm"})
    rows = {(r.subject, r.visit): own_figures(r, load_model("breath-test")).row() for r in tests}
    found = pd.DataFrame.from_dict(rows, orient="index").loc[truth.index]
    names = ["poor_samples", "ch4_baseline_ppm", "ch4_peak_ppm", "h2_rise_90_ppm"]
    assert (found[names] == truth[names]).all(axis=None)
    assert ((found["p_hydrogen_20_by_90"] > 0.5) == (truth["true_h2_rise_90_ppm"] >= 20)).all()


@pytest.mark.parametrize(("level", "co2"), [(35, 2.0), (60, 3.2), (30, 1.0), (25, 0.1)])
def test_one_diluted_baseline_makes_no_positive_test(level, co2):
    row = figures([round(level * co2 / 5.3), level, level + 1, level - 1, level], [co2, *[5.3] * 4])
    assert row["hydrogen_20_by_90"] and row["p_hydrogen_20_by_90"] < 0.1


def test_a_poor_sample_neither_hides_a_rise_nor_makes_one():
    co2 = [5.3, 5.3, 5.3, 2.0, 5.3]
    hidden = figures([5, 8, 20, 17, 60], co2)
    assert not hidden["hydrogen_20_by_90"] and hidden["p_hydrogen_20_by_90"] > 0.9
    # Scaled up by its CO2, the fourth would be 27 ppm.
    assert figures([5, 6, 5, 3, 5], [5.3, 5.3, 5.3, 0.6, 5.3])["p_hydrogen_20"] < 0.05


def test_the_filter_gives_the_posterior_of_dense_algebra():
    hours, logs = np.array([0.0, 0.25, 0.25, 1.0, 1.5]), np.array([2.3, 2.4, 2.5, 3.0, 3.1])
    variance = np.array([0.2, 0.01, 0.02, 0.3, 0.01])
    weights, means, squares = [], [], []
    for walk in hydrogen._WALKS:
        prior = 1e4 + walk**2 * np.minimum.outer(hours, hours)
        gain = prior @ np.linalg.inv(prior + np.diag(variance))
        weights.append(stats.multivariate_normal(cov=prior + np.diag(variance)).pdf(logs))
        means.append(gain @ logs)
        squares.append(prior - gain @ prior + np.outer(means[-1], means[-1]))
    mean, square = (np.average(x, axis=0, weights=weights) for x in (means, squares))
    paths = hydrogen._smoothed(np.diff(hours), logs, variance)
    assert paths.mean(axis=0) == pytest.approx(mean, abs=0.002)
    assert np.cov(paths.T) == pytest.approx(square - np.outer(mean, mean), abs=0.002)


def test_the_probabilities_score_better_than_the_plain_rule():
    scores = runpy.run_path(ROOT / "benchmarks" / "hydrogen.py")["brier_scores"](400, seed=0)
    assert len(scores) == 2 and (scores["probability"] < scores["plain"]).all()


@pytest.mark.parametrize("patients", [36, pytest.param(400, marks=pytest.mark.long)])
def test_a_simulated_sheet_gives_the_figures_that_its_cells_do(patients, tmp_path):
    simulator, rng = runpy.run_path(ROOT / "benchmarks" / "hydrogen.py"), np.random.default_rng(0)
    tables = [simulator["simulated_test"](rng, 0.1, 0.07)[0].table for _ in range(patients)]
    gases = {"H2": "h2_ppm", "CH4": "ch4_ppm", "CO2": "co2_percent"}
    labels = [f"{gas} {minute} min" for gas in gases for minute in simulator["MINUTES"]]
    sheet = pd.DataFrame(
        [t[[*gases.values()]].to_numpy().T.ravel() for t in tables], columns=labels
    )
    sheet.to_csv(tmp_path / "sheet.csv", index_label="Patient ID", float_format="%g")
    model, tests = load_model("breath-test"), read_cohort(tmp_path / "sheet.csv")
    for test, cells in zip(tests, sheet.to_numpy().tolist(), strict=True):
        h2, ch4, co2 = cells[:10], cells[10:20], cells[20:]
        by_hand = [ch4[0], max(ch4), max(ch4) - ch4[0], h2[0], max(h2), max(h2) - h2[0]]
        by_hand += [max(h2[:7]) - h2[0], sum(x < 4 for x in co2)]
        assert list(own_figures(test, model).row().values())[:8] == by_hand


def test_a_clinic_states_its_own_criteria(tmp_path):
    path, h2 = tmp_path / "ours.toml", [5, 9, 22, 22, 22]
    path.write_text('extends = "breath-test"\n[[criteria]]\nrise_ppm = 12\nby_min = 60\n')
    row = figures(h2, model=path)
    assert list(row)[8:] == ["hydrogen_12_by_60", "p_hydrogen_12_by_60"]
    assert row["p_hydrogen_12_by_60"] > 0.9 > 0.2 > figures(h2)["p_hydrogen_20"]

    path.write_text('extends = "szabo2016"\nkind = "breath-test"\n')  # it has none, and no CO2
    assert figures(h2, model=path) == figures(h2)
    path.write_text('extends = "breath-test"\n[[criteria]]\nrise = 12\n')
    with pytest.raises(bm.InputError, match="rise_ppm"):
        load_model(path)

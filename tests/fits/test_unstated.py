"""What a user does not state is uncertain, and what breath cannot show is not learned from it."""

import json

import numpy as np
import pandas as pd
import pytest

import bayesmethane as bm
from bayesmethane.analyses.common import make_problem
from bayesmethane.model import prediction
from bayesmethane.model.model_file import load_model
from bayesmethane.model.priors import HalfNormal, LogNormal
from bayesmethane.report.kinds import answer
from benchmarks import breathing
from benchmarks.breathing import Kind

DOUBTS = {
    "ventilation_scale": {"ventilation_sd": 0},
    "ventilation_load_error": {"ventilation_sd": 0},
    "pressure_scale": {"pressure": "1013 hPa"},
    "drying_scale": {"gas": "wet"},
    "calibration_scale": {"calibration_sd": 0},
    "zero_error": {"zero_drift": 0},
    "zero_change": {"zero_drift": 0},
}
ONE = {"chains": 1, "draws": 400, "tune": 200, "target_accept": 0.9}


def person(*kind, **more):
    return breathing.person(Kind(*kind, **more), np.random.default_rng(0))


@pytest.fixture(scope="module")
def bare(demo):
    """Only what the instruments gave."""
    return demo.table


@pytest.mark.parametrize("name", DOUBTS)
def test_a_doubt_is_there_until_it_is_stated(name, bare):
    assert name in make_problem(bare, "default", None).priors
    assert name not in make_problem(bm.read(bare, **DOUBTS[name]), "default", None).priors


def test_the_papers_conditions_and_a_simulation_have_no_doubt(bare):
    for data, model in ((bare, "constant"), (bare, "szabo2016"), (bm.simulate(), "default")):
        problem = make_problem(data, model, None)
        assert not problem.priors.keys() & DOUBTS.keys()
        assert problem.fixed["molar_volume"] == pytest.approx(27, rel=1e-9)


def test_a_set_molar_volume_states_the_pressure(bare):
    assert "pressure_scale" not in make_problem(bare, "default", {"molar_volume": 25.4}).priors


@pytest.mark.parametrize(
    ("change", "tolerance"),
    [
        ({"ventilation_scale": 1.2, "k_pr_gut": 1.2}, 2e-3),  # but for the blood's small part
        ({"pressure_scale": 1.1, "k_pr_gut": 1.1}, 1e-9),
        ({"drying_scale": 1.066, "calibration_scale": 1 / 1.066}, 1e-9),
    ],
)
def test_readings_cannot_show_a_scale_whatever_the_lungs(change, tolerance, bare):
    problem = make_problem(bare, "default", {"k_pr_rpt": 0, "k_met": 0})
    before = problem.starting_values | {"production_shape": np.zeros(32), "v_alv": 6.0}
    before["v_rpt"] = 1.0
    after = before | {name: before[name] * factor for name, factor in change.items()}
    curves = [prediction.at_point(problem, values).ppm for values in (before, after)]
    np.testing.assert_allclose(*curves, rtol=tolerance)


def test_the_load_error_moves_the_work_ratio_by_the_dead_spaces_law_and_no_reading(bare):
    problem = make_problem(bare, "default", None)
    draws = {name: np.full(2, x) for name, x in problem.starting_values.items()}
    draws |= {"production_shape": np.zeros((2, 32)), "ventilation_load_error": np.array([0, 0.1])}
    draws["effort_effect"] = draws["ventilation_load_error"] * problem.chain_data["load_slope"]
    np.testing.assert_allclose(*prediction.expected(problem, draws), rtol=1e-12)

    error = bare["alveolar_ventilation_l_min"] ** -0.5 / (25**-0.5 - 7**-0.5)
    rest, work = np.exp(0.1 * error).groupby(bare["workload_w"] > 0).mean()
    found = prediction.reported(problem, draws)
    assert found["uptake_work_ratio"] == pytest.approx([1, work / rest], abs=2e-3)
    assert found["uptake"][0] == found["uptake"][1]


def test_the_guts_volume_hardly_changes_what_a_burst_does_to_breath(bare):
    problem = make_problem(bare, "default", None)
    draws = {name: np.full(2, x) for name, x in problem.starting_values.items()}
    shape = np.tile(np.random.default_rng(0).normal(size=32), (2, 1))
    draws |= {"production_shape": shape, "v_gut": np.array([0.5, 2.0])}
    draws |= {"production_change": np.full(2, 0.3), "production_time": np.full(2, 2.0)}
    small, large = prediction.expected(problem, draws) - 3.37
    assert np.std(np.log(large / small)) < 0.1 * np.std(np.log(small * bare.iloc[:, 1]))


@pytest.mark.parametrize("cart", breathing.CARTS)
def test_the_simulated_carts_are_as_far_off_as_the_fit_allows(cart):
    """By the paper's formula, which shares nothing with the fit but the reader."""
    errors = []
    for seed in range(12):
        table, truth = breathing.person(Kind(cart), np.random.default_rng(seed))
        errors.append(bm.steady(table).typed.parameters["uptake"].estimate / truth["uptake"])
    priors = make_problem(table, "default", None).priors
    allowed = np.linalg.norm([priors[name].sigma for name in DOUBTS if name.endswith("scale")])
    assert 0.5 < np.sqrt(np.mean(np.log(errors) ** 2)) / allowed < 1.6


@pytest.fixture(scope="module")
def steady_gut(quick_fit):
    table, truth = person("VE and breath rate")
    return table, truth, quick_fit(table, **ONE)


@pytest.mark.long
@pytest.mark.xdist_group("unstated")
def test_a_rule_for_dead_space_does_not_make_a_steady_gut_change(steady_gut):
    _, truth, fit = steady_gut
    for name in ("uptake", "uptake_work_ratio"):
        assert fit.typed.parameters[name].lower < truth[name] < fit.typed.parameters[name].upper
    largest = max(fit.typed.error_budget, key=lambda source: source.work_ratio_share)
    assert largest.source == "ventilation"
    assert "end-tidal CO2 from the cart would narrow it" in " ".join(answer(fit.typed))


@pytest.mark.long
@pytest.mark.xdist_group("unstated")
def test_a_firm_guess_at_the_lungs_does_not_move_uptake(steady_gut, quick_fit):
    table, _, usual = steady_gut
    guess = {"v_alv": LogNormal(median=1.6 * usual.typed.parameters["v_alv"].estimate, sigma=0.15)}
    guessed = quick_fit(table, model=load_model("default").with_entries(guess), **ONE)
    # Chance in the unseen scale's draws is taken out.
    first, second = (
        float((p["uptake"] / p["ventilation_scale"]).mean())
        for p in (usual.idata["posterior"], guessed.idata["posterior"])
    )
    assert second == pytest.approx(first, rel=0.015)
    scale = guessed.typed.parameters["ventilation_scale"]
    assert scale.informed_by == "prior" and scale.estimate == pytest.approx(0.98, abs=0.025)


@pytest.mark.long
def test_a_recording_that_ends_in_a_burst_is_sampled_with_ease(quick_fit):
    inputs = bm.simulate()[::2].reset_index(drop=True)
    uptake = np.where(inputs["time_s"].between(1640, 1760), 32.0, 8.0)
    ppm = bm.methane_op(bm.read(inputs), uptake=uptake).eval(mode="FAST_COMPILE")
    table = inputs.assign(ch4_ppm=ppm * np.random.default_rng(0).normal(1, 0.02, len(ppm)))
    fit = quick_fit(table, **ONE)
    found = fit.typed.parameters["uptake"]
    assert found.lower < uptake.mean() < found.upper < 1.25 * uptake.mean()
    assert fit.idata["sample_stats"]["n_steps"].mean() < 35


def test_rounded_readings_that_never_change_count_as_one():
    table = pd.DataFrame({"time_s": np.arange(0.0, 900, 5), "alveolar_ventilation_l_min": 6.0})
    dithered = np.random.default_rng(0).integers(20, 40, len(table))
    for readings, count in ((2, 1), (dithered, len(table))):
        recording = bm.read(table.assign(ch4_ppm=readings), ambient=2)
        variances = make_problem(recording, "default", None).rows[:, 1]
        assert (1 / 12 / variances).sum() == pytest.approx(count, abs=0.1 * count + 1)


@pytest.mark.long
@pytest.mark.parametrize("index", range(7))
def test_the_shared_cases(index, reference_recordings, command, monkeypatch, tmp_path):
    folder = reference_recordings.parent / "defaults"
    case = list(json.loads((folder / "expected.json").read_text("utf-8")).values())[index]
    monkeypatch.chdir(folder)
    short = [] if "--method" in case["words"] else ["--chains", 1, "--target-accept", 0.9]
    short += ["--draws", 2000 if index == 3 else 400, "--seed", 1] if short else []
    summary = json.loads(command(*case["words"], *short, "--json", "--out", tmp_path / "out")[1])
    assert summary["checks"]["describes_data"]
    for name, truth in case["holds"].items():
        found = summary["parameters"][name]
        assert found["lower"] is found["upper"] is None or found["lower"] < truth < found["upper"]


@pytest.mark.parametrize("seed", range(12))
def test_a_gut_that_steps_down_on_a_ramp_is_no_clock_that_is_out(seed):
    kind = Kind("VE and breath rate", "ramp", "stepping down")
    table = breathing.person(kind, np.random.default_rng(seed))[0]
    assert bm.steady(table).typed.checks.describes_data
    late = np.interp(table["time_s"] - 150, table["time_s"], table["ch4_ppm"])
    assert not bm.steady(table.assign(ch4_ppm=late)).typed.checks.describes_data


def test_a_nominal_value_of_zero_is_used(bare):
    zeroed = load_model("default").with_entries({"ambient_ppm": HalfNormal(sigma=2.0, nominal=0.0)})
    assert make_problem(bare, zeroed, None).nominal["ambient_ppm"] == 0

"""Uptake that varies, on simulated people whose simulator shares no code with the model."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bayesmethane as bm
from bayesmethane.analyses.common import make_problem
from bayesmethane.model import prediction
from bayesmethane.model.parts.breathing import SensorError
from bayesmethane.model.parts.uptake import RELATIVE, SHAPE
from bayesmethane.model.parts.wander import Wander
from bayesmethane.report.restating import restate
from bayesmethane.sampling.single import posterior_target
from benchmarks import people, untidy
from benchmarks.people import Kind
from benchmarks.truth import as_exact

FALLS = Kind(at_work=(-0.3, -0.3), uptake=(20, 20))


def person(kind):
    table, truth = people.person(kind, np.random.default_rng(1))
    return as_exact(table), truth


def near(entry, truth):
    return abs(entry["estimate"] - truth) < 4 * entry["sd"]


def codes(summary):
    return {message["code"] for message in summary["messages"]}


@pytest.fixture(scope="module")
def falling():
    table, truth = person(FALLS)
    return bm.fit(table, seed=1, progress=False), truth


@pytest.mark.long
def test_a_fall_at_work_is_found_and_least_squares_is_called_out(falling):
    fit, truth = falling
    summary = fit.to_dict()
    p = summary["parameters"]
    assert summary["warnings"] == []
    assert near(p["uptake"], truth["uptake"]) and p["uptake"]["sd"] < 0.01 * truth["uptake"]
    assert near(p["uptake_work_ratio"], truth["uptake_work_ratio"])
    assert p["uptake_work_ratio"]["upper"] < 0.8
    assert summary["mass_balance"]["uptake"] == pytest.approx(truth["uptake"], rel=0.025)
    off = 100 * (summary["least_squares"]["uptake"]["estimate"] / truth["uptake"] - 1)
    assert off > 10 and summary["constant_uptake"] == {
        "verdict": "rejected",
        "least_squares_error_percent": pytest.approx(off, abs=2.5),
    }


@pytest.mark.long
def test_the_means_are_those_of_the_curve(falling):
    posterior, curves = falling[0].idata["posterior"], falling[0].idata["curves"]
    whole = (780 * posterior["uptake_rest"] + 1020 * posterior["uptake_work"]) / 1800
    np.testing.assert_allclose(whole, posterior["uptake"], rtol=1e-3)
    np.testing.assert_allclose(posterior["k_pr_gut"] * posterior["mu"], posterior["uptake"])
    curve = curves["uptake_umol_min"].sel(quantile=0.5)
    phases = falling[0].to_dict()["phase_uptake"]
    assert [phase["name"] for phase in phases] == ["rest", "75 W", "recovery"]
    for phase in phases:
        inside = curve.sel(time_s=slice(phase["start_s"], phase["end_s"]))
        assert phase["estimate"] == pytest.approx(float(inside.mean()), rel=0.005)
    variation = float(curve.std() / curve.mean())
    assert float(posterior["uptake_variation"].median()) == pytest.approx(variation, rel=0.05)


@pytest.mark.long
def test_the_report_shows_the_curve_second_and_the_inputs(falling, tmp_path):
    page = bm.write_report(restate(falling[0], 0.5), tmp_path).read_text(encoding="utf-8")
    assert "does not hold for this person" in page and "share that is absorbed" in page
    assert page.split("<figcaption>")[2].startswith("Uptake over time")
    titles = [axes.get_title("left") for axes in bm.plot(falling[0], "uptake").axes]
    assert titles == ["Uptake from the gut", "Alveolar ventilation", "Workload"]
    quartile = falling[0].idata["posterior"]["phase_uptake"].quantile(0.25, ["chain", "draw"])
    np.testing.assert_allclose(pd.read_csv(tmp_path / "phases.csv")["lower"], quartile)


def test_steady_data_shrink_both_changes_to_nothing(demo_fit):
    summary = demo_fit.to_dict()
    assert summary["constant_uptake"]["verdict"] == "holds"
    assert summary["parameters"]["uptake_variation"]["estimate"] < 0.03
    assert near(summary["parameters"]["uptake_work_ratio"], 1.0)


@pytest.mark.long
def test_a_constant_fit_of_a_falling_uptake_disagrees_with_the_mass_balance(quick_fit):
    summary = quick_fit(person(FALLS)[0], model="constant").to_dict()
    assert "constant_uptake" not in summary and "uptake_work_ratio" not in summary["parameters"]
    assert "balance_disagrees" in codes(summary)


@pytest.mark.parametrize(
    ("kind", "name", "lower", "upper"),
    [
        (Kind(wander=0.2), "uptake_variation", 0.04, 0.5),
        (Kind(bursts=2), "uptake_variation", 0.1, 0.6),
        (Kind(over_breathed=True), "ventilation_before", 1.3, 3.5),
        (Kind(sensor=0.2), "sensor_share", 0.8, 1.0),
        (Kind(swings=0.2), "sensor_share", 0.0, 0.2),
    ],
)
@pytest.mark.long
def test_each_departure_is_recognised_and_does_no_harm(quick_fit, kind, name, lower, upper):
    table, truth = person(kind)
    summary = quick_fit(table).to_dict()
    p = summary["parameters"]
    assert lower < p[name]["estimate"] < upper
    assert near(p["uptake"], truth["uptake"]) and p["uptake"]["sd"] < 0.03 * truth["uptake"]
    assert summary["checks"]["describes_data"] and "balance_disagrees" not in codes(summary)


@pytest.mark.parametrize("name", people.BROKEN)
@pytest.mark.long
def test_broken_recordings_are_caught_and_the_cause_named(name):
    found = untidy.trial(name, 0, fixed={}, tune=100, draws=100, target_accept=0.8)
    assert found["misfit"] and found["named"]


@pytest.mark.long
def test_without_a_workload_there_is_no_ratio_but_a_leak_is_caught(quick_fit):
    table = person(Kind(leak=0.6))[0].drop(columns="workload_w")
    summary = quick_fit(table, tune=100, draws=100, target_accept=0.8).to_dict()
    assert "uptake_variation" in summary["parameters"]
    assert not {"uptake_rest", "uptake_work", "uptake_work_ratio"} & summary["parameters"].keys()
    assert not summary["checks"]["describes_data"]


def test_the_cosines_give_the_matern_covariance_but_for_the_guts_smoothing():
    table = pd.DataFrame({"time_s": np.arange(0.0, 2701, 5), "ch4_ppm": 20.0})
    curve = Wander(bm.Recording(table), {})
    unsmoothed = 1 + (1.2 * curve.data["frequencies"]) ** 2
    basis = curve.data["basis"] * np.sqrt(unsmoothed * curve.variances(0.5, 4.0, curve.data))
    r = np.sqrt(3) * np.abs(curve.knots_s - curve.knots_s[33])[20:46] / 60 / 4
    constant = 0.25 * 4 / np.sqrt(3) * 4 / 45  # the cosine of frequency 0, left to uptake
    found = basis[20:46] @ basis[33] + constant
    np.testing.assert_allclose(found, 0.25 * (1 + r) * np.exp(-r), atol=2e-3)


@pytest.mark.parametrize("seed", range(5))
def test_any_curve_is_positive_with_a_mean_of_one_and_both_solvers_agree(seed):
    rng = np.random.default_rng(seed)
    table = person(Kind(sensor=0.2))[0].sample(rng.integers(2, 200), random_state=seed)
    problem = make_problem(table, "default", None)
    draws = prediction.flatten(prediction.from_priors(problem, 3, rng))
    relative = prediction.solver_values(problem, draws)[RELATIVE]
    assert relative.min() > 0
    means = np.trapezoid(relative, problem.knots_s) / np.ptp(problem.knots_s)
    np.testing.assert_allclose(means, 1, rtol=1e-3)
    fast, slow = (prediction.expected(problem, draws, solver) for solver in ("compiled", "scipy"))
    np.testing.assert_allclose(fast, slow, rtol=2e-4)


@pytest.mark.parametrize("protocol", ["paper", "rest"])
def test_the_samplers_coordinates_carry_their_jacobian(protocol):
    kind = Kind(wander=0.2, sensor=0.2, protocol=protocol)
    table = people.person(kind, np.random.default_rng(1))[0][::6]
    problem = make_problem(table.drop(columns="ambient_ppm"), "perfusion", None)
    target = posterior_target(problem, "compiled")
    coordinates, data = target.coordinates, target.data

    def flat(z):
        return np.concatenate(list(coordinates.unconstrained(z, data)[0].values()), axis=-1)

    z = coordinates.position(target.start, data)
    z += np.random.default_rng(0).normal(0, 0.3, len(z))
    steps = 1e-6 * np.eye(len(z))
    differences = np.linalg.slogdet((flat(z + steps) - flat(z - steps)) / 2e-6)[1]
    assert coordinates.unconstrained(z, data)[1] == pytest.approx(differences, abs=1e-4)
    back = coordinates.position(coordinates.values(z, data), data)
    np.testing.assert_allclose(back, z, atol=1e-8)


def test_smooth_ventilation_has_no_scatter_and_a_sensors_is_measured():
    def scatter(kind):
        table = person(kind)[0]
        found = SensorError(bm.read(table), {}).scatter(table["time_s"].to_numpy())
        return np.sqrt(np.mean((found / table["alveolar_ventilation_l_min"].mean()) ** 2))

    assert scatter(Kind()) < 0.001
    assert scatter(Kind(sensor=0.1, protocol="rest")) == pytest.approx(0.095, rel=0.15)


def test_simulate_varies_only_what_is_set():
    plain = bm.simulate()
    pd.testing.assert_frame_equal(plain, bm.simulate(model="constant"))
    assert "uptake_umol_min" not in plain

    falls = bm.simulate(fixed={"effort_effect": np.log(0.7), "effort_lag": 0.0}).set_index("time_s")
    uptake = falls["uptake_umol_min"]
    assert uptake[1200] / uptake[200] == pytest.approx(0.7)
    assert uptake.mean() == pytest.approx(10.28, rel=2e-3)
    exhaled = falls["alveolar_ventilation_l_min"] * (falls["ch4_ppm"] - 3.37) / 27
    assert exhaled[1200] == pytest.approx(uptake[1200], rel=2e-3)

    wanders = [bm.simulate(fixed={"production_change": 0.3}, seed=s)["ch4_ppm"] for s in (1, 1, 2)]
    assert wanders[0].equals(wanders[1]) and not np.allclose(wanders[0], wanders[2], rtol=0.01)
    emptied = bm.simulate(fixed={"ventilation_before": 2.0})["ch4_ppm"]
    assert emptied[0] - 3.37 == pytest.approx((plain["ch4_ppm"][0] - 3.37) / 2, rel=1e-3)


def test_the_papers_methods_ignore_all_of_it():
    table = person(replace(FALLS, sensor=0.2))[0]
    for method in (bm.fit_least_squares, bm.steady):
        default, constant = (
            method(table, model=name).summary()["estimate"] for name in ("default", "constant")
        )
        assert default.equals(constant)
    assert SHAPE not in make_problem(table, "szabo2016", None).latent

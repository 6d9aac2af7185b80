import json
import tomllib
from dataclasses import replace

import arviz_stats
import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import stats

import bayesmethane as bm
from bayesmethane.analyses.common import make_problem
from bayesmethane.recordings.protocol import paper_protocol
from bayesmethane.sampling.graphs import flat_log_density
from bayesmethane.sampling.single import posterior_target

# The priors and noise under which Stan gave uptake 10.14 ± 0.125 and v_alv 4.63 ± 0.63.
STAN_MODEL = """
extends = "constant"
noise = "log-ar1"
[parameters]
k_pr_gut = {prior = "LogNormal", median = 40.0, sigma = 1.5}
noise_correlated = {prior = "HalfNormal", sigma = 0.2}
noise_time = {prior = "LogNormal", median = 15.0, sigma = 1.0}
"""
PYTHON = pytensor.compile.Mode("py", None)


@pytest.fixture(scope="module")
def stan_model(tmp_path_factory):
    path = tmp_path_factory.mktemp("models") / "stan.toml"
    path.write_text(STAN_MODEL)
    return path


def monte_carlo_error(entry):
    return entry["sd"] / np.sqrt(entry["ess"])


@pytest.mark.long
def test_posterior_matches_stan(reference_recordings, stan_model):
    fit = bm.fit(
        reference_recordings / "paper-protocol.csv", model=stan_model, seed=1, progress=False
    )
    for name, mean, sd in (("uptake", 10.14, 0.125), ("v_alv", 4.63, 0.63)):
        entry = fit.to_dict()["parameters"][name]
        error = np.hypot(monte_carlo_error(entry), sd / np.sqrt(2420))
        assert fit.idata["posterior"][name].mean() == pytest.approx(mean, abs=4 * error + 0.005)
        assert entry["sd"] == pytest.approx(sd, rel=0.1)


@pytest.mark.long
def test_real_ventilation_converges_and_holds_the_truth(reference_recordings):
    summary = bm.fit(reference_recordings / "cycling-130w.csv", seed=1, progress=False).to_dict()
    assert summary["diagnostics"]["converged"]
    assert summary["checks"]["describes_data"]
    assert summary["parameters"]["uptake"]["lower"] < 9.0 < summary["parameters"]["uptake"]["upper"]


@pytest.mark.long
def test_scipy_solver_samples_the_same_posterior(quick_fit):
    table = bm.simulate(paper_protocol(90.0).table[:8], noise=True, seed=1)
    fast = quick_fit(table, model="constant").to_dict()["parameters"]["uptake"]
    few = {"chains": 1, "tune": 100, "draws": 150}
    slow = quick_fit(table, model="constant", solver="scipy", **few).to_dict()
    entry = slow["parameters"]["uptake"]
    error = 1.25 * np.hypot(monte_carlo_error(entry), monte_carlo_error(fast))  # of a median
    assert slow["settings"]["solver"] == "scipy"
    assert entry["estimate"] == pytest.approx(fast["estimate"], abs=4 * error)


def test_demo_says_what_was_learned(demo_fit):
    p = demo_fit.to_dict()["parameters"]
    expected = {
        "uptake": "data",
        "mu": "prior",
        "k_met": "prior",
        "v_gut": "prior",
        "k_pr_gut": "both",
    }
    assert {name: p[name]["informed_by"] for name in expected} == expected
    assert p["k_pr_gut"]["contraction"] > 0.9
    assert p["k_pr_gut"]["limited_by"] == ["mu"]
    assert p["mu"]["prior_sensitivity"] > 0.05 > p["mu"]["likelihood_sensitivity"]
    assert p["k_pr_gut_at_paper_mu"]["estimate"] == pytest.approx(5 * p["uptake"]["estimate"])
    per_day = p["k_pr_gut"]["estimate"] * 1e-6 * 22_414 * 1440
    assert p["production_ml_day"]["estimate"] == pytest.approx(per_day)


def test_demo_is_clean_and_labelled(demo_fit):
    summary = demo_fit.to_dict()
    assert summary["warnings"] == []
    assert summary["simulated"] and summary["diagnostics"]["converged"]
    assert summary["diagnostics"]["solver_error"] < 1e-4
    assert summary["p_producer"] == summary["p_10_ppm"] == 1
    assert any("Ventilation is taken as exact" in note for note in summary["notes"])
    for method in ("parameters", "least_squares", "steady_state"):
        assert summary[method]["uptake"]["estimate"] == pytest.approx(10.28, rel=0.04)
    json.dumps(summary, allow_nan=False)


def test_limits_are_numpy_quantiles(demo_fit):
    for name, row in demo_fit.summary().iterrows():
        expected = np.quantile(demo_fit.idata["posterior"][name], [0.025, 0.5, 0.975])
        np.testing.assert_allclose(row[["lower", "estimate", "upper"]].astype(float), expected)


def test_what_breath_cannot_show_keeps_its_prior(demo_fit):
    mu = demo_fit.idata["posterior"]["mu"].to_numpy()[:, ::5].ravel()
    assert stats.kstest(mu, stats.beta(8, 32).cdf).pvalue > 1e-4


@pytest.mark.parametrize("name", ["constant", "default"])
def test_sampler_coordinates_keep_the_density(demo, name):
    """The density in the sampler's coordinates is PyMC's own, times the map's Jacobian."""
    recording = bm.read(demo.table[::30].drop(columns="ambient_ppm"), ventilation_sd=0.1)
    target = posterior_target(make_problem(recording, name, None), "compiled")
    coordinates, position = target.coordinates, pt.dvector()
    ours = pytensor.function([position], flat_log_density(target, position), mode=PYTHON)
    model = bm.build_model(recording, model=name)
    theirs = model.compile_logp(mode=PYTHON)

    def unconstrained(z):
        return np.hstack(list(coordinates.unconstrained(z, target.data)[0].values()))

    rng = np.random.default_rng(0)
    for _ in range(5):
        z = coordinates.position(target.start, target.data) + rng.normal(0, 0.3, coordinates.size)
        values, log_jacobian = coordinates.unconstrained(z, target.data)
        point = {model.rvs_to_values[model[n]].name: x.squeeze() for n, x in values.items()}
        assert ours(z) == pytest.approx(theirs(point) + log_jacobian)
        steps = 1e-6 * np.eye(len(z))
        jacobian = [(unconstrained(z + step) - unconstrained(z - step)) / 2e-6 for step in steps]
        assert np.linalg.slogdet(jacobian)[1] == pytest.approx(log_jacobian, abs=1e-5)
        assert (log_jacobian != 0) == (name == "default")
        np.testing.assert_allclose(
            coordinates.position(coordinates.values(z, target.data), target.data), z
        )


@pytest.mark.filterwarnings("error:Numba will use object mode")
def test_prior_predictive_draws(demo):
    with bm.build_model(bm.read(demo.table[::20]), model="constant", fixed={"uptake": 10.28}):
        drawn = pm.sample_prior_predictive(200, random_seed=1)
    assert float(drawn.prior["mu"].mean()) == pytest.approx(0.2, abs=0.02)
    at_rest = drawn.prior_predictive["ch4_ppm"].to_numpy()[0, :, 0]
    assert np.median(at_rest) == pytest.approx(29.4, rel=0.03)
    assert at_rest.std() > 0.5


def test_shift_and_shuffle_change_nothing(demo, quick_fit):
    table = demo.table[::6]
    first = quick_fit(table).summary()
    pd.testing.assert_frame_equal(quick_fit(table.sample(frac=1, random_state=0)).summary(), first)
    moved = table.assign(time_s=table["time_s"] - 380)
    pd.testing.assert_frame_equal(
        quick_fit(moved, model="constant", cores=1).summary(),
        quick_fit(table, model="constant").summary(),
    )
    # The times of the uptake curve round differently, which is enough to part two chains.
    here, there = (make_problem(x, "default", None).data for x in (table, moved))
    for name, x in here.items():
        np.testing.assert_allclose(there[name], x, rtol=1e-9, atol=1e-12, err_msg=name)


def test_a_missing_seed_is_recorded(demo, quick_fit):
    first = quick_fit(demo.table[::30], seed=None)
    again = quick_fit(demo.table[::30], seed=first.to_dict()["settings"]["seed"])
    pd.testing.assert_frame_equal(first.summary(), again.summary())


@pytest.mark.long
def test_non_producer_samples_cleanly():
    table = bm.simulate(fixed={"k_pr_gut": 0, "noise_floor": 0.1}, noise=True, seed=1)
    summary = bm.fit(table, seed=1, progress=False).to_dict()
    assert summary["diagnostics"]["converged"] and summary["checks"]["describes_data"]
    assert summary["p_producer"] < 0.01 and summary["p_10_ppm"] == 0
    assert summary["parameters"]["uptake"]["upper"] < 0.1


@pytest.mark.long
def test_zero_and_negative_readings_are_valid(quick_fit):
    table = paper_protocol(15.0).table.assign(ambient_ppm=0.0)
    table["ch4_ppm"] = np.random.default_rng(0).normal(0, 0.2, len(table)).round(1)
    summary = quick_fit(table).to_dict()
    assert summary["p_producer"] < 0.01 and summary["checks"]["describes_data"]


@pytest.mark.xdist_group("extensions")
@pytest.mark.long
def test_uncertain_inputs_reach_the_result(demo, quick_fit):
    recording = replace(demo, table=demo.table[::4].drop(columns="ambient_ppm"), ventilation_sd=0.1)
    with pytest.warns(bm.FitWarning, match="Room air was not given"):
        p = quick_fit(recording).to_dict()["parameters"]
    assert p["uptake"]["sd"] / p["uptake"]["estimate"] == pytest.approx(
        0.13, rel=0.25
    )  # and room air's
    assert p["uptake"]["informed_by"] == "both"
    assert "ventilation_scale" in p["uptake"]["limited_by"]
    assert p["ambient_ppm"]["sd"] > 0.1


@pytest.mark.long
def test_pointwise_likelihood_is_scipys_and_compares_models(demo, demo_fit, quick_fit):
    independent = quick_fit(demo, model="constant", noise="independent")
    draw = {name: float(x[0, 0]) for name, x in independent.idata["posterior"].dataset.items()}
    physiology = ("k_pr_gut", "mu", "k_pr_rpt", "k_met", "v_alv", "v_rpt", "v_gut")
    curve = bm.simulate(demo, fixed={n: draw[n] for n in physiology}, solver="scipy")["ch4_ppm"]
    variance = (draw["noise_white"] ** 2 + 1e-6) * curve**2 + draw["noise_floor"] ** 2 + 1e-6
    expected = stats.norm.logpdf(demo.table["ch4_ppm"], curve, np.sqrt(variance))
    stored = independent.idata["log_likelihood"]["ch4_ppm"][0, 0]
    np.testing.assert_allclose(stored, expected, atol=2e-3)

    ranking = arviz_stats.compare({"independent": independent.idata, "breath": demo_fit.idata})
    assert ranking.index[0] == "breath"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"draws": 0}, "draws cannot be 0"),
        ({"chains": 1.5}, "chains cannot be 1.5"),
        ({"seed": -1}, "seed cannot be -1"),
        ({"cores": 0}, "cores cannot be 0"),
        ({"interval": 95}, "such as 0.95"),
        ({"solver": "scipi"}, "did you mean scipy"),
        ({"noise": "white"}, "choose from breath"),
        ({"fixed": {"mu": 1.2}}, "mu cannot be 1.2"),
        ({"fixed": {"v_lav": 4}}, "did you mean v_alv"),
        ({"fixed": {"cardiac_output_rest": 50}}, "not above gut blood flow"),
    ],
)
def test_bad_options_name_the_cure(demo, options, message):
    with pytest.raises(bm.InputError, match=message):
        bm.fit(demo, **options)


def test_every_shipped_setting_has_a_reason():
    from bayesmethane.model.model_file import BUILT_IN

    for path in BUILT_IN.glob("*.toml"):
        content = tomllib.loads(path.read_text(encoding="utf-8"))
        for name, entry in (
            content.get("parameters", {}) | content.get("when_missing", {})
        ).items():
            assert entry["reason"], (path.name, name)

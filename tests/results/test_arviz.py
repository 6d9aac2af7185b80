"""`to_arviz` gives what the installed ArviZ takes. All data are simulated."""

import warnings
from pathlib import Path

import arviz
import arviz_stats
import numpy as np
import pytest
from scipy import stats

import bayesmethane as bm

SAVED = Path(__file__).parent / "saved" / "format-1"


@pytest.fixture(scope="module")
def data(demo_fit):
    return demo_fit.to_arviz()


def test_the_installed_arviz_summarises_the_draws(demo_fit, data):
    table = arviz.summary(data, var_names=["uptake"], round_to=6)
    assert table.loc["uptake", "sd"] == pytest.approx(demo_fit.summary().loc["uptake", "sd"], 1e-3)


def test_simulated_readings_go_with_the_posterior_draws(data):
    draws = data.posterior["noise_white"].to_numpy()
    scatter = np.median(abs(np.diff(data.posterior_predictive["ch4_ppm"])), axis=-1)
    assert scatter.shape == draws.shape
    assert np.corrcoef(scatter.ravel(), draws.ravel())[0, 1] > 0.2  # 0 ± 0.02 if shuffled

    pit = np.asarray(arviz_stats.loo_pit(data)["ch4_ppm"])
    assert (pit.mean(), pit.std()) == pytest.approx((0.5, 12**-0.5), abs=0.1)
    if arviz.__version__.startswith("0."):
        np.testing.assert_allclose(arviz.loo_pit(data, y="ch4_ppm"), pit, atol=0.01)


def test_power_scaling_agrees_with_the_report_and_loo_with_the_exact_terms(demo_fit, data):
    table = arviz_stats.psense_summary(data, var_names=["uptake", "v_alv"], round_to=6)
    for name, row in table.iterrows():
        reported = demo_fit.to_dict()["parameters"][name]
        for part in ("prior", "likelihood"):
            assert row[part] == pytest.approx(reported[f"{part}_sensitivity"], abs=1e-4)
    ours, exact = (arviz_stats.loo(x, reff=1.0).elpd for x in (data, demo_fit.idata))
    assert ours == pytest.approx(exact, abs=0.1)


@pytest.mark.parametrize("name", ["bayes", "breath-test", "perfusion"])
def test_a_released_fit_gets_its_predictions_and_is_left_as_it_was(name):
    fit = bm.load(SAVED / f"{name}.nc")
    first, second = (fit.to_arviz().posterior_predictive["ch4_ppm"] for _ in range(2))
    assert first.shape == fit.idata["log_likelihood"]["ch4_ppm"].shape and first.equals(second)
    assert fit.idata.identical(bm.load(SAVED / f"{name}.nc").idata)


def test_predictions_of_another_model_are_never_passed_off():
    fit = bm.load(SAVED / "bayes.nc")
    fit.idata["posterior"]["v_alv"].values *= 3
    with pytest.warns(bm.FitWarning) as caught:
        given = fit.to_arviz().posterior_predictive["ch4_ppm"].to_numpy()
    stored = fit.idata["posterior_predictive"]["ch4_ppm"].to_numpy()
    assert {*given[..., 0].flat} == {*stored[..., 0].flat}
    assert caught[0].message.args[0].code == "predictions_not_repeatable"


@pytest.mark.parametrize("name", ["population", "two-stages", "clinic"])
def test_arviz_summarises_a_whole_population(name):
    fit = bm.load(SAVED / f"{name}.nc")
    data, (subject, visit) = fit.to_arviz(), fit.typed.visits[-1]
    table, last = arviz.summary(data, round_to=6), ", ".join(filter(None, [subject, visit.visit]))
    assert table.loc[f"visit_uptake[{last}]", "sd"] == pytest.approx(visit.uptake.sd, rel=0.01)
    assert data.constant_data["recording_subject"].sel(recording=last) == subject
    own = fit.typed.subjects[subject].k_pr_gut
    assert table.loc[f"k_pr_gut[{subject}]", "sd"] == pytest.approx(own.sd, rel=0.01)


def test_a_new_population_is_an_ordinary_arviz_object():
    options = {"visits": 2, "producer_fraction": 0.7, "treatment_ratio": 0.7, "seed": 1}
    table = bm.simulate_cohort(3, protocol=bm.simulate()[:181:18], **options)
    fit = bm.fit_population(table, covariates=["treatment"], seed=1, draws=200, cores=1)
    data = fit.to_arviz()
    rows = arviz.summary(data).index
    assert {"visit_uptake[S1, 2]", "phase_uptake[after, 75 W]", "k_pr_gut[S3]"} <= set(rows)
    simulated, read = data.posterior_predictive["ch4_ppm"], data.observed_data["ch4_ppm"]
    assert (
        abs(simulated.mean(["chain", "draw"]) - read) < 3 * simulated.std(["chain", "draw"])
    ).all()

    arviz.plot_forest(data, var_names=["k_pr_gut"], combined=True)
    older = arviz.__version__.startswith("0.")
    arviz.plot_ppc(data, num_pp_samples=5) if older else arviz.plot_ppc_dist(data, num_samples=5)
    with warnings.catch_warnings(action="ignore"):  # a flexible curve has influential readings
        score = arviz.loo(data).elpd_loo if older else arviz.loo(data).elpd
    normal = stats.norm(simulated.mean(["chain", "draw"]), simulated.std(["chain", "draw"]))
    assert score == pytest.approx(normal.logpdf(read).sum(), abs=0.7 * len(read))


def test_a_single_fits_phases_have_their_names(data):
    assert list(data.posterior["phase_uptake"]["phase"]) == ["rest", "75 W", "recovery"]


def test_least_squares_has_no_draws():
    with pytest.raises(bm.InputError) as raised:
        bm.load(SAVED / "least-squares.nc").to_arviz()
    assert raised.value.args[0].code == "no_draws_for_arviz"

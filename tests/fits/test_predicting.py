"""Predictions for a new protocol, and fits compared by them. All data are simulated."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesmethane as bm
from bayesmethane.analyses import comparison
from bayesmethane.analyses.common import make_problem
from bayesmethane.model import prediction
from bayesmethane.model.model_file import load_model
from bayesmethane.results.fit import with_summary

SAVED = Path(__file__).parents[1] / "results" / "saved" / "format-1"
PAPER = {"model": "szabo2016", "chains": 1, "draws": 400, "tune": 200, "target_accept": 0.9}


@pytest.fixture(scope="module")
def ramp():
    watts = np.clip(np.arange(-30, 150, 2.0), 0, None)
    flows = {"alveolar_ventilation_l_min": 10.69 + 0.3 * watts, "workload_w": watts}
    table = {"time_s": 10.0 * np.arange(len(watts)), "cardiac_output_l_min": 5.41 + 0.07 * watts}
    return pd.DataFrame(table | flows)


def test_the_band_holds_a_later_ramp_and_a_saved_fit_gives_the_same(demo_fit, ramp, tmp_path):
    band = demo_fit.predict(ramp, interval=0.9)
    assert list(band) == ["time_s", "ch4_ppm", "lower", "upper"]
    assert band["time_s"].equals(ramp["time_s"])
    inputs = ramp.assign(ambient_ppm=3.37)
    np.testing.assert_allclose(band["ch4_ppm"], bm.simulate(inputs, solver="scipy").ch4_ppm, 0.05)
    later = (bm.simulate(inputs, noise=True, seed=seed)["ch4_ppm"] for seed in range(20))
    assert np.mean([x.between(band["lower"], band["upper"]) for x in later]) > 0.85
    # The noise alone needs 7 %, and this one ride leaves a doubt of the gut that is about as large.
    assert (band["upper"] / band["ch4_ppm"] - 1).between(0.06, 0.2)[6:].all()
    demo_fit.save(tmp_path / "fit.nc")
    assert bm.load(tmp_path / "fit.nc").predict(ramp, interval=0.9).equals(band)


def test_the_protocols_room_air_is_used(demo_fit, ramp):
    usual, stuffy = (demo_fit.predict(ramp.assign(ambient_ppm=x)) for x in (3.37, 8.37))
    np.testing.assert_allclose(stuffy["ch4_ppm"] - usual["ch4_ppm"], 5, atol=0.15)


def test_a_change_at_work_follows_the_watts(demo_fit, ramp):
    """The same posterior, but with an uptake that falls by 20 % at the demo's 75 W."""
    tree, fall = demo_fit.idata.copy(deep=True), np.log(0.8)
    posterior = tree["posterior"]
    posterior["effort_effect"] = 0 * posterior["effort_effect"] + fall
    posterior["k_pr_gut"] = 10.0 * (0.8 * 1020 + 780) / 1800 / posterior["mu"]  # 10 at rest
    for watts, uptake in ((0.0, 10.0), (75.0, 8.0), (150.0, 6.4)):
        steady = ramp.assign(
            workload_w=watts, alveolar_ventilation_l_min=20, cardiac_output_l_min=8
        )
        ppm = bm.Fit(tree).predict(steady)["ch4_ppm"][20:].mean()
        assert (ppm - 3.37) * 20 / 27 == pytest.approx(uptake, rel=0.02)


def test_point_estimates_predict_their_curve_with_no_band(ramp):
    truth, inputs = {"uptake": 6.0}, ramp.assign(ambient_ppm=2.0)
    for method in (bm.fit_least_squares, bm.steady):
        band = method(bm.simulate(fixed=truth)).predict(inputs)
        np.testing.assert_allclose(band["ch4_ppm"], bm.simulate(inputs, fixed=truth).ch4_ppm, 0.02)
        assert band[["lower", "upper"]].isna().all(axis=None)


@pytest.mark.parametrize("path", sorted(SAVED.glob("*.nc")), ids=lambda path: path.stem)
def test_every_saved_fit_predicts_its_own_readings(path):
    fit = bm.load(path)
    fit = with_summary(fit.idata, _as_converged(fit.typed))
    if fit.typed.kind == "population":  # any one of them is a possible new member
        resting = [one.samples("ch4_ppm")[1][0] for one in fit.recordings]
        first = fit.predict(fit.recordings[0], interval=0.99).iloc[0]
        assert first["lower"] < np.median(resting) < first["upper"] > 2 * first["lower"]
        return
    (recording,) = fit.recordings
    band, readings = fit.predict(recording), recording.table["ch4_ppm"]
    assert np.nanmedian(band["ch4_ppm"] / readings) == pytest.approx(1, abs=0.25)
    if fit.typed.method == "bayes":
        assert readings.between(band["lower"], band["upper"])[readings.notna()].mean() > 0.8


def test_a_population_whose_chains_disagree_predicts_nothing(ramp):
    fit = bm.load(SAVED / "population.nc")
    diagnostics = fit.typed.diagnostics.replace(converged=False, max_r_hat=1.5)
    with pytest.raises(bm.InputError, match="did not converge"):
        with_summary(fit.idata, fit.typed.replace(diagnostics=diagnostics)).predict(ramp)


def _as_converged(summary):
    return summary.replace(diagnostics=summary.diagnostics.replace(converged=True))


def test_the_priors_prediction(ramp):
    wide = bm.predict_prior(ramp, interval=0.99, seed=1)
    assert wide["lower"].between(0, 2).all() and (wide["upper"] > 100).all()
    # At rest, breath is room air plus 27 / 10.69 ppm for each µmol/min.
    priors = {"uptake": {"prior": "Uniform", "lower": 5, "upper": 15}}
    exact = dict.fromkeys(["noise_white", "noise_correlated", "noise_floor", "missed_share"], 0)
    band = bm.predict_prior(
        ramp.assign(ambient_ppm=2), model="szabo2016", priors=priors | exact, interval=0.8, seed=1
    )
    np.testing.assert_allclose(band.iloc[0, 1:], 2 + 27 / 10.69 * np.array([10, 6, 14]), 0.03)


def test_a_misfit_predicts_nothing(demo, ramp):
    late = bm.steady(demo.table.assign(ch4_ppm=np.roll(demo.table["ch4_ppm"], 40)))
    with pytest.raises(bm.InputError, match="does not describe"):
        late.predict(ramp)
    with pytest.raises(bm.InputError, match="ventilation"):
        bm.steady(demo).predict(ramp[["time_s", "workload_w"]])


def gaussian_blocks(readings, mean, covariance, blocks):
    def density(kept):
        normal = stats.multivariate_normal(mean[kept], covariance[np.ix_(kept, kept)])
        return normal.logpdf(readings[kept])

    return np.array([density(np.ones(len(mean), bool)) - density(~block) for block in blocks])


def test_the_cosines_are_integrated_out(demo):
    """A slight wander adds a covariance that simulation gives, whichever wander was drawn."""
    fixed = {"production_change": 0.04, "production_time": 3.0, "noise_floor": 0.15, "uptake": 10}
    fixed |= dict.fromkeys(["noise_white", "noise_correlated", "missed_share", "k_met"], 0)
    table = bm.simulate(demo.table[::6], fixed=fixed, seed=1)
    problem = make_problem(table, load_model("szabo2016", fixed), None)
    rng, blocks = np.random.default_rng(0), comparison.split(problem.readings[0])
    ((name, scores),) = prediction.latent_draws(problem, {}, (4000,), rng).items()
    curves = prediction.expected(problem, {name: scores})
    noise = np.diag(0.15**2 + 1e-6 * (1 + curves.mean(axis=0) ** 2))
    exact = gaussian_blocks(table.ch4_ppm.values, curves.mean(0), np.cov(curves.T) + noise, blocks)
    # Three draws from the posterior, by an ensemble Kalman update.
    gain = np.linalg.solve(np.cov(curves.T) + noise, (curves - curves.mean(0)).T @ scores / 4000)
    errors = table["ch4_ppm"].to_numpy() - rng.normal(curves[:3], 0.15)
    for found in comparison.block_densities(problem, {name: scores[:3] + errors @ gain}, blocks):
        np.testing.assert_allclose(found, exact, atol=0.2)


def test_the_score_is_exact_cross_validation(demo, quick_fit):
    """Breath is linear in uptake, so with known noise each block's prediction is a normal."""
    fixed = {"noise_floor": 0.5, "k_met": 0.0}
    table = bm.simulate(demo.table[::6], fixed=fixed, seed=1)
    fixed |= dict.fromkeys(["noise_white", "noise_correlated", "missed_share"], 0)
    options = PAPER | {"priors": {"uptake": {"prior": "Normal", "mean": 10, "sigma": 2}}}
    fits = {x: quick_fit(table, fixed=fixed | {"v_alv": x}, **options) for x in (8.0, 4.1, 4.2)}
    found, blocks = bm.compare(fits), comparison.split(table["time_s"].to_numpy())
    for litres in fits:
        given = {"v_alv": litres, "k_met": 0}
        low, mean = (
            bm.simulate(table, fixed=given | {"uptake": x}).ch4_ppm.values for x in (8, 10)
        )
        covariance = np.outer(mean - low, mean - low) + np.diag(0.25 + 1e-6 * (1 + mean**2))
        exact = gaussian_blocks(table["ch4_ppm"].to_numpy(), mean, covariance, blocks).sum()
        assert found.loc[litres, "elpd"] == pytest.approx(exact, abs=0.7)
    assert found.index[-1] == 8.0 and found["difference"].iloc[0] == 0
    assert not found.loc[[4.1, 4.2], "clear"].any()


def test_only_bayesian_fits_of_the_same_readings_are_compared(demo, demo_fit):
    other = bm.load(SAVED / "bayes.nc")
    for fits, message in [
        ({"a": demo_fit, "b": other}, "different methane readings"),
        ({"a": demo_fit, "b": bm.steady(demo)}, "b is not a Bayesian fit"),
        ({"a": demo_fit, "b": bm.load(SAVED / "population.nc")}, "of one recording"),
        ({"a": demo_fit}, "two or more"),
        ([demo_fit, demo_fit], "by name"),
    ]:
        with pytest.raises(bm.InputError, match=message):
            bm.compare(fits)

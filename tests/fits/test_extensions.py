import io

import numpy as np
import pandas as pd
import pytest

import bayesmethane as bm
from bayesmethane.model.parts.fermentation import Fermentation
from bayesmethane.recordings.protocol import paper_protocol
from bayesmethane.report.restating import restate
from benchmarks import extensions

pytestmark = [pytest.mark.long, pytest.mark.xdist_group("extensions")]


@pytest.mark.parametrize(
    ("exponent", "verdict"), [(-0.8, "falls"), (0.0, "consistent"), (1.0, "rises")]
)
def test_gut_flow_is_recovered(exponent, verdict, tmp_path):
    table = bm.simulate(fixed={"gut_flow_exponent": exponent}, noise=True, seed=1, solver="scipy")
    # A large gut with a rising flow fits too, and leaves 0 only just undetermined at 99 %.
    known = {"v_gut": 1.0} if exponent == 0 else {}
    fit = bm.fit(table[::2], model="perfusion", fixed=known, seed=1, interval=0.999, progress=False)
    p = fit.to_dict()["parameters"]
    assert p["gut_flow_exponent"]["lower"] < exponent < p["gut_flow_exponent"]["upper"]
    change = 100 * ((11.07 / 5.41) ** p["gut_flow_exponent"]["estimate"] - 1)
    assert p["gut_flow_change_percent"]["estimate"] == pytest.approx(change, abs=0.1)
    assert restate(fit, 0.99).to_dict()["gut_flow"]["verdict"] == verdict
    if exponent == 1:
        assert "it rises" in bm.write_report(fit, tmp_path).read_text(encoding="utf-8")
        assert (tmp_path / "gut_flow.png").exists()


def test_rest_alone_cannot_test_gut_flow():
    table = bm.simulate(paper_protocol(10.0).table[:30], noise=True, seed=1)
    summary = bm.fit(table, model="perfusion", seed=1, progress=False).to_dict()
    assert summary["gut_flow"] == {"verdict": "undetermined", "rejects_paper": False}


def test_cosines_give_the_matern_covariance():
    minutes = np.arange(0.0, 1201, 20)
    table = pd.DataFrame({"time_s": 60 * minutes, "ch4_ppm": 20.0})
    curve = Fermentation(bm.Recording(table), {"ambient_ppm": 2.0})
    values = {"production_change": 0.5, "production_time": 90.0}
    sd = curve.data["resolution"] * np.sqrt(curve.latent_prior(values, curve.data, np)[1] ** 2 - 1)
    basis, middle = curve.data["basis"] * sd, len(curve.knots_s) // 2
    near = slice(middle - 20, middle + 20)
    r = np.sqrt(5) * np.abs(curve.knots_s - curve.knots_s[middle])[near] / 60 / 90
    matern = 0.25 * (1 + r + r**2 / 3) * np.exp(-r)
    constant = 0.25 * 16 / (3 * np.sqrt(5)) * 90 / 1800  # the cosine of frequency 0, left to uptake
    np.testing.assert_allclose(basis[near] @ basis[middle] + constant, matern, atol=2e-3)


def test_a_threefold_rise_is_recovered(tmp_path):
    table, truth = extensions.breath_test(3.0, None, np.random.default_rng(1))
    fit = bm.fit(table, model="breath-test", seed=1, interval=0.99, progress=False)
    summary = fit.to_dict()
    p = summary["parameters"]
    assert summary["diagnostics"]["converged"]
    for name, value in truth.items():
        assert p[name]["lower"] < value < p[name]["upper"]
    assert p["uptake_ratio"]["lower"] > 2
    assert 80 < p["peak_time_min"]["estimate"] < 150
    assert p["uptake_baseline"]["sd"] > 0.2 * p["uptake_baseline"]["estimate"]  # from ventilation

    curve = fit.idata["curves"]["uptake_umol_min"].sel(quantile=0.5)
    total_ml = float(curve.integrate("time_s")) / 60 * 0.022414
    assert p["uptake_total_ml"]["estimate"] == pytest.approx(total_ml, rel=0.06)
    assert "gives no diagnosis" in bm.write_report(fit, tmp_path).read_text(encoding="utf-8")
    assert restate(fit, 0.5).summary().loc["uptake_peak", "upper"] < p["uptake_peak"]["upper"]


def test_a_diluted_first_sample_is_no_rise(quick_fit):
    table = pd.DataFrame({"time_s": 1200.0 * np.arange(10), "co2_percent": 5.3})
    table["ch4_ppm"] = [16.0, 31, 29, 30, 32, 28, 30, 31, 29, 30]
    table.loc[0, "co2_percent"] = 2.65
    summary = quick_fit(table, model="breath-test").to_dict()
    assert summary["parameters"]["uptake_ratio"]["estimate"] < 1.1
    assert [sample["poor"] for sample in summary["samples"]] == [True] + 9 * [False]
    assert summary["samples"][0]["corrected_ppm"] == pytest.approx(31, abs=2)
    assert summary["p_10_ppm"] == 1


def test_zeros_and_less_than_one(quick_fit, tmp_path):
    rows = "".join(
        f"{20 * i},{ch4},{4 + i},5.2\n" for i, ch4 in enumerate(["0", "<1", "1", "0", "<1"])
    )
    (tmp_path / "test.csv").write_text("time (min),ch4_ppm,h2_ppm,co2_percent\n" + rows)
    summary = quick_fit(tmp_path / "test.csv", model="breath-test").to_dict()
    assert summary["recording"]["readings"] == 5
    assert summary["p_producer"] < 0.2 and summary["p_10_ppm"] == 0


def test_one_fasting_sample_with_a_given_ventilation(quick_fit, tmp_path):
    table = pd.read_csv(io.StringIO("time_s,ch4_ppm,ambient_ppm\n0,29,2"))
    fit = quick_fit(table, model="breath-test", fixed={"ventilation_rest": 6.0})
    p = fit.to_dict()["parameters"]
    assert p["uptake_baseline"]["estimate"] == pytest.approx(6 * (29 - 2) / 27, rel=0.03)
    assert p["uptake_peak"] == p["uptake_baseline"]
    assert "ventilation_scale" not in p and "uptake_ratio" not in p
    assert "no separate peak" in bm.write_report(fit, tmp_path).read_text(encoding="utf-8")


def test_spot_samples_point_to_their_model(demo):
    with pytest.raises(bm.InputError, match="model='breath-test'"):
        bm.fit(pd.DataFrame({"time_s": [0, 900], "ch4_ppm": [12, 14]}))
    with pytest.raises(bm.InputError, match="has its own ventilation"):
        bm.fit(demo, model="breath-test", fixed={"ventilation_rest": 6})


def test_the_default_model_ignores_co2(demo):
    plain, with_co2 = (
        bm.fit_least_squares(t).summary() for t in (demo.table, demo.table.assign(co2_percent=3.0))
    )
    pd.testing.assert_frame_equal(plain, with_co2)


def test_a_cut_off_normal_prior_repeats_from_the_cache(run_python):
    code = (
        "bm.fit(bm.simulate(noise=True, seed=1)[::10], model='perfusion', seed=1, draws=50, "
        "tune=50, chains=2, target_accept=0.8, progress=False)"
        ".to_dict()['parameters']['gut_flow_exponent']['estimate']"
    )
    here = eval(code)
    report = f"import sys, bayesmethane as bm; print({code}, 'pymc' in sys.modules)"
    assert run_python(report).split() == [str(here), "False"]

"""What users add to the model: in PyMC, through the op, or as a part. All data are simulated."""

import re
from pathlib import Path

import arviz_stats
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import stats

import bayesmethane as bm

PYTHON = pytensor.compile.Mode("py", None)


@pytest.fixture(scope="module")
def ride(demo):
    return bm.read(demo.table[::6])


def test_the_predicted_curve_has_a_name(ride):
    model = bm.build_model(ride, model="szabo2016", fixed={"uptake": 9.0, "k_met": 0.5})
    expected = bm.simulate(ride, fixed={"uptake": 9.0, "k_met": 0.5}, solver="scipy")["ch4_ppm"]
    np.testing.assert_allclose(model["expected_ppm"].eval(mode=PYTHON), expected, rtol=1e-4)


def test_an_extended_model_is_fitted_and_reported(ride, quick_fit, tmp_path):
    """Flatus of 40 ± 2 µmol/min beside an uptake of 10.2 means a `mu` of 0.203 ± 0.008."""
    with bm.build_model(ride, model="constant") as model:
        lost = pm.Deterministic("flatus", model["k_pr_gut"] - model["uptake"])
        pm.Normal("collected", lost, 2.0, observed=40.0)
        pm.Deterministic("lowest_ppm", model["expected_ppm"].min())
        level = pm.Normal("level", 0, 10)
        pm.Normal("measured", level, 1.0, observed=[3.0, 5.0])
        pm.HalfNormal("grid", 1.0, shape=(2, 2))
        lungs = pm.LogNormal("lungs", np.log(4.1), 0.01)
    fit = quick_fit(ride, model=pm.do(model, {"v_alv": 1.0 * lungs}), draws=500)
    summary = fit.to_dict()
    p = summary["parameters"]
    assert p["mu"]["estimate"] == pytest.approx(0.203, abs=0.01) and p["mu"]["sd"] < 0.012
    assert p["flatus"]["estimate"] == pytest.approx(40, abs=1)
    assert (p["level"]["estimate"], p["level"]["sd"]) == pytest.approx((3.98, 0.705), abs=0.15)
    assert p["level"]["informed_by"] == "data"
    assert p["lowest_ppm"]["estimate"] == pytest.approx(11.75, rel=0.05)
    assert p["v_alv"]["estimate"] == p["lungs"]["estimate"] and "v_alv" not in summary["priors"]
    assert float(fit.idata["posterior"]["grid"].mean()) == pytest.approx(0.798, abs=0.08)
    assert "user_model" in {message["code"] for message in summary["messages"]}
    assert "flatus" in bm.write_report(fit, tmp_path).read_text(encoding="utf-8")
    assert bm.load(tmp_path / "fit.nc").to_dict() == summary
    terms, posterior = fit.idata["log_likelihood"], fit.idata["posterior"]
    expected = stats.norm(posterior["level"].to_numpy()[..., None], 1).logpdf([3.0, 5.0])
    np.testing.assert_allclose(terms["measured"], expected, rtol=1e-5)
    assert not bm.compare({"own": fit, "plain": quick_fit(ride, model="szabo2016")})["clear"].any()
    assert ride.table["ch4_ppm"].median() == pytest.approx(fit.predict(ride).ch4_ppm.median(), 0.1)
    scaled = arviz_stats.psense_summary(fit.to_arviz(), var_names=["level"], round_to=6)
    for part in ("prior", "likelihood"):
        assert scaled[part].item() == pytest.approx(p["level"][f"{part}_sensitivity"], abs=1e-4)


def test_a_users_model_is_sampled_as_pytensor_defines_it(ride, quick_fit):
    with bm.build_model(ride, model="szabo2016") as model:
        a, b = pm.Normal("a", initval=0.5), pm.Normal("b", pm.Data("centre", 0.0))
        pm.Normal("seen", (a > 0) + (b > 0), 1.0, observed=2.0)  # a logical or, and no sum
        pm.Deterministic("both", (a > 0) & (b > 0))
        pm.Dirichlet("shares", [2.0, 3.0, 5.0])
    posterior = quick_fit(ride, model=model, draws=1500, target_accept=0.7).idata["posterior"]
    both = float(posterior["both"].mean())
    assert both == pytest.approx(1 / (3 + np.exp(-1.5)), abs=0.06)  # a sum would give 0.43
    np.testing.assert_allclose(posterior["shares"].mean(("chain", "draw")), [0.2, 0.3, 0.5], 0.1)


def test_a_users_term_that_stops_the_sampler_is_named(ride):
    noise = dict.fromkeys(["noise_white", "noise_correlated", "missed_share", "k_met"], 0)
    with bm.build_model(ride, model="szabo2016", fixed=noise) as model:
        pm.Uniform("flatus", 0, model["k_pr_gut"], observed=-1.0)
    with pytest.raises(bm.InputError, match=r"Your additions.* flatus is 0"):
        bm.fit(ride, model=model, chains=1, progress=False)


def test_a_model_that_the_report_would_misstate_is_refused(ride, demo):
    def extended(add):
        with bm.build_model(ride) as model:
            add()
        return model

    model = bm.build_model(ride)
    for data, given, options, message in [
        (ride, pm.Model(), {}, "no readings from build_model"),
        (demo, model, {}, "built for other data"),
        (ride, model, {"fixed": {"mu": 0.2}}, "pass its settings to build_model"),
        (ride, pm.do(model, {"expected_ppm": np.full(61, 20.0)}), {}, "another curve"),
        (ride, extended(lambda: pm.Flat("x")), {}, "proper prior"),
        (ride, extended(lambda: pm.Bernoulli("x", 0.5)), {}, "discrete"),
    ]:
        with pytest.raises(bm.InputError, match=message):
            bm.fit(data, model=given, **options)


@pytest.mark.parametrize("solver", ["compiled", "scipy"])
def test_the_op_takes_production_as_a_series(solver):
    """A ramp reaches breath after the sum of the gut's and the lungs' time constants."""
    times = np.arange(0.0, 3601, 300)
    inputs = {"alveolar_ventilation_l_min": 10.0, "cardiac_output_l_min": 5.0, "ambient_ppm": 0.0}
    table = bm.simulate().iloc[: len(times), :1].assign(time_s=times, **inputs)
    series = pt.dvector()
    ppm = bm.methane_op(bm.read(table), solver=solver, k_pr_gut=series, k_met=0.0)
    outputs = [ppm, pt.grad(ppm[-1], series)]
    value, slope = pytensor.function([series], outputs, mode=PYTHON)(50 + times / 60)
    minutes = 1 / (0.15 * 5) + (4.1 + 0.066 * (15.22 + 1)) / 10
    assert value[-1] == pytest.approx(27 * 0.2 * (110 - minutes) / 10, rel=1e-4)
    assert slope.sum() == pytest.approx(27 * 0.2 / 10, rel=1e-4) and slope[-1] > slope[-2] > 0
    for given, message in (({"uptake": [1.0, 2.0]}, "has 2 values"), ({"v_alv": series}, "scalar")):
        with pytest.raises(bm.InputError, match=message):
            bm.methane_op(bm.read(table), **given)


def test_varying_production_is_no_breath_test(ride, tmp_path):
    from bayesmethane.model.model_file import BUILT_IN, load_model

    (tmp_path / "varying.toml").write_text("[parameters]\nproduction_change = 0.2")
    assert load_model(tmp_path / "varying.toml").kind == "single"
    # A copy of release 0.1's file, which had no `kind`.
    copy = (BUILT_IN / "breath-test.toml").read_text("utf-8").replace('kind = "breath-test"', "")
    (tmp_path / "copy.toml").write_text(copy, "utf-8")
    assert load_model(tmp_path / "copy.toml").kind == "breath-test"


NEW_PART = """
import numpy as np, pytensor, pytest
import bayesmethane as bm, bayesmethane.model.parts
bayesmethane.model.parts.__path__.append("parts")
from bayesmethane.analyses.common import make_problem
from bayesmethane.recordings.protocol import paper_protocol
from bayesmethane.sampling.single import posterior_target

plain, high = (bm.simulate(paper_protocol(60.0), fixed=x) for x in ({}, {"analyser_gain": 1.2}))
np.testing.assert_allclose(high["ch4_ppm"], 1.2 * plain["ch4_ppm"])
found = bm.fit_least_squares(high, model="gain.toml", fixed={"k_met": 0.01}, free=["analyser_gain"])
assert found.summary().loc["analyser_gain", "estimate"] == pytest.approx(1.2, rel=1e-3)

def check(target):
    model = target.build({name: pytensor.shared(x) for name, x in target.data.items()})
    options = {"mode": pytensor.compile.Mode("py", None), "on_unused_input": "ignore"}
    curve = pytensor.function(model.free_RVs, model["expected_ppm"], **options)
    at = lambda gain: curve(**target.start | {"analyser_gain": gain})
    np.testing.assert_allclose(at(1.2), 1.2 * at(1.0))

check(posterior_target(make_problem(high, "gain.toml", None), "compiled"))
"""


@pytest.mark.long
def test_the_manuals_new_part_is_one_file_and_reaches_every_analysis(run_python, tmp_path):
    page = (Path(__file__).parents[2] / "docs" / "development.md").read_text("utf-8")
    section = page.partition("## Add a part to the model")[2].partition("\n## ")[0]
    part, setting = re.findall(r"^```(?:py|toml)\n(.*?)^```", section, re.S | re.M)[:2]
    (tmp_path / "parts").mkdir()
    (tmp_path / "parts" / "gain.py").write_text(part)
    (tmp_path / "gain.toml").write_text(setting)
    assert run_python(NEW_PART + "print('reached')") == "reached\n"

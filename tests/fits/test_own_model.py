"""A PyMC model written from the op and the likelihood. All data are simulated."""

import re
from pathlib import Path

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import stats

import bayesmethane as bm

PYTHON = pytensor.compile.Mode("py", None)


@pytest.fixture(scope="module")
def table():
    return bm.simulate(noise=True, seed=1)[::12].reset_index(drop=True)


def test_the_manuals_model_is_the_built_in_one():
    page = (Path(__file__).parents[2] / "docs" / "own-model.md").read_text("utf-8")
    exec(re.findall(r"^```py\n(.*?)^```", page, re.S | re.M)[1], names := {})
    own, built = names["model"], bm.build_model(bm.read(names["table"]), model="constant")
    assert {x.name for x in own.value_vars} == {x.name for x in built.value_vars}
    densities = [model.compile_logp(mode=PYTHON) for model in (own, built)]
    rng, start = np.random.default_rng(0), built.initial_point()
    for _ in range(5):
        point = {name: rng.normal(x, 0.5) for name, x in start.items()}
        assert densities[0](point) == pytest.approx(densities[1](point), rel=1e-7)


def test_all_three_compartments(table):
    truth = {"uptake": 7.0, "lambda_gut": 0.8, "lambda_rpt": 1.3}
    uptake = pt.dscalar()
    _, _, gut = found = bm.methane_op(table, compartments=True, **truth | {"uptake": uptake})
    outputs = [pt.stack(found), pt.grad(gut[0], uptake)]
    values, slope = pytensor.function([uptake], outputs, mode=PYTHON)(7)
    curves = bm.simulate(table, fixed=truth, solver="scipy")
    np.testing.assert_allclose(
        values.T, curves[["alveolar_umol_l", "rpt_umol_l", "gut_umol_l"]], 1e-4
    )
    assert slope == pytest.approx((1 / (0.15 * 5.41) + 0.066 / 10.69) / 0.8, rel=1e-4)


def test_a_tensor_acts_as_the_number_does(table):
    for name, value in (("calibration_scale", 1.1), ("effort_effect", -0.3)):
        x = pt.dscalar()
        as_tensor = bm.methane_op(table, **{name: x}).eval({x: value}, mode=PYTHON)
        np.testing.assert_allclose(as_tensor, bm.simulate(table, fixed={name: value})["ch4_ppm"])


def test_the_likelihood_is_a_multivariate_normal(table):
    ppm, gaps = (
        np.linspace(30, 12, len(table)),
        np.abs(np.subtract.outer(*[table.time_s.values] * 2)),
    )
    covariance = np.outer(ppm, ppm) * 0.3**2 * np.exp(-gaps / 90)
    covariance += np.diag((0.1**2 + 1e-6) * ppm**2 + 1e-6)
    with pm.Model() as model:
        bm.methane_likelihood(table, ppm, noise_white=0.1, noise_correlated=0.3, noise_time=90)
    expected = stats.multivariate_normal(ppm, covariance).logpdf(table["ch4_ppm"])
    assert model.logp().eval(mode=PYTHON) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"noise_white": 0.03}, "methane_likelihood"),
        ({"noise_white": pt.dscalar()}, "noise_white has no effect"),
        ({"analyser_delay": 5}, "analyser_delay has no effect"),
        ({"production_change": 0.2}, "production_change has no effect"),
        ({"k_pr": 50}, "k_pr_gut"),
        ({"k_pr_gut": 50, "uptake": pt.dscalar()}, "only one of"),
    ],
)
def test_the_op_ignores_nothing(table, parameters, message):
    with pytest.raises(bm.InputError, match=message):
        bm.methane_op(table, **parameters)


@pytest.mark.parametrize(
    ("count", "parameters", "message"),
    [
        (31, {}, "Give noise_white"),
        (31, {"noise_whit": 0.1}, "did you mean noise_white"),
        (30, {"noise_white": 0.1}, "each of the 31 readings"),
        (31, {"noise_white": pt.dscalar(), "noise": "log-ar1"}, "has no noise_white"),
    ],
)
def test_nor_does_the_likelihood(table, count, parameters, message):
    with pm.Model(), pytest.raises(bm.InputError, match=message):
        bm.methane_likelihood(table, np.ones(count), **parameters)

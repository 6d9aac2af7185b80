import numpy as np
import pymc as pm
import pytest

import bayesmethane as bm
from bayesmethane.model.model_file import load_model, parse_entry
from bayesmethane.model.parameters import PARAMETERS


def written(tmp_path, text, name="mine.toml"):
    (tmp_path / name).write_text(text, encoding="utf-8")
    return tmp_path / name


@pytest.mark.parametrize(
    ("name", "table"),
    [
        ("v_alv", {"prior": "LogNormal", "median": 4, "sigma": 0.3}),
        ("v_alv", {"prior": "Normal", "mean": 1, "sigma": 2}),
        ("v_alv", {"prior": "Gamma", "alpha": 3, "beta": 2}),
        ("v_alv", {"prior": "HalfNormal", "sigma": 2}),
        ("v_alv", {"prior": "Uniform", "lower": 1, "upper": 6}),
        ("mu", {"prior": "Beta", "alpha": 2, "beta": 5}),
        ("gut_flow_exponent", {"prior": "Normal", "mean": 1, "sigma": 2}),
    ],
)
def test_each_prior_is_the_same_in_pymc_and_scipy(name, table):
    prior = parse_entry(PARAMETERS[name], table)
    points = prior.distribution().ppf([0.1, 0.5, 0.9])
    with pm.Model():
        found = pm.logp(prior.variable(name), points).eval(mode="FAST_COMPILE")
    np.testing.assert_allclose(found, prior.distribution().logpdf(points), rtol=1e-6)


def test_any_constant_can_be_fixed_or_freed(tmp_path, demo):
    text = '[parameters]\nmu = 0.25\nq0 = {prior = "Beta", alpha = 15, beta = 85}'
    free = {rv.name for rv in bm.build_model(demo, model=written(tmp_path, text)).free_RVs}
    assert "q0" in free and "v_alv" in free and "mu" not in free


def test_the_papers_model_frees_only_its_two(demo):
    free = {rv.name for rv in bm.build_model(demo, model="szabo2016").free_RVs}
    assert {name for name in free if not name.startswith(("noise", "missed"))} == {
        "k_pr_gut",
        "k_met",
    }


def test_a_file_extends_its_neighbour_and_set_wins(tmp_path):
    written(tmp_path, "[parameters]\nv_alv = 3\nv_gut = 2", "lab.toml")
    model = load_model(written(tmp_path, 'extends = "lab.toml"'), {"v_gut": 1.5})
    assert (model.parameters["v_alv"].value, model.parameters["v_gut"].value) == (3, 1.5)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "sets nothing"),
        ("[parameters", "not valid TOML"),
        ("[paramaters]\nmu = 0.2", "did you mean parameters"),
        ("[parameters]\nmew = 0.2", "no parameter called 'mew'"),
        ("[parameters]\nmu = 2", "mu cannot be 2"),
        ("[parameters]\nmu = nan", "mu"),
        ('[parameters]\nmu = {prior = "Betta"}', "did you mean Beta"),
        ('[parameters]\nmu = {prior = "LogNormal", median = 0.2, sigma = 1}', "leave its range"),
        (
            '[parameters]\nv_alv = {prior = "LogNormal", median = 4, sigmaa = 1}',
            "did you mean sigma",
        ),
        ("[parameters]\nuptake = 1\nk_pr_gut = 5", "only one of"),
        ('extends = "mine.toml"', "extends itself"),
        ("format = 2", "format"),
    ],
)
def test_faults_name_the_file_and_the_cure(tmp_path, text, message):
    with pytest.raises(bm.InputError, match=message) as raised:
        load_model(written(tmp_path, text))
    assert "mine.toml" in str(raised.value)

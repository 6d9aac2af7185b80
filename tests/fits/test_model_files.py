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
        ("v_alv", {"prior": "StudentT", "nu": 3, "mean": 1, "sigma": 2}),
        ("effort_effect", {"prior": "StudentT", "nu": 4, "mean": 0.1, "sigma": 0.2}),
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
        ("[parameters]\nv_alv = {median = 3}", "neither a value nor a prior"),
        ('[parameters]\nmu = {prior = "Beta", alpha = 2, beta = 8, nominal = 20}', "mu cannot be"),
    ],
)
def test_faults_name_the_file_and_the_cure(tmp_path, text, message):
    with pytest.raises(bm.InputError, match=message) as raised:
        load_model(written(tmp_path, text))
    assert "mine.toml" in str(raised.value)


LUNGS = {"prior": "StudentT", "nu": 4, "mean": np.int64(3), "sigma": 0.2}


def test_priors_give_the_draws_that_a_file_gives(tmp_path, demo, quick_fit):
    text = """extends = "szabo2016"
    parameters.v_alv = {prior = "StudentT", nu = 4, mean = 3, sigma = 0.2}
    parameters.k_met = 0.02"""
    short = {"chains": 1, "draws": 100, "tune": 100, "target_accept": 0.8}
    from_file = quick_fit(demo.table[::6], model=written(tmp_path, text), **short)
    priors = {"k_met": 0.02, "v_alv": LUNGS}
    given = quick_fit(demo.table[::6], model="szabo2016", priors=priors, **short)
    assert given.idata["posterior"].equals(from_file.idata["posterior"])
    assert given.to_dict()["priors"]["v_alv"]["nu"] == 4


def test_priors_reach_the_other_analyses_and_a_population(tmp_path, demo):
    priors = {"v_alv": LUNGS | {"nominal": 3.0}, "mu": 0.25}
    assert bm.simulate(priors=priors).equals(bm.simulate(fixed={"v_alv": 3, "mu": 0.25}))
    assert bm.steady(demo, priors=priors).typed.fixed["mu"].value == 0.25
    assert bm.fit_least_squares(demo, priors=priors).typed.fixed["v_alv"].value == 3
    assert "mu" not in bm.build_model(demo, model="constant", priors=priors).named_vars
    from_file = load_model(written(tmp_path, "population.uptake_visit_sd = 0.1"))
    given = load_model("default", priors={"uptake_visit_sd": 0.1})
    assert (given.population, given.set_by_user) == (from_file.population, from_file.set_by_user)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"priors": ["v_alv"]}, "takes a dictionary"),
        ({"priors": {"valv": LUNGS}}, "did you mean v_alv"),
        ({"priors": {"v_alv": LUNGS}, "fixed": {"v_alv": 3}}, "both fixed and freed"),
        ({"priors": {"v_alv": LUNGS | {"mean": -3}}}, "v_alv"),
    ],
)
def test_faulty_priors_are_refused(demo, options, message):
    with pytest.raises(bm.InputError, match=message):
        bm.fit(demo, **options)

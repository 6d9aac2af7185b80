"""A parameter's level is one declaration, and both routes give one model. Data are simulated."""

import numpy as np
import pymc as pm
import pytest

import bayesmethane as bm
from bayesmethane.population.routes import obstacle
from bayesmethane.population.study import make_cohort
from bayesmethane.recordings.protocol import paper_protocol
from benchmarks import cohorts

PART = """
from bayesmethane.model.parts import Part, Stage
from bayesmethane.physiology.parameters import Parameter

class Gains(Part):
    stage = Stage.ANALYSER
    parameters = (
        Parameter("span", "1", "the laboratory's", 1.0, level="study"),
        Parameter("mask", "1", "a person's", 1.0, level="subject"),
        Parameter("leak", "1", "a day's", 1.0),
    )

    def reading(self, ppm, p, data):
        return p["span"] * p["mask"] * p["leak"] * ppm
"""
CHECK = """
import numpy as np, pytensor
import bayesmethane as bm, bayesmethane.model.parts
bayesmethane.model.parts.__path__.append("parts")
from bayesmethane.population.routes import obstacle
from bayesmethane.population.study import make_cohort

table = bm.simulate_cohort(3, visits=2, protocol=bm.simulate()[::12], model="gains.toml", seed=1)
masks = table.groupby("subject")["true_mask"]
assert masks.nunique().max() == 1 and masks.first().nunique() == 3

model = bm.build_model(table, model="gains.toml")
curve = model.compile_fn(
    model.replace_rvs_by_values([model["expected_ppm"]])[0],
    inputs=model.value_vars, mode=pytensor.compile.Mode("py", None), on_unused_input="ignore",
)
start = model.initial_point()
for name, moved in (("span_log__", 6), ("mask_own", 2), ("leak_log__", 1)):
    point = start | {name: start[name].copy()}
    point[name].flat[0] += 1
    changed = ~np.isclose(curve(point), curve(start)).reshape(6, -1)
    assert changed.any(axis=1).tolist() == [True] * moved + [False] * (6 - moved), name

def route(**fixed):
    return obstacle(make_cohort(table, model="gains.toml", fixed=fixed))
assert route().values["names"] == ["span"] and route(span=1.0) is None

fit = bm.fit_population(
    table, model="gains.toml", fixed={"span": 1.0}, seed=1, draws=50, cores=1, progress=False
).typed
assert {"mask_median", "mask_between_sd", "leak"} <= fit.parameters.keys()
assert all("mask" in subject.model_extra for subject in fit.subjects.values())
"""


@pytest.mark.long
def test_a_parameter_at_each_level_is_one_declaration(run_python, tmp_path):
    (tmp_path / "parts").mkdir()
    (tmp_path / "parts" / "gains.py").write_text(PART)
    prior = '{ prior = "LogNormal", median = 1.0, sigma = 0.05 }'
    lines = [f"parameters.{name} = {prior}" for name in ("span", "mask", "leak")]
    (tmp_path / "gains.toml").write_text("\n".join(lines))
    assert run_python(CHECK + "print('reached')") == "reached\n"


def cohort_of(samples=None, **options):
    table = bm.simulate_cohort(2, visits=2, samples=samples, protocol=paper_protocol(60.0), seed=1)
    model, fixed = options.pop("model", "population"), options
    return make_cohort(table, model=model, fixed=fixed)


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({}, None),
        ({"samples": 3}, None),
        ({"model": "constant"}, None),
        ({"model": "perfusion"}, None),
        ({"v_alv_between_sd": 0.0, "uptake_visit_sd": 0.0}, None),
        ({"noise_white_between_sd": 0.5}, None),
        ({"noise_white_between_sd": 0.5, "samples": 3}, "joint_for_sparse"),
        ({"noise_white_between_sd": 0.0}, "joint_for_shared"),
    ],
)
def test_the_choice_of_route(options, reason):
    found = obstacle(cohort_of(**options))
    assert (found and found.code) == reason


@pytest.mark.parametrize("fixed", [{}, {"noise_white_between_sd": 0.5}])
def test_the_number_of_readings_does_not_choose_the_model(fixed):
    few, many = (cohort_of(samples=samples, **fixed) for samples in (19, 20))
    for part in ("entries", "free", "shared", "varying", "correlated", "own", "course"):
        assert getattr(few, part) == getattr(many, part)
    assert few.problems[0].latent and "k_met" in few.own


@pytest.mark.parametrize(
    ("change", "code"),
    [
        (
            lambda model, table: (pm.do(model, {"uptake_median": 5.0}), table, {}),
            "extension_replaces",
        ),
        (
            lambda model, table: (model, table.assign(ch4_ppm=1.1 * table["ch4_ppm"]), {}),
            "user_model_other_data",
        ),
        (lambda model, table: (model, table, {"covariates": ["visit"]}), "extension_with_options"),
    ],
)
def test_an_extension_that_the_report_would_not_describe_is_refused(change, code):
    table = bm.simulate_cohort(2, visits=2, protocol=paper_protocol(300.0), seed=1)
    model, table, options = change(bm.build_model(table, model="constant"), table)
    with pytest.raises(bm.InputError) as raised:
        bm.fit_population(table, model=model, **options)
    assert raised.value.args[0].code == code


@pytest.mark.long
def test_both_routes_give_one_posterior_and_a_users_additions_are_sampled(tmp_path):
    """The study has a span, each subject their lungs, and each recording its noise and wander."""
    protocol, reading = bm.simulate()[:181:12], {"ventilation_sd": 0.1, "calibration_sd": 0.05}
    options = {"producer_fraction": 0.8, "treatment_ratio": 0.7, "protocol": protocol}
    table = bm.simulate_cohort(5, visits=2, seed=1, **options)
    given = {"covariates": ["treatment"], "reading": reading}
    with bm.build_model(table, **given) as model:  # these leave uptake as it was
        pm.Normal("diary", pm.HalfNormal("fibre", 10.0), 0.5, observed=[2.6, 3.4, 3.1, 2.9])
        pm.Normal("flatus", model["mu"], 0.005, observed=0.3)
        pm.Deterministic("doubled", 2 * model["visit_uptake"], dims="recording")
    plain = cohorts.plain_route(table, model, 1, 600)
    fibre, posterior = plain.typed.parameters["fibre"], plain.idata["posterior"]
    assert (fibre.estimate, fibre.sd) == pytest.approx((3.0, 0.25), abs=0.05)
    np.testing.assert_allclose(posterior["doubled"], 2 * posterior["visit_uptake"], rtol=1e-5)
    assert plain.typed.parameters["mu"].estimate == pytest.approx(0.3, abs=0.005)
    assert "fibre" in bm.write_report(plain, tmp_path).read_text("utf-8")

    found = cohorts.gaps(cohorts.fast_route(table, 1, **given), plain).drop(
        ["mu", "k_pr_gut_median"]
    )
    levels = {"calibration_scale", "v_alv_median", "v_alv[0]", "noise_white", "visit_uptake[0]"}
    assert levels | {"uptake_work_ratio_median"} <= set(found.index)
    assert found["gap in errors"].abs().max() < 4
    # Readings a minute apart bound the lungs from above alone, which no normal likelihood does.
    lungs, spreads = found.index.str.match(r"v_alv(_median|\[)"), found["ratio of IQRs"]
    assert spreads[~lungs].between(0.75, 1.33).all() and spreads[lungs].between(0.6, 1.33).all()

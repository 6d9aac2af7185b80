"""`design` against closed forms, quadrature and real fits. All data here are simulated."""

import json
import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesmethane as bm
from bayesmethane.model.model_file import load_model
from bayesmethane.planning import precision
from bayesmethane.planning.effect import Analysis, Contrast, Layout
from bayesmethane.planning.people import assume
from bayesmethane.planning.power import Trial
from bayesmethane.recordings.protocol import paper_protocol

SAVED = Path(__file__).parents[1] / "results" / "saved" / "format-1"
PILOT = SAVED / "population.nc"
NOISE = {"noise_white": 0.03, "noise_correlated": 0.03, "noise_time": 40.0}
NOISE |= {"noise_floor": 0.0, "missed_share": 0.0}
MODEL = load_model("default")


@pytest.fixture(autouse=True)
def fewer_people(monkeypatch):
    monkeypatch.setattr(precision, "_PEOPLE", 12)


def trial(ratio=0.7, visits=2, parallel=False, error=0.01, **given):
    people = assume({"producer_fraction": 1.0} | given, None)
    return Trial(Analysis(Layout(visits, parallel, error), MODEL), people.draws, ratio, seed=0)


def t_test_power(effect_over_error, freedom):
    limit, t = stats.t.ppf(0.975, freedom), stats.nct(freedom, effect_over_error)
    return t.sf(limit) + stats.nct.sf(limit, freedom, -effect_over_error)


def paired(ratio, sd, count):
    return t_test_power(math.log(ratio) / sd * math.sqrt(count / 2), count - 1)


def codes(design):
    return [message["code"] for message in design.to_dict()["messages"]]


def relative_sd(*recording, name="uptake", fixed=None, **options):
    design = bm.design(*recording, fixed=NOISE | (fixed or {}), seed=0, **options)
    return design.summary().loc[name, "relative_sd"]


@pytest.mark.parametrize(("ratio", "sd"), [(0.7, 0.3), (0.7, 0.2), (0.9, 0.1), (2.0, 0.6)])
@pytest.mark.parametrize("count", [10, 20])
def test_a_crossover_of_producers_has_the_paired_t_tests_power(ratio, sd, count):
    assert trial(ratio, uptake_visit_sd=sd).power(count) == pytest.approx(
        paired(ratio, sd, count), abs=0.08
    )
    assert 0.02 < trial(1.0, uptake_visit_sd=sd).power(count) < 0.1


@pytest.mark.parametrize("visits", [1, 3])
def test_parallel_groups_have_the_two_sample_t_tests_power(visits):
    spreads = {"uptake_between_sd": 0.4, "uptake_visit_sd": 0.4}
    sd = math.sqrt(0.4**2 + (0.4**2 + 0.2**2) / visits)
    found = trial(0.7, visits, True, 0.2, **spreads)
    error = sd * math.sqrt(2 / 30)
    assert found.power(60) == pytest.approx(t_test_power(math.log(0.7) / error, 58), abs=0.03)
    assert found.width(60) == pytest.approx(2 * stats.t.ppf(0.975, 58) * error, rel=0.03)


def test_four_visits_halve_the_variance_of_two():
    assert trial(visits=4).width(200) == pytest.approx(trial().width(400), rel=0.01)


def test_non_producers_add_nothing():
    counts = np.arange(2, 31)
    expected = stats.binom.pmf(counts, 30, 1 / 3) @ [paired(0.7, 0.3, n) for n in counts]
    size = trial(producer_fraction=1 / 3).size(30)
    assert size.power == pytest.approx(expected, abs=0.04)
    assert size.screened_power == pytest.approx(paired(0.7, 0.3, 30), abs=0.01)
    assert (size.producers, size.to_screen) == (10, 90)


def test_the_monte_carlo_error_is_the_scatter_between_seeds():
    first = trial()
    powers = [Trial(first.analysis, first.people, 0.7, seed).power(10) for seed in range(12)]
    assert 0.4 < np.std(powers, ddof=1) / first.size(10).power_se < 1.7


@pytest.mark.parametrize("count", [1, 2, 5, 40])
def test_the_interval_is_that_of_quadrature_over_the_raw_changes(count):
    rng = np.random.default_rng(count)
    changes, error = rng.normal(-0.4, rng.uniform(0.1, 0.7), count), 0.05
    effect, sd = np.linspace(-4, 4, 2001)[:, None], np.linspace(0.002, 2.5, 300)
    squares = ((changes - effect) ** 2).sum(axis=1, keepdims=True)
    variance = 2 * (sd**2 + error**2)
    log_density = -count * np.log(variance) - squares / variance - effect**2 - (sd / 0.5) ** 2
    mass = np.exp((log_density - log_density.max()) / 2).sum(axis=1)
    expected = np.interp([0.025, 0.975], (np.cumsum(mass) - mass / 2) / mass.sum(), effect[:, 0])

    found = np.array([[changes.mean(), count / 2, count * changes.var() / 2, count - 1]]).T
    limits = Analysis(Layout(2, False, error), MODEL).posterior(Contrast(*found)).limits()
    assert np.ravel(limits) == pytest.approx(expected, abs=0.02 * np.ptp(expected))


@pytest.mark.long
def test_the_command_gives_a_table_a_figure_and_json(command, tmp_path):
    line = ["design", "--subjects", "10,20", "--visits", 2, "--ratio", 0.7, "--seed", 1]
    status, out, _ = command(*line, "--set", "producer_fraction=1", "--json")
    found = json.loads(out)
    assert status == 0 and found["simulated"]
    assert [size["subjects"] for size in found["designs"]] == [10, 20]
    for size in found["designs"]:
        assert size["power"] == pytest.approx(paired(0.7, 0.3, size["subjects"]), abs=0.08)
    needed = found["study"]["needed"]
    assert paired(0.7, 0.3, needed - 2) < 0.8 < paired(0.7, 0.3, needed)
    assert json.loads((tmp_path / "design-results" / "design.json").read_text()) == found

    status, out, err = command(*line, "--out", "plan")
    table = pd.read_csv(tmp_path / "plan" / "design.csv")
    assert list(table["screened_power"]) == [size["power"] for size in found["designs"]]
    assert f"{table['power'][1]:.3f} ± " in out and f"{needed} producers" in out
    assert "judgements" in err
    assert (tmp_path / "plan" / "power.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("parallel", [False, True])
def test_only_a_subjects_own_part_of_an_error_costs_power_and_only_between_groups(parallel):
    given = {"producer_fraction": 1.0, "uptake_between_sd": 0.2, "uptake_visit_sd": 0.2}
    options = {"subjects": 200, "ratio": 0.9, "parallel": parallel, "every": 60, "fixed": given}
    exact, rough = (
        bm.design(**options, reading={"ventilation_sd": sd}, seed=0).typed for sd in (0.0, 0.5)
    )
    own = 0.3 * 0.5**2 / (2 * 0.2**2 + exact.study.measurement_sd**2)
    expected = (1 + own * parallel) ** 0.5
    assert rough.designs[0].width / exact.designs[0].width == pytest.approx(expected, rel=0.03)


def test_a_pilot_gives_its_spreads_with_their_uncertainty():
    pilot = bm.load(PILOT)
    given = {"producer_fraction": 1.0}
    design = bm.design(population=PILOT, subjects=400, ratio=0.9, fixed=given, seed=0)
    assumed, found = design.to_dict()["study"]["assumptions"], pilot.to_dict()["parameters"]
    assert assumed["producer_fraction"] == {"value": 1.0, "source": "set"}
    assert assumed["uptake_visit_sd"]["source"] == "pilot"
    for ours, theirs in (("value", "estimate"), ("lower", "lower"), ("upper", "upper")):
        assert assumed["uptake_visit_sd"][ours] == pytest.approx(
            found["uptake_visit_sd"][theirs], rel=0.02
        )
    assert "pilot_simulated" in codes(design)

    # Power is averaged over the pilot's draws, which is less than that at their median.
    design = bm.design(population=pilot, subjects=20, ratio=0.8, fixed=given, seed=0).typed
    sds = np.hypot(pilot.idata["posterior"]["uptake_visit_sd"], design.study.measurement_sd)
    expected = paired(0.8, sds.to_numpy().ravel(), 20).mean()
    assert design.designs[0].power == pytest.approx(expected, abs=0.03)
    assert expected < paired(0.8, np.median(sds), 20) - 0.03


def test_precision_has_its_closed_form_at_rest():
    """With steady breathing and white noise, uptake follows from the mean of the readings."""
    inputs = {"alveolar_ventilation_l_min": 9.0, "cardiac_output_l_min": 5.0, "ambient_ppm": 2.0}
    table = pd.DataFrame({"time_s": [0.0, 990.0], **inputs})
    excess = 4.0 * 27 / 9
    expected = 0.1 * (excess + 2) / excess / math.sqrt(100)
    fixed = {"uptake": 4.0, "noise_white": 0.1, "noise_correlated": 0.0}
    options = {"every": 10, "model": "szabo2016", "fixed": fixed}
    assert relative_sd(table, **options) == pytest.approx(expected, rel=0.02)
    uncertain = relative_sd(table, reading={"ventilation_sd": 0.1}, **options)
    assert uncertain == pytest.approx(math.hypot(expected, 0.1), rel=0.02)


@pytest.mark.parametrize("name", ["uptake", "uptake_work_ratio"])
@pytest.mark.long
def test_precision_is_near_that_of_a_real_fit(name, demo, demo_fit):
    found = demo_fit.to_dict()["parameters"]
    known = {n: found[n]["estimate"] for n in (*NOISE, "production_change")}
    predicted = relative_sd(demo, name=name, fixed=known)
    assert predicted == pytest.approx(found[name]["sd"] / found[name]["estimate"], rel=0.25)


def test_a_shorter_or_sparser_protocol_is_less_precise():
    each = [relative_sd(duration=d, every=e) for d, e in ((40, 20), (10, 20), (10, 150))]
    assert each == sorted(each)


def test_an_error_common_to_all_visits_costs_no_power():
    def error(**reading):
        design = bm.design(subjects=10, ratio=0.7, duration=5, reading=reading, seed=0)
        return design.typed.study.measurement_sd

    assert error(ventilation_sd=0.3) == pytest.approx(error(), abs=0.01)


def test_doubtful_plans_are_flagged(tmp_path):
    model = tmp_path / "sure.toml"
    model.write_text('population.uptake_effect = { prior = "Normal", mean = -0.3, sigma = 0.1 }')
    study = {"subjects": 10, "ratio": 0.7, "duration": 5, "seed": 0}
    assert codes(bm.design(**study)) == ["spreads_assumed"]
    assert "false_findings" in codes(bm.design(model=model, **study))
    assert "faint_producers" in codes(bm.design(fixed={"uptake_median": 0.6}, **study))
    poor = bm.design(duration=5, every=150, fixed={"noise_white": 0.6}, seed=0)
    assert {"protocol_uninformative", "protocol_rough"} <= set(codes(poor))


@pytest.mark.parametrize(
    ("options", "code"),
    [
        ({"ratio": None, "subjects": 10}, "ratio_missing"),
        *[({"ratio": x}, "ratio_impossible") for x in (0, -0.7, math.nan, math.inf, "0.7")],
        *[({"subjects": x}, "count_impossible") for x in (1, [10, 0], 2.5, [], "10", 10**9)],
        ({"visits": 0}, "count_impossible"),
        ({"fixed": {"producer_fraction": 0}}, "value_impossible"),
        ({"fixed": {"producer_fraction": 35}}, "value_impossible"),
        ({"fixed": {"uptake_visit_sd": -1}}, "value_impossible"),
        ({"fixed": {"v_alv": 0}}, "value_impossible"),
        ({"fixed": {"uptake_visit_sd": 30}}, "spread_beyond_prior"),
        ({"fixed": {"uptake_visits_sd": 0.3}}, "unknown_parameter"),
        ({"fixed": {"uptake_effect": -0.3}}, "design_ignores"),
        ({"fixed": {"uptake": 5}}, "simulated_uptake_set"),
        ({"ratio": None, "fixed": {"uptake": 0}}, "design_no_uptake"),
        ({"model": "breath-test"}, "design_breath_test"),
        ({"population": SAVED / "bayes.nc"}, "not_a_population"),
        *[({"duration": x}, "duration_impossible") for x in (0, 1800, math.nan)],
        *[({"every": x}, "every_impossible") for x in (0, -5, 1e5, math.nan)],
        ({"recording": paper_protocol(), "duration": 60}, "duration_beyond_file"),
    ],
)
def test_impossible_requests_are_refused(options, code):
    with pytest.raises(bm.InputError) as raised:
        bm.design(**{"ratio": 0.7, "duration": 5} | options)
    assert raised.value.args[0].code == code
    assert " --" not in str(raised.value)

"""The paper's methods on doubtful inputs, and beside the posterior. All data are simulated."""

import json
from functools import partial

import numpy as np
import pytest
from scipy import optimize

import bayesmethane as bm
from bayesmethane.diagnostics import convergence
from bayesmethane.recordings.protocol import paper_protocol
from bayesmethane.report.kinds import answer
from bayesmethane.report.page import html
from bayesmethane.report.restating import restate
from bayesmethane.solvers import compiled

METHODS = [bm.steady, bm.fit_least_squares]
COLUMNS = ["time_s", "ch4_ppm", "alveolar_ventilation_l_min", "cardiac_output_l_min", "workload_w"]
SHORT = {"model": "szabo2016", "chains": 1, "draws": 1000, "tune": 200}


def codes(fit):
    return {message.code for message in fit.typed.messages}


def ride(uptake, room_ppm, seed):
    inputs = paper_protocol(20.0).table.assign(ambient_ppm=room_ppm)
    return bm.simulate(inputs, fixed={"uptake": uptake}, noise=True, seed=seed)[COLUMNS]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("room_ppm", [0.2, 2.0, 4.2])
@pytest.mark.parametrize("uptake", [0.0, 0.7, 10.0, 60.0])
def test_on_assumed_room_air_there_are_limits_that_hold(method, room_ppm, uptake):
    fit = method(ride(uptake, room_ppm, seed=1))
    assert "room_air_assumed" in codes(fit)
    if fit.typed.checks.describes_data:
        found = fit.typed.parameters
        assert 0 <= found["uptake"].lower <= uptake <= found["uptake"].upper < 2 * uptake + 6
        assert found["k_pr_gut"].upper == pytest.approx(5 * found["uptake"].upper)
        assert "95" in answer(fit.typed)[0]
    else:  # a wrong room bends least squares' curve, if breath is little else
        assert method is bm.fit_least_squares and uptake < 1


@pytest.mark.parametrize("method", METHODS)
def test_those_limits_follow_another_interval(method):
    fit = method(ride(10.0, 2.0, seed=1))
    wide, narrow = (x.typed.parameters["uptake"] for x in (fit, restate(fit, 0.8)))
    assert wide.lower < narrow.lower < 10 < narrow.upper < wide.upper


def test_the_steady_command_gives_the_interval_that_was_asked_for(command):
    words = "steady", "--ch4", 20, "--ventilation", 7, "--json"
    narrow, wide = (json.loads(command(*words, "--interval", x)[1]) for x in (0.5, 0.95))
    assert (narrow["interval"], wide["interval"]) == (0.5, 0.95)
    assert narrow["parameters"]["uptake"]["lower"] > wide["parameters"]["uptake"]["lower"]


def test_a_phase_has_no_bare_uptake_on_assumed_room_air():
    table = ride(10.0, 4.2, seed=1)
    for data, shown in ((table, False), (table.assign(ambient_ppm=4.2), True)):
        fit = bm.steady(data)
        assert (f">{fit.typed.phases[1].uptake:#.3g}<" in html(fit.typed, {})) == shown


def test_breath_a_little_below_room_air_is_no_production_with_an_upper_limit():
    """The truth is 0.1 ppm over room air, and the zero has moved by -0.3."""
    fit = bm.steady(ch4=2.3, ventilation=6.0, ambient=2.5)
    found = fit.typed.parameters["uptake"]
    assert "below_room_air" in codes(fit)
    assert found.estimate == found.lower == 0 and 0.1 * 6 / 27 < found.upper < 6 / 27


@pytest.mark.parametrize("method", METHODS)
def test_breath_far_below_room_air_has_no_number(method):
    fit = method(ride(0.0, 2.0, seed=1).assign(ambient_ppm=5.0))
    assert not fit.typed.checks.describes_data and "below room air" in answer(fit.typed)[1]


def test_least_squares_that_stops_short_has_no_number(demo, monkeypatch):
    monkeypatch.setattr(optimize, "least_squares", partial(_after_one_step, optimize.least_squares))
    fit = bm.fit_least_squares(demo)
    assert not fit.typed.checks.describes_data and "minimum" in answer(fit.typed)[1]


def _after_one_step(minimise, *arguments, **options):
    return minimise(*arguments, **options | {"max_nfev": 1})


@pytest.mark.parametrize("effect", [0.0, 0.1])
def test_least_squares_does_not_claim_to_know_k_met(effect):
    """A gut that gives a little more at work looks like a body that burns methane."""
    for seed in range(10):
        table = bm.simulate(fixed={"effort_effect": effect}, noise=True, seed=seed)
        assert bm.fit_least_squares(table).typed.parameters["k_met"].informed_by == "prior"


def test_every_method_gives_production_at_the_papers_mu(demo):
    for method in METHODS:
        found = method(demo, fixed={"mu": 0.4}).summary()["estimate"]
        assert found["k_pr_gut_at_paper_mu"] == pytest.approx(2 * found["k_pr_gut"])


def test_the_comparison_is_like_for_like(demo_fit):
    (table, text), summary = demo_fit.against_paper(), demo_fit.typed
    production = table.loc["k_pr_gut_at_paper_mu", "estimate"]
    squares = bm.fit_least_squares(demo_fit.recordings[0]).summary()["estimate"]
    assert production["Least squares"] == pytest.approx(squares["k_pr_gut"])
    assert production["Bayesian fit"] == pytest.approx(5 * summary.parameters["uptake"].estimate)
    assert set(table.loc["k_met", "informed_by"]) == {"prior"}
    apart = 100 * abs(production["Least squares"] / production["Bayesian fit"] - 1)
    assert f"Least squares is {apart:#.2g}" in text and "from the wander" in text
    assert text.replace("'", "&#39;") in html(summary, {})

    spread, draws = summary.production_spread, demo_fit.idata["posterior"]
    assert np.hypot.reduce([*spread.values()]) == pytest.approx(np.log(draws["k_pr_gut"]).std())
    assert spread["mu"] == pytest.approx(0.333, abs=0.03)  # the SD of the log of Beta(8, 32)
    assert spread["ventilation"] == 0  # the demo's is exact
    # The noise's mean over 1800 s, relative to an excess that is about 0.8 of a reading
    white, slow, seconds = (
        float(draws[f"noise_{x}"].median()) for x in ("white", "correlated", "time")
    )
    of_mean = np.sqrt(white**2 / 361 + slow**2 * 2 * seconds / 1800)
    assert spread["noise"] == pytest.approx(of_mean / 0.8, rel=0.2)


def test_ventilations_part_is_its_prior(demo, quick_fit):
    scale = {"prior": "LogNormal", "median": 1, "sigma": 0.12}
    fit = quick_fit(
        demo.table[::6], priors={"ventilation_scale": scale}, target_accept=0.9, **SHORT
    )
    spread = fit.typed.production_spread
    assert spread["ventilation"] == pytest.approx(0.12, rel=0.15) and spread["wander"] == 0


def test_a_few_divergences_do_not_move_the_result(demo, quick_fit, monkeypatch):
    """Steps that are too long give many more than the warning allows, to the same effect."""
    for name, loose in (("MOST_DIVERGENT", 0.5), ("LEAST_ESS", 0), ("MOST_R_HAT", 2)):
        monkeypatch.setattr(convergence, name, loose)
    rough, smooth = (quick_fit(demo.table[::6], target_accept=x, **SHORT) for x in (0.45, 0.95))
    assert "few_divergences" in codes(rough) and rough.typed.diagnostics.divergences > 1
    one, other = (fit.typed.parameters["uptake"] for fit in (rough, smooth))
    assert one.lower < 10.28 < one.upper
    for limit in ("lower", "estimate", "upper"):
        assert abs(getattr(one, limit) - getattr(other, limit)) < 0.6 * other.sd


def test_solvers_that_differ_leave_no_number(demo, quick_fit, monkeypatch):
    right = compiled.concentrations
    monkeypatch.setattr(compiled, "concentrations", lambda *arrays: 1.005 * right(*arrays))
    fit = quick_fit(demo.table[::6], target_accept=0.9, **SHORT | {"draws": 100})
    assert not fit.typed.checks.describes_data and "scipy" in answer(fit.typed)[1]

import numpy as np
import pytest

import bayesmethane as bm
from bayesmethane.diagnostics import convergence
from bayesmethane.diagnostics import misfit as checks
from bayesmethane.recordings.protocol import paper_protocol
from benchmarks import calibration, intervals
from benchmarks.truth import as_exact, repeat


@pytest.mark.xdist_group("extensions")
@pytest.mark.parametrize("ambient", [3.37, None])
@pytest.mark.long
def test_flat_methane_through_exercise_is_a_misfit(quick_fit, ambient):
    table = paper_protocol(15.0).table.drop(columns="ambient_ppm")
    table["ch4_ppm"] = np.random.default_rng(0).normal(25, 0.5, len(table))
    recording = bm.read(table, ambient=ambient, ventilation_sd=0 if ambient else 0.1)
    summary = quick_fit(recording, target_accept=0.8).to_dict()
    assert not summary["checks"]["describes_data"]
    assert any("does not describe these data" in text for text in summary["warnings"])
    assert not bm.fit_least_squares(recording).to_dict()["checks"]["describes_data"]


@pytest.mark.long
def test_chains_that_excuse_a_misfit_in_different_ways_are_not_believed():
    stray = np.arange(100) < 70
    values = {"noise_white": 0.03, "noise_correlated": np.where(stray, 1.7, 0.05)}
    assert checks.noise_signs(values | {"missed_share": 0.01}) == []
    assert len(checks.noise_signs(values | {"missed_share": np.where(stray, 0.01, 0.4)})) == 2


@pytest.mark.long
def test_missed_breaths_are_found_and_do_no_harm(demo, demo_fit, quick_fit):
    table = demo.table.copy()
    missed = np.random.default_rng(0).choice(len(table), 14, replace=False)
    table.loc[missed, "ch4_ppm"] = 3.37 + 0.4 * (table.loc[missed, "ch4_ppm"] - 3.37)
    fit = quick_fit(as_exact(table))
    assert set(np.flatnonzero(fit.idata["readings"]["p_unsound"] > 0.5)) == set(missed)
    assert fit.to_dict()["checks"]["missed_breaths"] == 14
    assert fit.to_dict()["checks"]["describes_data"]
    clean, spoilt = (f.summary().loc["uptake"] for f in (demo_fit, fit))
    assert abs(spoilt["estimate"] - clean["estimate"]) < 0.4 * clean["sd"]
    assert spoilt["sd"] < 1.3 * clean["sd"]


def test_too_few_draws_are_not_converged(demo, quick_fit):
    summary = quick_fit(as_exact(demo.table[::30]), draws=20, tune=20).to_dict()
    assert not summary["diagnostics"]["converged"]
    assert any("did not converge" in text and "draws=1000" in text for text in summary["warnings"])


def test_a_run_that_is_too_short_is_lengthened_unless_draws_are_set(demo, quick_fit, monkeypatch):
    monkeypatch.setattr(convergence, "LEAST_ESS", 10**6)
    options = {"model": "constant", "target_accept": 0.95}
    for draws, expected in ((None, 3000), (1000, 1000)):
        summary = quick_fit(demo.table[:181:6], draws=draws, **options).to_dict()
        assert summary["settings"]["draws"] == expected
        assert not summary["diagnostics"]["converged"]


@pytest.mark.long
def test_a_wrong_compiled_solver_is_noticed(demo, quick_fit, monkeypatch):
    from bayesmethane.solvers import compiled

    right = compiled.concentrations
    monkeypatch.setattr(compiled, "concentrations", lambda *arrays: 1.01 * right(*arrays))
    warnings = quick_fit(as_exact(demo.table[::30])).to_dict()["warnings"]
    assert any("solver='scipy'" in text for text in warnings)


@pytest.mark.long
def test_prior_that_the_data_contradict_is_named(demo, quick_fit, tmp_path):
    path = tmp_path / "small.toml"
    path.write_text('[parameters]\nk_pr_gut = {prior = "LogNormal", median = 1.0, sigma = 0.3}')
    messages = quick_fit(demo.table[::6], model=path, target_accept=0.8).to_dict()["messages"]
    assert any(message["code"] in ("prior_conflict", "misfit") for message in messages)


@pytest.mark.long
def test_intervals_hold_in_a_small_study():
    """At a true rate of 90 %, fewer than 17 of 24 happens in under 1 % of studies."""
    names = (
        "Correlated noise, 5 %",
        "Both; a sample a minute",
        "Both; low producer, 0.3 ppm floor",
    )
    found = repeat(lambda number: intervals.trial(names[number % 3], number), 24)
    assert found["holds"].sum() >= 17
    assert not found["false_alarm"].any()


@pytest.mark.long
def test_ranks_are_uniform_in_a_small_study():
    ranks = repeat(lambda number: calibration.trial("breath", number), 30)
    assert calibration.failures(ranks) == []
    assert calibration.failures(ranks**4) != []

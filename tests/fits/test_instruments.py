"""Fits that allow for an instrument, on people from the independent simulator."""

import numpy as np
import pytest

import bayesmethane as bm
from bayesmethane.diagnostics.budget import error_budget
from benchmarks import people
from benchmarks.truth import as_exact, holds


def person(**kind):
    table, truth = people.person(people.Kind(**kind), np.random.default_rng(0))
    return table.assign(simulated=1), truth


@pytest.mark.xdist_group("extensions")
@pytest.mark.long
def test_a_sample_line_is_found(quick_fit):
    table, truth = person(delay_s=(14, 14), response_s=(10, 10), swings=0.2)
    summary = quick_fit(as_exact(table), interval=0.99).to_dict()
    p = summary["parameters"]
    assert all(holds(p[name], truth[name]) for name in ("uptake", "v_alv"))
    lag_s = p["analyser_delay"]["estimate"] + p["analyser_response"]["estimate"]
    assert lag_s == pytest.approx(24, abs=6)


@pytest.mark.long
def test_a_chamber_a_span_and_a_zero_all_enter_the_interval(quick_fit, tmp_path):
    table, truth = person(mask_l=0.3, chamber_l=5.0, zero_ramp=0.3, uptake=(5, 5))
    recording = bm.read(table, breath="mixed", zero_drift=0.3, calibration_sd=0.05)
    fit = quick_fit(recording, model="constant", interval=0.99)
    uptake = fit.to_dict()["parameters"]["uptake"]
    assert holds(uptake, truth["uptake"])
    # The flow meter's 3 % and the span's 5 %; a derived ventilation alone would be 15 %.
    assert 0.055 < uptake["sd"] / uptake["estimate"] < 0.09
    assert max(fit.typed.error_budget, key=lambda s: s.uptake_share).source == "calibration"
    page = bm.write_report(fit, tmp_path).read_text("utf-8")
    assert "Error budget" in page and "mixed expired gas" in page
    assert bm.load(tmp_path / "fit.nc").recordings[0].zero_drift == 0.3


def test_mixed_breath_needs_no_dead_space():
    table, truth = person(mask_l=0.3, chamber_l=2.0)
    for dead_space in (0.15, 0.45):
        recording = bm.read(table, breath="mixed", dead_space=dead_space)
        for method in (bm.steady, bm.fit_least_squares):
            found = method(recording).summary()["estimate"]["uptake"]
            assert found == pytest.approx(truth["uptake"], rel=0.04)


def test_dry_gas_lowers_uptake_by_the_water_vapours_share():
    table, pressure = person()[0], 101_325
    wet, dry = (
        bm.fit_least_squares(bm.read(table, gas=gas, pressure=pressure)).summary()["estimate"]
        for gas in ("wet", "dry")
    )
    assert dry["uptake"] / wet["uptake"] == pytest.approx(1 - 6270 / pressure, abs=0.002)


def test_the_budget_of_a_product_of_independent_errors():
    rng = np.random.default_rng(0)
    ventilation, span, noise, mu = rng.lognormal(0, [0.1, 0.05, 0.05, 0.3], (20_000, 4)).T
    uptake = ventilation / span * noise
    draws = {"uptake": uptake, "k_pr_gut": uptake / mu, "mu": mu}
    found = error_budget(draws | {"ventilation_scale": ventilation, "calibration_scale": span})
    shares = {s.source: (s.uptake_share, s.production_share) for s in found}
    assert shares["ventilation"] == pytest.approx((4 / 6, 4 / 42), abs=0.02)
    assert shares["noise"] == pytest.approx((1 / 6, 1 / 42), abs=0.02)
    assert shares["mu"] == pytest.approx((0, 36 / 42), abs=0.02) and shares["room_air"] == (0, 0)

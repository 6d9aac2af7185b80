"""Beside a warning, the number holds its truth or does not depend on it, or there is none."""

import numpy as np
import pandas as pd
import pytest

import bayesmethane as bm
from bayesmethane.report.kinds import answer
from bayesmethane.report.page import html
from bayesmethane.report.spreadsheets import spreadsheets
from benchmarks import people

UPTAKE = 10.28
ONE = {"chains": 1, "draws": 400, "tune": 200, "target_accept": 0.9}


def codes(fit):
    return {message.code for message in fit.typed.messages}


def holds(fit, truth, name="uptake"):
    return fit.typed.parameters[name].lower < truth < fit.typed.parameters[name].upper


@pytest.mark.long
def test_without_room_air_a_rest_phase_or_a_second_chain(demo, quick_fit):
    at_work = demo.table[demo.table["time_s"].between(700, 1390)].drop(columns="ambient_ppm")
    fit = quick_fit(at_work, **ONE)
    assert {"room_air_assumed", "no_rest_phase", "one_chain"} <= codes(fit)
    assert holds(fit, UPTAKE)


def test_resting_cardiac_output_hardly_matters(demo):
    low, high = (
        bm.fit_least_squares(demo, fixed={"cardiac_output_rest": x}).typed.parameters["uptake"]
        for x in (4.0, 7.0)
    )
    assert low.estimate == pytest.approx(high.estimate, rel=0.005)


@pytest.mark.long
def test_a_fit_that_a_prior_contradicts_has_no_headline(quick_fit):
    fit = quick_fit(bm.simulate(fixed={"analyser_delay": 45}, noise=0.01, seed=1), **ONE)
    assert "prior_conflict" in codes(fit) and not fit.typed.checks.describes_data
    assert "analyser_delay" in " ".join(answer(fit.typed))


def test_a_phase_that_had_no_time_to_settle_does_not_count():
    table = bm.simulate().query("time_s <= 1500")
    fit, spoilt = (
        bm.steady(table.assign(ch4_ppm=table["ch4_ppm"] * np.where(table["time_s"] > 1400, x, 1)))
        for x in (1.0, 1.1)
    )
    assert "phases_unsettled" in codes(fit) and fit.summary().equals(spoilt.summary())
    unsettled = f"{fit.typed.phases[-1].uptake:.3g}"
    assert f">{unsettled}<" not in html(fit.typed, {})


@pytest.mark.long
def test_a_breath_test_with_little_or_no_co2(quick_fit):
    rng, co2 = np.random.default_rng(0), np.array([5.4, 3.0, 5.0, np.nan, 5.2, 4.8, 5.4, 5.1])
    alveolar = np.nan_to_num(co2, nan=4.6) / 5.4
    table = pd.DataFrame({"time_s": 1200.0 * np.arange(8), "ambient_ppm": 2.0})
    table["ch4_ppm"] = 2 + 30 * alveolar * rng.normal(1, 0.05, 8)
    truth = 30 * 5.0 / 27  # at the usual ventilation
    for data, expected in (
        (table.assign(co2_percent=co2), {"poor_samples", "samples_without_co2"}),
        (table, {"no_co2"}),
    ):
        fit = quick_fit(data, model="breath-test", **ONE)
        assert expected <= codes(fit)
        assert holds(fit, truth, "uptake_baseline") and holds(fit, 1, "uptake_end_ratio")


@pytest.mark.long
def test_a_fit_that_the_mass_balance_contradicts_has_no_headline(quick_fit, demo):
    fit = quick_fit(demo, model="constant", fixed={"uptake": 9.0}, **ONE)
    assert "balance_disagrees" in codes(fit) and not fit.typed.checks.describes_data


def test_a_misfit_has_its_cause_where_the_answer_was_and_marks_every_table(command):
    table = people.person(people.Kind(clock_s=(200, 200)), np.random.default_rng(0))[0]
    table.to_csv("late.csv", index=False)
    fit = bm.fit_least_squares(table)
    estimate = f"{fit.typed.parameters['uptake'].estimate:.3g}"
    cause = next(m.text for m in fit.typed.messages if m.code == "misfit")
    assert answer(fit.typed)[1:] == [cause]
    assert not any(sheet["describes_data"].any() for sheet in spreadsheets(fit).values())
    page = html(fit.typed, {})
    assert page.count("<caption>") == page.count("<table>") > 0

    status, out, _ = command("fit", "late.csv", "--method", "ls")
    assert status == 3 and "clock" in out and estimate not in out

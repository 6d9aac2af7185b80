"""Beside each of a population's warnings, the number holds its truth. All data are simulated."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesmethane as bm
from bayesmethane.model.priors import HalfNormal
from bayesmethane.population.changes import unchanged_sd
from bayesmethane.recordings.protocol import paper_protocol
from benchmarks.truth import holds, quiet_population

pytestmark = pytest.mark.long


def simulated(subjects, **options):
    options = {"producer_fraction": 1.0, "protocol": paper_protocol(150.0), "seed": 1} | options
    return bm.simulate_cohort(subjects, **options)


def fitted(table, code, **options):
    fit = quiet_population(table, 1, model="constant", interval=0.95, **options)
    assert code in [message.code for message in fit.typed.messages]
    return fit.to_dict()["parameters"]


@pytest.mark.parametrize(
    ("code", "subjects", "median"),
    [("few_producers", 3, 10.0), ("no_gap_between_classes", 12, 0.6), ("prior_conflict", 8, 400.0)],
)
def test_the_typical_uptake_and_the_spread_are_held(code, subjects, median):
    p = fitted(
        simulated(subjects, uptake_median=median), code, reading={"units": {"ch4_ppm": "ppm"}}
    )
    assert holds(p["uptake_median"], median) and holds(p["uptake_total_sd"], np.hypot(0.6, 0.2))


def test_without_repeat_visits_each_spread_is_still_held():
    p = fitted(simulated(24), "no_repeat_visits")
    assert holds(p["uptake_between_sd"], 0.6) and holds(p["uptake_visit_sd"], 0.2)


def test_a_subject_who_is_cleared_is_counted_and_leaves_the_effect_as_it_was(tmp_path):
    table = simulated(6, visits=2, treatment_ratio=0.7)
    cleared = (table["subject"] == "S1") & (table["treatment"] == "after")
    faint = bm.simulate(paper_protocol(150.0), fixed={"uptake": 0.03}, noise=True, seed=1)
    table.loc[cleared, "ch4_ppm"] = faint["ch4_ppm"].to_numpy()
    fit = quiet_population(table, 1, model="constant", covariates=["treatment"], interval=0.95)
    assert [visit.p_producer > 0.5 for _, visit in fit.typed.visits] == [True, False, *[True] * 10]

    others = table[table["subject"] != "S1"].groupby(["subject", "visit"])["true_uptake"].first()
    change = np.log(others.unstack()).diff(axis=1)["2"].mean()
    effect = fit.to_dict()["parameters"]["uptake_effect[treatment]"]
    assert effect["estimate"] == pytest.approx(change, abs=0.08) and holds(effect, np.log(0.7))

    assert "stopped by their next visit: 1 of 6 in after" in bm.write_report(
        fit, tmp_path
    ).read_text("utf-8")
    rates = pd.read_csv(tmp_path / "transitions.csv", index_col=["arm", "event"])
    assert rates["count"].to_dict() == {
        ("before", "producing"): 6,
        ("after", "producing"): 5,
        ("after", "stopped"): 1,
    }
    assert rates["share"]["after", "stopped"] == pytest.approx(stats.beta(2, 6).median(), abs=0.03)
    changes = pd.read_csv(tmp_path / "changes.csv", index_col="subject")
    assert changes["ratio_upper"]["S1"] < 0.2 < changes["ratio"].drop("S1").min()


@pytest.mark.parametrize(("count", "ratio"), [(0, 1.0), (6, 0.25), (12, 0.2)])
@pytest.mark.parametrize("sd", [0.15, 0.4])
def test_real_changes_do_not_pass_for_day_to_day_variation(count, ratio, sd):
    """In 60 clinics of 12 producers, of whom `count` change."""
    rng, shares = np.random.default_rng(0), np.array([0.05, 0.5, 0.95])
    differences = rng.normal(np.log(ratio) * (np.arange(12) < count), sd * 2**0.5, (60, 1, 12))
    found = [unchanged_sd(x, HalfNormal(sigma=0.5), shares) for x in differences]
    lower, middle, upper = np.transpose(found)
    assert np.mean((lower < sd) & (sd < upper)) > 0.75
    assert np.median(middle) == pytest.approx(sd, rel=0.35)


def test_an_arm_without_producers_has_no_effect_to_report():
    table = simulated(6, producer_fraction=0.5)
    table["arm"] = np.where(table["true_producer"] == 1, "control", "drug")
    p = fitted(table, "effects_undetermined", covariates=["arm"])
    assert p["uptake_ratio[arm]"]["informed_by"] == "prior"

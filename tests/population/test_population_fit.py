"""All cohorts here are simulated."""

import re
import shutil

import jsonschema
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from small_study import NAMES, cohort, quick

import bayesmethane as bm
from bayesmethane.recordings.protocol import paper_protocol
from bayesmethane.report.content import diagnostics_line
from bayesmethane.report.restating import restate
from bayesmethane.results.summary import json_schema
from benchmarks import cohorts
from benchmarks import population as study
from benchmarks.truth import holds, repeat

pytestmark = [pytest.mark.long, pytest.mark.xdist_group("population")]


@pytest.fixture(scope="module")
def folder(fit, tmp_path_factory):
    return bm.write_report(fit, tmp_path_factory.mktemp("population")).parent


def test_it_converges_and_finds_each_subject(table, fit):
    summary = fit.to_dict()
    assert summary["diagnostics"]["converged"] and summary["warnings"] == []
    assert summary["simulated"] and set(summary["subjects"]) == set(NAMES)
    truth = table.groupby(["subject", "visit"])[["true_uptake", "true_producer"]].first()
    for (name, visit), (uptake, producer) in truth.iterrows():
        subject = summary["subjects"][name]
        assert subject["p_producer"] == pytest.approx(producer, abs=0.05)
        found = subject["visits"][int(visit) - 1]["uptake"]
        assert found["estimate"] == pytest.approx(uptake, abs=4 * found["sd"] + 0.01)


def test_a_recording_that_did_not_converge_is_counted_beside_the_r_hat(fit):
    unsettled = fit.typed.replace(stages=fit.typed.stages.replace(not_converged=3))
    assert diagnostics_line(unsettled).endswith("3 did not converge.")
    assert "did not converge" not in diagnostics_line(fit.typed)


def test_the_summary_satisfies_the_schema(fit):
    jsonschema.validate(fit.to_dict(), json_schema())


def test_precise_subjects_give_the_closed_form_answers(table, fit):
    """With each uptake all but known, these are a beta posterior and a paired t test."""
    p = fit.to_dict()["parameters"]
    fraction = fit.idata["posterior"]["producer_fraction"].to_numpy()[:, ::10].ravel()
    assert stats.kstest(fraction, stats.beta(1 + 7, 1 + 5).cdf).pvalue > 1e-4

    producers = table[table["true_producer"] == 1]
    logs = np.log(producers.groupby(["subject", "visit"])["true_uptake"].first().unstack())
    change, effect = logs["2"] - logs["1"], p["uptake_effect[treatment]"]
    assert effect["estimate"] == pytest.approx(change.mean(), abs=0.04)
    width = 2 * stats.t(6).ppf(0.975) * change.sem()
    assert effect["upper"] - effect["lower"] == pytest.approx(width, rel=0.25)
    assert p["uptake_ratio[treatment]"]["lower"] == pytest.approx(np.exp(effect["lower"]), rel=1e-3)


def test_each_arms_phases_and_the_effect_on_the_work_ratio(table, fit, folder):
    """Every gut is steady, so each phase has the arm's typical uptake."""
    p, phases = fit.to_dict()["parameters"], pd.read_csv(folder / "phases.csv")
    assert phases[["arm", "phase"]].to_numpy().tolist() == [
        [arm, phase] for arm in ("before", "after") for phase in ("rest", "75 W")
    ]
    typical = p["uptake_median"]["estimate"] * np.array(
        [1, p["uptake_ratio[treatment]"]["estimate"]]
    )
    assert phases["uptake"].to_numpy() == pytest.approx(typical.repeat(2), rel=0.06)
    assert holds(p["work_ratio[treatment]"], 1.0) and p["work_effect[treatment]"]["sd"] < 0.1
    assert restate(fit, 0.5).typed.arms[0].upper < fit.typed.arms[0].upper
    visits = pd.read_csv(folder / "visits.csv").query("p_producer > 0.5")
    ratios = visits["uptake_work"] / visits["uptake_rest"]
    assert ratios.to_numpy() == pytest.approx(visits["uptake_work_ratio"], rel=0.02)


def test_a_non_producers_lungs_are_said_to_be_the_populations(fit):
    sources = {s.informed_by["v_alv"] for s in fit.typed.subjects.values() if s.p_producer < 0.5}
    assert sources == {"population"}


def test_many_subjects_say_nothing_of_mu(fit):
    mu = fit.to_dict()["parameters"]["mu"]
    assert mu["informed_by"] == "prior"
    assert mu["sd"] == pytest.approx(stats.beta(8, 32).std(), rel=0.06)


def test_shuffled_rows_give_the_same_fit(table, fit, kept):
    options = {"covariates": ["treatment"], "seed": 1, "keep": kept, "progress": False}
    again = bm.fit_population(table.sample(frac=1, random_state=0), **options)
    pd.testing.assert_frame_equal(again.summary(), fit.summary())


def test_a_fall_at_work_is_the_populations(fit):
    table = cohorts.study(np.random.default_rng(0), 8, 1.0, cohorts.UNTIDY, every=6)
    exact = {"ventilation_sd": 0}  # as it is for these people
    found = quick(table, covariates=[], interval=0.99, reading=exact)
    truth = table.groupby(["subject", "visit"]).first()
    ratio = found.to_dict()["parameters"]["uptake_work_ratio_median"]
    assert ratio["upper"] < 1 and holds(ratio, 0.775)
    for name, visit in found.typed.visits:
        assert visit.uptake.estimate == pytest.approx(truth["true_uptake"][name, visit.visit], 0.08)
    assert holds(fit.to_dict()["parameters"]["uptake_work_ratio_median"], 1.0)


@pytest.mark.parametrize("fraction", [0.0, 1.0])
def test_cohorts_of_one_class(fraction, tmp_path):
    found = quick(cohort(producer_fraction=fraction))
    summary = found.to_dict()
    assert summary["cohort"]["producers"] == 12 * fraction
    assert summary["diagnostics"]["max_r_hat"] < 1.1
    p = summary["parameters"]
    assert abs(p["producer_fraction"]["estimate"] - fraction) < 0.1
    assert (p["uptake_effect[treatment]"]["informed_by"] == "prior") == (fraction == 0)
    page = bm.write_report(found, tmp_path).read_text(encoding="utf-8")
    assert ("do not determine a typical producer" in page) == (fraction == 0)


def test_recordings_of_any_length_and_a_numeric_covariate(table, tmp_path):
    rows = table["subject"].map({"007": 3, "7": 30}).fillna(1000)
    ragged = table[table.groupby(["subject", "visit"]).cumcount() < rows]
    ages = pd.DataFrame({"subject": NAMES, "age": np.linspace(20, 75, 12)})
    found = quick(ragged, covariates=["age"], subjects=ages, pointwise=True)
    summary = found.to_dict()
    assert [summary["subjects"][n]["visits"][0]["readings"] for n in ("007", "7")] == [3, 30]
    assert abs(summary["parameters"]["uptake_effect[age]"]["estimate"]) < 0.05
    assert found.idata["log_likelihood"]["ch4_ppm"].shape == (2, 300, len(ragged))
    text = re.sub(r"<[^>]*>", " ", bm.write_report(found, tmp_path).read_text(encoding="utf-8"))
    assert "age, for each unit more" in text and not re.search(r"\b(nan|None|inf)\b", text)


def test_two_covariates_with_a_few_readings_at_each_of_three_visits():
    options = {"producer_fraction": 1.0, "treatment_ratio": 0.5, "group_ratio": 4.0, "seed": 1}
    protocol = paper_protocol(150.0).table[:7]
    table = bm.simulate_cohort(8, visits=3, uptake_between_sd=0.1, protocol=protocol, **options)
    p = quick(table, covariates=["treatment", "group"]).to_dict()["parameters"]
    assert p["uptake_ratio[treatment]"]["estimate"] == pytest.approx(0.5, rel=0.35)
    assert p["uptake_ratio[group]"]["estimate"] == pytest.approx(4.0, rel=0.45)


def test_names_stay_text_in_every_file(folder):
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert "&lt;b&gt;x&lt;/b&gt;" in page and "<b>" not in page and "Shrinkage is 1 −" in page
    for name in ("subjects.csv", "visits.csv", "predictions.csv"):
        written = pd.read_csv(folder / name, dtype=str, keep_default_na=False)
        assert set(written["subject"]) == set(NAMES) - {"=1+1"} | {"'=1+1"}
    for name in ("variance_components.csv", "effects.csv", "predictive_check.csv"):
        assert len(pd.read_csv(folder / name))


def test_a_saved_fit_redraws_its_report(fit, folder, command, tmp_path):
    assert bm.load(folder / "fit.nc").to_dict() == fit.to_dict()
    status, out, _ = command("report", folder / "fit.nc", "--out", "again")
    assert status == 0 and "typical producer" in out
    assert (tmp_path / "again" / "report.html").read_bytes() == (
        folder / "report.html"
    ).read_bytes()

    narrower = restate(fit, 0.5).to_dict()["subjects"]["7"]["uptake"]
    draws = fit.idata["posterior"]["uptake"].sel(subject="7")
    assert narrower["lower"] == pytest.approx(np.quantile(draws, 0.25))


def test_the_predictive_check_holds_the_observed_percentiles(folder):
    check = pd.read_csv(folder / "predictive_check.csv")
    inside = check["observed_ppm"].between(check["simulated_lower"], check["simulated_upper"])
    assert inside.mean() > 0.8
    producers = check[check["producer"] & (check["percentile"] == 50)]
    assert (producers["simulated_upper"] > 1.3 * producers["simulated_lower"]).all()


def test_the_command_reads_a_folder(table, fit, kept, command, tmp_path):
    shutil.copytree(kept, "study-results")  # files of the same readings need no new fits
    (tmp_path / "study").mkdir()
    listing = []
    for i, (labels, rows) in enumerate(table.groupby(["subject", "visit", "treatment"])):
        rows.drop(columns=["subject", "visit", "treatment"]).to_csv(f"study/{i}.csv", index=False)
        listing.append((*labels, f"{i}.csv"))
    columns = ["subject", "visit", "treatment", "file"]
    pd.DataFrame(listing, columns=columns).to_csv("study/subjects.csv", index=False)
    options = ["--covariate", "treatment", "--reference", "treatment=after", "--seed", 1]
    status, out, said = command("population", "study", *options, "--out", "study-results")
    assert status == 0 and "before against after" in out
    assert "Of 24 recordings, 24 were kept" in said
    ratio = pd.read_csv("study-results/effects.csv")["ratio"][0]
    assert ratio == pytest.approx(1 / 0.7, rel=0.3)


def test_the_demo_is_labelled(command):
    status, out, _ = command("demo", "--population", "--draws", 30, "--chains", 2, "--cores", 1)
    assert status == 3 and "(simulated data)" in out and "7 of 12 subjects" in out


def test_a_population_is_the_prior_for_a_new_person(fit, quick_fit):
    table = bm.simulate(paper_protocol(600.0), noise=True, seed=1)
    pooled, p = quick_fit(table, population=fit).to_dict(), fit.to_dict()["parameters"]
    prior = pooled["priors"]["uptake"]
    assert prior["share"] == pytest.approx(8 / 14, abs=0.02)
    assert any("new person" in note for note in pooled["notes"])
    assert pooled["parameters"]["uptake"]["estimate"] == pytest.approx(10.28, rel=0.15)
    assert prior["median"] == pytest.approx(p["uptake_median"]["estimate"] * 0.7**0.5, rel=0.15)
    assert prior["sigma"] > p["uptake_total_sd"]["estimate"]
    lungs = pooled["priors"]["v_alv"]["median"]
    assert lungs == pytest.approx(p["v_alv_median"]["estimate"], rel=0.03)
    with pytest.raises(bm.InputError, match="not a population's"):
        bm.fit(table, population=bm.steady(table))


def test_intervals_hold_in_a_small_study():
    """At a true rate of 90 %, fewer than 7 of 10 happens in about 1 % of studies."""
    names = [name for name in study.TRUTH if "age" not in name]

    def trial(number):
        table = study.cohort(np.random.default_rng(number), 12, 2, step_s=120.0)
        p = quick(table[table["time_s"] < 900]).to_dict()["parameters"]
        return {name: holds(p[name], study.TRUTH[name]) for name in names}

    assert repeat(trial, 2).to_numpy().sum() >= 7

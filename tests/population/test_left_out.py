"""Recordings that fail their checks. All cohorts here are simulated."""

import shutil

import jsonschema
import numpy as np
import pandas as pd
import pytest
from small_study import NAMES, quick

import bayesmethane as bm
from bayesmethane.population import first_stage
from bayesmethane.report.restating import restate
from bayesmethane.results.summary import json_schema

pytestmark = [pytest.mark.long, pytest.mark.xdist_group("population")]


def flattened(table, names, visits=("2",)):
    """Methane that ignores exercise."""
    flat, spoilt = table["subject"].isin(names) & table["visit"].isin(visits), table.copy()
    spoilt.loc[flat, "ch4_ppm"] = np.random.default_rng(0).normal(25, 0.5, flat.sum())
    return spoilt


def at_defaults(table, kept, tmp_path):
    shutil.copytree(kept, tmp_path / "kept")
    options = {"seed": 1, "cores": 1, "keep": tmp_path / "kept", "progress": False}
    return bm.fit_population(table, covariates=["treatment"], **options)


def test_a_flat_recording_is_named_and_left_out(table, fit, kept, tmp_path):
    producer = next(name for name, s in fit.typed.subjects.items() if s.p_producer > 0.9)
    spoilt = flattened(table, [producer])
    found = at_defaults(spoilt, kept, tmp_path / "a")
    rest = table[(table["subject"] != producer) | (table["visit"] == "1")]
    pd.testing.assert_frame_equal(
        found.summary(), at_defaults(rest, kept, tmp_path / "b").summary()
    )

    summary, name = found.typed, "uptake_visit_sd"
    assert summary.checks.describes_data and summary.checks.misfit_recordings == 1
    assert [(x.subject, x.visit) for x in summary.left_out] == [(producer, "2")]
    assert summary.messages[0].code == "recording_left_out" and producer in summary.warnings[0]
    assert summary.with_left_out[name].estimate > 1.2 * summary.parameters[name].estimate
    assert restate(found, 0.5).typed.with_left_out[name].upper < summary.with_left_out[name].upper
    jsonschema.validate(found.to_dict(), json_schema())

    page = bm.write_report(found, tmp_path / "out").read_text("utf-8")
    assert "Recordings left out" in page and "the results would be" in page
    visits = pd.read_csv(tmp_path / "out" / "visits.csv", dtype={"subject": str})
    (row,) = visits.index[~visits["describes_data"]]
    assert visits.loc[row - 1 : row, "visit"].tolist() == [1, 2] and len(visits) == 24
    assert np.isnan(visits.loc[row, "uptake"]) and visits.loc[row, "left_out"]


def test_a_study_with_many_misfits_has_no_headline(table, kept, command, tmp_path):
    shutil.copytree(kept, "out")
    few = table[table["subject"].isin(NAMES[:3])]
    flattened(few, NAMES[:1], ("1", "2")).to_csv("study.csv", index=False)
    words = ["study.csv", "--covariate", "treatment", "--cores", 1, "--out", "out"]
    status, out, _ = command("population", *words)
    assert status == 3 and "2 of the 6 recordings" in out and "µmol/min" not in out
    for name in ("subjects", "variance_components", "effects", "predictions", "predictive_check"):
        assert not pd.read_csv(f"out/{name}.csv")["describes_data"].any()
    assert not pd.read_csv("out/visits.csv")["study_describes_data"].any()
    assert sorted(pd.read_csv("out/subjects.csv")["visits"]) == [0, 2, 2]


def test_a_study_of_misfits_is_refused_after_a_few(table, monkeypatch):
    fitted, run = [], first_stage._fit
    monkeypatch.setattr(first_stage, "_fit", lambda *job: fitted.append(job) or run(*job))
    with pytest.raises(bm.InputError) as raised:
        quick(flattened(table, NAMES, ("1", "2")))
    assert raised.value.args[0].code == "most_recordings_misfit" and len(fitted) == 7

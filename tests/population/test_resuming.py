"""A study fits only the recordings that it lacks. All cohorts here are simulated."""

import os
import shutil
import signal
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from small_study import NAMES, quick

import bayesmethane as bm
from bayesmethane.population import first_stage

pytestmark = [pytest.mark.long, pytest.mark.xdist_group("population")]


def test_a_second_question_fits_only_the_new_recordings(table, fit, kept, tmp_path, monkeypatch):
    fitted, run = [], first_stage._fit
    monkeypatch.setattr(first_stage, "_fit", lambda *job: fitted.append(job) or run(*job))
    newcomer = table[table["subject"] == "007"].assign(subject="new")
    more = pd.concat([table, newcomer.assign(ch4_ppm=1.1 * newcomer["ch4_ppm"])])
    more["sex"] = np.where(more["subject"].isin(NAMES[:6]), "f", "m")
    shutil.copytree(kept, tmp_path / "kept")
    damaged = next((tmp_path / "kept" / ".recordings").iterdir())
    damaged.write_bytes(damaged.read_bytes()[:2000])

    options = {"seed": 2, "keep": tmp_path / "kept", "progress": False}
    second = bm.fit_population(more, covariates=["treatment*sex"], **options)
    assert len(fitted) == 3
    assert list(second.typed.covariates) == ["treatment", "sex", "treatment:sex"]
    assert "treatment and sex together" in bm.write_report(second, tmp_path).read_text("utf-8")


def test_an_interrupted_run_resumes(table, command, tmp_path, monkeypatch):
    table[table["subject"].isin(NAMES[:3])].to_csv("study.csv", index=False)
    fitted, run = [], first_stage._fit

    def interrupted(*job):
        fitted.append(job)
        if len(fitted) == 3:
            raise KeyboardInterrupt
        return run(*job)

    monkeypatch.setattr(first_stage, "_fit", interrupted)
    words = ["population", "study.csv", "--cores", 1, "--draws", 100, "--json"]
    status, _, error = command(*words)
    assert status == 130 and "--out study-results" in error
    assert "Of 6 recordings, 2 were kept" in command(*words, "--out", "study-results")[2]
    assert len(fitted) == 7 and (tmp_path / "study-results" / "report.html").is_file()


def test_a_cluster_that_loses_a_worker_gives_the_local_result(table, fit, tmp_path):
    few = table[table["subject"].isin(NAMES[:4])]
    settings = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with LocalCluster(host="127.0.0.1", **settings) as cluster, Client(cluster) as client:
        victim = next(iter(client.run(os.getpid).values()))
        with ThreadPoolExecutor(1) as background:
            options = {"scheduler": cluster.scheduler_address, "keep": tmp_path}
            remote = background.submit(quick, few, **options)
            while not (remote.done() or any(tmp_path.glob(".recordings/*"))):
                time.sleep(0.02)
            os.kill(victim, signal.SIGKILL)
            assert len(list(tmp_path.glob(".recordings/*"))) < 8
            pd.testing.assert_frame_equal(remote.result().summary(), quick(few).summary())

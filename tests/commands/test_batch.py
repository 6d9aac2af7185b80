import json
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest

import bayesmethane as bm
from bayesmethane.batch import running, workers
from bayesmethane.recordings.protocol import paper_protocol

# These tests are about the jobs, so they use a cheap model. The manual's batch runs the default.
QUICK = {"model": "constant", "seed": 1, "chains": 2, "tune": 100, "draws": 100, "progress": False}
TRUTHS = {"a.csv": 20.0, "=1+1.csv": 40.0, "c.csv": 60.0, "d.csv": 80.0}

pytestmark = pytest.mark.xdist_group("batch")


@pytest.fixture(scope="module")
def rides(tmp_path_factory):
    folder = tmp_path_factory.mktemp("rides")
    for seed, (name, k_pr_gut) in enumerate(TRUTHS.items()):
        table = bm.simulate(
            paper_protocol(60.0), fixed={"k_pr_gut": k_pr_gut}, noise=True, seed=seed
        )
        table.to_csv(folder / name, index=False)
    (folder / "bad.csv").write_text("time_s,ch4_ppm\n0,twelve\n")
    return folder


@pytest.fixture(scope="module")
def local(rides, tmp_path_factory):
    bm.fit(rides / "a.csv", **QUICK)  # or each new process would compile the kernels
    out = tmp_path_factory.mktemp("local")
    return bm.fit_batch(rides, out=out, cores=2, **QUICK), out


@pytest.fixture
def in_process(monkeypatch):
    """One worker, in this process, which counts its jobs."""
    started, run = [], running.jobs.run
    monkeypatch.setattr(workers, "local", lambda *_: ThreadPoolExecutor(1))
    monkeypatch.setattr(
        running.jobs, "run", lambda name, *rest: started.append(name) or run(name, *rest)
    )
    monkeypatch.setattr(running.jobs, "render", _summary_only)
    return started


def _summary_only(fit):
    return {"summary.json": json.dumps(fit.to_dict()).encode()}


def test_a_bad_file_is_reported_and_the_rest_go_on(local):
    table, out = local
    assert (
        table.loc["bad.csv", "status"] == "failed" and "bad.csv" in table.loc["bad.csv", "messages"]
    )
    for name, k_pr_gut in TRUTHS.items():
        assert table.loc[name, "uptake"] == pytest.approx(0.2 * k_pr_gut, rel=0.08)
        saved = bm.load(out / table.loc[name, "folder"] / "fit.nc")
        assert saved.summary().loc["uptake", "estimate"] == table.loc[name, "uptake"]
    assert "'=1+1.csv" in (out / "summary.csv").read_text("utf-8")


def test_an_interrupted_batch_resumes_to_the_same_table(
    rides, local, in_process, tmp_path, monkeypatch
):
    place, placed = running.place, []

    def interrupted(*arguments):
        if len(placed) == 2:
            raise KeyboardInterrupt
        placed.append(place(*arguments))

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(running, "place", interrupted)
        bm.fit_batch(rides, out=tmp_path, **QUICK)
    assert not (tmp_path / "summary.csv").exists()

    in_process.clear()
    table = bm.fit_batch(rides, out=tmp_path, **QUICK | {"seed": None})
    assert in_process == ["bad.csv", "c.csv", "d.csv"]
    pd.testing.assert_frame_equal(table, local[0])


def test_new_settings_or_content_are_fitted_again(rides, in_process, command, tmp_path):
    folder = tmp_path / "rides"
    folder.mkdir()
    for name in ("a.csv", "copy.csv"):
        (folder / name).write_bytes((rides / "a.csv").read_bytes())
    status, out, err = command("batch", folder, "--method", "ls")
    assert status == 0 and "a.csv" in out and "copy of a.csv" in err

    (folder / "copy.csv").write_bytes((rides / "bad.csv").read_bytes())
    status, out, _ = command("batch", folder, "--method", "ls", "--json")
    assert status == 2 and [row["status"] for row in json.loads(out)["files"]] == ["done", "failed"]
    assert in_process == ["a.csv", "copy.csv", "copy.csv"]

    command("batch", folder, "--method", "ls", "--set", "mu=0.3")
    assert in_process[3:] == ["a.csv", "copy.csv"]
    assert (tmp_path / "rides-results" / "a" / "previous-1" / "fit.nc").exists()


def test_jobs_spell_options_for_their_reader_and_resume_for_either(
    rides, in_process, command, tmp_path
):
    folder = tmp_path / "rides"
    folder.mkdir()
    pd.read_csv(rides / "a.csv").drop(columns="ambient_ppm").to_csv(folder / "a.csv", index=False)
    assert "pass --ambient" in command("batch", folder, "--method", "ls")[2]
    bm.fit_batch(folder, method="ls", progress=False)
    assert in_process == ["a.csv"]
    table = bm.fit_batch(folder, out="other", method="ls", progress=False)
    assert "pass ambient=" in table.loc["a.csv", "messages"]


def test_bad_settings_stop_the_batch_at_once(rides, tmp_path):
    for options in ({"draws": 0}, {"model": "none"}, {"reading": {"ambient": -1}}, {"out": rides}):
        with pytest.raises(bm.InputError):
            bm.fit_batch(rides, **{"out": tmp_path / "out"} | options)
    assert not list(tmp_path.iterdir())


def test_a_cluster_survives_the_loss_of_a_worker(rides, local, tmp_path):
    distributed = pytest.importorskip("distributed")

    def dask(*arguments):
        line = [sys.executable, "-m", "dask", *arguments, "--host", "127.0.0.1", "--no-dashboard"]
        line += ["--dashboard-address", "127.0.0.1:0", "--scheduler-file", "scheduler.json"]
        processes.append(subprocess.Popen(line, cwd=tmp_path, stderr=subprocess.DEVNULL))
        return processes[-1]

    processes = []
    try:
        dask("scheduler", "--port", "0")
        by_name = {
            n: dask("worker", "--nthreads", "1", "--no-nanny", "--name", n) for n in ("one", "two")
        }
        scheduler_file = str(tmp_path / "scheduler.json")
        with (
            distributed.Client(scheduler_file=scheduler_file, timeout=120) as client,
            ThreadPoolExecutor(1) as background,
        ):
            client.wait_for_workers(2, timeout=120)
            address, out = client.scheduler.address, tmp_path / "out"
            batch = background.submit(bm.fit_batch, rides, out=out, scheduler=address, **QUICK)
            # Once one result is in, kill a worker that still has a job.
            while not (
                list(out.glob("*/fit.nc"))
                and (busy := [w for w, jobs in client.processing().items() if jobs])
            ):
                assert not batch.done(), batch.result()
                time.sleep(0.05)
            by_name[client.scheduler_info()["workers"][busy[0]]["name"]].kill()
            table = batch.result(timeout=500)
            assert len(client.nthreads()) == 1
    finally:
        for process in processes:
            process.kill()
            process.wait()
    pd.testing.assert_frame_equal(table, local[0])

import json
import os
import shutil
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas as pd
import pytest

import bayesmethane as bm
from bayesmethane.batch import folders, running
from bayesmethane.messages import Message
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


@pytest.mark.long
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


@pytest.mark.long
def test_an_interrupted_batch_resumes_to_the_same_table(
    rides, local, in_process, tmp_path, monkeypatch
):
    place, placed = folders.place, []

    def interrupted(*arguments):
        if len(placed) == 2:
            raise KeyboardInterrupt
        placed.append(place(*arguments))

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(folders, "place", interrupted)
        bm.fit_batch(rides, out=tmp_path, **QUICK)
    assert not (tmp_path / "summary.csv").exists()

    in_process.clear()
    table = bm.fit_batch(rides, out=tmp_path, **QUICK | {"seed": None})
    assert in_process == ["bad.csv", "c.csv", "d.csv"]
    pd.testing.assert_frame_equal(table, local[0])


@pytest.mark.long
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


@pytest.mark.long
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


@pytest.mark.long
def test_no_folder_gets_a_name_that_windows_reserves(rides, in_process, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (folder := tmp_path / "nul.2024").mkdir()
    for name in ("CON.csv", "aux.csv", "com1.rest.csv", "_aux.csv", "console.csv"):
        (folder / name).write_bytes((rides / "a.csv").read_bytes())
    table = bm.fit_batch(folder, method="ls", progress=False)
    assert set(table["status"]) == {"done"} and table["folder"].is_unique
    assert table.loc["console.csv", "folder"] == "console"
    (out,) = tmp_path.glob("*-results")
    made = {path.name.split(".")[0].upper() for path in (out, *out.iterdir())}
    assert made.isdisjoint({"CON", "AUX", "COM1", "NUL"})


def test_bad_settings_stop_the_batch_at_once(rides, tmp_path):
    for options in ({"draws": 0}, {"model": "none"}, {"reading": {"ambient": -1}}, {"out": rides}):
        with pytest.raises(bm.InputError):
            bm.fit_batch(rides, **{"out": tmp_path / "out"} | options)
    assert not list(tmp_path.iterdir())


@pytest.mark.long
def test_a_dying_worker_fails_only_the_file_that_kills_it(rides, tmp_path, monkeypatch):
    files = {"summary.json": json.dumps(bm.fit_least_squares(rides / "a.csv").to_dict()).encode()}
    files["fit.nc"] = b""

    def job(name, *_):
        if name == "d.csv" and not (tmp_path / "killed-once").exists():
            (tmp_path / "killed-once").touch()
            os._exit(1)
        if name == "a.csv":
            os._exit(1)
        return files

    monkeypatch.setattr(running.jobs, "run", job)
    table = bm.fit_batch(rides, out=tmp_path / "out", cores=2, **QUICK)
    assert list(table.index[table["status"] == "failed"]) == ["a.csv"]
    assert (tmp_path / "killed-once").exists() and len(table) == 5
    assert table.loc["a.csv", "messages"] == Message("worker_died")


@pytest.fixture
def dask(tmp_path):
    """Starts a scheduler or a worker in a process of its own."""
    pytest.importorskip("distributed")
    processes = []

    def start(*arguments, **environment):
        line = [sys.executable, "-m", "dask", *arguments, "--host", "127.0.0.1", "--no-dashboard"]
        line += ["--dashboard-address", "127.0.0.1:0", "--scheduler-file", "scheduler.json"]
        line += ["--port", "0"] if "scheduler" in arguments else ["--nthreads", "1", "--no-nanny"]
        options = {"cwd": tmp_path, "env": os.environ | environment, "stderr": subprocess.DEVNULL}
        processes.append(subprocess.Popen(line, **options))
        return processes[-1]

    yield start
    for process in processes:
        process.kill()
        process.wait()


def connect(folder):
    from distributed import Client

    return Client(scheduler_file=str(folder / "scheduler.json"), timeout=120)


@pytest.mark.long
@pytest.mark.parametrize(
    ("file", "edit"), [("__init__.py", '__version__ = "0.0.1"'), ("physiology/equations.py", "#")]
)
def test_a_worker_with_other_code_is_refused(file, edit, rides, dask, tmp_path):
    copy = shutil.copytree(Path(bm.__file__).parent, tmp_path / "other" / "bayesmethane")
    (copy / file).write_text((copy / file).read_text("utf-8") + edit, "utf-8")
    dask("scheduler")
    dask("worker", PYTHONPATH=str(copy.parent))
    with connect(tmp_path) as client, pytest.raises(bm.InputError) as raised:
        bm.fit_batch(rides, out=tmp_path / "out", scheduler=client.scheduler.address, method="ls")
    assert raised.value.args[0].code == "worker_differs"
    assert ("0.0.1" in str(raised.value)) == (file == "__init__.py")
    assert not list((tmp_path / "out").glob("*/summary.json"))


@pytest.mark.long
def test_a_lost_scheduler_stops_the_batch_with_one_error(rides, dask, tmp_path):
    scheduler, pool = dask("scheduler"), ThreadPoolExecutor(1)
    with connect(tmp_path) as client:
        options = {"out": tmp_path / "out", "scheduler": client.scheduler.address}
        batch = pool.submit(bm.fit_batch, rides, **options, **QUICK)
        while client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks)) < 5:
            assert not batch.done(), batch.result()
            time.sleep(0.05)
    scheduler.kill()
    with pytest.raises(bm.InputError) as raised:
        batch.result(timeout=120)
    assert raised.value.args[0].code == "scheduler_lost"


@pytest.mark.long
def test_a_cluster_survives_the_loss_of_a_worker(rides, local, dask, tmp_path):
    dask("scheduler")
    by_name = {name: dask("worker", "--name", name) for name in ("one", "two")}
    with connect(tmp_path) as client, ThreadPoolExecutor(1) as background:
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
    pd.testing.assert_frame_equal(table, local[0])

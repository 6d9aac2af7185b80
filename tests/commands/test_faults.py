"""A fault loses no work and ends in no traceback. Windows is imitated, and data are simulated."""

import errno
import io
import json
import os
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import psutil
import pytest

import bayesmethane as bm
from bayesmethane.cli import main
from bayesmethane.options import Sampling
from bayesmethane.recordings.protocol import paper_protocol

LS = ("--method", "ls")
linux = pytest.mark.skipif(sys.platform != "linux", reason="it needs Linux's devices and names")


@pytest.fixture
def rides(tmp_path):
    (tmp_path / "rides").mkdir()
    for seed, name in enumerate("ab"):
        table = bm.simulate(paper_protocol(60.0), noise=True, seed=seed)
        table.to_csv(tmp_path / "rides" / f"{name}.csv", index=False)


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def hold_open(monkeypatch, held):
    """As on Windows, where a file that Excel has open can be neither moved nor replaced."""
    replace = Path.replace

    def unless_held(source, target):
        if Path(held) in (source, target):
            raise PermissionError(errno.EACCES, "It is being used by another process")
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", unless_held)


@pytest.mark.parametrize("words", [["inspect", "--csv"], ["inspect"], ["batch", *LS]])
def test_a_pipe_gets_utf8_whatever_the_code_page(in_process, words, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tables = [bm.simulate(paper_protocol(60.0), noise=True, seed=seed) for seed in (1, 2)]
    study = pd.concat(tables, keys=["Иван", "Олег"], names=["subject"]).reset_index("subject")
    study.to_csv("study.csv", index=False)
    monkeypatch.setattr(sys, "stdout", pipe := io.TextIOWrapper(io.BytesIO(), "cp1252"))
    assert main([*words, "study.csv"]) == 0
    assert "Иван" in pipe.buffer.getvalue().decode("utf-8")


@pytest.mark.parametrize("held", ["fit.nc", "summary.csv", "summary.json"])
def test_a_file_that_is_open_keeps_both_results_whole(
    command, rides, in_process, monkeypatch, held
):
    command("steady", "rides/a.csv", "--out", "out")
    Path("out/summary.csv").touch()
    Path("out/.results").write_text(Path("out/.results").read_text() + "\nsummary.csv")
    before = contents("out")
    hold_open(monkeypatch, f"out/{held}")
    status, out, err = command("steady", "rides/b.csv", "--out", "out", "--json")
    assert status == 2 and held in err and "new-1" in err
    assert contents("out") == before | contents("out/new-1")
    assert bm.load("out/new-1/fit.nc").to_dict() == json.loads(out)
    assert sorted(path.name for path in Path("out").iterdir() if path.is_dir()) == ["new-1"]


def test_a_batch_whose_table_is_open_keeps_its_fits(command, rides, in_process, monkeypatch):
    command("batch", "rides", *LS)
    old = Path("rides-results/summary.csv").read_bytes()
    again = ("batch", "rides", *LS, "--set", "mu=0.3")
    with monkeypatch.context() as patch:
        hold_open(patch, "rides-results/summary.csv")
        status, _, err = command(*again)
    assert status == 2 and "summary.csv" in err
    assert Path("rides-results/summary.csv").read_bytes() == old
    assert command(*again)[0] == 0 and len(in_process) == 4
    new = Path("rides-results/summary.csv").read_bytes()
    assert Path("rides-results/new-1/summary.csv").read_bytes() == new != old


def test_results_pass_through_no_private_folder(command, rides, monkeypatch):
    """On Windows, a file that leaves a folder made with mode 0o700 stays its owner's alone."""
    modes, mkdir = [], os.mkdir
    monkeypatch.setattr(os, "mkdir", lambda path, mode: modes.append(mode) or mkdir(path, mode))
    for _ in range(2):
        assert command("steady", "rides/a.csv", "--out", "out")[0] == 0
    assert set(modes) == {0o777}


@pytest.mark.parametrize("step", range(1, 8))
def test_ctrl_c_between_any_two_moves_keeps_the_earlier_result(
    command, rides, in_process, monkeypatch, step
):
    command("steady", "rides/a.csv", "--out", "out")
    before, moves, replace = contents("out"), [], Path.replace

    def interrupted(source, target):
        moves.append(replace(source, target))
        if len(moves) == min(step, 2 * len(before)):
            raise KeyboardInterrupt

    monkeypatch.setattr(Path, "replace", interrupted)
    assert command("steady", "rides/b.csv", "--out", "out")[0] == 130
    assert contents("out") == before and set(Path("out").iterdir()) == set(before)


@pytest.fixture
def small_files():
    """Sets what `ulimit -f` does."""
    resource = pytest.importorskip("resource")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    yield lambda most: resource.setrlimit(resource.RLIMIT_FSIZE, (most or limits[0], limits[1]))
    resource.setrlimit(resource.RLIMIT_FSIZE, limits)


@pytest.mark.parametrize("out", [(), ("--out", "out")])
def test_a_write_that_fails_leaves_the_answer(command, rides, in_process, small_files, out):
    small_files(5000)
    status, printed, err = command("fit", "rides/a.csv", *LS, "--json", *out)
    small_files(None)
    assert status == 2 and "fit.nc could not be written (File too large)" in err
    assert json.loads(printed)["parameters"]["uptake"]["estimate"] == pytest.approx(10.3, rel=0.05)
    assert contents(".") == contents("rides") and not Path("a-results").exists()


@pytest.mark.parametrize("most", [1000, 20_000])  # too little for its input, and for its results
def test_a_write_that_fails_stops_a_batch(command, rides, in_process, small_files, most):
    small_files(most)
    status, _, err = command("batch", "rides", *LS, "--cores", 1)
    small_files(None)
    assert status == 2 and in_process == ["a.csv"]
    assert err.count("File too large") == 1 and "memory" not in err
    assert command("batch", "rides", *LS)[0] == 0


@linux
@pytest.mark.parametrize("words", ["--help", "steady rides/a.csv --out out"])
def test_a_full_standard_output_is_named_and_costs_no_result(rides, tmp_path, monkeypatch, words):
    monkeypatch.delenv("PYTHONUNBUFFERED", raising=False)
    line = [sys.executable, "-m", "bayesmethane", *words.split()]
    with Path("/dev/full").open("w") as full:
        done = subprocess.run(line, cwd=tmp_path, stdout=full, stderr=subprocess.PIPE, text=True)
    assert done.returncode == 2 and done.stderr.endswith("No space left on device.\n")
    assert (tmp_path / "out" / "report.html").exists() == ("--out" in words)


def test_a_closed_standard_output_costs_no_result(command, rides, in_process, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", None)
        assert main(["steady", "rides/a.csv", "--out", "out"]) == 0
    assert Path("out/summary.json").exists()


def test_workers_end_with_a_process_that_is_killed():
    code = (
        "import os, time; from bayesmethane.workers.pool import Local\n"
        "pool = Local(1); print(pool.submit(os.getpid).result(), flush=True)\n"
        "pool.submit(lambda: time.sleep(120)).result()"
    )
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([sys.executable, "-c", code], **options) as parent:
        worker = int(parent.stdout.readline())
        family = psutil.Process(parent.pid).children(recursive=True)
        parent.kill()
    assert worker in [process.pid for process in family]

    def ended(process):
        try:
            return process.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    deadline = time.monotonic() + 60
    while not all(map(ended, family)):
        assert time.monotonic() < deadline
        time.sleep(0.05)


@pytest.mark.parametrize("name", ["fit.nc", "summary.json"])
def test_a_resumed_batch_fits_a_damaged_result_again(command, rides, in_process, name):
    command("batch", "rides", *LS)
    whole = (path := Path("rides-results/b", name)).read_bytes()
    for damaged in (whole[:-100], whole[:-100] + b"?" * 100):
        path.write_bytes(damaged)
        assert command("batch", "rides", *LS)[0] == 0
        assert bm.load("rides-results/b/fit.nc").typed.name == "b.csv"
    assert in_process == ["a.csv", "b.csv", "b.csv", "b.csv"]


COUNTS = [row.flag for row in Sampling.rows().values() if row.type is int and row.flag != "seed"]


@pytest.mark.parametrize(
    "words",
    [
        *(f"demo --{flag} 1000000000" for flag in COUNTS),
        "demo --chains 1000 --draws 1000000",
        *(f"design --{x} 1000000000" for x in ("subjects", "visits", "duration", "every")),
    ],
)
def test_a_billion_of_anything_is_refused(command, words):
    status, out, err = command(*words.split())
    assert (status, out, err.count("\n")) == (2, "", 1)


@pytest.mark.parametrize(
    "words",
    [
        *(f"{name} LONG" for name in ("fit", "inspect", "population", "batch", "report", "export")),
        *(f"fit rides/a.csv --{flag} LONG" for flag in ("out", "model", "population")),
        "batch rides --out LONG/results",
        "population rides --subjects LONG",
    ],
)
def test_a_path_that_is_too_long_is_named(command, rides, words):
    status, out, err = command(*words.replace("LONG", "x" * 300).split())
    assert (status, out, err.count("\n")) == (2, "", 1) and "x" * 50 in err


@pytest.mark.parametrize(
    "text",
    [
        "x = " + "[" * 5000 + "]" * 5000,
        "x = " + "{x = " * 5000 + "1" + "}" * 5000,
        "parameters.mu.prior" + ".x" * 5000 + " = 1",
        "parameters.mu = " + "9" * 5000,
        'extends = "0.toml"',
        'extends = "a\\u0000b"',
    ],
    ids=["arrays", "tables", "keys", "digits", "files", "nul"],
)
def test_a_model_file_without_end_is_refused(command, rides, text):
    Path("lab.toml").write_text(text)
    for n in range(1500 * ("0.toml" in text)):
        Path(f"{n}.toml").write_text(f'extends = "{n + 1}.toml"')
    status, out, err = command("steady", "rides/a.csv", "--model", "lab.toml")
    assert (status, out, err.count("\n")) == (2, "", 1) and "lab.toml" in err


@linux
@pytest.mark.parametrize(
    "words", ["fit NAME --method ls", "batch FOLDER --method ls", "inspect NAME", "export NAME"]
)
def test_a_name_that_is_not_utf8_is_read(command, rides, in_process, words):
    folder = Path("rides").rename(os.fsdecode(b"\xe9tude"))
    name = (folder / "a.csv").rename(folder / os.fsdecode(b"M\xfcller.csv"))
    (folder / "b.csv").rename(folder / os.fsdecode(b"M\xf6ller.csv"))
    status, out, _ = command(
        *words.replace("NAME", str(name)).replace("FOLDER", str(folder)).split()
    )
    assert status == 0 and "ller.csv" in out
    if "batch" in words:
        (table,) = Path().glob("*-results/summary.csv")
        assert pd.read_csv(table)[["file", "folder", "uptake"]].nunique().tolist() == [2, 2, 2]

"""Only what we wrote is moved, and no result is more open than its input. Data are simulated."""

import json
import os
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayesmethane as bm
from bayesmethane.files import restrict
from bayesmethane.messages import Message
from bayesmethane.recordings.protocol import paper_protocol
from bayesmethane.report.folder import place

LS = ("--method", "ls")
posix = pytest.mark.skipif(os.name == "nt", reason="Windows has no such permissions")


def write(path, seed=1, mode=0o644):
    (path := Path(path)).parent.mkdir(parents=True, exist_ok=True)
    bm.simulate(paper_protocol(60.0), noise=True, seed=seed).to_csv(path, index=False)
    path.chmod(mode)
    return path


def contents(folder="."):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def open_to_others(folder):
    return [p for p in (Path(folder), *Path(folder).rglob("*")) if p.stat().st_mode & 0o077]


@pytest.fixture(autouse=True)
def usual_umask():
    before = os.umask(0o022)
    yield
    os.umask(before)


@pytest.mark.parametrize("name", ["summary.csv", "summary.json"])
@pytest.mark.parametrize("words", [("batch", "rides", *LS), ("steady", "rides/a.csv")])
def test_a_file_that_we_did_not_write_stays(command, words, name):
    write("rides/a.csv")
    write(f"out/{name}")
    before = contents()
    status, _, err = command(*words, "--out", "out")
    assert status == 2 and name in err and contents() == before


def test_a_batch_leaves_its_own_input(command):
    write("out/summary.csv")
    before = contents()
    assert command("batch", "out/summary.csv", *LS, "--out", "out")[0] == 2
    assert contents() == before


def test_a_folder_of_the_users_fails_only_its_own_recording(command, in_process):
    for path in ("rides/a.csv", "rides/rides.csv", "rides/b.csv", "b/summary.csv"):
        write(path)
    before = contents("rides") | contents("b")
    status, out, _ = command("batch", "rides", *LS, "--out", ".", "--json")
    assert status == 2 and in_process == ["a.csv"]
    assert [row["status"] for row in json.loads(out)["files"]] == ["done", "failed", "failed"]
    assert contents("rides") | contents("b") == before


def test_a_clash_that_shows_only_after_the_fit_loses_neither(command):
    write("ride.csv")
    Path("fit.png").write_text("the user's")
    status, _, err = command("fit", "ride.csv", *LS, "--out", ".")
    assert status == 2 and Path("fit.png").read_text() == "the user's"
    assert "ride-results" in err and bm.load("ride-results/fit.nc").typed.method == "ls"


def test_a_second_folder_never_displaces_the_first(command, in_process):
    write("monday/rides/a.csv", seed=1)
    write("friday/rides/a.csv", seed=2)
    command("batch", "monday/rides", *LS)
    first = contents("rides-results")
    for _ in range(2):
        assert "rides-results-2" in command("batch", "friday/rides", *LS)[2]
    status, _, err = command("batch", "friday/rides", *LS, "--out", "rides-results")
    assert status == 2 and "other recordings" in err
    assert contents("rides-results") == first

    shutil.move("monday", "moved")  # the same recordings resume from anywhere
    assert command("batch", "moved/rides", *LS, "--out", "rides-results")[0] == 0
    assert in_process == ["a.csv"] * 2


def test_a_batch_of_the_last_release_resumes_only_for_its_own_files(command, in_process):
    write("rides/a.csv")
    write("other/b.csv")
    command("batch", "rides", *LS)
    Path("rides-results/.source").unlink()
    assert command("batch", "other", *LS, "--out", "rides-results")[0] == 2
    assert command("batch", "rides", *LS)[0] == 0 and in_process == ["a.csv"]


def test_a_copy_is_named_and_changes_no_number(in_process, tmp_path):
    shutil.copy(write(tmp_path / "rides" / "a.csv"), tmp_path / "rides" / "b.csv")
    table = bm.fit_batch(tmp_path / "rides", out=tmp_path / "out", method="ls", progress=False)
    assert list(table["messages"]) == ["", Message("file_is_copy", original="a.csv")]
    alone = bm.fit_least_squares(tmp_path / "rides" / "a.csv").typed.parameters["uptake"].estimate
    assert list(table["uptake"]) == [alone] * 2 and alone == pytest.approx(10.28, rel=0.05)


def test_no_stale_result_stays_beside_new_ones(command, in_process):
    for seed, name in enumerate(("kept", "gone", "spoilt")):
        write(f"rides/{name}.csv", seed)
    command("batch", "rides", *LS)
    (notes := Path("rides-results/gone/notes.txt")).write_text("the user's")
    Path("rides/gone.csv").unlink()
    Path("rides/spoilt.csv").write_text("time_s,ch4_ppm\n0,twelve\n")
    status, _, err = command("batch", "rides", *LS)
    assert status == 2 and str(Path("gone", "previous-1")) in err and notes.exists()
    found = {path.parent.as_posix() for path in Path("rides-results").rglob("fit.nc")}
    assert found == {f"rides-results/{x}" for x in ("kept", "gone/previous-1", "spoilt/previous-1")}

    before = contents()
    assert "moved" not in command("batch", "rides", *LS)[2] and contents() == before


@pytest.mark.parametrize("sources", [["study"], ["study/a.csv", "study/b.csv"]])
def test_a_study_keeps_its_folder_to_itself(command, sources):
    write("study/a.csv", 1)
    write("study/b.csv", 2)
    before = contents()
    status, _, err = command("population", *sources, "--out", "study")
    assert status == 2 and "among the recordings" in err and contents() == before


def test_a_folder_can_be_redrawn_from_its_fit_and_then_replaced(command):
    write("ride.csv")
    for words in (["steady", "ride.csv"], ["report", "out/fit.nc"], ["steady", "ride.csv"]):
        assert command(*words, "--out", "out")[0] == 0
    assert Path("out/previous-2/fit.nc").exists()


@posix
@pytest.mark.parametrize(
    "words",
    [
        ("steady", "rides/a.csv", "--out", "out"),
        ("fit", "rides/a.csv", *LS),
        ("batch", "rides", *LS),
        ("design", "rides/a.csv", "--out", "out"),
    ],
)
def test_results_of_a_private_file_are_private(command, in_process, words):
    write("rides/a.csv", mode=0o600)
    assert command(*words)[0] == 0
    (out,) = set(Path().iterdir()) - {Path("rides")}
    assert len(contents(out)) > 2 and open_to_others(out) == []


@posix
def test_so_are_those_that_python_writes(tmp_path):
    fit = bm.steady(write(tmp_path / "a.csv", mode=0o600))
    fit.save(saved := tmp_path / "saved.nc")
    bm.write_report(fit, tmp_path / "out")
    bm.write_report(bm.load(saved), tmp_path / "again")
    assert [open_to_others(tmp_path / name) for name in ("saved.nc", "out", "again")] == [[]] * 3


@posix
def test_subfolders_are_private_too_and_move_with_their_result(tmp_path):
    given, out = write(tmp_path / "a.csv", mode=0o600), tmp_path / "out"
    for name in ("Anna", "Béla"):
        place({f"patients/{name}.html": b""}, out, (given,))
    assert set(out.rglob("*.html")) == {
        out / "patients/Béla.html",
        out / "previous-1/patients/Anna.html",
    }
    assert open_to_others(out) == []


def test_results_beside_recordings_are_never_taken_for_recordings(command, in_process):
    write("study/a.csv")
    command("steady", "study/a.csv", "--out", "study")
    assert command("batch", "study", *LS)[0] == 0 and in_process == ["a.csv"]


@posix
def test_each_result_of_a_batch_follows_its_own_file(command, in_process):
    write("rides/private.csv", 1, 0o600)
    shared = write("rides/shared.csv", 2)
    command("batch", "rides", *LS)
    assert Path("rides-results/shared/fit.nc").stat().st_mode & 0o777 == 0o644
    assert open_to_others("rides-results/private") == []
    shared.chmod(0o600)
    command("batch", "rides", *LS)
    assert [path for path in open_to_others("rides-results") if path.is_file()] == []


@posix
@pytest.mark.parametrize(
    ("folder", "file", "expected"),
    [(0o755, 0o644, 0o644), (0o755, 0o640, 0o640), (0o755, 0o400, 0o600), (0o700, 0o644, 0o600)],
)
def test_who_cannot_read_the_input_cannot_read_the_result(tmp_path, folder, file, expected):
    given = write(tmp_path / "data" / "a.csv", mode=file)
    given.parent.chmod(folder)
    (link := tmp_path / "link.csv").symlink_to(given)
    (result := tmp_path / "result").touch()
    restrict(result, [link])
    assert result.stat().st_mode & 0o777 == expected


@pytest.mark.skipif(os.name == "nt" or os.geteuid() != 0, reason="only root may give a file away")
def test_another_group_gains_nothing(tmp_path):
    os.chown(given := write(tmp_path / "a.csv", mode=0o640), -1, os.getegid() + 1)
    (result := tmp_path / "result").touch()
    restrict(result, [given])
    assert result.stat().st_mode & 0o777 == 0o600


def test_a_fit_that_does_not_describe_its_data_is_status_3_with_no_headline(command, in_process):
    table = pd.read_csv(write("rides/sound.csv"))
    flat = np.random.default_rng(0).normal(25, 0.5, len(table))  # it ignores the exercise
    table.assign(ch4_ppm=flat).to_csv("rides/flat.csv", index=False)
    assert command("fit", "rides/flat.csv", *LS, "--out", "one")[0] == 3
    assert command("report", "one/fit.nc", "--out", "again")[0] == 3

    status, out, _ = command("batch", "rides", *LS)
    rows = pd.read_csv("rides-results/summary.csv", index_col="file")
    assert status == 3 and list(rows["describes_data"]) == [False, True]
    assert rows.loc["flat.csv"].filter(regex="uptake|k_pr|p_").isna().all()
    assert rows.loc["sound.csv", "uptake"] == pytest.approx(10.28, rel=0.05)
    assert not any(map(str.isdigit, next(x for x in out.splitlines() if "flat.csv" in x)))

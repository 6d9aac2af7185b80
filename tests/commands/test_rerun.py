"""`rerun` repeats an analysis, or says why it cannot. All data are simulated."""

import itertools
import json
import shutil
from pathlib import Path

import pytest

import bayesmethane as bm
from bayesmethane.recordings.protocol import paper_protocol

SAVED = Path(__file__).parents[1] / "results" / "saved" / "format-1"
SHORT = "--chains 2 --tune 40 --draws 30 --cores 1"
LS = "--method ls"
CLINIC = """Patient ID,simulated,CH4_0,H2_0,CH4_30,H2_30,CH4_60,H2_60,CH4_90,H2_90
A,1,9,4,13,9,21,28,27,35
B,1,31,2,29,2,33,4,30,3
"""

pytestmark = pytest.mark.usefixtures("in_process")


@pytest.fixture
def run(command):
    """With a study in lab/study, and a model file that extends another."""
    Path("lab/study/late").mkdir(parents=True)
    for seed, name in enumerate(["a", "late/b"]):
        table = bm.simulate(paper_protocol(120.0), noise=True, seed=seed)
        table.to_csv(f"lab/study/{name}.csv", index=False)
    Path("lab/study/subjects.csv").write_text(
        "subject,file\nAnna,a.csv\nBéla,late/b.csv\n", "utf-8"
    )
    shutil.copy(SAVED / "population.nc", "lab")
    Path("lab/clinic.csv").write_text(CLINIC)
    Path("lab/base.toml").write_text('extends = "constant"\nparameters.mu = 0.25')
    Path("lab/own.toml").write_text('extends = "base.toml"\nparameters.v_alv = 3.5')
    return lambda words: command(*words.split())


def summary(folder):
    content = json.loads(Path(folder, "summary.json").read_text())
    for key in ("compile_s", "sampling_s"):
        content.get("diagnostics", {}).pop(key, None)
    return content


def slow(words):
    return pytest.param(f"{words} {SHORT}", marks=pytest.mark.long, id=words)


@pytest.mark.parametrize(
    "words",
    [
        slow("fit lab/study/a.csv --model lab/own.toml --interval 0.9"),
        slow("batch lab/study --model constant"),
        slow("population lab/study --model constant"),
        slow("population lab/clinic.csv --model breath-test --unit CH4=ppm"),
        f"fit lab/study/a.csv {LS} --set mu=0.3 --rest 0,250 --offset lab/study/a.csv=5",
        slow("fit lab/study/a.csv --model constant --population lab/population.nc"),
        f"demo {LS} --free v_gut",
        "steady --ch4 31 --ambient 3 --ventilation 10",
    ],
)
def test_it_gives_the_same_summary_after_a_move(run, words, monkeypatch):
    """No seed is given, so the one that was chosen must be recorded."""
    seeds = itertools.count(1)
    monkeypatch.setattr("secrets.randbelow", lambda _: next(seeds))
    first = run(f"{words} --out lab/results")[0]
    assert first in (0, 3) and str(Path.cwd()) not in Path("lab/results/run.json").read_text()
    Path("far").mkdir()
    Path("lab").rename("far/away")
    status, out, err = run("rerun far/away/results --json --cores 1")
    assert status == first and "equal" in err
    assert summary("results-rerun-results") == summary("far/away/results")
    assert json.loads(out) == json.loads(Path("results-rerun-results/summary.json").read_text())


def test_a_study_may_move_without_its_results(run, monkeypatch):
    run(f"batch lab/study {LS} --out results")
    Path("lab/study").rename("moved")
    status, _, err = run("rerun results")
    assert status == 2 and str(Path("lab/study")) in err
    monkeypatch.chdir("moved")
    assert run("rerun ../results --out ../again")[0] == 0
    assert summary("../again") == summary("../results")


@pytest.mark.parametrize(
    ("name", "change"),
    [
        *(
            (name, "edit")
            for name in ("study/late/b.csv", "study/subjects.csv", "own.toml", "base.toml")
        ),
        ("study/late/b.csv", "delete"),
        ("base.toml", "delete"),
        ("study/c.csv", "add"),
    ],
)
def test_an_input_that_changed_is_named(run, in_process, name, change):
    run(f"batch lab/study {LS} --model lab/own.toml --out lab/results")
    shutil.copytree("lab", "copy")  # the unchanged original must not stand in for it
    with (path := Path("copy", name)).open("a") as stream:
        stream.write("\n")
    if change == "delete":
        path.unlink()
    status, out, err = run("rerun copy/results --out again")
    assert (status, out) == (2, "") and str(path) in err and "a.csv" not in err
    assert len(in_process) == 2 and not Path("again").exists()


def test_a_redrawn_or_earlier_result_can_still_be_repeated(run):
    run(f"fit lab/study/a.csv {LS} --model szabo2016 --out lab/results")
    run("report lab/results --interval 0.8 --out redrawn")
    run("steady lab/study/late/b.csv --out lab/results")
    for i, folder in enumerate(["redrawn", "lab/results/previous-1"]):
        assert run(f"rerun {folder} --out {i}")[0] == 0 and summary(str(i)) == summary(folder)
    assert summary("0")["interval"] == 0.8


def test_a_result_that_differs_is_named_with_the_versions_that_changed(run):
    run("steady lab/study/a.csv --out results")
    record, content = json.loads(Path("results/run.json").read_text()), summary("results")
    record["versions"]["numpy"], content["parameters"]["uptake"]["estimate"] = "1.0", 1
    Path("results/run.json").write_text(json.dumps(record))
    Path("results/summary.json").write_text(json.dumps(content))
    err = run("rerun results")[2]
    assert "parameters.uptake.estimate" in err and "numpy 1.0 is now" in err and "equal" not in err


def test_what_cannot_be_repeated_says_why(run):
    bm.write_report(bm.load(SAVED / "steady.nc"), "old")
    run(f"batch lab/study {LS} --out results")
    cases = {"old": "earlier release", "results/a": "batch's own", "lab": "holds no results"}
    for words, cause in (cases | {"results --out results": "displace"}).items():
        status, _, err = run(f"rerun {words}")
        assert status == 2 and cause in err

    record = json.loads(Path("results/run.json").read_text())
    unknown = [{"format": 2}, {"command": "app"}, {"options": {"out": "elsewhere"}}]
    for text in ("", "[]", *(json.dumps(record | change) for change in unknown)):
        Path("results/run.json").write_text(text)
        status, _, err = run("rerun results")
        assert status == 2 and "damaged" in err
    Path("old/run.json").write_text("damaged")
    assert run("report old --out redrawn")[0] == 0

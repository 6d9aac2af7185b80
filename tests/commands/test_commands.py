import io
import json
import signal
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import pytest

import bayesmethane as bm
from bayesmethane.workers import pool


@pytest.fixture
def ride(demo, tmp_path):
    demo.table[::4].to_csv(tmp_path / "ride.csv", index=False)
    return "ride.csv"


@pytest.fixture
def fitted_already(demo_fit, monkeypatch):
    """The README's examples run these commands whole, so here they need not sample again."""

    def fit(recording, *, seed, draws, **_):
        assert isinstance(recording, bm.Recording) and (seed, draws) == (1, None)
        return demo_fit

    monkeypatch.setattr(bm, "fit", fit)


def test_the_demo_twice_and_its_report(command, fitted_already, tmp_path):
    status, out, _ = command("demo")
    assert status == 0
    assert "simulated" in out and "Least squares" in out and "Steady state" in out
    saved = (tmp_path / "demo-results" / "fit.nc").read_bytes()

    status, out, _ = command("demo", "--method", "ls", "--json")
    assert status == 0 and json.loads(out)["method"] == "ls"
    assert (tmp_path / "demo-results-2" / "report.html").exists()

    arguments = ("demo-results/fit.nc", "--out", "demo-results", "--interval", 0.8, "--json")
    status, out, err = command("report", *arguments)
    assert status == 0 and json.loads(out)["interval"] == 0.8 and "previous-1" in err
    assert (tmp_path / "demo-results" / "fit.nc").read_bytes() == saved


def test_json_has_the_promised_keys(command, ride, fitted_already, tmp_path):
    status, out, _ = command("fit", ride, "--seed", 1, "--json", "--out", "a/b")
    summary = json.loads(out)
    assert status == 0 and summary == json.loads((tmp_path / "a/b/summary.json").read_text())
    assert (summary["method"], summary["interval"], summary["p_producer"]) == ("bayes", 0.95, 1)
    keys = {"estimate", "sd", "lower", "upper", "unit", "informed_by"}
    for part in ("parameters", "least_squares", "steady_state"):
        assert keys <= summary[part]["k_pr_gut"].keys()
    timings = {"converged", "divergences", "max_r_hat", "min_ess", "compile_s", "sampling_s"}
    assert timings <= summary["diagnostics"].keys()


@pytest.mark.long
def test_no_convergence_is_status_3_with_results(command, ride, tmp_path):
    status, out, err = command("fit", ride, "--draws", 10, "--tune", 10, "--seed", 1)
    assert status == 3 and "did not converge" in out and "warning:" in err
    assert "did not converge" in (tmp_path / "ride-results" / "report.html").read_text("utf-8")


def test_steady_from_numbers(command, tmp_path):
    status, out, _ = command("steady", "--ch4", 31.08, "--ambient", 3.37, "--ventilation", 10.69)
    assert status == 0 and "54.9" in out
    assert not list(tmp_path.iterdir())


def test_simulated_csv_reads_back(command, ride, tmp_path):
    _, out, _ = command("simulate", "--set", "k_pr_gut=20")
    (tmp_path / "made.csv").write_text(out)
    _, out, _ = command("fit", "made.csv", "--method", "ls", "--json")
    assert json.loads(out)["parameters"]["k_pr_gut"]["estimate"] == pytest.approx(20, rel=1e-4)
    assert json.loads(out)["simulated"]

    outputs = [
        command("simulate", *a, "--seed", 1)[1]
        for a in ([ride, "--noise"], ["--noise", ride], [ride])
    ]
    assert outputs[0] == outputs[1] != outputs[2]
    assert len(pd.read_csv(io.StringIO(outputs[0]))) == 91


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["fit", "absent.csv"], "absent.csv"),
        (["fit", "ride.csv", "--set", "mu"], "NAME=NUMBER"),
        (["fit", "ride.csv", "--set", "mu=0.2", "--set", "mu=0.3"], "twice"),
        (["fit", "ride.csv", "--model", "perfusoin"], "did you mean perfusion"),
        (["fit", "ride.csv", "--free", "v_alv"], "--method ls"),
        (["fit", "ride.csv", "--out", "ride.csv/results"], "cannot be written"),
        (["fit", "ride.csv", "--out", "ride.csv"], "cannot be written"),
        (["steady", "--ch4", 20], "--ventilation"),
        (["steady", "ride.csv", "--ch4", 20], "not both"),
        (["steady", "--ch4", "nan", "--ventilation", 5], "cannot be nan"),
        (["simulate", "--noise", 5], "0.05 for 5"),
        (["report", "ride.csv"], "not a whole fit"),
    ],
)
def test_bad_input_is_one_line_and_status_2(
    command, ride, tmp_path, monkeypatch, arguments, message
):
    monkeypatch.setattr(
        "bayesmethane.analyses.retries.sample", lambda *_: pytest.fail("it sampled")
    )
    status, out, err = command(*arguments)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err
    assert [path.name for path in tmp_path.iterdir()] == ["ride.csv"]


def test_an_input_is_never_replaced(command, ride, tmp_path):
    data = (tmp_path / ride).read_bytes()
    (tmp_path / "summary.csv").write_bytes(data)
    status, _, err = command("fit", "summary.csv", "--method", "ls", "--out", ".")
    assert status == 2 and "would replace" in err
    assert (tmp_path / "summary.csv").read_bytes() == data


@pytest.mark.parametrize(
    ("arguments", "unwanted"),
    [
        (["--help"], {"pymc", "numba", "numpy"}),
        (["steady", "ride.csv"], {"pymc", "numba"}),
        (["inspect", "ride.csv"], {"pymc", "numba"}),
        (["fit", "ride.csv", "--method", "ls"], {"pymc", "pytensor"}),
    ],
)
def test_light_commands_stay_light(run_python, ride, arguments, unwanted):
    out = run_python(
        "import atexit, sys; from bayesmethane.cli import main\n"
        f"atexit.register(lambda: print(*sys.modules)); sys.exit(main({arguments}))"
    )
    imported = set(out.splitlines()[-1].split())
    assert "bayesmethane" in imported and not imported & unwanted


@pytest.mark.long
def test_ctrl_c_while_sampling_leaves_nothing(ride, tmp_path):
    code = (
        "import sys, nutpie; from bayesmethane.cli import main; sample = nutpie.sample\n"
        "nutpie.sample = lambda *a, **k: (sample(*a, **k), print('sampling', flush=True))[0]\n"
        "sys.exit(main(['fit', 'ride.csv', '--tune', '5000000', '--out', 'results']))"
    )
    with subprocess.Popen(
        [sys.executable, "-c", code],
        cwd=tmp_path,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            assert process.stdout.readline() == "sampling\n"
            time.sleep(1)
            process.send_signal(signal.SIGINT)
            _, err = process.communicate(timeout=60)  # the whole run would take an hour
        finally:
            process.kill()
    assert process.returncode == 130 and "Traceback" not in err
    assert [path.name for path in tmp_path.iterdir()] == ["ride.csv"]


def test_ctrl_c_while_writing_keeps_the_earlier_result(demo, tmp_path, monkeypatch):
    fit = bm.steady(demo)
    bm.write_report(fit, tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    monkeypatch.setattr(
        Path, "write_bytes", lambda *_: signal.default_int_handler(signal.SIGINT, None)
    )
    with pytest.raises(KeyboardInterrupt):
        bm.write_report(fit, tmp_path)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_figures_take_the_format_that_is_asked_for(command, ride, monkeypatch):
    def quick(fit, form, share):
        return {}, {f"fit.{form}": b""}

    monkeypatch.setattr("bayesmethane.report.figures.figure_files", quick)
    monkeypatch.setattr(pool, "run_all", lambda jobs, *_: ((x, job()) for x, job in jobs.items()))
    for words in ("fit ride.csv --out one", "batch ride.csv --out all"):
        assert command(*words.split(), "--method", "ls", "--figures", "svg")[0] == 0
    assert command("report", "one", "--out", "paper", "--figures", "pdf")[0] == 0
    assert command("rerun", "paper", "--out", "again")[0] == 0
    bm.write_report(bm.load("one/fit.nc"), "python", figures="svg")
    found = {path.as_posix() for path in Path().rglob("fit.[ps][dnv][fg]")}
    svg, pdf = ("one", "all/ride", "python"), ("paper", "again")
    assert found == {f"{x}/fit.svg" for x in svg} | {f"{x}/fit.pdf" for x in pdf}
    assert command("report", "one", "--figures", "jpg")[0] == 2

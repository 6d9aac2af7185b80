"""Fits that several tests share. All data here are simulated."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

import bayesmethane as bm
from bayesmethane.analyses.simulation import demo_recording
from bayesmethane.cli import main

ROOT = Path(__file__).parents[1]


def pytest_configure(config):
    # Subprocesses inherit these: the checkout's code, and compiled models kept out of the home.
    os.environ.setdefault("BAYESMETHANE_CACHE", str(ROOT / ".pytest_cache" / "compiled"))
    os.environ["PYTHONPATH"] = str(ROOT)
    os.environ["MPLBACKEND"] = "agg"


@pytest.fixture(scope="session")
def reference_recordings():
    folder = ROOT.parent / "shared" / "data" / "recordings"
    if not folder.is_dir():
        pytest.skip("the reference recordings are not beside this checkout")
    return folder


@pytest.fixture(scope="session")
def demo():
    return demo_recording()


@pytest.fixture(scope="session")
def demo_fit(demo):
    return bm.fit(demo, seed=1, progress=False)


@pytest.fixture(scope="session")
def quick_fit():
    """A fit with fewer draws, for tests that do not judge convergence."""

    def fit(data, **options):
        return bm.fit(
            data, **{"seed": 1, "chains": 2, "tune": 250, "draws": 300} | options, progress=False
        )

    return fit


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """Run the command line in this process, in an empty folder: (status, stdout, stderr)."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        try:
            status = main([str(argument) for argument in arguments])
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run


@pytest.fixture
def run_python(tmp_path):
    """Run code in a new process, and return what it prints."""

    def run(code, **environment):
        done = subprocess.run(
            [sys.executable, "-c", code],
            cwd=tmp_path,
            env=os.environ | environment,
            capture_output=True,
            text=True,
            timeout=600,
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    return run

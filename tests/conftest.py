"""Fits that several tests share. All data here are simulated."""

import gc
import os
import pickle
import subprocess
import sys
from pathlib import Path

import pytest
from filelock import FileLock

import bayesmethane as bm
from bayesmethane.analyses.simulation import demo_recording
from bayesmethane.cli import main

ROOT = Path(__file__).parents[1]


def pytest_configure(config):
    # Subprocesses inherit these: the checkout's code, and compiled models kept out of the home.
    os.environ.setdefault("BAYESMETHANE_CACHE", str(ROOT / ".pytest_cache" / "compiled"))
    os.environ["PYTHONPATH"] = str(ROOT)
    os.environ["MPLBACKEND"] = "agg"
    # Each worker has one core, on which idle BLAS threads would only spin.
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    # Dozens of subprocesses import the checkout, and each would compile it again.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    # Compiling and drawing make millions of small objects, and each full collection visits all.
    gc.set_threshold(100_000)
    if config.getoption("numprocesses", None):  # or each worker would compile the same kernels
        from bayesmethane.sampling.first_run import compile_once

        compile_once(progress=False)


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
def demo_fit(demo, tmp_path_factory):
    """The default fit, made once for all the workers."""
    folder = tmp_path_factory.getbasetemp()
    path = (folder.parent if "PYTEST_XDIST_WORKER" in os.environ else folder) / "demo_fit.pickle"
    with FileLock(path.with_suffix(".lock")):
        if not path.exists():
            # Not a fit.nc, since tests compare this with one that was saved and loaded.
            path.write_bytes(pickle.dumps(bm.fit(demo, seed=1, progress=False)))
    return pickle.loads(path.read_bytes())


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

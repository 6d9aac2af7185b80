import os
import shutil
from pathlib import Path

import numba
import numpy as np
import pytest

import bayesmethane as bm
from bayesmethane.analyses.common import make_problem
from bayesmethane.sampling import cache, machine_code
from bayesmethane.sampling.single import posterior_target

FIT = """
import sys, bayesmethane as bm
from bayesmethane.analyses.simulation import demo_recording
fit = bm.fit(demo_recording().table[::30], seed=1, chains=2, tune=250, draws=300, progress=False)
print(fit.summary().loc["uptake", "estimate"], "pymc" in sys.modules)
"""
DOUBLE = """
from ctypes import CFUNCTYPE, c_double
from bayesmethane.sampling import cache
stored = cache.load("doubling")
print(CFUNCTYPE(c_double, c_double)(stored.density.address)(21.0))
"""
LIBRARIES = """
from bayesmethane.sampling import cache
import arviz, matplotlib, pytensor
print(cache.folder(), matplotlib.get_cachedir(), pytensor.config.compiledir, sep="\\n")
"""
SOLVE = """
import numpy as np
from bayesmethane.physiology.parameters import NOMINAL
from bayesmethane.solvers import grid, reference
times, inputs = np.array([0.0, 7200]), np.array([[10.0, 5, 0]] * 2)
theta = grid.make_theta(NOMINAL | {"uptake": 10.0, "k_pr_rpt": 0.0})
table = grid.make_grid(times, inputs, inputs[0], times[1:], times[:0])
print(reference.concentrations(theta, *table)[0, 0])
"""


@pytest.fixture
def structure(demo, demo_fit):
    return posterior_target(make_problem(demo, "default", None), "compiled").structure


def test_a_later_process_needs_no_pymc_and_gets_the_same_draws(demo, quick_fit, run_python):
    here = quick_fit(demo.table[::30]).summary().loc["uptake", "estimate"]
    assert run_python(FIT).split() == [str(here), "False"]


def test_new_data_and_new_numbers_share_a_compiled_model(demo, structure):
    from bayesmethane.model.model_file import load_model
    from bayesmethane.model.priors import LogNormal

    model = load_model("default", {"q0": 0.2}).with_entries(
        {"v_alv": LogNormal(median=3.0, sigma=0.1)}
    )
    assert (
        posterior_target(make_problem(demo.table[:50], model, None), "compiled").structure
        == structure
    )


def test_the_cache_holds_no_readings(demo, structure):
    assert "readings" in dict(cache.load(structure).arrays)
    stored = cache._path(structure).read_bytes()
    assert not any(reading.tobytes() in stored for reading in demo.table["ch4_ppm"].to_numpy())


def test_a_damaged_file_is_ignored(structure, tmp_path, monkeypatch):
    stored = shutil.copy(cache._path(structure), tmp_path)
    monkeypatch.setenv("BAYESMETHANE_CACHE", str(tmp_path))
    assert cache.load(structure) is not None
    with open(stored, "r+b") as file:  # noqa: PTH123
        file.seek(5000)
        file.write(b"damage")
    assert cache.load(structure) is None


@pytest.fixture(scope="module")
def doubling():
    function = numba.cfunc("float64(float64)")(lambda x: np.full(2, x).sum())
    return cache.Compiled(function, function, [])


def test_the_installed_numba_lets_code_be_stored_and_run_elsewhere(doubling, run_python, tmp_path):
    """If an upgrade fails this, mend machine_code.py: until then every run compiles again."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("BAYESMETHANE_CACHE", str(tmp_path))
        cache.load_or_store("doubling", lambda: doubling)
        assert run_python(DOUBLE) == "42.0\n"


@pytest.mark.parametrize("part", ["dump", "restore"])
def test_a_numba_that_changed_is_reported(part, doubling, tmp_path, monkeypatch):
    monkeypatch.setenv("BAYESMETHANE_CACHE", str(tmp_path))
    if part == "restore":
        cache.load_or_store("doubling", lambda: doubling)
    monkeypatch.setattr(machine_code, part, lambda x: x.renamed)
    with pytest.warns(cache.CacheWarning, match="renamed"):
        assert cache.load_or_store("doubling", lambda: doubling) is doubling


def test_a_folder_that_cannot_be_written_costs_only_time(doubling, tmp_path, monkeypatch, caplog):
    (tmp_path / "file").touch()
    monkeypatch.setenv("BAYESMETHANE_CACHE", str(tmp_path / "file" / "cache"))
    assert cache.load_or_store("doubling", lambda: doubling) is doubling
    assert [record.msg.code for record in caplog.records] == ["cache_unwritable"]


def test_a_home_that_cannot_be_written_stops_no_library(run_python, tmp_path, monkeypatch):
    (tmp_path / "file").touch()  # not even root can make a folder in a file
    for name in [n for n in os.environ if n.startswith(("XDG_", "PYTENSOR", "MPLC", "BAYESM"))]:
        monkeypatch.delenv(name)
    (temporary := tmp_path / "temporary").mkdir()
    found = run_python(LIBRARIES, HOME=str(tmp_path / "file" / "home"), TMPDIR=str(temporary))
    assert [Path(folder).is_relative_to(temporary) for folder in found.splitlines()] == [True] * 3
    assert not list(temporary.iterdir())


@pytest.mark.long
def test_an_edit_to_the_equations_reaches_the_scipy_solver(run_python, tmp_path):
    copy = shutil.copytree(Path(bm.__file__).parent, tmp_path / "bayesmethane")
    before = float(run_python(SOLVE))
    equations = copy / "physiology" / "equations.py"
    text = equations.read_text("utf-8")
    equations.write_text(text.replace("(uptake - from_gut)", "(2 * uptake - from_gut)"), "utf-8")
    assert float(run_python(SOLVE)) == pytest.approx(2 * before, rel=1e-3)


def test_code_that_calls_python_is_never_stored():
    @numba.njit
    def calls_python(x):
        with numba.objmode(y="float64"):
            y = float(str(x))
        return y

    assert machine_code.dump(numba.cfunc("float64(float64)")(lambda x: x))
    with pytest.raises(ValueError, match="points into this process"):
        machine_code.dump(numba.cfunc("float64(float64)")(lambda x: calls_python(x)))

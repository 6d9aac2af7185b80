import os
import shutil
from pathlib import Path

import numba
import pytest

import bayesmethane as bm
from bayesmethane.analyses.common import make_problem
from bayesmethane.sampling.compiler import arithmetic, cache, machine, nutpie_models
from bayesmethane.sampling.single import posterior_target
from bayesmethane.solvers import jit

FIT = """
import sys, bayesmethane as bm
from numba.core.event import install_recorder
from bayesmethane.analyses.simulation import demo_recording
with install_recorder("numba:compile") as compiled:
    table = demo_recording().table[::30]
    fit = bm.fit(table, seed=1, chains=2, tune=250, draws=300, progress=False)
print(fit.summary().loc["uptake", "estimate"], "pymc" in sys.modules, len(compiled.buffer))
"""
LIBRARIES = """
import contextlib, io, os, sys
before = dict(os.environ)
import bayesmethane, bayesmethane.cli
assert dict(os.environ) == before
sys.argv[1:] = ["--version"]
with contextlib.suppress(SystemExit), contextlib.redirect_stdout(io.StringIO()):
    bayesmethane.cli.main()
import arviz, matplotlib, pytensor
print(matplotlib.get_cachedir(), pytensor.config.compiledir, sep="\\n")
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


FIRST_RUN = """
import contextlib, io, bayesmethane as bm
from numba.core.event import install_recorder
from bayesmethane.sampling import first_run
for _ in range(2):
    with contextlib.redirect_stderr(io.StringIO()) as said:
        first_run.compile_once(progress=True, cores=2)
    print(said.getvalue().count("Compiling, once"))
table = bm.simulate(noise=True, seed=1)[::30]
lag = {"analyser_delay": 5.0, "analyser_response": 5.0}
with install_recorder("numba:compile") as compiled:
    bm.fit(table, fixed=lag, seed=1, chains=1, tune=50, draws=50, progress=False)
print(*{event.data["dispatcher"].__name__ for _, event in compiled.buffer})
"""


@pytest.fixture
def key(demo, demo_fit):
    return cache.key_of(posterior_target(make_problem(demo, "default", None), "compiled"))


def test_a_later_process_compiles_nothing_and_gets_the_same_draws(demo, quick_fit, run_python):
    """An upgrade that turns off either cache, ours or Numba's, fails here."""
    here = quick_fit(demo.table[::30]).summary().loc["uptake", "estimate"]
    assert run_python(FIT).split() == [str(here), "False", "0"]


@pytest.mark.long
def test_only_the_first_run_says_that_it_compiles(run_python, tmp_path):
    """A fit would compile, and name, any kernel that `first_run` has with the wrong types."""
    empty = str(tmp_path / "empty")
    caches = {"BAYESMETHANE_CACHE": empty, "NUMBA_CACHE_DIR": empty}
    assert run_python(FIRST_RUN, **caches).split() == ["1", "0"]
    assert run_python(FIRST_RUN, **caches).split() == ["0", "0"]


@pytest.mark.parametrize(
    "slip", ["--model=consant", "--set=q00=1", "--noise-model=x", "--draws=1", "--interval=95"]
)
@pytest.mark.parametrize("words", [["demo"], ["demo", "--population"], ["fit", "ride.csv"]])
def test_a_slip_is_refused_before_any_compiling(command, demo, monkeypatch, words, slip):
    demo.table.to_csv("ride.csv", index=False)
    monkeypatch.setattr(machine, "is_compiled", lambda: pytest.fail("it began to compile"))
    assert command(*words, slip)[0] == 2
    assert [path.name for path in Path().iterdir()] == ["ride.csv"]


def test_the_cache_holds_no_readings(demo, key):
    assert "readings" in cache.load(key).data
    stored = cache._path(key).read_bytes()
    assert not any(reading.tobytes() in stored for reading in demo.table["ch4_ppm"].to_numpy())


DAMAGE = {
    "cut off": lambda content: content[: len(content) // 2],
    "emptied": lambda content: b"",
    "changed": lambda content: content[: (i := len(content) // 2)] + b"damage" + content[i + 6 :],
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_program_is_made_again(damage, key, tmp_path, monkeypatch):
    program, stored = cache.load(key), Path(shutil.copy(cache._path(key), tmp_path))
    monkeypatch.setenv("BAYESMETHANE_CACHE", str(tmp_path))
    monkeypatch.setattr(cache, "_programs", {})
    stored.write_bytes(DAMAGE[damage](stored.read_bytes()))
    assert cache.load(key) is None
    assert cache.load_or_store(key, lambda: program) is program and cache.load(key)


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize("ending", ["nbi", "nbc"])
def test_damaged_machine_code_is_made_again(damage, ending, tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))

    def as_in_a_new_process():
        def double(x):
            return 2 * x

        def triple(x):
            return 3 * x

        kernel, c = jit.kernel(double), jit.c_function(numba.float64(numba.float64), triple)
        assert (kernel(2.0), c.ctypes(2.0)) == (4, 6)
        return len(kernel.stats.cache_hits) + c.cache_hits

    assert as_in_a_new_process() == 0
    for path in tmp_path.rglob(f"*.{ending}"):
        path.write_bytes(DAMAGE[damage](path.read_bytes()))
    assert [as_in_a_new_process() for _ in range(2)] == [0, 2]


def test_a_pytensor_that_changed_is_reported_and_runs_the_model(demo, tmp_path, monkeypatch):
    target = posterior_target(make_problem(demo.table[::30], "szabo2016", None), "compiled")
    monkeypatch.setenv("BAYESMETHANE_CACHE", str(tmp_path))
    monkeypatch.setattr(cache, "_programs", {})
    monkeypatch.delitem(arithmetic.ELEMENTWISE, "Exp")
    given = []
    monkeypatch.setattr("bayesmethane.sampling.graphs.through_pytensor", given.append)
    with pytest.warns(cache.CacheWarning, match="Exp"):
        nutpie_models.compile_target(target)
    assert given == [target]


def test_a_folder_that_cannot_be_written_costs_only_time(key, tmp_path, monkeypatch, caplog):
    program = cache.load(key)
    (tmp_path / "file").touch()
    monkeypatch.setenv("BAYESMETHANE_CACHE", str(tmp_path / "file" / "cache"))
    monkeypatch.setattr(cache, "_programs", {})
    assert cache.load_or_store(key, lambda: program) is program
    assert [record.msg.code for record in caplog.records] == ["cache_unwritable"]


def test_a_home_that_cannot_be_written_stops_no_command(run_python, tmp_path, monkeypatch):
    (tmp_path / "file").touch()  # not even root can make a folder in a file
    for name in [n for n in os.environ if n.startswith(("XDG_", "PYTENSOR", "MPLC", "BAYESM"))]:
        monkeypatch.delenv(name)
    (temporary := tmp_path / "temporary").mkdir()
    found = run_python(LIBRARIES, HOME=str(tmp_path / "file" / "home"), TMPDIR=str(temporary))
    assert [Path(folder).is_relative_to(temporary) for folder in found.splitlines()] == [True] * 2
    assert not list(temporary.iterdir())


@pytest.mark.long
def test_an_edit_to_the_equations_reaches_the_scipy_solver(run_python, tmp_path):
    copy = shutil.copytree(Path(bm.__file__).parent, tmp_path / "bayesmethane")
    before = float(run_python(SOLVE))
    equations = copy / "physiology" / "equations.py"
    text = equations.read_text("utf-8")
    equations.write_text(text.replace("(uptake - from_gut)", "(2 * uptake - from_gut)"), "utf-8")
    assert float(run_python(SOLVE)) == pytest.approx(2 * before, rel=1e-3)

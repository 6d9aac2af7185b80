import shutil

import numba
import pytest

from bayesmethane.analyses.common import make_problem
from bayesmethane.sampling import cache, compiling
from bayesmethane.sampling.single import posterior_target

FIT = """
import sys, bayesmethane as bm
from bayesmethane.analyses.simulation import demo_recording
fit = bm.fit(demo_recording().table[::30], seed=1, chains=2, tune=250, draws=300, progress=False)
print(fit.summary().loc["uptake", "estimate"], "pymc" in sys.modules)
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


def test_a_folder_that_cannot_be_written_costs_only_time(demo, quick_fit, tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("BAYESMETHANE_CACHE", str(tmp_path / "file" / "cache"))
    monkeypatch.setattr(compiling, "_compiled", {})
    estimate = quick_fit(demo.table[::30], model="szabo2016").summary().loc["uptake", "estimate"]
    assert estimate == pytest.approx(10.28, rel=0.06)


def test_code_that_calls_python_is_never_stored():
    @numba.njit
    def calls_python(x):
        with numba.objmode(y="float64"):
            y = float(str(x))
        return y

    assert cache._dump(numba.cfunc("float64(float64)")(lambda x: x))
    with pytest.raises(ValueError, match="points into this process"):
        cache._dump(numba.cfunc("float64(float64)")(lambda x: calls_python(x)))

"""Files that a release saved, all from simulated data. Every later version must open them whole."""

import json
from pathlib import Path

import arviz
import h5py
import numpy as np
import pytest

import bayesmethane as bm
from bayesmethane.report.restating import restate

SAVED = Path(__file__).parent / "saved"
FITS = sorted(SAVED.glob("format-*/*.nc"))


def test_there_is_a_fit_of_each_kind():
    kinds = {"steady", "least-squares", "bayes", "perfusion", "breath-test", "population"}
    kinds |= {"varying", "instrument", "two-stages", "clinic"}  # from 0.2
    assert {path.stem for path in FITS} == kinds


@pytest.mark.parametrize("path", FITS, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_a_saved_fit_opens_whole(path, tmp_path):
    fit = bm.load(path)
    with h5py.File(path) as file:
        stored = json.loads(file.attrs["summary"])
        for group, arrays in file.items():
            for name, array in arrays.items():
                if array.dtype.kind == "f" and not array.is_scale:
                    np.testing.assert_array_equal(fit.idata[group][name], array[()])
    assert stored.items() <= fit.to_dict().items()
    assert fit.summary()["estimate"].to_dict() == {
        name: entry["estimate"] for name, entry in stored["parameters"].items()
    }
    assert all(recording.simulated and len(recording.table) for recording in fit.recordings)
    if stored["method"] == "bayes":
        assert "uptake" in arviz.from_netcdf(path).posterior

    page = bm.write_report(restate(fit, 0.8), tmp_path).read_text(encoding="utf-8")
    assert "These data are simulated" in page
    assert ("80 %" in page.replace("\u00a0", " ")) == (stored["method"] != "steady")


def test_a_saved_model_file_means_the_same():
    table = bm.simulate(model=SAVED / "format-1" / "model.toml")
    expected = bm.simulate(fixed={"k_pr_gut": 30.0, "v_alv": 3.2, "mu": 0.25, "k_met": 0.0})
    np.testing.assert_allclose(table["ch4_ppm"], expected["ch4_ppm"])

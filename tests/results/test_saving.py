from pathlib import Path

import arviz
import h5netcdf
import h5py
import pandas as pd
import pytest
import xarray as xr

import bayesmethane as bm
from bayesmethane.report.restating import restate


def test_a_fit_comes_back_whole(demo, demo_fit, tmp_path):
    demo_fit.save(tmp_path / "fit.nc")
    loaded = bm.load(tmp_path / "fit.nc")
    assert loaded.to_dict() == demo_fit.to_dict()
    xr.testing.assert_equal(loaded.idata, demo_fit.idata)
    pd.testing.assert_frame_equal(loaded.recordings[0].table, demo.table)
    assert loaded.recordings[0].details() == demo.details()
    assert loaded.to_dict()["settings"]["seed"] == 1

    opened = arviz.from_netcdf(tmp_path / "fit.nc")
    assert float(arviz.ess(opened, var_names=["uptake"])["uptake"]) > 400
    assert opened.posterior["uptake"].shape == (4, 1000)


def test_saving_replaces_nothing_unasked(demo_fit, tmp_path):
    path = tmp_path / "ride.csv"
    path.write_text("data")
    with pytest.raises(bm.InputError, match="overwrite=True"):
        demo_fit.save(path)
    assert path.read_text() == "data"
    with pytest.raises(bm.InputError, match="cannot be written"):
        demo_fit.save(tmp_path / "absent" / "fit.nc")


def test_an_interrupted_save_keeps_the_old_file(demo_fit, tmp_path, monkeypatch):
    def interrupted(path, content):
        path.write_text("half")
        raise KeyboardInterrupt

    (tmp_path / "fit.nc").write_text("old")
    monkeypatch.setattr(type(tmp_path), "write_bytes", interrupted)
    with pytest.raises(KeyboardInterrupt):
        demo_fit.save(tmp_path / "fit.nc", overwrite=True)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_other_files_are_refused(demo, tmp_path):
    good = tmp_path / "fit.nc"
    bm.steady(demo).save(good)
    (tmp_path / "cut.nc").write_bytes(good.read_bytes()[:2000])
    (tmp_path / "text.nc").write_text("time_s,ch4_ppm")
    xr.Dataset({"x": 1}).to_netcdf(tmp_path / "foreign.nc", engine="h5netcdf")
    for name in ("cut.nc", "text.nc", "foreign.nc", "absent.nc"):
        with pytest.raises(bm.InputError, match=name):
            bm.load(tmp_path / name)
    with h5netcdf.File(good, "a") as file:
        file.attrs["bayesmethane_format"] = 99
    with pytest.raises(bm.InputError, match="upgrade"):
        bm.load(good)


def test_a_damaged_fit_is_never_loaded(tmp_path):
    saved = Path(__file__).parent / "saved" / "format-1" / "least-squares.nc"
    (fit := bm.load(saved)).save(path := tmp_path / "fit.nc")
    whole = path.read_bytes()

    def refused(start, length):
        zeros = bytes(len(whole[start : start + length]))
        path.write_bytes(whole[:start] + zeros + whole[start + length :])
        try:
            xr.testing.assert_identical(bm.load(path).idata, fit.idata)
        except bm.InputError as error:
            return error.args[0].code == "fit_damaged"
        return False

    for start in range(0, len(whole) - 1000, 700):
        assert not any(whole[start : start + 700]) or refused(start, 700)
    for tenths in (1, 2, 5, 9):  # which takes the digest with it
        assert refused(len(whole) * (10 - tenths) // 10, len(whole))


def test_each_array_has_a_checksum_that_other_programs_heed(demo, tmp_path):
    bm.steady(demo).save(path := tmp_path / "fit.nc")
    with h5py.File(path) as file:
        chunk = file["recordings/ambient_ppm"].id.get_chunk_info(0)
    with path.open("r+b") as stream:
        stream.seek(chunk.byte_offset)
        stream.write(bytes(chunk.size))
    with pytest.raises(OSError):
        xr.load_dataset(path, group="recordings", engine="h5netcdf")


@pytest.mark.long
def test_another_interval_equals_a_fit_at_that_interval(demo, quick_fit):
    table = demo.table[::10]
    restated = restate(quick_fit(table), 0.8).to_dict()
    direct = quick_fit(table, interval=0.8).to_dict()
    assert restated["parameters"] == direct["parameters"]
    assert restated["least_squares"] == direct["least_squares"]

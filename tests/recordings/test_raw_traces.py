"""Raw traces, stretches of room air, and clocks that are found. All are simulated."""

import io
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from breaths import mask_off, washout

import bayesmethane as bm
from benchmarks import people
from benchmarks.waveforms import INSTRUMENTS, Instrument, trace

CLEAN, SMEARED = INSTRUMENTS.values()


def ride(seed=0, **kind):
    rng = np.random.default_rng(seed)
    return people.person(people.Kind(**kind), rng)[0], rng


def codes(recording):
    return {m.code: m.values for m in (*recording.notes, *recording.warnings)}


def excess(recording, table):
    """The readings' excess over room air, as a share of the true one."""
    times, readings = recording.samples("ch4_ppm")
    true = np.interp(times, table["time_s"], table["ch4_ppm"])
    return np.mean(readings - people.ROOM_PPM) / np.mean(true - people.ROOM_PPM)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "instrument", [CLEAN, replace(CLEAN, co2=True), Instrument(25.0, 0.1)], ids=str
)
def test_each_breath_gives_its_alveolar_value(instrument, seed):
    """With 10 % of noise, each breath's largest point would be a fifth too high."""
    table, rng = ride(seed)
    raw, count = trace(table, instrument, rng)
    recording = bm.read(raw, table.drop(columns="ch4_ppm"))
    said = codes(recording)
    assert said["breaths_found"]["count"] == pytest.approx(count, rel=0.03)
    assert said["breaths_found"]["by"] == ("CO2 (%)" if instrument.co2 else "methane")
    assert excess(recording, table) == pytest.approx(1, abs=0.03)
    assert "trace_smeared" not in said and recording.trace_sd == 0


@pytest.mark.parametrize("seed", range(3))
def test_a_smeared_trace_is_corrected_and_doubted(seed):
    table, rng = ride(seed)
    raw, count = trace(table, SMEARED, rng)
    recording = bm.read(raw, table.drop(columns="ch4_ppm"))
    assert codes(recording)["breaths_found"]["count"] == pytest.approx(count, rel=0.15)
    assert "trace_smeared" in codes(recording)
    assert excess(recording, table) == pytest.approx(1, abs=recording.trace_sd)


def test_a_non_producers_trace_is_a_result():
    table, rng = ride(uptake=(0.01, 0.01))
    raw = trace(table.assign(ch4_ppm=people.ROOM_PPM), CLEAN, rng)[0]
    recording = bm.read(raw, table.drop(columns="ch4_ppm"))
    assert "no_breaths_in_room_air" in codes(recording) and not recording.warnings
    assert bm.steady(recording).summary()["estimate"]["uptake"] == pytest.approx(0, abs=0.05)


@pytest.mark.long
def test_inspect_gives_a_row_a_breath_and_the_report_shows_them(command, tmp_path):
    table, rng = ride()
    raw, count = trace(table, CLEAN, rng)
    raw.to_csv("raw.csv", index=False)
    _, out, error = command("inspect", "--csv", "raw.csv")
    rows = pd.read_csv(io.StringIO(out))
    assert len(rows) == pytest.approx(count, rel=0.03) and 0 < rows["time_s"].min() < 10
    assert "is a raw trace" in error and "--ambient 3.3" in error

    table.drop(columns="ch4_ppm").to_csv("cart.csv", index=False)
    assert command("fit", "raw.csv", "cart.csv", "--method", "ls", "--out", "results")[0] == 0
    assert "The breaths in the raw trace" in (tmp_path / "results/report.html").read_text("utf-8")
    line, points = bm.plot(bm.load("results/fit.nc"), "waveform").axes[0].lines
    assert len(line.get_xdata()) > 5 * len(points.get_xdata()) > 50


def test_room_air_is_left_out_of_end_tidal_readings_and_offered():
    table, rng = ride()
    masked = table["time_s"].between(45, 1750)
    table["ch4_ppm"] = table["ch4_ppm"].where(masked, rng.normal(2.2, 0.05, len(table)))
    recording = bm.read(table.drop(columns="ambient_ppm"))
    assert recording.samples("ch4_ppm")[0][[0, -1]] == pytest.approx([45, 1750], abs=5)
    assert codes(recording)["room_air_offered"]["ppm"] == pytest.approx(2.2, abs=0.05)


@pytest.mark.parametrize("seed", range(12))
def test_a_washout_keeps_every_breath(seed):
    raw, ends, _ = washout(np.random.default_rng(seed))
    in_ms = pd.DataFrame({"Time": (1000 * raw["time_s"]).round(), "CH4 (ppm)": raw["ch4_ppm"]})
    for table in (raw, in_ms, ends):
        times, readings = bm.read(table).samples("ch4_ppm")
        assert times == pytest.approx(ends["time_s"].to_numpy(), abs=2.5)
        assert readings == pytest.approx(ends["ch4_ppm"].to_numpy(), rel=0.1)


@pytest.mark.parametrize("seed", range(25))
def test_a_noisy_smeared_trace_keeps_none_of_the_room_air(seed):
    raw, (on_s, off_s), count, _ = mask_off(np.random.default_rng(seed))
    times = bm.read(raw).samples("ch4_ppm")[0]
    assert on_s < times[0] and times[-1] < off_s + 3 and len(times) > 0.8 * count


@pytest.mark.parametrize("uptake", [0.02, 0.5, 1.2, 3.0])
@pytest.mark.parametrize("with_cart", [False, True])
def test_a_low_producer_at_work_is_not_room_air(uptake, with_cart):
    table = ride(uptake=(uptake, uptake))[0]
    recording = bm.read(table if with_cart else table[["time_s", "ch4_ppm"]])
    assert len(recording.samples("ch4_ppm")[0]) == len(table)


@pytest.mark.parametrize("seconds", [-4000, -200, 0, 35, 600])
@pytest.mark.parametrize("moved", ["table 1", "table 2"])
def test_a_clocks_offset_is_found(seconds, moved):
    table = ride(abs(seconds), wander=0.1)[0]
    analyser = table[["time_s", "ch4_ppm"]].assign(time_s=table["time_s"] + seconds)
    recording = bm.read(analyser, table.drop(columns="ch4_ppm"), offsets={moved: "auto"})
    found = codes(recording)["offset_found"]
    expected = -seconds if moved == "table 1" else seconds
    assert found["offset_s"] == pytest.approx(expected, abs=found["within_s"] + 5)
    assert not {"methane_lags", "methane_leads"} & codes(recording).keys()


@pytest.mark.parametrize("kind", [{"protocol": "rest"}, {"uptake": (0.01, 0.01)}, {"flat": True}])
def test_an_offset_that_the_data_do_not_show_is_refused(kind):
    table = ride(**kind)[0]
    files = table[["time_s", "ch4_ppm"]], table.drop(columns="ch4_ppm")
    with pytest.raises(bm.InputError, match="cannot be found from the data"):
        bm.read(*files, offsets={"table 1": "auto"})
    with pytest.raises(bm.InputError, match="not both"):
        bm.read(table, offsets={"table": "auto"})

import json

import exports
import numpy as np
import pytest
from exports import BREATHS, CARTS, SHARED, needs_shared, write

import bayesmethane as bm
from bayesmethane.model.model_file import load_model
from bayesmethane.model.problem import resolve

TIME_S, VE, RATE, VO2, VCO2, PETCO2 = np.array(BREATHS).T
MMHG = 133.322


@pytest.mark.parametrize("name", CARTS)
def test_every_layout_gives_the_same_breaths(tmp_path, name):
    table = bm.read(write(tmp_path / name, CARTS[name], "cp1252")).table
    assert table.time_s.to_numpy() == pytest.approx(TIME_S)
    assert table.minute_ventilation_l_min.to_numpy() == pytest.approx(VE, rel=1e-3)
    assert table.breath_rate_per_min.to_numpy() == pytest.approx(RATE, rel=1e-3)
    assert table.vco2_l_min.to_numpy() == pytest.approx(VCO2)
    assert table.cardiac_output_l_min.to_numpy() == pytest.approx(4.79 + 5.06 * VO2)
    assert "heart_rate_bpm" not in table
    if name != "parvo.csv":
        expected = 863 * VCO2 / PETCO2
        assert table.alveolar_ventilation_l_min.to_numpy() == pytest.approx(expected, rel=2e-3)


@pytest.mark.parametrize("name", CARTS)
def test_names_birth_dates_and_folders_go_no_further(tmp_path, name):
    stored = json.dumps(bm.read(write(tmp_path / name, CARTS[name])).details())
    for private in ("SURNAME", "FORENAME", "1980", tmp_path.name):
        assert private not in stored


@pytest.mark.parametrize(
    ("name", "pascals"),
    [
        ("cosmed.xlsx", 700 * MMHG),
        ("omnia.xlsx", 700 * MMHG),
        ("cortex.xlsx", 93_300),
        ("cortex.xml", 93_300),
        ("parvo.csv", 737.4 * MMHG),
    ],
)
def test_the_carts_pressure_sets_the_molar_volume_at_body_temperature(tmp_path, name, pascals):
    recording = bm.read(write(tmp_path / name, CARTS[name]))
    molar_volume = resolve(recording, load_model("default", None)).fixed["molar_volume"]
    assert molar_volume == pytest.approx(8314.46 * 310.15 / pascals, rel=1e-5)
    assert any(f"{pascals / MMHG:.0f} mmHg; from {name}" in note for note in recording.notes)


@pytest.mark.parametrize("pressure", [None, 80_000, "755 mmHg"])
def test_stpd_ventilation_holds_the_same_moles_at_any_pressure(tmp_path, pressure):
    path = write(tmp_path / "a.csv", "time_s,VA STPD (L/min)\n0,22.414\n5,22.414\n")
    recording = bm.read(path, pressure=pressure)
    molar_volume = resolve(recording, load_model("default", None)).fixed["molar_volume"]
    dry_share = 1 - 47 * MMHG / recording.pressure_pa
    moles = recording.table.alveolar_ventilation_l_min[0] / molar_volume * dry_share
    assert moles == pytest.approx(1, rel=1e-4)


@pytest.mark.parametrize(
    ("preamble", "column", "pascals"),
    [
        ("Pressure,,1003mBar", "VE", 100_300),
        ("Pressure (kPa):,99.5", "VE", 99_500),
        ("Barometer: 29.53 inHg", "VE", 100_000),
        ("Pressure,700 Torr", "CH4", None),
    ],
)
def test_pressure_above_the_table(tmp_path, preamble, column, pascals):
    recording = bm.read(write(tmp_path / "a.csv", f"{preamble}\ntime_s,{column}\n0,12\n5,13\n"))
    assert recording.pressure_pa == (pascals and pytest.approx(pascals, rel=1e-4))


def test_energy_called_w_is_not_a_workload(tmp_path):
    assert not bm.read(write(tmp_path / "a.xlsx", exports.cortex())).has("workload_w")


def test_parvo_events_are_read_in_whichever_columns_they_stand(tmp_path):
    events = '1.0, "Start Exercise"\n1.0, "100W"\n1.1, "Stop Exercise"\n'
    moved = ',"Start Exercise",1.0\n,"100W",1.0\n,"Stop Exercise",1.1\n'
    first, second = (bm.read(write(tmp_path / "a.csv", exports.parvo(x))) for x in (events, moved))
    assert first.has("workload_w") and first.table.equals(second.table)


def test_loads_come_from_the_events_under_a_parvo_table(tmp_path):
    recording = bm.read(write(tmp_path / "a.csv", exports.parvo()))
    assert recording.table.workload_w.tolist() == [0, 0, 100, 0]
    assert recording.rest_s == pytest.approx((4, 8))


def test_a_load_that_is_never_stopped_marks_only_the_end_of_rest(tmp_path):
    recording = bm.read(write(tmp_path / "a.csv", exports.parvo('1.0, "first stage 100 W"\n')))
    assert not recording.has("workload_w")
    assert recording.rest_s == pytest.approx((4, 8))


def test_breaths_left_after_the_end_of_a_zan_file_are_dropped_and_counted(tmp_path):
    recording = bm.read(write(tmp_path / "a.dat", exports.zan(leftover=True)))
    assert len(recording.table) == 4
    assert any("left out row 24" in note for note in recording.notes)


def test_a_damaged_zan_breath_is_named(tmp_path):
    path = write(tmp_path / "a.dat", exports.zan().replace("B2=1,8000", "B2=1,x"))
    with pytest.raises(bm.InputError, match=r"a\.dat, row 21 "):
        bm.read(path)


@needs_shared
@pytest.mark.parametrize(
    ("name", "rows", "span_s", "ventilation", "vco2"),
    [
        ("cycling-130w-cart.csv", 329, 898, 47.95, 1.584),
        ("cosmed.xlsx", 754, 2158, 63.08, 2.343),
        ("cortex.xlsx", 792, 1751, 66.85, 2.1425),  # without two zeros that are no values
        ("parvo.csv", 1056, 2937, 66.22, 2.771),
        ("zan.dat", 607, 853, 94.8, 3.456),
        ("vyntus.txt", 7, 304, 52, 1.769),
    ],
)
def test_real_exports(name, rows, span_s, ventilation, vco2):
    table = bm.read(SHARED / "carts" / name).table
    assert len(table) == rows
    assert np.ptp(table.time_s.to_numpy()) == pytest.approx(span_s, abs=0.5)
    assert table.minute_ventilation_l_min.median() == pytest.approx(ventilation, abs=0.006)
    assert table.vco2_l_min.median() == pytest.approx(vco2, abs=0.0006)


@needs_shared
@pytest.mark.parametrize("name", ["cycling-130w-cart.csv", "cosmed.xlsx", "cortex.xlsx", "zan.dat"])
def test_the_assumed_dead_space_agrees_with_the_co2_method(name):
    table = bm.read(SHARED / "carts" / name).table
    bare = bm.read(table[["time_s", "minute_ventilation_l_min", "breath_rate_per_min"]]).table
    ratio = bare.alveolar_ventilation_l_min.mean() / table.alveolar_ventilation_l_min.mean()
    print(f"{name}: {ratio:.3f}")
    assert ratio == pytest.approx(1, abs=0.06)


@needs_shared
@pytest.mark.long
def test_an_analyser_and_a_real_cart_give_an_interval_that_holds_the_truth():
    analyser = SHARED / "recordings" / "cycling-130w-analyser.txt"
    cart = SHARED / "carts" / "cycling-130w-cart.csv"
    recording = bm.read(analyser, cart, offsets={analyser.name: -300}, ambient=2.1)
    uptake = bm.fit(recording, seed=1, progress=False).to_dict()["parameters"]["uptake"]
    assert uptake["lower"] < 9.0 < uptake["upper"]
    assert uptake["sd"] / uptake["estimate"] == pytest.approx(0.085, abs=0.015)  # by the priors

"""Wet or dry gas, end-tidal or mixed breath, and the analyser's own errors."""

import json

import pandas as pd
import pytest
from exports import ride, write

import bayesmethane as bm

VA, VE = "alveolar_ventilation_l_min", "minute_ventilation_l_min"
FIELDS = ("gas", "breath", "zero_drift", "calibration_sd", "ambient_sd", "ventilation_sd")
WET = 1 - 47 / 760


def chamber():
    return ride().rename(columns={VA: VE}).assign(breath_rate_per_min=15.0)


def codes(recording):
    return [message.code for message in recording.notes + recording.warnings]


def test_everything_in_ppm_of_dry_gas_falls_by_the_water_s_share():
    table = ride().round({"ch4_ppm": 0})
    given = {"ambient": 2.0, "ambient_sd": 0.2, "zero_drift": 0.3, "pressure": "760 mmHg"}
    wet, dry = bm.read(table, **given), bm.read(table, gas="dry", **given)
    for column in ("ch4_ppm", "ch4_resolution_ppm", "ambient_ppm"):
        assert dry.table[column].to_numpy() == pytest.approx(WET * wet.table[column].to_numpy())
    assert (dry.ambient_sd, dry.zero_drift) == pytest.approx((0.2 * WET, 0.3 * WET))
    assert dry.table[VA].equals(wet.table[VA])
    assert (wet.gas, dry.gas) == (None, "dry")
    assert set(codes(dry)) - set(codes(wet)) == {"converted_to_wet"}
    assert set(codes(wet)) - set(codes(bm.read(table, gas="wet", **given))) == {"gas_assumed_wet"}


@pytest.mark.parametrize("label", ["CH4_dry (ppm)", "CH4 [ppm dry]", "dry CH4 ppm", "[CH4]d_ppm"])
def test_a_label_says_that_the_gas_is_dry_unless_the_user_says_otherwise(label):
    table = ride().rename(columns={"ch4_ppm": label})
    dry, wet = bm.read(table, pressure="760 mmHg"), bm.read(table, gas="wet")
    assert dry.table.ch4_ppm.to_numpy() == pytest.approx(WET * table[label].to_numpy())
    assert wet.table.ch4_ppm.to_numpy() == pytest.approx(table[label].to_numpy())
    assert (dry.gas, dry.warnings) == ("dry", ())
    assert "methane_in_dry_gas" in codes(wet)


@pytest.mark.parametrize(
    ("labels", "gas"), [(["CH4_wet"], "wet"), (["CH4", "CH4_dry"], "wet"), (["CH4"], None)]
)
def test_a_label_says_that_the_gas_is_wet(labels, gas):
    table = ride().assign(**dict.fromkeys(labels, ride().ch4_ppm)).drop(columns="ch4_ppm")
    assert bm.read(table).gas == gas


def test_mixed_breath_keeps_its_readings_and_has_the_flow_meter_s_error():
    plain, mixed = bm.read(chamber()), bm.read(chamber(), breath="mixed")
    pd.testing.assert_frame_equal(mixed.table, plain.table)
    assert (plain.ventilation_sd, mixed.ventilation_sd, mixed.breath) == (0.1, 0.03, "mixed")
    with pytest.raises(bm.InputError, match="no minute ventilation, which breath='mixed' needs"):
        bm.read(ride(), breath="mixed")


@pytest.mark.parametrize("again", ["", "--gas dry", "--gas wet"])
def test_the_csv_reads_back_without_a_second_conversion(tmp_path, command, again):
    flags = "--gas dry --breath mixed --zero-drift 0.3 --calibration-sd 0.02 --ventilation-sd 0"
    flags += " --ambient 2 --ambient-sd 1"
    first = [write(tmp_path / "a.csv", chamber()), *flags.split()]
    second = [write(tmp_path / "b.csv", command("inspect", "--csv", *first)[1]), *again.split()]
    a, b = (json.loads(command("inspect", "--json", *words)[1]) for words in (first, second))
    assert (a["gas"], a["breath"], a["calibration_sd"]) == ("dry", "mixed", 0.02)
    assert [b[name] for name in FIELDS] == pytest.approx([a[name] for name in FIELDS])
    for column in ("ch4_ppm", "ambient_ppm"):
        assert b["columns"][column]["median"] == pytest.approx(a["columns"][column]["median"])
    assert "mixed breath, measured in dry gas" in command("inspect", *second)[1]


def test_an_earlier_save_has_the_defaults():
    recording = bm.read(ride())
    details = {k: v for k, v in recording.details().items() if k not in FIELDS[:4]}
    restored = bm.Recording.restore(recording.table, json.loads(json.dumps(details)))
    assert [getattr(restored, name) for name in FIELDS[:4]] == [None, "end-tidal", None, None]


@pytest.mark.parametrize(
    "option", [{"gas": "damp"}, {"breath": "alveolar"}, {"zero_drift": -1}, {"calibration_sd": 2}]
)
def test_an_impossible_option_is_refused(option):
    with pytest.raises(bm.InputError, match=f"{next(iter(option))} cannot be"):
        bm.read(ride(), **option)

import argparse
import json
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from exports import CARTS, ride, write

import bayesmethane as bm
from bayesmethane.cli import inspect


def run(capsys, *arguments):
    parser = argparse.ArgumentParser()
    inspect.add_arguments(parser)
    assert inspect.run(parser.parse_args(map(str, arguments))) == 0
    return capsys.readouterr().out


@pytest.mark.parametrize("name", CARTS)
def test_the_csv_reads_back_as_the_same_recording(tmp_path, capsys, name):
    path = write(tmp_path / name, CARTS[name])
    printed = run(capsys, path, "--csv", "--ambient", 2.1, "--ambient-sd", 0.2, "--smooth", 30)
    original = bm.read(path, ambient=2.1, ambient_sd=0.2)
    again = bm.read(write(tmp_path / "again.csv", printed))
    pd.testing.assert_frame_equal(again.table, original.table)
    assert not again.warnings
    for field in ("pressure_pa", "temperature_c", "ventilation_sd", "ambient_sd", "rest_s"):
        assert getattr(again, field) == pytest.approx(getattr(original, field))


def test_a_formula_for_a_name_stays_text_and_reads_back(tmp_path, capsys):
    path = write(tmp_path / "a.csv", ride().assign(subject="=1+1", simulated=1))
    printed = run(capsys, path, "--csv")
    assert ",'=1+1," in printed
    again = bm.read(write(tmp_path / "again.csv", printed))
    assert (again.subject, again.simulated) == ("=1+1", True)


def test_simulated_output_reads_back_cleanly(tmp_path):
    table = bm.simulate(noise=True, seed=1)
    recording = bm.read(write(tmp_path / "a.csv", table))
    assert recording.simulated
    assert [m.code for m in recording.notes + recording.warnings] == ["pressure"]
    pd.testing.assert_frame_equal(recording.table, table[recording.table.columns])


def test_the_account_shows_units_conversions_and_dropped_rows(tmp_path, capsys):
    path = write(tmp_path / "parvo.csv", CARTS["parvo.csv"])
    text = run(capsys, path)
    for part in ("L/min STPD × 1.25", "all zero", "below the table", "A fit also needs ch4_ppm"):
        assert part in text
    account = json.loads(run(capsys, path, "--json"))
    assert (account["rows"], account["span_s"]) == (4, 63)
    assert account["columns"]["minute_ventilation_l_min"]["median"] == 21
    assert account["columns"]["alveolar_ventilation_l_min"]["derived"]


def test_every_option_reaches_the_reader(tmp_path, capsys):
    path = write(tmp_path / "a=b.csv", "when;x;VE;Rf\n0;1.500;10;10\n1;-999;10;10\n2;1.500;10;10\n")
    options = "--column when=time_s --column x=ch4_ppm --unit when=min --unit x=ppb --decimal comma"
    options += " --offset a=b.csv=-60 --rest=-60,0 --dead-space 0.2 --pressure 900hPa"
    options += " --temperature 37 --ventilation-sd 0.05 --encoding cp1250 --drop-impossible"
    account = json.loads(run(capsys, path, "--json", *options.split()))
    assert (account["start_s"], account["end_s"], account["rest_s"]) == (-60, 60, [-60, 0])
    assert (account["pressure_pa"], account["ventilation_sd"]) == (90_000, 0.05)
    assert account["columns"]["ch4_ppm"]["median"] == 1.5
    assert account["columns"]["alveolar_ventilation_l_min"]["median"] == 8


def test_a_label_cannot_command_the_terminal(tmp_path, capsys):
    path = write(tmp_path / "a.csv", ride().assign(**{"\x1b[2Jnote": 1}))
    assert "?[2Jnote" in run(capsys, path)


def test_nothing_heavy_is_imported(tmp_path):
    path = write(tmp_path / "cosmed.xlsx", CARTS["cosmed.xlsx"])
    script = (
        "import argparse, sys; from bayesmethane.cli import inspect\n"
        "assert 'pandas' not in sys.modules\n"
        "parser = argparse.ArgumentParser(); inspect.add_arguments(parser)\n"
        "inspect.run(parser.parse_args())\n"
        "assert not {'pymc', 'pytensor', 'numba', 'scipy', 'xarray'} & set(sys.modules)\n"
    )
    root = Path(bm.__file__).parents[1]
    subprocess.run([sys.executable, "-c", script, path], cwd=root, check=True, capture_output=True)

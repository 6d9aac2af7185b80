"""One new file in `recordings/instruments/` adds an instrument."""

import sys

import pytest
from exports import write

import bayesmethane as bm
from bayesmethane.recordings import instruments

ACME = r"""
import re

from bayesmethane.messages import as_message
from bayesmethane.recordings.instruments.interface import Instrument


class Acme(Instrument):
    columns = {"Tick": "time_s", "Puff": "minute_ventilation_l_min", "HR": "ignore"}
    units = {"Tick": "min", "Puff": "L/s"}

    def recognises(self):
        return self.text.startswith("ACME")

    def rows(self):
        return [line.split("~") for line in self.text.splitlines()]

    def annotate(self, table):
        table.metadata.pressure_pa = float(re.search(r"air (\d+)", self.text)[1])
        table.metadata.exercise_s = 90.0
        table.metadata.loads = [(90.0, 100.0), (150.0, 0.0)]
        table.messages.append(as_message("Read as Acme.", "note"))
"""
ROWS = [["ACME air 90000"], ["Tick", "Puff", "HR"], *([i, 0.2 + i / 10, 70] for i in range(4))]
TEXT = "\n".join("~".join(map(str, row)) for row in ROWS)


@pytest.fixture
def acme(tmp_path, monkeypatch):
    (tmp_path / "acme.py").write_text(ACME, "utf-8")
    monkeypatch.setattr(instruments, "__path__", [*instruments.__path__, str(tmp_path)])
    yield
    sys.modules.pop(f"{instruments.__name__}.acme", None)


def test_without_its_file_the_export_is_refused(tmp_path):
    with pytest.raises(bm.InputError, match="no row that names a time"):
        bm.read(write(tmp_path / "a.txt", TEXT))


@pytest.mark.usefixtures("acme")
@pytest.mark.parametrize(("name", "content"), [("a.txt", TEXT), ("a.xlsx", ROWS)])
def test_one_file_adds_rows_labels_facts_and_events(tmp_path, name, content):
    recording = bm.read(write(tmp_path / name, content))
    assert recording.table.time_s.tolist() == [0, 60, 120, 180]
    assert recording.table.minute_ventilation_l_min.tolist() == pytest.approx([12, 18, 24, 30])
    assert recording.table.workload_w.tolist() == [0, 0, 100, 0]
    assert not recording.has("heart_rate_bpm")
    assert (recording.pressure_pa, recording.rest_s) == (90_000, (0, 60))
    assert "Read as Acme." in recording.notes


@pytest.mark.usefixtures("acme")
def test_the_users_options_take_precedence(tmp_path):
    path = write(tmp_path / "a.txt", TEXT)
    recording = bm.read(path, units={"tick": "s"}, columns={"HR": "heart_rate_bpm"})
    assert recording.table.time_s.tolist() == [0, 1, 2, 3]
    assert recording.has("heart_rate_bpm")


@pytest.mark.usefixtures("acme")
def test_its_labels_mean_nothing_in_other_files(tmp_path):
    recording = bm.read(write(tmp_path / "a.csv", "time_s,Puff,HR\n0,0.2,70\n5,0.3,72\n"))
    assert recording.has("heart_rate_bpm")
    assert not recording.has("minute_ventilation_l_min")

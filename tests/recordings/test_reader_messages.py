"""The reader's notes, warnings and origins have codes, which outlast saving."""

import json
from dataclasses import replace

import pandas as pd
import pytest
from exports import CARTS, ride, write

import bayesmethane as bm

VA, VE = "alveolar_ventilation_l_min", "minute_ventilation_l_min"

# The sentence that format 1 stored for each way to derive ventilation, and its values.
WAYS = {
    "ventilation_from_co2": ("863 × VCO2 / PetCO2, at BTPS.", {}),
    "ventilation_from_given_dead_space": (
        "Minute ventilation, less breath rate × a dead space of 0.25 L.",
        {"litres": 0.25},
    ),
    "ventilation_from_assumed_dead_space": (
        "Minute ventilation, less an assumed dead space of 0.1 L and 17 % of each breath.",
        {"litres": 0.1, "percent": 17},
    ),
    "ventilation_from_share": ("75 % of minute ventilation, an assumed share.", {"percent": 75}),
}


def through_json(recording):
    stored = json.dumps(recording.details(), allow_nan=False, sort_keys=True)
    return bm.Recording.restore(recording.table, json.loads(stored))


def coded(recording):
    origins = [recording.origins[name] for name in sorted(recording.origins)]
    messages = (*origins, *recording.notes, *recording.warnings)
    return [(m.code, m.level, str(m), m.values) for m in messages]


@pytest.mark.parametrize("name", CARTS)
def test_codes_and_values_survive_json(tmp_path, name):
    recording = bm.read(write(tmp_path / name, CARTS[name], "cp1252"), temperature=30)
    assert "text" not in [code for code, *_ in coded(recording)]
    assert {origin.level for origin in recording.origins.values()} == {"phrase"}
    assert "temperature_not_btps" in [warning.code for warning in recording.warnings]
    assert all(note.values.get("file", name) == name for note in recording.notes)
    assert coded(through_json(recording)) == coded(recording)


def test_plain_text_is_accepted():
    recording = replace(bm.read(ride()), notes=("Mine.",), warnings=("Oh.",), origins={VA: "So."})
    assert coded(through_json(recording)) == [
        ("text", "phrase", "So.", {}),
        ("text", "note", "Mine.", {}),
        ("text", "warning", "Oh.", {}),
    ]


@pytest.mark.parametrize("code", WAYS)
def test_each_way_to_derive_ventilation_has_its_code_even_from_format_1(code):
    sentence, values = WAYS[code]
    recording = bm.read(pd.DataFrame({"time_s": [0, 5, 10], VE: 30.0}))
    details = json.loads(json.dumps(recording.details()))
    del details["messages"]
    details["origins"][VA] = sentence
    restored = bm.Recording.restore(recording.table, details)
    origin = restored.origins[VA]
    assert (origin.code, origin) == (code, sentence)
    assert origin.values == values
    assert restored.notes == recording.notes
    assert {(note.code, note.level) for note in restored.notes} == {("text", "note")}


@pytest.mark.parametrize(
    ("end_s", "kind", "code"),
    [(800, "notes", "methane_trimmed"), (500, "warnings", "much_methane_trimmed")],
)
def test_a_finding_has_a_code_for_each_level(end_s, kind, code):
    recording = bm.read(ride()[["time_s", "ch4_ppm"]], ride(end_s=end_s)[["time_s", VA]])
    assert code in [message.code for message in getattr(recording, kind)]

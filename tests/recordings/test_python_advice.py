"""A Python caller is told of keywords and functions, and what it is told works."""

import ast
import re
from pathlib import Path

import pytest
from exports import write

import bayesmethane as bm
from bayesmethane import recordings

KEYWORD = re.compile(r"\b([a-z_]+)=(\{.*?\}|'\w+'|True)")


def suggested(text):
    """Each keyword that a message spells out in full, ready to pass."""
    assert "--" not in text
    return [{name: ast.literal_eval(value)} for name, value in KEYWORD.findall(text)]


@pytest.mark.parametrize(
    ("text", "first"),
    [
        ("Time,CH4 (ppm),VA\n0,9,8\n1,9,8\n2,9,8\n", {"units": {"Time": "s"}}),
        ("Time,CH4 (ppm)\n0:00,9\n0:05,9\n0:10,9\n", {"units": {"Time": "mm:ss"}}),
        ("time_s,ch4_ppm,CO\n0,9,5.2\n", {"columns": {"CO": "ignore"}}),
        ("time_s,ch4_ppm,VE (ATPS)\n0,9,11\n", {"columns": {"VE (ATPS)": "ignore"}}),
        ("time_s,CH4,CH4\n0,19.5,30.5\n", {"columns": {3: "ignore"}}),
        ("time_s;CH4 [ppb]\n0;27,910\n2;28,345\n", {"decimal": "point"}),
        ("time_s,ch4_ppm\n0,9\n5,9\n10,-999\n", {"drop_impossible": True}),
    ],
)
def test_the_suggested_keyword_works(tmp_path, text, first):
    path = write(tmp_path / "a.csv", text)
    with pytest.raises(bm.InputError) as refusal:
        bm.read(path)
    assert first in suggested(str(refusal.value))
    assert bm.read(path, **first).has("ch4_ppm")


def test_a_note_names_the_keyword(tmp_path):
    notes = bm.read(write(tmp_path / "a.csv", "time_s,VE\n0,11\n5,12\n")).notes
    assert "pressure= narrows" in " ".join(notes)


def test_python_is_sent_to_functions(tmp_path):
    with pytest.raises(bm.InputError, match=r"`bm\.fit_batch` or `bm\.fit_population`"):
        bm.read(tmp_path)


@pytest.mark.usefixtures("at_terminal")
def test_the_terminal_is_sent_to_commands(tmp_path):
    with pytest.raises(bm.InputError, match="`batch` or `population`"):
        bm.read(tmp_path)


def test_no_flag_is_spelt_out():
    folder = Path(recordings.__file__).parent
    for path in (*folder.rglob("*.py"), folder.parent / "messages" / "recordings.toml"):
        assert not re.search(r"(?<!\{)--[a-z]", path.read_text("utf-8")), path.name

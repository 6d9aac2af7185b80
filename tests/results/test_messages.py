"""Warnings and notes have codes, and their words decide nothing."""

import re
import tomllib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import bayesmethane as bm
from bayesmethane.messages import Message, catalogue
from bayesmethane.recordings.protocol import paper_protocol
from bayesmethane.recordings.studies.gathering import gathered

WORDS_AND_TIMINGS = {"text", "warnings", "notes", "reason", "derived", "compile_s", "sampling_s"}


@pytest.fixture(scope="module")
def flat():
    """Methane that ignores exercise, which no method can describe."""
    table = paper_protocol(30.0).table
    return table.assign(ch4_ppm=np.random.default_rng(0).normal(25, 0.5, len(table)), remark=1)


def reword(monkeypatch):
    same = {code: (level, "Other words.") for code, (level, _) in catalogue.catalogue().items()}
    monkeypatch.setattr(catalogue, "catalogue", lambda: same)


def without_words(x):
    if isinstance(x, dict):
        left_out = WORDS_AND_TIMINGS | ({"verdict"} if "converged" in x else set())
        return {key: without_words(value) for key, value in x.items() if key not in left_out}
    return [without_words(item) for item in x] if isinstance(x, list) else x


@pytest.mark.parametrize("method", ["ls", "steady", "bayes"])
@pytest.mark.long
def test_rewording_changes_no_number_and_no_code(method, flat, quick_fit, monkeypatch):
    at_work = flat[flat["workload_w"] > 0].drop(columns="ambient_ppm")  # so it has no rest phase
    fit = {
        "ls": lambda: bm.fit_least_squares(at_work),
        "steady": lambda: bm.steady(at_work),
        "bayes": lambda: quick_fit(flat, draws=30, tune=50, target_accept=0.8),
    }[method]
    before = fit().to_dict()
    reword(monkeypatch)
    after = fit().to_dict()
    assert set(after["warnings"] + after["notes"]) == {"Other words."}
    assert without_words(after) == without_words(before)
    assert ("no_rest_phase" in [m["code"] for m in after["messages"]]) == (method == "ls")


def test_a_nested_message_keeps_its_code(flat):
    misfit = bm.fit_least_squares(flat).to_dict()["messages"][0]
    (sign,) = misfit["values"]["signs"]
    assert (misfit["code"], sign["code"]) == ("misfit", "large_residuals")
    assert sign["text"] in misfit["text"] and sign["values"]["rms_ppm"] > 1


def test_a_cohort_says_each_kind_of_message_once(demo, monkeypatch):
    cohort = [replace(demo, subject=name) for name in "abc"]

    def said():
        texts = [[Message("room_air_assumed", ppm=ppm)] for ppm in (2, 3, 4)]
        texts[1].append(Message("one_chain"))
        return gathered(cohort, texts, "warning")

    expected = [("room_air_assumed", ["a", "b", "c"]), ("one_chain", ["b"])]
    assert said()[0].startswith("For subject 'a', and ")
    assert [(m.code, m.values["for_subjects"]) for m in said()] == expected
    reword(monkeypatch)
    assert [(m.code, m.values["for_subjects"]) for m in said()] == expected


def test_python_errors_name_no_flag(demo, tmp_path):
    (tmp_path / "file").touch()
    for call in (
        lambda: bm.steady(ch4=20),
        lambda: bm.steady(demo, ch4=20),
        lambda: bm.steady(ch4=-1, ventilation=5),
        lambda: bm.fit(demo, population=bm.steady(demo)),
        lambda: bm.write_report(bm.steady(demo), tmp_path / "file"),
    ):
        with pytest.raises(bm.InputError) as raised:
            call()
        assert " --" not in f" {raised.value}"


def test_no_error_is_raised_without_a_code():
    for path in Path(bm.__file__).parent.rglob("*.py"):
        assert not re.search(r"""InputError\(\s*f?["']""", path.read_text("utf-8")), path


def test_codes_are_distinct_and_the_fits_warnings_are_documented():
    folder = Path(catalogue.__file__).parent
    files = {path.stem: tomllib.loads(path.read_text("utf-8")) for path in folder.glob("*.toml")}
    codes = [code for file in files.values() for table in file.values() for code in table]
    assert len(codes) == len(set(codes))
    page = (Path(__file__).parents[2] / "docs" / "results.md").read_text("utf-8")
    assert [code for code in files["fits"]["warning"] if f"`{code}`" not in page] == []

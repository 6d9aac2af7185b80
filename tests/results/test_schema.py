"""The typed summary and its JSON Schema. Run this file to write the schema again."""

import json
from dataclasses import replace
from pathlib import Path

import jsonschema
import pytest

import bayesmethane as bm
from bayesmethane.report.restating import restate
from bayesmethane.results.summary import SUMMARIES, json_schema

SCHEMA = Path(__file__).parents[2] / "docs" / "summary.schema.json"
SAVED = Path(__file__).parent / "saved"


def test_the_published_schema_is_current():
    assert json.loads(SCHEMA.read_text("utf-8")) == json_schema()


@pytest.mark.parametrize("path", sorted(SAVED.glob("*/*.nc")), ids=lambda path: path.stem)
def test_a_saved_summary_satisfies_it_and_loses_nothing_as_types(path):
    fit = bm.load(path)
    jsonschema.validate(fit.to_dict(), json_schema())
    assert fit.typed.to_dict() == fit.to_dict() and not fit.typed.model_extra


def test_new_summaries_satisfy_it(demo, demo_fit):
    for fit in (demo_fit, bm.fit_least_squares(demo), bm.steady(demo)):
        summary = fit.to_dict()
        jsonschema.validate(summary, json_schema())
        assert [m["text"] for m in summary["messages"]] == summary["warnings"] + summary["notes"]
        assert {key for key in summary if summary[key] is None} <= {"interval"}
    del summary["parameters"]["uptake"]["unit"]
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(summary, json_schema())


def test_keys_from_a_later_release_survive_restating():
    fit = bm.load(SAVED / "format-1" / "least-squares.nc")
    fit.idata.attrs["summary"] = json.dumps(fit.to_dict() | {"later": {"x": None}})
    assert restate(fit, 0.8).to_dict()["later"] == {"x": None}


def test_a_misspelt_field_is_refused():
    summary = SUMMARIES.validate_python(bm.load(SAVED / "format-1" / "steady.nc").to_dict())
    with pytest.raises(TypeError, match="gutflow"):
        summary.replace(gutflow=None)


def test_a_file_name_that_is_not_unicode_is_kept(demo):
    name = b"M\xfcller.csv".decode(errors="surrogateescape")
    fit = bm.steady(replace(demo, name=name, notes=(f"{name} is odd.",)))
    assert fit.typed.name == name and fit.typed.messages[0].text.startswith(name)


if __name__ == "__main__":
    SCHEMA.write_text(json.dumps(json_schema(), indent=2) + "\n", "utf-8")

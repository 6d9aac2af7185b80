"""Covariates as terms, and how their effects are stated. Nothing here samples."""

import math
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import pytest

import bayesmethane as bm
from bayesmethane.messages import Message
from bayesmethane.model.model_file import load_model
from bayesmethane.recordings.studies.design import Term, make_terms
from bayesmethane.recordings.studies.gathering import gathered
from bayesmethane.report.numbers import number, ratio_limits
from bayesmethane.report.population import page, tables
from bayesmethane.results.summary import Estimate, ParameterEstimate


@pytest.fixture(scope="module")
def saved():
    return bm.load(Path(__file__).parents[1] / "results" / "saved" / "format-1" / "population.nc")


def people(**columns):
    rows = zip(*columns.values(), strict=True)
    return [SimpleNamespace(covariates=dict(zip(columns, row, strict=True))) for row in rows]


def with_effects(summary, terms, estimate, half):
    """A saved summary with other terms, each with this effect for one unit."""
    logs = {"estimate": estimate, "lower": estimate - half, "upper": estimate + half}
    known = {"sd": half / 2, "unit": "1", "informed_by": "data"}
    parameters = dict(summary.parameters)
    for term in terms:
        parameters[f"uptake_effect[{term.name}]"] = ParameterEstimate(**logs, **known)
        ratios = {key: math.exp(min(x, 300)) for key, x in logs.items()}
        parameters[f"uptake_ratio[{term.name}]"] = ParameterEstimate(**ratios, **known)
    return summary.replace(parameters=parameters, covariates={t.name: t for t in terms})


@pytest.mark.parametrize(
    ("levels", "reference"),
    [
        (["10", "2", "3"], "2"),
        (["-99", "1", "2"], "1"),
        (["declined", "f", "m"], "f"),
        (["01.02.2025", "28.12.2024"], "28.12.2024"),
        (["drug", "Placebo"], "Placebo"),
    ],
)
def test_the_default_reference(levels, reference):
    assert {t.reference for t in make_terms(people(x=levels), ["x"], {})} == {reference}


@pytest.mark.parametrize(
    ("per_kg", "step"), [(1e3, "10,000"), (1e6, "10,000,000"), (1e-3, "0.01"), (1e12, "1e+13")]
)
def test_an_effect_is_stated_for_a_readable_step(saved, per_kg, step):
    term = Term("weight", "weight", None, 74.25 * per_kg, 26 * per_kg)
    summary = with_effects(saved.typed, [term], 0.03 / per_kg, 0.008 / per_kg)
    (line,) = [line for line in page.answer(summary) if line.startswith("Effect")]
    assert f"for each {step} more" in line and "by 1.35." in line and "1.25 to 1.46" in line
    (row,) = tables._effects(summary).to_dict("records")
    assert row["step_ratio"] == pytest.approx(math.exp(0.3))
    assert row["effect"] == pytest.approx(0.03 / per_kg)


@pytest.mark.parametrize(
    ("x", "spread", "text"),
    [
        (1.00002961, 8e-6, "1.0000296"),
        (2.9612e-5, 8e-7, "2.961e−05"),
        (3.1e-12, 2e-12, "3.1e−12"),
        (3e-12, 0.1, "0"),
        (1.94e130, 1e130, "1.9e+130"),
        (10.280000013, 1e-9, "10.280"),
        (math.inf, None, "∞"),
        (2.0, math.inf, "2.0"),
    ],
)
def test_neither_too_few_digits_nor_too_many(x, spread, text):
    assert number(x, spread) == text


def test_a_limit_is_not_rounded_to_no_change():
    ratio = Estimate(estimate=2.0, sd=0.6, lower=1.004, upper=3.5, unit="1")
    assert ratio_limits(ratio) == "1.004 to 3.5"


def test_what_concerns_the_study_is_not_put_down_to_one_subject(demo):
    cohort = SimpleNamespace(recordings=[replace(demo, subject=name) for name in "ab"])
    said = [Message("few_amounts", name=x, values="123", of_study=True) for x in ("x1", "x2")]
    assert gathered(cohort.recordings, [said, []], "warning") == said


@pytest.mark.parametrize(
    ("table", "numbers", "refused"),
    [
        ("parameters.v_alv", "mean = -5.0\nsigma = 0.1", True),
        ("parameters.mu", "mean = 20.0\nsigma = 10.0", True),
        ("when_missing.ambient_ppm", "mean = -2.0\nsigma = 1.0", True),
        ("population.producer_fraction", "mean = 40.0\nsigma = 5.0", True),
        ("parameters.v_alv", "mean = 4100.0\nsigma = 300.0\nupper = 10.0", True),
        ("parameters.k_met", "mean = 0.0\nsigma = 0.1", False),
        ("parameters.v_alv", "mean = 0.0\nsigma = 3.0\nlower = 2.0", False),
    ],
)
def test_a_prior_must_be_centred_in_its_range(tmp_path, table, numbers, refused):
    path = tmp_path / "own.toml"
    path.write_text(f'[{table}]\nprior = "Normal"\n{numbers}\n')
    name = table.partition(".")[2]
    if refused:
        with pytest.raises(bm.InputError, match=f"prior of {name} .* outside its range"):
            load_model(path)
    else:
        assert load_model(path).parameters[name].mean == 0

"""Formulas of covariates."""

import pandas as pd
import pytest

import bayesmethane as bm
from bayesmethane.recordings.studies.cohort import read_cohort
from bayesmethane.recordings.studies.formulas import expand

LABELS = ["a", "b", "c", "age", "sex", "sex-code", "weight (kg)", "class", "a:b ratio", "a_b"]


@pytest.mark.parametrize(
    ("text", "terms"),
    [
        ("a*sex-code", "a|sex-code|a×sex-code"),
        ("weight (kg) * class", "weight (kg)|class|weight (kg)×class"),
        ("`body mass`:a", "body mass|a|body mass×a"),
        ("(a+b)*c", "a|b|c|a×c|b×c"),
        ("a:b*c", "a|b|c|a×b|a×b×c"),
        ("a:b", "a|b|a×b"),
        ("a:b ratio", "a:b ratio"),
        ("a*b+B:A", "a|b|a×b"),
    ],
)
def test_a_formula_is_fitted_as_it_is_written(text, terms):
    assert "|".join("×".join(term) for term in expand([text], LABELS)) == terms


@pytest.mark.parametrize(
    "text",
    [
        *("age+age^2", "age^2", "age**2", "age*age", "age:Age", "(a-a)/b+c", "a+b/c", "a+0", "-a"),
        *("a+-b", "a*b-a:b", "a+log(b)", "a+(1|b)", "y~a+b", "a+", "a*b-c", "2*a", "a+.", "a+x0"),
        *("(" * 500 + "a" + ")" * 500, "*".join("abcdefghijklmnopqrstuvwxyz")),
    ],
)
def test_any_other_formula_is_refused(text):
    rows = [{"a": i, "b": i % 2, "c": i * i, "age": 30 + i} for i in (0.5, 2, 5)]
    table = pd.DataFrame(rows).assign(subject=list("xyz"), time_s=0, ch4_ppm=9)
    with pytest.raises(bm.InputError) as raised:
        read_cohort(table, covariates=[text])
    assert raised.value.args[0].code in ("formula_not_understood", "unknown_covariate")

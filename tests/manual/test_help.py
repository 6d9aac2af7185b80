"""`help()` explains every public argument, and its examples run."""

import doctest
import inspect
import re
from pathlib import Path

import pytest

import bayesmethane as bm

PUBLIC = {name: getattr(bm, name) for name in bm.__all__}
METHODS = {
    f"Fit.{name}": getattr(bm.Fit, name)
    for name in ("against_paper", "predict", "save", "summary", "to_arviz", "to_dict")
}


@pytest.mark.parametrize("name", PUBLIC | METHODS)
def test_every_argument_is_explained(name):
    public = (PUBLIC | METHODS)[name]
    text = inspect.getdoc(public)
    if inspect.isclass(public) and issubclass(public, Exception):
        return
    assert inspect.isclass(public) or "Returns\n-------" in text
    for key, argument in inspect.signature(public).parameters.items():
        entry = re.search(rf"^\**{key} : (.+)\n    (\S.+)", text, re.M)
        as_for_fit = re.search(rf"^(\w+, )*{key}(, \w+)*\n    As for `fit`", text, re.M)
        assert key == "self" or entry or (as_for_fit and f"{key} : " in bm.fit.__doc__), key
        if entry and argument.default is not argument.empty:
            assert entry[1].endswith((", optional", f", default {argument.default!r}"))


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=[pytest.mark.xdist_group("population")] * ("population" in name))
        for name in PUBLIC
    ],
)
@pytest.mark.long
def test_its_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    test = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, {}, name, None, 0)
    failed, attempted = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(test)
    assert attempted > 1 and not failed


def test_a_notebook_shows_a_recording_and_a_fit_as_text():
    table = bm.simulate()[
        ["time_s", "ch4_ppm", "alveolar_ventilation_l_min", "cardiac_output_l_min"]
    ]
    recording = bm.Recording(table, name="<b>x</b>", simulated=True, notes=("<i>note</i>",))
    for shown, number in ((recording, "1800"), (bm.steady(recording), "k_pr_gut")):
        page = shown._repr_html_()
        assert "&lt;b&gt;x&lt;/b&gt; (simulated data)" in page and number in page
        assert "&lt;i&gt;note" in page and "<b>" not in page
    assert "Room air was not given" in page


def test_the_citation_has_this_version():
    text = (Path(__file__).parents[2] / "CITATION.cff").read_text("utf-8")
    assert f"\nversion: {bm.__version__}\n" in text

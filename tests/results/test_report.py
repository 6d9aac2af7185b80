import json
import os
import re
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayesmethane as bm
from bayesmethane.analyses.common import make_problem
from bayesmethane.model import prediction
from bayesmethane.report.figures import figure_files
from bayesmethane.report.folder import file_name
from bayesmethane.report.methods import methods
from bayesmethane.report.numbers import number, probability
from bayesmethane.report.population import page as population_page
from bayesmethane.report.spreadsheets import csv
from bayesmethane.results.fit import with_summary

HOSTILE = '<script>document.title="ran"</script><b>x</b> $\\frac$'


@pytest.fixture(scope="module")
def folder(demo_fit, tmp_path_factory):
    summary = demo_fit.typed.replace(name=HOSTILE, warnings=[HOSTILE])
    folder = tmp_path_factory.mktemp("report")
    bm.write_report(with_summary(demo_fit.idata, summary), folder)
    return folder


@pytest.mark.xdist_group("report")
def test_the_folder_holds_the_result(folder, demo_fit):
    drawn = ("fit", "uptake", "residuals", "comparison", "priors", "trace")
    figures, tables = {f"{name}.png" for name in drawn}, {"summary.csv", "phases.csv"}
    names = {path.name for path in folder.glob("[!.]*")}
    assert names == figures | tables | {"fit.nc", "summary.json", "report.html"}
    assert json.loads((folder / "summary.json").read_text()) == bm.load(folder / "fit.nc").to_dict()
    table = pd.read_csv(folder / "summary.csv", index_col="parameter")
    np.testing.assert_allclose(table["estimate"], demo_fit.summary()["estimate"])
    assert table["simulated"].all()


@pytest.mark.xdist_group("report")
def test_the_page_is_ordered_self_contained_and_escaped(folder):
    page = (folder / "report.html").read_text(encoding="utf-8")
    titles = re.findall(r"<h2>(.*?)</h2>", page)
    assert titles[:3] == ["Answer", "Warnings", "The fit"] and titles[-1] == "Methods"
    assert "only as certain as mu" in page and "These data are simulated" in page
    assert "<script" not in page and "<b>" not in page
    assert all(link.startswith("data:") for link in re.findall(r'(?:src|href)="([^"]*)', page))


def test_the_methods_say_how_ventilation_was_derived(demo, demo_fit):
    cart = demo.table[["time_s", "ch4_ppm", "ambient_ppm"]].assign(petco2_mmhg=38.0)
    cart["vco2_l_min"] = demo.table["alveolar_ventilation_l_min"] * 38 / 863
    derived = methods(bm.fit_least_squares(cart).typed)
    assert "Source of alveolar ventilation: 863 × VCO2 / PetCO2, at BTPS." in derived
    assert "Source of cardiac output: from alveolar ventilation" in derived
    assert "Source of" not in methods(demo_fit.typed)


@pytest.mark.xdist_group("report")
def test_the_page_in_chromium(folder, tmp_path):
    browser = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
    if browser is None:
        pytest.skip("Chromium is not installed")
    flags = ["--headless", "--disable-gpu", "--no-first-run", "--disable-background-networking"]
    flags += ["--disable-component-update", "--disable-sync", f"--user-data-dir={tmp_path}"]
    flags += ["--host-resolver-rules=MAP * ~NOTFOUND"] + ["--no-sandbox"] * (os.geteuid() == 0)

    def run(action):
        address = (folder / "report.html").as_uri()
        done = subprocess.run(
            [browser, *flags, action, address], capture_output=True, timeout=200, check=True
        )
        return done.stdout.decode()

    page = run("--dump-dom")
    assert "<title>Methane production: &lt;script&gt;" in page
    assert page.count("<img") == 6
    run(f"--print-to-pdf={tmp_path / 'report.pdf'}")
    assert 3 <= len(re.findall(rb"/Type\s*/Page\b", (tmp_path / "report.pdf").read_bytes())) <= 12


@pytest.mark.long
def test_figures_show_the_data_with_units(demo, demo_fit, quick_fit):
    figure = bm.plot(demo_fit)
    assert figure.get_suptitle() == "Simulated data"
    assert len(figure.axes) == 4 and all("(" in axes.get_ylabel() for axes in figure.axes)
    lines = {line.get_label(): line for line in figure.axes[0].lines}
    np.testing.assert_array_equal(lines["readings"].get_ydata(), demo.table["ch4_ppm"])
    problem, posterior = make_problem(demo, "default", None), demo_fit.idata["posterior"]
    draws = {name: posterior[name].to_numpy()[0] for name in (*problem.priors, *problem.latent)}
    expected = np.median(prediction.expected(problem, draws), axis=0)
    np.testing.assert_allclose(lines["model"].get_ydata(), expected, rtol=0.01)

    constant = quick_fit(demo, model="constant")
    lines = {line.get_label(): line for line in bm.plot(constant).axes[0].lines}
    fitted = constant.summary().loc[["uptake", "k_pr_rpt", "v_alv"], "estimate"].to_dict()
    expected = bm.simulate(fixed=fitted)["ch4_ppm"]
    np.testing.assert_allclose(lines["model"].get_ydata(), expected, rtol=0.01)
    with pytest.raises(bm.InputError, match="did you mean residuals"):
        bm.plot(demo_fit, "residual")


@pytest.fixture(scope="module")
def saved():
    return bm.load(Path(__file__).parent / "saved" / "format-1" / "two-stages.nc")


def test_a_figure_for_a_journal_keeps_its_text_and_fits_a_column(saved, monkeypatch):
    drawers = {name: population_page.drawers(saved)[name] for name in ("paired", "fit")}
    monkeypatch.setattr(population_page, "drawers", lambda fit: drawers)
    shown, files = figure_files(saved, "svg")
    assert (list(shown), list(files)) == (["paired", "fit"], ["paired.svg", "fit.svg"])
    for content in files.values():
        root = ElementTree.fromstring(content)
        texts = list(root.iter("{http://www.w3.org/2000/svg}text"))
        assert {"before", "after", "Simulated data"} <= {text.text for text in texts}
        assert float(root.get("width").removesuffix("pt")) / 72 * 25.4 < 89
        assert min(float(re.search(r"([\d.]+)px", x.get("style"))[1]) for x in texts) >= 7
    del drawers["fit"]
    pdf = figure_files(saved, "pdf")[1]["paired.pdf"]
    assert b"/FontFile2" in pdf and b"/Type3" not in pdf and b"/Subtype /Image" not in pdf


def test_colours_follow_the_arm_and_lines_the_person(saved):
    """The second subject is given the arms in the other order."""
    subjects = dict(saved.typed.subjects)
    one, two = subjects["S2"].visits
    swapped = [one.replace(covariates=two.covariates), two.replace(covariates=one.covariates)]
    subjects["S2"] = subjects["S2"].replace(visits=swapped)
    fit = with_summary(saved.idata, saved.typed.replace(subjects=subjects))

    figure = bm.plot(fit, "fit")
    keys = {key.get_label(): key for key in figure.legends[0].legend_handles}
    curves = [[x.get_color() for x in panel.lines[2::3]] for panel in figure.axes[:2]]
    assert curves[0] == curves[1][::-1] == [keys[arm].get_color() for arm in ("before", "after")]
    assert len({key.get_marker() for key in keys.values()}) == 2

    people, effect = bm.plot(fit, "paired").axes
    lines = [line.get_ydata().tolist() for line in people.lines if len(line.get_ydata()) == 2]
    first = [visit.uptake.estimate for visit in subjects["S1"].visits]
    assert lines == [first, [two.uptake.estimate, one.uptake.estimate]]
    ratio = fit.typed.parameters["uptake_ratio[treatment]"]
    assert effect.collections[0].get_segments()[0][:, 0].tolist() == [ratio.lower, ratio.upper]


@pytest.mark.parametrize(("rows", "k_pr_gut"), [(1, 51.4), (3, 51.4), (30, 0.0)])
@pytest.mark.long
def test_every_method_reports_on_few_rows(rows, k_pr_gut, quick_fit, tmp_path):
    table = bm.simulate(fixed={"k_pr_gut": k_pr_gut}, noise=True, seed=1)[:: 361 // rows + 1]
    recording = replace(bm.read(table), name="few")
    for fit in (quick_fit(recording), bm.fit_least_squares(recording), bm.steady(recording)):
        page = bm.write_report(fit, tmp_path).read_text(encoding="utf-8")
        text = re.sub(r"<[^>]*>", " ", page)
        assert "Methane taken up" in text and not re.search(r"\b(nan|None|inf)\b", text)
    kept = [bm.load(tmp_path / f"previous-{n}" / "fit.nc").to_dict()["method"] for n in (1, 2)]
    assert kept == ["bayes", "ls"]
    assert not list(tmp_path.glob("*.png"))


@pytest.mark.parametrize(
    ("x", "spread", "text"),
    [
        (10.1432, 0.25, "10.14"),
        (50.12, 35, "50"),
        (1618, 1100, "1600"),
        (0.00313, 0.1, "0.0031"),
        (-0.83, 0.2, "−0.83"),
    ],
)
def test_digits_follow_the_uncertainty(x, spread, text):
    assert number(x, spread) == text


def test_probabilities_are_never_certain():
    assert [probability(p).split()[0] for p in (0, 0.5, 1)] == ["under", "50", "over"]


def test_formulas_stay_text_in_csv():
    written = csv(pd.DataFrame({"=a": ["=1+1", "@x", "007"], "b": [-1.5, 2, 3]}))
    assert written.decode("utf-8-sig").split() == ["'=a,b", "'=1+1,-1.5", "'@x,2.0", "007,3.0"]


@settings(derandomize=True, database=None)
@given(st.text())
def test_any_text_gives_a_plain_file_name(text):
    name = file_name(text)
    assert name and name[0] not in ".-" and not set(name) & set('/\\:*?"<>| \0')

"""A page for each patient. The fits are saved ones of simulated data; the samples are made up."""

import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayesmethane as bm
from bayesmethane.clinic.own_figures import own_figures
from bayesmethane.model.model_file import load_model
from bayesmethane.report.page import html
from bayesmethane.report.patient.pages import page_names, patient_pages
from bayesmethane.results.summary import LeftOut

SAVED = Path(__file__).parents[1] / "results" / "saved" / "format-1"


def measured(count=4, top=50):
    table = {"time_s": np.linspace(0, 10800, count), "h2_ppm": np.linspace(5, top, count).round()}
    table |= {
        "ch4_ppm": np.linspace(12, 18, count).round(),
        "co2_percent": [5.2] * (count - 1) + [3],
    }
    return own_figures(bm.read(pd.DataFrame(table)), load_model("breath-test"))


@pytest.fixture(scope="module")
def clinic():
    """A summary with these patients, each with these tests."""
    summary = bm.load(SAVED / "clinic.nc").typed
    subject = next(iter(summary.subjects.values()))

    def made(patients):
        def visits(tests):
            return [subject.visits[0].replace(visit=name, measured=x) for name, x in tests.items()]

        subjects = {name: subject.replace(visits=visits(x)) for name, x in patients.items()}
        return summary.replace(subjects=subjects)

    return made


def row(page, title):
    cells = re.search(rf'<th scope="row">{title}</th>(.*?)</tr>', page.decode())[1]
    return re.findall(r"<td[^>]*>(.*?)</td>", cells.replace("\xa0", " "))


def test_a_page_has_one_patients_tests_and_no_others(clinic):
    summary = clinic(
        {"A": {"before": measured(), "after": measured(top=11)}, "B": {"1": measured(top=95)}}
    )
    pages = patient_pages(summary)
    page = pages["patients/A.html"]
    assert list(pages) == ["patients/A.html", "patients/B.html"]
    assert row(page, "H₂ peak, ppm") == ["50", "11"] and row(page, "H₂, ppm") == [
        "5",
        "7",
        "9",
        "11",
    ]
    verdicts = row(page, "Hydrogen rises 20 ppm at any time")
    assert re.fullmatch(r"yes \(over 99 %\), no \(\d %\)", ", ".join(verdicts))
    assert page.count(b'class="cross"') == 2 * 2 + 1  # of each gas and test, and in the key
    assert all(x in page.decode() for x in ("simulated", "no diagnosis", "Rezaie", "baseline + 20"))
    report = html(summary, {})
    assert report.index("As measured") < report.index("Variance components") and ">95<" in report


def test_a_test_that_was_left_out_keeps_its_own_figures(clinic):
    entry = LeftOut(subject="A", visit="before", place=0, cause="", measured=measured(top=77))
    (page,) = patient_pages(clinic({"A": {"after": measured()}}).replace(left_out=[entry])).values()
    assert row(page, "H₂ peak, ppm") == ["77", "50"] and b"before: the model does not" in page
    assert row(page, "Methane uptake, µmol/min")[0] == "–"


def test_one_test_has_the_same_figures_and_an_old_fit_has_none():
    old = bm.load(SAVED / "breath-test.nc").typed
    assert patient_pages(old) == {} and "As measured" not in html(old, {})
    summary = old.replace(measured=measured(top=77))
    assert row(patient_pages(summary)["patient.html"], "H₂ rise, ppm") == ["72"]
    assert ">72<" in html(summary, {})


@pytest.mark.parametrize("ch4", [[12, 12, 13, 12, 13, 13], [12, 13, 17, 23, 26, 25]])
def test_the_fit_of_one_test_gets_its_page_and_tells_a_rise(ch4, quick_fit):
    table = {"time_s": 1200.0 * np.arange(6), "ch4_ppm": ch4, "h2_ppm": [3, 3, 9, 30, 41, 40]}
    fit = quick_fit(pd.DataFrame(table).assign(co2_percent=5.3), model="breath-test", cores=1)
    summary, rises = fit.typed, ch4[-1] > 20
    assert summary.p_rise > 0.95 if rises else summary.p_rise < 0.5
    assert ("no clear rise" in html(summary, {})) != rises
    page = patient_pages(summary)["patient.html"]
    assert row(page, "CH₄ rise, ppm") == [str(max(ch4) - 12)] and row(
        page, "H₂ rise by 90 min, ppm"
    ) == ["38"]
    assert row(page, "Probability that methane rose by a quarter") != ["–"]


def test_users_text_stays_text(clinic):
    names = ["<b>x</b>", "../up", "..-up", "a", "A", "NUL", "x" * 300, "x" * 301, "Müller"]
    summary = clinic({name: {"<i>": measured()} for name in names})
    files = list(page_names(summary).values())
    assert len({name.casefold() for name in files}) == len(names)
    assert all(re.fullmatch(r"patients/\w[\w.-]{0,80}\.html", name) for name in files)
    assert not any(b"<b>" in page or b"<i>" in page for page in patient_pages(summary).values())


@pytest.mark.long
@pytest.mark.xdist_group("app")
def test_the_fullest_page_prints_on_one_sheet(clinic):
    from playwright.sync_api import sync_playwright

    path = shutil.which("chromium") or shutil.which("chromium-browser")
    if path is None:
        pytest.skip("Chromium is not installed")
    tests = {f"Follow-up visit number {i} after the treatment": measured(20, 250) for i in range(9)}
    summary = clinic({"Wolfeschlegelsteinhausen " * 5: tests})
    summary = summary.replace(diagnostics=summary.diagnostics.replace(converged=False))
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=path, args=["--disable-gpu"]).new_page()
        page.set_content(next(iter(patient_pages(summary).values())).decode())
        for paper in ("A4", "Letter"):
            assert len(re.findall(rb"/Type\s*/Page\b", page.pdf(format=paper))) == 1

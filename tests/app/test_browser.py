"""From upload to download in Chromium, in a window 800 pixels wide. All data are simulated."""

import json
import shlex
import shutil
import zipfile
from pathlib import Path

import psutil
import pytest
from playwright.sync_api import expect, sync_playwright

from bayesmethane.app.examples import HEAD_START_S, example_files
from bayesmethane.app.uploads import LIMIT_BYTES

pytestmark = [pytest.mark.long, pytest.mark.xdist_group("app")]

FIT_MS = 600_000  # a first fit compiles, perhaps beside other tests
SHORT = {"Seed": "5", "Chains": "2", "Draws in each chain": "60", "Tuning steps": "60"}
SHORT |= {"Target acceptance": "0.8", "Cores": "1"}


@pytest.fixture(scope="module")
def browser():
    path = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
    if path is None:
        pytest.skip("Chromium is not installed")
    expect.set_options(timeout=60_000)
    with sync_playwright() as playwright:
        only_here = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
        yield playwright.chromium.launch(executable_path=path, args=[only_here, "--disable-gpu"])


@pytest.fixture
def page(browser, address):
    """No test may raise an error in the page, ask for anything elsewhere or scroll sideways."""
    with browser.new_context(viewport={"width": 800, "height": 700}) as context:
        context.set_default_timeout(60_000)
        faults, asked = [], []
        context.on("weberror", lambda error: faults.append(error.error))
        context.on("console", lambda line: line.type == "error" and faults.append(line.text))
        context.on("request", lambda request: asked.append(request.url))
        page = context.new_page()
        page.goto(address)
        yield page
        assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
        assert faults == []
        assert all(url.startswith((address.partition("?")[0], "data:")) for url in asked)


@pytest.fixture
def files(tmp_path):
    def write(example):
        for name, content in example_files(example).items():
            (tmp_path / name).write_bytes(content)
            yield tmp_path / name

    return lambda example: list(write(example))


def button(page, name):
    return page.get_by_role("button", name=name)


def idle(page):
    expect(page.locator("main")).to_have_attribute("aria-busy", "false")


def shorten(page):
    page.get_by_text("Sampling", exact=True).click()
    for label, text in SHORT.items():
        page.get_by_label(label, exact=True).fill(text)


def downloaded(page, press=None):
    link = page.get_by_role("link", name="Download results")
    expect(link.or_(page.get_by_text("The analysis stopped"))).to_be_visible(timeout=FIT_MS)
    assert page.locator("#status").inner_text() == ""
    with page.expect_download() as download:
        (press or link.click)()
    with zipfile.ZipFile(download.value.path()) as archive:
        return json.loads(archive.read("summary.json")), archive.namelist()


def without_timings(x):
    if not isinstance(x, dict):
        return x
    return {k: without_timings(v) for k, v in x.items() if k not in ("compile_s", "sampling_s")}


def repeated(page, command):
    """The summary.json that the page's command gives, among the user's own files."""
    command(*shlex.split(page.locator("#command").text_content())[1:])
    return without_timings(json.loads(Path("results", "summary.json").read_text()))


def methane_start_s(page):
    return json.loads(page.locator("#chart").get_attribute("data-traces"))[0]["time_s"][0]


def test_one_file_by_keyboard_gives_what_its_command_gives(page, files, command, tmp_path):
    def tab_to(target):
        expect(target).to_be_attached()
        for _ in range(60):
            page.keyboard.press("Tab")
            if target.evaluate("element => element === document.activeElement"):
                return
        pytest.fail(f"Tab does not reach {target}")

    with page.expect_file_chooser() as chooser:
        tab_to(page.locator("input[type=file]"))
        page.keyboard.press("Space")
    chooser.value.set_files(files("ride"))

    tab_to(page.locator("#chart"))
    expect(page.locator("#chart polyline")).to_have_count(3)
    for key in ("+", "+", "ArrowRight"):
        page.keyboard.press(key)
    ticks = [int(tick) for tick in page.locator("#chart .time").all_text_contents()[:-1]]
    assert 750 < min(ticks) < max(ticks) < 1250  # a quarter of 1800 s, moved by a fifth of that

    tab_to(page.get_by_text("Sampling", exact=True))
    page.keyboard.press("Enter")
    for label, text in SHORT.items():
        tab_to(page.get_by_label(label, exact=True))
        page.keyboard.type(text)
    tab_to(button(page, "Fit"))
    page.keyboard.press("Enter")

    def press():
        tab_to(page.get_by_role("link", name="Download results"))
        page.keyboard.press("Enter")

    summary, names = downloaded(page, press)
    assert {"report.html", "fit.nc", "summary.csv"} <= set(names)
    assert (summary["settings"]["seed"], summary["settings"]["draws"]) == (5, 60)
    expect(page.locator("#results")).to_contain_text("These data are simulated")
    expect(page.locator("#command")).to_be_hidden()
    assert without_timings(summary) == repeated(page, command)
    assert (Path(page.locator("#kept").inner_text()) / "fit.nc").is_file()

    # A warning's cure is a link that sets its field.
    link = page.locator("#results .warning").get_by_role("link", name="Draws in each chain")
    draws = link.get_attribute("data-value")
    link.press("Enter")
    expect(page.get_by_label("Draws in each chain")).to_have_value(draws)
    expect(page.get_by_label("Draws in each chain")).to_be_focused()


def test_several_recordings_each_by_itself(page, files, command, tmp_path):
    (ride,) = files("ride")
    other = tmp_path / "R&D (1).csv"
    other.write_text("".join(ride.read_text().splitlines(keepends=True)[:-20]))
    page.set_input_files("input[type=file]", [ride, other])
    expect(page.get_by_label("each by itself")).to_be_checked()
    page.get_by_label("least squares").check()
    page.get_by_text("Sampling", exact=True).click()
    page.get_by_label("Cores").fill("1")
    button(page, "Fit").click()
    summary, names = downloaded(page)
    assert [row["status"] for row in summary["files"]] == ["done", "done"]
    assert "simulated-ride/report.html" in names and summary == repeated(page, command)
    with page.expect_popup() as report:
        page.get_by_role("link", name=other.name).click()
    expect(report.value.get_by_role("heading", level=1)).to_contain_text(other.name)

    # Our own report holds megabytes in one line, and is no recording.
    page.set_input_files("input[type=file]", tmp_path / "results/simulated-ride/report.html")
    expect(page.locator("#files .error")).to_contain_text("report.html")
    assert len(page.content()) < 200_000


def test_analyser_and_cart_are_lined_up(page, files, tmp_path, monkeypatch):
    for path in files("two-clocks"):
        page.set_input_files("input[type=file]", path)
    expect(page.locator("#clocks")).to_be_visible()
    idle(page)
    assert abs(methane_start_s(page)) <= 10  # the data leave no doubt of the offset

    page.get_by_label("Offset of simulated-analyser.csv").fill("5000")
    expect(page.locator("#clocks .error")).to_contain_text("does not overlap")
    assert methane_start_s(page) == 5000 + HEAD_START_S
    page.get_by_label("Offset of simulated-analyser.csv").fill("0")
    expect(page.locator("#clocks")).to_contain_text("out of step")
    assert methane_start_s(page) == HEAD_START_S
    expect(page.locator("#clocks .warning a")).to_have_attribute("data-value", "auto")
    button(page, "60 s earlier").dblclick()
    expect(page.locator("#clocks .notices")).to_have_text("")
    idle(page)
    assert methane_start_s(page) == 0
    button(page, "Find it from the data").click()
    expect(page.get_by_label("Offset of simulated-analyser.csv")).to_have_value("auto")
    idle(page)
    assert abs(methane_start_s(page)) <= 10

    page.get_by_label("Methane in room air, ppm").fill("3,37")
    page.get_by_label("least squares").check()
    button(page, "Fit").click()
    summary, _ = downloaded(page)
    assert summary["parameters"]["k_pr_gut"]["estimate"] == pytest.approx(51.4, rel=0.02)

    monkeypatch.chdir(tmp_path)
    exec(page.locator("#python").text_content(), {})
    again = json.loads((tmp_path / "results" / "summary.json").read_text())
    assert again["parameters"] == summary["parameters"]

    button(page, "10 s later").click()
    expect(page.locator("#results")).to_contain_text("have changed since")


def test_a_clinics_wide_sheet(page, files, command):
    page.set_input_files("input[type=file]", files("clinic"))
    expect(page.get_by_label("Breath test")).to_be_checked()
    shorten(page)
    button(page, "Fit").click()
    summary, names = downloaded(page)
    assert "visits.csv" in names and not any(name.startswith(".") for name in names)
    rising, steady, none = (summary["subjects"][name]["visits"][0] for name in "ABC")
    # So short a run gives medians, but no ends of an interval.
    assert rising["uptake_end_ratio"]["estimate"] > 2 > steady["uptake_end_ratio"]["estimate"]
    assert (steady["p_10_ppm"], none["p_10_ppm"]) == (1, 0)
    assert without_timings(summary) == repeated(page, command)
    with page.expect_popup() as patient:
        page.locator("#patients").get_by_role("link", name="C").click()
    expect(patient.value.get_by_role("row", name="H₂ rise, ppm")).to_contain_text("48")


def test_the_shared_clinic_is_taken_to_its_answer(page, shared_data):
    page.set_input_files("input[type=file]", shared_data / "clinic" / "before-after.csv")
    expect(page.locator("#study")).to_contain_text("12 subjects, with 24 recordings")
    shorten(page)
    button(page, "Fit").click()
    _, names = downloaded(page)
    assert "patients/G012.html" in names
    first = page.locator("#patients tbody tr").first.locator("th, td").all_inner_texts()
    assert first[:10] == ["G001", "before", "15", "22", "7", "7", "16", "9", "2", "0"]


def test_the_shared_crossover_is_taken_to_its_answer(page, shared_data, command, tmp_path):
    own = [shutil.copy(path, tmp_path) for path in sorted((shared_data / "crossover").iterdir())]
    page.set_input_files("input[type=file]", own)
    expect(page.locator("#study")).to_contain_text("4 subjects, with 8 recordings")
    expect(page.locator("#levels")).to_contain_text("drug (4), placebo (4)")
    expect(page.locator("#visits")).to_contain_text("236")
    page.get_by_label("treatment", exact=True).check()
    page.get_by_label("compared with").select_option("placebo")
    shorten(page)
    button(page, "Fit").click()
    summary, _ = downloaded(page)
    ratio = summary["parameters"]["uptake_ratio[treatment]"]["estimate"]
    assert ratio == pytest.approx(0.594, rel=0.15)
    expect(page.locator("#answer")).to_contain_text("drug against placebo")
    assert without_timings(summary) == repeated(page, command)


def test_a_bad_file_is_corrected_on_the_page(page, demo, tmp_path):
    table = demo.table[["time_s", "ch4_ppm", "alveolar_ventilation_l_min", "ambient_ppm"]].copy()
    table["ch4_ppm"] *= 1000
    table.loc[40, "alveolar_ventilation_l_min"] = -3
    labels = ["Time (s)", "Channel <b>1</b> (counts)", "VA (L/min)", "ambient_ppm"]
    table.to_csv(tmp_path / "simulated.csv", header=labels, index=False)
    page.set_input_files("input[type=file]", tmp_path / "simulated.csv")
    expect(page.locator(".field", has_text="Impossible values")).to_contain_text("row 42")
    expect(button(page, "Fit")).to_be_disabled()

    page.get_by_role("link", name="Correct this first").click()
    expect(page.get_by_label("Impossible values")).to_be_focused()
    page.get_by_label("Impossible values").select_option("Leave out")
    expect(page.locator("#files")).to_contain_text("has no methane")
    page.get_by_label(f"Read {labels[1]} as").select_option("Methane in breath")
    expect(page.locator("tbody", has_text=labels[1]).locator(".error")).to_contain_text("counts")
    page.get_by_label(f"Unit of {labels[1]}").select_option("ppb")
    page.get_by_label("least squares").check()
    button(page, "Fit").click()
    summary, _ = downloaded(page)
    assert summary["parameters"]["k_pr_gut"]["estimate"] == pytest.approx(51.4, rel=0.02)
    assert "impossible_left_out" in [message["code"] for message in summary["messages"]]


def test_two_tabs_keep_their_own_data_through_a_reload(page, address, tmp_path):
    other = page.context.new_page()
    other.goto(address)
    for tab, ppm in ((page, 30), (other, 70)):
        content = f"time_s,ch4_ppm\n0,{ppm}\n1200,{ppm}\n".encode()
        file = {"name": "same.csv", "mimeType": "text/csv", "buffer": content}
        tab.set_input_files("input[type=file]", file)
        tab.get_by_label("Methane in room air, ppm").fill(str(ppm / 20))
        tab.keyboard.press("Tab")
        idle(tab)
    # Its request is lost, as one can be in a reload.
    page.evaluate("() => { window.fetch = () => new Promise(() => {}); }")
    page.locator("#pressure").fill("755 mmHg")
    for tab, ppm in ((page, 30), (other, 70)):
        tab.reload()
        assert json.loads(tab.locator("#chart").get_attribute("data-traces"))[0]["values"][0] == ppm
        expect(tab.get_by_label("Methane in room air, ppm")).to_have_value(str(ppm / 20))
    expect(page.locator("#pressure")).to_have_value("755 mmHg")

    with (tmp_path / "big.csv").open("wb") as big:
        big.truncate(LIMIT_BYTES + 1)
    page.set_input_files("input[type=file]", tmp_path / "big.csv")
    expect(page.get_by_role("alert")).to_contain_text("above the limit of 100 MB")


def test_a_fit_outlasts_a_reload_and_is_cancelled_whole(page, files, tmp_path):
    (ride,) = files("ride")
    page.set_input_files("input[type=file]", [ride, shutil.copy(ride, tmp_path / "again.csv")])
    page.get_by_text("Sampling", exact=True).click()
    page.get_by_label("Tuning steps").fill("1000000")
    before = set(psutil.Process().children())
    button(page, "Fit").click()
    expect(page.get_by_text("0 of 2 recordings are done")).to_be_visible()
    (batch,) = set(psutil.Process().children()) - before
    while not any("popen_loky" in " ".join(child.cmdline()) for child in batch.children()):
        page.wait_for_timeout(100)
    family = [batch, *batch.children(recursive=True)]

    page.reload()
    button(page, "Cancel").click()
    expect(page.get_by_text("Cancelled.")).to_be_visible()
    expect(button(page, "Fit")).to_be_focused()
    assert [p for p in family if p.is_running() and p.status() != psutil.STATUS_ZOMBIE] == []

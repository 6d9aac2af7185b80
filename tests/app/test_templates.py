"""Every template is drawn, for each kind of analysis and in each state of its fit."""

import io
import zipfile
from contextlib import chdir
from pathlib import Path

import pytest

import bayesmethane as bm
from bayesmethane.app import preview, routes
from bayesmethane.app.fields import KINDS
from bayesmethane.cli import main
from bayesmethane.recordings.protocol import paper_protocol

SAVED = Path(__file__).parents[1] / "results" / "saved" / "format-1"
RIDE = "time_s,ch4_ppm,alveolar_ventilation_l_min\n0,30,10\n10,31,10\n20,29,10\n"


def simulated(seed, **changes):
    table = bm.simulate(paper_protocol(60.0), noise=True, seed=seed).assign(**changes)
    return table.to_csv(index=False)


@pytest.mark.parametrize("kind", KINDS)
def test_every_state_is_drawn(kind, session, end_fit):
    analysis, page, get = session.analysis, session.page, session.get
    assert 'id="examples"' in page()
    session.add("a.csv", simulated(1))
    if kind != "fit":
        session.add("b.csv", simulated(2))
        session.add("flat.csv", simulated(3, ch4_ppm=[24.0, 26, 25] * 10 + [25]))
    analysis.set({"kind": kind, "model": "ls", "ambient": "-1"})
    assert "Correct this first" in page()
    analysis.set({"ambient": ""})

    analysis.fit()
    assert 'id="cancel"' in page() and get("/progress").json["state"] == "running"
    analysis.run.cancel()
    assert "Cancelled." in page() and get("/progress").json["state"] == "cancelled"
    analysis.fit()
    (analysis.run.folder / "work" / "log").write_text("error: pass --ambient 2.")
    end_fit(analysis.run)
    assert "The analysis stopped." in page() and "“Methane in room air” to 2</a>." in page()

    analysis.fit()
    with chdir(folder := analysis.run.folder / "work" / "files"):
        if kind == "batch":  # with a row of each sort
            (folder / "b.csv").write_text("time_s,ch4_ppm\n0,twelve\n")
            assert main([*analysis.run.command.words(), "--cores", "1"]) == 2
        elif kind == "fit":
            assert main(["steady", "a.csv", "--out", "results"]) == 0
        else:
            (folder / "results").mkdir()
            summary = bm.load(SAVED / "population.nc").idata.attrs["summary"]
            (folder / "results" / "summary.json").write_text(summary)
    end_fit(analysis.run)
    shown = page()
    if kind == "batch":
        assert all(f"<td>{status}</td>" in shown for status in ("done", "failed", "poor fit"))
        assert b"Answer" in get("/results/a/report.html").data
    else:
        assert shown.index('id="answer"') < shown.index("Download results")
    assert shown.index("Download results") < shown.index('<details id="repeat">')
    download = zipfile.ZipFile(io.BytesIO(get("/results.zip").data))
    assert kind == "population" or {x.external_attr >> 16 & 0o777 for x in download.infolist()} == {
        0o600
    }

    analysis.set({"ambient": "3.4"})
    assert 'id="outdated"' in page()
    undrawn = set(session.app.jinja_env.list_templates()) - {
        name for _, name in session.app.jinja_env.cache
    }
    assert undrawn == (set() if kind == "population" else {"study.html"})


@pytest.fixture
def finish(session, end_fit):
    def finished():
        session.analysis.fit()
        with chdir(session.analysis.run.folder / "work" / "files"):
            assert main(["steady", "--ch4", "20", "--ventilation", "5", "--out", "results"]) == 0
        end_fit(session.analysis.run)
        return session.analysis.run

    session.add("ride.csv", RIDE)
    return finished


@pytest.mark.parametrize(
    ("owner", "name"),
    [(routes, "Outcome"), (preview, "layout_of"), (preview, "traces"), (preview.Preview, "beside")],
)
def test_a_fault_of_ours_leaves_the_page_usable(owner, name, session, finish, monkeypatch):
    finish()
    monkeypatch.setattr(owner, name, lambda *_: 1 / 0)
    session.analysis.set({})
    page = session.get().text
    assert all(x in page for x in ("fault of its own", "remove:ride.csv", "Download results"))
    assert (
        "summary.json" in zipfile.ZipFile(io.BytesIO(session.get("/results.zip").data)).namelist()
    )


def test_results_are_kept_where_the_page_says_and_uploads_are_not(session, finish, tmp_path):
    first, second = finish(), finish()
    assert (first.kept.name, second.kept.name) == ("ride-results", "ride-results-2")
    assert f">{second.kept}<" in session.page()
    session.analysis.fit()
    assert len(list(tmp_path.rglob("ride.csv"))) == 2  # the upload, and the fit's copy
    session.analysis.remove("ride.csv")
    assert [path for path in (tmp_path / "private").rglob("*") if path.is_file()] == []
    assert len(list((tmp_path / "kept").glob("*/report.html"))) == 2


def test_results_that_cannot_be_kept_can_still_be_downloaded(session, finish, tmp_path):
    (tmp_path / "kept").touch()
    finish()
    assert "Download them now" in session.page() and session.get("/results.zip").data

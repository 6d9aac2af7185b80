"""Every template is drawn, for each kind of analysis and in each state of its fit."""

import io
import zipfile
from contextlib import chdir
from functools import partial
from types import SimpleNamespace

import pytest

import bayesmethane as bm
from bayesmethane.app import runs
from bayesmethane.app.analysis import Analyses
from bayesmethane.app.fields import KINDS
from bayesmethane.app.server import make_app
from bayesmethane.cli import main
from bayesmethane.recordings.protocol import paper_protocol

MARKS = {"running": 'id="cancel"', "cancelled": "Cancelled.", "failed": "The analysis stopped."}


@pytest.fixture
def process(monkeypatch):
    """In place of the command's own: it runs until a test gives it a `status`."""
    process = SimpleNamespace(status=None, poll=lambda: process.status)
    fake = SimpleNamespace(Popen=lambda *_, **__: process, DEVNULL=None)
    monkeypatch.setattr(runs, "subprocess", fake)
    return process


def simulated(seed, **changes):
    table = bm.simulate(paper_protocol(60.0), noise=True, seed=seed).assign(**changes)
    return io.BytesIO(table.to_csv(index=False).encode())


@pytest.mark.parametrize("kind", KINDS)
def test_every_state_is_drawn(kind, process, tmp_path):
    analyses = Analyses(tmp_path)
    app, key = make_app(analyses, "t", 80), analyses.new()
    analysis = analyses[key]
    get = partial(app.test_client().get, query_string={"token": "t"})

    def page():
        response = get(f"/{key}")
        assert response.status_code == 200
        return response.text

    assert 'id="examples"' in page()
    analysis.add("a.csv", simulated(1))
    if kind != "fit":
        analysis.add("b.csv", simulated(2))
        analysis.add("flat.csv", simulated(3, ch4_ppm=[24.0, 26, 25] * 10 + [25]))
    analysis.set({"kind": kind, "model": "ls", "ambient": "-1"})
    assert "Correct this first" in page()
    analysis.set({"ambient": ""})
    assert 'id="fitting"' in page()

    analysis.fit()
    run = analysis.run
    for state, mark in MARKS.items():
        process.status, run._cancelled = None if state == "running" else 2, state == "cancelled"
        assert run.state == state and mark in page()
        assert get(f"/{key}/progress").json["state"] == state

    with chdir(run.results.parent):
        if kind == "batch":  # only its page reads the results, here with a row of each sort
            (run.results.parent / "b.csv").write_text("time_s,ch4_ppm\n0,twelve\n")
            assert main([*run.command.words(), "--cores", "1"]) == 2
        else:
            assert main(["steady", "a.csv", "--out", "results"]) == 0
    shown = page()
    assert "Download results" in shown
    if kind == "batch":
        assert all(f"<td>{status}</td>" in shown for status in ("done", "failed", "poor fit"))
    assert get(f"/{key}/report" + "/a" * (kind == "batch")).status_code == 200
    download = zipfile.ZipFile(io.BytesIO(get(f"/{key}/results.zip").data))
    assert {entry.external_attr >> 16 & 0o777 for entry in download.infolist()} == {0o600}

    analysis.set({"ambient": "2"})
    assert 'id="outdated"' in page()
    assert {name for _, name in app.jinja_env.cache} == set(app.jinja_env.list_templates())

"""The app in this process and in its own. All data here are simulated."""

import io
import os
import re
import subprocess
import sys
import threading
from contextlib import contextmanager
from html import unescape
from pathlib import Path
from types import SimpleNamespace

import pytest

from bayesmethane.app import runs
from bayesmethane.app.analysis import Analyses
from bayesmethane.app.server import make_app, serving


@pytest.fixture(scope="session")
def shared_data():
    folder = Path(__file__).parents[3] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the reference data are not beside this checkout")
    return folder


class Session:
    """An analysis and its page, with no browser and no socket."""

    def __init__(self, folder):
        analyses = Analyses(folder / "private", folder / "kept")
        self.app, self.key = make_app(analyses, "t", 80), analyses.new()
        self.analysis = analyses[self.key]

    def add(self, name, content):
        content = content.encode() if isinstance(content, str) else content
        self.analysis.add(name, io.BytesIO(content))

    def get(self, path=""):
        response = self.app.test_client().get(f"/{self.key}{path}", query_string={"token": "t"})
        assert response.status_code == 200
        return response

    def page(self):
        """It has no fault, and each of its links to a control has that control."""
        page = self.get().text
        assert "fault of its own" not in page
        for field in re.findall(r'data-field="([^"]*)"', page):
            assert f' id="{field}"' in page
        return unescape(page)

    def errors(self):
        self.page()
        return ["".join(p.text for p in n.pieces) for n in self.analysis.preview.errors]


@pytest.fixture
def session(tmp_path):
    return Session(tmp_path)


@pytest.fixture
def end_fit(monkeypatch):
    """In place of the command's process, one that does nothing until this ends it."""
    ended = threading.Semaphore(0)
    process = SimpleNamespace(wait=ended.acquire, returncode=None, pid=os.getpid())
    monkeypatch.setattr(
        runs, "subprocess", SimpleNamespace(Popen=lambda *_, **__: process, DEVNULL=0)
    )
    monkeypatch.setattr(runs.child, "family", lambda _: ended.release() or [])

    def end(run):
        ended.release()
        run._watcher.join()

    return end


@pytest.fixture(scope="module")
def address(tmp_path_factory):
    """The printed address of an app that runs in a thread."""
    with serving(0, tmp_path_factory.mktemp("kept")) as (server, address):
        thread = threading.Thread(target=server.serve_forever, args=[0.01])
        thread.start()
        yield address
        server.shutdown()
        thread.join()


@pytest.fixture(scope="session")
def launch():
    """Start `bayesmethane app` with a temporary folder of its own: (process, address)."""

    @contextmanager
    def launched(temporary):
        with subprocess.Popen(
            [sys.executable, "-m", "bayesmethane", "app", "--no-browser"],
            cwd=temporary,
            env=os.environ | {"TMPDIR": str(temporary)},
            stdout=subprocess.PIPE,
            text=True,
        ) as process:
            try:
                yield process, re.search(r"(?<!\S)http://\S+", process.stdout.readline())[0]
            finally:
                process.terminate()

    return launched

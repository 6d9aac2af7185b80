"""Health data stay on this machine."""

import http.client
import io
import os
import re
import signal
import socket
import stat
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from urllib.parse import urlencode, urlsplit

import psutil
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from bayesmethane.app.analysis import Analysis
from bayesmethane.app.server import make_app
from bayesmethane.app.uploads import LIMIT_BYTES, private_folder, stored_name

RIDE = b"time_s,ch4_ppm,alveolar_ventilation_l_min\n0,30,10\n10,31,10\n20,29,10\n"


class Tab:
    """A client that opens the printed address."""

    def __init__(self, address):
        self.url = urlsplit(address)
        self.path = urlsplit(self.ask("GET", "/").headers["Location"]).path

    def ask(self, method, path, body=None, headers=None, query=None, **values):
        query = self.url.query if query is None else query
        connection = http.client.HTTPConnection(self.url.netloc, timeout=60)
        connection.request(method, f"{path}?{query}&{urlencode(values)}", body, headers or {})
        response = connection.getresponse()
        response.text = response.read().decode()
        connection.close()
        return response

    def upload(self, name, content=RIDE, **options):
        return self.ask("PUT", f"{self.path}/file", content, name=name, **options)

    def page(self):
        return self.ask("GET", self.path).text

    def post(self, revision, **form):
        headers = {"Content-Type": "application/x-www-form-urlencoded"}
        return self.ask("POST", self.path, urlencode(form), headers, revision=revision).text


def test_it_listens_on_loopback_only(address):
    port = urlsplit(address).port
    sockets = psutil.Process().net_connections()
    assert {s.laddr.ip for s in sockets if s.laddr.port == port} == {"127.0.0.1"}


def test_every_route_needs_the_token(address):
    tab = Tab(address)
    rules = list(make_app({}, "", 0).url_map.iter_rules())
    assert len(rules) > 6
    for rule in rules:
        path = re.sub("<.*>", "page.js", rule.rule.replace("/<key>", tab.path))
        for query in ("", "token=", "token=%C3%A9", tab.url.query[:-1]):
            assert {tab.ask(m, path, query=query).status for m in rule.methods} == {403}


@pytest.mark.parametrize(
    "header",
    [
        "Host: example.invalid:{port}",
        "Host: 127.0.0.1.example.invalid:{port}",
        "Host: 127.0.0.1",
        "Origin: http://example.invalid",
        "Origin: http://127.0.0.1:1",
        "Origin: null",
    ],
)
def test_another_host_or_origin_is_refused_even_with_the_token(address, header):
    tab = Tab(address)
    headers = dict([header.format(port=tab.url.port).split(": ")])
    assert tab.upload("ride.csv", headers=headers).status == 403
    assert tab.ask("GET", tab.path, headers=headers).status == 403
    assert "ride.csv" not in tab.page()
    assert tab.upload("ride.csv", headers={"Origin": f"http://{tab.url.netloc}"}).status == 204


def test_nothing_may_come_from_elsewhere_or_be_cached(address):
    tab = Tab(address)
    for path in (tab.path, "/static/page.js"):
        headers = tab.ask("GET", path).headers
        assert headers["Content-Security-Policy"].startswith("default-src 'self';")
        assert headers["Cache-Control"] == "no-store"


def test_too_large_an_upload_is_refused_before_it_is_sent(address):
    tab = Tab(address)
    refused = tab.upload("big.csv", None, headers={"Content-Length": str(LIMIT_BYTES + 1)})
    assert refused.status == 413 and "100 MB" in refused.text
    assert "100 MB" in tab.page() and "big.csv" not in tab.page()


@given(st.text(max_size=300))
@example("../../ride.csv")
@example("C:\\Users\\ride.csv")
@example("--out=ride.csv")
@example("numpy.py")
@example("numpy.py. ")
@example("matplotlibrc")
@example("results")
@example("NUL.csv")
@example("..")
@settings(max_examples=100, derandomize=True, deadline=None, database=None)
def test_a_name_never_becomes_a_path_an_option_or_a_program(name):
    stored = stored_name(name)
    assert stored[0] not in ".-~" and not set(stored) & set("/\\:\0\n")
    assert len(stored.encode()) < 200 and not stored.lower().startswith("nul.")
    assert Path(stored).suffix != ".py" and stored not in ("matplotlibrc", "results")


def test_names_that_are_stored_alike_stay_two_files(tmp_path):
    analysis = Analysis(tmp_path / "one", tmp_path)
    for i, name in enumerate(["../a.csv", "a.csv", "A.csv", "Müller 2.csv"]):
        analysis.add(name, io.BytesIO(bytes([i])))
    stored = {p.relative_to(tmp_path).as_posix(): p.read_bytes() for p in tmp_path.rglob("*.csv")}
    names = ["a.csv", "2 a.csv", "3 A.csv", "Müller 2.csv"]
    assert stored == {f"one/files/{name}": bytes([i]) for i, name in enumerate(names)}


def test_users_text_stays_text(address):
    tab, markup = Tab(address), "<b id='x'>"
    rows = [f"{markup}{who},{t},30,10,{markup}{who}" for who in "ab" for t in (0, 10, 20)]
    header = f"subject,time_s,ch4_ppm,alveolar_ventilation_l_min,{markup}"
    tab.upload("a&amp;'.csv", "\n".join([header, *rows]).encode())
    page = tab.post(1, ambient=f'">{markup}', **{f"covariate:{markup}": "yes"})
    assert "<b " not in page and "a&amp;amp;&#39;.csv" in page
    assert page.count("&lt;b id=&#39;x&#39;&gt;") > 8


def test_a_copy_of_a_tab_cannot_act_on_what_it_has_not_shown(address):
    tab = Tab(address)
    tab.upload("ride.csv")
    assert 'value="2.75"' in tab.post(1, ambient="2.75")
    stale = tab.post(1, ambient="3.5", action="fit")
    assert 'value="2.75"' in stale and "another tab" in stale and 'data-state=""' in stale


@pytest.mark.skipif(os.name == "nt", reason="it needs signals and modes")
def test_uploads_are_private_and_go_with_the_app_as_does_its_fit(launch, tmp_path):
    with launch(tmp_path) as (process, address):
        tab = Tab(address)
        tab.upload("ride.csv")
        (stored,) = tmp_path.rglob("ride.csv")
        folder = tmp_path / stored.relative_to(tmp_path).parts[0]
        assert stat.S_IMODE(folder.stat().st_mode) == 0o700
        assert 'data-state="running"' in tab.post(1, action="fit")
        (fit,) = psutil.Process(process.pid).children()
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 0
    assert not fit.is_running() and list(tmp_path.iterdir()) == []


@pytest.mark.skipif(os.name == "nt", reason="it needs signals")
def test_a_killed_app_leaves_no_fit_running_and_its_next_start_no_upload(
    launch, tmp_path, monkeypatch
):
    with launch(tmp_path) as (process, address):
        tab = Tab(address)
        tab.upload("ride.csv")
        assert 'data-state="running"' in tab.post(1, action="fit", tune="1000000")
        (fit,) = psutil.Process(process.pid).children()
        process.kill()
    with suppress(psutil.NoSuchProcess):
        for _ in range(600):
            if fit.status() == psutil.STATUS_ZOMBIE:
                break
            time.sleep(0.1)
        else:
            fit.kill()
            pytest.fail("The fit ran on.")
    assert len(list(tmp_path.rglob("ride.csv"))) == 2
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    with private_folder():
        assert list(tmp_path.rglob("ride.csv")) == []


def test_the_folder_of_a_killed_app_goes_and_that_of_a_living_one_stays(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    with private_folder() as living:
        killed = living.with_name(f"{living.name}x")
        killed.mkdir()
        for path in living.iterdir():
            (killed / path.name).touch()
        with private_folder():
            assert living.exists() and not killed.exists()


def test_a_port_in_use_is_a_clear_error(command, monkeypatch):
    monkeypatch.setattr(signal, "signal", lambda *_: None)
    with socket.create_server(("127.0.0.1", 0)) as taken:
        status, out, err = command("app", "--no-browser", "--port", taken.getsockname()[1])
    assert (status, out) == (2, "") and "in use" in err

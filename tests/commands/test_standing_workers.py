"""Workers that start with the command, and serve its fits and its figures."""

import os
import signal
import sys

import psutil
import pytest

import bayesmethane as bm
from bayesmethane.report.folder import render
from bayesmethane.workers import pool


def shared(work):
    return list(pool.share_out(lambda _, share: work(share), "", str))


def test_they_serve_jobs_and_then_shares_and_end_with_the_block():
    with pool.standing(2, ["colorsys"]):
        family = {child.pid for child in psutil.Process().children()}
        jobs = dict.fromkeys("abcd", lambda: {"pid": os.getpid()})
        used = {outcome["pid"] for _, outcome in pool.run_all(jobs, None, 2)}
        parts = shared(lambda share: ("abcde"[share], os.getpid(), "colorsys" in sys.modules))
    assert [(letters, ready) for letters, _, ready in parts] == [("ace", True), ("bd", True)]
    used |= {pid for _, pid, _ in parts}
    assert used <= family and not any(map(psutil.pid_exists, used))
    assert shared(lambda share: ("abcde"[share], os.getpid())) == [("abcde", os.getpid())]


@pytest.mark.skipif(os.name == "nt", reason="needs SIGKILL")
def test_nothing_is_lost_with_them():
    here = os.getpid()

    def fatal_elsewhere(share):
        return "abc"[share] if os.getpid() == here else os.kill(os.getpid(), signal.SIGKILL)

    with pool.standing(1, []):
        assert shared(fatal_elsewhere) == ["abc"]
        assert shared(fatal_elsewhere) == ["abc"]  # now they are dead from the start
        assert dict(pool.run_all({"a": dict}, None, 1)) == {"a": {}}


def test_a_system_without_them_does_the_work_itself(monkeypatch):
    def refuse(*_, **__):
        raise NotImplementedError

    monkeypatch.setattr(pool.loky, "ProcessPoolExecutor", refuse)
    with pool.standing(1, []):
        assert shared(lambda share: "abc"[share]) == ["abc"]


def test_they_draw_the_same_report():
    fit = bm.fit_least_squares(bm.simulate())
    with pool.standing(2, []):
        theirs = render(fit, saved=False)
    assert theirs == render(fit, saved=False) and "residuals.png" in theirs

import json
from concurrent.futures import ThreadPoolExecutor

import pytest

from bayesmethane.batch import running
from bayesmethane.results.storage import encode
from bayesmethane.workers import pool


@pytest.fixture
def in_process(monkeypatch):
    """One worker, in this process, which counts its jobs."""
    started, run = [], running.jobs.run
    monkeypatch.setattr(pool.loky, "ProcessPoolExecutor", lambda *_, **__: _OneThread(1))
    monkeypatch.setattr(
        running.jobs, "run", lambda name, *rest: started.append(name) or run(name, *rest)
    )
    monkeypatch.setattr("bayesmethane.report.folder.render", _summary_only)
    return started


class _OneThread(ThreadPoolExecutor):
    def shutdown(self, kill_workers):
        super().shutdown(cancel_futures=True)


def _summary_only(fit, figures, saved=True):
    files = {"fit.nc": encode(fit.idata)} if saved else {}
    return files | {"summary.json": json.dumps(fit.to_dict()).encode()}

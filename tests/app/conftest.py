"""The app in this process and in its own. All data here are simulated."""

import os
import re
import subprocess
import sys
import threading
from contextlib import contextmanager

import pytest

from bayesmethane.app.server import serving


@pytest.fixture(scope="module")
def address():
    """The printed address of an app that runs in a thread."""
    with serving(0) as (server, address):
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

"""Timing whole processes, each with the caches that it is given."""

import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[1]
CACHES = ("BAYESMETHANE_CACHE", "NUMBA_CACHE_DIR", "JAX_COMPILATION_CACHE_DIR", "XDG_CACHE_HOME")
COMMAND = (sys.executable, "-m", "bayesmethane")


@dataclass(frozen=True)
class Process:
    seconds: float
    megabytes: float
    output: str


class Bench:
    """Runs programs in a scratch folder. The first run with a new `cache` name is a cold one."""

    def __init__(self, folder):
        self.folder = folder

    def run(self, *command, cache, statuses=(0,), checkout=CHECKOUT):
        home = self.folder / "caches" / cache
        flags = [os.environ.get("PYTENSOR_FLAGS"), f"base_compiledir={home / 'pytensor'}"]
        environment = os.environ | {name: str(home / name) for name in CACHES}
        environment |= {
            "PYTENSOR_FLAGS": ",".join(filter(None, flags)),
            "PYTHONPATH": str(checkout),
            # Not a compiler's cache, and building it is no part of a fit.
            "MPLCONFIGDIR": str(self.folder / "matplotlib"),
        }
        words = [str(word) for word in command]
        with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
            started = time.perf_counter()
            child = subprocess.Popen(
                words, cwd=self.folder, env=environment, stdout=output, stderr=errors
            )
            _, status, usage = os.wait4(child.pid, 0)
            seconds = time.perf_counter() - started
            child.returncode = os.waitstatus_to_exitcode(status)
            output.seek(0)
            errors.seek(0)
            if child.returncode not in statuses:
                sys.exit(f"{errors.read()}\nThis failed: {' '.join(words)}")
            print(f"{seconds:6.1f} s ", *(Path(w).name for w in words), file=sys.stderr, flush=True)
            return Process(seconds, usage.ru_maxrss / 1024, output.read())

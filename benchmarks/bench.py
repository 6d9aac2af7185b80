"""Timing whole commands with warm caches, on Linux.

A child's peak memory starts from its parent's, so this imports nothing large.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[1]
CACHES = ("BAYESMETHANE_CACHE", "NUMBA_CACHE_DIR", "XDG_CACHE_HOME")
_UNCONVERGED = 3  # the exit status of a fit that still has its results


@dataclass(frozen=True)
class Run:
    seconds: float
    megabytes: float  # of the largest process
    summary: dict
    out: Path


class Bench:
    """Runs one checkout's commands, with caches of its own under `folder`."""

    def __init__(self, folder, name="ours", checkout=CHECKOUT):
        self.folder, self.name, home = folder, name, folder / "caches" / name
        self.caches = home, folder / "caches" / "bytecode"
        flags = [os.environ.get("PYTENSOR_FLAGS"), f"base_compiledir={home / 'pytensor'}"]
        self.environment = os.environ | {name: str(home / name) for name in CACHES}
        self.environment |= {
            "PYTENSOR_FLAGS": ",".join(filter(None, flags)),
            "PYTHONPATH": str(checkout.resolve()),
            # Every checkout has its byte code, as an installed package would.
            "PYTHONDONTWRITEBYTECODE": "",
            "PYTHONPYCACHEPREFIX": str(self.caches[1]),
        }

    def run(self, *words):
        """A run that added to a cache was not warm, and is repeated."""
        before, run = self._cached(), self.once(*words)
        return run if self._cached() == before else self.once(*words)

    def once(self, *words):
        out = Path(tempfile.mkdtemp(prefix="out-", dir=self.folder))
        command = [sys.executable, "-m", "bayesmethane", *map(str, words), "--json", "--out", out]
        with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
            started = time.perf_counter()
            child = subprocess.Popen(
                command, cwd=self.folder, env=self.environment, stdout=output, stderr=errors
            )
            _, status, usage = os.wait4(child.pid, 0)
            seconds = time.perf_counter() - started
            child.returncode = os.waitstatus_to_exitcode(status)
            output.seek(0)
            errors.seek(0)
            print(f"{seconds:7.1f} s  {self.name}:", *words, file=sys.stderr, flush=True)
            if child.returncode not in (0, _UNCONVERGED):
                sys.exit(f"{errors.read()}\nThat command failed, with status {child.returncode}.")
            return Run(seconds, usage.ru_maxrss / 1024, json.load(output), out)

    def _cached(self):
        files = (path for cache in self.caches for path in cache.rglob("*") if path.is_file())
        return {(path, path.stat().st_size) for path in files}


def print_row(*cells):
    def spelt(x):
        return x if isinstance(x, str) else f"{x:,.0f}" if abs(x) >= 100 else f"{x:.3g}"

    print("|", " | ".join(map(spelt, cells)), "|", flush=True)


def print_header(*titles):
    print()
    print_row(*titles)
    print("|---" * len(titles) + "|")

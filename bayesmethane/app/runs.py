"""A fit, as a child process that runs the very command that the page shows."""

import io
import json
import os
import shutil
import subprocess
import sys
import time
import zipfile
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Literal

import psutil

from bayesmethane import progress
from bayesmethane.app.commands import OUT, Command
from bayesmethane.batch.table import shown
from bayesmethane.report.content import Table
from bayesmethane.report.folder import SUMMARY
from bayesmethane.results.records import Json

_PATIENCE_S = 2.0
_LAST_LINES = 12


class Run:
    """It works on its own copy of the files, so the page can go on changing."""

    def __init__(self, command: Command, files: Iterable[Path], folder: Path) -> None:
        self.command, self.folder = command, folder
        self.results = folder / "work" / OUT
        self.started = time.monotonic()
        self.files_changed = self._cancelled = False
        for name in ("work", "temporary"):
            (folder / name).mkdir(parents=True)
        for path in files:
            # A browser does not say who may read a file, so the results are the user's alone.
            shutil.copyfile(path, folder / "work" / path.name).chmod(0o600)
        environment = {
            progress.VARIABLE: str(folder / "progress"),
            "TMPDIR": str(folder / "temporary"),  # a batch copies its inputs there
            "PYTHONIOENCODING": "utf-8",
        }
        with (folder / "log").open("wb") as log:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", "bayesmethane", *command.words()],
                cwd=folder / "work",
                env=os.environ | environment,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=log,
            )

    @property
    def state(self) -> Literal["running", "cancelled", "done", "failed"]:
        if self._process.poll() is None:
            return "running"
        if self._cancelled:
            return "cancelled"
        # It is written last, also where the exit status tells of a doubt or of one bad file.
        return "done" if (self.results / SUMMARY).is_file() else "failed"

    def step(self) -> progress.Step:
        if self.command.kind == "batch":
            done = len(list(self.results.glob(f"*/{SUMMARY}")))
            return progress.Step("fitting_each", done, self.command.recordings)
        return progress.latest(self.folder / "progress")

    def last_words(self) -> str:
        lines = (self.folder / "log").read_text("utf-8", "replace").splitlines()
        return "\n".join(lines[-_LAST_LINES:])

    def table(self) -> tuple[Table, list[Json]]:
        """A batch's table as it is shown, and its rows in full."""
        rows = json.loads((self.results / SUMMARY).read_bytes())["files"]
        return shown(rows), rows

    def zipped(self) -> io.BytesIO:
        """The results folder. The inputs stay out, as their headers may name the subject."""
        content = io.BytesIO()
        with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
            for path in sorted(self.results.rglob("[!.]*.*")):
                if path.is_file():
                    archive.write(path, path.relative_to(self.results))
        content.seek(0)
        return content

    def cancel(self) -> None:
        """End the command and every process that it started."""
        if self._process.poll() is not None:
            return
        self._cancelled = True
        family = _held(psutil.Process(self._process.pid))
        # Asked first, since a batch's resource tracker then stays to free its semaphores.
        for process in family:
            with suppress(psutil.NoSuchProcess):
                process.terminate()
                process.resume()
        for process in psutil.wait_procs(family, _PATIENCE_S)[1]:
            with suppress(psutil.NoSuchProcess):
                process.kill()
        self._process.wait()


def _held(process: psutil.Process) -> list[psutil.Process]:
    """A process and its descendants, each suspended before it can start one more."""
    try:
        process.suspend()
        return [process, *(held for child in process.children() for held in _held(child))]
    except psutil.NoSuchProcess:
        return []

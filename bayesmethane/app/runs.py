"""A fit, as a child process that runs the very command that the page shows."""

import io
import itertools
import os
import shutil
import subprocess
import sys
import threading
import time
import zipfile
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Literal

import psutil
from filelock import FileLock

from bayesmethane import progress
from bayesmethane.app import child
from bayesmethane.app.commands import OUT, Command
from bayesmethane.report.folder import SUMMARY, file_name

_PATIENCE_S = 2.0
_LAST_LINES = 12


class Run:
    """It works on its own copy of the files, so the page can go on changing.

    When it ends, that copy goes, and any results are copied to a new folder within `out`.
    """

    def __init__(self, command: Command, files: Iterable[Path], folder: Path, out: Path) -> None:
        self.command, self.folder, self.results = command, folder, folder / OUT
        self.state: Literal["running", "cancelled", "done", "failed"] = "running"
        self.kept: Path | None = None
        self.last_words = ""
        self.started = time.monotonic()
        self.files_changed = self._cancelled = False
        self._work = folder / "work"
        for name in ("files", "temporary"):
            (self._work / name).mkdir(parents=True)
        for path in files:
            # A browser does not say who may read a file, so the results are the user's alone.
            shutil.copyfile(path, self._work / "files" / path.name).chmod(0o600)
        environment = {
            progress.VARIABLE: str(self._work / "progress"),
            "TMPDIR": str(self._work / "temporary"),  # a batch copies its inputs there
            "PYTHONIOENCODING": "utf-8",
            "PYTHONSAFEPATH": "1",  # no upload is a module, for the workers either
        }
        self._alive = FileLock(folder / "lock", thread_local=False)
        self._alive.acquire()
        with (self._work / "log").open("wb") as log:
            self._process = subprocess.Popen(
                [sys.executable, "-m", child.__name__, self._alive.lock_file, *command.words()],
                cwd=self._work / "files",
                env=os.environ | environment,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=log,
            )
        self._watcher = threading.Thread(target=self._finish, args=[out], daemon=True)
        self._watcher.start()

    def step(self) -> progress.Step:
        if self.command.kind == "batch":
            done = len(list(self._work.glob(f"files/{OUT}/*/{SUMMARY}")))
            return progress.Step("fitting_each", done, self.command.recordings)
        return progress.latest(self._work / "progress")

    def zipped(self) -> io.BytesIO:
        """The results folder. The inputs stay out, as their headers may name the subject."""
        content = io.BytesIO()
        with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
            for path in sorted(self.results.rglob("*")):
                name = path.relative_to(self.results)
                if path.is_file() and not any(part.startswith(".") for part in name.parts):
                    archive.write(path, name)
        content.seek(0)
        return content

    def cancel(self) -> None:
        """End the command and every process that it started, and wait until its files are gone."""
        with suppress(psutil.NoSuchProcess):
            if self._process.returncode is None:
                self._cancelled = True
                _end(child.family(psutil.Process(self._process.pid)))
        self._watcher.join()

    def _finish(self, out: Path) -> None:
        """In a thread, so that results are kept though no tab is open."""
        self._process.wait()
        self._alive.release()
        with suppress(OSError):
            lines = (self._work / "log").read_text("utf-8", "replace").splitlines()
            self.last_words = "\n".join(lines[-_LAST_LINES:])
            # It is written last, also where the exit status tells of a doubt or of one bad file.
            if (self._work / "files" / OUT / SUMMARY).is_file():
                (self._work / "files" / OUT).rename(self.results)
                kept = _new_folder(out, self.command.name)
                self.kept = shutil.copytree(self.results, kept, dirs_exist_ok=True)
        shutil.rmtree(self._work, ignore_errors=True)
        unfinished: Literal["cancelled", "failed"] = "cancelled" if self._cancelled else "failed"
        self.state = "done" if self.results.is_dir() else unfinished


def _end(family: list[psutil.Process]) -> None:
    """Asked first, since a batch's resource tracker then stays to free its semaphores.

    The youngest go first, so that none writes on after the command's own process has ended.
    """
    for process in reversed(family):
        with suppress(psutil.Error):
            process.terminate()
            process.resume()
    # The command's own process is waited for by its watcher.
    for process in psutil.wait_procs(family[1:], _PATIENCE_S)[1] + family[:1]:
        with suppress(psutil.Error):
            process.kill()


def _new_folder(out: Path, name: str) -> Path:
    out.mkdir(parents=True, exist_ok=True)
    for n in itertools.count(1):
        with suppress(FileExistsError):
            (path := out / file_name(name, "-results" + f"-{n}" * (n > 1))).mkdir(0o700)
            break
    return path

"""What one tab of the browser has been given. It is kept here, so a reload loses nothing."""

import itertools
import secrets
import shutil
import threading
from collections.abc import Mapping
from pathlib import Path
from typing import IO, Self

from bayesmethane.app.notices import on_page
from bayesmethane.app.preview import Preview
from bayesmethane.app.runs import Run
from bayesmethane.app.uploads import is_subjects, stored_name
from bayesmethane.files import atomically
from bayesmethane.messages import Message, Messages
from bayesmethane.sampling.nuts import choose_seed


class Analysis:
    """Hold its `lock` to use it."""

    def __init__(self, folder: Path, out: Path) -> None:
        self.folder, self.out = folder, out
        self.files: dict[str, Path] = {}  # by the name that the user gave
        self.texts = _afresh()  # of the fields that were changed
        self.run: Run | None = None
        self.news: Messages = []  # said once
        self.revision = 0
        self.lock = threading.RLock()
        self._preview: Preview | None = None
        (folder / "files").mkdir(parents=True)

    @property
    def preview(self) -> Preview:
        if self._preview is None:
            with on_page():
                self._preview = Preview(sorted(self.files.values()), self.texts)
        return self._preview

    def add(self, name: str, content: IO[bytes]) -> None:
        """A file replaces one of the same name, as after it was corrected."""
        path = self.files.get(name) or self._unused(stored_name(name))
        with atomically(path) as temporary, temporary.open("wb") as file:
            shutil.copyfileobj(content, file)
        tables = [n for n, old in self.files.items() if is_subjects(old) and is_subjects(path)]
        if replaced := [name] if name in self.files else tables:
            old = self.files.pop(replaced[0])
            self.news.append(Message("app_file_replaced", file=path.name, old=old.name))
            if old != path:
                old.unlink()
        else:
            self._propose_anew()
        if path.name != name:
            self.news.append(Message("app_file_renamed", given=name, file=path.name))
        self.files[name] = path
        self._files_changed()

    def remove(self, stored: str) -> None:
        """No copy of the file stays, so a fit that is running ends. The last takes all with it."""
        for name in [name for name, path in self.files.items() if path.name == stored]:
            self.files.pop(name).unlink()
            self.texts.pop(f"offset:{stored}", None)
            if self.run:
                self.run.cancel()
            if not self.files:
                if self.run and self.run.kept:
                    self.news.append(Message("app_results_stay", folder=self.run.kept))
                self.texts = _afresh()
                self._drop_run()
            self._propose_anew()
            self._files_changed()

    def set(self, texts: Mapping[str, str]) -> None:
        self.texts |= {name: text.strip() for name, text in texts.items()}
        self.texts["seed"] = self.texts["seed"] or _afresh()["seed"]
        self._changed()

    def fit(self) -> None:
        command = self.preview.command
        if command and not (self.run and self.run.state == "running"):
            self._drop_run()
            self.run = Run(command, self.files.values(), self.folder / "run", self.out)

    @property
    def is_outdated(self) -> bool:
        """Whether the page no longer describes the run."""
        run = self.run
        return run is not None and (run.command != self.preview.command or run.files_changed)

    def _unused(self, name: str) -> Path:
        taken = {path.name.casefold() for path in self.files.values()}
        names = itertools.chain([name], (f"{n} {name}" for n in itertools.count(2)))
        return self.folder / "files" / next(n for n in names if n.casefold() not in taken)

    def _drop_run(self) -> None:
        self.run = None
        shutil.rmtree(self.folder / "run", ignore_errors=True)

    def _propose_anew(self) -> None:
        for name in ("kind", "shown"):
            self.texts.pop(name, None)

    def _files_changed(self) -> None:
        if self.run:
            self.run.files_changed = True
        self._changed()

    def _changed(self) -> None:
        self.revision += 1
        self._preview = None


def _afresh() -> dict[str, str]:
    """There is always a seed, or the command could not repeat the fit."""
    return {"seed": str(choose_seed(None))}


class Analyses(dict[str, Analysis]):
    """By the key in each one's address. Leaving the context ends every fit."""

    def __init__(self, folder: Path, out: Path = Path()) -> None:
        self.folder, self.out = (
            folder,
            out.absolute(),
        )  # for uploads, and for the results that are kept

    def new(self) -> str:
        key = secrets.token_hex(8)
        self[key] = Analysis(self.folder / key, self.out)
        return key

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        for analysis in list(self.values()):
            analysis.lock.acquire(timeout=5)  # and kept, so that no request starts anything more
            if analysis.run:
                analysis.run.cancel()

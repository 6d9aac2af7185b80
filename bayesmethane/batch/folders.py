"""A batch's results folder: whose results it holds, and which of them are still current."""

import hashlib
import json
import os
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from bayesmethane.batch.inputs import Item, subfolders
from bayesmethane.errors import InputError, refusal
from bayesmethane.files import LISTING, listed, make_folder, restrict, write
from bayesmethane.report.folder import (
    FIT,
    SUMMARY,
    check_folder,
    is_whole,
    new_folder,
    place,
)
from bayesmethane.report.provenance import RUN
from bayesmethane.results.summary import SingleSummary
from bayesmethane.sampling.nuts import choose_seed

TABLES = ("summary.csv", SUMMARY, RUN)
_SEED, _SOURCE, _STAMP = ".seed", ".source", ".fitted"


@dataclass
class Results:
    """The results of one source. A stamp is a digest of all that decides an item's result."""

    root: Path
    source: Path
    items: list[Item]
    shared: tuple[Path, ...]  # the inputs of every item, such as a population's fit
    earlier: list[Path] = field(default_factory=list)  # where outdated results were moved

    def __post_init__(self) -> None:
        self.folders = {name: self.root / own for name, own in subfolders(self.items).items()}
        paths = dict.fromkeys(path for item in self.items for path in item.paths)
        self.inputs = (self.source, *paths, *self.shared)
        self._outdated = set(_fitted(self.root))

    def begin(self, seed: int | None) -> int:
        """Take the folder, and return `seed` or else the one that its batch began with."""
        check_folder(self.root, self.inputs, TABLES)
        if not _serves(self.source, self.items, self.root):
            raise refusal("results_of_other_inputs", folder=self.root)
        kept = _text(self.root / _SEED)
        seed = int(kept) if seed is None and kept.isdecimal() else choose_seed(seed)
        make_folder(self.root, self.inputs)
        origin = [str(self.source.resolve()), *(item.digest.hex() for item in self.items)]
        for name, content in ((_SEED, seed), (_SOURCE, origin)):
            write(self.root / name, json.dumps(content).encode(), self.inputs)
        return seed

    def finished(self, item: Item, stamp: str) -> SingleSummary | None:
        """An item's result, if it is current. If not, its folder must be able to take one."""
        folder = self.folders[item.name]
        if not _is_current(folder, stamp):
            check_folder(folder, (self.source, *item.paths))
            return None
        self._outdated.discard(folder)
        for name in (LISTING, *listed(folder)):  # its input may have been closed since
            restrict(folder / name, (*item.paths, *self.shared))
        return _summary((folder / SUMMARY).read_bytes())

    def keep(self, item: Item, stamp: str, files: dict[str, bytes]) -> SingleSummary:
        """Outdated results and their table go now and not before, as a run may fail to start."""
        if self._outdated:
            with suppress(InputError):  # a table that is open in Excel waits for the end
                self._set_aside({self.root, *self._outdated})
        folder, seal = self.folders[item.name], _seal(stamp, files[FIT], files[SUMMARY])
        self._outdated.discard(folder)
        self._place(files | {_STAMP: seal.encode()}, folder, (*item.paths, *self.shared))
        return _summary(files[SUMMARY])

    def end(self, tables: dict[str, bytes]) -> None:
        names = listed(self.root) if is_whole(self.root) else []
        if tables == {name: (self.root / name).read_bytes() for name in names}:
            for name in (LISTING, *tables):
                restrict(self.root / name, self.inputs)
        else:
            self._place(tables, self.root, self.inputs)
        self._set_aside(self._outdated)

    def _set_aside(self, folders: set[Path]) -> None:
        for folder in sorted(folders):
            self._place({}, folder, (self.source, *self.shared))
            self._outdated.discard(folder)

    def _place(self, files: dict[str, bytes], folder: Path, inputs: tuple[Path, ...]) -> None:
        if moved := place(files, folder, inputs):
            self.earlier.append(moved)


def default_folder(source: Path, items: list[Item]) -> Path:
    """Always the same for one source, so that the same command resumes."""
    name = source.stem if source.is_file() else source.resolve().name
    return new_folder(name, partial(_serves, source, items))


def _serves(source: Path, items: list[Item], root: Path) -> bool:
    """Whether a folder holds no results but this source's, which may since have been moved."""
    if not root.is_dir():
        return not os.path.lexists(root)
    if listed(root) and not (root / _SEED).exists():  # those of a single fit
        return False
    try:
        path, *digests = json.loads(_text(root / _SOURCE))
    except ValueError:  # release 0.2 kept no record
        return {folder.name for folder in _fitted(root)} <= set(subfolders(items).values())
    return path == str(source.resolve()) or set(digests) <= {item.digest.hex() for item in items}


def _seal(stamp: str, fit: bytes, summary: bytes) -> str:
    """It changes with the stamp, and with any damage to the result."""
    return hashlib.sha256(stamp.encode() + fit + summary).hexdigest()


def _is_current(folder: Path, stamp: str) -> bool:
    with suppress(OSError):
        seal = _seal(stamp, (folder / FIT).read_bytes(), (folder / SUMMARY).read_bytes())
        return _text(folder / _STAMP) == seal and is_whole(folder)
    return False


def _summary(content: bytes) -> SingleSummary:
    return SingleSummary.model_validate(json.loads(content))


def _fitted(root: Path) -> list[Path]:
    stamped = (stamp.parent for stamp in root.glob(f"*/{_STAMP}"))
    return [folder for folder in stamped if not folder.name.startswith("previous-")]


def _text(path: Path) -> str:
    return path.read_text(errors="replace") if path.is_file() else ""

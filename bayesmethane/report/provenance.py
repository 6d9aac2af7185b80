"""run.json: what a results folder was made from, so that the analysis can be repeated."""

import hashlib
import json
import os
from collections import Counter
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Literal, Self

from pydantic import BaseModel, ConfigDict, Field

from bayesmethane.errors import InputError, refusal
from bayesmethane.model.model_file import load_model
from bayesmethane.recordings.options import Options
from bayesmethane.recordings.studies.folders import recording_files, subjects_table
from bayesmethane.recordings.studies.subjects import read_subjects
from bayesmethane.results.fit import versions
from bayesmethane.results.records import Json

RUN = "run.json"
Role = Literal["source", "model", "population", "subjects"]  # a source, or the option that names it

# These say where the work is done and shown, and change no result.
NOT_RECORDED = frozenset({"cores", "scheduler", "progress", "out", "json"})


class Input(BaseModel):
    """A file or a folder that was named, with the digest of each file that it stands for."""

    role: Role
    path: str
    sha256: dict[str, str]  # by path from the folder itself, or from the file's folder

    def find(self, results: Path) -> Path:
        """Where it was, seen from the results; or else under its own name, seen from here."""
        tails = [Path(*Path(self.path).parts[i:]) for i in range(len(Path(self.path).parts))]
        places = [results / self.path, results.parent / self.path]  # as from previous-1
        places += [tail for tail in tails if ".." not in tail.parts] + [Path()]
        for place in map(_real, places):
            folder = place if place.is_dir() else place.parent
            if place.is_dir() == self.is_folder and any(
                (folder / x).is_file() for x in self.sha256
            ):
                return place
        raise refusal("input_not_found", path=_real(places[0]))

    @property
    def is_folder(self) -> bool:
        return self.role == "source" and [*self.sha256] != [Path(self.path).name]

    def check(self, place: Path, subjects: Path | None) -> None:
        """Refuse, naming every file that is not as it was."""
        folder = place if place.is_dir() else place.parent
        now = _digests(self.role, place, subjects)
        if self.role == "model" and [*now.values()] == [*self.sha256.values()]:
            return  # it may extend a file that did not move with it
        now = {name: _digest(folder / name) for name in self.sha256} | now
        faults = [
            f"{folder / name} {'is new' if old is None else 'has changed' if new else 'is gone'}"
            for name in self.sha256 | now
            if (old := self.sha256.get(name)) != (new := now.get(name))
        ]
        if faults:
            raise refusal("inputs_changed", faults=faults)


class Run(BaseModel):
    """`options` are those that were stated, by their Python keywords, and the seed."""

    model_config = ConfigDict(defer_build=True)

    format: Literal[1] = 1
    command: Literal["demo", "fit", "steady", "population", "batch"]
    name: str = ""
    model: str = ""
    inputs: list[Input]
    options: Json
    versions: dict[str, str | None] = Field(default_factory=versions)
    _read_from: Path = Path()

    @classmethod
    def of(cls, command: str, sources: Iterable[Path], options: Mapping[str, object]) -> Self:
        """Call it before the fit, during which a file might be edited."""
        stated: Json = {k: x for k, x in options.items() if x is not None and k not in NOT_RECORDED}
        named: list[tuple[Role, Path]] = [("source", path) for path in sources]
        for role in ("subjects", "population"):
            if role in stated:
                named.append((role, Path(stated.pop(role))))
        if files := load_model(stated.get("model", "default")).files:
            named.append(("model", files[0]))
            del stated["model"]
        table = dict(named).get("subjects")
        inputs = [
            Input(role=role, path=str(_real(path)), sha256=_digests(role, path, table))
            for role, path in named
        ]
        # A file's name, where it is enough, still holds after its folder has been renamed.
        names = Counter(Path(name).name for given in inputs for name in given.sha256)
        if offsets := stated.get("offsets"):
            keys = [Path(key).name if names[Path(key).name] == 1 else str(key) for key in offsets]
            stated["offsets"] = dict(zip(keys, offsets.values(), strict=True))
        return cls.model_validate({"command": command, "inputs": inputs, "options": stated})

    @classmethod
    def read(cls, results: Path) -> Self:
        """Its paths are as they were written, from the results folder."""
        if not (results / RUN).is_file():
            if not any((results / name).is_file() for name in ("fit.nc", "summary.json")):
                raise refusal("not_results", folder=results)
            of_batch = (results / ".fitted").exists()
            raise refusal("run_of_batch" if of_batch else "run_not_recorded", folder=results)
        try:
            run = cls.model_validate(json.loads((results / RUN).read_bytes()))
        except (ValueError, RecursionError):
            raise refusal("run_damaged", path=results / RUN) from None
        run._read_from = results
        return run

    def completed(self, name: str, model: str, **options: object) -> Self:
        """With what only the result can tell, such as the seed that was chosen."""
        known = self.options | {key: x for key, x in options.items() if x is not None}
        return self.model_copy(update={"name": name, "model": model, "options": known})

    def encode(self, results: Path) -> bytes:
        """With every path as it is seen from the results folder."""
        content = self.model_dump()
        for given in content["inputs"]:
            given["path"] = _relative(_real(self._read_from / given["path"]), results.resolve())
        return (json.dumps(content, indent=2, default=_plain) + "\n").encode()


def study_files(folder: Path, subjects: Path | None) -> list[Path]:
    """All that a study reads in its folder. Its table of subjects may name files in subfolders."""
    own = None if subjects else subjects_table(folder)
    rows = []
    if (table := subjects or own) and table.is_file():
        with suppress(InputError):  # the fit will say what is wrong
            rows = read_subjects(table, Options())
    files = recording_files(folder, tuple(row.file for row in rows if row.file))
    return [*files, own] if own else files


def _digests(role: str, path: Path, subjects: Path | None) -> dict[str, str]:
    folder, files = path.parent, [path]
    with suppress(InputError):  # the fit will say what is wrong
        if role == "model":
            files = [*load_model(path).files]
        elif path.is_dir():
            folder, files = path, study_files(path, subjects)
    return {_relative(file, folder): _digest(file) for file in files}


def _digest(path: Path) -> str:
    """Empty for what is missing, and for a pipe, which can be read only once."""
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as stream:
                return hashlib.file_digest(stream, "sha256").hexdigest()
    return ""


def _real(path: Path) -> Path:
    """A link to a file keeps its own name, which is the recording's."""
    return path.resolve() if path.is_dir() else path.parent.resolve() / path.name


def _relative(path: Path, folder: Path) -> str:
    with suppress(ValueError):  # on Windows there is no way from one drive to another
        path = Path(os.path.relpath(path, folder))
    return path.as_posix()


def _plain(x: object) -> object:
    return x.tolist() if hasattr(x, "tolist") else str(x)

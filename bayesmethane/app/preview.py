"""How files and fields are understood, and the command that would fit them."""

import hashlib
import logging
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

from bayesmethane.analyses.common import make_problem
from bayesmethane.app import proposals
from bayesmethane.app.commands import Command, Keywords, Kind
from bayesmethane.app.conflicts import SETTINGS, conflicts
from bayesmethane.app.fields import FIELDS, number
from bayesmethane.app.layouts import Group, grouped, layout_of
from bayesmethane.app.notices import Notice, Screen, notice
from bayesmethane.app.studies import Study
from bayesmethane.app.traces import Trace, traces
from bayesmethane.app.uploads import is_document, is_subjects
from bayesmethane.batch.inputs import items_in
from bayesmethane.errors import InputError, refusal
from bayesmethane.messages import Message, as_message, option
from bayesmethane.messages.options import MARK
from bayesmethane.options import Output, Reading, Sampling
from bayesmethane.recordings.input_file import InputFile
from bayesmethane.recordings.options import AUTO, Options
from bayesmethane.recordings.reader import read_sources
from bayesmethane.recordings.recording import VENTILATION, Recording
from bayesmethane.recordings.studies.folders import recording_files
from bayesmethane.recordings.studies.proposal import propose_subjects
from bayesmethane.report.spreadsheets import csv


class Preview:
    """It reads as the command will. `command` is None while any notice is an error.

    A field is named by its keyword; as `column:PLACE`, `unit:PLACE`, `offset:FILE` or
    `confirmed:KEYWORD`; or as in `Study`.
    """

    def __init__(self, paths: Sequence[Path], texts: Mapping[str, str]) -> None:
        self.texts = {name: text for name, text in texts.items() if text}
        self.subjects = next(filter(is_subjects, paths), None)
        self.paths = [path for path in paths if path != self.subjects and not is_document(path)]
        self.reading: dict[str, Any] = {}
        self.fixed: dict[str, Any] = {}
        self.sampling: Keywords = {}
        self.output: Keywords = {}
        self.notices: list[Notice] = []
        self.groups: list[Group] = []
        self.recordings: list[Recording] = []
        self.study: Study | None = None
        self.clocks: dict[str, float] = {}  # the offset in use for each file that can be moved
        self.to_confirm: dict[str, str] = {}  # the value of each box that confirms a setting
        self.traces: list[Trace] = []
        self.kind: Kind = "fit"

        self._read_fields()
        with self._errors_said():
            self._read_columns()
        self.proposed_kind = proposals.kind(self.groups, self.subjects is not None)
        self.kind = next(
            (k for k in proposals.MODELS if k == texts.get("kind")), self.proposed_kind
        )
        if self.groups:
            with self._errors_said():
                self._name_columns()
                {"fit": self._one, "batch": self._each, "population": self._cohort}[self.kind]()
        elif self.subjects and not self.paths:
            self._say(Message("app_only_subjects"), "error")
        for path in filter(is_document, paths):
            self._say(Message("app_no_table", file=path.name), "error")
        self.models = proposals.MODELS[self.kind]
        self.proposed_model = proposals.model(self.kind, self.recordings)
        self.model = texts["model"] if texts.get("model") in self.models else self.proposed_model
        if self.recordings:
            with self._errors_said():
                self._check_settings()
                self._check_model()
        self.command = self._command() if self.recordings and not self.errors else None

    @property
    def errors(self) -> list[Notice]:
        return [found for found in self.notices if found.level == "error"]

    def beside(self, *fields: str) -> list[Notice]:
        return [n for n in self.notices if n.field in fields and n.level != "note"]

    @property
    def shown(self) -> int:
        """Which of the recordings is drawn."""
        text = self.texts.get("shown", "")
        return int(text) if text in map(str, range(len(self.recordings))) else 0

    @property
    def needs_ventilation(self) -> bool:
        return "ventilation_rest" in self.texts or not all(
            recording.has(VENTILATION) for recording in self.recordings
        )

    @property
    def screen(self) -> Screen:
        places = {key: place for group in self.groups for key, place in group.places().items()}
        return Screen(places, list(self.clocks), self.kind == "population")

    def proposed_subjects(self) -> bytes:
        return csv(propose_subjects(self.paths, Options(**self.reading)))

    def _say(self, message: str, level: str, field: str = "") -> None:
        for path in self.paths if self.kind == "fit" else ():  # a cure may move any of them
            if option("offset", f"{path.name}=").removesuffix(MARK) in message:
                self.clocks.setdefault(path.name, 0.0)
        said = as_message(message, level)
        if said.code in ("methane_lags", "methane_leads") and len(self.clocks) == 1:
            lag = said.values["seconds"]
            message = Message("app_out_of_step", file=min(self.clocks), seconds=lag)
        new = notice(message, level, self.screen, field)
        file = said.values.get("file")
        bare = [path.name for g in self.groups if not g.detected.columns for path in g.paths]
        if new.field == "columns" and file in bare:  # it has no menus to set
            new = notice(Message("app_no_table", file=file), level, self.screen)
        if not new.field:  # it stands with the files, or under the chart
            new = replace(new, field="files" if level == "error" else "chart")
        if new not in self.notices:
            self.notices.append(new)

    @contextmanager
    def _errors_said(self, field: str = "") -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self._say(error.args[0], "error", field)
        except Exception:  # the page must still be drawn, so that the step can be undone
            logging.getLogger(__package__).exception("The files could not be checked.")
            self._say(Message("app_failed"), "error")

    def _read_fields(self) -> None:
        tables = (Reading, self.reading), (Sampling, self.sampling), (Output, self.output)
        for name in [name for name in FIELDS if name in self.texts]:
            into = next((own for table, own in tables if name in table.model_fields), self.fixed)
            with self._errors_said(name):
                into[name] = FIELDS[name].value(self.texts[name])

    def _read_columns(self) -> None:
        options = Options(**self.reading)
        self.groups = grouped({path: layout_of(path, options) for path in self.paths})
        for group in self.groups:
            group.correct(self.texts, options)

    def _name_columns(self) -> None:
        # A batch reads each file alone, and refuses an option that names another.
        by_file = len(self.groups) > 1 and self.kind != "batch"
        for group in self.groups:
            for keyword, chosen in group.options(self.texts, by_file).items():
                self.reading[keyword] = self.reading.get(keyword, {}) | chosen

    def _read(self, paths: Sequence[Path], **changes: Any) -> tuple[Recording, list[InputFile]]:
        recording, files = read_sources(paths, Options(**self.reading | changes))
        for file in files:
            next(group for group in self.groups if file.table.path in group.paths).learn(file)
        return recording, files

    def _one(self) -> None:
        if self.subjects:
            self._say(Message("app_subjects_unused", file=self.subjects.name), "warning", "kind")
        moved = [path.name for path in self.paths if f"offset:{path.name}" in self.texts]
        movable = dict.fromkeys(proposals.movable(self.groups) + moved * (len(self.paths) > 1))
        for name in movable:
            self.clocks[name] = 0.0
            if (text := self.texts.get(f"offset:{name}")) == AUTO:
                self.reading.setdefault("offsets", {})[name] = AUTO
            elif text:
                with self._errors_said(f"offset:{name}"):
                    self.clocks[name] = seconds = number(text.removesuffix("s"))
                    self.reading.setdefault("offsets", {})[name] = seconds
        with self._errors_said():
            recording, files = self._read(self.paths)
            self.recordings, self.traces = [recording], traces([recording], files)
            for file in (file for file in files if file.name in movable):
                self.clocks[file.name] = round(file.shift_s - file.clock_shift_s, 3)
        if not self.recordings:
            self._draw_apart()

    def _draw_apart(self) -> None:
        """Files that cannot be joined are still drawn, so that they can be lined up by eye."""
        alone = []
        for group in self.groups:
            for path in group.paths:
                own = group.options(self.texts, by_file=False)
                cleared = dict.fromkeys(("columns", "units", "dead_space", "rest"))
                with suppress(InputError):
                    offsets = {path.name: self.clocks.get(path.name, 0.0)}
                    alone.append(self._read([path], offsets=offsets, **cleared | own)[0])
        self.traces = traces(alone)

    def _each(self) -> None:
        listed = recording_files(self.paths[0].parent) if len(self.paths) > 1 else self.paths
        for path in self.paths:
            with self._errors_said():
                if path not in listed:
                    raise refusal("app_not_in_batch", file=path.name)
                self.recordings += self._in_file(path)
        self.traces = traces(self.recordings[self.shown :][:1])

    def _in_file(self, path: Path, **changes: Any) -> Iterator[Recording]:
        """A batch fits each of its subjects and visits."""
        for item in items_in(path, Options(**self.reading | changes)):
            if isinstance(item.content, InputError):
                raise item.content
            whole = isinstance(item.content, Recording)
            yield cast(Recording, item.content) if whole else self._read([path], **changes)[0]

    def _cohort(self) -> None:
        self.study = study = Study(self.groups, self.subjects, self.texts, self.reading)
        found = study.overview
        self.recordings = found.recordings
        self.traces = traces(self.recordings[self.shown :][:1])
        for mistake in found.mistakes:
            self._say(mistake, "error", "covariates" * study.of_covariates)
        for warning in found.warnings:
            self._say(warning, "warning")
        if len(self.recordings) == 1 and not found.mistakes:
            self._say(Message("too_few_subjects"), "error", "kind")

    def _check_settings(self) -> None:
        """A confirmation holds for one value against one file's, and lapses if either changes."""
        if not self.reading.keys() & SETTINGS:
            return
        unset, own = dict.fromkeys((*SETTINGS, "ambient_sd")), []
        with suppress(InputError):  # the files may need a setting
            if self.study:
                own = self.study.read(self.reading | unset).recordings
            elif self.kind == "batch":
                own = [x for path in self.paths for x in self._in_file(path, **unset)]
            else:
                own = [read_sources(self.paths, Options(**self.reading | unset))[0]]
        for name, conflict in conflicts(self.recordings, own).items():
            if name in self.reading:
                both = f"{self.texts[name]} {conflict}".encode()
                self.to_confirm[name] = hashlib.sha256(both).hexdigest()[:8]
                if self.texts.get(f"confirmed:{name}") != self.to_confirm[name]:
                    self._say(conflict, "error", name)

    def _check_model(self) -> None:
        """Whatever the fit would refuse or warn of before it starts."""
        model = "default" if self.model in ("ls", "population") else self.model
        shown = self.recordings[self.shown]
        said = {message.code for message in self.study.overview.warnings} if self.study else set()
        for recording in sorted(self.recordings, key=lambda r: r is not shown):
            warnings: Sequence[str] = recording.warnings
            if lacking := proposals.lacking(recording, model):
                if lacking.code not in said:
                    self._say(lacking, "error", "files")
                said.add(lacking.code)
            else:
                with self._errors_said():
                    problem = make_problem(recording, model, self.fixed)
                    warnings = problem.warnings
            # Of a study's other recordings, one warning of each kind is enough here.
            for message in (as_message(text, "warning") for text in warnings):
                if (recording is shown and not self.study) or message.code not in said:
                    self._say(message, "warning")
                said.add(message.code)
        for note in self.study.overview.notes if self.study else shown.notes:
            if getattr(note, "code", "") != "spot_samples":  # their model is proposed already
                self._say(note, "note")

    def _command(self) -> Command:
        fitting: Keywords = dict(self.study.keywords) if self.study else {}
        if self.kind == "population" and self.subjects:
            fitting["subjects"] = self.subjects.name
        if self.model == "ls":
            fitting["method"] = "ls"
        elif self.model not in ("default", "population"):
            fitting["model"] = self.model
        fitting = {name: x for name, x in (fitting | {"fixed": self.fixed}).items() if x}
        if self.model != "ls":
            fitting |= self.sampling
        elif self.kind == "batch":  # it records its seed, and shares its files among the cores
            fitting |= {name: x for name, x in self.sampling.items() if name in ("seed", "cores")}
        files = tuple(path.name for path in self.paths)
        return Command(self.kind, files, self.reading, fitting, self.output, len(self.recordings))

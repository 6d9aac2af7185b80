"""How files and fields are understood, and the command that would fit them."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from bayesmethane.analyses.common import make_problem
from bayesmethane.app import proposals
from bayesmethane.app.commands import Command, Keywords, Kind
from bayesmethane.app.fields import FIELDS, number
from bayesmethane.app.layouts import Group, grouped, layout_of
from bayesmethane.app.notices import Notice, notice
from bayesmethane.app.traces import Trace, traces
from bayesmethane.errors import InputError, refusal
from bayesmethane.messages import Message, as_message
from bayesmethane.options import Reading, Sampling
from bayesmethane.recordings.columns.vocabulary import VISIT
from bayesmethane.recordings.input_file import InputFile
from bayesmethane.recordings.options import AUTO, Options
from bayesmethane.recordings.reader import read_sources
from bayesmethane.recordings.recording import VENTILATION, Recording
from bayesmethane.recordings.studies.cohort import read_cohort
from bayesmethane.recordings.studies.design import make_terms
from bayesmethane.recordings.studies.subjects import read_subjects

SUBJECTS = "subjects"


class Preview:
    """It reads as the command will. `command` is None while any notice is an error.

    A field is named by its keyword, or as `column:PLACE`, `unit:PLACE`,
    `offset:FILE`, `covariate:NAME` or `reference:NAME`.
    """

    def __init__(self, paths: Sequence[Path], texts: Mapping[str, str]) -> None:
        self.texts = {name: text for name, text in texts.items() if text}
        self.subjects = next((p for p in paths if p.stem.casefold() == SUBJECTS), None)
        self.paths = [path for path in paths if path != self.subjects]
        self.reading: dict[str, Any] = {}
        self.fixed: dict[str, Any] = {}
        self.sampling: Keywords = {}
        self.study: dict[str, Any] = {}
        self.notices: list[Notice] = []
        self.groups: list[Group] = []
        self.recordings: list[Recording] = []
        self.clocks: dict[str, float] = {}  # the offset in use for each file that can be moved
        self.covariates: dict[str, list[str]] = {}  # those on offer; the levels of a chosen one
        self.references: dict[str, str | float] = {}
        self.traces: list[Trace] = []
        self.command: Command | None = None

        self._read_fields()
        self._read_columns()
        self.proposed_kind = proposals.kind(self.groups, self.subjects is not None)
        self.kind: Kind = next(
            (k for k in proposals.MODELS if k == texts.get("kind")), self.proposed_kind
        )
        if self.paths:
            self._name_columns()
            {"fit": self._one, "batch": self._each, "population": self._cohort}[self.kind]()
        elif paths:
            self._say(Message("app_only_subjects"), "error")
        self.models = proposals.MODELS[self.kind]
        self.proposed_model = proposals.model(self.kind, self.recordings)
        self.model = texts["model"] if texts.get("model") in self.models else self.proposed_model
        if self.recordings:
            self._check_model()
        if self.recordings and not self.errors:
            self.command = self._command()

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

    def _say(self, message: str, level: str, field: str = "") -> None:
        places = {key: place for group in self.groups for key, place in group.places().items()}
        new = notice(message, level, places, field)
        # What names no field that is on the page stands with the files, or under the chart.
        offsets = {f"offset:{name}" for name in self.clocks}
        if new.field == "clocks" or new.field.startswith("offset:"):
            new = replace(
                new, field=new.field if new.field in offsets else min(offsets, default="")
            )
        if not new.field:
            new = replace(new, field="files" if level == "error" else "chart")
        if new not in self.notices:
            self.notices.append(new)

    @contextmanager
    def _errors_said(self, field: str = "") -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self._say(error.args[0], "error", field)

    def _read_fields(self) -> None:
        for name, field in FIELDS.items():
            tables = (Reading, self.reading), (Sampling, self.sampling)
            into = next((own for table, own in tables if name in table.model_fields), self.fixed)
            if name in self.texts:
                with self._errors_said(name):
                    into[name] = field.value(self.texts[name])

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
        movable = proposals.movable(self.groups)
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
        for path in self.paths:
            with self._errors_said():
                self.recordings.append(self._read([path])[0])
        self.traces = traces(self.recordings[self.shown :][:1])

    def _cohort(self) -> None:
        offered = [
            c.label for g in self.groups for c in g.columns.values() if c.name in ("", VISIT)
        ]
        if self.subjects:
            with suppress(InputError):  # the cohort's reader says so
                for entry in read_subjects(self.subjects, Options(**self.reading))[:1]:
                    offered += proposals.covariates(entry.cells)
        self.covariates = {name: [] for name in offered if name}
        chosen = [name for name in self.covariates if f"covariate:{name}" in self.texts]
        source = self.paths if len(self.paths) > 1 else self.paths[0]

        def read(covariates: list[str]) -> list[Recording]:
            return read_cohort(
                source, subjects=self.subjects, covariates=covariates, **self.reading
            )

        with self._errors_said():
            self.recordings = read([])
        if chosen and self.recordings:
            with self._errors_said("covariates"):
                self.recordings = read(chosen)
                self._choose(chosen)
        self.traces = traces(self.recordings[self.shown :][:1])

    def _choose(self, chosen: list[str]) -> None:
        reference = {}
        for name in chosen:
            values = {recording.covariates[name] for recording in self.recordings}
            self.covariates[name] = sorted(x for x in values if isinstance(x, str))
            if (level := self.texts.get(f"reference:{name}")) in values:
                reference[name] = str(level)
        self.study = {"covariates": chosen, "reference": reference}
        terms = make_terms(self.recordings, chosen, reference)
        self.references = {term.covariate: term.reference for term in terms}

    def _check_model(self) -> None:
        """Whatever the fit would refuse or warn of before it starts."""
        if self.kind == "population":
            with self._errors_said("kind"):
                if len({recording.subject for recording in self.recordings}) < 2:
                    raise refusal("too_few_subjects")
        model = "default" if self.model in ("ls", "population") else self.model
        shown, said = self.recordings[self.shown], set()
        for recording in sorted(self.recordings, key=lambda r: r is not shown):
            warnings: Sequence[str] = recording.warnings
            if lacking := proposals.lacking(recording, model):
                self._say(lacking, "error", "files")
            else:
                with self._errors_said():
                    problem = make_problem(recording, model, self.fixed)
                    warnings = problem.warnings
            # Of a study's other recordings, one warning of each kind is enough here.
            for message in (as_message(text, "warning") for text in warnings):
                if recording is shown or message.code not in said:
                    self._say(message, "warning")
                said.add(message.code)
        for note in shown.notes:
            self._say(note, "note")

    def _command(self) -> Command:
        fitting: Keywords = dict(self.study)
        if self.kind == "population" and self.subjects:
            fitting["subjects"] = self.subjects.name
        if self.model == "ls":
            fitting["method"] = "ls"
        elif self.model not in ("default", "population"):
            fitting["model"] = self.model
        fitting = {name: x for name, x in (fitting | {"fixed": self.fixed}).items() if x}
        fitting |= {} if self.model == "ls" else self.sampling
        files = tuple(path.name for path in self.paths)
        return Command(self.kind, files, self.reading, fitting, len(self.recordings))

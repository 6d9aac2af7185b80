"""A whole study at a glance, with every mistake in it, before anything is fitted."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from bayesmethane.messages import Messages, as_message
from bayesmethane.recordings.columns.headings import key
from bayesmethane.recordings.formats.cells import as_text, is_number
from bayesmethane.recordings.options import Options
from bayesmethane.recordings.recording import METHANE, VENTILATION, Recording
from bayesmethane.recordings.sources import Source
from bayesmethane.recordings.studies.cohort import (
    Study,
    attach,
    facts,
    open_study,
    read_visits,
    with_categorical,
)
from bayesmethane.recordings.studies.covariates import covariate, is_blank
from bayesmethane.recordings.studies.design import make_terms
from bayesmethane.recordings.studies.findings import Findings
from bayesmethane.recordings.studies.formulas import mentioned
from bayesmethane.recordings.studies.gathering import gathered
from bayesmethane.recordings.studies.measurement import (
    VisitSettings,
    filled_columns,
    is_breath_test,
    settings_cells,
    visit_settings,
)
from bayesmethane.recordings.studies.members import Members, Visit
from bayesmethane.recordings.studies.subjects import other_labels
from bayesmethane.recordings.studies.visits import in_order

_BLANK = VisitSettings("", 0.0, None, None, None, None, None, None)


@dataclass(frozen=True)
class VisitRow:
    """A visit that could not be read, or repeats another, has no readings and no settings."""

    subject: str
    visit: str | None
    files: list[str]
    readings: int
    settings: VisitSettings | None
    warnings: Messages


@dataclass(frozen=True)
class Overview:
    """`covariates` counts the visits at each value of each column that could be one."""

    recordings: list[Recording]
    visits: list[VisitRow]
    covariates: dict[str, dict[str, int]]
    mistakes: Messages
    warnings: Messages
    notes: Messages

    @property
    def subjects(self) -> int:
        return len({row.subject for row in self.visits})

    def table(self) -> tuple[list[str], list[list[str]]]:
        """A header, and a row of text for each visit."""
        return filled_columns([_cells(row) for row in self.visits])


def overview(
    source: Members,
    *,
    subjects: Source | None = None,
    covariates: Sequence[str] = (),
    categorical: Sequence[str] = (),
    reference: Mapping[str, str | float] | None = None,
    **options: object,
) -> Overview:
    """It reads as `read_cohort` does, but lists what that would refuse."""
    study, wanted = Study(Options(**options)), with_categorical(covariates, categorical)
    read, said = dict[Visit, Recording](), study.said
    with said.going_on():
        open_study(study, source, subjects, wanted)
        read = read_visits(study)
        attach(study, read, wanted, categorical)
        if not said.of("error"):
            make_terms(list(read.values()), wanted, reference or {})
    recordings, levels = list(read.values()), _levels(study, wanted)
    if recordings and not any(recording.has(VENTILATION) for recording in recordings):
        spot = all(map(is_breath_test, recordings))
        said.add("spot_samples" if spot else "study_lacks_ventilation")
    rows = {visit: _row(visit, read.get(visit)) for visit in study.visits}
    return Overview(
        recordings,
        list(rows.values()),
        levels,
        said.of("error"),
        said.of("warning") + gathered(recordings, [r.warnings for r in recordings], "warning"),
        said.of("note") + gathered(recordings, [r.notes for r in recordings], "note"),
    )


def _row(visit: Visit, recording: Recording | None) -> VisitRow:
    files = [part.path.name for part in visit.parts]
    if recording is None:
        return VisitRow(visit.subject, visit.visit, files, 0, None, [])
    warnings = [as_message(text, "warning") for text in recording.warnings]
    own = len(recording.samples(METHANE)[0]), visit_settings(recording)
    return VisitRow(visit.subject, recording.visit, files, *own, warnings)


def _cells(row: VisitRow) -> dict[str, str]:
    cells = {"Subject": row.subject, "Visit": row.visit or ""}
    cells |= settings_cells(row.settings or _BLANK) | {"Files": " + ".join(row.files)}
    if row.settings is None:
        return cells | {"Span, min": "", "Warnings": "not read"}
    own = (message.code for message in row.warnings if "of_study" not in message.values)
    return cells | {"Warnings": ", ".join(dict.fromkeys(own))}


def _levels(study: Study, wanted: Sequence[str]) -> dict[str, dict[str, int]]:
    """A column of the table of subjects is checked as a covariate, even if nobody has asked for it.

    It is none if most visits have no value or several, or if no two subjects share its words.
    """
    asked, others = mentioned(wanted), other_labels(study.entries)
    people = {visit: facts(visit, asked) for visit in study.visits}
    labels = [label for own in people.values() for label in own if key(label) in asked]
    found = {}
    for label in dict.fromkeys([*labels, *others]):
        given = {visit: own for visit, own in people.items() if label in own}
        texts = {v: {as_text(c) for c in own[label] if not is_blank(c)} for v, own in given.items()}
        single = {(v.subject, v.visit): min(own) for v, own in texts.items() if len(own) == 1}
        if key(label) not in asked:
            pairs = {(subject, text) for (subject, _), text in single.items()}
            shared = len(pairs) > len({*single.values()}) or any(map(is_number, single.values()))
            if 2 * len(single) <= len(given) or not shared:
                continue
            trial, whose = Findings(), [(visit.placed, own) for visit, own in given.items()]
            covariate(label, whose, study.options.decimal, False, trial)
            study.said += trial.of("warning")
            for error in (x for x in trial.of("error") if x.code != "groups_or_amounts"):
                study.said.add("if_a_covariate", error=error, name=label)
        counts = Counter(min(own) for own in texts.values() if len(own) == 1)
        found[label] = {level: counts[level] for level in in_order(counts)}
    return found

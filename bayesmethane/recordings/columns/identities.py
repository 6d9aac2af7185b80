"""The column that says whose a row is, where none is called subject."""

import re
from collections.abc import Mapping
from dataclasses import replace

from bayesmethane.recordings.columns.header import Table
from bayesmethane.recordings.columns.headings import key
from bayesmethane.recordings.columns.vocabulary import BY_NAME, SUBJECT
from bayesmethane.recordings.recording import METHANE, TIME

_PERSON = "patient|pt|pat|subj(ect)?|participant|person|volunteer|proband|child|animal|client"
_NUMBER = "id|identifier|no|nr|num|number|nummer|code"
# The surest first. A code is surer than a name, which two people may share.
_LABELS = (
    re.compile(
        f"({_PERSON})(en)?({_NUMBER})?|(hospital|nhs|chart|medicalrecord|unit)({_NUMBER})"
        f"|({_NUMBER})({_PERSON})|usubjid|mrn|pid"
    ),
    re.compile("(case|study|record)?id"),
    re.compile(f"({_PERSON})(en)?name"),
    # From here on, a label may as well count the rows or the samples.
    re.compile(f"(case|study|record|sample|test)?({_NUMBER})?"),
    re.compile("name"),
)


def names_patient(label: str) -> bool:
    return bool(patient_column({0: label}))


def patient_column(labels: Mapping[int, str], surest: int = len(_LABELS)) -> list[int]:
    """The likeliest of the columns, if any has one of so many kinds of label."""
    keys = {i: key(label) for i, label in labels.items() if key(label)}
    return [i for pattern in _LABELS[:surest] for i in keys if pattern.fullmatch(keys[i])][:1]


def find_subject(table: Table) -> None:
    """Several people in a column such as Patient ID are never taken for one."""
    if table.columns_of(SUBJECT) or not table.columns_of(METHANE):
        return
    timed = bool(table.columns_of(TIME))
    labels = {i: table.headings[i].label for i in table.unknown()}
    while found := patient_column(labels, 3 if timed else len(_LABELS)):
        label, people = labels.pop(found[0]), set(table.cells(found[0])) - {""}
        counts_rows = timed and 2 * len(people) > len(table.rows)
        if len(people) > 1 and (not counts_rows or patient_column({0: label}, 1)):
            table.headings[found[0]] = replace(table.headings[found[0]], measure=BY_NAME[SUBJECT])
            table.say("subject_by_column", label=label, of_study=True)
            return

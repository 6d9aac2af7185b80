"""What kind of data the files seem to be, and which model suits them. The user decides."""

from collections.abc import Iterable, Sequence

import numpy as np

from bayesmethane.app.commands import Kind
from bayesmethane.app.layouts import Group
from bayesmethane.messages import Message
from bayesmethane.recordings.columns.headings import key, understand
from bayesmethane.recordings.columns.vocabulary import BREATHING, SUBJECT
from bayesmethane.recordings.phases import IDLE_W
from bayesmethane.recordings.recording import (
    METHANE,
    VENTILATION,
    WORKLOAD,
    Recording,
    usual_step,
)

_SINGLE = ("default", "breath-test", "perfusion", "constant", "ls")
MODELS: dict[Kind, tuple[str, ...]] = {
    "fit": _SINGLE,
    "batch": _SINGLE,
    "population": ("population", "breath-test"),
}
_SPOT_S = 240  # samples this far apart are spot samples


def kind(groups: Sequence[Group], has_subjects: bool) -> Kind:
    analysers = sum(len(group.paths) for group in groups if group.has(METHANE))
    others = sum(len(group.paths) for group in groups) - analysers
    people = {name for group in groups for name in group.subjects}
    if has_subjects or len(people) > 1:
        return "population"
    carts = [group for group in groups if any(map(group.has, BREATHING))]
    # An analyser's log may come in parts, beside the one file of the cart.
    in_parts = others == 1 and len(carts) == 1 and not carts[0].has(METHANE)
    return "batch" if analysers > 1 and not in_parts else "fit"


def model(kind: Kind, recordings: Sequence[Recording]) -> str:
    spot = bool(recordings) and all(map(_is_breath_test, recordings))
    return "breath-test" if spot and "breath-test" in MODELS[kind] else MODELS[kind][0]


def _is_breath_test(recording: Recording) -> bool:
    if not recording.has(METHANE):
        return False
    if recording.has(WORKLOAD) and np.max(recording.samples(WORKLOAD)[1]) > IDLE_W:
        return False
    return not 0 < usual_step(recording.samples(METHANE)[0]) < _SPOT_S


def lacking(recording: Recording, model: str) -> Message | None:
    """The usual case of a file that has yet to be dropped in."""
    if not recording.has(METHANE):
        return Message("app_no_methane", file=recording.name)
    if model != "breath-test" and not recording.has(VENTILATION):
        return Message("app_no_ventilation", file=recording.name)
    return None


def movable(groups: Sequence[Group]) -> list[str]:
    """Every file but the one that measures breathing, whose times are kept."""
    ranked = sorted(groups, key=lambda g: (not any(map(g.has, BREATHING)), not g.has(METHANE)))
    return [path.name for group in ranked for path in group.paths][1:]


def covariates(labels: Iterable[str]) -> list[str]:
    """The columns of a table of subjects, other than those that say whose row it is."""
    return [
        x for x in labels if understand(x).name != SUBJECT and key(x) not in ("file", "filename")
    ]

"""What kind of data the files seem to be, and which model suits them. The user decides."""

from collections.abc import Sequence

from bayesmethane.app.commands import Kind
from bayesmethane.app.layouts import Group
from bayesmethane.messages import Message
from bayesmethane.recordings.columns.vocabulary import BREATHING
from bayesmethane.recordings.recording import (
    METHANE,
    VENTILATION,
    Recording,
)
from bayesmethane.recordings.studies.measurement import is_breath_test

_SINGLE = ("default", "breath-test", "perfusion", "constant", "ls")
MODELS: dict[Kind, tuple[str, ...]] = {
    "fit": _SINGLE,
    "batch": _SINGLE,
    "population": ("population", "breath-test"),
}


def kind(groups: Sequence[Group], has_subjects: bool) -> Kind:
    analysers = sum(len(group.paths) for group in groups if group.has(METHANE))
    others = sum(len(group.paths) for group in groups) - analysers
    people = {name for group in groups for name in group.subjects}
    carts = [group for group in groups if any(map(group.has, BREATHING))]
    if has_subjects or len(people) > 1 or analysers == others > 1:
        return "population"
    if any(group.detected.visits > 1 for group in groups):  # of one person
        return "batch" if carts else "population"
    # An analyser's log may come in parts, beside the one file of the cart.
    in_parts = others == 1 and len(carts) == 1 and not carts[0].has(METHANE)
    return "batch" if analysers > 1 and not in_parts else "fit"


def model(kind: Kind, recordings: Sequence[Recording]) -> str:
    spot = bool(recordings) and all(r.has(METHANE) and is_breath_test(r) for r in recordings)
    return "breath-test" if spot and "breath-test" in MODELS[kind] else MODELS[kind][0]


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

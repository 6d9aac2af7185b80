"""Headers of several rows: labels that wrap, and remarks between a label and its unit."""

from dataclasses import replace

from bayesmethane.recordings.columns.headings import (
    Heading,
    key,
    mapped,
    understand,
    unit_of,
    words,
)
from bayesmethane.recordings.columns.vocabulary import FILLERS, REMARKS, Measure
from bayesmethane.recordings.formats.cells import Rows, as_text, is_number
from bayesmethane.recordings.recording import MINUTE_VENTILATION


def with_rows_above(labels: list[str], above: Rows) -> list[str]:
    """Complete each label whose start stands above it, as Alveolar does over ventilation."""
    if not above or any(map(is_number, above[-1])):
        return labels
    starts = [
        [as_text(row[i]) if i < len(row) else "" for row in above] for i in range(len(labels))
    ]
    whole = [_whole(start, label) for start, label in zip(starts, labels, strict=True)]
    completed = []
    for start, label, joined in zip(starts, labels, whole, strict=True):
        alone = understand(label)
        if joined and not alone.measure and joined.name == understand(start[-1]).name:
            pass  # the row above holds the labels, and this one their units
        elif joined and (joined.name, joined.gas_at) != (alone.name, alone.gas_at):
            label = joined.label
        elif any(whole) and not joined and alone.name == MINUTE_VENTILATION and label.islower():
            label = f"{start[-1]} {label}".strip()  # some other ventilation, such as a dead space's
        completed.append(label)
    return completed


def under(label: str, parts: list[str], measure: Measure | None) -> Heading:
    """A label with the cells between it and the first value. The user may give its `measure`."""

    def read(label: str, parts: list[str]) -> Heading:
        below = " ".join(parts)
        heading = mapped(label, below, measure) if measure else understand(label, below)
        return replace(heading, below=below)

    heading = read(label, parts)
    if heading.measure is None or not heading.strange_unit:
        return heading
    parts = [part for part in parts if not set(words(part)) <= {*REMARKS, *FILLERS}]
    # The last may be a label in reverse, as with ventilation over alveolar.
    for other in (read(label, parts), read(" ".join([*parts[:1], label]), parts[1:])):
        if other.measure and not other.strange_unit and (other.label == label or not measure):
            return replace(other, label=label)
    remarks = [part for part in parts if not unit_of(heading.measure, part)]
    return replace(heading, remark=" ".join(remarks) if len(remarks) < len(parts) else "")


def _whole(start: list[str], label: str) -> Heading | None:
    for first in range(len(start)) if key(start[-1]) and label else ():
        heading = understand(" ".join([*start[first:], label]).strip())
        if heading.measure and not heading.strange_unit:
            return heading
    return None

"""What a column's neighbours say of it."""

import re
from dataclasses import replace

import numpy as np

from bayesmethane.messages.phrases import printable
from bayesmethane.recordings.columns.header import Table, trust
from bayesmethane.recordings.columns.headings import (
    bare_key,
    key,
    meaning,
    unit_of,
    with_unit,
    words,
)
from bayesmethane.recordings.columns.vocabulary import (
    BAROMETER,
    BREATHING,
    BY_NAME,
    PRESSURE,
    PRESSURE_LABELS,
    UNIT_LABELS,
)
from bayesmethane.recordings.formats.cells import as_text, is_missing, is_number, read_numbers
from bayesmethane.recordings.recording import METHANE, TIME

_UNIT_OF = re.compile(f"(.*?)({'|'.join(UNIT_LABELS)}|u)")


def find_unit_columns(table: Table) -> None:
    """A unit may stand in a column called Unit after its own, or called CH4 unit or TIMEU anywhere.

    Any other column that holds nothing but units of time, or of methane, is taken as theirs.
    """
    owners: dict[int, int] = {}
    stems = {bare_key(heading.label): i for i, heading in enumerate(table.headings)}
    for j in table.unknown():
        if found := _UNIT_OF.fullmatch(key(table.headings[j].label)):
            beside = j > 0 and not found[1] and found[2] != "u" and table.headings[j - 1].measure
            if beside or (found[1] and found[1] in stems):
                owners[j] = j - 1 if beside else stems[found[1]]
    for name in (TIME, METHANE) if len(table.labelled(*UNIT_LABELS)) < 2 else ():
        own = sorted(table.columns_of(name), key=lambda i: trust(table.headings[i]))[:1]
        for j in table.unknown() if own and own[0] not in owners.values() else ():
            texts = {as_text(cell) for cell in set(table.cells(j)) if not is_missing(cell)}
            # A single letter, such as h or d, may be a code for anything.
            plain = any(len(x) > 1 for x in texts) or key(table.headings[j].label) in UNIT_LABELS
            if texts and plain and all(unit_of(BY_NAME[name], x) for x in texts):
                owners.setdefault(j, own[0])
    for column, i in owners.items():
        measure, by_hand = table.headings[i].measure, table.headings[i].unit_by_hand
        if measure and any(measure.units) and not by_hand:
            table.headings[i] = replace(table.headings[i], unit_column=column)
            table.passed[column] = f"it gives the unit of {printable(table.headings[i].label)}"


def find_barometer(table: Table) -> None:
    """Beside breathing, a plain pressure is the barometer's if its unit and its values agree."""
    if table.columns_of(PRESSURE) or not any(h.name in BREATHING for h in table.headings):
        return
    for i, heading in enumerate(table.headings):
        if heading.measure or heading.by_hand:
            continue
        if not set(words(heading.label)[:1]) & set(PRESSURE_LABELS):
            continue
        barometer = meaning(heading, "PB")
        numbers = read_numbers(table.cells(i), table.marks)
        values = numbers.values[np.nan_to_num(numbers.values) != 0]
        if barometer.unit and len(values) and not (numbers.unreadable or numbers.two_readings):
            lower, upper = np.array(BAROMETER.inferred["Pa"]) / BAROMETER.units[barometer.unit]
            if lower <= values.min() and values.max() <= upper:
                table.headings[i] = barometer


def read_unit_columns(table: Table) -> None:
    """Each subject's rows may have a unit of their own."""
    for i, heading in enumerate(table.headings):
        if heading.unit_column is not None:
            _take_unit(table, i, heading.unit_column)


def _take_unit(table: Table, index: int, column: int) -> None:
    heading, values = table.headings[index], table.cells(index)
    assert heading.measure is not None
    first_rows: dict[str, int] = {}
    for row, cell in enumerate(table.cells(column)):
        if not (is_missing(cell) or is_number(cell) or is_missing(values[row])):
            first_rows.setdefault(as_text(cell), row)
    units = {text: unit_of(heading.measure, text) for text in first_rows}
    # Beside a label that has its unit, a word that looks like none is a ward or a device.
    if not units or (heading.unit and not any(unit or "/" in t for t, unit in units.items())):
        return
    first, *others = units
    for text in others:
        if (units[text] or key(text)) != (units[first] or key(first)):
            raise table.fault(
                first_rows[text], column, "unit_changes", name=heading.label, first=first
            )
    stated = with_unit(heading, first)
    if heading.strange_unit or (stated.unit and heading.unit not in (None, stated.unit)):
        stated = replace(heading, unit=None, strange_unit=heading.strange_unit or first)
        if heading.unit:
            stated = replace(stated, strange_unit=f"{heading.unit} and {first}")
    table.headings[index] = stated

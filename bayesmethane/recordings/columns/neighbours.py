"""What a column's neighbours say of it."""

from dataclasses import replace

import numpy as np

from bayesmethane.recordings.columns.header import Table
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
    PRESSURE,
    PRESSURE_LABELS,
    UNIT_LABELS,
)
from bayesmethane.recordings.formats.cells import as_text, is_missing, is_number, read_numbers


def read_unit_columns(table: Table) -> None:
    """Take a unit from a column called Unit after its own, or called CH4 unit anywhere."""
    for i, heading in enumerate(table.headings):
        if not (heading.measure and any(heading.measure.units)) or heading.unit_by_hand:
            continue
        named = table.labelled(*(bare_key(heading.label) + word for word in UNIT_LABELS))
        for column in named or [j for j in table.labelled(*UNIT_LABELS) if j == i + 1]:
            _take_unit(table, i, column)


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

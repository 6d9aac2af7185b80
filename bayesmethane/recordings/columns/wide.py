"""A clinic's sheet, with a row for each patient and a column for each sample, as a long table."""

import re
from collections import Counter
from dataclasses import replace
from pathlib import PurePath

from bayesmethane.errors import refusal
from bayesmethane.messages import Message, Messages
from bayesmethane.recordings.columns.body import NO_ONES_NAME, SUMMARY, cut_table
from bayesmethane.recordings.columns.header import Table
from bayesmethane.recordings.columns.headings import key, understand
from bayesmethane.recordings.columns.identities import patient_column
from bayesmethane.recordings.columns.sample_labels import (
    GASES,
    Layout,
    Sample,
    cell_at,
    chosen_samples,
    find_layout,
    gas_in,
    gas_of_rows,
    is_unit,
    role_of,
)
from bayesmethane.recordings.columns.vocabulary import DATE, PHASE, SUBJECT, VISIT
from bayesmethane.recordings.formats.cells import (
    Cell,
    Place,
    Rows,
    Sheet,
    as_text,
    is_missing,
    is_number,
)
from bayesmethane.recordings.options import IGNORE, Options
from bayesmethane.recordings.recording import CO2, HYDROGEN, METHANE, TIME

# A test's first row, and the place of its cell for each gas and minute.
_Test = tuple[int, dict[tuple[str, float], Place]]


def wide_table(
    name: str, path: PurePath, form: str, sheet: Sheet, options: Options
) -> Table | None:
    """None if the sheet is not wide. Its rows keep the numbers that they have in the file."""
    if (layout := find_layout(name, sheet.rows, options)) is None:
        return None
    said: list[Message] = []
    samples = chosen_samples(name, layout, options, said)
    titles = [name, *(as_text(cell) for row in sheet.rows[: layout.row] for cell in row)]
    gases_named = {gas_in(word)[0] for title in titles for word in title.split()}
    unnamed = any(message.code == "gas_not_named" for message in said)
    if unnamed and "CH4" not in gases_named and "H2" in gases_named:
        raise refusal("sheet_of_hydrogen", file=name)
    times = sorted({sample.minutes for sample in samples.values()})
    said.append(Message("wide_sheet", file=name, minutes=times, of_study=True))
    others = [i for i in range(len(layout.labels)) if i not in (*samples, layout.gas_column)]
    labels = [layout.labels[i] or f"column {i + 1}" for i in others]
    roles = {i: role_of(name, label, options) for i, label in zip(others, labels, strict=True)}
    roles |= dict.fromkeys(layout.samples.keys() - samples.keys(), METHANE)
    named = [i for i in others if roles[i] == SUBJECT] or _patients(sheet.rows, layout, roles)
    dropped: dict[str, list[int]] = {}
    at, body = layout.gas_column, range(layout.row + 1, len(sheet.rows))
    in_rows = {as_text(cell_at(sheet.rows, (i, at))) for i in body if at is not None}
    of_rows = gas_of_rows(name, sorted(in_rows), options)
    tests = _tests(name, sheet.rows, layout, named[:1], samples, of_rows, dropped)

    gases = list(dict.fromkeys(gas for _, cells in tests for gas, _ in cells))
    gases = [gas for gas in dict.fromkeys(GASES.values()) if gas in gases]
    units = {s.gas: f" ({s.unit})" for s in (*samples.values(), *of_rows.values()) if s.unit}
    known = (s for s in samples.values() if s.kind and understand(f"{s.gas} {s.kind}").measure)
    kinds = {s.gas: f" {s.kind}" for s in known}  # such as dry
    labels += ["time (min)"]
    labels += [x + kinds.get(x, "") + units.get(x, units.get("", "") * (x != "CO2")) for x in gases]
    visits = [i for i in others if roles[i] == VISIT]
    added = _identities(name, sheet, tests, named, visits, said)
    long: Rows = [[*labels, *added]]
    numbers = [layout.row + 1]
    for k, (row, cells) in enumerate(tests):
        for minutes in sorted({minutes for gas, minutes in cells if gas in gases}):
            places = [cells.get((gas, minutes)) for gas in gases]
            values = [cell_at(sheet.rows, place) if place else "" for place in places]
            details = [cell_at(sheet.rows, (row, i)) for i in others]
            long.append([*details, minutes, *values, *(column[k] for column in added.values())])
            numbers.append(next(filter(None, places))[0] + 1)

    # A date or a clock time beside the samples is the test's, and says nothing of theirs.
    unused = (TIME, DATE, PHASE, METHANE, HYDROGEN, CO2)
    columns = {str(j): IGNORE for j, i in enumerate(others, 1) if roles[i] in unused}
    columns |= {str(others.index(i) + 1): SUBJECT for i in named[:1]}
    columns |= {str(others.index(i) + 1): IGNORE for i in visits if VISIT in added}
    table = cut_table(name, path, f"{form}, wide", long, options.with_defaults(columns, {}))
    for reason, rows in table.dropped.items():
        dropped[reason] = sorted({numbers[row - 1] for row in rows})
    if empty := dropped.get("no methane"):
        said.append(Message("patients_without_readings", file=name, rows=empty, of_study=True))
    return replace(
        table,
        numbers=[numbers[row - 1] for row in table.numbers],
        header_row=layout.row + 1,
        preamble=sheet.rows[: layout.row],
        dropped=dropped,
        messages=[*said, *table.messages],
    )


def _patients(rows: Rows, layout: Layout, roles: dict[int, str | None]) -> list[int]:
    """The column that names them: by its label, else the first if it holds codes such as H101."""
    if found := patient_column({i: layout.labels[i] for i, role in roles.items() if not role}):
        return found
    cells = [as_text(row[0]) for row in rows[layout.row + 1 :] if row and row[0] != ""]
    coded = all(re.fullmatch(r"(?=.*\d)(?=.*[^\W\d])[\w/ -]+|\d{5,}", cell) for cell in cells)
    return [0] if roles.get(0, "") is None and coded and 3 * len(set(cells)) > len(cells) else []


def _tests(
    name: str,
    rows: Rows,
    layout: Layout,
    named: list[int],
    samples: dict[int, Sample],
    gases: dict[str, Sample],
    dropped: dict[str, list[int]],
) -> list[_Test]:
    tests: list[_Test] = []
    seen: set[str] = set()  # the gases of the last test, where each has a row
    body = range(layout.row + 1, len(rows))
    read = [i for i in body if any(is_number(cell_at(rows, (i, j))) for j in samples)]
    titles = {i: str(next((x for x in rows[i] if x != ""), "")).rstrip(":") for i in body}
    last = max((i for i in read if not SUMMARY.fullmatch(titles[i])), default=0)
    for i in body:
        filled = [cell for cell in rows[i] if cell != ""]
        if not filled or [as_text(cell) for cell in rows[i]] == layout.labels:
            continue
        if any(map(is_number, rows[i][len(layout.labels) :])):
            sizes = {"cells": len(rows[i]), "labels": len(layout.labels)}
            raise refusal("wrong_width", file=name, row=i + 1, **sizes)
        readings = [cell_at(rows, (i, j)) for j in samples]
        only_units = all(is_unit(str(cell)) or key(str(cell)) == "min" for cell in readings)
        if only_units or (NO_ONES_NAME if i < last else SUMMARY).fullmatch(titles[i]):
            dropped.setdefault("no patient's", []).append(i + 1)
            continue
        gas, same = "", False
        if layout.gas_column is not None:
            label = as_text(cell_at(rows, (i, layout.gas_column)))
            if (gas := gases[label].gas if label in gases else key(label)) not in GASES.values():
                dropped.setdefault("another gas or value", []).append(i + 1)
            who = [cell_at(rows, (i, j)) for j in named]
            same = bool(tests) and gas not in seen
            same = same and who in ([""], [cell_at(rows, (tests[-1][0], j)) for j in named])
        if not same:
            tests.append((i, {}))
        seen = {gas, *(seen if same else ())}
        for (j, sample), cell in zip(samples.items(), readings, strict=True):
            if not is_missing(cell) or key(str(cell)) == "nd":
                tests[-1][1][sample.gas or gas, sample.minutes] = i, j
    has_methane = [any(gas == "CH4" for gas, _ in cells) for _, cells in tests]
    if empty := [row + 1 for (row, _), kept in zip(tests, has_methane, strict=True) if not kept]:
        dropped["no methane"] = empty
    if not any(has_methane):
        raise refusal("no_rows", file=name)
    return [test for test, kept in zip(tests, has_methane, strict=True) if kept]


def _identities(
    name: str, sheet: Sheet, tests: list[_Test], named: list[int], visits: list[int], said: Messages
) -> dict[str, list[Cell]]:
    """The columns to add, so that no two rows are taken for one test."""
    rows, place = sheet.rows, f"sheet {sheet.number}, " if sheet.number else ""
    if not named:
        said.append(Message("patients_by_row", file=name, of_study=True))
        return {SUBJECT: [f"{place}row {row + 1}" for row, _ in tests]}
    who, own = (
        [as_text(cell_at(rows, (row, columns[0]))) if columns else "" for row, _ in tests]
        for columns in (named, visits)
    )
    stated = {person for person, visit in zip(who, own, strict=True) if visit}
    counts: Counter[str] = Counter()
    order: list[Cell] = []
    for person, visit in zip(who, own, strict=True):
        counts[person] += person not in stated
        order.append(visit if person in stated else str(counts[person]))
    if not (repeated := [person for person, count in counts.items() if count > 1 and person]):
        return {}
    said.append(Message("patients_repeated", file=name, subjects=repeated, of_study=True))
    return {VISIT: order}

"""Sort the rows under a header into data, interruptions and the footer."""

import re
from bisect import bisect
from pathlib import PurePath

from bayesmethane.errors import refusal
from bayesmethane.recordings.columns.header import Header, Table, find_header, no_header
from bayesmethane.recordings.columns.headings import understand
from bayesmethane.recordings.columns.neighbours import find_barometer, find_unit_columns
from bayesmethane.recordings.columns.timestamps import is_time
from bayesmethane.recordings.columns.vocabulary import BASELINE, PHASE, SIMULATED, SUBJECT, VISIT
from bayesmethane.recordings.formats.cells import (
    Cell,
    Rows,
    decimal_marks,
    is_missing,
    is_number,
    small_number,
    starts_as_number,
)
from bayesmethane.recordings.options import Options
from bayesmethane.recordings.recording import TIME

SUMMARY = re.compile(
    r"\W*(summary|events?|results?|means?|averages?|avg|median|max\w*|min|minimum|peak|sd|std\w*|"
    r"totals?|sum|thresholds?|statistics|mittel\w*|summe|zusammenfassung|medel\w*|moyenne)\b",
    re.I,
)
NO_ONES_NAME = re.compile("totals?|sum|summe|mean|average|mittelwert|median", re.I)  # unlike Max
_NAMED_TIME = re.compile(rf"{BASELINE}|t[ _]?(?P<number>[-+−]?\d.*)", re.I)
_SIDE_BLOCK_ROWS = 40


def cut_table(
    name: str, path: PurePath, form: str, rows: Rows, options: Options, separator: str | None = None
) -> Table:
    header = find_header(rows, name, options)
    if header is None:
        raise no_header(name, rows)
    beside = [row[: header.side_block] for row in rows[header.row :][:_SIDE_BLOCK_ROWS]]
    rows = _with_plain_times(rows, header)
    table = Table(name, path, form, header.headings, [], [], header.row + 1)
    table.preamble = rows[: max(header.row, 0)] + beside
    _sort_rows(table, rows, header)
    if not table.rows:
        raise refusal("no_rows", file=name)
    for outside in (rows[: max(header.row, 0)], table.footer):
        if (other := find_header(outside, name, options.for_trial())) and other.has_methane:
            raise refusal("second_table", file=name, row=rows.index(outside[other.row]) + 1)
    if separator:
        _check_widths(table, header, separator)
    find_unit_columns(table)
    numeric = [i for i, h in enumerate(table.headings) if h.measure and h.measure.units]
    table.marks = options.decimal or decimal_marks(c for i in numeric for c in table.cells(i))
    find_barometer(table)
    return table


def _with_plain_times(rows: Rows, header: Header) -> Rows:
    """Baseline and T20 are the times that they would be in the labels of a wide sheet."""
    if (at := header.time_column) is None:
        return rows
    body = [i for i in range(header.first_data_row, len(rows)) if at < len(rows[i])]
    if any(":" in str(rows[i][at]) for i in body[:10]):
        return rows
    rows = rows.copy()
    for i in body:
        found = isinstance(cell := rows[i][at], str) and _NAMED_TIME.fullmatch(cell)
        if found and any(starts_as_number(rows[i][j]) for j in header.measured if j < len(rows[i])):
            rows[i] = [*rows[i][:at], found["number"] or "0", *rows[i][at + 1 :]]
    return rows


def _sort_rows(table: Table, rows: Rows, header: Header) -> None:
    clock = header.time_column
    measured = [i for i in header.measured if header.headings[i].name != SIMULATED]
    opening = [row[0] for row in rows[header.first_data_row :][:3] if row and row[0] != ""]
    numbered = bool(opening) and all(map(starts_as_number, opening)) and not header.side_block
    numbered = numbered and header.headings[0].name not in (SUBJECT, VISIT, PHASE)

    def time_of(row: list[Cell]) -> Cell:
        return 0.0 if clock is None else row[clock] if clock < len(row) else ""

    def has_values(row: list[Cell]) -> bool:
        return any(starts_as_number(row[i]) for i in measured if i < len(row))

    def is_summary(row: list[Cell]) -> bool:
        """Its title stands in the first column, and it may have summed the times too."""
        titles = SUMMARY if numbered else NO_ONES_NAME
        return (
            bool(row) and not header.side_block and bool(titles.fullmatch(str(row[0]).rstrip(":")))
        )

    def is_data(row: list[Cell]) -> bool:
        timed = starts_as_number(time_of(row)) or is_time(time_of(row))
        return timed and has_values(row) and not is_summary(row)

    def is_faulty(row: list[Cell]) -> bool:
        """Whether a row straight after the data lacks just its time, or just its values."""
        lacks_time = has_values(row) and is_missing(time_of(row))
        return (is_time(time_of(row)) or lacks_time) and not is_summary(row)

    body = range(header.first_data_row, len(rows))
    data = {i for i in body if is_data(rows[i])}
    end = max(data, default=body.start - 1) + 1
    for i in range(body.start, end):
        if i not in data and _starts_section(rows[i], rows[header.row], header.side_block):
            if i < min(data):
                continue
            table.say("table_ends_early", row=i, rows=[j + 1 for j in sorted(data) if j > i])
            end = max(j for j in data if j < i) + 1
            break
    while end < len(rows) and clock is not None and is_faulty(rows[end]):
        end += 1

    top = rows[max(header.row, 0) : header.first_data_row]
    for i in range(body.start, len(rows)):
        row, reason = rows[i], None
        if i < end and i in data:
            pass
        elif all(cell == "" for cell in row[header.side_block :]):
            continue
        elif i >= end:
            table.footer.append(row)
            reason = "below the table"
        elif row in top:
            reason = "repeated header"
        elif is_summary(row) and has_values(row):
            reason = "summary between rows"
        elif not has_values(row):
            reason = None if is_time(time_of(row)) and clock is not None else "text between rows"
        elif is_missing(time_of(row)):
            reason = "no time"
        elif SUMMARY.match(str(time_of(row))):
            reason = "summary between rows"
        if reason:
            table.dropped.setdefault(reason, []).append(i + 1)
        else:
            table.rows.append(row)
            table.numbers.append(i + 1)
    if untimed := table.dropped.get("no time"):
        table.say("rows_without_time", rows=untimed)


def _starts_section(row: list[Cell], labels: list[Cell], side_block: int) -> bool:
    """Whether a row is the title of a summary, or the header of a different table."""
    filled = [cell for cell in row[side_block:] if cell != ""]
    if not filled or row == labels or any(map(is_number, filled)):
        return False
    if len(filled) == 1:
        return bool(SUMMARY.fullmatch(str(filled[0]).rstrip(":*=- ")))
    headings = [understand(str(cell)) for cell in filled]
    timed = any(heading.names_time for heading in headings)
    return timed and any(heading.name not in (None, TIME) for heading in headings)


def _check_widths(table: Table, header: Header, separator: str) -> None:
    """In text, a cell too many or too few moves every later value under the wrong label."""
    width = len(table.headings)
    while width and not table.headings[width - 1].label and separator == ",":
        width -= 1
    spaced = separator.isspace() and separator != "\t"
    needed = max(header.measured, default=0) + 1
    *earlier, last = map(len, table.rows)
    # A last row that ends early may end within a number.
    if len(earlier) > 1 and last < min(earlier) and (spaced or last <= needed <= min(earlier)):
        table.rows.pop()
        table.dropped["cut short"] = [table.numbers.pop()]
        table.say("last_row_cut_short", row=table.dropped["cut short"][0])
    for row, number in zip(table.rows, table.numbers, strict=True):
        if len(row) != width and (spaced or any(map(is_number, row[width:]))):
            codes = {",": "wrong_width_commas", " ": "wrong_width_spaces"}
            code = codes.get(separator[0], "wrong_width")
            raise refusal(code, file=table.name, row=number, cells=len(row), labels=width)

    # Many programs leave off the blank cells at the end of a row, but one may be missing earlier.
    whole = [i for i, row in enumerate(table.rows) if len(row) >= needed]
    for i, row in enumerate(table.rows) if 0 < len(whole) < len(table.rows) else ():
        near = whole[max(0, (at := bisect(whole, i)) - 1) : at + 1] if len(row) < needed else []
        if near and all(_has_moved(row, table.rows[j], header.measured) for j in near):
            sizes = {"cells": len(row), "labels": width}
            raise refusal("wrong_width", file=table.name, row=table.numbers[i], **sizes)


def _has_moved(row: list[Cell], whole: list[Cell], columns: list[int]) -> bool:
    """Whether a value is far more like that of the next column, in a neighbouring row."""
    for i in (i for i in columns if i < len(row)):
        value, own, following = map(small_number, (row[i], *whole[i : i + 2]))
        if 3 * abs(value - following) < abs(value - own):
            return True
    return False

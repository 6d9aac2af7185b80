"""Open a file or a DataFrame, whatever its form, and find its table."""

import itertools
import os
import re
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path, PurePath
from typing import TypeAlias

import pandas as pd

from bayesmethane.errors import InputError, choices, refusal
from bayesmethane.messages.phrases import printable
from bayesmethane.recordings import limits
from bayesmethane.recordings.columns.body import cut_table
from bayesmethane.recordings.columns.header import Table, find_header
from bayesmethane.recordings.columns.identities import find_subject
from bayesmethane.recordings.columns.sample_labels import find_layout
from bayesmethane.recordings.columns.states import leave_out_marked
from bayesmethane.recordings.columns.vocabulary import SUBJECT, VISIT
from bayesmethane.recordings.columns.wide import wide_table
from bayesmethane.recordings.formats import text, workbooks
from bayesmethane.recordings.formats.cells import Cell, Rows, Sheet, as_text
from bayesmethane.recordings.instruments import Instrument, recognise
from bayesmethane.recordings.options import Options
from bayesmethane.recordings.preamble import read_preamble

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame
Sheets: TypeAlias = dict[str, Sheet]


def open_tables(source: Source, options: Options, *, frame_name: str = "table") -> list[Table]:
    """One table, or one for each sheet that the user names."""
    if isinstance(source, pd.DataFrame):
        name, path = frame_name, PurePath(frame_name)
        content: text.Decoded | Sheets = {"": Sheet(workbooks.frame_rows(name, source))}
    elif isinstance(source, str | os.PathLike):
        name, path = printable(Path(source).name), Path(source)
        content = _load(name, path, options)
    else:
        raise refusal("not_a_source", kind=type(source).__name__)

    if isinstance(content, dict):
        lines = ("\t".join(map(str, row)) for sheet in content.values() for row in sheet.rows)
    instruments = recognise(name, "\n".join(lines) if isinstance(content, dict) else content.text)
    for instrument in instruments:
        options = options.with_defaults(instrument.columns, instrument.units)
    if not isinstance(content, dict):
        tables = [_from_text(name, path, content, instruments, options)]
    elif isinstance(source, pd.DataFrame):
        tables = [_cut(name, path, "a DataFrame", content[""], options)]
    else:
        tables = _from_sheets(name, path, content, instruments, options)
    for table in tables:
        read_preamble(table)
        for instrument in instruments:
            instrument.annotate(table)
        find_subject(table)
        leave_out_marked(table)
    return tables


def plain_rows(
    source: Source, options: Options, is_header: Callable[[list[Cell]], bool]
) -> tuple[str, list[tuple[int, list[Cell]]]]:
    """The name and the numbered, filled rows of a table with no times, from its header on."""
    readings: Iterable[Rows]
    if isinstance(source, pd.DataFrame):
        name = "The table of subjects"
        readings = [workbooks.frame_rows(name, source)]
    else:
        name = printable(Path(source).name)
        if isinstance(content := _load(name, Path(source), options), dict):
            readings = (sheet.rows for sheet in content.values())
        elif content.broken_row:
            raise refusal("nul_byte", file=name, row=content.broken_row)
        else:
            separators = [s for s in "\t;," if s in content.text or s == ","]
            readings = (list(text.split(name, content.text, s)) for s in separators)
    for rows in readings:
        filled = [(i, row) for i, row in enumerate(rows, 1) if any(cell != "" for cell in row)]
        for start, (_, row) in enumerate(filled[: limits.HEADER_ROWS]):
            if is_header(row):
                return name, filled[start:]
    return name, []


def _load(name: str, path: Path, options: Options) -> text.Decoded | Sheets:
    content = _read_bytes(path)
    if content.startswith(workbooks.SIGNATURES):
        return workbooks.binary_sheets(name, content)
    decoded = text.decode(name, content, options.encoding)
    if workbooks.XML_NAMESPACE in decoded.text[:5000]:
        return workbooks.xml_sheets(name, content.decode(decoded.encoding).strip("\0\x1a\ufeff"))
    limits.refuse_above(name, decoded.text.count("\n"), limits.ROWS, "rows")
    limits.refuse_above(name, max(map(decoded.text.count, "\t;,|")), limits.CELLS, "cells")
    longest = max(map(len, decoded.text.split("\n")))
    limits.refuse_above(name, longest, limits.LINE, "characters in one line")
    return decoded


def _arranged(rows: Rows, known: list[Instrument]) -> Rows:
    for instrument in known:
        rows = instrument.arrange(rows)
    return rows


def _read_bytes(path: Path) -> bytes:
    shown = printable(path)
    try:
        if path.is_dir():
            raise refusal("is_folder", file=shown)
        limits.refuse_above(shown, path.stat().st_size / 1e6, limits.FILE_MB, "MB")
        with path.open("rb") as stream:
            content = stream.read(limits.FILE_MB * 10**6 + 1)  # a pipe has no size
    except InputError:
        raise
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or "not a file name"
        raise refusal("cannot_open", file=shown, cause=cause) from None
    limits.refuse_above(shown, len(content) / 1e6, limits.FILE_MB, "MB or more")
    return content


def _cut(
    name: str,
    path: PurePath,
    form: str,
    sheet: Sheet,
    options: Options,
    separator: str | None = None,
) -> Table:
    table = wide_table(name, path, form, sheet, options)
    if table is None:
        table = cut_table(name, path, form, sheet.rows, options, separator)
        table.carried = sheet.carried
    for code, rows in (("rows_hidden", sheet.hidden), ("cells_struck", sheet.struck)):
        if numbers := [i + 1 for i in sorted(rows) if i + 1 >= table.header_row]:
            table.say(code, rows=numbers, of_study=True)
    return table


def _from_text(
    name: str, path: PurePath, decoded: text.Decoded, known: list[Instrument], options: Options
) -> Table:
    content, encoding, broken_row = decoded
    for instrument in known:
        if (rows := instrument.rows()) is not None:
            form = f"{type(instrument).__name__} sections in {encoding} text"
            table = cut_table(name, path, form, rows, options)
            break
    else:
        stated = next((i.separator for i in known if i.separator), None)
        separator = stated or _separator(name, content, options.for_trial())
        form = f"{encoding} text, separated by {text.SEPARATORS[separator]}"
        rows = _arranged(list(text.split(name, content, separator)), known)
        table = _cut(name, path, form, Sheet(rows), options, separator)
        if not options.encoding and encoding.startswith("cp") and not content.isascii():
            table.say("encoding_guessed", encoding=encoding)
            _check_names(table, decoded)
    if broken_row:
        table.dropped.setdefault("cut short", []).append(broken_row)
        table.say("last_row_cut_short", row=broken_row)
    return table


def _check_names(table: Table, decoded: text.Decoded) -> None:
    """Numbers are the same in every code page, but a subject's name is not."""
    columns = table.columns_of(SUBJECT) + table.columns_of(VISIT)
    names = sorted({as_text(cell) for column in columns for cell in table.cells(column)})
    saved = {name: name.encode(decoded.encoding, "replace") for name in names}
    pages = ("cp1250", "cp1252")
    if unsure := [x for x in names if any(saved[x].decode(page, "replace") != x for page in pages)]:
        table.say("names_in_guessed_encoding", names=unsure, encoding=decoded.encoding)


def _separator(name: str, decoded: str, options: Options) -> str:
    """The separator that shows the most data under known labels."""
    best, top_score, errors = None, -1, []
    for separator in text.SEPARATORS:
        if separator not in decoded or (" " in separator and top_score > 0):
            continue
        try:
            rows = list(itertools.islice(text.split(name, decoded, separator), limits.HEADER_ROWS))
            if " " not in separator and find_layout(name, rows, options):
                return separator
            header = find_header(rows, name, options)
        except InputError as error:
            errors.append(error)
            continue
        if header and " " in separator and re.search("[;,]", "".join(map(str, rows[header.row]))):
            continue  # the spaces are inside its labels
        if header and header.score > top_score:
            best, top_score = separator, header.score
    if errors and top_score <= 0:
        raise errors[0]
    return best or max("\t;,|", key=decoded.count)


def _from_sheets(
    name: str, path: PurePath, book: Sheets, known: list[Instrument], options: Options
) -> list[Table]:
    """The chosen sheets, else the only one with a recording; a short summary does not count."""
    sheets = {title: _arranged(sheet.rows, known) for title, sheet in book.items()}
    trial = options.for_trial()
    headers = {title: find_header(rows, name, trial) for title, rows in sheets.items()}
    if options.sheet and len(sheets) > 1:
        titles = [options.sheet] if isinstance(options.sheet, str) else [*options.sheet]
        for title in (title for title in titles if title not in sheets):
            cure = printable(choices(title, sheets))
            raise refusal("unknown_sheet", file=name, sheet=title, cure=cure)
    else:
        scores = {title: header.score if header else 0 for title, header in headers.items()}
        titles = [
            title
            for title, header in headers.items()
            if (header and (20 * header.score > max(scores.values()) or header.has_methane))
            or find_layout(name, sheets[title], trial)
        ]
        if len(titles) > 1:
            raise refusal("several_sheets", file=name, sheets=titles)
        titles = titles or sorted(sheets, key=lambda title: -len(sheets[title]))[:1]
    if not titles:
        raise refusal("empty_file", file=name)

    tables = []
    notes = [rows for t, rows in sheets.items() if t not in titles and not headers[t]]
    for number, title in enumerate(sheets, 1):
        if title in titles:
            # A sheet may be named after the subject, so only its place is kept.
            form, several = f"a workbook, sheet {number} of {len(sheets)}", len({*titles}) > 1
            sheet = replace(book[title], rows=sheets[title], number=number * several)
            tables.append(_cut(name + f", sheet {number}" * several, path, form, sheet, options))
            tables[-1].preamble += [row for rows in notes if len(rows) < 200 for row in rows]
    if others := [i for i, t in enumerate(sheets, 1) if t not in titles and any(sheets[t])]:
        tables[0].say("sheets_passed_over", sheets=others, of_study=True)
    return tables

"""The cells of each sheet of a workbook, and of a DataFrame."""

import datetime as dt
import io
import math
import re
from numbers import Integral, Real
from xml.etree import ElementTree

import numpy as np
import pandas as pd
from python_calamine import CalamineWorkbook

from bayesmethane.errors import InputError, refusal
from bayesmethane.recordings import limits
from bayesmethane.recordings.formats.cells import Block, Cell, Percent, Rows, Sheet, Uncalculated
from bayesmethane.recordings.formats.surveys import OLE, ZIP, survey_sheets
from bayesmethane.recordings.formats.surveys.survey import Look, Survey, looks_of

SIGNATURES = (ZIP, OLE)
XML_NAMESPACE = "urn:schemas-microsoft-com:office:spreadsheet"
# How the library hands over an .ods time that is negative, or a day or more.
_DURATION = re.compile(r"(-?)P(?:(\d{1,4})D)?T(\d{1,6})H(\d\d?)M(\d\d?(?:\.\d+)?)S")
_TIME_OF_DAY = re.compile(r"(\d\d):(\d\d):([\d.]+)")


def binary_sheets(name: str, content: bytes) -> dict[str, Sheet]:
    """The sheets of an .xlsx, .xlsb, .xls or .ods file."""
    try:
        surveys = survey_sheets(name, content)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        sheets = {}
        for title, survey in zip(book.sheet_names, surveys, strict=True):
            loaded = book.get_sheet_by_name(title, load_merged_cells=survey.merged is None)
            rows = [
                [as_cell(value) for value in row] if row.count("") < len(row) else []
                for row in loaded.to_python(skip_empty_area=False)
            ]
            merged = loaded.merged_cell_ranges if survey.merged is None else survey.merged
            sheets[title] = _sheet(name, rows, survey, merged)
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException:  # a damaged file can make the Rust library panic, which is no Exception
        raise refusal("damaged_workbook", file=name) from None
    return sheets


def xml_sheets(name: str, text: str) -> dict[str, Sheet]:
    """The sheets of an Excel 2003 XML file, which Cortex's software writes."""
    ns = f"{{{XML_NAMESPACE}}}"
    try:
        if "<!DOCTYPE" in text:
            raise ValueError("a spreadsheet has no document type")
        book = ElementTree.fromstring(text)
        styles = {style.get(f"{ns}ID"): _xml_looks(style, ns) for style in book.iter(f"{ns}Style")}
        sheets: dict[str, Sheet] = {}
        for sheet in book.iter(f"{ns}Worksheet"):
            rows: Rows = []
            survey = Survey()
            down: list[Block] = []
            size = 0
            for row in sheet.iter(f"{ns}Row"):
                number = int(row.get(f"{ns}Index", len(rows) + 1))
                limits.refuse_above(name, number, limits.ROWS, "rows")
                rows += [[] for _ in range(number - len(rows))]
                for cell in row.iter(f"{ns}Cell"):
                    skipped = max(0, int(cell.get(f"{ns}Index", 0)) - 1 - len(rows[-1]))
                    merged = max(0, int(cell.get(f"{ns}MergeAcross", 0)))
                    size += skipped + 1 + merged
                    limits.refuse_above(name, size, limits.CELLS, "cells")
                    data = cell.find(f"{ns}Data")
                    words = "" if data is None else "".join(data.itertext()).strip()
                    numeric = data is not None and data.get(f"{ns}Type") == "Number"
                    value = as_cell(float(words)) if numeric and words else words
                    rows[-1] += [*[""] * skipped, value, *[""] * merged]
                    at = (len(rows) - 1, len(rows[-1]) - 1 - merged)
                    looks = styles.get(cell.get(f"{ns}StyleID", "Default"), ())
                    survey.fill((at, at), looks, hidden=row.get(f"{ns}Hidden") == "1")
                    if below := int(cell.get(f"{ns}MergeDown", 0)):
                        down.append((at, (at[0] + below, at[1])))
            sheets[sheet.get(f"{ns}Name", "")] = _sheet(name, rows, survey, down)
    except InputError:
        raise
    except (ElementTree.ParseError, ValueError, IndexError):
        raise refusal("damaged_xml", file=name) from None
    return sheets


def _xml_looks(style: ElementTree.Element, ns: str) -> list[Look]:
    stated = {name: value for part in style for name, value in part.items()}
    code = stated.get(f"{ns}Format", "").replace("Percent", "%")
    return looks_of(code, struck=stated.get(f"{ns}StrikeThrough") == "1")


def frame_rows(name: str, frame: pd.DataFrame) -> Rows:
    """A DataFrame as it would look in a file, with its labels in the first row."""
    limits.refuse_above(name, len(frame), limits.ROWS, "rows")
    limits.refuse_above(name, frame.shape[1], limits.COLUMNS, "columns")
    timed = isinstance(frame.index, pd.DatetimeIndex | pd.TimedeltaIndex)
    levels = [
        (label or "time", pd.Series(frame.index.get_level_values(i)))
        for i, label in enumerate(frame.index.names)
        if (label or timed) and (label or "time") not in list(frame.columns)
    ]
    labels, columns = [], []
    for label, values in (*levels, *frame.items()):
        parts = map(str, label if isinstance(label, tuple) else (label,))
        labels.append(" ".join(p for p in parts if not p.startswith("Unnamed: ")).strip())
        columns.append([as_cell(value) for value in values.tolist()])
    return [list(labels), *map(list, zip(*columns, strict=True))]


def as_cell(value: object) -> Cell:
    """Times become text, so that one parser reads them wherever they came from."""
    if isinstance(value, float):
        return "" if math.isnan(value) else float(value)
    if isinstance(value, str):
        if not (found := _DURATION.fullmatch(value)):
            return value.strip()
        days, hours, minutes, seconds = (float(part or 0) for part in found.groups()[1:])
        value = dt.timedelta(days, seconds, minutes=minutes, hours=hours) * (-1 if found[1] else 1)
    if value is None or value is pd.NaT or value is pd.NA:
        return ""
    if isinstance(value, Integral | np.bool_):
        return str(int(value))  # a subject's number may be too long for a float
    if isinstance(value, Real):
        return as_cell(float(value))
    if isinstance(value, dt.datetime) and value.year in (1899, 1900):  # a duration, to Excel
        midnight = value.replace(hour=0, minute=0, second=0, microsecond=0)
        value = value - midnight + max(dt.timedelta(0), value.date() - dt.date(1899, 12, 31))
    elif isinstance(value, dt.date) and value.year == 1900:
        value = value - dt.date(1899, 12, 31)
    elif isinstance(value, dt.date) and (value.year, value.month) == (1904, 1):  # its other epoch
        first = value.replace(day=1)
        if isinstance(first, dt.datetime):
            first = first.replace(hour=0, minute=0, second=0, microsecond=0)
        value = value - first
    if isinstance(value, dt.timedelta):
        sign = "-" if value < dt.timedelta(0) else ""
        minutes, microseconds = divmod(abs(value) // dt.timedelta(microseconds=1), 60_000_000)
        return f"{sign}{minutes // 60}:{minutes % 60:02}:{microseconds / 1e6:09.6f}"
    return str(value).strip()


def _as_shown(cell: Cell, look: Look) -> Cell:
    if look == "percent" and type(cell) is float:
        return Percent(cell)
    if look == "uncalculated" and (cell == "" or isinstance(cell, float)):
        return Uncalculated(cell or 0)
    if look == "negative" and (found := _TIME_OF_DAY.fullmatch(str(cell))):
        hours, minutes, seconds = map(float, found.groups())  # the library has added a day
        return as_cell(dt.timedelta(-1, seconds, minutes=minutes, hours=hours))
    return cell


def _sheet(name: str, rows: Rows, survey: Survey, merged: list[Block]) -> Sheet:
    """A value merged down several rows holds for each, and one struck through is deleted."""
    sheet = Sheet(rows)
    for look in sorted(survey.looks, key=lambda look: look == "struck"):
        for (top, left), (bottom, right) in survey.looks[look]:
            for i, row in enumerate(rows[top : bottom + 1], top):
                cells = row[left : right + 1]
                row[left : right + 1] = [_as_shown(cell, look) for cell in cells]
                if look == "hidden":
                    sheet.hidden.add(i)
                elif look == "struck" and any(cell != "" for cell in cells):
                    # To strike a row's first cell, such as its patient, is to strike the row.
                    end = right + 1 if any(cell != "" for cell in row[:left]) else len(row)
                    row[left:end] = [""] * len(row[left:end])
                    sheet.struck.add(i)
    spans = [(top, min(bottom + 1, len(rows)), left) for (top, left), (bottom, _) in merged]
    limits.refuse_above(name, sum(max(0, b - a) for a, b, _ in spans), limits.CELLS, "merged cells")
    for top, end, column in spans:
        if top >= end or column >= len(rows[top]):
            continue
        for i in range(top + 1, end):
            if rows[i]:
                rows[i] += [""] * (column + 1 - len(rows[i]))
                rows[i][column] = rows[top][column]
                sheet.carried.add((i, column))
    return sheet

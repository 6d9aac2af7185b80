"""The table of options as columns of the table of subjects."""

import re
from collections.abc import Iterable, Mapping, Sequence
from copy import copy
from difflib import get_close_matches
from typing import Any, NamedTuple

from bayesmethane.errors import InputError
from bayesmethane.keywords import impossible
from bayesmethane.options import Option, Reading
from bayesmethane.recordings.columns.headings import key, understand, words
from bayesmethane.recordings.columns.vocabulary import PRESSURE, SPELLINGS
from bayesmethane.recordings.formats.cells import Cell, as_text, is_missing, read_numbers
from bayesmethane.recordings.options import Options
from bayesmethane.recordings.recording import AMBIENT
from bayesmethane.recordings.studies.findings import Findings

Settings = dict[str, Any]  # by the keywords of `read`; an offset is one number

OFFSET = "offsets"
_ROWS = Reading.rows()
# These are needed to open a file, and may differ between the files of one visit.
TO_OPEN = {"columns", "units", "sheet", "decimal", "encoding"}
_BY_LABEL = {key(x): row for row in _ROWS.values() for x in (row.name, row.title) if x}
_BY_LABEL["offset"] = _ROWS[OFFSET]
_BY_MEASURE = {AMBIENT: _ROWS["ambient"], PRESSURE: _ROWS["pressure"]}


class Column(NamedTuple):
    """An option, with the unit that its label states."""

    option: Option
    unit: str = ""

    def value(self, cell: Cell, marks: str) -> object:
        """Checked as the keyword is. A number may have a decimal comma, and its unit."""
        row, text = self.option, as_text(cell)
        numbers = read_numbers([cell], marks)
        given: object = text
        if row.container is tuple:
            given = re.split(r"\s*(?:[;–]|\bto\b|(?<=\d)\s*[-,])\s*", text.replace("−", "-"))
        elif row.container is Mapping and row.name != OFFSET:
            pairs = [pair.rpartition("=") for pair in text.split(";")]
            given = {label.strip(): x.strip() for label, _, x in pairs}
            if not all(label for label, _, _ in pairs):
                raise impossible(row, text)
        elif _is_numeric(row) and not (numbers.unreadable or numbers.two_readings or numbers.below):
            unit, given = next(iter(numbers.units), self.unit), float(numbers.values[0])
            if row.name == "pressure":
                given = f"{given:g}{unit}"
            elif unit and key(unit) not in _spellings(row):
                raise impossible(row, f"{given:g} {unit}")
        elif row.menu and row.name != "sheet":
            given = next((x for x in row.menu if key(text) in (key(x), key(row.menu[x]))), text)
        if row.name == OFFSET:
            return (Options(offsets={"offset": given}).offsets or {})["offset"]
        return getattr(Options(**{row.name: given}), row.name)


def _is_numeric(row: Option) -> bool:
    return row.type is float or row.name in (OFFSET, "pressure")


def _spellings(row: Option) -> set[str]:
    unit = "s" if row.name == OFFSET else row.unit
    return {key(x) for x in (unit, row.metavar, *SPELLINGS.get(unit, "").split(","))}


def column_of(label: str) -> Column | None:
    """`pressure`, `Pressure (hPa)`, `offset_s` and `Room air` are settings."""
    heading = understand(label)
    if row := _BY_MEASURE.get(heading.name or ""):
        return Column(row, heading.unit or heading.strange_unit)
    if row := _BY_LABEL.get(key(label)):
        return Column(row)
    if found := re.fullmatch(r"(.+?)\s*[(\[](.+)[)\]]", label):
        row = _BY_LABEL.get(key(found[1]))
        return Column(row, found[2] * _is_numeric(row)) if row else None
    *name, unit = words(label) or [""]
    row = _BY_LABEL.get("".join(name))
    of_pressure = row is _ROWS["pressure"] and understand(f"Pbar {unit}").unit
    return Column(row, unit) if row and (of_pressure or unit in _spellings(row)) else None


def check_label(file: str, label: str, cells: Sequence[Cell], marks: str, said: Findings) -> None:
    """Name a column that is no setting, but has nearly the label of one and values that suit it."""
    bare = words(re.sub(r"[(\[].*", "", label))
    misspelt = get_close_matches("".join(bare), _BY_LABEL, n=1, cutoff=0.78)
    filled = [cell for cell in cells if not is_missing(cell)]
    for near in misspelt or [
        x for word in bare for x in get_close_matches(word, _BY_LABEL, 1, 0.8)
    ]:
        row = _BY_LABEL[near]
        # A pressure suits whatever its unit, which its label may have had.
        units = ("", "hPa", "mmHg", "kPa") if row.name == "pressure" else ("",)
        if filled and any(_suits(Column(row, unit), filled[0], marks) for unit in units):
            name = "offset" if row.name == OFFSET else row.name
            code = "setting_misspelt" if misspelt else "setting_unused"
            return said.add(code, file=file, label=label, name=name)
    return None


def _suits(column: Column, cell: Cell, marks: str) -> bool:
    try:
        column.value(cell, marks)
    except InputError:
        return False
    return True


def applied(options: Options, settings: Settings) -> Options:
    """An option fills a setting that is blank. One that names a file or a column comes first."""
    both = copy(options)
    for name, value in settings.items():
        named = _ROWS[name].container is Mapping
        given = getattr(options, name)
        setattr(both, name, {**(given or {}), **value, **(given or {})} if named else value)
    return both


def contradicted(options: Options, rows: Iterable[Settings]) -> list[str]:
    """The flags of the options that some row has another value for."""
    given = {n: x for n, row in _ROWS.items() if (x := getattr(options, n)) != row.default}
    differing = (n for row in rows for n, x in row.items() if given.get(n, x) != x)
    return [_ROWS[n].flag for n in dict.fromkeys(differing) if _ROWS[n].container is not Mapping]

"""The user's choices for reading, checked before any file is opened."""

import codecs
import math
import re
from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass, field
from pathlib import PurePath
from typing import Final, Literal, get_args

from bayesmethane.errors import choices, refusal, within
from bayesmethane.messages import option
from bayesmethane.recordings.columns.headings import key, unit_of
from bayesmethane.recordings.columns.vocabulary import BAROMETER, BY_NAME, TEMPERATURE, Range
from bayesmethane.recordings.recording import AMBIENT, Breath, Gas

IGNORE = "ignore"
AUTO: Final = "auto"
Offset = float | Literal["auto"]
_MARKS = {"point": ".", ".": ".", "comma": ",", ",": ","}
_RANGES: dict[str, tuple[Range, str]] = {
    "ambient": (BY_NAME[AMBIENT].possible, " ppm"),
    "ambient_sd": ((0, 100), " ppm"),
    "ventilation_sd": ((0, 1), ", such as 0.1 for 10 %"),
    "dead_space": ((0, 1.5), " litres"),
    "smooth": ((0, 3600), " seconds"),
    "temperature": (BY_NAME[TEMPERATURE].possible, " °C"),
    "zero_drift": ((0, 100), " ppm"),
    "calibration_sd": ((0, 0.5), ", such as 0.02 for 2 %"),
}


@dataclass
class Options:
    """The keywords of `read`, which documents them."""

    ambient: float | None = None
    ambient_sd: float | None = None
    ventilation_sd: float | None = None
    dead_space: float | None = None
    smooth: float = 0.0
    pressure: float | str | None = None
    temperature: float | None = None
    rest: tuple[float, float] | None = None
    offsets: Mapping[str, Offset] | None = None
    columns: Mapping[str, str] | None = None
    units: Mapping[str, str] | None = None
    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    drop_impossible: bool = False
    gas: Gas | None = None
    breath: Breath | None = None
    zero_drift: float | None = None
    calibration_sd: float | None = None

    pressure_pa: float | None = field(init=False, default=None)
    _used: set[tuple[str, str]] = field(init=False, default_factory=set, compare=False)

    def __post_init__(self) -> None:
        for name, ((lower, upper), unit) in _RANGES.items():
            if (value := getattr(self, name)) is not None:
                setattr(self, name, within(name, value, lower, upper, unit))
        for name, kind in (("gas", Gas), ("breath", Breath)):
            if (value := getattr(self, name)) not in (None, *get_args(kind)):
                cure = " or ".join(get_args(kind))
                raise refusal("unknown_choice", name=name, given=str(value), choices=cure)
        self.smooth = self.smooth or 0.0
        if self.pressure is not None:
            self.pressure_pa = _pascals(self.pressure)
        if self.rest is not None:
            self.rest = _span(self.rest)
        self.offsets = {str(name): _offset(name, x) for name, x in (self.offsets or {}).items()}
        for name in (self.columns or {}).values():
            if name not in (*BY_NAME, IGNORE):
                cure = choices(str(name), [*BY_NAME, IGNORE])
                raise refusal("unknown_column_name", name=name, cure=cure)
        if self.decimal is not None:
            if self.decimal not in _MARKS:
                raise refusal("unknown_decimal_mark", mark=self.decimal)
            self.decimal = _MARKS[self.decimal]
        if self.encoding is not None:
            try:
                codecs.lookup(self.encoding)
            except (LookupError, ValueError):
                raise refusal("unknown_encoding", encoding=self.encoding) from None

    def for_trial(self) -> "Options":
        """A copy for trying one way to read a file: its keys do not count as used."""
        trial = copy(self)
        trial._used = set()
        return trial

    def with_defaults(self, columns: Mapping[str, str], units: Mapping[str, str]) -> "Options":
        """A copy with an instrument's labels after the user's, which are looked up first."""
        both = copy(self)
        taken = set((self.columns or {}).values()) - {IGNORE}
        columns = {label: name for label, name in columns.items() if name not in taken}
        both.columns, both.units = _before(self.columns, columns), _before(self.units, units)
        return both

    def for_column(self, keyword: str, file: str, position: int, *names: str | None) -> str | None:
        """What `columns` or `units` says of a column.

        Its key is one of the column's `names`, with or without a unit in brackets, or its position
        from 1. `FILE:` before either confines it to one file.
        """
        for given, value in (getattr(self, keyword) or {}).items():
            label = str(given).removeprefix(f"{file}:")
            forms = [form for n in names if n for form in (n, re.split(r"[(\[]", n)[0])]
            if label == str(position) or any(key(form) == key(label) != "" for form in forms):
                self._used.add((keyword, given))
                return str(value)
        return None

    def offset(self, path: PurePath) -> Offset | None:
        """The offset of a file, which may be named by any tail of its path, or by its stem."""
        for given, seconds in (self.offsets or {}).items():
            parts = PurePath(given).parts
            shared = min(len(parts), len(path.parts))
            if given == path.stem or (shared and parts[-shared:] == path.parts[-shared:]):
                self._used.add(("offsets", given))
                return seconds
        return None

    def check_used(self) -> None:
        """Refuse a key that matched nothing, since it is probably misspelt."""
        for keyword, thing in (("offsets", "file"), ("columns", "column"), ("units", "column")):
            for given in getattr(self, keyword) or {}:
                if (keyword, given) not in self._used:
                    named = option(keyword.removesuffix("s"))
                    raise refusal("option_unused", option=named, key=given, kind=thing)


def _before(first: Mapping[str, str] | None, second: Mapping[str, str]) -> dict[str, str]:
    return {**(first or {}), **second, **(first or {})}


def _offset(name: str, seconds: object) -> Offset:
    if isinstance(seconds, str) and seconds == AUTO:
        return AUTO
    return within(f"The offset of {name}", seconds, -1e10, 1e10, f" seconds, or {AUTO!r}")


def _pascals(pressure: float | str) -> float:
    found = re.fullmatch(r"\s*(\d+\.?\d*(?:e\d)?)\s*(\D*)", str(pressure))
    unit = unit_of(BAROMETER, found[2] or "Pa") if found else None
    pascals = float(found[1]) * BAROMETER.units[unit] if found and unit else math.nan
    lower, upper = BAROMETER.possible
    if not lower <= pascals <= upper:
        raise refusal("pressure_impossible", given=pressure, lower=lower, upper=upper)
    return pascals


def _span(rest: tuple[float, float]) -> tuple[float, float]:
    try:
        start, end = map(float, rest)
    except (TypeError, ValueError):
        start = end = math.nan
    if not -math.inf < start < end < math.inf:
        raise refusal("rest_impossible", rest=str(rest))
    return start, end

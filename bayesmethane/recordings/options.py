"""The user's choices for reading, checked before any file is opened."""

import codecs
import math
import re
from collections.abc import Mapping
from copy import copy
from pathlib import PurePath
from typing import Final, Literal

from pydantic import PrivateAttr

from bayesmethane.errors import choices, refusal
from bayesmethane.keywords import checking, impossible
from bayesmethane.messages import option
from bayesmethane.options import OPTIONS, Reading
from bayesmethane.recordings.columns.headings import key, unit_of
from bayesmethane.recordings.columns.vocabulary import BAROMETER, BY_NAME

IGNORE, EXCLUDE = "ignore", "exclude"  # a column; and the rows that a column marks
AUTO: Final = "auto"
Offset = float | Literal["auto"]
_LONGEST_S = 1e10  # of an offset, which may span the years since 1970


class Options(Reading):
    """With the checks that need the reader's vocabulary, and a note of the keys that were used."""

    _used: set[tuple[str, str]] = PrivateAttr(default_factory=set)

    def __init__(self, **given: object) -> None:
        with checking(Reading, given) as stated:
            super().__init__(**stated)
        self.offsets = {str(name): seconds for name, seconds in (self.offsets or {}).items()}
        if self.decimal is not None:
            self.decimal = "," if self.decimal in ("comma", ",") else "."
        if self.rest is not None and self.rest[0] >= self.rest[1]:
            raise impossible(OPTIONS["rest"], self.rest)
        if any(x != AUTO and abs(x) > _LONGEST_S for x in self.offsets.values()):
            raise impossible(OPTIONS["offsets"], self.offsets)
        lower, upper = BAROMETER.possible
        if self.pressure_pa is not None and not lower <= self.pressure_pa <= upper:
            raise refusal("pressure_impossible", given=self.pressure, lower=lower, upper=upper)
        for name in (self.columns or {}).values():
            if name not in (known := [*BY_NAME, IGNORE, EXCLUDE]):
                raise refusal("unknown_column_name", name=name, cure=choices(name, known))
        if self.encoding is not None:
            try:
                codecs.lookup(self.encoding)
            except (LookupError, ValueError):
                raise refusal("unknown_encoding", encoding=self.encoding) from None

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Options) and vars(self) == vars(other)

    @property
    def pressure_pa(self) -> float | None:
        if self.pressure is None:
            return None
        found = re.fullmatch(r"\s*(\d+\.?\d*(?:e\d)?)\s*(\D*)", str(self.pressure))
        unit = unit_of(BAROMETER, found[2] or "Pa") if found else None
        return float(found[1]) * BAROMETER.units[unit] if found and unit else math.nan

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
                    named = option(OPTIONS[keyword].flag)
                    raise refusal("option_unused", option=named, key=given, kind=thing)


def _before(first: Mapping[str, str] | None, second: Mapping[str, str]) -> dict[str, str]:
    return {**(first or {}), **second, **(first or {})}

"""The page's fields, and the values that their texts stand for."""

import math
import re
import tomllib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Literal, get_args

from bayesmethane.errors import InputError, refusal
from bayesmethane.keywords import checked
from bayesmethane.model.model_file import load_model
from bayesmethane.options import Option, Output, Reading, Sampling, Table
from bayesmethane.recordings.options import Options


@dataclass(frozen=True, kw_only=True)
class Field(Option):
    """An option as a form shows it, or a parameter that the page can fix."""

    check: Callable[..., object]  # whatever will take it

    def value(self, text: str) -> object:
        """It is checked alone, so that any error is this field's."""
        value: object = text
        if self.container is tuple:
            value = tuple(map(number, re.split(r"\s*(?:to|;|–|,\s)\s*|\s+", text)))
        elif self.container is list:
            value = [name.strip() for name in text.split("/")]
        elif self.type is float:
            value = number(text.removesuffix(self.unit))
        try:
            found = getattr(self.check(**{self.name: value}), self.name, value)
        except InputError as error:
            cure = str(error).partition(": ")[2] or str(error)  # it starts with the keyword
            raise refusal("field_impossible", text=text, cure=cure) from None
        return found if self.type in (int, bool) else value


def number(text: str) -> float:
    """With a decimal point or comma. `1,200` could be either, and is refused."""
    try:
        value = float(text.replace("−", "-").replace(",", "."))
    except ValueError:
        value = math.nan
    if not math.isfinite(value) or re.fullmatch(r"\W*[1-9]\d{0,2},\d{3}\s*", text):
        raise refusal("field_not_number", text=text)
    return value


def _check_fixed(**fixed: float) -> None:
    load_model("breath-test", fixed)


def _fields(table: type[Table], section: str) -> Iterator[Field]:
    """Every row is shown, if need be under its keyword. A mapping has controls of its own."""
    for row in table.rows().values():
        if row.container is Mapping or row.default is True:
            continue
        menu: dict[str, Any] = {"": "No", "yes": "Yes"} if row.type is bool else {}
        if row.container is Literal:
            menu = {"": row.default or "As usual"} | {
                x: x for x in get_args(row.type) if x != row.default
            }
        words: dict[str, Any] = {
            "section": row.section or section,
            "title": row.title or row.name.replace("_", " ").capitalize(),
            "hint": (row.hint or row.help) + " Put / between several." * (row.container is list),
            "menu": row.menu or menu,
        }
        yield Field(
            **vars(row) | words, check=Options if table is Reading else partial(checked, table)
        )


_FILE = tomllib.loads(Path(__file__).with_suffix(".toml").read_text("utf-8"))
FIELDS = {
    field.name: field
    for table, section in ((Reading, "measurement"), (Sampling, "sampling"), (Output, "output"))
    for field in _fields(table, section)
} | {
    name: Field(**words, name=name, type=float, default=None, check=_check_fixed)
    for name, words in _FILE["parameters"].items()
}
KINDS: dict[str, list[str]] = _FILE["kinds"]  # each with its title and its hint
MODELS: dict[str, list[str]] = _FILE["models"]
COLUMNS: dict[str, str] = _FILE["columns"]

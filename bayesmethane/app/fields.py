"""The page's fields, and the values that their texts stand for."""

import math
import re
import tomllib
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from bayesmethane.errors import InputError, refusal
from bayesmethane.keywords import checked
from bayesmethane.model.model_file import load_model
from bayesmethane.options import Option, Reading, Sampling
from bayesmethane.recordings.options import Options


@dataclass(frozen=True, kw_only=True)
class Field(Option):
    """An option that has words for a form, or a parameter that the page can fix."""

    check: Callable[..., object]  # whatever will take it

    def value(self, text: str) -> object:
        """It is checked alone, so that any error is this field's."""
        value: object = text
        if self.container is tuple:
            value = tuple(map(number, re.split(r"\s*(?:to|;|–|,\s)\s*|\s+", text)))
        elif self.type is float:
            value = number(text.removesuffix(self.unit))
        try:
            return getattr(self.check(**{self.name: value}), self.name, value)
        except InputError as error:
            cure = str(error).partition(": ")[2] or str(error)  # it starts with the keyword
            raise refusal("field_impossible", text=text, cure=cure) from None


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


_FILE = tomllib.loads(Path(__file__).with_suffix(".toml").read_text("utf-8"))
FIELDS = {
    name: Field(**vars(row), check=check)
    for table, check in ((Reading, Options), (Sampling, partial(checked, Sampling)))
    for name, row in table.rows().items()
    if row.section
} | {
    name: Field(**words, name=name, type=float, default=None, check=_check_fixed)
    for name, words in _FILE["parameters"].items()
}
KINDS: dict[str, list[str]] = _FILE["kinds"]  # each with its title and its hint
MODELS: dict[str, list[str]] = _FILE["models"]
COLUMNS: dict[str, str] = _FILE["columns"]

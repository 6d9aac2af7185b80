"""The page's fields, and the values that their texts stand for."""

import math
import re
import tomllib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from bayesmethane.errors import InputError, refusal
from bayesmethane.model.model_file import load_model
from bayesmethane.recordings.options import Options
from bayesmethane.sampling.nuts import check_sampling


@dataclass(frozen=True)
class Field:
    name: str
    group: Literal["asked", "measurement", "form", "sampling"]  # the last three are folded away
    title: str
    type: Literal["number", "count", "span", "flag", "text"] = "number"
    unit: str = ""
    hint: str = ""
    choices: dict[str, str] = field(default_factory=dict)  # they make it a menu
    parameter: bool = False  # it fixes a parameter, where the others set an option

    def value(self, text: str) -> object:
        """Checked alone by whatever will take it, so that any error is this field's."""
        value = self._parsed(text)
        given: dict = {self.name: value}
        try:
            if self.group == "sampling":
                check_sampling(given)
            elif self.parameter:
                load_model("breath-test", given)
            else:
                Options(**given)
        except InputError as error:
            cure = str(error).partition(": ")[2] or str(error)  # it starts with the keyword
            raise refusal("field_impossible", text=text, cure=cure) from None
        return value

    def _parsed(self, text: str) -> object:
        if self.type == "span":
            return tuple(map(number, re.split(r"\s*(?:to|;|–|,\s)\s*|\s+", text)))
        if self.type == "count":
            if not re.fullmatch(r"[0-9]{1,19}", text):
                raise refusal("field_not_whole", text=text)
            return int(text)
        if self.type == "number":
            return number(text.removesuffix(self.unit))
        return True if self.type == "flag" else text


def number(text: str) -> float:
    """With a decimal point or comma. `1,200` could be either, and is refused."""
    try:
        value = float(text.replace("−", "-").replace(",", "."))
    except ValueError:
        value = math.nan
    if not math.isfinite(value) or re.fullmatch(r"\W*[1-9]\d{0,2},\d{3}\s*", text):
        raise refusal("field_not_number", text=text)
    return value


_FILE = tomllib.loads(Path(__file__).with_suffix(".toml").read_text("utf-8"))
FIELDS = {name: Field(name, **keys) for name, keys in _FILE["fields"].items()}
KINDS: dict[str, list[str]] = _FILE["kinds"]  # each with its title and its hint
MODELS: dict[str, list[str]] = _FILE["models"]
COLUMNS: dict[str, str] = _FILE["columns"]

"""What the text above a column says: which measure, in which unit."""

import re
import unicodedata
from dataclasses import dataclass, replace
from functools import cache, lru_cache

from bayesmethane.recordings.columns.vocabulary import (
    BARE_TIME_UNITS,
    BY_NAME,
    CLOCK,
    FILLERS,
    MEASURES,
    SPELLINGS,
    TIMES,
    Measure,
)
from bayesmethane.recordings.recording import HYDROGEN, METHANE, VO2, Breath

_GAS_CONDITION = re.compile(r"(?<![a-z])(btps|stpd|atps|atpd|atp)(?![a-z])|(btps|stpd)\b", re.I)
_BRACKETS = re.compile(r"[(\[{](.*)[)\]}]", re.S)
_DATE_FORMAT = re.compile(r"yy|jj|aaaa", re.I)
_DRY = re.compile(r"dry(?![a-z])|dried|ppmvd|trocken|ch4\]?_?d(?![a-z])", re.I)
_MIXED = re.compile(
    r"(?:mix(?:ing)?[\W_]*(?:chamber|box|bag)|mean[\W_]*expired|douglas[\W_]*bag|gemischt[a-z]*|mischkammer"
    r"|mix(?:ed)?(?:[\W_]*(?:exp(?:ired|iratory)?|exhaled|breath|gas|air))*)"
    r"|(?<![a-z])f_?e(?=_?ch4)|expired(?=.*mixed)",
    re.I,
)
_END_TIDAL = re.compile(r"end[\W_]*(tidal|exp)|alveol|(?<![a-z])f?et[\W_]*ch4", re.I)
# What makes of a gas something other than its concentration.
_DERIVED = re.compile(
    r"\b(ln|lg|log\w*|sqrt|delta|change|rise|increase|diff\w*|ratio|i?auc|z|score|cum\w*|rank"
    r"|flux|rate|yield|emissions?|production|intensity|[mk]?g|grams?|day|kcal|mj|mv|volts?)\b"
)
_BARE_UNIT = 1000  # the rank of a time that only its unit names
_LONGEST = 120  # characters; anything longer is prose


@dataclass(frozen=True)
class Heading:
    label: str
    measure: Measure | None = None
    unit: str | None = None  # as spelt in the measure's table
    strange_unit: str = ""  # stated, but not one of the measure's
    gas_at: str | None = None
    rank: int = 0  # its place among the measure's labels
    certain: bool = False  # one of our own names, or mapped by hand
    by_hand: bool = False
    excludes: bool = False  # by hand: it marks the rows to leave out
    unit_by_hand: bool = False
    unit_column: int | None = None  # which gives its unit, row by row
    below: str = ""  # what stands between the label and the first value
    remark: str = ""  # the part of that which is no unit, though another part is one
    share: float = 1.0  # of the measure, where the column counts only a known part of it
    dry: bool = False  # a share of dry gas, where the label does not say so

    @property
    def name(self) -> str | None:
        return self.measure.name if self.measure else None

    @property
    def names_time(self) -> bool:
        """A bare unit, such as min, is a time too, but may belong to a row of units."""
        return self.measure in (TIMES, CLOCK) and self.rank < _BARE_UNIT

    @property
    def is_dry(self) -> bool:
        return self.dry or bool(_DRY.search(f"{self.label} {self.below}"))

    @property
    def is_wet(self) -> bool:
        return bool(re.search("wet(?![a-z])|feucht", f"{self.label} {self.below}", re.I))

    @property
    def breath(self) -> Breath | None:
        """Which part of the breath the label says that the gas is."""
        text = f"{self.label} {self.below}"
        return "mixed" if _MIXED.search(text) else "end-tidal" if _END_TIDAL.search(text) else None


def words(text: str) -> list[str]:
    """The words of a label, without case, accents or punctuation."""
    text = re.sub("['’´`′]", "", text[: 4 * _LONGEST])  # noqa: RUF001 (the dot over V)
    text = re.sub("[∆Δ]", " delta ", text).replace("√", " sqrt ")
    text = unicodedata.normalize("NFKD", text).casefold().replace("\N{GREEK SMALL LETTER MU}", "u")
    text = "".join(c for c in text if not unicodedata.combining(c))
    text = re.sub(r"(?<=[a-z])\^?[-−]1\b", "", text).replace("%", " percent ")
    return [word for word in re.findall(r"[^\W_]+", text) if word != "per"]


@lru_cache(maxsize=4096)
def key(text: str) -> str:
    return "".join(words(text))


@lru_cache(maxsize=4096)
def understand(label: str, below: str = "") -> Heading:
    """Read a label, with whatever stands between it and the first value, such as a unit row."""
    if max(len(label), len(below)) > _LONGEST:
        return Heading(label)
    if own := BY_NAME.get("_".join(label.casefold().split())):
        return _own(label, own, below)

    if _MIXED.search(f"{label} {below}"):
        plain = understand(_MIXED.sub(" ", label).strip(), _MIXED.sub(" ", below).strip())
        if plain.name == METHANE:
            return replace(plain, label=label, below=below)

    text, gas_at = _without_condition(f"{label} {below}")
    parts = words(text)
    heading = _split(label, parts) or _split(label, [w for w in parts if w not in FILLERS])
    if heading is None and len(parts) == 2 and parts[0] in ("ppm", "ppb", "percent"):
        heading = _split(label, parts[::-1])  # "ppm CH4"
    if heading is None:
        # A known label may still carry a unit that is repeated, or is not one of its own.
        bare, _ = _without_condition(label)
        stated = [*_BRACKETS.findall(bare), _without_condition(below)[0]]
        heading = _split(label, words(_BRACKETS.sub(" ", bare)))
        for unit in stated if heading else ():
            heading = heading and _restated(heading, unit)
    return replace(heading, gas_at=gas_at) if heading else Heading(label)


def with_unit(heading: Heading, text: str) -> Heading:
    """`heading` with the unit that the user gave it, which may name a gas condition too."""
    text, gas_at = _without_condition(text)
    heading = replace(heading, gas_at=gas_at or heading.gas_at)
    if not key(text) or heading.measure is None:
        return heading
    homonyms = [m for m, _ in _labels().get(bare_key(heading.label), [])]
    for measure in [heading.measure] if heading.by_hand else [heading.measure, *homonyms]:
        if unit := unit_of(measure, text):
            return replace(heading, measure=measure, unit=unit, strange_unit="")
    return replace(heading, unit=None, strange_unit=text.strip())


def meaning(heading: Heading, label: str) -> Heading:
    """`heading` as if its first word, which is unclear in itself, were `label`."""
    rest = re.sub(r"^[^\s(\[{_]+", "", heading.label)
    return replace(understand(f"{label} {rest}", heading.below), label=heading.label)


def derived_word(label: str) -> str:
    """The word, such as ln or grams, by which a label of a gas is not that of a concentration."""
    found = _DERIVED.search(" ".join(words(re.sub(r"(?<=[a-z\d])(?=[A-Z])", " ", label))))
    return found[0] if found else ""


def bare_key(label: str) -> str:
    """The key of a label without its unit in brackets."""
    return key(_BRACKETS.sub(" ", label))


def mapped(label: str, below: str, measure: Measure) -> Heading:
    """A column that the user has named. Its unit is still the one that the file states."""
    text, gas_at = _without_condition(_MIXED.sub(" ", label))
    under, gas_under = _without_condition(below)
    heading = Heading(label, measure, gas_at=gas_at or gas_under, certain=True, by_hand=True)
    stated = [unit for unit in (*_BRACKETS.findall(text), under) if key(unit)]
    parts = words(text)
    by_mass = re.search("m3", key(text))  # a concentration, which needs its temperature
    if measure.name in (METHANE, HYDROGEN) and not by_mass and (word := derived_word(text)):
        return replace(heading, strange_unit=word)
    for candidate in (*stated, *("".join(parts[i:]) for i in range(len(parts)))):
        if unit := unit_of(measure, candidate):
            return replace(heading, unit=unit)
    if "ppb" in measure.units:  # such as CH4_ml_min
        stated += filter(_units(BY_NAME[VO2]).get, ["".join(parts[-2:])])
    return replace(heading, strange_unit=stated[0].strip() if stated and measure.units else "")


def unit_of(measure: Measure, text: str) -> str | None:
    if measure in (TIMES, CLOCK) and _DATE_FORMAT.search(text):
        return "clock"
    return _units(measure).get(key(text))


def _own(label: str, measure: Measure, below: str) -> Heading:
    under, gas_at = _without_condition(below)
    heading = Heading(label, measure, next(iter(measure.units), None), gas_at=gas_at, certain=True)
    repeats_name = key(label).endswith(key(under))
    return _restated(heading, under) if heading.unit and not repeats_name else heading


def _restated(heading: Heading, text: str) -> Heading:
    """`heading` after a second mention of its unit, which must agree with any first."""
    if heading.measure is None or not heading.measure.units or key(text) in {"", *FILLERS}:
        return heading
    unit = unit_of(heading.measure, text)
    if unit and not heading.strange_unit and heading.unit in (None, unit, "clock"):
        return replace(heading, unit=unit)
    return replace(heading, unit=None, strange_unit=text.strip(" ()[]"))


def _split(label: str, parts: list[str]) -> Heading | None:
    """The longest known label that starts `parts` and leaves nothing, or one of its units."""
    whole = "".join(parts)
    boundaries = {len("".join(parts[:i])) for i in range(1, len(parts) + 1)}
    for cut in range(len(whole), 0, -1):
        if cut < 3 and cut not in boundaries:
            continue  # "CH4ppm" has a unit, but "Tmin" has none
        for measure, rank in _labels().get(whole[:cut], []):
            unit = unit_of(measure, whole[cut:])
            if unit or cut == len(whole):
                return Heading(label, measure, unit, rank=rank)
    unit = _units(TIMES).get(whole)
    if unit in BARE_TIME_UNITS and len(whole) > 2:
        return Heading(label, TIMES, unit, rank=_BARE_UNIT)
    return None


def _without_condition(text: str) -> tuple[str, str | None]:
    found = _GAS_CONDITION.search(text)
    return _GAS_CONDITION.sub(" ", text), found[0].upper() if found else None


@cache
def _labels() -> dict[str, list[tuple[Measure, int]]]:
    index: dict[str, list[tuple[Measure, int]]] = {}
    rank = 0
    for measure in MEASURES:
        unitless = not any(measure.units)
        for label in filter(None, [measure.name * unitless, *measure.labels.split(",")]):
            index.setdefault(key(label), []).append((measure, rank := rank + 1))
    return index


@cache
def _units(measure: Measure) -> dict[str, str]:
    return {
        key(spelling): unit
        for unit in measure.units
        for spelling in (unit, *SPELLINGS.get(unit, "").split(","))
        if key(spelling)
    }

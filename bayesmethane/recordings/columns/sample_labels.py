"""Labels that give a sample's gas and time, such as CH4 20 min, CH4_20 or T20."""

import re
import unicodedata
from collections import Counter
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from bayesmethane.errors import refusal
from bayesmethane.messages import Message
from bayesmethane.recordings import limits
from bayesmethane.recordings.columns.header import find_header
from bayesmethane.recordings.columns.headings import derived_word, key, understand, words
from bayesmethane.recordings.columns.identities import names_patient
from bayesmethane.recordings.columns.vocabulary import BASELINE, SAMPLE_WORDS, SUBJECT
from bayesmethane.recordings.formats.cells import Cell, Place, Rows, as_text, only_numbers
from bayesmethane.recordings.options import IGNORE, Options
from bayesmethane.recordings.recording import METHANE, TIME

_GAS = re.compile(r"(?<![a-z])(ch4|methane?|metano?|h2s|h2|hydrogen|wasserstoff|co2|o2)")
_UNIT = re.compile(r"ppm|ppb|%|percent")
_WHEN = re.compile(
    r"(?<![a-z\d.])(?P<mark>time|min|at|t)?(?P<lead>[\W_]*(?:minus[\W_]*)?)"
    r"(?:(?P<hours>\d\d?)[:h](?=[0-5]\d))?(?P<number>\d+(?:[.,]\d+)?)(?::00)?"
    r"(?:[\W_]*(?P<unit>min[a-z]*|['\u2032]|hours?|hrs?|h))?(?![a-z\d])"
)
_BASELINE = re.compile(rf"(?<![a-z\d])({BASELINE})(?![a-z\d])")
_CORRECTED = re.compile(r"\b(cor|korr|norm|adj)")
_SUMMARY = re.compile(r"\b(peak|max|highest|lowest|pos|neg|over|above|below|within|by|to|flag)")
_SOME_TIME = re.compile(r"\d|\b(post|end|final|last|first|start|initial)\b")
GASES = {"ch4": "CH4", "co2": "CO2"} | dict.fromkeys(("h2", "hydrogen", "wasserstoff"), "H2")
_TOP_ROWS = 30
_MORNING_MIN = 300  # labels that start so late are times of day
_LEAST_STEP_MIN = 5  # numbers closer than this, with no unit, count samples or channels


class Sample(NamedTuple):
    gas: str  # "" where the label does not say
    minutes: float
    timed: bool  # whether the label gives the time's unit
    unit: str
    kind: str  # any other words that matter, such as "corrected"
    dashes: int = 0  # one more than stand before its number, if it has one


@dataclass(frozen=True)
class Layout:
    row: int
    labels: list[str]
    samples: dict[int, Sample]  # by column
    gas_column: int | None  # where each gas has a row of its own


def cell_at(rows: Rows, place: Place) -> Cell:
    row, column = place
    return rows[row][column] if column < len(rows[row]) else ""


def role_of(name: str, label: str, options: Options) -> str | None:
    return options.for_trial().for_column("columns", name, 0, label) or understand(label).name


@lru_cache(maxsize=4096)
def gas_in(text: str) -> tuple[str, str, str]:
    """The gas that a label names, its unit, and the rest of the label."""
    text = unicodedata.normalize("NFKC", text[: limits.LABEL]).casefold()
    gas, unit = _GAS.search(text), _UNIT.search(text)
    rest = _UNIT.sub(" ", _GAS.sub(" ", text, count=1))
    found = gas[0] if gas else ""
    return GASES.get("ch4" if found[:3] == "met" else found, found), unit[0] if unit else "", rest


@lru_cache(maxsize=4096)
def _sample(label: str, above: str) -> Sample | None:
    if len(label) > 60:
        return None
    gas, unit, rest = gas_in(label)
    if not (when := _WHEN.search(rest) or _BASELINE.search(rest)):
        return None
    parts = when.groupdict("")
    other = re.sub("[<>≤≥]", " over ", f"{rest[: when.start()]} {parts.get('lead', '')}")
    other += f" {rest[when.end() :]}"
    kind, found = _kind(other), words(other)
    if not gas and not kind:
        gas, unit_above, more = gas_in(above)
        kind, unit = _kind(more) * bool(gas), unit or unit_above
        if kind and not _is_computed(kind):  # the sheet's title, and not that of these columns
            gas = kind = ""
    if not parts:
        return Sample(gas, 0.0, False, unit, kind) if gas or not found else None
    if not gas and (found or not (parts["mark"] or parts["unit"])):
        return None
    minutes = float(parts["number"].replace(",", ".")) + 60 * int(parts["hours"] or 0)
    minutes *= 60 if parts["unit"].startswith("h") and not parts["hours"] else 1
    minutes *= -1 if re.search("−|minus", parts["lead"]) else 1
    timed = bool(parts["unit"] or parts["hours"] or parts["mark"] == "min")
    dashes = len(re.findall("[-–]", parts["lead"])) + 1
    return Sample(gas, minutes, timed, unit, kind, dashes)


def _signed(samples: dict[int, Sample]) -> dict[int, Sample]:
    """A dash is a minus, unless it stands before every number, as in CH4-0 and CH4-20."""
    usual: dict[tuple[str, str], int] = {}
    for s in (s for s in samples.values() if s.dashes):
        usual[s.gas, s.kind] = min(s.dashes, usual.get((s.gas, s.kind), s.dashes))
    minutes = {
        i: -s.minutes if s.dashes > usual.get((s.gas, s.kind), 0) else s.minutes
        for i, s in samples.items()
    }
    first = min(minutes.values(), default=0.0)
    start = first if first >= _MORNING_MIN else 0.0
    return {i: s._replace(minutes=minutes[i] - start + 0.0) for i, s in samples.items()}


def gas_of_rows(name: str, labels: list[str], options: Options) -> dict[str, Sample]:
    """Where each gas has a row of its own: the gas and the unit of each label that is used."""
    samples = {}
    for i, (gas, unit, rest) in enumerate(map(gas_in, labels)):
        samples[i] = Sample(gas, 0.0, False, unit, _kind(rest))
    kept = _as_measured(name, labels, samples, options)
    return {labels[i]: sample for i, sample in _in_one_unit(name, kept).items() if sample.gas}


def _kind(text: str) -> str:
    return " ".join(word for word in words(text) if word not in {*SAMPLE_WORDS, "minus"})


def is_unit(text: str) -> bool:
    _, unit, rest = gas_in(text)
    return bool(unit) and not key(rest) and not _is_gas(text)


def _is_gas(label: str) -> bool:
    gas, _, rest = gas_in(label)
    return bool(gas) and not key(rest)


def find_layout(name: str, rows: Rows, options: Options) -> Layout | None:
    """None if the rows are not those of a wide sheet."""
    layouts = (_layout(name, rows, i, options) for i in range(min(len(rows), _TOP_ROWS)))
    return next(filter(None, layouts), None)


def _layout(name: str, rows: Rows, row: int, options: Options) -> Layout | None:
    if all(map(only_numbers, rows[max(row - 1, 0) : row + 2])):
        return None
    labels, above, title = [as_text(cell) for cell in rows[row]], [], ""
    for i in range(len(labels)):  # a title spans its columns, whether or not they are merged
        title = as_text(cell_at(rows, (row - 1, i)) if row else "") or title
        above.append(title)
    beneath = [as_text(cell) for below in rows[row + 1 : row + 2] for cell in below]
    if sum(map(_is_gas, beneath)) > 2:  # these times stand above their gases
        return None
    gases = [i for i, label in enumerate(labels) if _is_gas(label)]
    if stacked := len(gases) > 2 and row:
        upper = [as_text(cell_at(rows, (row - 1, i))) for i in range(len(labels))]
        labels = [
            f"{label} {title}" if _is_gas(label) else label or own
            for label, title, own in zip(labels, above, upper, strict=True)
        ]
    elif any(understand(title).name == TIME for title in above):  # these are a long table's values
        above = [""] * len(labels)
    units = [x * is_unit(x) for x in (beneath + [""] * len(labels))[: len(labels)]]
    found = map(_sample, map(" ".join, zip(labels, units, strict=True)), above)
    samples = _signed({i: sample for i, sample in enumerate(found) if sample})
    ours = [sample for sample in samples.values() if sample.gas in ("CH4", "")]
    times = sorted({sample.minutes for sample in ours})
    if len(times) < (2 if any(gas_in(labels[i])[0] for i in samples) else 3):
        return None
    roles = {i: role_of(name, x, options) for i, x in enumerate(labels) if i not in samples}
    people = SUBJECT in roles.values() or any(names_patient(labels[i]) for i in roles)
    counted = np.median(np.diff(times)) < _LEAST_STEP_MIN and not any(s.timed for s in ours)
    mapped = any(role_of(name, labels[i], options) == METHANE for i in samples)
    # A log may have several channels of methane, or thermometers T1 and T2 beside one.
    if mapped or (TIME in roles.values() and (counted or not people or METHANE in roles.values())):
        return None
    if not any(sample.gas for sample in ours):
        header = find_header(rows, name, options.for_trial())
        if counted or METHANE in roles.values() or (header and header.time_column is not None):
            return None
    # A title holds for the columns at its right, so a gas at the left of the first has no time.
    if stacked and (i := min(samples) - 1) in gases and not _is_computed(above[i].casefold()):
        raise refusal("sample_time_unclear", file=name, label=labels[i])
    if counted:
        raise refusal("samples_numbered", file=name, labels=[labels[i] for i in samples])
    below = range(row + 1, min(row + 7, len(rows)))
    with_gases = (
        i for i in roles if any(gas_in(as_text(cell_at(rows, (j, i))))[0] == "CH4" for j in below)
    )
    return Layout(row, labels, samples, None if ours[0].gas else next(with_gases, None))


def chosen_samples(
    name: str, layout: Layout, options: Options, said: list[Message]
) -> dict[int, Sample]:
    """One column for each gas and time. The fit corrects for dilution itself."""
    samples = {
        i: sample
        for i, sample in layout.samples.items()
        if sample.gas in ("", *GASES.values())
        if role_of(name, layout.labels[i], options) != IGNORE
    }
    if any(sample.gas == "CH4" for sample in samples.values()):
        samples = {i: sample for i, sample in samples.items() if sample.gas}
    elif layout.gas_column is None:
        samples = {i: s._replace(gas=s.gas or "CH4") for i, s in samples.items()}
        said.append(Message("gas_not_named", file=name, of_study=True))
    samples = _as_measured(name, layout.labels, samples, options)
    if any(s.gas == "CH4" and _CORRECTED.search(s.kind) for s in samples.values()):
        samples = {i: sample for i, sample in samples.items() if sample.gas != "CO2"}
        said.append(Message("methane_already_corrected", file=name, of_study=True))
    else:  # corrected hydrogen would be corrected again
        samples = {i: s for i, s in samples.items() if not _CORRECTED.search(s.kind)}
    for i, label in enumerate(layout.labels):
        gas, _, rest = gas_in(label)
        rest = " ".join(words(rest))
        unread = gas == "CH4" and i not in layout.samples and not role_of(name, label, options)
        if unread and _SOME_TIME.search(rest) and not _is_computed(rest):
            raise refusal("sample_time_unclear", file=name, label=label)
    for (gas, minutes), count in Counter((s.gas, s.minutes) for s in samples.values()).items():
        if count > 1:
            twins = [layout.labels[i] for i, s in samples.items() if s[:2] == (gas, minutes)]
            raise refusal("sample_twice", file=name, labels=twins)
    return _in_one_unit(name, samples)


def _in_one_unit(name: str, samples: dict[int, Sample]) -> dict[int, Sample]:
    stated = {(s.gas, s.unit) for s in samples.values() if s.unit}
    if len(stated) > len(units := dict(stated)):
        raise refusal("sample_units_differ", file=name, units=sorted({unit for _, unit in stated}))
    return {i: s._replace(unit=units.get(s.gas, "")) for i, s in samples.items()}


def _is_corrected(kind: str) -> bool:
    return bool(_CORRECTED.search(kind)) and not (derived_word(kind) or _SUMMARY.search(kind))


def _is_computed(kind: str) -> bool:
    return bool(derived_word(kind) or _CORRECTED.search(kind) or _SUMMARY.search(kind))


def _as_measured(
    name: str, labels: list[str], samples: dict[int, Sample], options: Options
) -> dict[int, Sample]:
    """Those whose other words are understood. Methane that has others is never passed over."""
    kept = {}
    for i, sample in samples.items():
        series = f"{sample.gas} {sample.kind}"
        if not sample.kind or understand(series).measure:
            kept[i] = sample
        elif unit := options.for_column("units", name, 0, series):
            kept[i] = sample._replace(unit=unit, kind="")
    measured = {sample.gas for sample in kept.values()}
    corrected = {sample.gas for sample in samples.values() if _is_corrected(sample.kind)}
    usable = "CH4" in measured | corrected
    for i, sample in samples.items():
        series = f"{sample.gas} {sample.kind}"
        if i in kept or options.for_column("columns", name, 0, series) == IGNORE:
            continue
        if sample.gas not in measured and _is_corrected(sample.kind):
            kept[i] = sample
        elif sample.gas == "CH4" and not (usable and _is_computed(sample.kind)):
            about = {"label": labels[i], "words": sample.kind, "key": series}
            raise refusal("sample_label_unclear", file=name, **about)
    return kept

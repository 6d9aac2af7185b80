"""Labels that give a sample's gas and time, such as CH4 20 min, CH4_20 or T20."""

import re
import unicodedata
from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayesmethane.errors import refusal
from bayesmethane.messages import Message
from bayesmethane.recordings.columns.header import find_header
from bayesmethane.recordings.columns.headings import key, understand
from bayesmethane.recordings.columns.vocabulary import SUBJECT
from bayesmethane.recordings.formats.cells import Cell, Place, Rows, as_text
from bayesmethane.recordings.options import Options
from bayesmethane.recordings.recording import METHANE, TIME

_GAS = re.compile(r"(?<![a-z])(ch4|methane?|metano?|h2s|h2|hydrogen|wasserstoff|co2|o2)")
_UNIT = re.compile(r"ppm|ppb|%|percent")
_WHEN = re.compile(
    r"(?<![a-z\d.])(?P<mark>time|min|at|t)?[\W_]*"
    r"(?:(?P<number>\d+(?:[.,]\d+)?)|baseline|basal|fasting|bl)"
    r"(?:[\W_]*(?P<unit>min[a-z]*|['\u2032]|hours?|hrs?|h))?(?![a-z\d])"
)
GASES = {"ch4": "CH4", "co2": "CO2"} | dict.fromkeys(("h2", "hydrogen", "wasserstoff"), "H2")
_AS_MEASURED = ("", "raw", "measured", "uncorrected")
_PATIENT = re.compile(r"(patient|pt|pat|case|study|record|sample|test)?(id|no|nr|number|code)?|mrn")
_TOP_ROWS = 30
_LEAST_STEP_MIN = 5  # numbers closer than this, with no unit, count samples or channels


class Sample(NamedTuple):
    gas: str  # "" where the label does not say
    minutes: float
    timed: bool  # whether the label gives the time's unit
    unit: str
    kind: str  # any other words, such as "corrected"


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


def names_patient(label: str) -> bool:
    return bool(key(label) and _PATIENT.fullmatch(key(label)))


def gas_in(text: str) -> tuple[str, str, str]:
    """The gas that a label names, its unit, and the rest of the label."""
    text = unicodedata.normalize("NFKC", text).casefold()
    gas, unit = _GAS.search(text), _UNIT.search(text)
    rest = _UNIT.sub(" ", _GAS.sub(" ", text, count=1))
    found = gas[0] if gas else ""
    return GASES.get("ch4" if found[:3] == "met" else found, found), unit[0] if unit else "", rest


def _sample(label: str, above: str) -> Sample | None:
    gas, unit, rest = gas_in(label)
    if len(label) > 60 or not (when := _WHEN.search(rest)):
        return None
    kind = key(rest[: when.start()] + rest[when.end() :])
    if not gas and not kind:
        gas, unit_above, more = gas_in(above)
        gas, unit = "" if key(more) else gas, unit or unit_above
    if not gas and (kind or not (when["mark"] or when["unit"] or not when["number"])):
        return None
    minutes = float((when["number"] or "0").replace(",", "."))
    minutes *= 60 if (when["unit"] or "").startswith("h") else 1
    return Sample(gas, minutes, bool(when["unit"] or when["mark"] == "min"), unit, kind)


def find_layout(name: str, rows: Rows, options: Options) -> Layout | None:
    """None if the rows are not those of a wide sheet."""
    layouts = (_layout(name, rows, i, options) for i in range(min(len(rows), _TOP_ROWS)))
    return next(filter(None, layouts), None)


def _layout(name: str, rows: Rows, row: int, options: Options) -> Layout | None:
    labels, above, title = [as_text(cell) for cell in rows[row]], [], ""
    for i in range(len(labels)):  # a title spans its columns, whether or not they are merged
        title = as_text(cell_at(rows, (row - 1, i)) if row else "") or title
        above.append(title)
    if any(understand(title).name == TIME for title in above):  # these are a long table's values
        above = [""] * len(labels)
    found = (_sample(label, title) for label, title in zip(labels, above, strict=True))
    samples = {i: sample for i, sample in enumerate(found) if sample}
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
    if counted:
        raise refusal("samples_numbered", file=name, labels=[labels[i] for i in samples])
    below = range(row + 1, min(row + 7, len(rows)))
    with_gases = (
        i for i in roles if any(gas_in(as_text(cell_at(rows, (j, i))))[0] == "CH4" for j in below)
    )
    return Layout(row, labels, samples, None if ours[0].gas else next(with_gases, None))


def chosen_samples(name: str, layout: Layout, said: list[Message]) -> dict[int, Sample]:
    """One column for each gas and time. The fit corrects for dilution itself."""
    samples = {i: s for i, s in layout.samples.items() if s.gas in ("", *GASES.values())}
    if any(sample.gas == "CH4" for sample in samples.values()):
        samples = {i: sample for i, sample in samples.items() if sample.gas}
    elif layout.gas_column is None:
        samples = {i: s._replace(gas=s.gas or "CH4") for i, s in samples.items()}
        said.append(Message("gas_not_named", file=name, of_study=True))
    for gas in {sample.gas for sample in samples.values()}:
        own = {i: sample for i, sample in samples.items() if sample.gas == gas}
        if any(sample.kind in _AS_MEASURED for sample in own.values()):
            samples = {i: s for i, s in samples.items() if i not in own or s.kind in _AS_MEASURED}
    if any(s.gas == "CH4" and s.kind.startswith(("cor", "korr", "norm")) for s in samples.values()):
        samples = {i: sample for i, sample in samples.items() if sample.gas != "CO2"}
        said.append(Message("methane_already_corrected", file=name, of_study=True))
    for (gas, minutes), count in Counter((s.gas, s.minutes) for s in samples.values()).items():
        if count > 1:
            twins = [layout.labels[i] for i, s in samples.items() if s[:2] == (gas, minutes)]
            raise refusal("sample_twice", file=name, labels=twins)
    stated = {(s.gas, s.unit) for s in samples.values() if s.unit}
    if len(stated) > len(units := dict(stated)):
        raise refusal("sample_units_differ", file=name, units=sorted({unit for _, unit in stated}))
    return {i: s._replace(unit=units.get(s.gas, "")) for i, s in samples.items()}

"""Raw CO2 and raw flow, which show the breaths more plainly than methane does."""

from dataclasses import dataclass

import numpy as np

from bayesmethane.arrays import Floats
from bayesmethane.messages.phrases import printable
from bayesmethane.recordings.columns.header import Table
from bayesmethane.recordings.columns.headings import mapped, words
from bayesmethane.recordings.columns.vocabulary import BY_NAME, GUIDE_WORDS
from bayesmethane.recordings.formats.cells import read_numbers
from bayesmethane.recordings.recording import CO2, METHANE, MINUTE_VENTILATION
from bayesmethane.recordings.waveforms.cycles import Trace, breath_period

_LEAST_DEPTH = 0.3  # a mixing chamber's CO2, or a pump's flow, only ripples


@dataclass
class Guide:
    label: str
    is_flow: bool
    values: Floats  # by row, in the file's unit
    to_l_min: float | None  # None if it is no flow, or has no unit


def guide_columns(table: Table) -> dict[int, bool]:
    """The columns beside methane that may be a guide, CO2 first, and whether each is a flow."""
    found: dict[int, bool] = {}
    for kind in ("co2", "flow") if table.columns_of(METHANE) else ():
        for i, heading in enumerate(table.headings):
            unknown = heading.measure is None and not heading.by_hand
            if heading.name == CO2 or (unknown and {*words(heading.label)} & {*GUIDE_WORDS[kind]}):
                found.setdefault(i, kind == "flow")
    return found


def read_guides(table: Table, columns: dict[int, bool], trace: Trace) -> dict[int, Guide]:
    """Those that swing with the breaths. Only their shape counts, so no value is impossible."""
    guides, flows = {}, BY_NAME[MINUTE_VENTILATION]
    for i, is_flow in columns.items():
        values = read_numbers(table.cells(i), table.marks).values
        values[~(np.abs(values) < 1e9)] = np.nan
        if np.isnan(values[trace.rows]).mean() > 0.5:
            continue
        signal, heading = trace.of(values), table.headings[i]
        ends = np.quantile(signal, [0.1, 0.9])
        deep = np.ptp(ends) > _LEAST_DEPTH * np.abs(ends).max()
        if deep and breath_period(signal, trace.step_s) is not None:
            unit = mapped(heading.label, heading.below, flows).unit if is_flow else None
            guides[i] = Guide(
                printable(heading.label), is_flow, values, flows.units.get(unit or "")
            )
    return guides

"""LabChart's text export: blocks of samples, each under lines such as `Interval=`.

The time has no label, may be absent, and usually counts from 0 again in each block.
"""

import re
from dataclasses import dataclass, field

import numpy as np

from bayesmethane.arrays import Floats
from bayesmethane.errors import refusal
from bayesmethane.recordings.columns.header import Table
from bayesmethane.recordings.columns.headings import key, unit_of
from bayesmethane.recordings.columns.timestamps import DAY_S, is_date, is_time, read_stamp
from bayesmethane.recordings.columns.vocabulary import TIMES
from bayesmethane.recordings.formats.cells import (
    Cell,
    Rows,
    as_text,
    is_missing,
    read_numbers,
    small_number,
    starts_as_number,
)
from bayesmethane.recordings.instruments.interface import Instrument
from bayesmethane.recordings.recording import usual_step

_SETTING = re.compile(r"([A-Za-z]+) ?=")
_COMMENT = re.compile(r"#(\*|\d+)(\s|$)")
_AMOUNT = re.compile(r"([-+±]?[\d.,]+(?:[eE][-+]?\d+)?)?\s*(.*)", re.S)


@dataclass
class _Block:
    lines: dict[str, int] = field(default_factory=dict)  # where each setting is
    settings: dict[str, list[str]] = field(default_factory=dict)
    samples: dict[int, list[Cell]] = field(default_factory=dict)  # by row, without comments

    @property
    def row(self) -> int:
        return min(self.lines.values()) + 1

    def setting(self, name: str, position: int = 0) -> str:
        return "".join(self.settings.get(name, [])[position : position + 1])

    def channels(self) -> list[tuple[str, str]]:
        """Titles and units. Without a conversion, UnitName= has * and Range= has the unit."""
        return [
            (title, self.setting("unitname", i).strip("*") or _amount(self.setting("range", i))[1])
            for i, title in enumerate(self.settings.get("channeltitle", []))
        ]

    def start_s(self) -> float:
        """From a spreadsheet's day zero. NaN if it is absent, or a spreadsheet has rounded it."""
        seconds = small_number(self.setting("exceldatetime")) * DAY_S
        stamp = read_stamp(self.setting("exceldatetime", 1))
        apart_s = (seconds - stamp.seconds(hours_first=True) + 60) % DAY_S - 60 if stamp else 0
        return round(seconds, 3) if abs(apart_s) < 60 and 0 < seconds < 1e11 else np.nan


class LabChart(Instrument):
    start_s: float | None = None
    blocks = 0
    mark = ""

    def recognises(self) -> bool:
        titles = re.search(r'^"?ChannelTitle ?="? *([\t;,|])', self.text[:5000], re.I | re.M)
        self.separator = titles[1] if titles else None
        return bool(titles and re.search(r'^"?Interval ?=', self.text[:5000], re.I | re.M))

    def arrange(self, rows: Rows) -> Rows:
        blocks = [block for block in _blocks(rows) if block.samples]
        if not blocks or not {"interval", "channeltitle"} <= blocks[0].settings.keys():
            return rows
        channels = blocks[0].channels()
        for block in blocks:
            if block.channels() != channels:
                raise refusal("labchart_blocks_differ", file=self.file, row=block.row)
        leading, times = zip(*(self._times(block) for block in blocks), strict=True)
        if len(set(leading)) > 1:
            raise refusal("labchart_columns", file=self.file, row=blocks[0].row)
        lead, width = leading[0], leading[0] + len(channels)

        arranged: Rows = [[] if row and _is_setting(row[0]) else row for row in rows]
        for block, placed in zip(blocks, self._placed(blocks, list(times)), strict=True):
            for (i, cells), time_s in zip(block.samples.items(), placed.tolist(), strict=True):
                arranged[i] = _with_time(cells + [""] * (width - len(cells)), time_s, lead)
        *earlier, (last, cells) = blocks[-1].samples.items()
        if earlier and len(cells) < min(len(row) for _, row in earlier):
            arranged[last] = cells  # cut short, which the general rules report
        header = min(blocks[0].lines["channeltitle"], max(blocks[0].lines.values()) - 1)
        for i, label in enumerate(("Time", "s")):
            texts: list[Cell] = [*[""] * lead, *(channel[i] for channel in channels)]
            arranged[header + i] = _with_time(texts, label, lead)
        self.blocks = len(blocks)
        self.mark = "".join(re.findall("[.,]", blocks[0].setting("interval"))[:1])
        return arranged

    def annotate(self, table: Table) -> None:
        table.metadata.start_s = self.start_s
        table.marks = table.marks or self.mark
        if self.blocks > 1:
            table.say("blocks_joined", count=self.blocks)

    def _times(self, block: _Block) -> tuple[int, Floats]:
        """How many columns stand before the channels, and the seconds that they give."""
        number, written = _amount(" ".join(block.settings.get("interval", [])))
        scale = 1e-6 if key(written) == "us" else TIMES.units.get(unit_of(TIMES, written) or "", 0)
        if not 0 < number * scale < DAY_S:
            raise refusal("labchart_interval", file=self.file, row=block.row)
        rows = list(block.samples.values())
        lead = max(map(len, rows)) - len(block.channels())
        dated = any(map(is_date, rows[0][:2]))
        at = int(is_date(rows[0][0]))
        times = _seconds([row[at] if at < len(row) else "" for row in rows])
        sound = bool((np.abs(times) < 1e10).all())
        step = usual_step(times) if sound else np.nan
        if lead <= 0 and not (len(rows) > 2 and sound and np.allclose(np.diff(times), number)):
            return 0, number * scale * np.arange(len(rows), dtype=np.float64)
        if np.isclose(step, number, rtol=0.01):
            times = times * scale  # in the interval's own unit
        elif not (len(rows) == 1 or step > 0.99 * number * scale):
            sound = False
        # Only a time of day goes back, at midnight.
        times = np.unwrap(times, period=DAY_S) if sound else times
        if not sound or lead > 1 + dated or (np.diff(times) < 0).any():
            raise refusal("labchart_columns", file=self.file, row=min(block.samples) + 1)
        return 1 + dated, times

    def _placed(self, blocks: list[_Block], times: list[Floats]) -> list[Floats]:
        """The times of all blocks on one axis, whose time of day is kept if it is known."""
        first = blocks[0]
        of_day = key(first.setting("timeformat")) == "timeofday" and times[0][0] > 0
        # In a selection, it is unclear whether ExcelDateTime= is that of its first sample.
        whole = times[0][0] == 0
        if of_day:
            self.start_s = float(times[0][0])
        elif whole and not np.isnan(first.start_s()):
            self.start_s = first.start_s() % DAY_S

        placed = [times[0] - times[0][0] if of_day else times[0]]
        for block, own in zip(blocks[1:], times[1:], strict=True):
            after_s = block.start_s() - first.start_s() if whole else np.nan
            if of_day:
                after_s = (own[0] - times[0][0]) % DAY_S
                after_s += DAY_S * np.nan_to_num((block.start_s() - first.start_s()) // DAY_S)
            elif own[0] != 0 and key(block.setting("timeformat")) == "startofblock":
                after_s = np.nan
            if not after_s >= placed[-1][-1]:
                raise refusal("labchart_block_unplaced", file=self.file, row=block.row)
            placed.append(own - own[0] + after_s)
        return placed


def _is_setting(cell: Cell) -> bool:
    return isinstance(cell, str) and bool(_SETTING.fullmatch(cell))


def _blocks(rows: Rows) -> list[_Block]:
    blocks: list[_Block] = []
    for i, row in enumerate(rows):
        end = next((j for j, c in enumerate(row) if _COMMENT.match(str(c))), len(row))
        while end and row[end - 1] == "":
            end -= 1
        if end and _is_setting(row[0]):
            if not blocks or blocks[-1].samples or key(str(row[0])) in blocks[-1].lines:
                blocks.append(_Block())
            blocks[-1].lines[key(str(row[0]))] = i
            blocks[-1].settings[key(str(row[0]))] = [as_text(cell) for cell in row[1:end]]
        elif blocks and end and _is_sample(row[:end]):
            blocks[-1].samples[i] = row[:end]
    return blocks


def _is_sample(cells: list[Cell]) -> bool:
    """A row of NaN takes its interval too. A summary starts with a word."""
    first = next(cell for cell in cells if cell != "")
    if is_time(first) or is_date(first):
        return True
    return is_missing(first) or starts_as_number(first)


def _with_time(cells: list[Cell], time: Cell, lead: int) -> list[Cell]:
    """Each channel keeps its position, so a time that was absent goes last."""
    return [time, *[""] * (lead - 1), *cells[lead:]] if lead else [*cells, time]


def _amount(text: str) -> tuple[float, str]:
    found = _AMOUNT.fullmatch(text)
    assert found is not None
    return small_number(found[1] or ""), found[2].strip("* ")


def _seconds(cells: list[Cell]) -> Floats:
    values = read_numbers(cells, "," if any("," in str(cell) for cell in cells) else ".").values
    for i in np.flatnonzero(np.isnan(values)):
        if stamp := read_stamp(cells[i]):
            values[i] = stamp.seconds(hours_first=False)
    return values

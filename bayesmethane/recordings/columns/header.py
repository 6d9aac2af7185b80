"""Find the table among a sheet's titles, unit rows, side blocks and footers."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from operator import gt, lt
from pathlib import PurePath

from bayesmethane.errors import InputError, refusal
from bayesmethane.messages import Message, Messages
from bayesmethane.recordings import limits
from bayesmethane.recordings.columns.headings import Heading, key, understand, with_unit
from bayesmethane.recordings.columns.stacked import under, with_rows_above
from bayesmethane.recordings.columns.timestamps import is_time, read_stamp
from bayesmethane.recordings.columns.vocabulary import BY_NAME, DATE, SUBJECT, TIMES, VISIT
from bayesmethane.recordings.formats.cells import (
    Cell,
    Place,
    Rows,
    as_text,
    is_number,
    only_numbers,
    starts_as_number,
)
from bayesmethane.recordings.options import EXCLUDE, IGNORE, Options
from bayesmethane.recordings.recording import METHANE, TIME

_MOST_UNIT_ROWS, _MOST_HEADERS = 6, 20
_SCORED_ROWS = 200
_TIMED = 1000  # what a value adds to a header's score, if a time is named beside it
_BY_ITS_VALUES = 2000  # the rank of a time that its label does not name: below every other
_METHANE = re.compile(r"(?<!13)ch[4₄]|methan", re.I)


@dataclass
class Metadata:
    """What a file states outside its table."""

    pressure_pa: float | None = None
    stpd_to_btps: float | None = None
    start_s: float | None = None  # the time of day at its time 0
    other_start_s: float | None = None  # a second way to read that
    exercise_s: float | None = None  # when rest ends
    loads: list[tuple[float, float]] = field(default_factory=list)  # seconds and watts, in order


@dataclass
class Table:
    """The rows of one file, and what stands around them."""

    name: str
    path: PurePath
    form: str  # how it was stored, such as "utf-8 text, separated by tabs"
    headings: list[Heading]
    rows: Rows
    numbers: list[int]  # of the rows, as an editor or a spreadsheet shows them
    header_row: int
    # May hold names and birth dates: only numbers are ever taken from these.
    preamble: Rows = field(default_factory=list)
    footer: Rows = field(default_factory=list)
    marks: str = ""  # the decimal marks in use
    carried: set[Place] = field(default_factory=set)  # as in its `Sheet`
    covariates: frozenset[str] = frozenset()  # keys of the labels that a cohort makes use of
    passed: dict[int, str] = field(default_factory=dict)  # why each column gives no values
    metadata: Metadata = field(default_factory=Metadata)
    dropped: dict[str, list[int]] = field(default_factory=dict)  # row numbers, by reason
    messages: Messages = field(default_factory=list)

    def cells(self, column: int) -> list[Cell]:
        return [row[column] if column < len(row) else "" for row in self.rows]

    def columns_of(self, name: str) -> list[int]:
        return [i for i, heading in enumerate(self.headings) if heading.name == name]

    def unknown(self) -> list[int]:
        """The columns that nothing has accounted for."""
        free = (i for i, h in enumerate(self.headings) if not (h.measure or h.by_hand))
        return [i for i in free if i not in self.passed]

    def labelled(self, *keys: str) -> list[int]:
        return [i for i, heading in enumerate(self.headings) if key(heading.label) in keys]

    def part(self, rows: Sequence[int], name: str) -> "Table":
        """Some of the rows, such as one subject's, under a name of their own."""
        chosen, numbers = [self.rows[i] for i in rows], [self.numbers[i] for i in rows]
        own = replace(self, headings=[*self.headings], passed=dict(self.passed), dropped={})
        return replace(own, name=name, rows=chosen, numbers=numbers)

    def say(self, code: str, **values: object) -> None:
        self.messages.append(Message(code, file=self.name, **values))

    def fault(self, row: int, column: int, code: str, **values: object) -> InputError:
        """An error about one cell."""
        values |= {"label": self.headings[column].label, "cell": as_text(self.cells(column)[row])}
        return refusal(code, file=self.name, row=self.numbers[row], **values)


@dataclass(frozen=True)
class Header:
    row: int  # where the labels are; -1 if the columns have none
    first_data_row: int
    headings: list[Heading]
    side_block: int  # how many columns on the left hold the subject's details
    time_column: int | None
    measured: list[int]
    score: int

    @property
    def has_methane(self) -> bool:
        """Whether readings of methane stand under it, with their times."""
        timed = self.time_column is not None and self.score >= _TIMED * len(self.measured) * 2
        return timed and any(heading.name == METHANE for heading in self.headings)


def find_header(rows: Rows, file: str, options: Options) -> Header | None:
    """The row of labels with the most known columns and the most data under it."""
    trial = options.for_trial()
    top = rows[: limits.HEADER_ROWS]
    limits.refuse_above(file, max(map(len, top), default=0), limits.COLUMNS, "columns")
    candidates = [i for i, row in enumerate(top) if _names_columns(row, file, trial)]
    if not candidates and any(str(x).rpartition(":")[2].isdigit() for x in options.columns or ()):
        first = next((i for i, row in enumerate(top) if sum(map(is_time, row)) > 1), None)
        candidates = [] if first is None else [first - 1]

    timed = [i for i in candidates if any(understand(str(cell)).name == TIME for cell in rows[i])]
    headers = (
        _header(rows, row, [i for i in timed if rows[i] != rows[row]], file, trial)
        for row in [*dict.fromkeys(timed + candidates)][:_MOST_HEADERS]
    )
    best = max(headers, key=lambda header: (header.score, -header.row), default=None)
    # Only the row that was chosen counts as a use of the user's mappings.
    return best and replace(_header(rows, best.row, [], file, options), score=best.score)


def no_header(name: str, rows: Rows) -> InputError:
    if not any(cell != "" for row in rows for cell in row):
        return refusal("empty_file", file=name)
    first = next((i for i, row in enumerate(rows[:1000]) if sum(map(is_time, row)) > 1), 0)
    top = rows[max(0, first - _MOST_UNIT_ROWS) : first]
    texts = [[as_text(cell) for cell in row if cell != ""] for row in reversed(top)]
    for labels in texts:
        if len(labels) > 1 and (likely := like_methane(labels)):
            return refusal("methane_label_unknown", file=name, labels=likely, label=likely[0])
    # The nearest row may hold only units.
    timed = [row for row in texts if any(understand(label).names_time for label in row)]
    above = next(iter(timed + texts), [])
    return refusal("unknown_header" if above else "no_header", file=name, labels=above)


def like_methane(labels: list[str]) -> list[str]:
    """The labels that mention methane, other than its isotopes' ratio."""
    return [x for x in labels if _METHANE.search(x) and "delta" not in x.lower() and len(x) < 40]


def _names_columns(row: list[Cell], file: str, options: Options) -> bool:
    """Whether a row names a measurement, and beside it either a time or no number."""
    if only_numbers(row):
        return False
    names = set()
    for position, cell in enumerate(row, 1):
        if isinstance(cell, str) and 0 < len(cell) <= limits.LABEL and not is_time(cell):
            by_hand = options.for_column("columns", file, position, cell)
            names.add(by_hand or understand(cell).name)
    if not any(name in BY_NAME and name != TIME and BY_NAME[name].units for name in names if name):
        return False
    return bool(names & {TIME, DATE}) or not any(map(is_number, row))


def _header(rows: Rows, row: int, others: list[int], file: str, options: Options) -> Header:
    """The header at `row`, scored on the data between it and the next of the `others`."""
    labels = [as_text(cell) for cell in rows[row]] if row >= 0 else [""] * len(rows[0])
    if not any(labels):
        labels = [""] * len(rows[row + 1])
    labels = with_rows_above(labels, rows[max(0, row - 2) : max(0, row)])
    trial = options.for_trial()
    plain = [_heading(label, [], i, file, trial) for i, label in enumerate(labels)]
    side = _side_block(rows, row, plain)
    known = [i for i in range(side, len(labels)) if (m := plain[i].measure) and m.units]

    first = row + 1
    unit_rows: Rows = []
    while first < len(rows) and len(unit_rows) < _MOST_UNIT_ROWS:
        cells = [rows[first][i] for i in known if i < len(rows[first])]
        if any(starts_as_number(cell) and not re.match("1 ?/ ?[a-z]", str(cell)) for cell in cells):
            break
        # A lone word under the header is a title, such as "Rest", unless it is a known unit.
        if sum(bool(key(str(cell))) for cell in cells) > 1 or _gives_unit(rows[first], plain):
            unit_rows.append(rows[first])
        first += 1

    headings = [Heading("", by_hand=True)] * side
    for i in range(side, len(labels)):
        parts = [
            as_text(r[i]) for r in unit_rows if i < len(r) and key(str(r[i])) != key(labels[i])
        ]
        headings.append(_heading(labels[i], parts, i, file, options))
    _find_timestamps(headings, side, rows[first : first + _SCORED_ROWS])
    dates = [i for i, heading in enumerate(headings) if heading.name == DATE]
    if dates and _time_column(headings) is None:
        headings[dates[0]] = replace(headings[dates[0]], measure=BY_NAME[TIME], unit="clock")

    clock, measured = _time_column(headings), _measured(headings)
    end = min([first + _SCORED_ROWS, *(i for i in others if i > first)])
    filled = sum(starts_as_number(r[i]) for r in rows[first:end] for i in measured if i < len(r))
    timed = clock is not None and any(clock < len(r) and is_time(r[clock]) for r in rows[first:end])
    named = clock is not None and headings[clock].rank != _BY_ITS_VALUES
    weight = (_TIMED if named else 30) if timed else 1
    return Header(row, first, headings, side, clock, measured, filled * weight)


def _find_timestamps(headings: list[Heading], side: int, rows: Rows) -> None:
    """Where no label names the time, a column of timestamps is it. A bare T may be in °C."""
    times = [heading for heading in headings if heading.name == TIME]
    if any(key(time.label) != "t" or time.unit or time.by_hand for time in times):
        return
    measured = _measured(headings)
    data = [r for r in rows if any(starts_as_number(r[i]) for i in measured if i < len(r))]
    for i, heading in enumerate(headings):
        if i < side or heading.by_hand or heading.name in (TIME, DATE, SUBJECT, VISIT):
            continue
        cells = [r[i] for r in data if i < len(r) and r[i] != ""]
        if 2 * len(cells) > len(data) and _are_timestamps(cells, full=bool(times)):
            label = heading.label or f"column {i + 1}"
            headings[i] = Heading(label, TIMES, rank=_BY_ITS_VALUES)


def _are_timestamps(cells: list[Cell], *, full: bool) -> bool:
    """Whether they run one way, as a pace or a duration would not. `full` asks for seconds."""
    if not is_time(cells[0]) or len(set(cells)) < min(2, len(cells)):
        return False
    stamps = [stamp for cell in cells if ":" in str(cell) and (stamp := read_stamp(cell))]
    if 2 * len(stamps) <= len(cells):
        since_1970 = all(re.fullmatch(r"[12]\d{9}(\d{3})?([.,]\d+)?", as_text(c)) for c in cells)
        return since_1970 and not full and sorted(cells, key=as_text) == cells
    if all(stamp.date for stamp in stamps):
        return True
    seconds = [stamp.seconds(hours_first=False) for stamp in stamps]
    falls, rises = (sum(map(test, seconds, seconds[1:])) for test in (gt, lt))
    in_order = min(falls, rises) <= 1 + len(seconds) // 50
    with_seconds = all(stamp.third is not None for stamp in stamps)
    return (in_order and with_seconds) if full else (in_order or with_seconds)


def _heading(label: str, parts: list[str], i: int, file: str, options: Options) -> Heading:
    label, parts = label[: limits.LABEL], [part[: limits.LABEL] for part in parts]
    name = options.for_column("columns", file, i + 1, label, " ".join([label, *parts]))
    label = label or (f"column {i + 1}" if name else "")
    if name in (IGNORE, EXCLUDE):
        return Heading(label, by_hand=True, excludes=name == EXCLUDE)
    heading = under(label, parts, BY_NAME[name] if name else None)
    if heading.measure is None:
        return heading
    unit = options.for_column("units", file, i + 1, label, heading.name)
    if unit is None:
        return heading
    heading = replace(with_unit(heading, unit), unit_by_hand=True)
    if heading.strange_unit and heading.measure and not heading.measure.homonym:
        units = ", ".join(heading.measure.units)
        raise refusal("unknown_unit", file=file, unit=unit, column=heading.name, units=units)
    return heading


def _gives_unit(row: list[Cell], headings: list[Heading]) -> bool:
    """Whether a row with one filled cell holds a unit or the end of a label.

    It may stand anywhere but first, where titles go.
    """
    for i, (cell, heading) in enumerate(zip(row, headings, strict=False)):
        if heading.label and key(str(cell)):
            both = understand(heading.label, str(cell))
            if (heading.measure or both.measure) and (i > 0 or both.unit):
                return True
    return False


def _side_block(rows: Rows, row: int, headings: list[Heading]) -> int:
    """COSMED sets the subject's details to the left of the table, beyond an empty column."""
    for clock in (i for i, heading in enumerate(headings) if heading.name == TIME):
        if clock < 2 or (headings[clock - 1].label and not headings[0].label.endswith(":")):
            continue
        left = _measured(headings[:clock])
        beside = [r[i] for r in rows[row + 1 : row + 6] for i in left if i < len(r)]
        people = [i for i in range(clock) if headings[i].name in (SUBJECT, VISIT)]
        named = any(all(r[i : i + 1] != [""] for r in rows[row:][:30]) for i in people)
        if not named and not any(map(is_number, beside)):
            return clock
    return 0


def _time_column(headings: list[Heading]) -> int | None:
    found = [i for i, heading in enumerate(headings) if heading.name == TIME]
    return min(found, key=lambda i: trust(headings[i]), default=None)


def _measured(headings: list[Heading]) -> list[int]:
    return [i for i, h in enumerate(headings) if h.measure and h.measure.units and h.name != TIME]


def trust(heading: Heading) -> tuple[int, ...]:
    """Sorts first the column that is most surely what its measure means."""
    converted = heading.gas_at not in (None, heading.measure and heading.measure.gas_at)
    converted |= heading.is_dry or heading.breath == "mixed"
    doubts = (not heading.by_hand, not heading.certain, bool(heading.strange_unit), converted)
    return (*doubts, heading.rank, heading.unit is None)

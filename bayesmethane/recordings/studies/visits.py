"""The order of visits and subjects."""

import re
from collections.abc import Iterable, Mapping

from bayesmethane.recordings.columns.headings import words
from bayesmethane.recordings.columns.timestamps import day_numbers, read_stamp

# Words that put a visit before or after those that are only numbered.
_STAGES = {
    "screening|screen|enroll?ment|run ?in": -2,
    "before|pre(treatment|test|op|dose)?|base(line)?|initial|start|vor(her)?|avant|antes|prima": -1,
    "during|mid|interim|wahrend|pendant|durante": 0,
    "after|post(treatment|test|op|dose)?|end|final|last|retest|nach(her)?|apres|despues|dopo": 1,
    "follow ?up|fu|nachkontrolle|suivi|seguimiento": 2,
}
_ORDINALS = {"first": 1, "second": 2, "third": 3, "fourth": 4, "fifth": 5, "sixth": 6}
_DAYS = {"h|hours?": 1 / 24, "d|days?|tage?": 1, "w|wks?|weeks?|wochen?": 7}
_DAYS |= {"m|mo|months?|monate?": 30.4, "y|yrs?|years?|jahre?": 365}
_FILLERS = r"visite?|besuch|test|session|period|occasion|time|timepoint|treatment|of|the|no|at"
_KNOWN = re.compile(
    rf"(({'|'.join([*_STAGES, *_ORDINALS, *_DAYS, _FILLERS])}|[a-z](?= \d)|\d+)( |$))+"
)


def stated_order(names: Iterable[str]) -> list[str] | None:
    """Visits in the order of time, if each name is nothing but a date, a number or a stage.

    `400 mg`, `drug before` and `period 1 pre` state no order.
    """
    ordered = in_order(names)
    if len(as_dates(ordered)) == len(ordered):
        return ordered
    texts = {name: " ".join(re.findall(r"[a-z]+|\d+", " ".join(words(name)))) for name in ordered}

    def found(table: Mapping[str, float], name: str) -> float | None:
        values = (x for word, x in table.items() if re.search(rf"\b({word})\b", texts[name]))
        return max(values, default=None)

    ranks, counted = {}, set()
    for name in ordered:
        stage, days = found(_STAGES, name), found(_DAYS, name)
        digits = re.search(r"((?<!\S)-)?\d+", name)
        number = float(digits[0]) if digits else found(_ORDINALS, name)
        if (stage is None and number is None) or not _KNOWN.fullmatch(texts[name]):
            return None
        if number is not None and not days:
            counted.add(stage)
        ranks[name] = stage or 0, (number or 0) * (days or 1)
    if len(counted) > 1 or len({*ranks.values()}) < len(ranks):
        return None
    # Other numbers, as in V2 and V10, are in order already.
    timed = any(found(_ORDINALS, x) for x in ordered) or all(
        found(_DAYS, x) or found(_STAGES, x) is not None for x in ordered
    )
    return sorted(ordered, key=lambda name: ranks[name][: 1 + timed])


def in_order(names: Iterable[str]) -> list[str]:
    """Dates by date, and other names with S2 before S10."""
    ordered = sorted(set(names), key=natural)
    dates = as_dates(ordered)
    return sorted(ordered, key=lambda name: (name not in dates, dates.get(name, (0, 0.0))))


def as_dates(names: Iterable[str]) -> dict[str, tuple[int, float]]:
    """The day and the second of those that are dates, or months such as Jan 2025."""
    stamps = {name: read_stamp(name) or read_stamp(f"1 {name}") for name in names}
    dated = {name: (stamp.date, stamp) for name, stamp in stamps.items() if stamp and stamp.date}
    found = day_numbers([date for date, _ in dated.values()]) if dated else None
    if found is None:
        return {}
    return {n: (found[0][date], s.seconds(hours_first=True)) for n, (date, s) in dated.items()}


def natural(text: str) -> tuple[list[tuple[int, str]], str]:
    """Sorts S2 before S10, and still tells 007 from 7."""
    parts = re.split(r"([0-9]+)", text.casefold())
    return [
        (len(p.lstrip("0")), p.lstrip("0")) if i % 2 else (0, p) for i, p in enumerate(parts)
    ], text

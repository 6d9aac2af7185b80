"""The order of visits and subjects."""

import re
from collections.abc import Iterable

from bayesmethane.recordings.columns.timestamps import day_numbers, read_stamp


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

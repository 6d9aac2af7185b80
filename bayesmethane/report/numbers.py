"""Numbers as they are printed: with no more digits than their uncertainty supports."""

import math
from collections.abc import Mapping
from typing import Any

Estimate = Mapping[str, Any]


def number(x: float | None, spread: float | None = None) -> str:
    """`x` to the second digit of `spread`, and to two digits at least; three with no `spread`."""
    if x is None:
        return "–"
    if abs(x) < 1e-9:
        return "0"
    size = math.floor(math.log10(abs(x)))
    digits = min(max(size - math.floor(math.log10(spread)) + 2, 2), 5) if spread else 3
    decimals = digits - 1 - size
    text = f"{x:.1e}" if size < -4 else f"{round(x, decimals):.{max(decimals, 0)}f}"
    return text.replace("-", "−")


def value(entry: Estimate) -> str:
    return number(entry["estimate"], _spread(entry))


def limits(entry: Estimate) -> str:
    lower, upper = (entry[side] for side in ("lower", "upper"))
    if upper is None:
        return f"at least {number(lower)}" if lower else "not determined"
    if lower is None:
        return f"at most {number(upper)}"
    return f"{number(lower, _spread(entry))} to {number(upper, _spread(entry))}"


def unit(entry: Estimate) -> str:
    return "" if entry["unit"] == "1" else entry["unit"]


def stated(entry: Estimate, interval: float | None) -> str:
    """Such as "10.14 µmol/min (95 % interval 9.89 to 10.39)"."""
    text = f"{value(entry)} {unit(entry)}".strip()
    if interval is None or entry["upper"] is entry["lower"] is None:
        return text
    return f"{text} ({percent(interval)} interval {limits(entry)})"


def percent(share: float) -> str:
    return f"{100 * share:g}\N{NO-BREAK SPACE}%"


def probability(p: float) -> str:
    """A few thousand draws cannot tell a probability from 0 or 1 any more closely."""
    if 0.01 <= p <= 0.99:
        return percent(round(p, 2))
    return f"under {percent(0.01)}" if p < 0.5 else f"over {percent(0.99)}"


def _spread(entry: Estimate) -> float | None:
    lower, upper = entry["lower"], entry["upper"]
    return None if lower is None or upper is None else (upper - lower) / 2

"""Numbers as they are printed: with no more digits than their uncertainty supports."""

import math

from bayesmethane.results.summary import Estimate, FixedValue


def number(x: float, spread: float | None = None) -> str:
    """`x` to the second digit of `spread`, and to two digits at least; three with no `spread`."""
    if math.isnan(x):
        return "–"
    if math.isinf(x):
        return "∞" if x > 0 else "−∞"
    if x == 0 or (abs(x) < 1e-9 and not (spread and spread < 1e3 * abs(x))):
        return "0"
    if not spread:
        return _to_digits(x, 3)
    # The zeros of 1.00003 tell nothing of a ratio.
    most = min(5 + max(0, -1 - _size(x - 1)), 12) if x != 1 else 5
    return _to_digits(x, min(max(_size(x) - _size(min(spread, 1e300)) + 2, 2), most))


def exact(x: float) -> str:
    """A number that was given rather than estimated, such as a reference or a step."""
    return f"{x:,.6g}".replace("-", "−") if abs(x) < 1e6 or abs(x) >= 1e9 else f"{x:,.0f}"


def _size(x: float) -> int:
    return math.floor(math.log10(abs(x)))


def _to_digits(x: float, digits: int) -> str:
    decimals = digits - 1 - _size(x)
    if -4 <= _size(x) < 7:
        return f"{round(x, decimals):.{max(decimals, 0)}f}".replace("-", "−")
    return f"{x:.{digits - 1}e}".replace("-", "−")


def value(entry: Estimate) -> str:
    return number(entry.estimate, _spread(entry))


def limits(entry: Estimate) -> str:
    lower, upper = entry.lower, entry.upper
    if math.isnan(upper):
        return f"at least {number(lower)}" if abs(lower) > 0 else "not determined"
    if math.isnan(lower):
        return f"at most {number(upper)}"
    return f"{number(lower, _spread(entry))} to {number(upper, _spread(entry))}"


def ratio_limits(entry: Estimate) -> str:
    """With digits enough to show on which side of 1 each limit lies."""
    half = _spread(entry) or math.inf
    ends = (number(x, min(half, 10 * abs(x - 1) or half)) for x in (entry.lower, entry.upper))
    return " to ".join(ends)


def has_limit(entry: Estimate) -> bool:
    return not (math.isnan(entry.lower) and math.isnan(entry.upper))


def span(interval: float) -> str:
    return f"{percent(interval)} interval"


def unit(entry: Estimate | FixedValue) -> str:
    return "" if entry.unit == "1" else entry.unit


def stated(entry: Estimate, interval: float) -> str:
    """Such as "10.14 µmol/min (95 % interval 9.89 to 10.39)"."""
    text = f"{value(entry)} {unit(entry)}".strip()
    return f"{text} ({span(interval)} {limits(entry)})" if has_limit(entry) else text


def percent(share: float) -> str:
    return f"{100 * share:g}\N{NO-BREAK SPACE}%"


def probability(p: float | None) -> str:
    """A few thousand draws cannot tell a probability from 0 or 1 any more closely."""
    if p is None:
        return "–"
    if 0.01 <= p <= 0.99:
        return percent(round(p, 2))
    return f"under {percent(0.01)}" if p < 0.5 else f"over {percent(0.99)}"


def _spread(entry: Estimate) -> float | None:
    half = (entry.upper - entry.lower) / 2
    return None if math.isnan(half) else half

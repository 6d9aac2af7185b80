"""Where things stand in a patient's chart. Its template draws it, as SVG.

Matplotlib would take a second for each patient, and a clinic has hundreds.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

from bayesmethane.recordings.recording import POOR_CO2
from bayesmethane.results.measured import Series

LEFT, RIGHT, TOP, BOTTOM = 34, 345, 24, 194  # of the plot, in the SVG's own units


@dataclass(frozen=True)
class CutOff:
    ppm: float
    label: str
    by_min: float | None = None


class Chart:
    """One gas in a patient's tests, of which the last is the latest."""

    def __init__(self, gas: str, tests: list[Series], cut_offs: list[CutOff]) -> None:
        self.cut_offs = cut_offs
        self.curves = [
            [
                (minute, ppm, co2 < POOR_CO2)
                for minute, ppm, co2 in zip(s.time_min, getattr(s, gas), s.co2_percent, strict=True)
                if not math.isnan(ppm)
            ]
            for s in tests
        ]
        minutes = [minute for series in tests for minute in series.time_min]
        levels = [ppm for curve in self.curves for _, ppm, _ in curve] + [x.ppm for x in cut_offs]
        self.minutes = _ticks(min(0, *minutes), max(30, *minutes), (1, 1.5, 2, 3, 6, 10))
        self.levels = _ticks(min([0, *levels]), 1.1 * max([1, *levels]), (1, 2, 5, 10))

    def x(self, minute: float) -> float:
        return _placed(minute, self.minutes, LEFT, RIGHT)

    def y(self, ppm: float) -> float:
        return _placed(ppm, self.levels, BOTTOM, TOP)


@lru_cache(maxsize=1024)
def _ticks(low: float, high: float, steps: tuple[float, ...]) -> list[float]:
    from matplotlib.ticker import MaxNLocator

    return [float(tick) for tick in MaxNLocator(7, steps=steps).tick_values(low, high)]


def _placed(value: float, ticks: list[float], start: float, end: float) -> float:
    return round(start + (end - start) * min((value - ticks[0]) / (ticks[-1] - ticks[0]), 1), 1)

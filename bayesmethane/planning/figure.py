"""Power and precision against the size of a study."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bayesmethane.planning.plan import Size, Study
from bayesmethane.planning.power import FRACTION
from bayesmethane.report.style import BLUE, GREY, ORANGE, RED, panels, styled


def draw(study: Study, sizes: list[Size]) -> Figure:
    sizes = sorted(sizes, key=lambda size: size.subjects)
    subjects = [size.subjects for size in sizes]
    lines = [("screened_", ORANGE, "Producers only")]
    if study.assumptions[FRACTION].value < 1:
        lines.append(("", BLUE, "Without screening"))
    with styled():
        figure, (left, right) = panels(1, 2, 3.2)
        for prefix, colour, label in lines:
            power, error, width = (
                np.array([getattr(size, prefix + name) for size in sizes])
                for name in ("power", "power_se", "width")
            )
            left.errorbar(subjects, power, 2 * error, fmt="o-", ms=4, color=colour, label=label)
            right.plot(subjects, np.exp(width), "o-", ms=4, color=colour)
        left.axhline(study.target_power, color=GREY, linestyle=":")
        left.set(title=f"Power for a ratio of {study.ratio:g}, {study.layout}", ylim=(0, 1.03))
        left.legend()
        right.set(title="Expected 95 % interval: upper over lower limit", ylim=(1, None))
        for axes in (left, right):
            axes.set(xlabel="Subjects", xlim=(0, 1.05 * subjects[-1]))
            axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
        figure.suptitle("Simulated studies", x=0.995, ha="right", fontsize=8.5, color=RED)
    return figure

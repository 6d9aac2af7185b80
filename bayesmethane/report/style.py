"""The look that all figures share."""

import io
import math
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

from bayesmethane.results.estimates import band
from bayesmethane.results.fit import Fit

# From the Okabe-Ito palette, which colour-blind readers can tell apart.
BLUE, SKY, GREEN = "#0072B2", "#56B4E9", "#009E73"
ORANGE, RED, PINK = "#E69F00", "#D55E00", "#CC79A7"
DARK, GREY = "#333333", "#999999"
WIDTH = 8.0  # inches

Look = dict[str, Any]  # Matplotlib's keywords for how something is drawn

_DRAWING = threading.RLock()  # Matplotlib's settings are global, and Dask workers have threads
_STYLE: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.titlelocation": "left",
    "axes.titley": 1.0,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.prop_cycle": cycler(color=[BLUE, ORANGE, GREEN, PINK, SKY, RED]),
    "legend.columnspacing": 1.0,
    "legend.frameon": False,
    "lines.linewidth": 1.4,
    "text.usetex": False,
}


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """A notebook shows it even if pyplot was never imported."""
        return png(self)


@contextmanager
def styled() -> Iterator[None]:
    with _DRAWING, mpl.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # users' labels may be in any script
        yield


def panels(rows: int, columns: int, height: float, **options: Any) -> tuple[Figure, list[Axes]]:
    """A figure that pyplot does not track, and its axes row by row."""
    by_hand = "gridspec_kw" in options
    figure = _Figure(figsize=(WIDTH, height), layout=None if by_hand else "constrained")
    return figure, list(figure.subplots(rows, columns, squeeze=False, **options).flat)


def small_panels(count: int, **margins: float) -> tuple[Figure, list[Axes]]:
    """Methane against time, four in a row. An automatic layout of so many would take seconds."""
    rows = math.ceil(count / 4)
    height = 1.0 + 1.35 * rows
    usual = {"left": 0.08, "bottom": 0.55 / height, "right": 0.99, "top": 1 - 0.6 / height}
    usual |= {"wspace": 0.25, "hspace": 0.55}
    figure, axes = panels(rows, 4, height, gridspec_kw=usual | margins)
    for panel in axes[count:]:
        panel.remove()
    for panel in axes[:count]:
        panel.tick_params(labelsize=7.5)
        panel.locator_params(nbins=4)
    figure.supxlabel("Time (min)", fontsize=9)
    figure.supylabel("Methane (ppm)", fontsize=9, x=0.005)
    return figure, axes[:count]


def draw_band(axes: Axes, fit: Fit, name: str, colour: str, label: str | None = None) -> None:
    """One of the fit's curves against time in minutes, with its credible band."""
    curve = fit.idata["curves"].dataset[name]
    lower, middle, upper = band(curve, fit.typed.interval)
    minutes = curve.time_s.to_numpy() / 60
    axes.fill_between(minutes, lower, upper, color=colour, alpha=0.35, linewidth=0)
    axes.plot(minutes, middle, color=colour, label=label)
    if len(minutes) == 1:  # a band needs two times
        axes.vlines(minutes, lower, upper, color=colour, alpha=0.35, linewidth=12)
        axes.plot(minutes, middle, "_", color=colour, markersize=12)


def from_zero(*axes: Axes) -> None:
    for panel in axes:
        panel.set_ylim(min(0, panel.dataLim.ymin), 1.1 * panel.dataLim.ymax or 1)


def legend_above(axes: Axes) -> None:
    """In line with the title, where it cannot cover data."""
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=5, borderaxespad=0, borderpad=0.2)


def label_simulated(figure: Figure, simulated: bool) -> None:
    """A figure travels without its report, so it carries the label."""
    if simulated:
        figure.suptitle("Simulated data", x=0.995, ha="right", fontsize=8.5, color=RED)


def png(figure: Figure) -> bytes:
    image = io.BytesIO()
    with styled():
        figure.savefig(image, format="png", dpi=130, pil_kwargs={"compress_level": 3})
    return image.getvalue()

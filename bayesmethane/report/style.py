"""The look that all figures share."""

import io
import math
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.rcsetup import cycler

from bayesmethane.results.estimates import band
from bayesmethane.results.fit import Fit

# From the Okabe-Ito palette, which colour-blind readers can tell apart.
BLUE, SKY, GREEN = "#0072B2", "#56B4E9", "#009E73"
ORANGE, RED, PINK = "#E69F00", "#D55E00", "#CC79A7"
DARK, GREY = "#333333", "#999999"
WIDTH, COLUMN = 8.0, 3.4  # inches: a page of the report, and a journal's column

Look = dict[str, Any]  # Matplotlib's keywords for how something is drawn

_DRAWING = threading.RLock()  # Matplotlib's settings are global, and Dask workers have threads
_STYLE: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": "medium",
    "figure.figsize": (WIDTH, 3),
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
    "figure.constrained_layout.h_pad": 0.055,
    "figure.labelsize": "medium",
    "axes.titlelocation": "left",
    "axes.titley": 1.0,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.prop_cycle": cycler(color=[BLUE, ORANGE, GREEN, PINK, SKY, RED]),
    "legend.columnspacing": 1.0,
    "legend.frameon": False,
    "lines.linewidth": 1.4,
    "text.hinting": "no_hinting",  # which takes half the time of all text
    "text.usetex": False,
}
_IN_COLUMN: dict[Any, Any] = {
    "figure.figsize": (COLUMN, 3),
    "font.size": 8.5,  # so that the smallest text has 7 points
    "legend.fontsize": "small",
    "legend.handlelength": 1.6,
    "lines.linewidth": 1.0,
    "xtick.labelsize": "small",
    "ytick.labelsize": "small",
}
# Text stays text, and the same fit gives the same file.
_AS_TEXT: dict[Any, Any] = {"svg.fonttype": "none", "pdf.fonttype": 42, "svg.hashsalt": "0"}
_UNDATED = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """A notebook shows it even if pyplot was never imported."""
        return png(self)


@contextmanager
def styled(column: bool = False) -> Iterator[None]:
    style = _STYLE | _AS_TEXT | (_IN_COLUMN if column else {})
    with _DRAWING, mpl.rc_context(style), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # users' labels may be in any script
        yield


def in_column() -> bool:
    return bool(mpl.rcParams["figure.figsize"][0] == COLUMN)


def panels(rows: int, columns: int, height: float, **options: Any) -> tuple[Figure, list[Axes]]:
    """A figure that pyplot does not track, and its axes row by row.

    In a journal's column, two panels in a row become one above the other.
    """
    if in_column() and columns > 1:
        rows, columns, height = 2 * rows, columns // 2, 1.6 * height
        options["height_ratios"] = np.repeat(options.get("height_ratios", [1] * (rows // 2)), 2)
    size = (COLUMN, 0.3 + 0.85 * height) if in_column() else (WIDTH, height)
    figure = _Figure(figsize=size, layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **options).flat)
    for panel in axes:
        panel.spines[:].set_in_layout(False)  # each would work out all the ticks again
    return figure, axes


class Grid(NamedTuple):
    """Many panels, for which an automatic layout would take seconds. Lengths are in inches."""

    height: float  # of a panel
    across: float  # between panels
    down: float
    left: float
    right: float
    top: float
    bottom: float

    def panels(self, count: int) -> tuple[Figure, list[Axes]]:
        columns, width = (2, COLUMN) if in_column() else (4, WIDTH)
        rows = math.ceil(count / columns)
        height = self.top + rows * (self.height + self.down) - self.down + self.bottom
        each = (width - self.left - self.right + self.across) / columns - self.across
        figure = _Figure(figsize=(width, height))
        cells = figure.add_gridspec(
            rows,
            columns,
            left=self.left / width,
            right=1 - self.right / width,
            top=1 - self.top / height,
            bottom=self.bottom / height,
            wspace=self.across / each,
            hspace=self.down / self.height,
        )
        axes = [figure.add_subplot(cells[i]) for i in range(count)]
        for panel in axes:  # placing a label means measuring every tick, even if it is empty
            panel.xaxis.set_label_coords(0.5, -0.28 / self.height)
            panel.yaxis.set_label_coords(-0.4 / each, 0.5)
        return figure, axes


def small_panels(count: int, **changes: float) -> tuple[Figure, list[Axes]]:
    """Methane against time, under room for a legend."""
    height, across, down = (0.85, 0.34, 0.46) if in_column() else (0.92, 0.42, 0.5)
    usual = Grid(height, across, down, left=0.6, right=0.08, top=0.7, bottom=0.55)
    figure, axes = usual._replace(**changes).panels(count)
    for panel in axes:
        panel.tick_params(labelsize="small")
        panel.locator_params(nbins=4)
    figure.supxlabel("Time (min)")
    figure.supylabel("Methane (ppm)", x=0.005)
    return figure, axes


def arm_look(number: int) -> Look:
    """Arms differ in lightness, marker and dashes too, so that they can be told apart in grey."""
    colour = (BLUE, ORANGE, DARK, SKY, RED, GREEN, PINK)[number % 7]
    return {
        "color": colour,
        "marker": "os^Dvp"[number % 6],
        "ls": ("-", "--", ":", "-.")[number % 4],
    }


def draw_band(axes: Axes, fit: Fit, name: str, colour: str, label: str | None = None) -> None:
    """One of the fit's curves against time in minutes, with its credible band."""
    curve = fit.idata["curves"].dataset[name]
    lower, middle, upper = band(curve, fit.typed.interval)
    minutes = curve.time_s.to_numpy() / 60
    axes.fill_between(minutes, lower, upper, color=colour, alpha=0.35, linewidth=0)
    axes.plot(minutes, middle, "-" if colour == BLUE else "-.", color=colour, label=label)
    if len(minutes) == 1:  # a band needs two times
        axes.vlines(minutes, lower, upper, color=colour, alpha=0.35, linewidth=12)
        axes.plot(minutes, middle, "_", color=colour, markersize=12)


def from_zero(*axes: Axes) -> None:
    for panel in axes:
        panel.set_ylim(min(0, panel.dataLim.ymin), 1.1 * panel.dataLim.ymax or 1)


def legend_above(axes: Axes, handles: list[Line2D] | None = None) -> None:
    """Where it cannot cover data: in line with the title, or in a column under it."""
    look: Look = {"handles": handles, "borderaxespad": 0, "borderpad": 0.2}
    if in_column():
        look |= {"title": axes.get_title("left"), "alignment": "left"}
        axes.set_title("")
        axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, **look)
    else:
        axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=5, **look)


def label_simulated(figure: Figure, simulated: bool) -> None:
    """A figure travels without its report, so it carries the label."""
    if simulated:
        y = None if figure.get_layout_engine() else 1 - 0.05 / figure.get_figheight()
        figure.suptitle("Simulated data", x=0.995, y=y, ha="right", fontsize="small", color=RED)


def png(figure: Figure) -> bytes:
    """Unlike `savefig`, the canvas does not draw it a second time for the layout's sake."""
    image, dpi, canvas = io.BytesIO(), figure.dpi, figure.canvas
    figure.set_dpi(130)
    with styled():
        FigureCanvasAgg(figure).print_png(image, pil_kwargs={"compress_level": 3})
    figure.set(dpi=dpi, canvas=canvas)
    return image.getvalue()


def vector(figure: Figure, form: str) -> bytes:
    """An SVG or a PDF of a figure that was drawn for a column."""
    image = io.BytesIO()
    with styled(column=True):
        figure.savefig(image, format=form, metadata=_UNDATED[form])
    return image.getvalue()

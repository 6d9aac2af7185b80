"""Figures of a population's estimates."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from bayesmethane.arrays import Floats
from bayesmethane.messages.phrases import printable
from bayesmethane.report.population import tables
from bayesmethane.report.style import BLUE, DARK, GREY, ORANGE, SKY, legend_above, panels
from bayesmethane.results.fit import Fit
from bayesmethane.results.summary import PopulationSummary

UPTAKE_LABEL = "Uptake (µmol/min)"


def short(text: object, most: int = 22) -> str:
    """Users' text as a label. Matplotlib would read a pair of dollar signs as a formula."""
    shown = printable(text)
    if len(shown) > most:
        shown = f"{shown[: most // 2]}…{shown[1 - most // 2 :]}"
    return shown.replace("$", r"\$")


def plain_log(axes: Axes, which: str) -> None:
    """A logarithmic axis, labelled 1, 2, 5, 10."""
    axes.set(**{f"{which}scale": "log"})
    axis = getattr(axes, f"{which}axis")
    low, high = axis.get_view_interval()
    steps: list[float] = [1] if high > 300 * low else [1, 2, 5]
    if high <= 5 * low:
        steps = [1, 1.5, 2, 2.5, 3, 3.5, 4, 5, 6, 8]
    axis.set_major_locator(LogLocator(subs=steps))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter("")


def forest(fit: Fit, shown: slice) -> Figure:
    """Every page has the same axis, which spans the producers. Those below it are at its edge."""
    summary = fit.typed_as(PopulationSummary)
    ranked = sorted(tables.shown(summary).items(), key=lambda item: -item[1].usual_uptake.estimate)
    spanned = [s for _, s in ranked if s.p_producer >= 0.5] or [s for _, s in ranked]
    least = 0.7 * min(s.usual_uptake.lower for s in spanned)
    most = 1.2 * max(
        max(s.usual_uptake.upper, *(v.least_squares.estimate for v in s.visits)) for s in spanned
    )
    rows = [subject for _, subject in ranked[shown]]
    figure, (axes,) = panels(1, 1, 1.1 + 0.19 * max(len(rows), 6))
    usual = [s.usual_uptake for s in rows]
    estimate, lower, upper = np.array([(x.estimate, x.lower, x.upper) for x in usual]).T
    y, inside = np.arange(len(rows)) - 0.15, estimate >= least
    axes.hlines(y, lower, upper, color=BLUE, lw=1.2)
    axes.plot(estimate[inside], y[inside], "o", color=BLUE, ms=4, mew=0, label="usual uptake")
    if not inside.all():
        edge = np.full(len(rows), least)[~inside]
        axes.plot(edge, y[~inside], "<", color=BLUE, ms=4, label="lower", clip_on=False)
    alone = [(v.least_squares.estimate, i + 0.2) for i, s in enumerate(rows) for v in s.visits]
    label = "least squares, each visit"
    axes.plot(*np.transpose(alone), "s", color=ORANGE, ms=3.5, mew=0, label=label)
    for row in range(0, len(rows), 2):
        axes.axhspan(row - 0.5, row + 0.5, color=GREY, alpha=0.1, lw=0)
    typical = summary.parameters.get("uptake_median")
    if typical and typical.informed_by != "prior":
        label = "typical producer" + " (reference)" * bool(summary.covariates)
        axes.axvline(typical.estimate, color=SKY, lw=1, zorder=0, label=label)
    axes.set(xlabel=UPTAKE_LABEL, xlim=(least, most), ylim=(len(rows) - 0.5, -0.5))
    plain_log(axes, "x")
    axes.set_yticks(range(len(rows)), [short(name) for name, _ in ranked[shown]], fontsize=8)
    legend_above(axes)
    return figure


def effects(fit: Fit) -> Figure:
    terms = fit.typed_as(PopulationSummary).covariates.values()
    names = list(dict.fromkeys(term.covariate for term in terms if not term.of))
    columns = min(len(names), 2)
    rows = math.ceil(len(names) / columns)
    figure, axes = panels(rows, columns, 0.3 + 3.0 * rows)
    for panel, name in zip(axes, names, strict=False):
        _draw_effect(panel, fit, name)
    for panel in axes[len(names) :]:
        panel.remove()
    return figure


def _draw_effect(axes: Axes, fit: Fit, name: str) -> None:
    summary = fit.typed_as(PopulationSummary)
    own = [term for term in summary.covariates.values() if term.covariate == name]
    categorical = own[0].level is not None
    values: list = [visit.covariates[name] for _, visit in summary.visits]
    grid: list
    if categorical:
        grid = [own[0].reference, *(term.level for term in own)]
        axes.set_xticks(
            range(len(grid)), [short(x, 14) for x in grid], rotation=30 * (len(grid) > 4)
        )
        axes.set_xlim(-0.5, len(grid) - 0.5)
    else:
        grid = list(np.linspace(min(values), max(values), 30))

    producing = ([v for v in s.visits if v.p_producer >= 0.5] for s in summary.subjects.values())
    producers = list(filter(None, producing))
    producers = producers[:: 1 + len(producers) // 300]
    for offset, visits in zip(np.linspace(-0.25, 0.05, len(producers)), producers, strict=True):
        given = [visit.covariates[name] for visit in visits]
        x = np.array([grid.index(level) + offset for level in given] if categorical else given)
        y, order = np.array([visit.uptake.estimate for visit in visits]), x.argsort()
        label = "each producer" if visits is producers[0] else None
        axes.plot(x[order], y[order], "o-", color=GREY, mfc=DARK, mew=0, ms=3, lw=0.4, label=label)

    known = all(summary.parameters[f"uptake_effect[{t.name}]"].informed_by != "prior" for t in own)
    lower, middle, upper = _typical(fit, name, grid)
    colour = BLUE if known else GREY
    if categorical:
        axes.vlines(np.arange(len(grid)) + 0.2, lower, upper, color=colour, lw=2.5)
        axes.plot(np.arange(len(grid)) + 0.2, middle, "o", color=colour, ms=7, label="typical")
    else:
        axes.fill_between(grid, lower, upper, color=colour, alpha=0.25, lw=0)
        axes.plot(grid, middle, color=colour, label="typical")
    axes.set(xlabel=short(name, 40), ylabel=UPTAKE_LABEL)
    if known:
        legend_above(axes)
    else:
        axes.set_title("Not determined by these data")
    plain_log(axes, "y")


def _typical(fit: Fit, name: str, grid: list) -> Floats:
    """The limits and median of the typical uptake along one covariate."""
    summary, posterior = fit.typed_as(PopulationSummary), fit.idata["posterior"].dataset
    terms = summary.covariates.values()
    given = [visit.covariates for _, visit in summary.visits]
    design = np.empty((len(grid), len(terms)))
    for j, term in enumerate(terms):
        mean = np.mean([term.value(covariates[term.covariate]) for covariates in given])
        design[:, j] = [term.value(x) for x in grid] if term.covariate == name else mean
    places = {term.name: j for j, term in enumerate(terms)}
    for term in (term for term in terms if term.of):
        design[:, places[term.name]] = design[:, [places[n] for n in term.of]].prod(axis=1)
    if "uptake_median" in posterior:
        median = posterior["uptake_median"].to_numpy().ravel()
    else:
        median = summary.fixed["uptake_median"].value
    slopes = posterior["uptake_effect"].to_numpy().reshape(-1, len(terms))
    draws = median * np.exp(design @ slopes.T)
    return np.quantile(draws, 0.5 + summary.interval * np.array([-0.5, 0, 0.5]), axis=1)

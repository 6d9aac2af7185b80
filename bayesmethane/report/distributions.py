"""Figures of the estimates themselves."""

import math

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from bayesmethane.model.plateaus import Plateau, usable
from bayesmethane.report import content
from bayesmethane.report.numbers import has_limit, percent, unit
from bayesmethane.report.style import BLUE, GREEN, GREY, ORANGE, Grid, in_column, panels
from bayesmethane.results.fit import Fit
from bayesmethane.results.summary import Parameters, SingleSummary

_MARKS = {"Steady state": (GREEN, "D"), "Least squares": (ORANGE, "s"), "Bayesian fit": (BLUE, "o")}
_TRACED = 3
_MOST_PHASES = 8
_LONGEST_NAME = 23  # that leaves room on its line for a word


def comparison(fit: Fit) -> Figure:
    summary = fit.typed_as(SingleSummary)
    rows = [(method, method, found) for method, found in content.comparison(summary).items()]
    # Limits belong to the pooled estimate, and not to each phase's.
    if len(summary.phases) <= _MOST_PHASES and not has_limit(summary.steady_state["uptake"]):
        _, steady, pooled = rows[0]
        rows[:1] = [
            (f"{steady}, {p.name}", steady, _of_phase(pooled, p)) for p in usable(summary.phases)
        ]
    figure, axes = panels(1, 2, 1.2 + 0.3 * len(rows), sharey=True)
    for panel, name in zip(axes, ("uptake", "k_pr_gut"), strict=True):
        for y, (_, method, found) in enumerate(rows):
            colour, marker = _MARKS[method]
            entry = found[name]
            if not math.isnan(entry.upper - entry.lower):
                panel.plot([entry.lower, entry.upper], [y, y], color=colour, lw=2)
            panel.plot(entry.estimate, y, marker, color=colour)
        panel.set(xlabel=f"{name} (µmol/min)", ylim=(len(rows) - 0.5, -0.5))
        panel.xaxis.set_major_locator(MaxNLocator(5))
    axes[0].set_title(f"With {percent(summary.interval)} intervals")
    axes[0].set_yticks(range(len(rows)), [label for label, _, _ in rows], parse_math=False)
    return figure


def _of_phase(pooled: Parameters, phase: Plateau) -> Parameters:
    return {name: entry.replace(estimate=getattr(phase, name)) for name, entry in pooled.items()}


def priors(fit: Fit) -> Figure:
    """Each parameter's prior and posterior, scaled to the same height."""
    summary = fit.typed
    shown = content.main_parameters(summary) or list(summary.parameters)
    names = [
        n for n in shown if n in fit.idata["prior"] and np.ptp(fit.idata["prior"][n].to_numpy())
    ]
    names = names or list(summary.priors)
    two_lines = in_column() or max(map(len, names)) > _LONGEST_NAME
    title = 0.34 if two_lines else 0.22
    grid = Grid(0.8, 0.32, 0.46 + title, left=0.24, right=0.24, top=0.2 + title, bottom=0.8)
    figure, axes = grid.panels(len(names))
    for panel, name in zip(axes, names, strict=True):
        before, after = (fit.idata[g][name].to_numpy().ravel() for g in ("prior", "posterior"))
        logged = min(before.min(), after.min()) > 0 and np.log(before).std() > 0.9
        logged &= not name.endswith(("_sd", "_fraction"))  # their priors reach 0, and are not wide
        for draws, colour, label in ((before, GREY, "prior"), (after, BLUE, "posterior")):
            x, height = _outline(np.log10(draws) if logged else draws)
            alpha = 0.3 if label == "prior" else 0.7  # apart in grey too
            panel.fill_between(x, height, color=colour, alpha=alpha, lw=0.8, label=label)
        panel.xaxis.set_major_locator(MaxNLocator(3, integer=logged))
        if logged:
            panel.xaxis.set_major_formatter(FuncFormatter(lambda x, _: f"{10**x:g}"))
        entry = summary.parameters[name]
        panel.set(xlabel=unit(entry) or "no unit", ylim=(0, 1.05))
        gap = "\n" if two_lines else " "
        panel.set_title(f"{name}:{gap}{entry.informed_by}", fontsize="small")
        panel.spines["left"].set_visible(False)
        panel.yaxis.set_visible(False)
    figure.legend(*axes[0].get_legend_handles_labels(), loc="lower center", ncols=2)
    return figure


def _outline(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A lightly smoothed histogram."""
    counts, edges = np.histogram(draws, 40, tuple(np.quantile(draws, [0.002, 0.998])))
    smooth = np.convolve(np.pad(counts, 2, mode="edge"), [1, 4, 6, 4, 1], "valid")
    return (edges[1:] + edges[:-1]) / 2, smooth / smooth.max()


def trace(fit: Fit) -> Figure:
    """The draws of the leading parameter and of those that mixed worst."""
    p, posterior = fit.typed.parameters, fit.idata["posterior"].dataset
    sampled = [name for name in p if name in posterior and "ess" in p[name].model_fields_set]
    names = [sampled[0], *sorted(sampled[1:], key=lambda n: p[n].ess or 0)][:_TRACED]
    figure, axes = panels(len(names), 1, 0.6 + 1.15 * len(names), sharex=True)
    for panel, name in zip(axes, names, strict=True):
        panel.plot(posterior[name].transpose("draw", "chain"), lw=0.5, alpha=0.7)
        panel.set(title=name, ylabel=unit(p[name]) or "no unit")
    axes[-1].set_xlabel("Draw (one colour for each chain)")
    return figure

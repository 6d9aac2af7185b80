"""Each person's visits joined by a line, with the effects; and the arms that colours follow."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from bayesmethane.recordings.studies.visits import in_order, stated_order
from bayesmethane.report.numbers import percent, ratio_limits, value
from bayesmethane.report.population import tables
from bayesmethane.report.population.estimates import UPTAKE_LABEL, plain_log, short
from bayesmethane.report.style import DARK, GREY, Look, arm_look, legend_above, panels
from bayesmethane.results.fit import Fit
from bayesmethane.results.summary import PopulationSummary, Subject

_MOST_PEOPLE, _WITH_INTERVALS, _MOST_ARMS = 300, 20, 12
_ON = {"rise_effect": "the rise", "work_effect": "work over rest"}


class Arms:
    """Visits grouped by the levels of a covariate; without one, by their names or their order."""

    def __init__(self, summary: PopulationSummary, covariate: str | None) -> None:
        self.covariate, self.title = covariate, covariate or "visit"
        names = {visit.visit or "" for _, visit in summary.visits}
        self._named = "" not in names and len(names) <= _MOST_ARMS  # unlike dates
        found = {level for subject in summary.subjects.values() for level in self.of(subject)}
        terms = [term for term in summary.covariates.values() if term.covariate == covariate]
        self.levels = stated_order(found) or in_order(found)
        if terms and terms[0].level is not None:
            self.levels = [str(terms[0].reference), *(str(term.level) for term in terms)]

    def of(self, subject: Subject) -> list[str]:
        if self.covariate:
            given = (visit.covariates[self.covariate] for visit in subject.visits)
            return [x if isinstance(x, str) else f"{x:g}" for x in given]
        return [str(v.visit if self._named else i) for i, v in enumerate(subject.visits, 1)]

    def look(self, level: str, **changes: object) -> Look:
        return arm_look(self.levels.index(level)) | changes

    def keys(self, **changes: object) -> list[Line2D]:
        """For a legend."""
        prefix = f"{self.title} " * all(level[:1].isdigit() for level in self.levels)
        looks = {short(prefix + x): self.look(x, **changes) for x in self.levels[:_MOST_ARMS]}
        return [Line2D([], [], label=label, **look) for label, look in looks.items()]


def _groupings(summary: PopulationSummary) -> list[Arms]:
    """By each covariate that forms groups, and last by visit."""
    names = dict.fromkeys(
        term.covariate
        for term in summary.covariates.values()
        if not term.of
        and (term.level or len({v.covariates[term.covariate] for _, v in summary.visits}) == 2)
    )
    return [Arms(summary, name) for name in (*names, None)]


def arms(summary: PopulationSummary) -> Arms:
    return _groupings(summary)[0]


def producers(summary: PopulationSummary) -> list[Subject]:
    return [s for s in summary.subjects.values() if any(v.p_producer >= 0.5 for v in s.visits)]


def paired(fit: Fit) -> Figure:
    summary = fit.typed_as(PopulationSummary)
    effects = [
        (name, of)
        for name, of in tables.effects_in(summary)
        if summary.parameters[f"{of}[{name}]"].informed_by != "prior"
    ]
    heights = [3.2, 0.4 + 0.65 * len(effects)][: 1 + bool(effects)]
    figure, axes = panels(len(heights), 1, 0.6 + sum(heights), height_ratios=heights)
    figure.set_figwidth(min(figure.get_figwidth(), 5.5))
    _draw_people(axes[0], summary)
    if effects:
        _draw_effects(axes[1], summary, effects)
    return figure


def _draw_people(axes: Axes, summary: PopulationSummary) -> None:
    people, groupings = producers(summary), _groupings(summary)
    people = people[:: 1 + len(people) // _MOST_PEOPLE]
    colours = groupings[0]
    across = next((g for g in groupings if any(len({*g.of(s)}) > 1 for s in people)), colours)
    few = len(people) <= _WITH_INTERVALS
    for shift, subject in zip(np.linspace(-0.12, 0.12, len(people)), people, strict=True):
        x = np.array([across.levels.index(level) + shift for level in across.of(subject)])
        y = np.array([visit.uptake.estimate for visit in subject.visits])
        order = x.argsort(kind="stable")
        axes.plot(x[order], y[order], color=GREY, lw=0.8 if few else 0.4, zorder=1)
        for at, visit, level in zip(x, subject.visits, colours.of(subject), strict=True):
            look, found = colours.look(level, ls="", ms=4.5 if few else 2.5), visit.uptake
            if few and visit.p_producer >= 0.5:
                axes.vlines(at, found.lower, found.upper, color=look["color"], lw=0.8)
            axes.plot(at, found.estimate, **look)
    count = len(across.levels)
    axes.set_xticks(range(count), [short(x, 14) for x in across.levels], rotation=30 * (count > 4))
    axes.set(xlim=(-0.4, count - 0.6), xlabel=short(across.title, 40), ylabel=UPTAKE_LABEL)
    axes.set_title("Each producer's visits")
    axes.set_yscale("log")
    plain_log(axes, "y")
    legend_above(axes, colours.keys(ls=""))


def _draw_effects(axes: Axes, summary: PopulationSummary, effects: list[tuple[str, str]]) -> None:
    for y, (name, of) in enumerate(effects):
        ratio = tables.for_a_step(summary, name, of)[1]
        axes.hlines(y, ratio.lower, ratio.upper, color=DARK, lw=1.8)
        axes.plot(ratio.estimate, y, "D", color=DARK, ms=4.5)
        label = short(tables.comparison(summary.covariates[name]), 48)
        numbers = f"{_ON.get(of, 'uptake')} × {value(ratio)} ({ratio_limits(ratio)})"
        place: Look = {"transform": axes.get_yaxis_transform(), "va": "bottom", "fontsize": "small"}
        axes.text(
            0.01, y - 0.14, f"{label}:\n{numbers}", bbox={"color": "white", "pad": 0}, **place
        )
    axes.axvline(1, color=GREY, ls=":", lw=0.8, zorder=0)
    axes.set(yticks=[], ylim=(len(effects) - 0.6, -0.8), xscale="log")
    axes.set_xlabel(f"Ratio, with its {percent(summary.interval)} interval")
    axes.spines["left"].set_visible(False)
    plain_log(axes, "x")

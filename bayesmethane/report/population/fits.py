"""Figures that compare a population fit with its readings."""

from matplotlib.figure import Figure

from bayesmethane.report.course import TIME_LABEL
from bayesmethane.report.population import tables
from bayesmethane.report.population.estimates import plain_log, short
from bayesmethane.report.population.paired import arms
from bayesmethane.report.style import (
    BLUE,
    DARK,
    GREY,
    RED,
    SKY,
    Look,
    from_zero,
    in_column,
    panels,
    small_panels,
)
from bayesmethane.results.fit import Fit
from bayesmethane.results.summary import PopulationSummary

_MOST_POINTS = 30_000


def individuals(fit: Fit, shown: slice) -> Figure:
    summary = fit.typed_as(PopulationSummary)
    subjects, visits = list(tables.shown(summary))[shown], summary.visits
    observed, curves = (fit.idata[group].dataset for group in ("observed_data", "curves"))
    owner, times, readings = (observed[n].to_numpy() for n in ("recording", "time_s", "ch4_ppm"))
    minutes = times / 60
    unsound = fit.idata["readings"]["p_unsound"].to_numpy() >= 0.5
    figure, axes = small_panels(len(subjects))
    groups = arms(summary)
    for panel, name in zip(axes, subjects, strict=False):
        own = [(i, visit) for i, (subject, visit) in enumerate(visits) if subject == name]
        for (i, visit), level in zip(own, groups.of(summary.subjects[name]), strict=True):
            look, size = groups.look(level, ls=""), 3.5 if visit.readings < 30 else 1.4
            good, bad = (owner == i) & ~unsound, (owner == i) & unsound
            panel.plot(minutes[good], readings[good], **look, ms=size, mew=0, alpha=0.5)
            panel.plot(minutes[bad], readings[bad], "x", color=look["color"], ms=3.5, mew=0.7)
            curve = curves["time_s"][i] / 60, curves["alveolar_ppm"][i]
            panel.plot(*curve, **groups.look(level, marker=""), lw=0.9)
        fits = all(visit.checks.describes_data for _, visit in own)
        panel.set_title(short(name), color=DARK if fits else RED, pad=3)
        from_zero(panel)
    if len(groups.levels) > 1:
        figure.legend(handles=groups.keys(ms=3.5), loc="upper left", ncols=2 if in_column() else 6)
    return figure


def observed_against_predicted(fit: Fit) -> Figure:
    observed, predicted = (fit.idata[group].dataset for group in ("observed_data", "readings"))
    some = {"reading": slice(None, None, 1 + observed.sizes["reading"] // _MOST_POINTS)}
    observed, predicted = observed.isel(some), predicted.isel(some)
    readings = observed["ch4_ppm"].to_numpy()
    own, typical = (predicted[name].to_numpy() for name in ("expected_ppm", "typical_ppm"))
    errors = predicted["standardised_error"].to_numpy()
    many = len(readings) > 600
    dots: Look = {"color": DARK, "mew": 0, "ms": 1.5 if many else 3.5}
    dots["alpha"] = min(0.7, 30 / len(readings) ** 0.5)
    logged = min(readings.min(), own.min(), typical.min()) > 0.1

    figure, axes = panels(2, 2, 6.0, height_ratios=[3, 2])
    for panel, x, title in ((axes[0], typical, "Typical subject"), (axes[1], own, "Own visit")):
        panel.plot(x, readings, "o", **dots)
        ends = min(x.min(), readings.min()), max(x.max(), readings.max())
        panel.plot(ends, ends, color=BLUE, lw=1)
        panel.set(title=title, xlabel="Predicted (ppm)", ylabel="Observed (ppm)")
        if logged:
            plain_log(panel, "x")
            plain_log(panel, "y")
    against = ((observed["time_s"].to_numpy() / 60, TIME_LABEL), (own, "Predicted (ppm)"))
    for panel, (x, label) in zip(axes[2:], against, strict=True):
        panel.plot(x, errors, "o", **dots)
        panel.set(xlabel=label, ylabel="Error (SDs)")
        panel.axhline(0, color=BLUE, lw=1)
        for level in (-3, 3):
            panel.axhline(level, color=GREY, linestyle=":", lw=0.8)
    if logged:
        plain_log(axes[3], "x")
    return figure


def predictive_check(fit: Fit) -> Figure:
    classes = list(tables.predictive_bands(fit).groupby("producer"))[::-1]
    figure, axes = panels(1, len(classes), 3.6)
    for panel, (producer, table) in zip(axes, classes, strict=True):
        for percentile, rows in table.groupby("percentile"):
            colour, line = (RED, "o-") if percentile == 50 else (SKY, "o--")
            minutes, edges = rows["time_s"] / 60, (rows["simulated_lower"], rows["simulated_upper"])
            label = {50: "simulated median", 90: "simulated 10th and 90th"}.get(percentile)
            look: Look = {
                "color": colour,
                "alpha": 0.55 if percentile == 50 else 0.3,
                "label": label,
            }
            if len(rows) > 1:
                panel.fill_between(minutes, *edges, lw=0, **look)
            else:  # a band needs two times
                minutes = minutes + (percentile - 50) / 400
                panel.vlines(minutes, *edges, lw=14, **look)
            label = {50: "observed median", 90: "observed 10th and 90th"}.get(percentile)
            panel.plot(minutes, rows["observed_ppm"], line, color=DARK, lw=1, ms=2.5, label=label)
        panel.set(xlabel="Time from the start (min)", ylabel="Methane (ppm)")
        panel.set_title("Likely producers" if producer else "Likely non-producers")
        if producer and panel.dataLim.ymin > 0:
            plain_log(panel, "y")
    keys = axes[0].get_legend_handles_labels()
    figure.legend(*keys, loc="outside lower center", ncols=2 if in_column() else 4)
    return figure

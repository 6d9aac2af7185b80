"""Figures of one recording against time."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayesmethane.arrays import Floats
from bayesmethane.recordings.recording import VENTILATION, WORKLOAD
from bayesmethane.report.style import (
    BLUE,
    DARK,
    GREEN,
    GREY,
    ORANGE,
    RED,
    SKY,
    draw_band,
    from_zero,
    legend_above,
    panels,
)
from bayesmethane.results.estimates import band
from bayesmethane.results.fit import Fit
from bayesmethane.results.summary import SingleSummary

TIME_LABEL = "Time (min)"
_INPUTS = {
    VENTILATION: ("Alveolar ventilation", "Flow (L/min)"),
    WORKLOAD: ("Workload", "Power (W)"),
}


def four_panels(fit: Fit) -> Figure:
    """The paper's figure: breath, mixed venous blood, the tissues, and the gut's blood flow."""
    figure, axes = panels(4, 1, 8.2, sharex=True, height_ratios=[2, 1, 1, 1])
    draw_breath(axes[0], fit)
    draw_band(axes[1], fit, "venous_umol_l", BLUE)
    axes[1].set(title="Mixed venous blood", ylabel="Methane (µmol/L)")
    draw_band(axes[2], fit, "gut_umol_l", BLUE, "gut")
    draw_band(axes[2], fit, "rpt_umol_l", GREEN, "rest of the body")
    axes[2].set(title="Tissues", ylabel="Methane (µmol/L)")
    if float(fit.idata["curves"]["rpt_umol_l"].min()) > 0:
        axes[2].set_yscale("log")
        axes[2].yaxis.set_major_formatter("{x:g}")
        axes[2].yaxis.set_minor_formatter("")
    legend_above(axes[2])
    draw_band(axes[3], fit, "q_gut", BLUE)
    axes[3].set(title="Gut's share of blood flow", ylabel="q_gut (fraction)", xlabel=TIME_LABEL)
    from_zero(axes[1], axes[3])
    return figure


def draw_breath(axes: Axes, fit: Fit) -> None:
    minutes, readings, unsound = _readings(fit)
    at_readings = fit.idata["readings"].dataset
    if "predicted_ppm" in at_readings:
        lower, _, upper = band(at_readings["predicted_ppm"], fit.typed.interval)
        if len(minutes) > 30:
            axes.fill_between(
                minutes, lower, upper, color=SKY, alpha=0.25, lw=0, label="predicted range"
            )
        else:
            axes.vlines(minutes, lower, upper, color=SKY, alpha=0.4, lw=6, label="predicted range")
    _scatter(axes, minutes, readings, unsound)
    curve = "analyser_ppm" if "analyser_ppm" in fit.idata["curves"] else "alveolar_ppm"
    draw_band(axes, fit, curve, BLUE, "model")
    if fit.recordings[0].breath == "mixed":
        draw_band(axes, fit, "alveolar_ppm", GREEN, "alveolar gas")
    if "least_squares_ppm" in at_readings:
        line = at_readings["least_squares_ppm"]
        axes.plot(minutes, line, color=ORANGE, linestyle="--", lw=1.1, label="least squares")
    axes.set(title="Breath", ylabel="Methane (ppm)")
    from_zero(axes)
    legend_above(axes)


def uptake_and_inputs(fit: Fit) -> Figure:
    """Uptake over time, where it may vary, above the inputs that shape the breath curve."""
    summary, (recording,) = fit.typed_as(SingleSummary), fit.recordings
    varies = "uptake_umol_min" in fit.idata["curves"]
    inputs = [name for name in _INPUTS if recording.has(name)]
    heights = [2.0] * varies + [1.0] * len(inputs)
    figure, axes = panels(
        len(heights), 1, 0.8 + 1.3 * sum(heights), sharex=True, height_ratios=heights
    )
    if varies:
        draw_band(axes[0], fit, "uptake_umol_min", BLUE, "estimated")
        spans = np.array([(p.start_s / 60, p.end_s / 60, p.estimate) for p in summary.phase_uptake])
        start, end, mean = spans.reshape(-1, 3).T
        axes[0].hlines(mean, start, end, color=DARK, lw=1.2, ls=":", label="mean of a phase")
        squares = summary.least_squares["uptake"].estimate
        axes[0].axhline(squares, color=ORANGE, linestyle="--", lw=1.1, label="least squares")
        axes[0].set(title="Uptake from the gut", ylabel="Uptake (µmol/min)")
        legend_above(axes[0])
    for panel, name in zip(axes[varies:], inputs, strict=True):
        times, values = recording.samples(name)
        panel.plot(times / 60, values, "o" if len(times) == 1 else "-", color=DARK, lw=0.8)
        panel.set(title=_INPUTS[name][0], ylabel=_INPUTS[name][1])
    from_zero(*axes)
    axes[-1].set_xlabel(TIME_LABEL)
    return figure


def waveform(fit: Fit) -> Figure:
    """A stretch of the raw trace, with the point that was chosen in each breath."""
    shown = fit.recordings[0].waveform
    assert shown, "only a raw trace has this figure"
    figure, (axes,) = panels(1, 1, 2.8)
    axes.plot(shown["time_s"], shown["ch4_ppm"], color=GREY, lw=0.9, label="trace")
    axes.plot(shown["chosen_s"], shown["chosen_ppm"], "o", color=BLUE, ms=4, label="end-tidal")
    if shown["reading_ppm"] != shown["chosen_ppm"]:
        label = "corrected for smearing"
        axes.plot(shown["chosen_s"], shown["reading_ppm"], "^", color=ORANGE, ms=4, label=label)
    axes.set(title="Raw trace", xlabel="Time (s)", ylabel="Methane (ppm)")
    from_zero(axes)
    legend_above(axes)
    return figure


def residuals(fit: Fit) -> Figure:
    minutes, readings, unsound = _readings(fit)
    at_readings = fit.idata["readings"].dataset
    standardised = "standardised_error" in at_readings
    figure, axes = panels(1 + standardised, 1, 2.0 + 1.6 * standardised, sharex=True)
    _scatter(axes[0], minutes, readings - at_readings["expected_ppm"].to_numpy(), unsound)
    axes[0].set(title="Reading minus model", ylabel="Residual (ppm)")
    if standardised:
        errors = at_readings["standardised_error"].to_numpy()
        _scatter(axes[1], minutes, errors, np.zeros(len(errors), bool))
        axes[1].set(title="Each reading against its forecast", ylabel="Error (SDs)")
        for level in (-3, 3):
            axes[1].axhline(level, color=GREY, linestyle=":", lw=0.8)
    for panel in axes:
        panel.axhline(0, color=BLUE, lw=1)
    axes[-1].set_xlabel(TIME_LABEL)
    return figure


def gut_flow(fit: Fit) -> Figure:
    figure, (axes,) = panels(1, 1, 2.6)
    draw_band(axes, fit, "gut_flow_l_min", BLUE, "estimated")
    summary = fit.typed
    known = {name: entry.value for name, entry in summary.fixed.items()}
    known |= {name: entry.estimate for name, entry in summary.parameters.items()}
    constant = known["q0"] * known["cardiac_output_rest"]
    axes.axhline(constant, color=ORANGE, linestyle="--", label="the paper's assumption")
    axes.set(title="Blood flow through the gut", xlabel=TIME_LABEL, ylabel="Flow (L/min)")
    from_zero(axes)
    legend_above(axes)
    return figure


def production(fit: Fit) -> Figure:
    """A breath test's samples, and the production curve behind them."""
    figure, (breath, gut) = panels(2, 1, 5.2, sharex=True)
    samples = pd.DataFrame(map(dict, fit.typed_as(SingleSummary).samples)).astype(float)
    minutes, poor = samples["time_s"] / 60, samples["poor"] > 0
    draw_band(breath, fit, "alveolar_ppm", BLUE, "model")
    breath.plot(minutes, samples["ch4_ppm"], "o", color=DARK, ms=4.5, label="reading")
    if samples["co2_percent"].notna().any():
        corrected = samples["corrected_ppm"]
        breath.plot(minutes, corrected, "s", color=GREEN, mfc="none", label="corrected by CO2")
    if poor.any():
        breath.plot(minutes[poor], samples["ch4_ppm"][poor], "x", color=RED, ms=10, label="poor")
    breath.set(title="Breath", ylabel="Methane (ppm)")
    legend_above(breath)
    draw_band(gut, fit, "uptake_umol_min", BLUE)
    gut.set(title="Uptake from the gut", xlabel=TIME_LABEL, ylabel="Uptake (µmol/min)")
    from_zero(breath, gut)
    return figure


def _readings(fit: Fit) -> tuple[Floats, Floats, np.ndarray]:
    observed, at_readings = fit.idata["observed_data"].dataset, fit.idata["readings"].dataset
    readings = observed["ch4_ppm"].to_numpy()
    unsound = np.zeros(len(readings), bool)
    if "p_unsound" in at_readings:
        unsound = at_readings["p_unsound"].to_numpy() >= 0.5
    return observed["time_s"].to_numpy() / 60, readings, unsound


def _scatter(axes: Axes, minutes: Floats, values: Floats, unsound: np.ndarray) -> None:
    size = 4.5 if len(minutes) < 50 else 2.0 if len(minutes) < 3000 else 0.6
    axes.plot(
        minutes[~unsound], values[~unsound], "o", ms=size, mew=0, color=DARK, label="readings"
    )
    if unsound.any():
        label = f"suspect ({unsound.sum()})"
        axes.plot(minutes[unsound], values[unsound], "x", ms=5, color=RED, label=label)

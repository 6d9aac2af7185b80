"""What a clinician reads off a breath test, and how sure each criterion is. No sampler runs."""

import numpy as np
import pandas as pd

from bayesmethane.clinic.hydrogen import undiluted
from bayesmethane.model.model_file import ModelFile, load_model
from bayesmethane.recordings.recording import CO2, HYDROGEN, METHANE, POOR_CO2, TIME, Recording
from bayesmethane.recordings.sample import as_measured
from bayesmethane.results.measured import Measured, Verdict

_EARLY_MIN = 90
_MOST_SAMPLES = 200  # a continuous log is thinned to about so many


def _samples(recording: Recording) -> pd.DataFrame:
    """As measured, by the minute since the drink. That is time 0, unless the clock says not."""
    table = as_measured(recording)
    minutes = table[TIME].to_numpy() / 60
    start = minutes[0] if abs(minutes[0]) >= _EARLY_MIN else 0
    return table.set_axis((minutes - start).round(6))


def own_figures(recording: Recording, model: ModelFile) -> Measured:
    table = _samples(recording)
    figures: dict[str, object] = {"h2_rise_90_ppm": _rise(table[HYDROGEN].loc[:_EARLY_MIN])}
    for gas, column in (("ch4", METHANE), ("h2", HYDROGEN)):
        ppm = table[column].dropna()
        figures[f"{gas}_baseline_ppm"] = ppm.iloc[0] if len(ppm) else None
        figures[f"{gas}_peak_ppm"] = ppm.max() if len(ppm) else None
        figures[f"{gas}_rise_ppm"] = _rise(ppm)
    figures["poor_samples"] = int((table[CO2] < POOR_CO2).sum()) if recording.has(CO2) else None
    figures["criteria"] = _verdicts(table, model) if recording.has(HYDROGEN) else {}
    shown = _thinned(table).drop(columns=TIME).reset_index(names="time_min")
    return Measured.model_validate(figures | {"samples": shown.to_dict("list")})


def _thinned(table: pd.DataFrame) -> pd.DataFrame:
    return table.iloc[:: max(len(table) // _MOST_SAMPLES, 1)]


def _rise(ppm: pd.Series) -> float | None:
    """Rounded, or 32.3 less 12.3 would fall short of 20."""
    ppm = ppm.dropna()
    return round(float(ppm.max() - ppm.iloc[0]), 9) if len(ppm) else None


def _verdicts(table: pd.DataFrame, model: ModelFile) -> dict[str, Verdict]:
    """A criterion is judged at the samples in its window, of which it needs two."""
    criteria, alveolar = model.criteria, model.parameters.get("co2_alveolar")
    if not (criteria and alveolar):  # a file that does not extend ours
        ours = load_model("breath-test")
        criteria, alveolar = criteria or ours.criteria, alveolar or ours.parameters["co2_alveolar"]
    # A baseline that lacks hydrogen is still the baseline, and is then known only roughly.
    seen = _thinned(table[table[HYDROGEN].notna() | (table.index == table.index[0])])
    time_s, hydrogen, co2 = seen[[TIME, HYDROGEN, CO2]].to_numpy().T
    curves = undiluted(time_s, hydrogen, co2, alveolar)
    verdicts = {}
    for name, criterion in criteria.items():
        ppm = table[HYDROGEN].loc[: criterion.by_min]
        if ppm.count() > 1:
            rises = curves[:, : len(seen.loc[: criterion.by_min])].max(axis=1) - curves[:, 0]
            verdicts[name] = Verdict(
                **criterion.model_dump(),
                met=(_rise(ppm) or 0) >= criterion.rise_ppm,
                probability=round(float(np.mean(rises >= criterion.rise_ppm)), 3),
            )
    return verdicts

"""What a clinician reads off a breath test, and how sure each criterion is. No sampler runs."""

import numpy as np

from bayesmethane.arrays import Floats
from bayesmethane.clinic.hydrogen import undiluted
from bayesmethane.model.model_file import ModelFile, load_model
from bayesmethane.recordings.recording import CO2, HYDROGEN, METHANE, POOR_CO2, Recording
from bayesmethane.recordings.sample import as_measured
from bayesmethane.results.measured import Measured, Verdict

_EARLY_MIN = 90
_MOST_SAMPLES = 200  # a continuous log is thinned to about so many


def own_figures(recording: Recording, model: ModelFile) -> Measured:
    time_s, methane, hydrogen, co2 = as_measured(recording).to_numpy().T
    # Since the drink. That is time 0, unless the clock says not.
    minutes = time_s / 60
    minutes = (minutes - (minutes[0] if abs(minutes[0]) >= _EARLY_MIN else 0)).round(6)
    figures: dict[str, object] = {"h2_rise_90_ppm": _rise(hydrogen[minutes <= _EARLY_MIN])}
    for gas, ppm in (("ch4", _read(methane)), ("h2", _read(hydrogen))):
        figures[f"{gas}_baseline_ppm"] = ppm[0] if len(ppm) else None
        figures[f"{gas}_peak_ppm"] = ppm.max() if len(ppm) else None
        figures[f"{gas}_rise_ppm"] = _rise(ppm)
    figures["poor_samples"] = int((co2 < POOR_CO2).sum()) if len(_read(co2)) else None
    judged = np.array([time_s, minutes, hydrogen, co2])
    figures["criteria"] = _verdicts(judged, model) if len(_read(hydrogen)) else {}
    shown = {"time_min": minutes, METHANE: methane, HYDROGEN: hydrogen, CO2: co2}
    figures["samples"] = {name: _thinned(x).tolist() for name, x in shown.items()}
    return Measured.model_validate(figures)


def _read(values: Floats) -> Floats:
    return values[~np.isnan(values)]


def _thinned(samples: Floats) -> Floats:
    return samples[..., :: max(samples.shape[-1] // _MOST_SAMPLES, 1)]


def _rise(ppm: Floats) -> float | None:
    """Rounded, or 32.3 less 12.3 would fall short of 20."""
    ppm = _read(ppm)
    return round(float(ppm.max() - ppm[0]), 9) if len(ppm) else None


def _verdicts(samples: Floats, model: ModelFile) -> dict[str, Verdict]:
    """A criterion is judged at the samples in its window, of which it needs two."""
    criteria, alveolar = model.criteria, model.parameters.get("co2_alveolar")
    if not (criteria and alveolar):  # a file that does not extend ours
        ours = load_model("breath-test")
        criteria, alveolar = criteria or ours.criteria, alveolar or ours.parameters["co2_alveolar"]
    _, minutes, hydrogen, _ = samples
    # A baseline that lacks hydrogen is still the baseline, and is then known only roughly.
    seen = samples[:, ~np.isnan(hydrogen) | (minutes == minutes[0])]
    seen_s, seen_min, seen_ppm, co2 = _thinned(seen)
    curves = undiluted(seen_s, seen_ppm, co2, alveolar)
    verdicts = {}
    for name, criterion in criteria.items():
        end = criterion.by_min or np.inf
        if len(ppm := _read(hydrogen[minutes <= end])) > 1:
            rises = curves[:, seen_min <= end].max(axis=1) - curves[:, 0]
            verdicts[name] = Verdict(
                **criterion.model_dump(),
                met=(_rise(ppm) or 0) >= criterion.rise_ppm,
                probability=round(float(np.mean(rises >= criterion.rise_ppm)), 3),
            )
    return verdicts

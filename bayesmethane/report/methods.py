"""A methods paragraph that states the settings of one fit."""

from bayesmethane.recordings.recording import CARDIAC_OUTPUT, VENTILATION
from bayesmethane.report.content import prose
from bayesmethane.results.summary import PopulationSummary, SingleSummary, Summary


def methods(summary: Summary) -> str:
    say, settings = prose(summary), summary.settings
    single = summary if isinstance(summary, SingleSummary) else None
    many = summary if isinstance(summary, PopulationSummary) else None
    covariates = dict.fromkeys(t.covariate for t in many.covariates.values()) if many else {}
    named = summary.priors.keys() | summary.fixed.keys()
    derived = single.recording.derived if single else {}
    origins = {column: text[:1].lower() + text[1:] for column, text in derived.items()}
    staged = many and many.stages
    spot = summary.kind == "breath-test" or "uptake_end_ratio" in summary.priors
    sentences = {
        "model": True,
        "simulated": summary.simulated,
        "ventilation": VENTILATION in origins,
        "cardiac_output": CARDIAC_OUTPUT in origins and summary.method != "steady",
        "scale": "ventilation_scale" in summary.priors,
        "load_error": "ventilation_load_error" in summary.priors,
        "pressure": "pressure_scale" in summary.priors,
        "drying": "drying_scale" in summary.priors,
        "smoothed": single and single.recording.smooth_s,
        f"solver_{settings.solver}": summary.method != "steady",
        "hierarchy": many,
        "covariates": covariates,
        "varying": many and many.cohort.varying,
        "study": many and many.cohort.shared,
        # Earlier releases gave recordings nothing of their own unless they were fitted alone.
        "own" if staged or (many and many.cohort.shared is not None) else "shared": many,
        "work_ratio": "uptake_work_ratio_median" in summary.parameters,
        "end_ratio": "uptake_end_ratio_median" in summary.parameters,
        "gut_flow": single and single.gut_flow,
        "production_curve": spot and "production_change" in summary.priors,
        "wander": not spot and "production_change" in summary.priors,
        "effort": "effort_effect" in summary.priors,
        "start": "ventilation_before" in summary.priors,
        "sensor": "sensor_share" in summary.priors,
        "line": "analyser_delay" in named,
        "mixed": "chamber_volume" in named,
        "span": "calibration_scale" in summary.priors,
        "zero": "zero_error" in summary.priors,
        "dilution": "co2_alveolar" in summary.parameters or "co2_alveolar" in summary.priors,
        f"noise_{settings.noise}": summary.method == "bayes",
        "stages" if staged else summary.method: True,
    }
    wanted = [code for code, applies in sentences.items() if applies]
    return " ".join(say(f"methods_{code}", names=covariates, origins=origins) for code in wanted)

"""A methods paragraph that states the settings of one fit."""

from bayesmethane.report.content import prose
from bayesmethane.results.summary import PopulationSummary, SingleSummary, Summary


def methods(summary: Summary) -> str:
    say, settings = prose(summary), summary.settings
    single = summary if isinstance(summary, SingleSummary) else None
    many = summary if isinstance(summary, PopulationSummary) else None
    covariates = dict.fromkeys(t.covariate for t in many.covariates.values()) if many else {}
    named = summary.priors.keys() | summary.fixed.keys()
    sentences = {
        "model": True,
        "simulated": summary.simulated,
        "smoothed": single and single.recording.smooth_s,
        f"solver_{settings.solver}": summary.method != "steady",
        "hierarchy": many,
        "covariates": covariates,
        "varying": many and many.cohort.varying,
        "shared": many,
        "gut_flow": single and single.gut_flow,
        "production_curve": "uptake_ratio" in summary.parameters,
        "wander": single and single.constant_uptake and "production_change" in summary.priors,
        "effort": "effort_effect" in summary.priors,
        "start": "ventilation_before" in summary.priors,
        "sensor": "sensor_share" in summary.priors,
        "line": "analyser_delay" in named,
        "mixed": "chamber_volume" in named,
        "span": "calibration_scale" in summary.priors,
        "zero": "zero_error" in summary.priors,
        "dilution": "co2_alveolar" in summary.parameters,
        f"noise_{settings.noise}": summary.method == "bayes",
        summary.method: True,
    }
    wanted = [code for code, applies in sentences.items() if applies]
    return " ".join(say(f"methods_{code}", names=covariates) for code in wanted)

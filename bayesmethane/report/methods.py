"""A methods paragraph that states the settings of one fit."""

from bayesmethane.messages.phrases import all_listed, counted
from bayesmethane.model.parameters import CORRELATION, STOP
from bayesmethane.recordings.recording import CARDIAC_OUTPUT, VENTILATION
from bayesmethane.report.numbers import percent
from bayesmethane.report.population import settings
from bayesmethane.results.summary import PopulationSummary, SingleSummary, Summary

# What a parameter's prior adds to the model.
_INPUTS = {
    "ventilation_scale": "The uncertainty of the ventilation's scale was included.",
    "ventilation_load_error": "That error could differ between rest and work.",
    "pressure_scale": "The uncertainty of the unrecorded barometric pressure was included.",
    "drying_scale": "It was not known whether the gas was dried, and both were allowed for.",
}
_PARTS = {
    "effort_effect": "Log uptake also had a term in proportion to effort.",
    "ventilation_before": "Ventilation before the recording was estimated, so the start need not "
    "be steady.",
    "sensor_share": "The share of the scatter in ventilation that was sensor error was estimated.",
    "analyser_delay": "The analyser's delay and first-order response time were part of the model.",
    "chamber_volume": "The readings were of mixed expired gas, diluted by the ratio of alveolar to "
    "minute ventilation and stirred in a chamber.",
    "calibration_scale": "The uncertainty of the analyser's span was included.",
    "zero_error": "The analyser's zero was uncertain, and could drift linearly in time.",
    "co2_alveolar": "Each sample's dilution was taken from its CO2.",
}
_NOISE = {
    "breath": "proportional to the reading with a floor, had a white part and a part correlated in "
    "time, and allowed for missed breaths",
    "independent": "independent and Gaussian, proportional to the reading with a floor",
    "log-ar1": "a continuous-time AR(1) process on the log scale",
}
_SOLVERS = {"compiled": "a fifth-order Radau IIA method", "scipy": "SciPy's DOP853 or LSODA"}


def methods(summary: Summary) -> str:
    priors, single = summary.priors, summary if isinstance(summary, SingleSummary) else None
    many = summary if isinstance(summary, PopulationSummary) else None
    used = {
        *priors,
        *summary.parameters,
        *summary.fixed.keys() & {"analyser_delay", "chamber_volume"},
    }
    spot = summary.kind == "breath-test" or "uptake_end_ratio" in priors
    sentences = [
        f"Methane production was estimated with bayesmethane {summary.versions['bayesmethane']} "
        f"(model “{summary.model}”), from the three-compartment model of Szabó et al., J. Breath "
        "Res. 10, 017105 (2016).",
        summary.simulated and "The data were simulated.",
        *(_origins(single) if single else ()),
        *(settings.sentences(many) if many else ()),
        *(text for name, text in _INPUTS.items() if name in priors),
        single
        and (width_s := single.recording.smooth_s)
        and f"The inputs were smoothed by a moving mean over {width_s:g} s.",
        (solver := _SOLVERS.get(summary.settings.solver))
        and f"The equations were solved from a steady state by {solver}.",
        *(_hierarchy(many) if many else ()),
        single
        and single.gut_flow
        and "Gut blood flow was a power of cardiac output, with an estimated exponent.",
        "production_change" in priors
        and (
            "Log production followed a Matérn 5/2 Gaussian process in time."
            if spot
            else "The log of the gut's output followed a smoothed Matérn 3/2 Gaussian process in "
            "time, and uptake is given as its mean over the recording."
        ),
        *(text for name, text in _PARTS.items() if name in used),
        _inference(summary),
    ]
    return " ".join(text for text in sentences if isinstance(text, str))


def _origins(summary: SingleSummary) -> list[str]:
    titles = {VENTILATION: "alveolar ventilation"}
    titles |= {CARDIAC_OUTPUT: "cardiac output"} if summary.method != "steady" else {}
    origins = {titles[name]: x for name in titles if (x := summary.recording.derived.get(name))}
    return [f"Source of {title}: {text[:1].lower()}{text[1:]}" for title, text in origins.items()]


def _hierarchy(summary: PopulationSummary) -> list[object]:
    cohort, names = summary.cohort, dict.fromkeys(t.covariate for t in summary.covariates.values())
    return [
        f"{cohort.recordings} recordings of {cohort.subjects} subjects were fitted together. Log "
        "uptake was normal between subjects and between visits, in a marginalised mixture of "
        "producers and non-producers that were parted at 1 ppm above room air at rest.",
        STOP in summary.priors
        and "Each visit had its own class, with rates of stopping and of starting between visits.",
        summary.left_out
        and f"This leaves out {counted(len(summary.left_out), 'recording')} that failed the checks "
        "of a single fit.",
        names and f"The log uptake of producers was linear in {all_listed(names)}.",
        cohort.varying and f"Subjects also differed in {all_listed(cohort.varying)}.",
        cohort.shared and f"The whole study shared {all_listed(cohort.shared)}.",
        # Earlier releases gave recordings nothing of their own unless they were fitted alone.
        "Each recording had its own noise, and its own values of the other parameters, with the "
        "tabulated priors."
        if summary.stages or cohort.shared is not None
        else "The other parameters were shared.",
        "uptake_work_ratio_median" in summary.parameters
        and "Among producers, the effect of effort was normal between subjects and visits.",
        any(name.startswith("work_effect[") for name in summary.parameters)
        and "Its mean was linear in the same covariates.",
        "uptake_end_ratio_median" in summary.parameters
        and "Among producers, the log of uptake at the last sample over the first was normal "
        "between subjects and visits, and linear in the same covariates.",
        CORRELATION in summary.priors
        and "Uptake and its course could be correlated between subjects.",
    ]


def _inference(summary: Summary) -> str:
    s, versions = summary.settings, summary.versions
    if summary.method == "steady":
        return (
            "Uptake was taken as alveolar ventilation times the excess of breath methane over room "
            "air, averaged over the settled part of each phase."
        )
    if summary.method == "ls":
        return (
            f"Ordinary least squares in ppm was used to fit {', '.join(s.free)}, with the other "
            "parameters fixed as tabulated."
        )
    nuts = f"NUTS (PyMC {versions['pymc']}, nutpie {versions['nutpie']})"
    sampled = (
        f"The posterior was sampled by {nuts} in {s.chains} chains of {s.draws} draws after "
        f"{s.tune} tuning steps, with a target acceptance of {s.target_accept or 0:.4g} and"
    )
    if isinstance(summary, PopulationSummary) and (stages := summary.stages):
        sampled = (
            f"Each recording was sampled alone by {nuts} in {stages.chains} chains of "
            f"{stages.draws} draws. The joint posterior was then sampled by Metropolis within "
            "Gibbs, with those draws as proposals (Lunn et al., J. R. Stat. Soc. C 62, 551, 2013), "
            f"in {s.chains} chains of {s.draws} draws with"
        )
    return (
        f"Noise was {_NOISE[s.noise]}. Priors and fixed values were as tabulated. {sampled} seed "
        f"{s.seed}, and checked with ArviZ {versions['arviz']}. Estimates are posterior medians "
        f"with equal-tailed {percent(summary.interval)} credible intervals."
    )

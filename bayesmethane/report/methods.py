"""A methods paragraph that states the settings of one fit."""

from bayesmethane.report.numbers import percent
from bayesmethane.results.fit import Summary

CITATION = "Szabó et al., J. Breath Res. 10, 017105 (2016)"

_NOISE = {
    "breath": (
        "Noise was proportional to the reading with a floor, had a white part and a part "
        "correlated in time, and allowed for missed breaths."
    ),
    "independent": "Noise was independent and Gaussian, proportional to the reading with a floor.",
    "log-ar1": "Noise was a continuous-time AR(1) process on the log scale.",
}
_SOLVERS = {"compiled": "a fifth-order Radau IIA method", "scipy": "SciPy's LSODA"}


def methods(summary: Summary, *about_the_model: str) -> str:
    settings, versions = summary["settings"], summary["versions"]
    text = [
        f"Methane production was estimated with bayesmethane {versions['bayesmethane']} (model "
        f"“{summary['model']}”), from the three-compartment model of {CITATION}."
    ]
    if summary["simulated"]:
        text.append("The data were simulated.")
    if smooth := summary.get("recording", {}).get("smooth_s"):
        text.append(f"The inputs were smoothed by a moving mean over {smooth:g} s.")
    if summary["method"] == "steady":
        text.append(
            "Uptake was taken as alveolar ventilation times the excess of breath methane over room "
            "air, averaged over the settled part of each phase."
        )
        return " ".join(text)

    text.append(f"The equations were solved from a steady state by {_SOLVERS[settings['solver']]}.")
    text += about_the_model
    if "gut_flow" in summary:
        text.append("Gut blood flow was a power of cardiac output, with an estimated exponent.")
    if "uptake_ratio" in summary["parameters"]:
        text.append("Log production followed a Matérn 5/2 Gaussian process in time.")
    if "co2_alveolar" in summary["parameters"]:
        text.append("Each sample's dilution was taken from its CO2.")
    width = percent(summary["interval"])
    if summary["method"] == "ls":
        text.append(
            f"Ordinary least squares in ppm was used to fit {', '.join(settings['free'])}, with "
            f"the other parameters fixed as tabulated. Intervals are {width} profile-likelihood "
            "intervals."
        )
    else:
        text += [
            _NOISE[settings["noise"]],
            "Priors and fixed values were as tabulated. The posterior was sampled by NUTS (PyMC "
            f"{versions['pymc']}, nutpie {versions['nutpie']}) in {settings['chains']} chains of "
            f"{settings['draws']} draws after {settings['tune']} tuning steps, with a target "
            f"acceptance of {settings['target_accept']:.4g} and seed {settings['seed']}, and "
            f"checked with ArviZ {versions['arviz']}. Estimates are posterior medians with "
            f"equal-tailed {width} credible intervals.",
        ]
    return " ".join(text)

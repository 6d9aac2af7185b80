"""Why the posterior of production is wider than least squares' residuals suggest."""

import numpy as np

from bayesmethane.arrays import Draws, Flags, Floats
from bayesmethane.model import prediction
from bayesmethane.model.parts.analyser import DRIFT, DRYING, GAINS, PRESSURE, SPAN, ZERO
from bayesmethane.model.parts.breathing import SCALE
from bayesmethane.model.parts.uptake import LOAD_ERROR, UptakeCurve
from bayesmethane.model.problem import Problem
from bayesmethane.recordings.recording import AMBIENT

_SOURCES = {
    "mu": ("mu",),
    "ventilation": (SCALE, LOAD_ERROR),
    "other": (PRESSURE, DRYING, SPAN, ZERO, DRIFT, AMBIENT, "co2_alveolar", "k_pr_rpt", "k_met"),
}


def production_spread(
    problem: Problem, draws: Draws, expected: Floats, sound: Flags
) -> dict[str, float]:
    """Parts of the SD of log `k_pr_gut`, which add as squares. `draws` has the chains joined.

    Each source has the variance that regression on it removes, after those before it. Of what is
    left, noise has what it would leave of a constant uptake, and the wander has the rest.
    """
    p = problem.complete(draws)
    if not np.ptp(p["k_pr_gut"]) or np.min(p["k_pr_gut"]) <= 0:
        return {}
    log = np.log(p["k_pr_gut"])
    known, left, variances = [np.ones(len(log))], log.var(), {}
    for source, names in _SOURCES.items():
        added = [np.log(p[n]) if n in ("mu", *GAINS) else p[n] for n in names if n in draws]
        known += added
        design = np.column_stack(known)
        after = (log - design @ np.linalg.lstsq(design, log)[0]).var() if added else left
        variances[source], left = max(left - after, 0.0), after

    typical = {name: np.median(x) for name, x in draws.items() if x.ndim == 1}
    excess = expected - np.median(p[AMBIENT]) * problem.relative_ambient(problem.readings[0])
    signal = prediction.whitener(problem, typical, expected, sound)(excess)
    noise = min(1 / (signal @ signal + 1e-300), left) if problem.part(UptakeCurve) else left
    variances |= {"noise": noise, "wander": left - noise}
    return {source: float(x**0.5) for source, x in variances.items()}

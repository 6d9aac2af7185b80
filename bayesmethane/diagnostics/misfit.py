"""Whether the model describes the data."""

from collections.abc import Mapping

import numpy as np

from bayesmethane.arrays import Flags, Floats, Indices, Value
from bayesmethane.diagnostics import learning
from bayesmethane.diagnostics.inputs import input_signs
from bayesmethane.messages import Message, Messages
from bayesmethane.model import prediction
from bayesmethane.model.parts.analyser import DRIFT, ZERO
from bayesmethane.model.priors import Prior
from bayesmethane.model.problem import Problem
from bayesmethane.physiology.parameters import PHYSIOLOGY
from bayesmethane.results.summary import Checks

# A misfit is reported when it is both beyond chance and large enough to matter.
_BEYOND_CHANCE, _LARGE = 4.0, 0.15
_MOST_MISSED, _LONGEST_RUN, _LONGEST_RUN_S = 0.2, 5, 45.0
_MOST_SOLVER_ERROR = 1e-3
_EXCUSES = {
    "noise_correlated": (_LARGE, "large_drift"),
    "noise_white": (2 * _LARGE, "large_scatter"),
    "missed_share": (_MOST_MISSED, "many_missed_breaths"),
}
_BODY = {parameter.name for parameter in PHYSIOLOGY} - {"uptake", "k_pr_gut"} | {ZERO, DRIFT}


def check_fit(
    problem: Problem, draws: Mapping[str, Floats], expected: Floats, p_unsound: Floats
) -> tuple[Checks, Floats, Messages]:
    """The summary's `checks`, each reading's standardised error, and warnings.

    Enough noise, or lungs of any size, can absorb a wrong curve. So besides testing the curve's
    shape this asks whether the noise and the body that were needed are believable.
    """
    checks, errors, signs = check_curve(problem, draws, expected, p_unsound)
    signs = freedom_signs(problem, draws, problem.priors, signs)
    cautions = [Message("misfit", signs=signs)] if signs else []
    return checks.replace(describes_data=not signs), errors, cautions


def freedom_signs(
    problem: Problem, draws: Mapping[str, Floats], priors: Mapping[str, Prior], of_curve: Messages
) -> Messages:
    """The signs `of_curve`, and what the model's freedom may have absorbed: the likeliest first."""
    absorbed = noise_signs(problem.complete(draws)) + body_signs(draws, priors)
    return input_signs(problem, draws) + of_curve + absorbed


def noise_signs(values: Mapping[str, Value]) -> Messages:
    """What is hard to believe about the noise.

    Chains may disagree on how to excuse a wrong curve, so any of the excuses counts for a draw.
    """
    sizes = np.broadcast_arrays(*(values[name] for name in _EXCUSES))
    beyond = [x > most for x, (most, _) in zip(sizes, _EXCUSES.values(), strict=True)]
    if np.any(beyond, axis=0).mean() < 0.9:
        return []
    return [
        Message(code, share=np.median(x[odd]))
        for x, odd, (_, code) in zip(sizes, beyond, _EXCUSES.values(), strict=True)
        if odd.mean() >= 0.3
    ]


def body_signs(draws: Mapping[str, Floats], priors: Mapping[str, Prior]) -> Messages:
    """What had to go where its prior all but rules out. Production may be anything."""
    judged = {name: priors[name] for name in priors if name.removesuffix("_median") in _BODY}
    return [
        Message("implausible_value", name=name, median=np.median(draws[name]))
        for name in learning.conflicts(draws, judged)
    ]


def check_curve(
    problem: Problem, draws: Mapping[str, Floats], expected: Floats, p_unsound: Floats
) -> tuple[Checks, Floats, Messages]:
    """As `check_fit`, but taking the noise as it is, and with the bare signs of a misfit."""
    times, readings = problem.readings
    sound = p_unsound < 0.5
    typical = {name: np.median(x) for name, x in draws.items() if x.ndim == 1}
    whiten = prediction.whitener(problem, typical, expected, sound)
    errors = whiten(readings - expected)
    gain, z = _swing(errors, whiten(np.ones(len(times))), whiten(expected - expected.mean()))
    run = _longest_run(~sound)

    signs = []
    if abs(z) > _BEYOND_CHANCE and abs(gain) * np.ptp(expected) > _LARGE * expected.mean():
        signs.append(Message("wrong_response", ratio=max(1 + gain, 0)))
    if (~sound).mean() > _MOST_MISSED and (~sound).sum() > 2:
        signs.append(Message("many_set_aside", share=(~sound).mean()))
    elif len(run) >= _LONGEST_RUN and np.ptp(times[run]) >= _LONGEST_RUN_S:
        start, end = times[run[[0, -1]]]
        signs.append(Message("stretch_set_aside", start_s=start, end_s=end))

    low = readings < expected
    checks = Checks(
        describes_data=not signs,
        missed_breaths=int((~sound & low).sum()),
        spikes=int((~sound & ~low).sum()),
        response_ratio=1 + gain,
        response_z=z,
        residual_sd_ppm=float(np.std((readings - expected)[sound])) if sound.any() else None,
    )
    return checks, np.where(sound, errors, np.nan), signs


def _swing(errors: Floats, level: Floats, shape: Floats) -> tuple[float, float]:
    """How much more the readings swing than the curve, as a share, and that share's z score."""
    if not level @ level:
        return 0.0, 0.0
    shape = shape - level * (level @ shape) / (level @ level)
    if (information := shape @ shape) < 1e-12:  # a flat curve has no shape to test
        return 0.0, 0.0
    return float(shape @ errors / information), float(shape @ errors / np.sqrt(information))


def _longest_run(flags: Flags) -> Indices:
    rows = np.flatnonzero(flags)
    return max(np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1), key=len)


def check_solver(problem: Problem, draws: Mapping[str, Floats]) -> tuple[float, Messages]:
    """The largest relative difference between the two solvers on a few draws, and a warning."""
    few = prediction.thin(draws, 3)
    fast, reference = (
        prediction.expected(problem, few, solver) for solver in ("compiled", "scipy")
    )
    error = float(np.abs(fast - reference).max() / max(np.abs(reference).max(), 1e-6))
    return error, [] if error <= _MOST_SOLVER_ERROR else [Message("solvers_differ", error=error)]

"""Faults of the inputs, which an uptake that is free to vary would otherwise absorb."""

import numpy as np

from bayesmethane.arrays import Draws, Flags
from bayesmethane.diagnostics.clocks import clock_signs
from bayesmethane.messages import Message, Messages
from bayesmethane.model import prediction
from bayesmethane.model.parts.analyser import ZERO
from bayesmethane.model.parts.uptake import RELATIVE
from bayesmethane.model.parts.wander import Wander
from bayesmethane.model.problem import Problem
from bayesmethane.recordings.phases import effort
from bayesmethane.recordings.recording import AMBIENT, VENTILATION, moving_mean, time_mean
from bayesmethane.results.summary import MassBalance

_MOST_RATIO = 2.0  # of uptake at work to that at rest, either way
_SURE_RATIO = 1.4  # which the interval must clear too, so that a few readings raise no alarm
_STORE_MIN = 1.5  # the gut and the lungs hold about this much of the uptake
_BEYOND_CHANCE = 3.0
# Most of the fit's spread is from slow noise, which moves the fit and the balance alike.
_UNSHARED = 0.4


def input_signs(problem: Problem, draws: Draws) -> Messages:
    """The likeliest fault, if uptake's course is one that no gut would take."""
    curve, recording = problem.part(Wander), problem.recording
    if curve is None:
        return []
    knots_s = curve.knots_s
    relative = np.atleast_2d(prediction.solver_values(problem, draws)[RELATIVE]).clip(1e-3)
    load = effort(recording, knots_s)
    work, rest = load > 0.15, load < 0.05
    ratios = np.ones(1)
    if work.any() and rest.any():
        ratios = relative[:, work].mean(axis=1) / relative[:, rest].mean(axis=1)
    low, ratio, high = np.quantile(ratios, [0.05, 0.5, 0.95])
    if ratio < 1 / _MOST_RATIO and high < 1 / _SURE_RATIO:
        return [Message("low_work_ratio", ratio=ratio)]

    if signs := clock_signs(problem):
        return signs

    times, ventilation = recording.samples(VENTILATION)
    breathing = np.log(np.interp(knots_s, times, moving_mean(times, ventilation, 60.0)) + 0.1)
    course = np.log(np.median(relative, axis=0))
    if np.ptp(breathing) > np.log(1.5) and np.ptp(course) > 0:
        follows = np.polyfit(breathing, course, 1)[0]
        if follows > 0.7 and np.corrcoef(breathing, course)[0, 1] > 0.9:
            return [Message("uptake_mirrors_ventilation")]

    if ratio > _MOST_RATIO and low > _SURE_RATIO:
        return [Message("high_work_ratio", ratio=ratio)]
    return []


def check_balance(
    problem: Problem, draws: Draws, sound: Flags
) -> tuple[MassBalance | None, Messages]:
    """The plain mass balance, which is the mean over time of ventilation times excess methane."""
    times, readings = (x[sound] for x in problem.readings)
    if len(times) < 5 or not np.ptp(times):
        return None, []
    p, span_s = prediction.solver_values(problem, draws), np.ptp(times)
    p[AMBIENT] = problem.complete(draws)[AMBIENT]
    ventilation, zero = problem.flow(times), p.get(ZERO, 0.0)
    room, room_ppm = problem.relative_ambient(times), np.median(p["ambient_ppm"])
    per_ppm = p["ventilation_scale"] / p["molar_volume"]
    gross, inhaled, flow = (time_mean(times, ventilation * x) for x in (readings, room, 1.0))
    balance = per_ppm * (gross - p["ambient_ppm"] * inhaled - zero * flow)

    exhaled = np.median(per_ppm) * ventilation * (readings - room_ppm * room)
    shares = np.gradient(times) / span_s
    white = np.std(np.diff(exhaled)) * np.sqrt(shares @ shares / 2)
    per_stretch = np.minimum(2 * p["noise_time"] / span_s, 1)
    slow = np.median(per_ppm * p["noise_correlated"] * np.sqrt(per_stretch))
    # It leaves out what the body holds, which is not the same at the end as at the start.
    stored = np.sqrt(2) * np.std(moving_mean(times, exhaled, 60.0)) * _STORE_MIN * 60 / span_s
    sd = float(np.linalg.norm([white, slow * gross, stored]))

    found = MassBalance(uptake=np.median(balance), sd=sd)
    gap = p["uptake"] + p["k_pr_rpt"] - balance
    # Slow noise on room air is not shared: it can take the balance below 0, but not the fit.
    unshared = [white, stored, slow * room_ppm * inhaled, _UNSHARED * np.std(gap)]
    explained = _BEYOND_CHANCE * np.linalg.norm(unshared)
    if abs(np.median(gap)) <= explained + 0.01 * abs(found.uptake):
        return found, []
    fitted = np.median(p["uptake"])
    return found, [Message("balance_disagrees", fitted=fitted, balance=found.uptake, sd=sd)]

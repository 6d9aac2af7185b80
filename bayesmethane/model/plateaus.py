"""The paper's steady-state estimate: ventilation times the excess of breath over room air."""

from dataclasses import dataclass

import numpy as np

from bayesmethane.model.parts.analyser import ZERO, ppm_per_umol_l
from bayesmethane.model.problem import Problem
from bayesmethane.physiology import steady_state
from bayesmethane.recordings.phases import Phase, find_phases
from bayesmethane.recordings.recording import CARDIAC_OUTPUT, METHANE, VENTILATION, time_mean

SETTLING_S = 120.0  # breath methane has all but settled this long after a change of load
_SHORTEST_S = 60.0


@dataclass(frozen=True)
class Plateau:
    """The means over the settled part of a phase, and the uptake that they imply."""

    name: str
    start_s: float
    end_s: float
    readings: int
    settled: bool
    ch4_ppm: float
    ambient_ppm: float
    ventilation_l_min: float
    uptake: float
    k_pr_gut: float


def plateaus(problem: Problem) -> list[Plateau]:
    """One for each phase that lasts long enough; failing any, one for the whole recording."""
    problem.recording.require(METHANE, VENTILATION)
    times = problem.readings[0]
    phases = find_phases(problem.recording)
    found = []
    for i, phase in enumerate(phases):
        length = phase.end_s - phase.start_s
        wait = 0.0 if i == 0 else min(SETTLING_S, length / 2)
        part = Phase(phase.name, phase.start_s + wait, phase.end_s, phase.resting)
        if len(part.holds(times)) and (length >= _SHORTEST_S or len(phases) == 1):
            found.append(_plateau(problem, part, settled=i == 0 or wait == SETTLING_S))
    return found or [_plateau(problem, Phase("all", times[0], times[-1], False), settled=False)]


def usable(found: list[Plateau]) -> list[Plateau]:
    """The settled phases, or all if none is."""
    return [plateau for plateau in found if plateau.settled] or found


def pooled_uptake(found: list[Plateau]) -> float:
    """The mean over the usable phases, weighted by their readings."""
    used = usable(found)
    return float(np.average([p.uptake for p in used], weights=[p.readings for p in used]))


def _plateau(problem: Problem, phase: Phase, settled: bool) -> Plateau:
    recording = problem.recording
    # The paper's formula leaves out both, and they come back only if the user sets them.
    left_out = {"k_met", "k_pr_rpt"} - problem.model.set_by_user
    p = problem.nominal | dict.fromkeys(left_out, 0.0)
    p["molar_volume"] = ppm_per_umol_l(p)

    rows = phase.holds(problem.readings[0])
    times = problem.time_s[phase.holds(problem.time_s)]
    ambient = p["ambient_ppm"] * time_mean(times, problem.relative_ambient(times))
    ch4 = float(problem.readings[1][rows].mean())
    ventilation = p["ventilation_scale"] * time_mean(times, problem.flow(times))
    output = p["cardiac_output_rest"]
    if recording.has(CARDIAC_OUTPUT):
        output = time_mean(times, recording.channel(CARDIAC_OUTPUT, times))
    uptake = float(steady_state.uptake(ch4 - p.get(ZERO, 0.0), ventilation, output, ambient, p))
    return Plateau(
        name=phase.name,
        start_s=float(phase.start_s),
        end_s=float(phase.end_s),
        readings=len(rows),
        settled=settled,
        ch4_ppm=ch4,
        ambient_ppm=ambient,
        ventilation_l_min=ventilation,
        uptake=uptake,
        k_pr_gut=uptake / p["mu"],
    )

"""Simulated people who are less tidy than the model. Nothing here comes from `bayesmethane`.

The body is the paper's, written as amounts of methane and stepped by RK4 once a second.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

LEAD_S, END_S, EVERY_S = 900, 1800, 5  # the person is simulated from LEAD_S before the recording
ROOM_PPM, MOLAR_VOLUME = 3.37, 27.0
SECONDS = np.arange(-LEAD_S, END_S + 301.0)  # and after it, for clocks that are out
RECORDED = (SECONDS >= 0) & (SECONDS <= END_S)


@dataclass(frozen=True)
class Kind:
    """How a person or a recording departs from the paper. A pair is a range to draw from."""

    wander: float = 0.0  # the SD of log uptake, which is smooth and changes over 10 minutes
    jitter: float = 0.0  # the same, but rough and over 3 minutes
    trend: tuple[float, float] = (0, 0)  # its rise or fall over the recording
    bursts: int = 0
    at_work: tuple[float, float] = (0, 0)  # its change, which sets in over 1 to 60 s
    over_breathed: bool = False
    sensor: float = 0.0  # the error of each ventilation value
    swings: float = 0.0  # real changes in ventilation from one value to the next
    exponent: float = 0.0  # of gut flow against cardiac output
    missed: float = 0.0
    protocol: str = "paper"
    uptake: tuple[float, float] = (5, 25)
    clock_s: tuple[float, float] = (0, 0)  # by which methane is early or late
    flat: bool = False  # methane ignores ventilation
    leak: float = 0.0  # the share of ventilation that the mask loses at work
    delay_s: tuple[float, float] = (0, 0)  # of the sample line
    response_s: tuple[float, float] = (0, 0)
    zero_walk: float = 0.0  # the SD in ppm of the zero at the end, after a random walk from 0
    zero_ramp: float = 0.0  # by which the zero rises or falls, in a straight line
    mask_l: float = 0.0  # dead space, with which only minute ventilation is recorded
    chamber_l: float = 0.0  # the largest mixing chamber; without one, gas is end-tidal


def lagged(x: np.ndarray, seconds: np.ndarray | float) -> np.ndarray:
    keeps, level, found = np.broadcast_to(np.exp(-1 / seconds), len(x)), x[0], []
    for value, keep in zip(x.tolist(), keeps.tolist(), strict=True):
        level = value + (level - value) * keep
        found.append(level)
    return np.array(found)


def rough(seconds: float, rng: np.random.Generator) -> np.ndarray:
    """A unit process whose correlation decays exponentially."""
    shocks = rng.normal(size=len(SECONDS)) / np.sqrt(np.tanh(0.5 / seconds))
    shocks[0] = rng.normal()
    return lagged(shocks, seconds)


def smooth(seconds: float, rng: np.random.Generator) -> np.ndarray:
    """A unit process whose correlation is a Gaussian, and falls to 1/e in `seconds`."""
    pace, phase = rng.normal(0, 2**0.5 / seconds, (60, 1)), rng.uniform(0, 2 * np.pi, (60, 1))
    return np.cos(pace * SECONDS + phase).sum(axis=0) / 30**0.5


def workload(protocol: str) -> np.ndarray:
    stages = 40.0 * np.ceil((SECONDS - 299) / 240)
    return {
        "paper": 75.0 * ((SECONDS >= 380) & (SECONDS < 1400)),
        "stages": stages * ((SECONDS >= 300) & (SECONDS < 1260)),
        "rest": 0 * SECONDS,
    }[protocol]


def uptake_course(kind: Kind, watts: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    course = np.exp(kind.wander * smooth(600, rng) + kind.jitter * rough(180, rng))
    change = rng.choice([-1, 1]) * rng.uniform(*kind.trend)
    course *= 1 + change * np.clip(SECONDS / END_S, 0, 1)
    added = np.zeros(len(SECONDS))
    for start in rng.uniform(0, END_S - 120, kind.bursts):
        added += rng.uniform(0.5, 1.5) * (abs(SECONDS - start - 60) < 60)
    effort = lagged(watts / max(watts.max(), 1), rng.uniform(1, 60))
    course *= (1 + added) * (1 + rng.uniform(*kind.at_work) * effort)
    return course * np.exp(rng.uniform(*np.log(kind.uptake)))


def volumes(rng: np.random.Generator) -> np.ndarray:
    return np.array([4.1, 15.22, 1.0]) * rng.lognormal(0, [0.2, 0.3, 0.3])


def breath_ppm(inputs: np.ndarray, litres: np.ndarray) -> np.ndarray:
    """`inputs` has ventilation, cardiac output, gut flow and uptake for each second."""
    lungs, body, gut = litres
    room, soluble, clearance = ROOM_PPM / MOLAR_VOLUME, 0.066, 0.01

    def change(amounts: np.ndarray, now: np.ndarray) -> np.ndarray:
        (air, tissue, wall), (breathing, heart, splanchnic, source) = amounts.tolist(), now.tolist()
        blood = soluble * air / lungs
        from_tissue = (heart - splanchnic) * (tissue / body - blood)
        from_wall = splanchnic * (wall / gut - blood)
        exhaled = breathing * (air / lungs - room)
        lost = from_tissue + clearance * tissue / body
        return np.array([from_tissue + from_wall - exhaled, -lost, source - from_wall]) / 60

    breathing, _, splanchnic, source = inputs[:60].mean(axis=0)
    level = room + source / breathing
    amounts = level * np.array([lungs, soluble * body, soluble * gut])
    amounts[2] += gut * source / splanchnic
    found = [amounts[0]]
    for now, after in pairwise(inputs):
        a = change(amounts, now)
        b = change(amounts + a / 2, (now + after) / 2)
        c = change(amounts + b / 2, (now + after) / 2)
        amounts = amounts + (a + 2 * b + 2 * c + change(amounts + c, after)) / 6
        found.append(amounts[0])
    return MOLAR_VOLUME * np.array(found) / lungs


def analysed(ppm: np.ndarray, kind: Kind, rng: np.random.Generator) -> np.ndarray:
    """What the analyser reads. It read room air at the start."""
    if kind.response_s[1]:
        # Stepping once a second makes a lag half a second shorter than its time constant.
        ppm = lagged(ppm, rng.uniform(*kind.response_s) + 0.5)
        ppm = np.interp(SECONDS - rng.uniform(*kind.delay_s), SECONDS, ppm)
    if kind.zero_walk or kind.zero_ramp:
        pace = rng.choice([-1, 1]) * kind.zero_ramp / END_S
        ppm = ppm + np.cumsum(RECORDED * rng.normal(pace, kind.zero_walk / END_S**0.5, len(ppm)))
    return ppm


def person(
    kind: Kind, rng: np.random.Generator, exact_mean: bool = False
) -> tuple[pd.DataFrame, dict[str, float]]:
    """A recording with 3 % white and 1.5 % correlated noise, and the truth behind it.

    With `exact_mean`, the lower end of `kind.uptake` is the mean, whatever the course.
    """
    watts, ticks = workload(kind.protocol), SECONDS[::EVERY_S]
    ventilation = 10.69 + (33.12 - 10.69) * lagged(watts / 75, 45)
    ventilation *= np.interp(SECONDS, ticks, rng.lognormal(0, kind.swings, len(ticks)))
    if kind.over_breathed:
        ventilation[(SECONDS < 0) & (-rng.uniform(60, 300) < SECONDS)] *= rng.uniform(1.5, 3)
    output = 5.41 + (11.07 - 5.41) * lagged(watts / 75, 30)
    uptake = uptake_course(kind, watts, rng)
    uptake *= kind.uptake[0] / uptake[RECORDED].mean() if exact_mean else 1
    gut_flow = 0.15 * 5.41 * (output / 5.41) ** kind.exponent
    litres = volumes(rng)
    ppm = breath_ppm(np.column_stack([ventilation, output, gut_flow, uptake]), litres)

    flows = {"alveolar_ventilation_l_min": ventilation}
    if kind.mask_l:
        rate = rng.uniform(8, 12) + 0.4 * ventilation
        total = ventilation + (kind.mask_l + rng.uniform(0.1, 0.2)) * rate
        flows = {"minute_ventilation_l_min": total, "breath_rate_per_min": rate}
        if kind.chamber_l:
            mixed = ROOM_PPM + ventilation / total * (ppm - ROOM_PPM)
            ppm = lagged(mixed, 60 * rng.uniform(0.2, 1) * kind.chamber_l / total)
    ppm = analysed(ppm, kind, rng)
    if kind.flat:
        ppm[:] = ppm[LEAD_S]
    ppm = np.roll(ppm, round(rng.choice([-1, 1]) * rng.uniform(*kind.clock_s)))
    kept = np.where(rng.random(len(ppm)) < kind.missed, rng.uniform(0.1, 0.7, len(ppm)), 1)
    noise = rng.normal(0, 0.03, len(ppm)) + 0.015 * rough(rng.uniform(20, 60), rng)
    measured = np.maximum(rng.normal(1, kind.sensor, len(ppm)), 0.1) * (1 - kind.leak * (watts > 0))
    table = {
        "time_s": SECONDS,
        "ch4_ppm": (ROOM_PPM + kept * (ppm - ROOM_PPM)) * (1 + noise),
        **{name: x * measured if "ventilation" in name else x for name, x in flows.items()},
        "cardiac_output_l_min": output,
        "ambient_ppm": ROOM_PPM,
        "workload_w": watts,
    }
    truth = {"uptake": uptake[RECORDED].mean(), "v_alv": litres[0]}
    if watts.any():
        work, rest = (uptake[RECORDED & where].mean() for where in (watts > 0, watts == 0))
        truth["uptake_work_ratio"] = work / rest
    return pd.DataFrame(table)[RECORDED][::EVERY_S].reset_index(drop=True), truth


_FALLS = (-0.35, -0.1)
KINDS = {
    "As the paper assumes": Kind(),
    "Uptake wanders by 20 % over 10 minutes": Kind(wander=0.2),
    "It rises or falls by 20 to 60 % over the recording": Kind(trend=(0.2, 0.6)),
    "Two bursts of 2 minutes, each adding 50 to 150 %": Kind(bursts=2),
    "It falls by 10 to 35 % during work": Kind(at_work=_FALLS),
    "The person over-breathed until the recording began": Kind(over_breathed=True),
    "Each ventilation value has 20 % of sensor error": Kind(sensor=0.2),
    "Breathing really swings by 20 %, and uptake is rough": Kind(swings=0.2, jitter=0.1),
    "Four stages to 160 W, raising uptake by 10 to 40 %": Kind(
        protocol="stages", at_work=(0.1, 0.4)
    ),
    "Rest alone, with wandering uptake": Kind(protocol="rest", wander=0.2),
    "Wander, a burst, a fall, over-breathing, 10 % swings and sensor error, missed breaths": Kind(
        wander=0.1,
        bursts=1,
        at_work=_FALLS,
        over_breathed=True,
        sensor=0.1,
        swings=0.1,
        missed=0.04,
    ),
}
BROKEN = {
    "The clock is 2 to 5 minutes out": Kind(clock_s=(120, 300), wander=0.1),
    "Methane ignores ventilation": Kind(flat=True),
    "The mask loses 60 % at work": Kind(leak=0.6, wander=0.1),
}

"""Simulated people who breathe in and out, each in a laboratory of their own.

Nothing here comes from `bayesmethane`. The lungs fill and empty through a dead space, which hands
its gas back at the next breath. CO2 comes from the body's store, and methane from the gut's. A
recording holds only what a cart and an analyser would show: never the alveolar ventilation.

Amounts of methane are in µmol, volumes in litres at body conditions, and times in seconds.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numba import njit
from scipy import signal

LEAD_S, END_S = 900, 1800  # a person breathes for LEAD_S before the recording begins
SECONDS = np.arange(-LEAD_S, END_S + 60.0)
RECORDED = (SECONDS >= 0) & (SECONDS <= END_S)
VAPOUR_KPA, MMHG_PER_KPA = 6.27, 7.5006
CARTS = ("CO2", "VE and breath rate", "VE alone", "its own V'A")
_STEPS = 24  # in each half of a breath


@dataclass(frozen=True)
class Kind:
    cart: str = "CO2"
    protocol: str = "step"  # or "ramp"
    gut: str = "steady"  # or "wandering", "falling", "bursting", "stepping down"
    uptake: tuple[float, float] = (4, 25)
    size: tuple[float, float] = (0.8, 1.25)  # of the body, relative to an ordinary adult's
    at_work: float = 1.0  # what work multiplies uptake by, besides


def follow(x: np.ndarray, seconds: float) -> np.ndarray:
    """A first-order lag, from a steady start."""
    kept = np.exp(-1 / seconds)
    return x[0] + signal.lfilter([1 - kept], [1, -kept], x - x[0])


def drift(seconds: float, rng: np.random.Generator) -> np.ndarray:
    """A unit process whose correlation decays exponentially."""
    shocks = rng.normal(size=len(SECONDS)) / np.sqrt(np.tanh(0.5 / seconds))
    shocks[0] = rng.normal()
    return follow(shocks, seconds)


def workload(kind: Kind, size: float, rng: np.random.Generator) -> np.ndarray:
    start, stop = rng.uniform(240, 420), rng.uniform(1200, 1450)
    working = (start <= SECONDS) & (stop > SECONDS)
    if kind.protocol == "step":
        return np.round(size * rng.uniform(60, 130)) * working
    peak = size * rng.uniform(160, 260)
    return np.round(20 + (peak - 20) * (SECONDS - start) / (stop - start)) * working


def uptake_course(kind: Kind, watts: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """In µmol/min."""
    course = np.ones(len(SECONDS))
    if kind.gut == "wandering":  # by 20 %, over about ten minutes
        pace, phase = rng.normal(0, 1 / 420, (60, 1)), rng.uniform(0, 2 * np.pi, (60, 1))
        course = np.exp(0.2 * np.cos(pace * SECONDS + phase).sum(axis=0) / 30**0.5)
    elif kind.gut == "falling":  # by 10 to 35 % at work
        course -= rng.uniform(0.1, 0.35) * follow(1.0 * (watts > 0), rng.uniform(1, 60))
    elif kind.gut == "bursting":  # twice, for one to three minutes, adding 50 to 150 %
        for middle, seconds in rng.uniform([60, 60], [END_S - 60, 180], (2, 2)):
            course += rng.uniform(0.5, 1.5) * (abs(SECONDS - middle) < seconds / 2)
    elif kind.gut == "stepping down":  # by 30 to 60 %, as after passing wind
        course -= rng.uniform(0.3, 0.6) * (rng.uniform(120, END_S - 120) < SECONDS)
    course *= 1 + (kind.at_work - 1) * follow(1.0 * (watts > 0), 15)
    return course * np.exp(rng.uniform(*np.log(kind.uptake)))


def dead_space(tidal: np.ndarray, at_rest: float, growth: float, size: float) -> np.ndarray:
    """The airways widen with a deep breath. Even a shallow one reaches the alveoli."""
    return np.minimum(at_rest + growth * np.maximum(tidal - 0.6 * size, 0), 0.85 * tidal)


def breaths(
    needed: np.ndarray, airway: tuple[float, float, float], rng: np.random.Generator
) -> np.ndarray:
    """Each breath's start, length, tidal volume and dead space, to give `needed` L/min."""
    at_rest, growth, size = airway
    quiet, quickening = rng.uniform(10, 17) / size**0.4, rng.uniform(0.22, 0.42) / size
    found, now = [], SECONDS[0]
    while now < SECONDS[-1] - 20:
        flow = needed[int(now - SECONDS[0])]
        rate = quiet + quickening * (flow - 5 * size)
        tidal = flow / rate + at_rest + growth * max(flow / rate + at_rest - 0.6 * size, 0)
        unrest = 0.06 + 0.5 * size / flow  # breathing is more regular at work
        longer, deeper = rng.lognormal(0, [unrest, 0.7 * unrest])
        seconds, tidal = 60 / rate * longer, tidal * longer**0.6 * deeper
        if flow < 15 * size and rng.random() < 0.015:  # a sigh
            seconds, tidal = 1.8 * seconds, 2.6 * tidal
        found.append((now, seconds, tidal))
        now += seconds
    table = np.array(found)
    return np.column_stack([table, dead_space(table[:, 2], *airway)])


@njit
def breathe(table, inputs, volumes, room):
    """End-tidal methane in µmol/L and CO2 in mmHg, and the mmHg × L of CO2 in each breath.

    `inputs` has cardiac output, gut flow, uptake and CO2 production, a row for each second.
    """
    lungs, body, gut, co2_store = volumes
    soluble, co2_soluble = 0.066, 4.0  # blood over gas
    _, gut_flow, source, _ = inputs[0]
    level = room + source / 6.0
    gas = np.array([level, 40.0])  # methane and CO2 in the alveoli
    tissue, wall, venous = soluble * level, soluble * level + source / gut_flow, 47.0
    found, moved = np.empty((len(table), 3)), (1 - np.cos(np.linspace(0, np.pi, _STEPS + 1))) / 2
    for i, (start, seconds, tidal, dead) in enumerate(table):
        held, volume, exhaled = gas.copy(), lungs, 0.0
        for k in range(2 * _STEPS):
            inward = k < _STEPS
            minutes = seconds * (0.42 if inward else 0.58) / _STEPS / 60
            output, gut_flow, source, co2 = inputs[int(start + LEAD_S + seconds * k / 2 / _STEPS)]
            a, b = tidal * moved[k % _STEPS], tidal * moved[k % _STEPS + 1]
            beyond = max(b - max(a, dead), 0.0)  # what moves once the dead space is flushed
            if inward:
                gas = (gas * volume + held * (b - a - beyond)) / (volume + b - a)
                volume += b - a
                gas[0] += room * beyond / volume
            else:
                exhaled, volume = exhaled + gas[1] * beyond, volume - (b - a)
            from_tissue = (output - gut_flow) * (tissue - soluble * gas[0]) * minutes
            from_wall = gut_flow * (wall - soluble * gas[0]) * minutes
            from_blood = output * co2_soluble * (venous - gas[1]) * minutes
            gas += np.array([from_tissue + from_wall, from_blood]) / volume
            tissue -= from_tissue / body
            wall += (source * minutes - from_wall) / gut
            venous += (863 * co2 * minutes - from_blood) / (co2_store * co2_soluble)
        found[i] = gas[0], gas[1], exhaled
    return found


def person(
    kind: Kind, rng: np.random.Generator, laboratory: int | None = None
) -> tuple[pd.DataFrame, dict[str, float]]:
    """A table with a row for each breath, and the truth. People of one `laboratory` share its air
    and its instruments.
    """
    lab = rng if laboratory is None else np.random.default_rng(laboratory)
    size = rng.uniform(*kind.size)
    watts = workload(kind, size, rng)
    uptake = uptake_course(kind, watts, rng)
    co2 = size * rng.uniform(0.2, 0.28) + 0.0105 * follow(watts, 35)
    output = size * rng.uniform(4.5, 6.5) + 0.06 * follow(watts, 30)
    hard = np.maximum(watts / size - 120, 0) / 120  # beyond the threshold, people over-breathe
    tension = rng.uniform(35, 42) + 2 * follow(1.0 * (watts > 0), 60) - 5 * follow(hard, 60)
    needed = 863 * follow(co2, rng.uniform(10, 35)) / tension * np.exp(0.05 * drift(60, rng))

    mask = lab.uniform(0.03, 0.11) * size
    at_rest = mask + 0.15 * size * rng.lognormal(0, 0.25)
    table = breaths(needed, (at_rest, rng.uniform(0.02, 0.08), size), rng)
    kpa = lab.normal(100.3, 1.2) if lab.random() < 0.8 else lab.uniform(85, 98)
    litres_per_mol, room_ppm = 8.314 * 310.15 / kpa, rng.uniform(1.9, 3.0)
    volumes = size * np.array([2.9, 15.0, 1.0, 12.0]) * rng.lognormal(0, [0.2, 0.3, 0.3, 0.2])
    inputs = np.column_stack(
        [output, 0 * output + rng.uniform(0.12, 0.22) * output[0], uptake, co2]
    )
    methane, end_tidal, exhaled = breathe(table, inputs, volumes, room_ppm / litres_per_mol).T

    # Alveoli that blood does not reach dilute both gases, more so at rest.
    start, seconds, tidal, dead = table.T
    time_s = start + seconds
    reached = 1 - rng.uniform(0, 0.06) * np.interp(time_s, SECONDS, output[0] / output)
    ppm = room_ppm + reached * (methane * litres_per_mol - room_ppm)
    columns = {"time_s": time_s, **analyser(time_s, ppm, room_ppm, kpa, rng, lab)}
    rate, per_minute = 60 / seconds, 60 * exhaled / seconds / 863
    tidal = dead + (tidal - dead) / reached
    columns |= cart(kind.cart, tidal, rate, per_minute, reached * end_tidal, size, rng, lab)
    columns |= {"workload_w": np.interp(time_s.round(), SECONDS, watts), "simulated": 1}
    kept = (time_s >= 0) & (time_s <= END_S)
    recording = pd.DataFrame(columns)[kept].round(3).reset_index(drop=True)

    first, last = time_s[kept][[0, -1]]
    during = (first <= SECONDS) & (last >= SECONDS)
    work, rest = (uptake[during & where].mean() for where in (watts > 0, watts == 0))
    truth = {"uptake": uptake[during].mean(), "uptake_work_ratio": work / rest}
    return recording, truth | {"uptake_rest": rest, "dead_space": at_rest}


def analyser(
    time_s: np.ndarray,
    ppm: np.ndarray,
    room_ppm: float,
    kpa: float,
    rng: np.random.Generator,
    lab: np.random.Generator,
) -> dict[str, np.ndarray | float]:
    """Nobody notes its span, its zero or whether it dries the gas. Room air is read beforehand."""
    gain = lab.lognormal(0, 0.03) * (kpa / (kpa - VAPOUR_KPA) if lab.random() < 0.4 else 1)
    seen = follow(np.interp(SECONDS - rng.uniform(0, 8), time_s, ppm), rng.uniform(1, 6))
    zero = np.cumsum((SECONDS > -300) * rng.normal(0, 0.3 / END_S**0.5, len(SECONDS)))
    slow = 1 + 0.015 * drift(rng.uniform(20, 60), rng)
    readings = np.interp(time_s, SECONDS, gain * seen * slow + zero)
    readings *= rng.normal(1, rng.uniform(0.015, 0.04), len(time_s))
    readings += rng.normal(0, 0.05, len(time_s))
    return {"ch4_ppm": readings, "ambient_ppm": gain * room_ppm}


def cart(
    gives: str,
    tidal: np.ndarray,
    rate: np.ndarray,
    co2: np.ndarray,
    end_tidal: np.ndarray,
    size: float,
    rng: np.random.Generator,
    lab: np.random.Generator,
) -> dict[str, np.ndarray]:
    """A flow meter that is not quite linear, and a CO2 sensor that lags at quick breaths."""

    def scatter(sd: float) -> np.ndarray:
        return rng.normal(1, sd, len(rate))

    meter = lab.lognormal(0, 0.025) * (tidal * rate / 25) ** lab.normal(0, 0.015) * scatter(0.02)
    total = meter * tidal * rate
    co2 = meter * co2 * lab.lognormal(0, 0.03) * (rate / 20) ** lab.normal(0, 0.04) * scatter(0.02)
    end_tidal = end_tidal * lab.lognormal(0, 0.02) * scatter(0.01)
    columns = {"minute_ventilation_l_min": total, "breath_rate_per_min": rate}
    guesses = [
        863 * co2 / end_tidal,
        863 * co2 / (5.5 + 0.9 * end_tidal - 2.1 * tidal),  # with arterial CO2 by Jones's line
        np.maximum(total - 0.22 * size * rate, 0.1 * total),
    ]
    return {
        "CO2": columns | {"vco2_l_min": co2, "petco2_mmhg": end_tidal},
        "VE and breath rate": columns,
        "VE alone": {"minute_ventilation_l_min": total},
        "its own V'A": {"V'A (L/min)": guesses[lab.integers(3)]},
    }[gives]

"""Raw breath traces with a known count and uptake, on simulated people.

python -m benchmarks.waveforms [accuracy|size]

The fit is given the true alveolar ventilation, and the instruments are stated to be exact.
"""

import resource
import tempfile
import time
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import signal

import bayesmethane as bm
from benchmarks import people
from benchmarks import truth as sim

ROOM_S = 40.0  # before the mask goes on, and after it comes off
_FINE_HZ = 100


@dataclass(frozen=True)
class Instrument:
    hertz: float
    noise: float  # as a share of the signal
    response_s: tuple[float, float] = (0.03, 0.08)
    co2: bool = False


INSTRUMENTS = {
    "Clean, 5 Hz": Instrument(5.0, 0.02),
    "Smeared, 3.7 Hz, 10 % noise": Instrument(3.7, 0.1, (0.9, 1.6)),
}


def trace(
    table: pd.DataFrame, instrument: Instrument, rng: np.random.Generator
) -> tuple[pd.DataFrame, int]:
    """The methane of `table` as breaths in and out; and how many there are."""
    end_s, room = table["time_s"].iloc[-1], table["ambient_ppm"].iloc[0]
    time_s = np.arange(-ROOM_S, end_s + ROOM_S, 1 / _FINE_HZ)
    per_min = rng.uniform(8, 12) + 0.55 * table["alveolar_ventilation_l_min"]
    regular = np.cumsum(np.interp(time_s, table["time_s"], per_min)) / 60 / _FINE_HZ
    edges = np.cumsum(np.append(0, rng.lognormal(0, 0.12, 2 * int(regular[-1]) + 9)))
    breaths = np.interp(regular, edges, np.arange(len(edges)))
    first, last = np.ceil(np.interp([0, end_s], time_s, breaths))

    # Air is drawn in for 42 % of a breath, and the dead space's comes out first.
    alveolar = (breaths >= first) * (breaths < last) / (1 + np.exp((0.52 - breaths % 1) / 0.02))
    kept = np.exp(-1 / _FINE_HZ / rng.uniform(*instrument.response_s))
    seen = partial(signal.lfilter, [1 - kept], [1, -kept])
    ppm = room + seen(alveolar * (np.interp(time_s, table["time_s"], table["ch4_ppm"]) - room))
    rows = np.arange(0, len(time_s), _FINE_HZ / instrument.hertz).astype(int)
    noisy = ppm[rows] * rng.normal(1, instrument.noise, len(rows))
    found = {"time_s": time_s[rows].round(3), "ch4_ppm": noisy.round(3), "simulated": 1}
    if instrument.co2:
        found["CO2 (%)"] = (5.4 * seen(alveolar)[rows] + rng.normal(0, 0.05, len(rows))).round(2)
    return pd.DataFrame(found), int(last - first)


def trial(name: str, number: int) -> dict[str, object]:
    rng = np.random.default_rng([600, list(INSTRUMENTS).index(name), number])
    table, truth = people.person(people.Kind(), rng)
    raw, count = trace(table, INSTRUMENTS[name], rng)
    cart = table.drop(columns="ch4_ppm")
    recording = bm.read(raw, cart, offsets={"table 1": 0}, **sim.EXACT_OPTIONS)
    summary = sim.quiet_fit(recording, number, **sim.ONE_CHAIN).to_dict()
    uptake = summary["parameters"]["uptake"]
    return {
        "count": len(recording.samples("ch4_ppm")[0]) / count - 1,
        "error": uptake["estimate"] / truth["uptake"] - 1,
        "sd": uptake["sd"] / truth["uptake"],
        "holds": sim.holds(uptake, truth["uptake"]),
        "warned": any(message["code"] == "trace_smeared" for message in summary["messages"]),
    }


def _row(found: pd.DataFrame) -> dict[str, str]:
    return {
        "Breaths: worst error": f"{100 * found['count'].abs().max():.1f} %",
        "Bias": f"{100 * found['error'].mean():+.2f} %",
        "RMS error": sim.rms(found["error"]),
        "Median SD": f"{100 * found['sd'].median():.2f} %",
        "Held": sim.percent(found["holds"]),
    }


def size() -> None:
    """Twelve minutes and two hours at 100 Hz. The memory is this process's peak so far."""
    for minutes in (12, 120):
        time_s = np.arange(0, 60 * minutes - 2 * ROOM_S + 1, 5.0)
        values = {"ch4_ppm": 30.0, "ambient_ppm": 2.0, "alveolar_ventilation_l_min": 12.0}
        table, rng = pd.DataFrame({"time_s": time_s} | values), np.random.default_rng(0)
        raw, breaths = trace(table, Instrument(100.0, 0.05), rng)
        with tempfile.TemporaryDirectory() as folder:
            raw.to_csv(path := Path(folder, "trace.csv"), index=False)
            started = time.process_time()
            found = len(bm.read(path).table)
        seconds = time.process_time() - started
        megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        print(f"{len(raw)} rows: {found} of {breaths} breaths, {seconds:.1f} s, {megabytes:.0f} MB")


if __name__ == "__main__":
    arguments = sim.arguments(__doc__, count=100, studies=["accuracy", "size"])
    if "accuracy" in arguments.studies:
        sim.tabulate(trial, INSTRUMENTS, _row, arguments)
    if "size" in arguments.studies:
        size()

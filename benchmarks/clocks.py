"""How well an offset between two files is found, in simulated people.

    python -m benchmarks.clocks [PEOPLE_OF_EACH_KIND] [SEED]

An outcome is wrong if the offset that is left moves the mass balance, or its work ratio, by
more than 10 %. That is about the half-width of the default model's narrowest intervals.
"""

import sys
from itertools import product
from unittest.mock import patch

import numpy as np
import pandas as pd

import bayesmethane as bm
from benchmarks import people

S = people.SECONDS
WATTS = {
    "one load": people.workload("paper"),
    "stages": people.workload("stages"),
    "ramp and recovery": np.clip((S - 300) / 6, 0, None) * (S < 1400),
    "ramp to the end": np.clip((S - 300) / 8, 0, 190),
}
KINDS = [
    *(people.Kind(), people.Kind(wander=0.2), people.Kind(bursts=2), [*people.KINDS.values()][-1]),
    *(people.Kind(at_work=(-0.5, -0.1)), people.Kind(swings=0.2, jitter=0.1)),
    people.Kind(uptake=(1, 3), wander=0.1),
    people.Kind(delay_s=(2, 15), response_s=(1, 8), wander=0.1),
]
OFFSETS_S = {"in step": (0, 0), "40 to 120 s": (40, 120), "120 to 400 s": (120, 400)}


def balance(table: pd.DataFrame, left_s: float) -> np.ndarray:
    time_s = table["time_s"].to_numpy()
    flow, watts = (
        np.interp(time_s + left_s, time_s, table[name], np.nan, np.nan)
        for name in ("alveolar_ventilation_l_min", "workload_w")
    )
    uptake = flow * (table["ch4_ppm"] - people.ROOM_PPM)
    return np.array([uptake.mean(), uptake[watts > 0].mean() / uptake[watts == 0].mean()])


def outcome(table: pd.DataFrame, offset_s: float) -> str:
    gas = table[["ch4_ppm"]].assign(time_s=table["time_s"] + offset_s)
    recording = bm.read(gas, table.drop(columns="ch4_ppm"))
    said = {message.code: message.values for message in recording.notes + recording.warnings}
    if "offset_in_doubt" in said:
        return "refused"
    left_s = offset_s + said.get("offset_found", {"offset_s": 0})["offset_s"]
    if (abs(np.log(balance(table, left_s) / balance(table, 0))) < 0.1).all():
        return "right" + ", but warned" * bool(said.keys() & {"methane_lags", "methane_leads"})
    return "wrong, with a note" if "offset_unchecked" in said else "wrong"


def main(count: int = 5, seed: int = 1) -> None:
    rng, rows = np.random.default_rng(seed), []
    for (protocol, watts), kind, _ in product(WATTS.items(), KINDS, range(count)):
        with patch.object(people, "workload", return_value=watts):
            table = people.person(kind, rng)[0]
        for clocks, span_s in OFFSETS_S.items():
            offset_s = rng.choice([-1, 1]) * rng.uniform(*span_s)
            rows.append((protocol, clocks, outcome(table, offset_s)))
    protocols, clocks, outcomes = zip(*rows, strict=True)
    print(pd.crosstab([protocols, clocks], np.array(outcomes), rownames=["protocol", "clocks"]))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))

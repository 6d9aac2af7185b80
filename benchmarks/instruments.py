"""A slow sample line and a mixing chamber, on simulated people.

python -m benchmarks.instruments

The instruments are otherwise stated to be exact, so that only these are tried.
"""

import numpy as np
import pandas as pd

import bayesmethane as bm
from benchmarks import people
from benchmarks import truth as sim

# Each with the keywords of `bm.read` that its user would give.
KINDS = {
    "A delay of 5 to 14 s, and a response of 3 to 10 s": (
        people.Kind(delay_s=(5, 14), response_s=(3, 10)),
        {},
    ),
    "A chamber of 1 to 5 L behind a mask of 0.3 L": (
        people.Kind(mask_l=0.3, chamber_l=5.0),
        {"breath": "mixed"},
    ),
}


def trial(name: str, number: int) -> dict[str, object]:
    (kind, told), rng = KINDS[name], np.random.default_rng([500, list(KINDS).index(name), number])
    table, truth = people.person(kind, rng)
    recording = bm.read(table.assign(simulated=1), **sim.EXACT_OPTIONS, **told)
    summary = sim.quiet_fit(recording, number, **sim.ONE_CHAIN).to_dict()
    p = summary["parameters"]
    return {name: sim.holds(p[name], truth[name]) for name in ("uptake", "v_alv")} | {
        "error": p["uptake"]["estimate"] / truth["uptake"] - 1,
        "sd": p["uptake"]["sd"] / truth["uptake"],
        "misfit": not summary["checks"]["describes_data"],
    }


def row(found: pd.DataFrame) -> dict[str, str]:
    return {
        "RMS error": sim.rms(found["error"]),
        "Median SD": f"{100 * found['sd'].median():.2f} %",
        "`uptake` held": sim.percent(found["uptake"]),
        "`v_alv` held": sim.percent(found["v_alv"]),
        "No headline": str(found["misfit"].sum()),
    }


if __name__ == "__main__":
    sim.tabulate(trial, KINDS, row, sim.arguments(__doc__, count=100))

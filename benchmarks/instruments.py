"""Fits that allow for an instrument's fault, beside those that do not, on simulated people.

python -m benchmarks.instruments [line|zero|ramp|span|mixed]

These people make no methane outside the gut, so `k_pr_rpt` is fixed at 0.
"""

from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pandas as pd

import bayesmethane as bm
from benchmarks import people
from benchmarks import truth as sim

_LOW = (1.2, 1.2)


@dataclass(frozen=True)
class Study:
    """`told` has the keywords of `bm.read` that allow for the fault. The plain fit goes without
    them, on the same person as `plain_kind`, if that differs, and with `plain_fixed`.
    """

    label: str
    kind: people.Kind
    told: dict[str, object] = field(default_factory=dict)
    plain_kind: people.Kind | None = None
    plain_fixed: dict[str, float] = field(default_factory=dict)


STUDIES = {
    "line": Study(
        "A delay of 5 to 14 s, and a response of 3 to 10 s",
        people.Kind(delay_s=(5, 14), response_s=(3, 10)),
        plain_fixed={"analyser_delay": 0.0, "analyser_response": 0.0},
    ),
    "zero": Study(
        "1.2 µmol/min; the zero walks at random by 0.3 ppm",
        people.Kind(uptake=_LOW, zero_walk=0.3),
        {"zero_drift": 0.3},
    ),
    "ramp": Study(
        "1.2 µmol/min; the zero moves steadily by 0.3 ppm",
        people.Kind(uptake=_LOW, zero_ramp=0.3),
        {"zero_drift": 0.3},
    ),
    "span": Study("The span is off by 5 %", people.Kind(span_sd=0.05), {"calibration_sd": 0.05}),
    "mixed": Study(
        "A chamber of 1 to 5 L behind a mask of 0.3 L",
        people.Kind(mask_l=0.3, chamber_l=5.0),
        {"breath": "mixed"},
        plain_kind=people.Kind(mask_l=0.3),
    ),
}


def trial(name: str, plain: bool, number: int) -> dict[str, object]:
    study, rng = STUDIES[name], np.random.default_rng([500, list(STUDIES).index(name), number])
    table, truth = people.person((plain and study.plain_kind) or study.kind, rng)
    recording = bm.read(table.assign(simulated=1), **{} if plain else study.told)
    fixed = {"k_pr_rpt": 0.0} | (study.plain_fixed if plain else {})
    summary = sim.quiet_fit(recording, number, fixed=fixed, **sim.ONE_CHAIN).to_dict()
    p = summary["parameters"]
    return {name: sim.holds(p[name], truth[name]) for name in ("uptake", "v_alv")} | {
        "error": p["uptake"]["estimate"] / truth["uptake"] - 1,
        "sd": p["uptake"]["sd"] / truth["uptake"],
        "misfit": not summary["checks"]["describes_data"],
    }


def row(found: pd.DataFrame) -> dict[str, str]:
    errors = 100 * found["error"]
    return {
        "Recordings": str(len(found)),
        "Error: RMS, worst": f"{np.sqrt(np.mean(errors**2)):.1f} %, {errors.abs().max():.1f} %",
        "Median SD": f"{100 * found['sd'].median():.1f} %",
        "`uptake` held": f"{100 * found['uptake'].mean():.0f} %",
        "`v_alv` held": f"{100 * found['v_alv'].mean():.0f} %",
        "Misfit warnings": str(found["misfit"].sum()),
    }


def main() -> None:
    args = sim.arguments(__doc__, count=100, studies=list(STUDIES))
    for i, name in enumerate(args.studies):
        # The plain fits fail by so much that fewer of them show it.
        for plain, count in ((False, args.count), (True, max(args.count // 4, 1))):
            cells = row(sim.repeat(partial(trial, name, plain), count, args.workers))
            if not (i or plain):
                sim.print_row(["Simulated", *cells], header=True)
            sim.print_row(["… not allowed for" if plain else STUDIES[name].label, *cells.values()])


if __name__ == "__main__":
    main()

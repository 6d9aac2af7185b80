"""The default fit beside the paper's formula, on simulated people who break its assumptions.

python -m benchmarks.untidy [people|broken|perfusion]

The fit is given the true alveolar ventilation, and the instruments are stated to be exact. So these
studies try the model of the gut alone; `benchmarks.defaults` tries what users run.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from benchmarks import people
from benchmarks import truth as sim

_WANDERS, _, _BURSTS, _FALLS = list(people.KINDS.values())[1:5]
PERFUSION = {
    "Constant gut flow; uptake wanders": _WANDERS,
    "Constant gut flow; two bursts": _BURSTS,
    "Constant gut flow; uptake falls during work": _FALLS,
    "Exponent −0.8; steady uptake": people.Kind(exponent=-0.8),
    "Exponent 1; steady uptake": people.Kind(exponent=1.0),
    "Exponent −0.8; uptake wanders": replace(_WANDERS, exponent=-0.8),
}
ALL = people.KINDS | people.BROKEN | PERFUSION
CAUSES = dict(
    zip(
        people.BROKEN,
        [{"methane_late", "methane_early"}, {"uptake_mirrors_ventilation"}, {"low_work_ratio"}],
        strict=True,
    )
)


def trial(name: str, number: int, **options: object) -> dict[str, object]:
    table, truth = people.person(
        ALL[name], np.random.default_rng([400, list(ALL).index(name), number])
    )
    settings = dict(sim.ONE_CHAIN)
    # A gut-flow verdict is judged as users get it, at 95 %.
    settings |= (
        {"model": "perfusion", "interval": 0.95, "target_accept": 0.95} if name in PERFUSION else {}
    )
    summary = sim.quiet_fit(table, number, **settings | options).to_dict()
    p, codes = summary["parameters"], {m["code"]: m["values"] for m in summary["messages"]}
    signs = {sign["code"] for sign in codes.get("misfit", {}).get("signs", [])}
    methods = {"error": p, "formula": summary["steady_state"], "squares": summary["least_squares"]}
    found = {key: x["uptake"]["estimate"] / truth["uptake"] - 1 for key, x in methods.items()}
    found |= {f"holds {n}": sim.holds(p[n], x) for n, x in truth.items() if n in p}
    if exponent := p.get("gut_flow_exponent"):
        found |= {"exponent": exponent["estimate"], "exponent sd": exponent["sd"]}
        found["holds exponent"] = sim.holds(exponent, ALL[name].exponent)
        # The verdict itself would be withheld from chains as short as these.
        found["excludes 0"] = not sim.holds(exponent, 0.0)
    return found | {
        "sd": p["uptake"]["sd"] / truth["uptake"],
        "misfit": not summary["checks"]["describes_data"],
        "unbalanced": "balance_disagrees" in codes,
        "named": bool(signs & CAUSES.get(name, set())),
        "signs": " ".join(sorted(signs)),
    }


def people_row(found: pd.DataFrame) -> dict[str, str]:
    ratio = found.get("holds uptake_work_ratio")
    return {
        "Fit": sim.rms(found["error"]),
        "Formula": sim.rms(found["formula"]),
        "Least squares": sim.rms(found["squares"]),
        "Bias": f"{100 * found['error'].mean():+.2f} %",
        "Median SD": f"{100 * found['sd'].median():.2f} %",
        "Mean held": sim.percent(found["holds uptake"]),
        "Work ratio held": "–" if ratio is None else sim.percent(ratio),
        "Misfit warnings": str(found["misfit"].sum()),
        "Balance warnings": str(found["unbalanced"].sum()),
    }


def broken_row(found: pd.DataFrame) -> dict[str, str]:
    return {"Caught": str(found["misfit"].sum()), "Cause named": str(found["named"].sum())}


def perfusion_row(found: pd.DataFrame) -> dict[str, str]:
    return {
        "Mean estimate": f"{found['exponent'].mean():+.2f}",
        "Median SD": f"{found['exponent sd'].median():.2f}",
        "Held": sim.percent(found["holds exponent"]),
        "Exclude 0": sim.percent(found["excludes 0"]),
    }


STUDIES = {
    "people": (people.KINDS, people_row),
    "broken": (people.BROKEN, broken_row),
    "perfusion": (PERFUSION, perfusion_row),
}


def main() -> None:
    args = sim.arguments(__doc__, count=100, studies=list(STUDIES))
    for study in args.studies:
        sim.tabulate(trial, *STUDIES[study], args)


if __name__ == "__main__":
    main()

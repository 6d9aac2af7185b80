"""The default fit beside the paper's formula, on simulated people who break its assumptions.

python -m benchmarks.untidy [people|free|broken|perfusion]

These people make no methane outside the gut, so `k_pr_rpt` is fixed at 0. `free` fits two
of the kinds again without that knowledge, as a user would.
"""

from dataclasses import replace
from functools import partial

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
    settings = sim.ONE_CHAIN | {"fixed": {"k_pr_rpt": 0.0}}
    # A gut-flow verdict is judged as users get it, at 95 %.
    settings |= {"model": "perfusion", "interval": 0.95} if name in PERFUSION else {}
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


def rms(errors: pd.Series) -> str:
    return f"{100 * np.sqrt(np.mean(errors**2)):.2f} %"


def people_row(found: pd.DataFrame) -> dict[str, str]:
    ratio = found.get("holds uptake_work_ratio")
    return {
        "Fit": rms(found["error"]),
        "Formula": rms(found["formula"]),
        "Least squares": rms(found["squares"]),
        "Mean held": f"{found['holds uptake'].mean():.0%}",
        "Work ratio held": "–" if ratio is None else f"{ratio.mean():.0%}",
        "Misfit warnings": str(found["misfit"].sum()),
        "Balance warnings": str(found["unbalanced"].sum()),
    }


def broken_row(found: pd.DataFrame) -> dict[str, str]:
    return {"Caught": str(found["misfit"].sum()), "Cause named": str(found["named"].sum())}


def perfusion_row(found: pd.DataFrame) -> dict[str, str]:
    return {
        "Mean estimate": f"{found['exponent'].mean():+.2f}",
        "Median SD": f"{found['exponent sd'].median():.2f}",
        "Held": f"{found['holds exponent'].mean():.0%}",
        "Exclude 0": f"{found['excludes 0'].mean():.0%}",
    }


STUDIES = {
    "people": (people.KINDS, people_row, {}),
    "free": (list(people.KINDS)[:2], people_row, {"fixed": {}}),
    "broken": (people.BROKEN, broken_row, {}),
    "perfusion": (PERFUSION, perfusion_row, {}),
}


def main() -> None:
    args = sim.arguments(__doc__, count=100, studies=list(STUDIES))
    for kinds, row, options in (STUDIES[study] for study in args.studies):
        for i, name in enumerate(kinds):
            cells = row(sim.repeat(partial(trial, name, **options), args.count, args.workers))
            if i == 0:
                sim.print_row([f"Simulated, {args.count} of each", *cells], header=True)
            sim.print_row(
                [name, *(cell.replace("%", " %").replace("  ", " ") for cell in cells.values())]
            )
        print()


if __name__ == "__main__":
    main()

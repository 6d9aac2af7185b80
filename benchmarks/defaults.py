"""The fit with no option, on people who breathe in and out and laboratories that state nothing.

python -m benchmarks.defaults [people|perfusion|priors]

Only the sampler's effort is less than a user's. Intervals are 90 % ones, but whether a gut is said
to change is judged at the 95 % that users get.
"""

from functools import partial

import numpy as np
import pandas as pd

import bayesmethane as bm
from bayesmethane.analyses.extensions import with_verdicts
from bayesmethane.model.model_file import load_model
from bayesmethane.report.restating import restate
from benchmarks import truth as sim
from benchmarks.breathing import CARTS, Kind, person

_CO2, _RATE, _VE, _OWN = CARTS
KINDS = {
    "CO2; a step; steady": Kind(_CO2),
    "VE and breath rate; a step; steady": Kind(_RATE),
    "Its own V'A; a step; steady": Kind(_OWN),
    "CO2; a ramp; steady": Kind(_CO2, "ramp"),
    "VE alone; a ramp; steady": Kind(_VE, "ramp"),
    "VE alone; a step; wandering": Kind(_VE, gut="wandering"),
    "CO2; a step; falling at work": Kind(_CO2, gut="falling"),
    "CO2; a step; bursting": Kind(_CO2, gut="bursting"),
    "VE and breath rate; a ramp; stepping down": Kind(_RATE, "ramp", "stepping down"),
    "CO2; a step; a steady low producer": Kind(_CO2, uptake=(0.4, 1.5)),
}
PERFUSION = list(KINDS)[1:2]


def recording(name: str, number: int) -> tuple[bm.Recording, dict[str, float]]:
    table, truth = person(
        KINDS[name], np.random.default_rng([2023, list(KINDS).index(name), number])
    )
    return bm.read(table), truth


def trial(name: str, number: int, **options: object) -> dict[str, object]:
    data, truth = recording(name, number)
    fit = sim.quiet_fit(data, number, **sim.ONE_CHAIN | options)
    summary, usual = fit.typed, restate(fit, 0.95).typed
    # A verdict is withheld from chains as short as these, which would flatter a steady gut.
    usual = with_verdicts(usual.replace(diagnostics=usual.diagnostics.replace(converged=True)))
    p, ratio = summary.parameters, usual.parameters["uptake_work_ratio"]
    found = {f"holds {n}": p[n].lower <= x <= p[n].upper for n, x in truth.items() if n in p}
    return found | {
        "error": p["uptake"].estimate / truth["uptake"] - 1,
        "sd": p["uptake"].sd / truth["uptake"],
        "formula": summary.steady_state["uptake"].estimate / truth["uptake"] - 1,
        "ratio error": ratio.estimate / truth["uptake_work_ratio"] - 1,
        "ratio sd": ratio.sd / truth["uptake_work_ratio"],
        "falls": ratio.upper < 1,
        "changes": usual.constant_uptake.verdict == "rejected" or not ratio.lower < 1 < ratio.upper,
        "flow changes": bool(usual.gut_flow and usual.gut_flow.rejects_paper),
        "misfit": not summary.checks.describes_data,
        "warnings": " ".join(m.code for m in summary.messages if m.level == "warning"),
        "steps": float(fit.idata["sample_stats"]["n_steps"].mean()),
    }


def people_row(found: pd.DataFrame) -> dict[str, str]:
    return {
        "Fit": sim.rms(found["error"]),
        "Formula": sim.rms(found["formula"]),
        "Bias": f"{100 * found['error'].mean():+.1f} %",
        "Mean held": sim.percent(found["holds uptake"]),
        "Work ratio held": sim.percent(found["holds uptake_work_ratio"]),
        "Said to change": sim.percent(found["changes"]),
        "Said to fall": sim.percent(found["falls"]),
        "No headline": sim.percent(found["misfit"]),
    }


def perfusion_row(found: pd.DataFrame) -> dict[str, str]:
    return {
        "Work ratio held": sim.percent(found["holds uptake_work_ratio"]),
        "Uptake said to change": sim.percent(found["changes"]),
        "Gut flow said to change": sim.percent(found["flow changes"]),
        "Either": sim.percent(found["changes"] | found["flow changes"]),
    }


# Where ordinary people and instruments differ from a prior's middle, or from a fixed value.
MOVES = {
    "v_alv": (1.5, 6.0),
    "v_rpt": (7.0, 30.0),
    "v_gut": (0.4, 2.5),
    "k_met": (0.001, 0.1),
    "q0": (0.1, 0.25),
    "lambda_air": (0.03, 0.1),
    "k_pr_gut": (1.0, 100.0),
    "production_change": (0.01, 0.25),
    "production_time": (2.0, 25.0),
    "effort_effect": (-0.3, 0.3),
    "effort_lag": (-20.0, 80.0),
    "analyser_delay": (-5.0, 20.0),
    "noise_correlated": (0.008, 0.1),
    "noise_time": (20.0, 100.0),
}


def moved(name: str | None, middle: float, number: int) -> dict[str, float]:
    """Uptake and the work ratio, less the errors that breath cannot see and so only add chance."""
    model = load_model("default")
    if entry := model.parameters.get(name):
        key = "median" if entry.prior == "LogNormal" else "mean"
        model = model.with_entries({name: entry.model_copy(update={key: middle})})
    elif name:
        model = load_model(model, {name: middle})
    data, _ = recording(list(KINDS)[1], number)
    draws = sim.quiet_fit(data, number, model=model, **sim.ONE_CHAIN).idata["posterior"]
    return {n: float(np.log(draws[n]).mean()) for n in ("uptake", "uptake_work_ratio")}


def priors(count: int, workers: int) -> None:
    sim.print_row([f"Moved, in {count} people", "To", "Uptake", "Work ratio"], header=True)
    base = sim.repeat(partial(moved, None, 0.0), count, workers)
    for name, middles in MOVES.items():
        shifts = [sim.repeat(partial(moved, name, x), count, workers) - base for x in middles]
        cells = (", ".join(f"{100 * s[n].mean():+.1f} %" for s in shifts) for n in base)
        sim.print_row([f"`{name}`", ", ".join(f"{x:g}" for x in middles), *cells])


def main() -> None:
    args = sim.arguments(__doc__, count=100, studies=["people", "perfusion", "priors"])
    if "people" in args.studies:
        sim.tabulate(trial, KINDS, people_row, args)
    if "perfusion" in args.studies:
        sim.tabulate(
            partial(trial, model="perfusion", target_accept=0.95), PERFUSION, perfusion_row, args
        )
    if "priors" in args.studies:
        priors(min(args.count, 4), args.workers)


if __name__ == "__main__":
    main()

"""The model as formulas, found by running its own equations on symbols."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from sympy import Expr, Symbol

from bayesmethane.arrays import Floats
from bayesmethane.model.parameters import PARAMETERS
from bayesmethane.model.problem import Problem
from bayesmethane.physiology import equations, steady_state
from bayesmethane.physiology.parameters import GUT_FLOW_EXPONENT, Quantity
from bayesmethane.recordings.recording import CARDIAC_OUTPUT, METHANE, VENTILATION
from bayesmethane.solvers import grid

STATES = (
    Quantity("c_alv", "µmol/L", "methane in alveolar air"),
    Quantity("c_rpt", "µmol/L", "methane in the rest of the body"),
    Quantity("c_gut", "µmol/L", "methane in the gut"),
)
_INPUTS = {
    grid.VENTILATION: Quantity(VENTILATION, "L/min", "alveolar ventilation, as recorded"),
    grid.CARDIAC_OUTPUT: Quantity(CARDIAC_OUTPUT, "L/min", "cardiac output"),
    grid.RELATIVE_AMBIENT: Quantity("relative_ambient", "1", "room air over its mean"),
}
_BETWEEN_ROWS = (
    Quantity("last_cardiac_output", "L/min", "cardiac output on the last row"),
    Quantity("next_cardiac_output", "L/min", "cardiac output on the next row"),
    Quantity("way_to_next_row", "1", "share of the time from the last row to the next"),
)
_GUT_FLOW = Quantity("gut_flow_l_min", "L/min", "blood flow through the gut")
_SERIES = {
    "alveolar_ppm": Quantity(METHANE, "ppm", "methane in alveolar breath"),
    "arterial_umol_l": Quantity("arterial_umol_l", "µmol/L", "methane in arterial blood"),
    "venous_umol_l": Quantity("venous_umol_l", "µmol/L", "methane in mixed venous blood"),
    _GUT_FLOW.name: _GUT_FLOW,
}


class State(NamedTuple):
    start: Expr
    rate: Expr


class Input(NamedTuple):
    """From each row to the next, it runs straight from `start` to `end`."""

    start: Floats
    end: Floats


@dataclass(frozen=True)
class Formulas:
    """`minutes` are the times of the inputs' rows."""

    states: dict[Quantity, State]
    rules: dict[Quantity, Expr]
    constants: dict[Quantity, float]
    inputs: dict[Quantity, Input]
    minutes: Floats


def trace(problem: Problem) -> Formulas:
    p = problem.complete({name: Symbol(name) for name in problem.entries})
    rules: dict[Quantity, Expr] = {PARAMETERS[n]: p[n] for n in p if n not in problem.entries}
    p = {name: Symbol(name) for name in p}

    state = tuple(Symbol(quantity.name) for quantity in STATES)
    ventilation, output, ambient = (Symbol(quantity.name) for quantity in _INPUTS.values())
    series = equations.series(state, output, p)
    rules |= {quantity: series[name] for name, quantity in _SERIES.items()}
    inhaled = ambient * p["ambient_ppm"] / p["molar_volume"]
    flow_gut = Symbol(_GUT_FLOW.name)
    drive = (ventilation * p["ventilation_scale"], output, inhaled, flow_gut, p["uptake"])
    rates = equations.rates(state, drive, tuple(p[name] for name in equations.BODY))

    table = problem.grid_at(problem.time_s, np.empty(0)).inputs
    rows, following = table[1:], np.vstack([table[2:], table[-1]])
    inputs = {q: Input(rows[:, column], following[:, column]) for column, q in _INPUTS.items()}
    if problem.fixed.get(GUT_FLOW_EXPONENT.name) != 0:
        # The solvers take gut flow at the rows, and run it straight between them.
        last, coming, late = (Symbol(quantity.name) for quantity in _BETWEEN_ROWS)
        early_flow, late_flow = (equations.gut_flow(output, p) for output in (last, coming))
        rules[_GUT_FLOW] = early_flow + late * (late_flow - early_flow)
        steps = [Input(x, x) for x in inputs[_INPUTS[grid.CARDIAC_OUTPUT]]]
        steps.append(Input(np.zeros(len(rows)), np.ones(len(rows))))
        inputs |= zip(_BETWEEN_ROWS, steps, strict=True)

    opening = {
        Quantity(f"opening_{q.name}", q.unit, f"{q.meaning}, at the start"): table[0, column]
        for column, q in _INPUTS.items()
    }
    ventilation, output, ambient = (Symbol(quantity.name) for quantity in opening)
    ventilation *= p["ventilation_scale"] * p.get("ventilation_before", 1)
    starts = steady_state.concentrations(ventilation, output, ambient * p["ambient_ppm"], p)

    used = names_in(*starts, *rates, *rules.values())
    return Formulas(
        states=dict(zip(STATES, map(State, starts, rates), strict=True)),
        rules=rules,
        constants={PARAMETERS[n]: problem.nominal[n] for n in problem.entries if n in used}
        | opening,
        inputs=inputs,
        minutes=(problem.time_s - problem.time_s[0]) / 60,
    )


def names_in(*formulas: Expr) -> set[str]:
    return {symbol.name for formula in formulas for symbol in formula.free_symbols}


def infix(formula: Expr) -> str:
    """As both SBML and PEtab read it."""
    return str(formula).replace("**", "^")

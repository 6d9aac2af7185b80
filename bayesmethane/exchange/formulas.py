"""The model as formulas, found by running its own equations on symbols."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from sympy import Expr, Symbol

from bayesmethane.arrays import Floats
from bayesmethane.model.parameters import PARAMETERS
from bayesmethane.model.problem import Problem
from bayesmethane.physiology import equations, steady_state
from bayesmethane.physiology.parameters import Quantity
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
_SERIES = {
    "alveolar_ppm": Quantity(METHANE, "ppm", "methane in alveolar breath"),
    "arterial_umol_l": Quantity("arterial_umol_l", "µmol/L", "methane in arterial blood"),
    "venous_umol_l": Quantity("venous_umol_l", "µmol/L", "methane in mixed venous blood"),
    "gut_flow_l_min": Quantity("gut_flow_l_min", "L/min", "blood flow through the gut"),
}


class State(NamedTuple):
    start: Expr
    rate: Expr


@dataclass(frozen=True)
class Formulas:
    """`inputs` are linear between `minutes`."""

    states: dict[Quantity, State]
    rules: dict[Quantity, Expr]
    constants: dict[Quantity, float]
    inputs: dict[Quantity, Floats]
    minutes: Floats


def trace(problem: Problem) -> Formulas:
    p = problem.complete({name: Symbol(name) for name in problem.entries})
    rules = {PARAMETERS[name]: p[name] for name in p if name not in problem.entries}
    p = {name: Symbol(name) for name in p}

    state = tuple(Symbol(quantity.name) for quantity in STATES)
    ventilation, output, ambient = (Symbol(quantity.name) for quantity in _INPUTS.values())
    series = equations.series(state, output, p)
    rules |= {quantity: series[name] for name, quantity in _SERIES.items()}
    inhaled = ambient * p["ambient_ppm"] / p["molar_volume"]
    flow_gut = Symbol(_SERIES["gut_flow_l_min"].name)
    drive = (ventilation * p["ventilation_scale"], output, inhaled, flow_gut, p["uptake"])
    rates = equations.rates(state, drive, tuple(p[name] for name in equations.BODY))

    table = problem.grid_at(problem.time_s, np.empty(0)).inputs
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
        inputs={quantity: table[1:, column] for column, quantity in _INPUTS.items()},
        minutes=(problem.time_s - problem.time_s[0]) / 60,
    )


def names_in(*formulas: Expr) -> set[str]:
    return {symbol.name for formula in formulas for symbol in formula.free_symbols}


def infix(formula: Expr) -> str:
    """As both SBML and PEtab read it."""
    return str(formula).replace("**", "^")

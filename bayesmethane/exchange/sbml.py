"""Formulas as an SBML document, of level 3."""

import html
from collections.abc import Iterable

import libsbml
import numpy as np

from bayesmethane.arrays import Floats, Indices
from bayesmethane.exchange.formulas import Formulas, Input, infix
from bayesmethane.physiology.parameters import Quantity

# Each of our units: its id, and as SBML's own units its kind, power of ten and multiplier.
_UNITS = {
    "1": ("dimensionless", libsbml.UNIT_KIND_DIMENSIONLESS, 0, 1),
    "L": ("litre", libsbml.UNIT_KIND_LITRE, 0, 1),
    "mol": ("mole", libsbml.UNIT_KIND_MOLE, 0, 1),
    "µmol": ("micromole", libsbml.UNIT_KIND_MOLE, -6, 1),
    "min": ("minute", libsbml.UNIT_KIND_SECOND, 0, 60),
    "ppm": ("ppm", libsbml.UNIT_KIND_DIMENSIONLESS, -6, 1),
}
# Where each state is: the compartment's id, its name, and the parameter that is its volume.
_COMPARTMENTS = {
    "c_alv": ("lungs", "lungs", "v_alv"),
    "c_rpt": ("body", "rest of the body", "v_rpt"),
    "c_gut": ("gut", "gut", "v_gut"),
}
# libRoadRunner restarts at each piece, so it misses no short burst, but it fails if an output is
# due at that very instant. So each piece takes over this many minutes after its row.
_LATE = 1e-8


def document(formulas: Formulas, name: str, notes: Iterable[str]) -> libsbml.SBMLDocument:
    whole = libsbml.SBMLDocument(3, 2)
    model = whole.createModel("methane")
    model.setName(html.escape(name))  # libSBML takes what looks like an entity for one
    paragraphs = "".join(f"<p>{html.escape(text)}</p>" for text in notes)
    model.setNotes(f'<body xmlns="http://www.w3.org/1999/xhtml">{paragraphs}</body>')
    model.setTimeUnits(_unit(model, "min"))
    model.setSubstanceUnits(_unit(model, "µmol"))
    model.setVolumeUnits(_unit(model, "L"))

    for quantity, value in formulas.constants.items():
        _parameter(model, quantity, constant=True).setValue(value)
    for quantity, series in formulas.inputs.items():
        _parameter(model, quantity, constant=False)
        line = _piecewise(formulas.minutes, series, _unit(model, quantity.unit))
        _rule(model.createAssignmentRule(), quantity.name, libsbml.parseL3Formula(line))
    for quantity, formula in formulas.rules.items():
        _parameter(model, quantity, constant=False)
        _rule(model.createAssignmentRule(), quantity.name, _math(infix(formula)))
    for quantity, state in formulas.states.items():
        _species(model, quantity)
        _start(model, quantity.name, infix(state.start))
        _rule(model.createRateRule(), quantity.name, _math(infix(state.rate)))
    return whole


def _unit(model: libsbml.Model, text: str) -> str:
    """The id of a unit such as "L/min", which is defined on first use."""
    factors = [_UNITS[factor] for factor in text.split("/")]
    name = "_per_".join(factor[0] for factor in factors)
    if not (model.getUnitDefinition(name) or libsbml.Unit.isUnitKind(name, 3, 2)):
        definition = model.createUnitDefinition()
        definition.setId(name)
        for i, (_, kind, scale, multiplier) in enumerate(factors):
            unit = definition.createUnit()
            unit.setKind(kind)
            unit.setScale(scale)
            unit.setMultiplier(multiplier)
            unit.setExponent(-1 if i else 1)
    return name


def _parameter(model: libsbml.Model, quantity: Quantity, constant: bool) -> libsbml.Parameter:
    parameter = model.createParameter()
    parameter.setId(quantity.name)
    parameter.setName(quantity.meaning)
    parameter.setUnits(_unit(model, quantity.unit))
    parameter.setConstant(constant)
    return parameter


def _species(model: libsbml.Model, quantity: Quantity) -> None:
    place, name, volume = _COMPARTMENTS[quantity.name]
    compartment = model.createCompartment()
    compartment.initDefaults()
    compartment.setId(place)
    compartment.setName(name)
    # PEtab can estimate a parameter, but not a compartment's size. A rule joins the two, since with
    # an initial assignment pyPESTO would start from the amount in the old volume.
    compartment.setConstant(False)
    _rule(model.createAssignmentRule(), place, _math(volume))
    species = model.createSpecies()
    species.initDefaults()
    species.setId(quantity.name)
    species.setName(quantity.meaning)
    species.setCompartment(place)
    species.setSubstanceUnits(model.getSubstanceUnits())


def _start(model: libsbml.Model, name: str, formula: str) -> None:
    assignment = model.createInitialAssignment()
    assignment.setSymbol(name)
    assignment.setMath(_math(formula))


def _rule(rule: libsbml.Rule, name: str, math: libsbml.ASTNode) -> None:
    rule.setVariable(name)
    rule.setMath(math)


def _math(formula: str) -> libsbml.ASTNode:
    """The equations' numbers are all pure, and libSBML checks units only if it is told so."""
    root = libsbml.parseL3Formula(formula)
    nodes = [root]
    for node in nodes:
        nodes += map(node.getChild, range(node.getNumChildren()))
        if node.isNumber():
            node.setUnits("dimensionless")
    return root


def _piecewise(minutes: Floats, series: Input, unit: str) -> str:
    """Rows on one straight line make one piece. The last row's value holds for ever."""
    start, end = series
    slopes = np.append((end - start)[:-1] / np.diff(minutes), 0)
    breaks = (abs(np.diff(slopes)) > 1e-11 * abs(start).max()) | (start[1:] != end[:-1])
    rows = np.append(0, 1 + np.flatnonzero(breaks))

    def pieces(rows: Indices) -> str:
        """Halved again and again, so that a solver finds its piece in a few steps."""
        if half := len(rows) // 2:
            early, late = pieces(rows[:half]), pieces(rows[half:])
            return f"piecewise({early}, time < {minutes[rows[half]] + _LATE} minute, {late})"
        (i,) = rows
        ramp = f" + {slopes[i]} {unit} * (time - {minutes[i]} minute) / 1 minute"
        return f"{start[i]} {unit}{ramp if slopes[i] else ''}"

    return pieces(rows)

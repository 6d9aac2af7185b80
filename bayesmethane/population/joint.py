"""The posterior of a cohort, as a target for the sampler."""

import math
from collections.abc import Callable, Mapping
from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np

from bayesmethane.arrays import Value, Values
from bayesmethane.model.parameters import EFFECT, MEDIAN
from bayesmethane.model.parts.analyser import SPAN
from bayesmethane.model.priors import Prior, prior_numbers, prior_structure
from bayesmethane.model.scales import REAL, Variable
from bayesmethane.population.cohort import ROOM, SCALE, Cohort
from bayesmethane.population.hierarchy import Z, hierarchy_data
from bayesmethane.population.pilot import Pilot, run_pilot
from bayesmethane.sampling.coordinates import Coordinates, Pool, Shift
from bayesmethane.sampling.single import noise_moves, pooled, typical
from bayesmethane.sampling.target import Target

if TYPE_CHECKING:
    import pymc as pm


def population_target(cohort: Cohort, solver: str) -> Target:
    # Breath does not depend on mu once uptake is given, so its posterior is its prior.
    priors = {name: prior for name, prior in cohort.priors.items() if name != "mu"}
    variables = free_variables(cohort, priors)
    pilot = run_pilot(cohort)
    data = hierarchy_data(cohort, pilot)
    clear = data["clear"] > 0
    weights = clear / max(clear.sum(), 1)
    data |= cohort.chain_data | {
        "rows": cohort.rows,
        "readings": cohort.readings,
        "priors": prior_numbers(priors),
        "typical": np.median([typical(problem) for problem in cohort.problems], axis=0),
        "mean_design": weights @ cohort.design,
        "mean_spread": np.bincount(cohort.method, weights * cohort.uncertain[SCALE].spread),
    }

    def build(data: Values) -> "pm.Model":
        from bayesmethane.population.density import pymc_model

        return pymc_model(cohort, priors, variables, solver, data)

    coordinates = Coordinates(variables, _moves(cohort, variables))
    layout = [(name, v.like or v.length) for name, v in variables.items()]
    shape = (layout, len(coordinates.moves), list(cohort.fixed), list(cohort.held))
    return Target(
        structure=repr(("population", solver, prior_structure(priors), shape)),
        build=build,
        data=data,
        coordinates=coordinates,
        start=_start(priors, variables, pilot, clear),
        compiled=solver == "compiled",
    )


def free_variables(cohort: Cohort, priors: Mapping[str, Prior]) -> dict[str, Variable]:
    """`priors`; the standard errors that all recordings share; and the z of each level."""
    recordings = Variable(REAL, len(cohort.problems), like="subject")
    subjects = Variable(REAL, len(cohort.subjects), like="visits")
    # Scalars come first, so that their places are known when the graph is compiled.
    variables = {name: Variable(prior.bounds) for name, prior in priors.items() if name != EFFECT}
    if cohort.uncertain[ROOM]:
        variables["room_error"] = Variable(REAL)
    if cohort.uncertain[SCALE]:
        variables["ventilation_error"] = Variable(REAL, int(cohort.method.max()) + 1)
    if cohort.uncertain[ROOM]:
        variables[ROOM + Z] = recordings
    if cohort.terms:
        variables[EFFECT] = Variable(priors[EFFECT].bounds, len(cohort.terms), like="mean_design")
    return variables | {"uptake" + Z: recordings} | {name + Z: subjects for name in cohort.varying}


def _start(
    priors: Mapping[str, Prior], variables: Mapping[str, Variable], pilot: Pilot, clear: Value
) -> dict[str, Value]:
    start = {name: np.zeros(variable.length or ()) for name, variable in variables.items()}
    for name, prior in priors.items():
        found = pilot.values.get(name.removesuffix(MEDIAN), prior.centre)
        if np.ndim(found):
            found = np.median(found[clear]) if clear.any() else prior.centre
        start[name] += found if prior.bounds[0] < found < prior.bounds[1] else prior.centre
    return start


def _moves(cohort: Cohort, variables: Mapping[str, Variable]) -> tuple[Shift | Pool, ...]:
    logs = {name for name, variable in variables.items() if variable.bounds == (0, math.inf)}

    def weighted(name: str, weights: str, sign: int) -> Callable[[Values, ModuleType], Value]:
        def amount(known: Values, xp: ModuleType) -> Value:
            return sign * (known[name] * known[weights]).sum(
                axis=-1, keepdims=np.ndim(known[name]) > 1
            )

        return amount

    shifts = []
    if cohort.terms:  # the data fix the uptake at the mean of the covariates
        shifts.append(Shift("uptake_median", weighted(EFFECT, "mean_design", 1)))
    if cohort.uncertain[SCALE]:
        per_ventilation = weighted("ventilation_error", "mean_spread", -1)
        shifts += [Shift(n + MEDIAN, per_ventilation) for n in ("uptake", "v_alv")]
        shifts.append(Shift("v_alv", per_ventilation))
    if SPAN in logs:
        shifts.append(Shift("uptake_median", lambda known, xp: xp.log(known[SPAN])))
    moves: list[Shift | Pool] = [shift for shift in shifts if shift.name in logs]
    if len(cohort.subjects) == len(cohort.problems):  # single visits show only the total variance
        moves += pooled(("uptake_between_sd", "uptake_visit_sd"), logs, 2.0)
    if "noise_time" in variables:
        moves += noise_moves(logs, lambda known: known["noise_time"])
    return tuple(moves)

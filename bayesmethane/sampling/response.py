"""The ODE as a matrix, for a few readings of a body in which only the sources are unknown.

The equations are linear in their sources. So the solver's response to each, found once, gives the
readings for any: a breath test needs no stepping at all.
"""

import numpy as np

from bayesmethane.arrays import Values
from bayesmethane.model import prediction
from bayesmethane.model.forward import RESPONSE, Arrays
from bayesmethane.model.parts.uptake import RELATIVE
from bayesmethane.model.problem import Problem
from bayesmethane.solvers.grid import COLUMNS

_SOURCES = ("uptake", "k_pr_rpt", "ambient_ppm", "molar_volume")
_MOST_ENTRIES = 3000  # beyond which stepping is quicker


def response(problem: Problem, solver: str) -> Values:
    """A row for each reading, and a column for room air, `k_pr_rpt` and each knot's uptake."""
    knots = len(problem.knots_s)
    if not 0 < knots * len(problem.rows) <= _MOST_ENTRIES:
        return {}
    draws = prediction.flatten(prediction.from_priors(problem, 2, np.random.default_rng(0)))
    p = prediction.solver_values(problem, draws)
    body = {name: np.ravel(p[name]) for name in COLUMNS if name in p and name not in _SOURCES}
    if any(map(np.ptp, body.values())) or any(part.continuous for part in problem.parts):
        return {}
    units = np.eye(knots + 2)
    sources = {"ambient_ppm": units[:, 0], "k_pr_rpt": units[:, 1], RELATIVE: units[:, 2:]}
    p = {name: x[0] for name, x in body.items()} | sources | {"uptake": 1.0, "molar_volume": 1.0}
    return {RESPONSE: Arrays(solver).solve(p, problem.chain_data).T.copy()}

"""The ODE as a matrix, for a few readings of a body in which only the sources are unknown.

The equations are linear in their sources. So the solver's response to each, found once, gives the
readings for any: a breath test needs no stepping at all.
"""

import numpy as np

from bayesmethane.arrays import Values
from bayesmethane.model import prediction
from bayesmethane.model.forward import RESPONSE, Arrays
from bayesmethane.model.problem import Problem
from bayesmethane.solvers.grid import make_theta

_MOST_ENTRIES = 3000  # beyond which stepping is quicker


def response(problem: Problem, solver: str) -> Values:
    """`Arrays.response` as data, if it serves for any draw from the priors."""
    few = 0 < len(problem.knots_s) * len(problem.rows) <= _MOST_ENTRIES
    if not few or any(part.continuous for part in problem.parts):
        return {}
    draws = prediction.flatten(prediction.from_priors(problem, 2, np.random.default_rng(0)))
    theta = make_theta(prediction.solver_values(problem, draws))
    matrix = Arrays(solver).response(theta, problem.chain_data)
    return {} if matrix is None else {RESPONSE: matrix.copy()}

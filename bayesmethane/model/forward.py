"""The forward model: the one chain from parameters to predicted readings.

    uptake over time → breathing → gut flow → the ODE → the sample → the analyser → the noise

The fit, least squares, simulation, predictive draws and populations all call `predict`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from types import ModuleType
from typing import ClassVar, NamedTuple

import numpy as np

from bayesmethane.arrays import Floats, Value, Values
from bayesmethane.model.parts import Part, noise
from bayesmethane.solvers import get_solver
from bayesmethane.solvers.grid import (
    COLUMNS,
    FIRST_KNOT,
    RECORDING,
    RELATIVE_AMBIENT,
    STEP,
    make_theta,
    stack_values,
)

RESPONSE = "response"  # in `data`, a matrix that stands in for the solver
_ROOM, _BODY, _UPTAKE, _MOLAR_VOLUME = _SOURCES = [
    COLUMNS.index(name) for name in ("ambient_ppm", "k_pr_rpt", "uptake", "molar_volume")
]
_FEWEST_DRAWS, _MOST_ENTRIES = 10, 25_000  # for which that matrix pays


class Prediction(NamedTuple):
    ppm: Value  # the expected value of each reading
    noise: Value  # the noise filter's `theta`


def predict(parts: Sequence[Part], values: Values, data: Values, backend: "Arrays") -> Prediction:
    p = with_inputs(parts, values, data, backend.xp)
    if continuous := [part for part in parts if part.continuous]:
        rows = _every_row(data, backend.xp)
        ppm = _through(continuous, backend.solve(p, rows), p, rows, backend)[..., data["at"]]
    else:
        ppm = backend.solve(p, data)
    ppm = _through([part for part in parts if not part.continuous], ppm, p, data, backend)
    return Prediction(ppm, backend.table(p, noise.COLUMNS))


def with_inputs(parts: Sequence[Part], values: Values, data: Values, xp: ModuleType) -> Values:
    """The chain up to the ODE."""
    for part in parts:
        values = values | part.inputs(values, data, xp)
    return values


def _through(parts: list[Part], ppm: Value, p: Values, data: Values, backend: "Arrays") -> Value:
    """The chain after the ODE."""
    room_ppm = backend.spread(p["ambient_ppm"], data) * data["relative_ambient"]
    for part in parts:
        own = {q.name: backend.spread(p[q.name], data) for q in part.parameters if q.name in p}
        ppm = part.reading(ppm, own | {"room_ppm": room_ppm}, data)
    return ppm


def _every_row(data: Values, xp: ModuleType) -> Values:
    """`data`, as if there were a reading on each row of the grid."""
    inputs = data["inputs"]
    rows = {"at": xp.arange(inputs.shape[0]), "relative_ambient": inputs[:, RELATIVE_AMBIENT]}
    rows |= {"owner": inputs[:, RECORDING].astype("int64")} if "owner" in data else {}
    return data | rows | {"step_s": 60 * inputs[:, STEP]}


@dataclass(frozen=True)
class Arrays:
    """The chain in NumPy. A vector of values is the draws of one recording, or, where `data`
    gives each reading an "owner", the recordings of a cohort.
    """

    xp: ClassVar[ModuleType] = np
    solver: str = "compiled"

    def table(self, p: Values, names: tuple[str, ...]) -> Value:
        return stack_values(p, names)

    def spread(self, x: Value, data: Values) -> Value:
        """A parameter, shaped to go with the readings."""
        return x[data["owner"]] if "owner" in data and np.ndim(x) else np.asarray(x)[..., None]

    def solve(self, p: Values, data: Values) -> Value:
        """Alveolar methane in ppm."""
        solver, theta, grid = get_solver(self.solver), make_theta(p), (data["inputs"], data["at"])
        if "owner" in data:
            return solver.forward(theta, *grid)[0]
        if len(theta) < _FEWEST_DRAWS or (matrix := self.response(theta, data)) is None:
            return _stepped(self.solver, theta, *grid)
        made = theta[:, _UPTAKE, None] * theta[:, FIRST_KNOT:]
        made = np.column_stack([theta[:, _BODY], made]) * theta[:, _MOLAR_VOLUME, None]
        return np.column_stack([theta[:, _ROOM], made]) @ matrix.T

    def response(self, theta: Floats, data: Values) -> Floats | None:
        """The ODE as a matrix, if that is small and the rows of `theta` differ only in sources.

        It has a row for each reading, and a column for room air, `k_pr_rpt` and each knot's uptake.
        """
        body, knots = theta[:, :FIRST_KNOT].copy(), theta.shape[1] - FIRST_KNOT
        body[:, _SOURCES] = 1.0
        if not 0 < knots * len(data["at"]) <= _MOST_ENTRIES or (body != body[0]).any():
            return None
        grid = data["inputs"].tobytes(), data["at"].tobytes()
        return _response(self.solver, body[0].tobytes(), knots, *grid)


def _stepped(solver: str, theta: Floats, inputs: Floats, at: Value) -> Floats:
    solve = get_solver(solver).concentrations
    alveolar = np.array([solve(row[None], inputs, at)[0] for row in theta])
    return alveolar * theta[:, _MOLAR_VOLUME, None]


@lru_cache(maxsize=16)  # a clinic's tests mostly have one body and one timetable
def _response(solver: str, body: bytes, knots: int, inputs: bytes, at: bytes) -> Floats:
    theta = np.hstack([np.tile(np.frombuffer(body), (knots + 2, 1)), np.eye(knots + 2, knots, -2)])
    theta[:, [_ROOM, _BODY]] = np.eye(knots + 2, 2)
    table, rows = np.frombuffer(inputs).reshape(-1, RECORDING + 1), np.frombuffer(at, np.int64)
    return _stepped(solver, theta, table.copy(), rows.copy()).T.copy()

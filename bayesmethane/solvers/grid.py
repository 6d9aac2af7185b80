"""What both solvers are given: a table of inputs, and a table of parameters.

`theta` has a row for each recording. Its columns are `COLUMNS`, followed by the production at
each of the recording's production knots, relative to `uptake`. With no such columns,
production is constant.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from bayesmethane.arrays import Floats, Indices, Value

COLUMNS = (
    "v_alv",
    "v_rpt",
    "v_gut",
    "k_met",
    "k_pr_rpt",
    "lambda_air",
    "lambda_rpt",
    "lambda_gut",
    "uptake",
    "q0",
    "gut_flow_exponent",
    "cardiac_output_rest",
    "molar_volume",
    "ventilation_scale",
    "ambient_ppm",
    "ventilation_before",
    "sensor_share",
)
OPTIONAL = {"ventilation_before": 1.0, "sensor_share": 0.0}  # where a model does not have them
FIRST_KNOT = len(COLUMNS)

# Columns of Grid.inputs. RELATIVE_AMBIENT is room air over the parameter `ambient_ppm`; KNOT is
# the row's place among the production knots, so 1.5 is midway between the second and third.
STEP, VENTILATION, CARDIAC_OUTPUT, LOG_CARDIAC_OUTPUT, RELATIVE_AMBIENT, KNOT = range(6)
SCATTER, RECORDING = 6, 7  # SCATTER is the part of VENTILATION that may be the sensor's error


class Grid(NamedTuple):
    """Inputs that are linear between rows, and the rows at which methane is wanted.

    STEP is the time in minutes since the row before. A recording opens with a row of starting
    inputs whose STEP is infinite, since they have held for ever: that is the steady-state start.

    `at` selects the lungs. For a solver's `forward` and `backward`, a row plus once or twice the
    number of rows selects the rest of the body or the gut, as its tension: the alveolar ppm that
    would be in equilibrium with it.
    """

    inputs: Floats
    at: Indices


def make_grid(
    time_s: Floats,
    inputs: Floats,
    opening: Floats,
    output_s: Floats,
    knots_s: Floats,
    scatter: Floats | float = 0.0,
) -> Grid:
    """Lay out one recording.

    `inputs` has a row for each of the rising `time_s`, holding ventilation, cardiac output and
    relative room air; `opening` is one such row. `output_s` and `knots_s` are among `time_s`.
    `scatter` has a value for `opening`, and then for each time.
    """
    ventilation, cardiac_output, ambient = np.vstack([opening, inputs]).T
    table = np.zeros((len(time_s) + 1, RECORDING + 1))
    table[0, STEP] = np.inf
    table[2:, STEP] = np.diff(time_s) / 60
    table[:, VENTILATION] = ventilation
    table[:, CARDIAC_OUTPUT] = cardiac_output
    table[:, LOG_CARDIAC_OUTPUT] = np.log(cardiac_output)
    table[:, RELATIVE_AMBIENT] = ambient
    table[:, SCATTER] = scatter
    if len(knots_s):
        table[1:, KNOT] = np.interp(time_s, knots_s, np.arange(len(knots_s)))
    return Grid(table, np.searchsorted(time_s, output_s).astype(np.int64) + 1)


def join_grids(grids: Sequence[Grid]) -> Grid:
    """One grid for many recordings, so that one solver call covers them all."""
    lengths = [len(grid.inputs) for grid in grids]
    inputs = np.vstack([grid.inputs for grid in grids])
    inputs[:, RECORDING] = np.repeat(np.arange(len(grids)), lengths)
    starts = np.cumsum([0, *lengths[:-1]])
    return Grid(inputs, np.concatenate([g.at + s for g, s in zip(grids, starts, strict=True)]))


def stack_values(values: Mapping[str, Value], names: Sequence[str]) -> Floats:
    """A matrix with a column for each name, from scalars or vectors of one length."""
    columns = [values[name] for name in names]
    table = np.empty((*np.broadcast_shapes((1,), *{np.shape(x) for x in columns}), len(names)))
    for j, x in enumerate(columns):
        table[..., j] = x
    return table


def make_theta(values: Mapping[str, Value]) -> Floats:
    """`theta` from named values; `relative_production`, if there, fills the knots."""
    theta = stack_values({**OPTIONAL, **values}, COLUMNS)
    if "relative_production" not in values:
        return theta
    knots = np.atleast_2d(values["relative_production"])
    return np.hstack([np.broadcast_to(theta, (len(knots), FIRST_KNOT)), knots])

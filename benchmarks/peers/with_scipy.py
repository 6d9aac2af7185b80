"""The time and the error of the SciPy solver's gradient, by names that every release has."""

import json
from pathlib import Path

import numpy as np
from task import START, median_seconds

from bayesmethane.solvers import grid, reference

TIGHT, NUDGE = 1e-12, 1e-4
FREE = [name for name in START if name in grid.COLUMNS]


def main():
    data = json.loads(Path("task.json").read_text())
    time_s, ppm = 60 * np.array(data["minutes"]), np.array(data["ppm"])
    inputs, opening = np.array(data["inputs"]), np.array(data["opening"])
    laid = grid.make_grid(time_s, inputs, opening, time_s[data["at"]], np.empty(0))
    values = START | {name: data[name] for name in ("lambda_air", "molar_volume")}
    values |= {"q0": 0.15, "cardiac_output_rest": data["gut_flow"] / 0.15, "gut_flow_exponent": 0}
    values |= {"lambda_rpt": 1, "lambda_gut": 1, "ventilation_scale": 1}
    values["ambient_ppm"] = data["molar_volume"]  # the task's room air is in µmol/L

    def gradient():
        theta = grid.make_theta(values)
        curve, tape = reference.forward(theta, *laid)
        return reference.backward(theta, *laid, tape, 2 * (curve - ppm))[0]

    def squares(name, nudge):
        theta = grid.make_theta(values | {name: values[name] * (1 + nudge)})
        curve = reference.concentrations(theta, *laid, TIGHT)[0] * values["molar_volume"]
        return np.sum((curve - ppm) ** 2)

    # Slopes in the parameters' logarithms, against central differences of a tight solution.
    ours = gradient()[[grid.COLUMNS.index(name) for name in FREE]] * [values[n] for n in FREE]
    exact = np.array([squares(name, NUDGE) - squares(name, -NUDGE) for name in FREE]) / (2 * NUDGE)
    error = np.abs(ours - exact).max() / np.abs(exact).max()
    print(json.dumps({"scipy_s": median_seconds(gradient, 3), "scipy_error": error}))


if __name__ == "__main__":
    main()

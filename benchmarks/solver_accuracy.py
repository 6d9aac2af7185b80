"""The compiled solver's error against a tight SciPy solution, over a seeded sweep.

    python benchmarks/solver_accuracy.py [--cases 1000]

All inputs are simulated. The exit status is 1 if any error exceeds the stated accuracy.
"""

import argparse
import itertools
import sys

import numpy as np

from bayesmethane.physiology.parameters import NOMINAL
from bayesmethane.solvers import compiled, reference
from bayesmethane.solvers.grid import make_grid, make_theta

STATED_ACCURACY = 1e-4
TIGHT = 1e-11

# Each of these parameters is drawn log-uniformly, up to so many times above or below the paper's.
BODIES = {"plausible": 3.0, "stiff": 1e4}
SPREAD_OUT = ("v_alv", "v_rpt", "v_gut", "k_met", "lambda_rpt", "lambda_gut")

# The mean gap between rows in seconds, and the SD of log ventilation from one row to the next.
PROTOCOLS = {
    "smooth": (5.0, 0.0),
    "breath by breath": (3.0, 0.4),
    "a row a minute": (60.0, 0.2),
    "a row in ten minutes": (600.0, 0.2),
    "breath-holds and bursts": (8.0, 0.2),
}
ROWS = 60


def draw_parameters(body, rng):
    def factor(most):
        return most ** rng.uniform(-1, 1)

    p = NOMINAL | {name: NOMINAL[name] * factor(BODIES[body]) for name in SPREAD_OUT}
    p |= {
        "lambda_air": p["lambda_air"] * factor(min(BODIES[body], 30)),
        "uptake": factor(100),
        "k_pr_rpt": rng.choice([0, 0.1 * factor(10)]),
        "q0": 0.1 * factor(3),
        "gut_flow_exponent": rng.choice([0, rng.uniform(-1.5, 1)]),
        "cardiac_output_rest": 5 * factor(1.2),
        "ventilation_scale": factor(1.3),
        "ambient_ppm": 2.5 * factor(2),
    }
    if rng.random() < 0.5:
        p["relative_production"] = rng.lognormal(0, 0.7, 5)
    return p


def draw_grid(protocol, rng):
    gap_s, scatter = PROTOCOLS[protocol]
    time_s = np.cumsum(gap_s * rng.uniform(0.3, 1.7, ROWS))
    effort = np.interp(range(ROWS), np.sort(rng.uniform(0, ROWS, 4)), [0, 1, 1, 0]) * rng.random()
    ventilation = (7 + 110 * effort) * rng.lognormal(0, scatter, ROWS)
    if protocol == "breath-holds and bursts":
        for start, factor in zip(rng.integers(1, ROWS, 4), (0, 0, 8, 8), strict=True):
            ventilation[start : start + rng.integers(1, 6)] *= factor
    cardiac_output = (5 + 20 * effort) * rng.lognormal(0, scatter / 4, ROWS)
    inputs = np.column_stack([ventilation, cardiac_output, rng.lognormal(0, 0.1, ROWS)])
    knots_s = time_s[np.linspace(0, ROWS - 1, 5).astype(int)]
    return make_grid(time_s, inputs, inputs[:6].mean(axis=0), time_s, knots_s)


def sweep(body, protocol, cases):
    """The largest relative error of each case in each compartment, shape (cases, 3)."""
    errors = []
    for seed in range(cases):
        rng = np.random.default_rng([seed, list(PROTOCOLS).index(protocol)])
        theta, grid = make_theta(draw_parameters(body, rng)), draw_grid(protocol, rng)
        exact = reference.concentrations(theta, *grid, tolerance=TIGHT)
        errors.append(abs(compiled.concentrations(theta, *grid) / exact - 1).max(axis=1))
    return np.array(errors)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--cases", type=int, default=1000, help="for each row of the table")
    cases = parser.parse_args().cases

    print(f"Relative error over {cases} simulated cases a row.\n")
    print("| Parameters | Inputs | Breath, median | Breath, worst | Tissues, worst |")
    print("|---|---|---|---|---|")
    accurate = True
    for body, protocol in itertools.product(BODIES, PROTOCOLS):
        errors = sweep(body, protocol, cases)
        figures = np.median(errors[:, 0]), errors[:, 0].max(), errors[:, 1:].max()
        print(f"| {body} | {protocol} |", *(f"{x:.1e} |" for x in figures), flush=True)
        accurate &= bool((errors < STATED_ACCURACY).all())
    return 0 if accurate else 1


if __name__ == "__main__":
    sys.exit(main())

"""A simulated clinic's wide sheet. Nothing here comes from `bayesmethane`."""

import numpy as np
import pandas as pd

MINUTES = np.arange(0, 181, 20)
ROOM_PPM = 2.1
TRUTH = {
    "uptake_median": 4.0,
    "producer_fraction": 0.4,
    "uptake_effect[group]": np.log(1.5),
    "uptake_end_ratio_median": 1.5,
    "rise_effect[group]": np.log(1.6),
}


def sheet(
    patients: int,
    rng: np.random.Generator,
    producers: float = TRUTH["producer_fraction"],
    levels_off: bool = True,
) -> pd.DataFrame:
    """Breath follows production at once. Half are cases, whose uptake is higher and rises more."""
    case = np.arange(patients)[:, None] % 2
    shape = (patients, 1)
    producer = rng.random(shape) < producers
    level = rng.lognormal(
        np.log(TRUTH["uptake_median"]) + case * TRUTH["uptake_effect[group]"], 0.6
    )
    level = np.where(producer, level, rng.uniform(0, 0.05, shape))
    rise = rng.normal(
        np.log(TRUTH["uptake_end_ratio_median"]) + case * TRUTH["rise_effect[group]"], 0.4
    )
    step = (MINUTES - rng.uniform(60, 120, shape)) / 40
    step = np.tanh(step) if levels_off else step
    course = np.exp(rise * (step - step[:, :1]) / (step[:, -1:] - step[:, :1]))
    uptake = level * course / np.trapezoid(course, MINUTES)[:, None] * MINUTES[-1]

    alveolar = rng.uniform(0.8, 1, uptake.shape)
    excess = alveolar * 27 * uptake / 5 * rng.lognormal(0, 0.06, uptake.shape)
    ppm = rng.normal(ROOM_PPM, 0.15, shape) + excess + rng.normal(0, 0.3, uptake.shape)
    gases = {
        "CH4": np.maximum(ppm.round(), 0).astype(int),
        "H2": rng.poisson(8, ppm.shape),
        "CO2": (alveolar * rng.normal(5.4, 0.4, shape) + rng.normal(0, 0.1, ppm.shape)).round(1),
    }
    columns = {"Patient ID": [f"P{i:04}" for i in range(patients)], "simulated": 1}
    columns["group"] = np.where(case[:, 0], "case", "control")
    for j, minute in enumerate(MINUTES):
        columns |= {f"{gas} {minute} min": x[:, j] for gas, x in gases.items()}
    truth = {
        "true_baseline": uptake[:, 0],
        "true_rise": rise[:, 0],
        "true_producer": producer[:, 0],
    }
    return pd.DataFrame(columns | truth)

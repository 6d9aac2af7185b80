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


def before_and_after(
    patients: int,
    rng: np.random.Generator,
    between_sd: float,
    correlation: float,
    flat: float = 0.0,
) -> pd.DataFrame:
    """Two tests of each patient, a quarter of the producers being cleared at the second.

    Nobody measures ventilation, and one sample in 20 is largely room air. A share `flat` of the
    tests have no rise at all. The `correlation` is of a patient's usual uptake with their rise.
    """
    own = rng.multivariate_normal([0, 0], [[1, correlation], [correlation, 1]], patients)
    producer, shape = rng.random(patients) < 0.6, (patients, 2, 1)
    cleared = producer & (rng.random(patients) < 0.25)
    producing = np.column_stack([producer, producer & ~cleared])[..., None]
    level = TRUTH["uptake_median"] * rng.lognormal(between_sd * own[:, :1, None], 0.25, shape)
    level = np.where(producing, level, rng.uniform(0, 0.05, shape))
    rise = np.log(TRUTH["uptake_end_ratio_median"]) + rng.normal(
        0.3 * own[:, 1:, None], 0.15, shape
    )
    rise *= producing & (rng.random(shape) >= flat)
    step = np.tanh((MINUTES - rng.uniform(60, 150, shape)) / rng.uniform(20, 80, shape))
    course = np.exp(rise * (step - step[..., :1]) / (step[..., -1:] - step[..., :1]))
    uptake = level * course / np.trapezoid(course, MINUTES)[..., None] * MINUTES[-1]

    ventilation = 5 * rng.lognormal(rng.normal(0, 0.1), rng.uniform(0.15, 0.3), (patients, 1, 1))
    poor = rng.random(uptake.shape) < 0.05
    alveolar = np.where(poor, rng.uniform(0.3, 0.7, poor.shape), rng.uniform(0.9, 1, poor.shape))
    excess = alveolar * 27 * uptake / ventilation * rng.lognormal(0, 0.06, poor.shape)
    ppm = rng.normal(ROOM_PPM, 0.15, shape) + excess + rng.normal(0, 0.3, poor.shape)
    co2 = alveolar * rng.normal(5.4, 0.35, (patients, 1, 1)) + rng.normal(0, 0.15, poor.shape)
    columns = {"Patient ID": np.repeat([f"P{i:04}" for i in range(patients)], 2), "simulated": 1}
    columns["Visit"] = ["before", "after"] * patients
    for j, minute in enumerate(MINUTES):
        columns[f"CH4 {minute} min"] = np.maximum(ppm[..., j].round(), 0).astype(int).ravel()
        columns[f"CO2 {minute} min"] = co2[..., j].round(1).ravel()
    truth = {"true_rise": np.exp(rise).ravel(), "true_producer": producing.ravel()}
    return pd.DataFrame(columns | truth | {"true_cleared": cleared.repeat(2)})

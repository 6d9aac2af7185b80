"""Score the criteria for hydrogen against the undiluted truth, in simulated clinics.

    python benchmarks/hydrogen.py

The simulator shares no code and no form with the model: its curves are logistic rises that may
fade, its dilution is by room air, and each patient has an alveolar CO2 of their own.
"""

import numpy as np
import pandas as pd

from bayesmethane.clinic.own_figures import own_figures
from bayesmethane.model.model_file import load_model
from bayesmethane.recordings.recording import Recording

MINUTES = np.array([0, 15, 30, 45, 60, 75, 90, 120, 150, 180])
WINDOWS = {"hydrogen_20_by_90": 90, "hydrogen_20": 180}


def simulated_test(rng, poor_share, noise):
    """A test's readings in whole ppm, and its undiluted hydrogen."""
    height = rng.lognormal(np.log(35), 0.7) * (rng.random() < 0.8)
    onset, pace = rng.uniform(30, 150), rng.uniform(6, 20)
    rise = height / (1 + np.exp((onset - MINUTES) / pace))
    fade = np.exp(-np.maximum(MINUTES - onset - 30, 0) * rng.uniform(0, 0.01))
    truth = rng.lognormal(np.log(6), 0.8) + rise * fade
    poor = rng.random(len(MINUTES)) < poor_share
    breath = np.where(poor, rng.uniform(0.2, 0.7, len(poor)), rng.uniform(0.88, 1, len(poor)))
    errors = rng.normal(size=(4, len(MINUTES)))
    hydrogen = (breath * truth + (1 - breath) * 0.5) * np.exp(noise * errors[0]) + 0.5 * errors[1]
    table = {
        "time_s": 60.0 * MINUTES,
        "ch4_ppm": (2 + breath * rng.lognormal(2, 1) * np.exp(noise * errors[2])).round(),
        "h2_ppm": np.maximum(hydrogen, 0).round(),
        "co2_percent": (breath * rng.normal(5.3, 0.4) + 0.1 * errors[3]).round(1),
    }
    return Recording(pd.DataFrame(table), simulated=True), truth


def brier_scores(patients, seed, poor_share=0.1, noise=0.07):
    """A row for each criterion: the scores of the probability and of the plain rule."""
    rng, model, rows = np.random.default_rng(seed), load_model("breath-test"), []
    for _ in range(patients):
        recording, truth = simulated_test(rng, poor_share, noise)
        for name, verdict in own_figures(recording, model).criteria.items():
            true = float(truth[WINDOWS[name] >= MINUTES].max() - truth[0] >= 20)
            rows.append((name, (verdict.probability - true) ** 2, (verdict.met - true) ** 2))
    return (
        pd.DataFrame(rows, columns=["criterion", "probability", "plain"])
        .groupby("criterion")
        .mean()
    )


if __name__ == "__main__":
    for poor_share, noise in ((0.1, 0.07), (0.02, 0.03), (0.25, 0.12)):
        print(f"\n400 simulated patients; {poor_share:.0%} of samples poor; noise {noise:.0%}")
        print(brier_scores(400, 0, poor_share, noise).round(4))
    clinics = pd.concat([brier_scores(36, seed) for seed in range(1, 41)])
    print("\n40 simulated clinics of 36")
    clinics["better"] = clinics["probability"] < clinics["plain"]
    clinics["plain_is_perfect"] = clinics["plain"] == 0
    print(clinics.groupby("criterion").mean().round(4))

"""Simulated files, for trying the page."""

import pandas as pd

from bayesmethane.analyses.simulation import demo_recording
from bayesmethane.population.simulation import demo_cohort
from bayesmethane.recordings.recording import METHANE, TIME, VENTILATION, WORKLOAD

HEAD_START_S = 120  # of the example's analyser over its cart


def _ride() -> dict[str, pd.DataFrame]:
    return {"simulated-ride.csv": demo_recording().table}


def _analyser_and_cart() -> dict[str, pd.DataFrame]:
    ride = demo_recording().table
    analyser = {"Time (s)": ride[TIME] + HEAD_START_S, "CH4 (ppb)": 1000 * ride[METHANE]}
    cart = {"Time (s)": ride[TIME], "VA (L/min)": ride[VENTILATION], "Load (W)": ride[WORKLOAD]}
    return {
        "simulated-analyser.csv": pd.DataFrame(analyser),
        "simulated-cart.csv": pd.DataFrame(cart),
    }


def _clinic() -> dict[str, pd.DataFrame]:
    """Made-up readings: a rise, a steady producer and a non-producer."""
    ppm = {
        "A": [8, 11, 14, 19, 26, 31, 33],
        "B": [22, 24, 21, 23, 25, 22, 24],
        "C": [2, 2, 3, 2, 2, 3, 2],
    }
    hydrogen = {
        "A": [4, 5, 9, 21, 34, 40, 37],
        "B": [3, 3, 4, 3, 5, 9, 14],
        "C": [7, 6, 9, 12, 19, 38, 55],
    }
    labels = [f"{gas} {t} min (ppm)" for gas in ("CH4", "H2") for t in range(0, 121, 20)]
    rows = [ppm[name] + hydrogen[name] for name in ppm]
    sheet = pd.DataFrame(rows, index=list(ppm), columns=labels)
    return {"simulated-clinic.csv": sheet.rename_axis("subject").reset_index()}


def _study() -> dict[str, pd.DataFrame]:
    return {"simulated-study.csv": demo_cohort()}


EXAMPLES = {"ride": _ride, "two-clocks": _analyser_and_cart, "clinic": _clinic, "study": _study}


def example_files(name: str) -> dict[str, bytes]:
    return {
        file: table.assign(simulated=1).to_csv(index=False, float_format="%.6g").encode()
        for file, table in EXAMPLES[name]().items()
    }

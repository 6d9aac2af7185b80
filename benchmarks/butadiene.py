"""Measured people: fit each one's first exposure to 1,3-butadiene, and predict their second.

The file has the columns subject, visit, time_min, inhaled_ppm, exhaled_ppm,
minute_ventilation_l_min and blood_air. docs/validation.md gives its source. Only the public
interface is used, so the gas goes by methane's column names.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytensor
import pytensor.tensor as pt

import bayesmethane as bm
from benchmarks.truth import print_row

MODEL = Path(__file__).with_suffix(".toml")
EXPOSURE_S, INHALED_PPM = 1200.0, 2.0
PER_PERFUSION = 0.85  # alveolar ventilation over cardiac output, which was not measured
SHARES = (0.4, 0.5, 0.6, 0.7)  # of a breath that is alveolar; the first visits choose one for all
FITTED = ("v_alv", "v_rpt", "k_met", "v_gut", "q0")


def recording(visit: pd.DataFrame, share: float) -> bm.Recording:
    """Clean air, the exposure and clean air again, with the samples of mixed exhaled air."""
    samples = pd.DataFrame({"time_s": 60 * visit["time_min"], "ch4_ppm": visit["exhaled_ppm"]})
    corners = pd.DataFrame({"time_s": [-60, 0, 1, EXPOSURE_S, EXPOSURE_S + 1]})
    table = pd.concat([corners, samples]).sort_values("time_s", ignore_index=True)
    minute = visit["minute_ventilation_l_min"].iloc[0]
    table = table.assign(
        ambient_ppm=INHALED_PPM * table["time_s"].between(1, EXPOSURE_S),
        minute_ventilation_l_min=minute,
        alveolar_ventilation_l_min=share * minute,
        cardiac_output_l_min=share * minute / PER_PERFUSION,
    )
    return bm.Recording(table, breath="mixed")


def predicted(draws: pd.DataFrame, visit: pd.DataFrame, share: float) -> np.ndarray:
    """Readings for each draw, at this visit's own ventilation and partition coefficient."""
    x, inputs = pt.dvector(), recording(visit, share)
    body = {name: x[i] for i, name in enumerate(FITTED)}
    alveolar = bm.methane_op(inputs, uptake=0, lambda_air=visit.blood_air.iloc[0], **body)
    solve = pytensor.function([x], alveolar, mode="FAST_COMPILE")
    ppm = np.array([solve(row) for row in draws[list(FITTED)].to_numpy()])
    mixed = share * ppm + (1 - share) * visit["inhaled_ppm"].to_numpy()
    white, floor = (draws[[name]].to_numpy() for name in ("noise_white", "noise_floor"))
    return np.random.default_rng(1).normal(mixed, np.hypot(white * mixed, floor))


def fitted(visit: pd.DataFrame) -> dict[float, bm.Fit]:
    priors = {"lambda_air": visit["blood_air"].iloc[0]}
    sampler = {"chains": 2, "target_accept": 0.95, "seed": 1, "progress": False}
    return {x: bm.fit(recording(visit, x), model=MODEL, priors=priors, **sampler) for x in SHARES}


def person(fit: bm.Fit, first: pd.DataFrame, second: pd.DataFrame, share: float) -> pd.DataFrame:
    draws = fit.idata["posterior"].to_dataset().to_dataframe()
    lower, middle, upper = np.quantile(predicted(draws, second, share), [0.05, 0.5, 0.95], axis=0)
    summary = fit.to_dict()
    return second.assign(
        model=middle,
        rival=first["exhaled_ppm"].to_numpy(),
        held=second["exhaled_ppm"].between(lower, upper),
        sound=summary["checks"]["describes_data"] and summary["diagnostics"]["converged"],
        k_met=summary["parameters"]["k_met"]["estimate"],
    )


def row(found: pd.DataFrame) -> list[str]:
    errors = np.log(found[["model", "rival"]].div(found["exhaled_ppm"], axis=0))
    each = (errors**2).groupby(found["subject"]).mean()
    better = f"{(each['model'] < each['rival']).sum()} of {len(each)}"
    return [*(f"{x:.3f}" for x in np.sqrt(each.mean())), better, f"{100 * found.held.mean():.0f} %"]


def main(path: Path) -> None:
    table = pd.read_csv(path)
    people = [[visit for _, visit in one.groupby("visit")] for _, one in table.groupby("subject")]
    warnings.simplefilter("ignore", bm.FitWarning)  # they are counted below
    fits = [fitted(first) for first, _ in people]
    elpd = sum(bm.compare(own)["elpd"] for own in fits)
    share = elpd.idxmax()
    print(f"First visits' elpd, by alveolar share: {elpd.round(1).to_dict()}\n")
    found = pd.concat(
        person(own[share], *both, share) for own, both in zip(fits, people, strict=True)
    )
    curves = table.groupby(["subject", "visit"])["exhaled_ppm"].agg(tuple)
    copied = curves[curves.duplicated(keep=False)].index
    parts = {
        "All": found,
        "While breathing it in": found[found["inhaled_ppm"] > 0],
        "Afterwards": found[found["inhaled_ppm"] == 0],
        "All, without the copied curves' people": found[
            ~found.subject.isin(copied.unique("subject"))
        ],
    }
    header = ["Second visits", "Model", "First curve", "Model closer", "In the 90 % band"]
    print_row(header, header=True)
    for name, part in parts.items():
        print_row([name, *row(part)])
    each = found.groupby("subject").first()
    print(f"\n{each['sound'].sum()} of {len(each)} fits converged and passed their checks.")
    print(f"Clearance: {each['k_met'].min():.2g} to {each['k_met'].max():.2g} L/min.")
    print(f"The same readings, by subject and visit: {list(copied)}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path)
    main(parser.parse_args().file)

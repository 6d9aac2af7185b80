"""`fit.predict` and `bm.compare` on simulated people, with no model option and nothing stated.

Each rides the paper's protocol, and later the same day a ramp to 200 W. Half the guts are steady,
and half wander by 20 % over ten minutes, afresh in each ride. The body is that of `people.py`.
"""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

import bayesmethane as bm
from bayesmethane.analyses import comparison
from bayesmethane.model import prediction
from bayesmethane.model.problem import resolve
from bayesmethane.results.fitted import fitted_draws, fitted_model
from benchmarks import people
from benchmarks import truth as sim
from benchmarks.people import SECONDS, lagged, rough, smooth

GUTS = {"A steady gut": 0.0, "A wandering gut": 0.2}
RAMP_W = np.clip((SECONDS - 300) / 6, 0, None) * (SECONDS < 1500)


def ride(
    watts: np.ndarray, uptake: np.ndarray, litres: np.ndarray, rng: np.random.Generator
) -> pd.DataFrame:
    """With 3 % white and 1.5 % correlated noise."""
    ventilation = 10.69 + (33.12 - 10.69) * lagged(watts / 75, 45)
    output = 5.41 + (11.07 - 5.41) * lagged(watts / 75, 30)
    inputs = np.column_stack([ventilation, output, 0 * output + 0.15 * 5.41, uptake])
    noise = rng.normal(0, 0.03, len(SECONDS)) + 0.015 * rough(rng.uniform(20, 60), rng)
    table = {
        "time_s": SECONDS,
        "ch4_ppm": people.breath_ppm(inputs, litres) * (1 + noise),
        "alveolar_ventilation_l_min": ventilation,
        "workload_w": watts,
        "ambient_ppm": people.ROOM_PPM,
        "simulated": 1,
    }
    return pd.DataFrame(table)[people.RECORDED][:: people.EVERY_S].reset_index(drop=True)


def rides(gut: str, number: int) -> list[pd.DataFrame]:
    rng = np.random.default_rng([26, list(GUTS).index(gut), number])
    level, litres = np.exp(rng.uniform(np.log(5), np.log(25))), people.volumes(rng)
    return [
        ride(watts, level * np.exp(GUTS[gut] * smooth(600, rng)), litres, rng)
        for watts in (people.workload("paper"), RAMP_W)
    ]


def trial(gut: str, number: int) -> dict[str, float]:
    first, later = rides(gut, number)
    fits = {
        model: sim.quiet_fit(bm.read(first), number, model=model, **sim.ONE_CHAIN)
        for model in ("default", "constant")
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bm.FitWarning)  # one short chain
        table = bm.compare(fits)
        band = fits["default"].predict(later.drop(columns="ch4_ppm"))
    return {
        "held": later["ch4_ppm"].between(band["lower"], band["upper"]).mean(),
        "width": ((band["upper"] - band["lower"]) / band["ch4_ppm"]).median() / 2,
        "gain": table.loc["default", "elpd"] - table.loc["constant", "elpd"],
        "clear": table["clear"].any(),
        "pareto_k": table.loc["default", "pareto_k"],
    }


def row(found: pd.DataFrame) -> dict[str, str]:
    held, better = found["held"], found["gain"] > 0
    return {
        "Readings in the 90 % band": f"{100 * held.mean():.1f} ± {100 * held.sem():.1f} %",
        "Its half-width": f"{100 * found['width'].median():.0f} %",
        "`default` first": f"{better.sum()}",
        "Clearly so": f"{(better & found['clear']).sum()}",
        "`constant` clearly first": f"{(~better & found['clear']).sum()}",
        "Median gain in elpd": f"{found['gain'].median():.1f}",
        "`pareto_k` over 0.7": f"{(found['pareto_k'] > 0.7).sum()}",
    }


def refits(number: int = 3) -> None:
    """Each block's score against that of a fit which never saw it, for one wandering gut.

    The last block stays in, since without it the curve would have other cosines.
    """
    recording = bm.read(rides("A wandering gut", number)[0])
    fit = sim.quiet_fit(recording, number, **sim.ONE_CHAIN)
    problem = resolve(recording, fitted_model(fit.typed))
    blocks, table = comparison.split(problem.readings[0])[:-1], recording.table

    def densities(fit: bm.Fit, blocks: list[np.ndarray], count: int) -> np.ndarray:
        draws = fitted_draws(problem, fit.idata["posterior"].to_dataset())
        return comparison.block_densities(problem, prediction.thin(draws, count), blocks)

    sim.print_row(["Block", "`compare`", "Refitted", "Pareto k"], header=True)
    for i, (block, held_out) in enumerate(zip(blocks, densities(fit, blocks, 400).T, strict=True)):
        blanked = replace(recording, table=table.assign(ch4_ppm=table["ch4_ppm"].mask(block)))
        unseen = densities(sim.quiet_fit(blanked, 1, **sim.ONE_CHAIN), [block], 200)
        (score,), shape = comparison.reweighted(held_out[:, None])
        exact = special.logsumexp(unseen, b=1 / len(unseen))
        sim.print_row([str(i + 1), *(f"{x:.2f}" for x in (score, exact, shape))])


if __name__ == "__main__":
    args = sim.arguments(__doc__, 20, ["people", "refits"])
    if "people" in args.studies:
        sim.tabulate(trial, GUTS, row, args)
    if "refits" in args.studies:
        refits()

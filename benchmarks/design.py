"""`design` beside the fits that it predicts, on simulated data.

python -m benchmarks.design [study] [protocol]
"""

import warnings
from functools import partial
from typing import Any

import numpy as np
from scipy import stats

import bayesmethane as bm
from bayesmethane.model import prediction
from bayesmethane.model.model_file import load_model
from bayesmethane.planning.effect import Analysis, Contrast, Layout
from bayesmethane.planning.precision import Rehearsal
from bayesmethane.planning.schedule import schedule
from bayesmethane.recordings.protocol import paper_protocol
from benchmarks import truth as sim

SUBJECTS, RATIO = 12, 0.7
PEOPLE = {
    "producer_fraction": 0.6,
    "uptake_median": 10.0,
    "uptake_between_sd": 0.6,
    "uptake_visit_sd": 0.2,
}
NOISE = {"noise_white": 0.03, "noise_correlated": 0.03, "noise_time": 40.0, "noise_floor": 0.0}
NOISE |= {"missed_share": 0.0}
SHORT_PROTOCOL = paper_protocol(60.0).table[:13]
PROTOCOLS = {"30 minutes, every 5 s": (30, 5), "10 minutes, every 30 s": (10, 30)}
PRECISE = ("uptake", "uptake_work_ratio")


def study_trial(number: int) -> dict[str, Any]:
    """A full fit's interval for the effect, and each producer's change, by separate fits."""
    producers = np.random.default_rng([700, number]).binomial(SUBJECTS, PEOPLE["producer_fraction"])
    table = bm.simulate_cohort(
        SUBJECTS,
        visits=2,
        treatment_ratio=RATIO,
        protocol=SHORT_PROTOCOL,
        seed=number,
        **PEOPLE | {"producer_fraction": producers / SUBJECTS},
    )
    options = {"covariates": ["treatment"], "interval": 0.95, "draws": 600, "target_accept": 0.85}
    summary = sim.quiet_population(table, number, **options).to_dict()
    effect = summary["parameters"]["uptake_effect[treatment]"]
    names = table.loc[table["true_producer"] == 1, "subject"].unique()
    uptakes = [
        [visit["least_squares"]["estimate"] for visit in summary["subjects"][name]["visits"]]
        for name in names
    ]
    changes = np.diff(np.log(uptakes)).ravel()
    found = {key: effect[key] for key in ("lower", "upper", "r_hat")}
    return found | {"count": len(changes), "mean": changes.mean(), "variance": changes.var()}


def study(count: int, workers: int) -> None:
    fits = sim.repeat(study_trial, count, workers)
    plan = bm.design(SHORT_PROTOCOL, subjects=SUBJECTS, ratio=RATIO, fixed=PEOPLE | NOISE, seed=0)
    (size,), error = plan.typed.designs, plan.to_dict()["study"]["measurement_sd"]
    found, widths = fits["lower"] * fits["upper"] > 0, fits["upper"] - fits["lower"]
    sim.print_row(["", "Power (95 % CI)", "Mean width of the log ratio's interval"], header=True)
    sim.print_row(["`design`", f"{100 * size.power:.1f} %", f"{size.width:.3f}"])
    mean_width = f"{widths.mean():.3f} ± {widths.sem():.3f}"
    sim.print_row([f"{count} `population` fits", sim.share(found), mean_width])

    # The same studies through the shortcut, which leaves no sampling error between the two.
    n, mean, variance = (fits[name].to_numpy() for name in ("count", "mean", "variance"))
    analysis = Analysis(Layout(2, False, error), load_model("population"))
    lower, upper = analysis.posterior(Contrast(mean, n / 2, n * variance / 2, n - 1)).limits()
    ratios = np.quantile((upper - lower) / widths, [0, 0.5, 1])
    print(
        f"\nBinomial p = {stats.binomtest(found.sum(), count, size.power).pvalue:.2f}. On the same "
        f"data the verdicts agree in {((lower * upper > 0) == found).sum()} of {count}, and the "
        f"shortcut's width is {ratios[1]:.2f} of the fit's ({ratios[0]:.2f} to {ratios[2]:.2f}). "
        f"The effect's largest R-hat is {fits['r_hat'].max():.3f}.\n"
    )


def protocol_trial(name: str, number: int) -> dict[str, float]:
    """For one person from the priors, each predicted SD over that of a full fit."""
    rng = np.random.default_rng([800, number])
    rehearsal = Rehearsal.of(schedule(None, *PROTOCOLS[name], {}), load_model("default"), {})
    problem, person = rehearsal.problem, next(rehearsal.people(1, rng))
    table = problem.recording.table.copy()
    readings = prediction.replicate(problem, {n: np.array([x]) for n, x in person.items()}, rng)
    table.loc[table["ch4_ppm"].notna(), "ch4_ppm"] = readings[0]
    found = sim.quiet_fit(table, number, **sim.ONE_CHAIN).to_dict()["parameters"]
    spread = rehearsal.spread(person, rng)
    return {n: spread.posterior[n] * found[n]["estimate"] / found[n]["sd"] for n in PRECISE}


def protocol(count: int, workers: int) -> None:
    """The median and the range of that ratio, in a quarter as many people as there are studies."""
    sim.print_row(["Protocol", *(f"`{name}`" for name in PRECISE)], header=True)
    for name in PROTOCOLS:
        ratios = sim.repeat(partial(protocol_trial, name), max(count // 4, 1), workers)
        cells = [f"{x.median():.2f} ({x.min():.2f} to {x.max():.2f})" for _, x in ratios.items()]
        sim.print_row([name, *cells])


def main() -> None:
    args = sim.arguments(__doc__, count=40, studies=["study", "protocol"])
    warnings.simplefilter("ignore", bm.FitWarning)
    for name in args.studies:
        globals()[name](args.count, args.workers)


if __name__ == "__main__":
    main()

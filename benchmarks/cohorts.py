"""Population fits, on simulated people who are less tidy than the model.

python -m benchmarks.cohorts [treatment|uncertain|steady|crossovers|plain]
"""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats
from scipy import stats

import bayesmethane as bm
from benchmarks import breathing, clinic, people
from benchmarks import truth as sim

UNTIDY = people.Kind(wander=0.2, bursts=1, at_work=(-0.35, -0.1))
TRUTH = {
    "uptake_median": 8.0,
    "uptake_between_sd": 0.6,
    "uptake_visit_sd": 0.2,
    "producer_fraction": 0.6,
    "uptake_effect[treatment]": np.log(0.7),
}
DEFAULTS = {"chains": 4, "tune": None, "draws": None}


def study(
    rng: np.random.Generator, subjects: int, fraction: float, kind: people.Kind, every: int = 1
) -> pd.DataFrame:
    """Each subject before and after a treatment. `every` thins the rows."""
    tables = []
    for subject in range(subjects):
        producer = rng.random() < fraction
        level = rng.normal(np.log(TRUTH["uptake_median"]), TRUTH["uptake_between_sd"])
        for visit, treatment in enumerate(("before", "after")):
            today = level + visit * TRUTH["uptake_effect[treatment]"]
            mean = rng.lognormal(today, TRUTH["uptake_visit_sd"])
            mean = mean if producer else rng.uniform(0.001, 0.1)
            table, truth = people.person(replace(kind, uptake=(mean, mean)), rng, exact_mean=True)
            labels = {"subject": f"{subject:03}", "visit": treatment, "treatment": treatment}
            true = {f"true_{name}": x for name, x in truth.items()}
            tables.append(table[::every].assign(**labels, **true, simulated=1))
    return pd.concat(tables, ignore_index=True)


def treatment(count: int, workers: int) -> None:
    """24 producers, beside the sample's true figures and those of the simpler methods."""
    table = study(np.random.default_rng(700), 24, 1.0, UNTIDY)
    fit = sim.quiet_population(table, 1, covariates=["treatment"], **DEFAULTS, cores=workers)
    p, visits = fit.to_dict()["parameters"], table.groupby(["subject", "visit"])
    squares = {(n, v.visit): v.least_squares.estimate for n, v in fit.typed.visits}

    def paired(uptakes: pd.Series) -> list[str]:
        logs = np.log(uptakes.unstack())
        change = logs["after"] - logs["before"]
        return [f"{change.mean():.3f}", f"{change.std() / np.sqrt(2):.3f}"]

    ratios = np.log(visits["true_uptake_work_ratio"].first())
    names = "uptake_effect[treatment]", "uptake_visit_sd", "uptake_work_ratio_median"
    sim.print_row(["Simulated", "Log effect", "Visit SD", "Work ratio"], header=True)
    sim.print_row(["Truth", *paired(visits["true_uptake"].first()), f"{np.exp(ratios.mean()):.3f}"])
    sim.print_row(["Two stages", *(f"{p[name]['estimate']:.3f}" for name in names)])
    sim.print_row(["Least squares on each visit", *paired(pd.Series(squares)), "–"])
    print(p[names[2]], *fit.typed.warnings, sep="\n")


def uncertain_trial(number: int) -> dict[str, object]:
    """Ventilation is off by a common 10 %. Room air, of which no value is given, is off as well."""
    rng = np.random.default_rng([800, number])
    table = study(rng, 10, TRUTH["producer_fraction"], people.Kind(wander=0.1), every=12)
    table["alveolar_ventilation_l_min"] /= rng.lognormal(0, 0.1)
    visit = table.groupby(["subject", "visit"]).ngroup()
    room = 2.3 * rng.lognormal(0, 0.21) * rng.lognormal(0, 0.21, visit.max() + 1)
    table["ch4_ppm"] += room[visit] - table.pop("ambient_ppm")
    options = {"covariates": ["treatment"], "reading": {"ventilation_sd": 0.1}}
    summary = sim.quiet_population(table, number, **options, **DEFAULTS).to_dict()
    held = {name: sim.holds(summary["parameters"][name], x) for name, x in TRUTH.items()}
    return held | {"converged": summary["diagnostics"]["converged"]}


def uncertain(count: int, workers: int) -> None:
    found = sim.repeat(uncertain_trial, count, workers)
    sim.print_row([f"{count} simulated cohorts", "Intervals that hold (95 % CI)"], header=True)
    for name in found:
        sim.print_row([f"`{name}`", sim.share(found[name])])


def steady_trial(number: int) -> dict[str, object]:
    """Twelve steady guts in one laboratory, whose cart gives VE and breath rate."""
    rng, tables = np.random.default_rng([1000, number]), []
    for subject, mean in enumerate(rng.lognormal(np.log(8), 0.6, 12)):
        kind = breathing.Kind(cart="VE and breath rate", uptake=(mean, mean))
        tables.append(
            breathing.person(kind, rng, laboratory=number)[0].assign(subject=f"{subject:02}")
        )
    fit = sim.quiet_population(pd.concat(tables), number, interval=0.95, draws=1000, tune=None)
    p = fit.to_dict()["parameters"]
    truths = {"uptake_median": 8.0, "uptake_work_ratio_median": 1.0}
    found = {name: p[name] | {"truth": truth} for name, truth in truths.items()}
    return found | {"left out": len(fit.typed.left_out)}


def steady(count: int, workers: int) -> None:
    found = sim.repeat(steady_trial, count // 3, workers)
    header = [f"{len(found)} simulated studies", "Truth", "Median estimate", "Median interval"]
    sim.print_row([*header, "95 % intervals that hold"], header=True)
    for name in found.columns[:2]:
        each = pd.DataFrame(found[name].tolist())
        held = (each["lower"] <= each["truth"]) & (each["truth"] <= each["upper"])
        truth, middle, lower, upper = each[["truth", "estimate", "lower", "upper"]].median()
        cells = [f"{truth:g}", f"{middle:.3g}", f"{lower:.3g} to {upper:.3g}", str(held.sum())]
        sim.print_row([f"`{name}`", *cells])
    print(found["left out"].sum(), "recordings were left out")


def crossover_trial(ratio: float, number: int) -> dict[str, object]:
    """Six people on a drug that multiplies their uptake by 0.7, and their work ratio by `ratio`."""
    rng, tables = np.random.default_rng([1100, number, round(100 * ratio)]), []
    for subject, (level, response) in enumerate(rng.lognormal([np.log(8), 0], [0.6, 0.08], (6, 2))):
        for visit, drug in enumerate(rng.permutation(2)):
            mean, at_work = rng.lognormal(
                np.log([level * 0.7**drug, response * ratio**drug]), [0.2, 0.05]
            )
            kind = breathing.Kind(uptake=(mean, mean), at_work=at_work)
            labels = {"subject": subject, "visit": visit, "treatment": ("placebo", "drug")[drug]}
            table = breathing.person(kind, rng, laboratory=number)[0]
            tables.append(table[::5].assign(**labels))
    options = {"covariates": ["treatment"], "interval": 0.95, "draws": 1000, "tune": None}
    fit = sim.quiet_population(pd.concat(tables), number, **options)
    return fit.to_dict()["parameters"]["work_ratio[treatment]"] | {"out": len(fit.typed.left_out)}


def crossovers(count: int, workers: int) -> None:
    header = [f"True effect, in {count // 3} simulated studies", "Median estimate"]
    sim.print_row([*header, "Median interval", "Hold it", "Exclude 1", "Left out"], header=True)
    for ratio in (1.0, 0.8):
        found = sim.repeat(partial(crossover_trial, ratio), count // 3, workers)
        middle, lower, upper = found[["estimate", "lower", "upper"]].median()
        held, null = (((found["lower"] <= x) & (x <= found["upper"])).sum() for x in (ratio, 1))
        counts = held, len(found) - null, found["out"].sum()
        sim.print_row(
            [f"{ratio:g}", f"{middle:.2f}", f"{lower:.2f} to {upper:.2f}", *map(str, counts)]
        )


def both_routes(table: pd.DataFrame, cores: int, draws: int, **options: object) -> pd.DataFrame:
    model = bm.build_model(table, **options)
    return gaps(fast_route(table, cores, **options), plain_route(table, model, cores, draws))


def fast_route(table: pd.DataFrame, cores: int, **options: object) -> bm.Fit:
    """The first stage is long, so that its own error is small beside the PyMC model's."""
    return sim.quiet_population(table, 1, **options, **DEFAULTS | {"draws": 4000}, cores=cores)


def plain_route(table: pd.DataFrame, model: object, cores: int, draws: int) -> bm.Fit:
    settings = {"tune": 400, "draws": draws, "target_accept": 0.9, "cores": cores}
    return sim.quiet_population(table, 1, model=model, **settings)


def gaps(fast: bm.Fit, plain: bm.Fit) -> pd.DataFrame:
    """Each mean and spread from the two stages and from the PyMC model, with their errors."""
    assert fast.typed.stages and not plain.typed.stages
    rows = {}
    for name in fast.idata["posterior"].data_vars:
        both = [x.idata["posterior"][name].to_numpy() for x in (fast, plain)]
        known = ~np.isnan(both[0] + both[1].mean(axis=(0, 1))).any(axis=(0, 1)).ravel()
        both = [x.reshape(*x.shape[:2], -1)[..., known] for x in both]
        # An SD that may be 0 has too long a tail on the log scale.
        logged = min(x.min() for x in both) > 0 and not name.endswith("_sd")
        for k in range(both[0].shape[2]):
            a, b = (np.log(x[..., k]) if logged else x[..., k] for x in both)
            sizes = [array_stats.ess(x, chain_axis=0, draw_axis=1) for x in (a, b)]
            error = b.std() * np.sqrt(np.sum(1 / np.array([*sizes, fast.typed.stages.draws / 2])))
            label = f"{name}[{k}]" if both[0].shape[2] > 1 else name
            gap, spread = a.mean() - b.mean(), stats.iqr(a) / stats.iqr(b)
            rows[label] = [a.mean(), b.mean(), gap / error, gap / b.std(), spread]
    print("divergences:", plain.typed.diagnostics.divergences)
    return pd.DataFrame(rows, ["fast", "plain", "gap in errors", "gap in SDs", "ratio of IQRs"]).T


def plain(count: int, workers: int) -> None:
    pd.set_option("display.max_rows", None, "display.width", None, "display.max_columns", None)
    rng, compare = np.random.default_rng(900), partial(both_routes, cores=workers, draws=1000)
    treated = {"covariates": ["treatment"]}
    few = study(rng, 8, 0.3, UNTIDY, every=12).drop(columns="ambient_ppm")
    print("Room air unknown", compare(few, **treated, reading={"ventilation_sd": 0.1}), sep="\n")
    tests = {"model": "breath-test", "covariates": ["group"], "reading": {"units": {"CH4": "ppm"}}}
    print("A clinic", compare(clinic.sheet(20, rng), **tests), sep="\n")
    sparse = study(rng, 12, 0.7, people.Kind(), every=12)
    sparse["ch4_ppm"] = sparse["ch4_ppm"].where(sparse["time_s"].isin([240, 900, 1680]))
    print("Three samples a visit", compare(sparse, **treated), sep="\n")


if __name__ == "__main__":
    arguments = sim.arguments(
        __doc__, count=60, studies=["treatment", "uncertain", "steady", "crossovers", "plain"]
    )
    for chosen in arguments.studies:
        globals()[chosen](arguments.count, arguments.workers)

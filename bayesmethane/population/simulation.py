"""Simulated cohorts, for the demo and for planning a study."""

import math
import numbers
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesmethane.analyses.common import Data, as_recording
from bayesmethane.analyses.simulation import simulate
from bayesmethane.arrays import Value
from bayesmethane.errors import refusal
from bayesmethane.model.model_file import ModelFile, ModelSource, Priors, load_model
from bayesmethane.model.parameters import (
    BETWEEN,
    UNSEEN,
    UPTAKE,
    parameter,
    population_parameter,
    scale_of,
)
from bayesmethane.model.priors import Prior
from bayesmethane.model.problem import resolve
from bayesmethane.population.cohort import level_of, threshold
from bayesmethane.population.density import draw_log_uptakes
from bayesmethane.recordings.protocol import paper_protocol
from bayesmethane.recordings.recording import AMBIENT, METHANE, TIME
from bayesmethane.sampling.nuts import choose_seed

_NON_PRODUCER = (
    UPTAKE["non_producer_median"].nominal,
    UPTAKE["non_producer_between_sd"].nominal,
    UPTAKE["non_producer_visit_sd"].nominal,
)


def simulate_cohort(
    subjects: int = 30,
    *,
    visits: int = 1,
    samples: int | None = None,
    producer_fraction: float = 0.4,
    uptake_median: float = 10.0,
    uptake_between_sd: float = 0.6,
    uptake_visit_sd: float = 0.2,
    treatment_ratio: float | None = None,
    group_ratio: float | None = None,
    between_sd: Mapping[str, float] | None = None,
    protocol: Data | None = None,
    model: ModelSource = "default",
    fixed: Mapping[str, float] | None = None,
    priors: Priors | None = None,
    noise: bool | float = True,
    seed: int | None = None,
) -> pd.DataFrame:
    """Simulated recordings of many people, for trying `fit_population`.

    Parameters
    ----------
    subjects : int, default 30
        The number of people.
    visits : int, default 1
        Recordings of each.
    samples : int, optional
        Keep only so many readings of each visit.
    producer_fraction : float, default 0.4
        The share of the subjects, rounded, who are producers.
    uptake_median : float, default 10.0
        The typical producer's uptake, in µmol/min.
    uptake_between_sd : float, default 0.6
        The SD of log uptake between producers.
    uptake_visit_sd : float, default 0.2
        The SD of log uptake between one producer's visits.
    treatment_ratio : float, optional
        Multiplies a producer's uptake in the later half of the visits, and adds the column
        `treatment`.
    group_ratio : float, optional
        Multiplies it in every second subject, and adds the column `group`.
    between_sd : mapping of str to float, optional
        How other parameters vary between subjects. Without it, each that the model estimates for
        every subject, such as log `v_alv`, has an SD of 0.2.
    protocol : Recording, DataFrame or path, optional
        The inputs that everyone follows. Without it, they are the paper's.
    model : str or path, default 'default'
        A built-in model ("default", "constant", "szabo2016", "perfusion" or "breath-test") or a
        model file.
    fixed : mapping of str to float, optional
        Parameters to hold at these values, each in its own unit, whatever the model says.
    priors : mapping, optional
        Priors or values by name, as under `parameters` in a model file. They replace the model's.
    noise : bool or float, default True
        True adds 3 % white and 3 % correlated noise to `ch4_ppm`. A number is their joint relative
        SD.
    seed : int, optional
        Makes the result repeatable. Without it, one is chosen and recorded.

    Returns
    -------
    DataFrame
        A long table, with the truth in the columns `true_...`.

    Examples
    --------
    >>> import bayesmethane as bm
    >>> study = bm.simulate_cohort(3, visits=2, treatment_ratio=0.7, seed=1)
    >>> study.groupby(["subject", "treatment"]).ngroups
    6
    """
    counts = {"subjects": subjects, "visits": visits, "samples": 1 if samples is None else samples}
    for name, count in counts.items():
        if not isinstance(count, numbers.Integral) or count < 1:
            raise refusal("not_whole_number", name=name, value=count, least=1)
    if not 0 <= producer_fraction <= 1:
        raise refusal("producer_fraction_impossible", producer_fraction=producer_fraction)
    UPTAKE["uptake_median"].checked(uptake_median)
    UPTAKE["uptake_between_sd"].checked(uptake_between_sd)
    UPTAKE["uptake_visit_sd"].checked(uptake_visit_sd)
    for name, ratio in (("treatment_ratio", treatment_ratio), ("group_ratio", group_ratio)):
        if ratio is not None and not 0 < ratio < math.inf:
            raise refusal("ratio_impossible", name=name, ratio=ratio)
    if treatment_ratio is not None and visits < 2:
        raise refusal("treatment_needs_visits")
    loaded = load_model(model, fixed, priors=priors)
    spreads = _usual_spreads(loaded) if between_sd is None else between_sd
    for name, sd in spreads.items():
        population_parameter(parameter(name).name + BETWEEN).checked(sd)
    for name in {"uptake", "k_pr_gut"} & (loaded.set_by_user | spreads.keys()):
        raise refusal("simulated_uptake_set", name=name)

    source = paper_protocol() if protocol is None else as_recording(protocol)
    source = replace(source, table=source.table.assign(**{METHANE: 1.0}))
    problem, rng = resolve(source, loaded), np.random.default_rng(choose_seed(seed))
    least = threshold(problem)
    columns = list(dict.fromkeys([TIME, METHANE, *source.table, AMBIENT, "simulated"]))
    unread = np.ones(len(source.table), bool)
    unread[_sampled(len(unread), samples or len(unread))] = False
    treated = np.arange(visits) >= visits / 2
    producers = rng.permutation(subjects) < round(producer_fraction * subjects)

    tables = []
    for i, producer in enumerate(producers):
        median: Value
        if producer:
            effects = (treatment_ratio or 1) ** treated * (group_ratio or 1) ** (i % 2)
            median, between, within = uptake_median * effects, uptake_between_sd, uptake_visit_sd
        else:
            median, between, within = _NON_PRODUCER
        spread = np.log(median) + np.zeros(visits), between**2, within**2
        one = np.zeros(visits, np.int64), np.full(visits, producer)
        logs, _, astray = draw_log_uptakes(rng, spread, *one, np.log(least))
        if astray.any():
            raise refusal("uptake_below_threshold", threshold=least)
        own = {name: _varied(name, problem.nominal[name], sd, rng) for name, sd in spreads.items()}
        for visit, uptake in enumerate(np.exp(logs)):
            truth = own | {"uptake": uptake}
            table = simulate(
                source, model=loaded, fixed=truth, noise=noise, seed=int(rng.integers(2**31))
            )
            labels = {"subject": f"S{i + 1:0{len(str(subjects))}}", "visit": str(visit + 1)}
            if treatment_ratio is not None:
                labels["treatment"] = "after" if treated[visit] else "before"
            if group_ratio is not None:
                labels["group"] = "case" if i % 2 else "control"
            table = table[[c for c in columns if c in table]].assign(**labels)
            table.loc[unread, METHANE] = np.nan
            known = {f"true_{name}": x for name, x in (truth | {"producer": int(producer)}).items()}
            tables.append(table[list(dict.fromkeys([*labels, *table]))].assign(**known))
    return pd.concat(tables, ignore_index=True)


def _sampled(rows: int, samples: int) -> np.ndarray:
    """The middle rows of equal parts of a recording."""
    return ((np.arange(samples) + 0.5) * rows / samples).astype(int)


def _varied(name: str, typical: float, sd: float, rng: np.random.Generator) -> float:
    scale = scale_of(name)
    return scale.constrain(rng.normal(scale.unconstrain(typical), sd))


def _usual_spreads(model: ModelFile) -> dict[str, float]:
    """Subjects differ in what a population fit would estimate for each of them."""
    free = [name for name, entry in model.parameters.items() if isinstance(entry, Prior)]
    varying = [name for name in free if name not in UNSEEN and level_of(name, model) == "subject"]
    return {name: population_parameter(name + BETWEEN).nominal for name in varying}


def demo_cohort() -> pd.DataFrame:
    """Twelve people before and after a treatment. It is the same every time."""
    table = simulate_cohort(
        12,
        visits=2,
        producer_fraction=0.6,
        treatment_ratio=0.7,
        protocol=paper_protocol(15.0),
        seed=2016,
    )
    return table.loc[:, ~table.columns.str.startswith("true_")]

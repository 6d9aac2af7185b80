"""The estimates of a population fit, at any interval."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
import xarray as xr

from bayesmethane.arrays import Floats
from bayesmethane.model.model_file import ModelFile, load_model
from bayesmethane.model.population.cohort import Cohort
from bayesmethane.model.population.draws import People
from bayesmethane.model.population.parameters import BETWEEN, EFFECT, MEDIAN, RATIO
from bayesmethane.model.population.pilot import scale_of
from bayesmethane.model.problem import resolve
from bayesmethane.physiology.parameters import PHYSIOLOGY, QUANTITIES
from bayesmethane.recordings.recording import Recording
from bayesmethane.results.estimates import describe
from bayesmethane.results.fit import Fit, Summary
from bayesmethane.sampling import least_squares


def restate_population(fit: Fit, summary: Summary) -> None:
    """Update `summary` in place for its own `interval`."""
    posterior, held = (fit.idata[group].to_dataset() for group in ("posterior", "least_squares"))
    state_estimates(posterior, held, fit.recordings, summary)


def state_estimates(
    posterior: xr.Dataset, held: xr.Dataset, recordings: Sequence[Recording], summary: Summary
) -> None:
    """Fill in every number of `summary` that depends on its interval."""
    interval, p = summary["interval"], summary["parameters"]
    draws = {str(n): x.to_numpy().reshape(-1, *x.shape[2:]) for n, x in posterior.items()}
    for j, term in enumerate(summary["covariates"]):
        effect = draws[f"{EFFECT}[{term}]"] = draws[EFFECT][:, j]
        draws[f"{RATIO}[{term}]"] = np.exp(effect.clip(-300, 300))
        p[f"{EFFECT}[{term}]"]["p_positive"] = np.mean(effect > 0)
    for name, entry in p.items():
        stated = describe(draws[name], interval)
        p[name] = stated | entry | stated

    def estimate(x: Floats, name: str) -> Summary:
        return describe(x, interval) | {"unit": QUANTITIES[name].unit}

    mu = draws["mu"] if "mu" in draws else summary["fixed"]["mu"]["value"]
    for i, subject in enumerate(summary["subjects"].values()):
        subject |= {
            n: estimate(draws[n][:, i], n) for n in ("uptake", *summary["cohort"]["varying"])
        }
        subject["usual_uptake"] = estimate(draws["usual_uptake"][:, i], "uptake")
        subject["k_pr_gut"] = estimate(draws["uptake"][:, i] / mu, "k_pr_gut")
    for i, (visit, recording) in enumerate(zip(_visits(summary), recordings, strict=True)):
        visit["uptake"] = estimate(draws["visit_uptake"][:, i], "uptake")
        values = {str(name): float(x[i]) for name, x in held.items()}
        problem = resolve(recording, load_model(ModelFile(summary["model"]), values))
        alone = least_squares.solve(problem, ["uptake"], interval, "compiled").profiles["uptake"]
        visit["least_squares"] = asdict(alone) | {"unit": QUANTITIES["uptake"].unit}


def _visits(summary: Summary) -> Iterator[Summary]:
    return (visit for subject in summary["subjects"].values() for visit in subject["visits"])


def held_values(cohort: Cohort) -> xr.Dataset:
    """What the separate least-squares fits start from, and hold apart from uptake."""
    names = [p.name for p in PHYSIOLOGY if p.name in cohort.problems[0].nominal]
    return xr.Dataset({n: ("recording", [p.nominal[n] for p in cohort.problems]) for n in names})


def variance_components(people: People, own_level: Floats, producers: Any) -> Summary:
    """For each SD, its share of the variance of log uptake, and its shrinkage among producers.

    Shrinkage is 1 − SD(the posterior means of the deviations) / the population's SD.
    """
    h, levels = people.h, people.levels
    visits = h.each(producers)
    days = levels.log_uptake - people.typical(people.producer) - h.each(own_level)
    deviations = {"uptake_between_sd": own_level[:, producers], "uptake_visit_sd": days[:, visits]}
    total = sum(h.v[name] ** 2 for name in deviations)
    shares = {n: np.median(h.v[n] ** 2 / total) for n in deviations if np.all(total > 0)}
    for name, x in levels.subjects.items():
        unconstrain = scale_of(name).unconstrain
        deviations[name + BETWEEN] = (unconstrain(x) - unconstrain(h.v[name + MEDIAN]))[
            :, producers
        ]

    found = {}
    for name, x in deviations.items():
        sd = np.median(h.v[name])
        shrinkage = 1 - x.mean(axis=0).std(ddof=1) / sd if x.shape[1] > 1 and sd > 0 else None
        found[name] = {"variance_share": shares.get(name), "shrinkage": shrinkage}
    return found

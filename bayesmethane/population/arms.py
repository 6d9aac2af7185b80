"""What a paper reports for each arm of a study: uptake in each phase, and changes of class."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np
import xarray as xr

from bayesmethane.arrays import Flags, Floats, Value
from bayesmethane.model.parameters import EFFECT, RATES
from bayesmethane.population.people import People
from bayesmethane.results.estimates import describe, draws_dataset
from bayesmethane.results.summary import ArmEstimate

PHASE_UPTAKE, ARM, FRACTION = "phase_uptake", "arm_", "producer_fraction"
_FEWEST = 2  # producers in a phase, for their spread to show


def by_arm(
    people: People, shape: tuple[int, int], interval: float, rng: np.random.Generator
) -> tuple[list[ArmEstimate], xr.Dataset]:
    """The estimates, and their draws for the posterior."""
    found = [*_phases(people, rng), *_classes(people, rng)]
    coords: dict[str, list[str]] = {
        "arm": list(dict.fromkeys(people.h.cohort.arms.tolist())),
        "phase": list(dict.fromkeys(about["phase"] for about, _ in found if "phase" in about)),
    }
    dims = {PHASE_UPTAKE: ["arm", "phase"]} | {ARM + name: ["arm"] for name in (FRACTION, *RATES)}
    draws: dict[str, Floats] = {}
    for about, x in found:
        sizes = [len(coords[dim]) for dim in dims[about["name"]]]
        place = [coords[dim].index(about[dim]) for dim in dims[about["name"]]]
        cells: Value = draws.setdefault(about["name"], np.full((*shape, *sizes), np.nan))
        cells[:, :, *place] = x.reshape(shape)
    used = {dim: coords[dim] for name in draws for dim in dims[name]}
    stored = draws_dataset(draws, dims, used) if draws else xr.Dataset()
    return [ArmEstimate.model_validate(a | describe(x, interval)) for a, x in found], stored


def restated(
    estimates: Sequence[ArmEstimate], posterior: xr.Dataset, interval: float
) -> list[ArmEstimate]:
    def draws(x: ArmEstimate) -> Floats:
        return (
            posterior[x.name]
            .sel(x.model_dump(include={"arm", "phase"}, exclude_none=True))
            .to_numpy()
        )

    return [x.replace(**describe(draws(x), interval)) for x in estimates]


def _phases(people: People, rng: np.random.Generator) -> Iterator[tuple[dict, Floats]]:
    """The typical producer's uptake in the arm, times the producers' mean course.

    That mean is over a Bayesian bootstrap of the subjects, so it is for people like them.
    """
    cohort = people.h.cohort
    v, count = people.h.v, len(people.picks)
    totals: dict[tuple[str, str], Floats] = defaultdict(lambda: np.zeros((2, count)))
    members = defaultdict(list)
    for i, phases in enumerate(people.courses[1]):
        if not cohort.is_later[i]:
            weight = rng.exponential(size=count)
        for phase, relative in phases.items():
            totals[cohort.arms[i], phase] += weight * np.log(relative), weight
            members[cohort.arms[i], phase].append(i)
    for (arm, phase), (total, weight) in totals.items():
        if len({*cohort.subject[members[arm, phase]]}) >= _FEWEST:
            about = {"name": PHASE_UPTAKE, "arm": arm, "phase": phase, "unit": "µmol/min"}
            rows = cohort.design[cohort.arms == arm]
            at = rows[0] * (np.ptp(rows, axis=0) == 0)  # any number is at its reference
            level = np.log(v["uptake_median"]).ravel() + (v[EFFECT] @ at if cohort.terms else 0)
            yield about | {"recordings": len(members[arm, phase])}, np.exp(level + total / weight)


def _classes(people: People, rng: np.random.Generator) -> Iterator[tuple[dict, Floats]]:
    """Each arm's share of producers, and its rates of stopping and starting, by a flat prior."""
    cohort = people.h.cohort

    def counts(producer: Flags, rows: Flags) -> Iterator[tuple[Flags, Flags]]:
        yield np.broadcast_to(rows, producer.shape), producer
        was = np.roll(producer, 1, axis=-1)
        yield rows & cohort.is_later & was, ~producer
        yield rows & cohort.is_later & ~was, producer

    for arm in dict.fromkeys(cohort.arms.tolist()):
        both = (counts(x, cohort.arms == arm) for x in (people.producer, people.likely_producer))
        for name, (cases, events), (known, likely) in zip((FRACTION, *RATES), *both, strict=True):
            if known.any():
                about = {
                    "name": ARM + name,
                    "arm": arm,
                    "unit": "1",
                    "recordings": int(known.sum()),
                }
                rate = rng.beta(1 + (cases & events).sum(axis=1), 1 + (cases & ~events).sum(axis=1))
                yield about | {"count": int(np.sum(known & likely))}, rate

"""Each recording's residuals, and a visual predictive check on new subjects."""

import numpy as np
import xarray as xr

from bayesmethane.arrays import Value, Values
from bayesmethane.diagnostics.misfit import check_curve
from bayesmethane.model import prediction
from bayesmethane.model.noise_filter import draw, pointwise
from bayesmethane.model.parameters import MEDIAN
from bayesmethane.population.first_stage import CHECK_DRAWS
from bayesmethane.population.people import People
from bayesmethane.recordings.recording import METHANE, TIME
from bayesmethane.results.estimates import draws_dataset
from bayesmethane.results.summary import Checks

PERCENTILES = (10, 50, 90)
_CURVE_POINTS, _CURVE_DRAWS = 150, 15
_BINS, _MOST_IN_CHECK = 12, 60  # readings of one recording
_MOST_RECORDINGS = 300  # in the predictive check
_MOST_VALUES, _USUAL_DRAWS = 2_000_000, 100  # in a group that has every reading; and in its chains


def residuals(people: People) -> tuple[list[Checks], dict[str, xr.Dataset]]:
    """Each recording has passed its checks alone, so these only describe its pooled fit."""
    cohort, v = people.h.cohort, people.h.v
    typical = {name: v[name + MEDIAN] for name in (*cohort.varying, cohort.course) if name}
    typical["uptake"] = np.exp(people.median(people.likely_producer))
    typical = people.h.corrected(typical, -1)
    found, columns, curves = [], [], []
    for i, problem in enumerate(map(cohort.alone, range(len(cohort.problems)))):
        every = people.recording(i, typical), people.recording(i)
        (usual, own), draws = map(_medians, every), prediction.thin(every[1], CHECK_DRAWS)
        usual |= {name: np.zeros(size) for name, size in problem.latent.items()}
        # A curve that is free to vary is not that of its weights' medians.
        centre = draws if problem.latent else {name: np.array([x]) for name, x in own.items()}
        expected = np.median(prediction.expected(problem, centre), axis=0)
        p_unsound = prediction.likelihood(problem, draws, keep_pointwise=False).p_unsound
        checked, errors, _ = check_curve(problem, draws, expected, p_unsound)
        found.append(checked.replace(describes_data=True))
        if_typical = prediction.at_point(problem, usual).ppm
        columns.append([problem.readings[0], expected, if_typical, p_unsound, errors])
        times = np.linspace(problem.time_s[0], problem.time_s[-1], _CURVE_POINTS)
        shown = prediction.analysed(problem, prediction.thin(centre, _CURVE_DRAWS), times)
        curves.append([times, np.median(shown, axis=0)])

    times, *values = np.hstack(columns)
    names = ("expected_ppm", "typical_ppm", "p_unsound", "standardised_error")
    coords = {TIME: ("reading", times), "recording": ("reading", cohort.owner)}
    lines = np.array(curves)
    groups = {
        "observed_data": xr.Dataset({METHANE: ("reading", cohort.readings)}, coords),
        "readings": xr.Dataset({n: ("reading", x) for n, x in zip(names, values, strict=True)}),
        "curves": xr.Dataset(
            {n: (("recording", "point"), lines[:, j]) for j, n in enumerate((TIME, "alveolar_ppm"))}
        ),
    }
    return found, groups


def for_each_reading(
    people: People, shape: tuple[int, int], every_draw: bool, rng: np.random.Generator
) -> dict[str, xr.Dataset]:
    """ArviZ's groups of simulated readings and of leave-one-out terms, for some of the draws."""
    cohort, (chains, count) = people.h.cohort, shape
    most = np.clip(_MOST_VALUES // (chains * len(cohort.readings)), 5, _USUAL_DRAWS)
    kept = np.arange(0, count, 1 if every_draw else -(-count // most))
    some = people.at((count * np.arange(chains)[:, None] + kept).ravel())
    found: Value = np.empty((2, len(some.picks), len(cohort.readings)), np.float32)
    ends = np.bincount(cohort.owner).cumsum()
    for i, columns in enumerate(np.split(found, ends[:-1], axis=2)):
        problem, batches = cohort.alone(i), []
        for ppm, noise, rows in prediction.end_to_end(problem, some.recording(i)):
            readings = np.tile(problem.readings[1], len(noise))
            batches.append([draw(rng, ppm, noise, rows), pointwise(readings, ppm, noise, rows)[1]])
        columns[:] = np.hstack(batches).reshape(columns.shape)
    return {
        name: draws_dataset({METHANE: x}, {METHANE: ["reading"]}, {"draw": kept})
        for name, x in zip(
            ("posterior_predictive", "log_likelihood"),
            found.reshape(2, chains, len(kept), -1),
            strict=True,
        )
    }


def _medians(draws: prediction.Draws) -> Values:
    scalars = {name: x for name, x in draws.items() if x.ndim == 1}
    return dict(zip(scalars, np.median([*scalars.values()], axis=1).tolist(), strict=True))


def predictive_check(people: People, rng: np.random.Generator) -> xr.Dataset:
    """Percentiles of the readings over time: as observed, and in cohorts of new subjects.

    Each new subject takes the protocol, covariates, class and noise of a real one.
    """
    cohort, new_subjects = people.h.cohort, people.new_subjects(rng)
    parts = []
    for i in range(0, len(cohort.problems), 1 + len(cohort.problems) // _MOST_RECORDINGS):
        problem, draws = cohort.alone(i), people.recording(i, new_subjects)
        times, readings = problem.readings
        draws |= prediction.latent_draws(problem, draws, draws["uptake"].shape, rng)
        simulated = prediction.replicate(problem, draws, rng)
        labels = np.full(len(times), people.likely_producer[i])
        table = np.vstack([labels, times - problem.time_s[0], readings, simulated])
        parts.append(table[:, :: 1 + len(times) // _MOST_IN_CHECK].copy())
    table = np.hstack(parts)

    bins = []
    for producer in np.unique(table[0]):
        times, readings = table[1, table[0] == producer], table[2:, table[0] == producer]
        edges = np.quantile(times, np.arange(_BINS) / _BINS, method="inverted_cdf")
        place = np.searchsorted(edges, times, side="right")
        for inside in (place == k for k in np.unique(place)):
            found = np.nanpercentile(readings[:, inside], PERCENTILES, axis=1)
            bins.append((bool(producer), np.median(times[inside]), found[:, 0], found[:, 1:]))
    classes, times, observed, simulated = map(np.array, zip(*bins, strict=True))
    variables = {
        "observed_ppm": (("bin", "percentile"), observed),
        "simulated_ppm": (("bin", "percentile", "cohort"), simulated),
    }
    coords = {"producer": ("bin", classes), TIME: ("bin", times), "percentile": list(PERCENTILES)}
    return xr.Dataset(variables, coords)

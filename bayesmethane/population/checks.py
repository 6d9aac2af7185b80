"""Whether the model describes each recording, and whether new subjects would look like these."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from bayesmethane.arrays import Flags, Floats, Values
from bayesmethane.diagnostics import misfit as checks
from bayesmethane.messages import Message, Messages
from bayesmethane.model import prediction
from bayesmethane.model.problem import Problem
from bayesmethane.population.draws import People
from bayesmethane.recordings.recording import METHANE, TIME
from bayesmethane.recordings.studies.gathering import who
from bayesmethane.results.summary import Checks

PERCENTILES = (10, 50, 90)
_CURVE_POINTS, _CURVE_DRAWS, _FIT_DRAWS = 150, 15, 40
_MOST_NAMED = 8
_BINS, _MOST_IN_CHECK = 12, 60  # readings of one recording
_MOST_RECORDINGS = 300  # in the predictive check


@dataclass(frozen=True)
class Checked:
    checks: Checks
    recordings: list[Checks]
    warnings: Messages
    groups: dict[str, xr.Dataset]


def check_recordings(people: People, producers: Flags) -> Checked:
    cohort = people.h.cohort
    typical = {"uptake": np.exp(people.typical(producers))}
    typical |= {name: people.h.v[f"{name}_median"] for name in cohort.varying}
    if cohort.course:
        typical[cohort.course] = people.h.v[f"{cohort.course}_median"]
    found: list[Checks] = []
    columns, curves, misfits = [], [], []
    for i, problem in enumerate(cohort.problems):
        every = people.recording(i)
        draws = prediction.thin(every, _FIT_DRAWS)
        own, usual = _medians(every), _medians(people.recording(i, typical))
        usual |= {name: np.zeros(size) for name, size in problem.latent.items()}
        # A curve that is free to vary is not that of its weights' medians.
        centre = draws if problem.latent else {name: np.array([x]) for name, x in own.items()}
        expected = np.median(prediction.expected(problem, centre), axis=0)
        p_unsound = prediction.likelihood(problem, draws, keep_pointwise=False).p_unsound
        checked, errors, signs = checks.check_curve(problem, draws, expected, p_unsound)
        if cohort.joint:
            signs += _unlike_the_others(problem, own, expected, errors)
        else:
            mine = {name: problem.priors[name] for name in cohort.own}
            signs = checks.freedom_signs(problem, every, mine, signs)
        found.append(checked.replace(describes_data=not signs))
        misfits += [(problem.recording, signs)] if signs else []
        if_typical = prediction.at_point(problem, usual).ppm
        columns.append([problem.readings[0], expected, if_typical, p_unsound, errors])
        times = np.linspace(problem.time_s[0], problem.time_s[-1], _CURVE_POINTS)
        shown = prediction.series(problem, prediction.thin(centre, _CURVE_DRAWS), times)
        curves.append([times, np.median(shown.get("analyser_ppm", shown["alveolar_ppm"]), axis=0)])

    cautions = [
        Message("subject_misfit", who=who(recording), signs=signs)
        for recording, signs in misfits[:_MOST_NAMED]
    ]
    if others := [recording.subject for recording, _ in misfits[_MOST_NAMED:]]:
        cautions.append(Message("more_misfits", subjects=others))
    signs = checks.noise_signs(people.levels.recordings) if cohort.joint else []
    if signs := signs + checks.body_signs(people.h.v, cohort.priors):
        cautions.insert(0, Message("misfit", signs=signs))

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
    overall = Checks(
        describes_data=not cautions,
        misfit_recordings=len(misfits),
        missed_breaths=sum(own.missed_breaths for own in found),
        spikes=sum(own.spikes for own in found),
    )
    return Checked(overall, found, cautions, groups)


def _medians(draws: prediction.Draws) -> Values:
    return {name: float(np.median(x)) for name, x in draws.items() if x.ndim == 1}


def _unlike_the_others(
    problem: Problem, values: dict[str, float], expected: Floats, errors: Floats
) -> Messages:
    """The noise is shared, so it cannot grow to hide one recording's misfit. These show it."""
    sound, signs = ~np.isnan(errors), []
    if not sound.any():
        return [Message("all_set_aside")]
    if (size := np.sqrt(np.mean(errors[sound] ** 2))) > 1.5 + 3 / np.sqrt(sound.sum()):
        signs.append(Message("scatter_above_cohort", ratio=size))
    level = prediction.whitener(problem, values, expected, sound)(expected)
    shortfall = -level[sound] @ errors[sound] / (level @ level)
    if shortfall > max(4 / float(np.linalg.norm(level)), 0.05):
        signs.append(Message("breath_below_curve", share=shortfall))
    return signs


def predictive_check(people: People, producers: Flags, rng: np.random.Generator) -> xr.Dataset:
    """Percentiles of the readings over time: as observed, and in cohorts of new subjects.

    Each new subject takes the protocol, covariates, class and noise of a real one.
    """
    cohort, new_subjects = people.h.cohort, people.new_subjects(producers, rng)
    parts = []
    for i in range(0, len(cohort.problems), 1 + len(cohort.problems) // _MOST_RECORDINGS):
        problem, draws = cohort.problems[i], people.recording(i, new_subjects)
        times, readings = problem.readings
        draws |= prediction.latent_draws(problem, draws, draws["uptake"].shape, rng)
        simulated = prediction.replicate(problem, draws, rng)
        labels = np.full(len(times), producers[cohort.subject[i]])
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

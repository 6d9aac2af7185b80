"""The public function that plans a study and its protocol."""

import math
import numbers
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from os import PathLike
from typing import Any

from bayesmethane.analyses.common import Data
from bayesmethane.errors import FitWarning, choices, refusal
from bayesmethane.messages import Message, Messages
from bayesmethane.model.model_file import ModelSource, Priors, load_model
from bayesmethane.model.parameters import PARAMETERS, POPULATION
from bayesmethane.model.priors import Fixed
from bayesmethane.planning.display import Design
from bayesmethane.planning.effect import INTERVAL, Analysis, Layout
from bayesmethane.planning.people import ASSUMED, MEDIAN_UPTAKE, People, Pilot, assume
from bayesmethane.planning.plan import Plan, Study
from bayesmethane.planning.power import MOST_SUBJECTS, STUDIES, TARGET_POWER, Trial
from bayesmethane.planning.precision import PRODUCTION, Rehearsal, rehearse
from bayesmethane.planning.schedule import schedule
from bayesmethane.population.cohort import Cohort, threshold
from bayesmethane.results.fit import Fit
from bayesmethane.results.records import StoredMessage
from bayesmethane.sampling.nuts import choose_seed

_USUAL_SIZES = (10, 20, 40, 80, 160)
_MOST_VISITS, _MOST_FALSE = 100, 0.1


def design(
    recording: Data | None = None,
    *,
    subjects: int | Iterable[int] | None = None,
    ratio: float | None = None,
    visits: int | None = None,
    parallel: bool = False,
    population: Fit | str | PathLike[str] | None = None,
    duration: float | None = None,
    every: float | None = None,
    reading: Mapping[str, Any] | None = None,
    model: ModelSource = "default",
    fixed: Mapping[str, float] | None = None,
    priors: Priors | None = None,
    seed: int | None = None,
) -> Design:
    """How well a protocol would determine one person's uptake, and with `ratio`, a study's power.

    Parameters
    ----------
    recording : Recording, DataFrame, path or list of paths, optional
        The protocol's inputs, and the times of its readings if it has any. Without it, the protocol
        is the pilot's, or else the paper's.
    subjects : int or list of int, optional
        The sizes to compare, each counting all groups. Without it, they run from 10 to 160.
    ratio : float, optional
        What the treatment multiplies a producer's uptake by, such as 0.7.
    visits : int, optional
        Recordings of each subject. Two, which is usual, or more are a crossover with the later half
        treated. One means parallel groups.
    parallel : bool, default False
        Treat half of the subjects, at every visit. There is then one visit unless you give more.
    population : Fit or path, optional
        A pilot's fit. It gives the noise, and the spreads and the share of producers with their
        uncertainty.
    duration : float, optional
        In minutes. The paper's protocol is stretched to it, and a recording is cut to it.
    every : float, optional
        Seconds from one methane reading to the next.
    reading : mapping, optional
        Options for `read`, such as ``{"ambient": 2.1}``.
    model : str or path, default 'default'
        A built-in model ("default", "constant", "szabo2016", "perfusion" or "breath-test") or a
        model file.
    fixed : mapping of str to float, optional
        What is true of the people and the instruments, though a fit would still estimate it: any
        parameter, `producer_fraction`, `uptake_median`, `uptake_between_sd` or `uptake_visit_sd`.
    priors : mapping, optional
        Priors or values by name, as under `parameters` in a model file. They replace the model's.
    seed : int, optional
        Makes the result repeatable. Without it, one is chosen and recorded.

    Returns
    -------
    Design
        It prints as tables, and has `summary()`, `to_dict()`, `plot()` and `save(folder)`.

    Examples
    --------
    >>> import bayesmethane as bm
    >>> plan = bm.design(subjects=[10, 80], ratio=0.6, every=60, seed=1)
    >>> [size["power"] > 0.8 for size in plan.to_dict()["designs"]]
    [False, True]
    """
    seed, loaded, fixed = choose_seed(seed), load_model(model, priors=priors), dict(fixed or {})
    for name in fixed.keys() - {*PARAMETERS, *ASSUMED}:
        code = "design_ignores" if name in POPULATION else "unknown_parameter"
        raise refusal(code, name=name, cure=choices(name, [*ASSUMED, *PARAMETERS]))
    of_people = {name: fixed.pop(name) for name in ASSUMED if name in fixed}

    people, pilot = None, None
    if ratio is not None:
        sizes, visits = _checked(subjects, ratio, (2 - parallel) if visits is None else visits)
        for name in fixed.keys() & set(PRODUCTION):
            raise refusal("simulated_uptake_set", name=name)
        pilot = None if population is None else Pilot.of(population)
        in_file = {n: e.value for n, e in loaded.population.items() if isinstance(e, Fixed)}
        people = assume(in_file | of_people, pilot)
        fixed["uptake"] = people.assumptions[MEDIAN_UPTAKE].value
        if pilot:
            fixed = pilot.noise | fixed
        if pilot and recording is None and duration is None and not reading:
            recording = pilot.recording
    elif parallel or of_people or any(x is not None for x in (subjects, visits, population)):
        raise refusal("ratio_missing")

    rehearsal = Rehearsal.of(schedule(recording, duration, every, reading or {}), loaded, fixed)
    protocol, error, cautions = rehearse(rehearsal, seed)
    cautions += rehearsal.problem.warnings
    study, designs = None, []
    if people and ratio and visits:
        one = Cohort((rehearsal.problem,), ())
        lasting = math.hypot(*(one.own_error(name)[0, 0] for name in one.errors))
        layout = Layout(visits, parallel or visits == 1, error, lasting)
        trial = Trial(Analysis(layout, loaded), people.draws, ratio, seed)
        cautions += _against_priors(trial, people, sizes)
        study, designs = _study(trial, people), [trial.size(n) for n in sizes]
        cautions += [*people.warnings, *people.faint(ratio, threshold(rehearsal.problem))]

    notes = [*rehearsal.problem.recording.notes, *[Message("no_effect")] * (ratio == 1)]
    messages = [StoredMessage.of(text, "warning") for text in cautions]
    messages += [StoredMessage.of(text, "note") for text in notes]
    for text in cautions:
        warnings.warn(text, FitWarning, stacklevel=2)
    plan = Plan(
        simulated=True,
        model=loaded.name,
        seed=seed,
        interval=INTERVAL,
        designs=designs,
        study=study,
        protocol=protocol,
        warnings=[*cautions],
        notes=notes,
        messages=messages,
    )
    return Design(plan, (*rehearsal.problem.recording.paths, *(pilot.fit.paths if pilot else ())))


def _checked(
    subjects: int | Iterable[int] | None, ratio: float, visits: int
) -> tuple[list[int], int]:
    if not (isinstance(ratio, numbers.Real) and 0 < ratio < math.inf):
        raise refusal("ratio_impossible", name="ratio", ratio=ratio)
    subjects = _USUAL_SIZES if subjects is None else subjects
    many = isinstance(subjects, Iterable) and not isinstance(subjects, str)
    sizes = list(subjects) if many else [subjects]
    counts = [("subjects", n, 2, MOST_SUBJECTS) for n in sizes or ["empty"]]
    for name, count, least, most in (*counts, ("visits", visits, 1, _MOST_VISITS)):
        if not (isinstance(count, numbers.Integral) and least <= count <= most):
            raise refusal("count_impossible", name=name, value=count, least=least, most=most)
    return list(dict.fromkeys(map(int, sizes))), int(visits)


def _against_priors(trial: Trial, people: People, sizes: list[int]) -> Messages:
    """Priors that contradict the truth make false findings, which would pass for power."""
    for name, most in trial.analysis.largest.items():
        if (value := people.assumptions[name].value) > most:
            raise refusal("spread_beyond_prior", name=name, value=value, most=most)
    rate = max(map(replace(trial, ratio=1.0).power, sizes))
    return [Message("false_findings", percent=100 * rate)] if rate > _MOST_FALSE else []


def _study(trial: Trial, people: People) -> Study:
    layout, producers = trial.analysis.layout, trial.screened().needed()
    return Study(
        layout="parallel" if layout.parallel else "crossover",
        visits=layout.visits,
        ratio=trial.ratio,
        assumptions=people.assumptions,
        measurement_sd=layout.error,
        simulations=STUDIES,
        target_power=TARGET_POWER,
        needed=trial.needed(),
        needed_screened=producers,
        needed_to_screen=producers and trial.to_screen(producers),
    )

"""What a reader must be told about a population fit."""

from collections.abc import Mapping

import numpy as np

from bayesmethane.analyses.summariser import conflict_warnings
from bayesmethane.arrays import Flags, Floats
from bayesmethane.messages import Message, Messages
from bayesmethane.model.parameters import CORRELATION, EFFECT, RATIOS, TOTAL
from bayesmethane.model.parts.noise import NOISE
from bayesmethane.model.prediction import PRODUCER_PPM, RESTING_VENTILATION
from bayesmethane.population.cohort import COURSES, Cohort
from bayesmethane.population.people import People
from bayesmethane.recordings.recording import VENTILATION
from bayesmethane.recordings.studies.design import estimable, spare
from bayesmethane.results.summary import Parameters

BETWEEN_SD, VISIT_SD = "uptake_between_sd", "uptake_visit_sd"
_MEDIANS = ("uptake_median", "k_pr_gut_median")
_OF_COURSE = (*COURSES, *COURSES.values(), "uptake_work_ratio", CORRELATION)
_FEW_PRODUCERS = 5


def mark_undetermined(cohort: Cohort, rows: Flags, learned: Parameters) -> Messages:
    """Mark in `learned` what the design of the producers' `rows` cannot give, however narrow."""

    def mark(*names: str) -> None:
        for name in learned.keys() & set(names):
            learned[name] = learned[name].replace(informed_by="prior", limited_by=None)

    effects = [f"{EFFECT}[{term.name}]" for term in cohort.terms]
    of_course = [name for name in learned if name.startswith(_OF_COURSE)]
    if not (rows & cohort.courses).any():
        mark(*of_course)
    if not rows.any():
        mark(*_MEDIANS, BETWEEN_SD, VISIT_SD, TOTAL, *effects)
        return [Message("no_producers")]

    cautions = []
    intercept, *found = estimable(cohort.design[rows])
    if unknown := [name for name, known in zip(effects, found, strict=True) if not known]:
        mark(*unknown, *(() if intercept else _MEDIANS))
        mark(*(name.replace(EFFECT, other, 1) for name in unknown for other in COURSES.values()))
        unknown += [] if intercept else ["uptake_median"]
        cautions.append(Message("effects_undetermined", names=unknown))
    between, within = spare(cohort.design[rows], cohort.subject[rows])
    if not between:
        mark(BETWEEN_SD, TOTAL)
    if not within and VISIT_SD in learned and (BETWEEN_SD in learned or not between):
        mark(VISIT_SD)
        if between:
            learned[BETWEEN_SD] = learned[BETWEEN_SD].replace(
                informed_by="both", limited_by=[VISIT_SD]
            )
        cautions.append(Message("no_repeat_visits"))
    if (count := len({*cohort.subject[rows]})) < _FEW_PRODUCERS:
        cautions.append(Message("few_producers", count=count))
    return cautions


def about_the_mixture(people: People, producers: Flags) -> Messages:
    """Whether the subjects fail to fall into two classes."""
    excess = people.h.mean(np.median(people.rest_excess, axis=0))
    near = int(np.sum(producers & (excess < 2 * PRODUCER_PPM)))
    many = near >= max(3, 0.2 * producers.sum())
    return [Message("no_gap_between_classes", count=near)] if many else []


def conflicts(cohort: Cohort, posterior: Mapping[str, Floats]) -> Messages:
    """Unusual noise is a finding, and the checks on the fit judge it."""
    draws = dict(posterior)
    noise = tuple(parameter.name for parameter in NOISE)
    judged = {n: p for n, p in cohort.priors.items() if n in draws and not n.startswith(noise)}
    for vector in filter(cohort.priors.__contains__, RATIOS):
        for term in cohort.terms:
            name = f"{vector}[{term.name}]"
            draws[name], judged[name] = draws[name] * term.scale, cohort.priors[vector]
    return conflict_warnings(draws, judged)


def assumptions(cohort: Cohort) -> Messages:
    """Which errors the study has as a whole, and whose ventilation at rest is a guess."""
    names = [*cohort.errors, *cohort.correlated]
    notes = [Message("errors_shared", names=names)] if names else []
    if restless := [p.recording.subject for p in cohort.problems if p.at_rest(VENTILATION) is None]:
        notes.append(Message("subjects_rest_assumed", subjects=restless, l_min=RESTING_VENTILATION))
    return notes

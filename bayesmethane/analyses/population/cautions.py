"""What a reader must be told about a population fit."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from bayesmethane.arrays import Floats
from bayesmethane.diagnostics import learning
from bayesmethane.messages.phrases import counted, listed, quoted
from bayesmethane.model.population.cohort import ROOM, SCALE, Cohort
from bayesmethane.model.population.design import estimable, spare
from bayesmethane.model.population.draws import People
from bayesmethane.model.population.parameters import EFFECT, TOTAL
from bayesmethane.model.prediction import PRODUCER_PPM, RESTING_VENTILATION
from bayesmethane.model.priors import Prior
from bayesmethane.recordings.recording import VENTILATION, Recording
from bayesmethane.results.fit import Summary

BETWEEN_SD, VISIT_SD = "uptake_between_sd", "uptake_visit_sd"
_MEDIANS = ("uptake_median", "k_pr_gut_median")
_FEW_PRODUCERS = 5


def who(recording: Recording) -> str:
    return quoted(recording.subject) + (
        f" at visit {quoted(recording.visit)}" * bool(recording.visit)
    )


def subjects_named(names: Iterable[str | None]) -> str:
    distinct = list(dict.fromkeys(names))
    return f"subject{'s' * (len(distinct) > 1)} {listed(map(quoted, distinct))}"


def mark_undetermined(cohort: Cohort, producers: Any, learned: Summary) -> list[str]:
    """Mark in `learned` what the producers' design cannot give, however narrow it looks."""

    def mark(*names: str) -> None:
        for name in learned.keys() & set(names):
            learned[name] = {"informed_by": "prior", "contraction": learned[name]["contraction"]}

    mark("mu")
    effects = [f"{EFFECT}[{term.name}]" for term in cohort.terms]
    if not producers.any():
        mark(*_MEDIANS, BETWEEN_SD, VISIT_SD, TOTAL, *effects)
        return [
            "No subject is likely to be a producer, so uptake_median, its SDs and any effects are "
            "the prior's, not findings."
        ]

    rows, cautions = producers[cohort.subject], []
    intercept, *found = estimable(cohort.design[rows])
    if unknown := [name for name, known in zip(effects, found, strict=True) if not known]:
        mark(*unknown, *(() if intercept else _MEDIANS))
        unknown += [] if intercept else ["uptake_median"]
        cautions.append(
            "Among the producers, a covariate has an empty level, is constant, or follows from "
            f"another. So the priors, not the data, set {listed(unknown, None)}."
        )
    between, within = spare(cohort.design[rows], cohort.subject[rows])
    if not between:
        mark(BETWEEN_SD, TOTAL)
    if not within and VISIT_SD in learned and (BETWEEN_SD in learned or not between):
        mark(VISIT_SD)
        if between:
            learned[BETWEEN_SD] |= {"informed_by": "both", "limited_by": [VISIT_SD]}
        cautions.append(
            "The producers have no repeat visits to spare, so the data cannot tell differences "
            f"between people from those between days. Report {TOTAL}: the priors divide it into "
            f"{BETWEEN_SD} and {VISIT_SD}."
        )
    if producers.sum() < _FEW_PRODUCERS:
        cautions.append(
            f"There {'is' if producers.sum() == 1 else 'are'} only "
            f"{counted(producers.sum(), 'likely producer')}, so what is said of producers in "
            "general leans on the priors."
        )
    return cautions


def about_the_mixture(people: People, producers: Any) -> list[str]:
    """Signs that the cohort does not fall into two steady classes."""
    cohort, cautions = people.h.cohort, []
    excess = np.median(people.rest_excess, axis=0)
    low, high = (
        people.h.total(x * 1) > 0 for x in (excess < PRODUCER_PPM / 3, excess > 3 * PRODUCER_PPM)
    )
    if changing := [cohort.subjects[i] for i in np.flatnonzero(low & high)]:
        cautions.append(
            f"In {subjects_named(changing)}, one visit is clearly a producer's and another clearly "
            f"not. The model keeps a person in one class, so {VISIT_SD} or an effect takes up the "
            "change: check those visits."
        )
    near = np.abs(np.log(np.maximum(people.mean(excess), 1e-9) / PRODUCER_PPM)) < np.log(2)
    if producers.any() and (near & producers).sum() >= max(3, 0.2 * producers.sum()):
        cautions.append(
            f"Of the producers, {(near & producers).sum()} are under 2 ppm above room air, so no "
            "clear gap parts them from non-producers. The producer fraction rests on the 1 ppm "
            "convention, and uptake_median and its SDs describe a log-normal that it cuts short."
        )
    return cautions


def conflicts(cohort: Cohort, posterior: Mapping[str, Floats]) -> list[str]:
    """Unusual noise is a finding, and the checks on the fit judge it."""
    draws = dict(posterior)
    judged = {
        n: p
        for n, p in cohort.priors.items()
        if n in draws and not n.startswith(("noise", "missed"))
    }
    for term in cohort.terms:
        name = f"{EFFECT}[{term.name}]"
        draws[name], judged[name] = draws[name] * term.scale, cohort.priors[EFFECT]
    if found := learning.conflicts(draws, judged):
        return [
            f"The data pull {listed(found)} to where the priors all but rule them out. Check the "
            "units and the clocks, or widen those priors in a model file."
        ]
    return []


def priors(cohort: Cohort) -> dict[str, Prior]:
    """The cohort's priors, and the first that a recording has for each uncertain input."""
    found = dict(cohort.priors)
    for problem in cohort.problems:
        found = found | {n: p for n, p in problem.priors.items() if n in (SCALE, ROOM)} | found
    return found


def notes(cohort: Cohort) -> list[str]:
    found = gathered(cohort, [recording.notes for recording in cohort.recordings])
    if cohort.uncertain[SCALE]:
        found.append(
            "The error in the ventilation's scale is shared by all recordings whose ventilation "
            "was found in the same way, so it does not average out. Where it differs between "
            "people or days, that counts as a difference in uptake."
        )
    else:
        found.append(
            "Ventilation is taken as exact. If it is 10 % off, so is every uptake; "
            "--ventilation-sd states its uncertainty."
        )
    if cohort.uncertain[ROOM]:
        found.append(
            "Where room air is uncertain, half of that variance is taken to be common to all "
            "recordings and half to be each one's own. ambient_ppm is the common level."
        )
    if restless := [p.recording.subject for p in cohort.problems if p.at_rest(VENTILATION) is None]:
        found.append(
            f"There is no rest phase for {subjects_named(restless)}, so p_producer assumes a "
            f"resting ventilation of {RESTING_VENTILATION:g} L/min."
        )
    return found


def gathered(cohort: Cohort, texts: Sequence[Sequence[str]]) -> list[str]:
    """Each recording's messages, with those that differ only in names and numbers said once."""
    kinds: dict[str, list[tuple[Recording, str]]] = {}
    for recording, own in zip(cohort.recordings, texts, strict=True):
        for text in own:
            kind = re.sub(r"[\d.]+", "", text.replace(recording.name, ""))
            kinds.setdefault(kind, []).append((recording, text))

    lines = []
    for found in kinds.values():
        (first, text), subjects = found[0], [recording.subject for recording, _ in found]
        same = all(other == text for _, other in found)
        if (same and len(found) >= len(texts)) or (len(found) == 1 and "ubject" in text):
            lines.append(text)
        elif same:
            lines.append(f"For {subjects_named(subjects)}: {text}")
        else:
            others = counted(len(found) - 1, "other recording")
            others += f" ({subjects_named(subjects[1:])})"
            lines.append(f"For subject {who(first)}, and much the same for {others}: {text}")
    return lines

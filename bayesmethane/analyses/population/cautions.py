"""What a reader must be told about a population fit."""

import re
from collections.abc import Hashable, Mapping, Sequence
from numbers import Real

import numpy as np

from bayesmethane.analyses.summariser import conflict_warnings
from bayesmethane.arrays import Flags, Floats
from bayesmethane.messages import Message, Messages, as_message
from bayesmethane.messages.phrases import quoted
from bayesmethane.model.parameters import EFFECT, TOTAL
from bayesmethane.model.parts.noise import NOISE
from bayesmethane.model.population.cohort import ROOM, SCALE, Cohort
from bayesmethane.model.population.design import estimable, spare
from bayesmethane.model.population.draws import People
from bayesmethane.model.prediction import PRODUCER_PPM
from bayesmethane.model.priors import Prior
from bayesmethane.recordings.recording import Recording
from bayesmethane.results.summary import Parameters

BETWEEN_SD, VISIT_SD = "uptake_between_sd", "uptake_visit_sd"
_MEDIANS = ("uptake_median", "k_pr_gut_median")
_FEW_PRODUCERS = 5


def who(recording: Recording) -> Message:
    code = "subject_at_visit" if recording.visit else "one_subject"
    return Message(code, subject=recording.subject, visit=recording.visit)


def mark_undetermined(cohort: Cohort, producers: Flags, learned: Parameters) -> Messages:
    """Mark in `learned` what the producers' design cannot give, however narrow it looks."""

    def mark(*names: str) -> None:
        for name in learned.keys() & set(names):
            learned[name] = learned[name].replace(informed_by="prior", limited_by=None)

    mark("mu")
    effects = [f"{EFFECT}[{term.name}]" for term in cohort.terms]
    if not producers.any():
        mark(*_MEDIANS, BETWEEN_SD, VISIT_SD, TOTAL, *effects)
        return [Message("no_producers")]

    rows, cautions = producers[cohort.subject], []
    intercept, *found = estimable(cohort.design[rows])
    if unknown := [name for name, known in zip(effects, found, strict=True) if not known]:
        mark(*unknown, *(() if intercept else _MEDIANS))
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
    if producers.sum() < _FEW_PRODUCERS:
        cautions.append(Message("few_producers", count=int(producers.sum())))
    return cautions


def about_the_mixture(people: People, producers: Flags) -> Messages:
    """Signs that the cohort does not fall into two steady classes."""
    cohort, cautions = people.h.cohort, []
    excess = np.median(people.rest_excess, axis=0)
    low, high = (
        people.h.total(x * 1) > 0 for x in (excess < PRODUCER_PPM / 3, excess > 3 * PRODUCER_PPM)
    )
    if changing := [cohort.subjects[i] for i in np.flatnonzero(low & high)]:
        cautions.append(Message("class_changes", subjects=changing))
    near = np.abs(np.log(np.maximum(people.h.mean(excess), 1e-9) / PRODUCER_PPM)) < np.log(2)
    if producers.any() and (near & producers).sum() >= max(3, 0.2 * producers.sum()):
        cautions.append(Message("no_gap_between_classes", count=int((near & producers).sum())))
    return cautions


def conflicts(cohort: Cohort, posterior: Mapping[str, Floats]) -> Messages:
    """Unusual noise is a finding, and the checks on the fit judge it."""
    draws = dict(posterior)
    noise = tuple(parameter.name for parameter in NOISE)
    judged = {n: p for n, p in cohort.priors.items() if n in draws and not n.startswith(noise)}
    for term in cohort.terms:
        name = f"{EFFECT}[{term.name}]"
        draws[name], judged[name] = draws[name] * term.scale, cohort.priors[EFFECT]
    return conflict_warnings(draws, judged)


def priors(cohort: Cohort) -> dict[str, Prior]:
    """The cohort's priors, and the first that a recording has for each uncertain input."""
    found = dict(cohort.priors)
    for problem in cohort.problems:
        found = found | {n: p for n, p in problem.priors.items() if n in (SCALE, ROOM)} | found
    return found


def gathered(cohort: Cohort, texts: Sequence[Sequence[str]], level: str) -> Messages:
    """Each recording's messages, with those that differ only in files and numbers said once.

    Each keeps its code, whatever preface it is given, and gains the value `for_subjects`.
    """
    kinds: dict[Hashable, list[tuple[Recording, Message]]] = {}
    for recording, own in zip(cohort.recordings, texts, strict=True):
        for message in (as_message(text, level) for text in own):
            kind = message if "of_study" in message.values else _kind(message, recording.name)
            kinds.setdefault(kind, []).append((recording, message))

    lines = []
    for found in kinds.values():
        (first, message), subjects = found[0], [recording.subject for recording, _ in found]
        same = all(other == message for _, other in found)
        if "of_study" in message.values:
            lines.append(message)
            continue
        if (same and len(found) >= len(texts)) or (len(found) == 1 and _names(message, first)):
            text = message
        elif same:
            text = Message("for_subjects", subjects=subjects, message=message)
        else:
            others = {"count": len(found) - 1, "subjects": subjects[1:]}
            text = Message("for_similar_recordings", who=who(first), message=message, **others)
        values = {**message.values, "for_subjects": list(dict.fromkeys(subjects))}
        lines.append(Message.restore(message.code, level, text, values))
    return lines


def _names(message: Message, recording: Recording) -> bool:
    """Whether it says whom it is about. The parts of a long table are named after subjects."""
    file = str(message.values.get("file"))
    return bool({"subject", "who"} & message.values.keys()) or quoted(recording.subject) in file


def _kind(value: object, file: str) -> Hashable:
    """A message's code and values, without its file and its numbers."""
    if isinstance(value, Message) and value.code != "text":
        return value.code, *(_kind(x, file) for name, x in value.values.items() if name != "file")
    if isinstance(value, list | tuple):
        return frozenset(_kind(item, file) for item in value)
    # Clock times and the names of other files are text, but differ in their numbers too.
    return None if isinstance(value, Real) else re.sub(r"[\d.]+", "", str(value).replace(file, ""))

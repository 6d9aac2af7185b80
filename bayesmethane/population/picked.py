"""The people of a two-stage fit: each recording is the draw that the second stage picked."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesmethane.arrays import Flags, Floats, Indices, Value
from bayesmethane.model import prediction
from bayesmethane.model.parameters import BETWEEN, MEDIAN, RISE_EFFECT, VISIT, scale_of
from bayesmethane.model.parts.analyser import SPAN
from bayesmethane.model.parts.uptake import LAG, UptakeCurve
from bayesmethane.population.alone import AMOUNTS, FINDINGS, Fitted
from bayesmethane.population.cohort import SCALE
from bayesmethane.population.draws import People
from bayesmethane.population.hierarchy import LEAST_COURSE_SD, Levels, Z
from bayesmethane.population.models import LUNGS


@dataclass(frozen=True)
class Picked(People):
    fitted: Fitted
    picks: Indices  # (draw, recording)

    @cached_property
    def stretch(self) -> Floats:
        """True ventilation over that with which each recording was fitted alone."""
        return np.broadcast_to(self.h.scale() / self.h.data["scale_centre"], self.picks.shape)

    def picked(self, name: str) -> Floats:
        """For each recording, one of its own values as it was fitted alone."""
        return self.fitted.table(name)[np.arange(self.picks.shape[1]), self.picks]

    def amount(self, name: str) -> Floats:
        """The same for an amount of methane, with the errors that recordings share."""
        return self.picked(name) * self.stretch / self.h.v.get(SPAN, 1.0)

    @cached_property
    def levels(self) -> Levels:
        h, uptake, subjects = self.h, self.amount("uptake"), {}
        if LUNGS in h.cohort.varying:
            information, on_both, _, pull, _ = h.total(self.fitted.lungs.T)
            pull = pull - on_both * h.v.get("delay_error", 0.0)
            pull = pull + information * h.mean(np.log(self.stretch))
            mean, sd = np.log(h.v[LUNGS + MEDIAN]), h.v[LUNGS + BETWEEN]
            deviate = h.deviate(h.v[LUNGS + Z], mean, sd, information, pull)[0]
            subjects[LUNGS] = np.exp(mean + sd * deviate)
        threshold = h.data["log_threshold"] + np.log(h.scale())
        return Levels({"uptake": uptake}, subjects, h.expected(), np.log(uptake), threshold, [])

    def recording(self, i: int, values: Mapping[str, Value] | None = None) -> dict[str, Floats]:
        problem, own, v = self.h.cohort.problems[i], self.fitted.each[i], self.h.v
        names = (*problem.priors, *problem.latent)
        found = {name: own[name][self.picks[:, i]].astype(float) for name in names if name in own}
        if LUNGS in found:
            found[LUNGS] *= self.stretch[:, i]
        found[SCALE] = self.stretch[:, i] * self.h.data["scale_centre"][i]
        every = {name: v[name] for name in ("mu", SPAN) if name in v}
        every |= {**self.levels.recordings, **(values or {})}
        found |= {name: np.broadcast_to(x, self.picks.shape)[:, i] for name, x in every.items()}
        return {name: found[name] for name in names}

    @cached_property
    def rest_excess(self) -> Floats:
        return prediction.PRODUCER_PPM * np.exp(self.levels.log_uptake - self.levels.log_threshold)

    def new_subjects(self, producer: Flags, rng: np.random.Generator) -> dict[str, Floats]:
        found, h = super().new_subjects(producer, rng), self.h
        if name := h.cohort.course:
            scale, v = scale_of(name), h.v
            centre = scale.unconstrain(v[name + MEDIAN]) + h.effects(RISE_EFFECT)
            own = h.each(rng.normal(0, v[name + BETWEEN], self.producer.shape))
            fresh = rng.normal(centre + own, np.hypot(v[name + VISIT], LEAST_COURSE_SD))
            pooled = h.each(producer) & h.cohort.courses
            found[name] = np.where(pooled, scale.constrain(fresh), self.picked(name))
        return found

    @cached_property
    def findings(self) -> dict[str, Floats]:
        """Those that any recording has."""
        names = [name for name in FINDINGS if any(name in own for own in self.fitted.each)]
        return {n: self.amount(n) if n in AMOUNTS else self.picked(n) for n in names}

    @property
    def contrast(self) -> float:
        """The median `UptakeCurve.contrast`, at each recording's own lag."""
        cohort, found = self.h.cohort, []
        for i in np.flatnonzero(cohort.courses).tolist():
            problem = cohort.problems[i]
            if curve := problem.part(UptakeCurve):
                lag_s = self.fitted.each[i].get(LAG, problem.fixed.get(LAG, 0.0))
                found.append(curve.contrast(float(np.median(lag_s))))
        return float(np.median(found)) if found else 1.0

    def of_anyone(self, names: list[str], rng: np.random.Generator) -> dict[str, Floats]:
        """Each recording's own parameters, in a recording that is taken at random for each draw."""
        rows = rng.integers(self.picks.shape[1], size=len(self.picks))
        picks = self.picks[np.arange(len(rows)), rows]
        return {name: self.fitted.table(name)[rows, picks].astype(float) for name in names}

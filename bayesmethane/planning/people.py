"""What a study assumes of its subjects: each value is set, a pilot's, or a default."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from os import PathLike

import numpy as np
from scipy.special import ndtr

from bayesmethane.arrays import Draws
from bayesmethane.errors import refusal
from bayesmethane.messages import Message, Messages
from bayesmethane.model.parameters import UPTAKE
from bayesmethane.model.parts.noise import NOISE
from bayesmethane.planning.effect import BETWEEN_SD, INTERVAL, VISIT_SD
from bayesmethane.planning.plan import Assumption
from bayesmethane.planning.power import FRACTION, STUDIES
from bayesmethane.recordings.recording import METHANE, Recording
from bayesmethane.results.estimates import describe
from bayesmethane.results.fit import Fit, load
from bayesmethane.results.summary import PopulationSummary

MEDIAN_UPTAKE = "uptake_median"
ASSUMED = {name: UPTAKE[name] for name in (FRACTION, MEDIAN_UPTAKE, BETWEEN_SD, VISIT_SD)}
# About a third of adults are producers. A study can recruit them alone, and needs some.
ASSUMED[FRACTION] = replace(ASSUMED[FRACTION], nominal=0.35, domain="share")
_MOST_FAINT = 0.05


@dataclass(frozen=True)
class Pilot:
    fit: Fit
    summary: PopulationSummary

    @classmethod
    def of(cls, population: Fit | str | PathLike[str]) -> "Pilot":
        fit = population if isinstance(population, Fit) else load(population)
        if not isinstance(fit.typed, PopulationSummary):
            raise refusal("not_a_population", name=fit.typed.name)
        if not fit.typed.cohort.producers:
            raise refusal("pilot_without_producers", name=fit.typed.name)
        return cls(fit, fit.typed)

    def draws(self, name: str) -> np.ndarray:
        if name in self.summary.fixed:
            return np.array([self.summary.fixed[name].value])
        return self.fit.idata["posterior"][name].to_numpy().ravel()

    @property
    def noise(self) -> dict[str, float]:
        found = self.summary.parameters
        return {p.name: found[p.name].estimate for p in NOISE if p.name in found}

    @property
    def recording(self) -> Recording:
        """The one with the median number of readings."""
        ordered = sorted(self.fit.recordings, key=lambda r: len(r.samples(METHANE)[0]))
        return ordered[(len(ordered) - 1) // 2]

    def cautions(self, used: list[str]) -> Messages:
        summary, found = self.summary, self.summary.parameters
        faults = {
            "pilot_not_converged": not summary.diagnostics.converged,
            "pilot_misfit": not summary.checks.describes_data,
            "pilot_simulated": summary.simulated,
        }
        cautions = [Message(code) for code, holds in faults.items() if holds]
        if guessed := [n for n in used if n in found and found[n].informed_by == "prior"]:
            cautions.append(Message("pilot_undetermined", names=guessed))
        if FRACTION in used and summary.cohort.producers == summary.cohort.subjects:
            cautions.append(Message("pilot_all_producers"))
        return cautions


@dataclass(frozen=True)
class People:
    """`draws` has each assumed value for each simulated study."""

    assumptions: dict[str, Assumption]
    draws: Draws
    warnings: Messages

    def faint(self, ratio: float, threshold: float) -> Messages:
        """Producers near the threshold are lost to the other class, which power leaves out."""
        margin = np.log(self.draws[MEDIAN_UPTAKE] * min(ratio, 1) / threshold)
        spread = np.hypot(self.draws[BETWEEN_SD], self.draws[VISIT_SD]) + 1e-9
        share = float(ndtr(-margin / spread).mean())
        return [Message("faint_producers", percent=100 * share)] if share > _MOST_FAINT else []


def assume(given: Mapping[str, float], pilot: Pilot | None) -> People:
    assumptions, draws = {}, {}
    for name, declared in ASSUMED.items():
        if pilot and name not in given:
            # Draws stay in step, so the spreads keep their correlation.
            draws[name] = np.resize(pilot.draws(name), STUDIES)
            found = describe(draws[name], INTERVAL)
            limits = {key: found[key] for key in ("lower", "upper")}
            assumptions[name] = Assumption(value=found["estimate"], source="pilot", **limits)
        else:
            value = declared.checked(given.get(name, declared.nominal))
            draws[name] = np.full(STUDIES, value)
            assumptions[name] = Assumption(
                value=value, source="set" if name in given else "default"
            )
    unset = [name for name in ASSUMED if name not in given]
    if pilot:
        return People(assumptions, draws, pilot.cautions(unset))
    guessed = [name for name in unset if name != MEDIAN_UPTAKE]  # which hardly matters
    return People(
        assumptions, draws, [Message("spreads_assumed", names=guessed)] if guessed else []
    )

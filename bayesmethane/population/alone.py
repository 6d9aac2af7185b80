"""One recording of a cohort, as it is fitted alone in the first of two stages."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayesmethane.arrays import Draws, Floats
from bayesmethane.model.parts.analyser import DELAY, SPAN
from bayesmethane.model.priors import Entries, Fixed, LogNormal, Normal
from bayesmethane.model.problem import Problem
from bayesmethane.physiology.parameters import NOMINAL
from bayesmethane.population.cohort import ROOM, SCALE, Cohort
from bayesmethane.population.hierarchy import COMMON_DELAY
from bayesmethane.population.models import LUNGS

# The second stage divides these out again. They need only cover whatever a population may imply.
INTERIM_UPTAKE = LogNormal(median=0.3, sigma=2.5)
INTERIM_LUNGS = LogNormal(median=NOMINAL[LUNGS], sigma=0.35)
# What is reported of each recording's course, where it has that.
AMOUNTS = ("uptake_baseline", "uptake_peak", "uptake_total_ml")
FINDINGS = (*AMOUNTS, "uptake_end_ratio", "uptake_work_ratio")
_LEAST_LEARNED = 0.25  # over the interim prior's precision; less is the draws' own noise


def alone(cohort: Cohort, i: int) -> Problem:
    """Nothing in it depends on the other recordings, the covariates or the population's priors."""
    problem, room = cohort.problems[i], cohort.uncertain[ROOM]
    entries: Entries = {"uptake": INTERIM_UPTAKE, "mu": Fixed(value=NOMINAL["mu"])}
    entries[SCALE] = Fixed(value=cohort.uncertain[SCALE].centre[i])
    if room.spread[i]:
        entries[ROOM] = LogNormal(median=room.centre[i], sigma=room.spread[i])
    if SPAN in cohort.priors:
        entries[SPAN] = Fixed(value=1.0)
    if LUNGS in cohort.varying:
        entries[LUNGS] = INTERIM_LUNGS
    return replace(problem, entries=problem.entries | entries)


@dataclass(frozen=True)
class Fitted:
    """The draws of each recording alone. All have as many, and hold their findings too."""

    each: Sequence[Draws]
    delay: Normal | None = None  # its prior, where recordings share a part of it

    def table(self, name: str) -> Floats:
        """A row for each recording; NaN for one that lacks it."""
        missing = np.full(len(self.each[0]["uptake"]), np.nan, np.float32)
        return np.array([draws.get(name, missing) for draws in self.each])

    @cached_property
    def lungs(self) -> Floats:
        """Each recording's likelihood for log `v_alv` and the common error of the delay.

        It is normal: a row has the information on the first, on both and on the second, and the
        pull on each. Breath shows mostly the sum of the two, so neither can be pooled alone.
        """
        size, centre = INTERIM_LUNGS.sigma, np.log(INTERIM_LUNGS.median)
        scores = [(np.log(self.table(LUNGS), dtype=float) - centre) / size]
        if self.delay:
            scores.append((self.table(DELAY) - self.delay.mean) / self.delay.sigma)
        x = np.stack(scores, axis=1)
        mean = x.mean(axis=2, keepdims=True)
        variances, axes = np.linalg.eigh((x - mean) @ (x - mean).mT / (x.shape[2] - 1))
        precision = 1 / np.maximum(variances, 1e-9)[..., None]
        learned = precision > 1 + _LEAST_LEARNED

        # From log volume, the common error, the recording's own and 1, to the scores on those axes.
        shares = np.sqrt([COMMON_DELAY, 1 - COMMON_DELAY])
        along = (
            axes.mT @ np.array([[1 / size, 0, 0, -centre / size], [0, *shares, 0]])[: len(scores)]
        )
        information = along.mT @ (learned * (precision - 1) * along)
        pull = along.mT @ (learned * precision * (axes.mT @ mean)) - information[..., 3:]
        whole = np.concatenate([information[:, :3, :3], pull[:, :3]], axis=2)
        whole -= (
            whole[:, :, 2:3] * whole[:, 2:3] / (1 + whole[:, 2:3, 2:3])
        )  # its own is summed out
        return whole[:, (0, 0, 1, 0, 1), (0, 1, 1, 3, 3)]

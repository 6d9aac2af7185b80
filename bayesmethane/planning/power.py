"""The power of a study, from many simulated ones."""

import math
from bisect import bisect_left
from dataclasses import dataclass, replace

import numpy as np

from bayesmethane.arrays import Draws
from bayesmethane.planning.effect import BETWEEN_SD, VISIT_SD, Analysis, Contrast
from bayesmethane.planning.plan import Size

STUDIES, TARGET_POWER, MOST_SUBJECTS = 10_000, 0.8, 10_000
FRACTION = "producer_fraction"
_FOR_WIDTH = 2000  # a mean width settles much sooner than a power
# Finer steps would be lost in the Monte Carlo error.
_SIZES = (*range(2, 200), *range(200, 1000, 10), *range(1000, MOST_SUBJECTS + 1, 100))


@dataclass(frozen=True)
class Trial:
    """A study of any size. `people` has the truth about them in each simulated study."""

    analysis: Analysis
    people: Draws
    ratio: float
    seed: int

    def screened(self) -> "Trial":
        return replace(self, people={**self.people, FRACTION: np.ones(STUDIES)})

    def simulate(self, subjects: int) -> Contrast:
        """Every size starts from one seed, so that none depends on which others were asked for."""
        rng, layout = np.random.default_rng(self.seed), self.analysis.layout
        chance = rng.normal(size=STUDIES)
        if layout.parallel:
            groups = [[subjects // 2], [subjects - subjects // 2]]
            treated, controls = rng.binomial(groups, self.people[FRACTION])
            weight = treated * controls / np.maximum(treated + controls, 1)
            freedom = np.maximum(treated - 1, 0) + np.maximum(controls - 1, 0)
        else:
            producers, after = rng.binomial(subjects, self.people[FRACTION]), layout.visits // 2
            weight = producers * after * (layout.visits - after) / layout.visits
            freedom = np.maximum(producers * (layout.visits - 1) - 1, 0)
        sd = layout.scatter(self.people[BETWEEN_SD], self.people[VISIT_SD])
        difference = math.log(self.ratio) + chance * sd / np.sqrt(np.where(weight, weight, 1))
        return Contrast(difference, weight, 2 * sd**2 * rng.gamma(freedom / 2), freedom)

    def power(self, subjects: int) -> float:
        """The share of studies whose interval leaves out a ratio of 1, on either side."""
        return float(self.analysis.posterior(self.simulate(subjects)).excludes_zero().mean())

    def width(self, subjects: int) -> float:
        some = Contrast(*(x[:_FOR_WIDTH] for x in self.simulate(subjects)))
        lower, upper = self.analysis.posterior(some).limits()
        return float(np.mean(upper - lower))

    def needed(self) -> int | None:
        """The fewest subjects who give the target power, in groups of one size."""
        sizes = [n for n in _SIZES if n % 2 == 0 or not self.analysis.layout.parallel]
        place = bisect_left(sizes, TARGET_POWER, key=self.power)
        return sizes[place] if place < len(sizes) else None

    def to_screen(self, producers: int) -> int:
        return math.ceil(round(producers / np.median(self.people[FRACTION]), 6))

    def size(self, subjects: int) -> Size:
        found = {"producers": round(subjects * float(self.people[FRACTION].mean()), 6)}
        for prefix, trial in (("", self), ("screened_", self.screened())):
            power = trial.power(subjects)
            # Half a study is added to each outcome, so that no error is 0.
            share = (power * STUDIES + 0.5) / (STUDIES + 1)
            found[f"{prefix}power"] = power
            found[f"{prefix}power_se"] = math.sqrt(share * (1 - share) / STUDIES)
            found[f"{prefix}width"] = trial.width(subjects)
        return Size(subjects=subjects, to_screen=self.to_screen(subjects), **found)

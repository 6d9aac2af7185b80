"""The posterior that `population` would give for a treatment's effect, without sampling.

Non-producers say nothing of the effect. The producers of a balanced study say it through their
mean difference in log uptake, and their scatter about it. Given the SD of that scatter the
posterior is normal, so it is a mixture of normals over a grid of SDs.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, softmax

from bayesmethane.arrays import Flags, Floats, Value
from bayesmethane.model.model_file import ModelFile, load_model
from bayesmethane.model.parameters import EFFECT
from bayesmethane.model.priors import Prior, as_normal
from bayesmethane.model.scales import REAL, Variable

INTERVAL = 0.95
BETWEEN_SD, VISIT_SD = "uptake_between_sd", "uptake_visit_sd"
_TAIL = (1 - INTERVAL) / 2
_NODES = 40


class Contrast(NamedTuple):
    """All that each of many studies says of the effect."""

    difference: Floats  # treated less untreated, in log uptake
    weight: Floats  # the scatter's variance over that of `difference`; 0 if a group is empty
    squares: Floats  # the scatter's sum of squares
    freedom: Floats  # and its degrees of freedom


@dataclass(frozen=True)
class Layout:
    """A crossover treats everyone at the later half of their visits, and parallel groups treat
    every second subject. `error` is the SD with which one recording measures log uptake, and
    `subject_error` that of the errors that a subject has at every visit. The study's own cancel.
    """

    visits: int
    parallel: bool
    error: float
    subject_error: float = 0.0

    def scatter(self, between_sd: Value, visit_sd: Value) -> Value:
        """The SD of what is compared: one person's visits, or else people's means."""
        within, between = np.hypot(visit_sd, self.error), between_sd**2 + self.subject_error**2
        return np.sqrt(between + within**2 / self.visits) if self.parallel else within


@dataclass(frozen=True)
class Posterior:
    """A mixture of normals for each study. The first axis is the mixture's."""

    shares: Floats
    means: Floats
    sds: Floats

    def below(self, effect: Floats | float) -> Floats:
        return (self.shares * ndtr((effect - self.means) / self.sds)).sum(axis=0)

    def excludes_zero(self) -> Flags:
        return abs(self.below(0.0) - 0.5) > 0.5 - _TAIL

    def limits(self) -> tuple[Floats, Floats]:
        return self._quantile(_TAIL), self._quantile(1 - _TAIL)

    def _quantile(self, share: float) -> Floats:
        low, high = (self.means - 2 * self.sds).min(axis=0), (self.means + 2 * self.sds).max(axis=0)
        for _ in range(16):
            middle = (low + high) / 2
            short = self.below(middle) < share
            low, high = np.where(short, middle, low), np.where(short, high, middle)
        return (low + high) / 2


class Analysis:
    """A layout, with the priors that `population` would take from a model file."""

    def __init__(self, layout: Layout, model: ModelFile) -> None:
        entries = (*load_model("population").population.items(), *model.population.items())
        priors = {name: entry for name, entry in entries if isinstance(entry, Prior)}
        self.layout = layout
        self.largest = {n: priors[n].distribution().ppf(0.999) for n in (BETWEEN_SD, VISIT_SD)}
        self.mean, self.sd = as_normal(priors[EFFECT], Variable(REAL))
        # Steps that shrink towards each end, since precise data may lie far out in a tail.
        edges = ndtr(np.linspace(-5, 5, 401))
        between, visit = (
            priors[name].distribution().ppf((edges[1:] + edges[:-1]) / 2)
            for name in (BETWEEN_SD, VISIT_SD)
        )
        masses = np.outer(np.diff(edges), np.diff(edges))
        logs = np.broadcast_to(np.log(layout.scatter(between[:, None], visit)), masses.shape)
        self.log_sds, which = np.unique(logs, return_inverse=True)
        mass = np.bincount(which.ravel(), masses.ravel())
        self.prior_cdf = np.cumsum(mass) - mass / 2

    def posterior(self, found: Contrast) -> Posterior:
        edges = self._grid(found)
        prior = np.diff(np.interp(edges, self.log_sds, self.prior_cdf), axis=0)
        log_sd = (edges[1:] + edges[:-1]) / 2
        variance = np.exp(2 * log_sd)
        information, departure = found.weight / variance, found.difference - self.mean
        gain = 1 + information * self.sd**2  # the effect's precision, over its prior's
        log_density = np.log(prior + 1e-300) - found.freedom * log_sd - found.squares / variance / 2
        log_density -= (np.log(gain) + information * departure**2 / gain) / 2
        log_density -= log_sd * (found.weight > 0)
        means = found.difference - departure / gain
        return Posterior(softmax(log_density, axis=0), means, self.sd / np.sqrt(gain))

    def _grid(self, found: Contrast) -> Floats:
        """Edges in log SD around each study's own scatter, whose tail is long if it is of few."""
        freedom = np.maximum(found.freedom, 1e-6)
        centre = np.log(found.squares / freedom + 1e-12) / 2
        reach = 3.5 / np.sqrt(freedom)
        lowest, highest = self.log_sds[[0, -1]]
        low = np.clip(centre - reach, lowest, highest - 0.1)
        return np.linspace(low, np.clip(centre + reach + 8 / freedom, low + 0.01, highest), _NODES)

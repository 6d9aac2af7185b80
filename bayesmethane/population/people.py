"""The draws of either route, as those of the population, each subject and each recording."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayesmethane.arrays import Draws, Flags, Floats, Indices, Value
from bayesmethane.model import prediction
from bayesmethane.model.parameters import (
    CORRELATION,
    ERROR_SCALE,
    MEDIAN,
    RATIOS,
    TOTAL,
    WORK_EFFECT,
    scale_of,
)
from bayesmethane.model.parts.uptake import EFFECT as EFFORT
from bayesmethane.model.parts.uptake import END, LAG, LOAD_ERROR, RELATIVE, UptakeCurve
from bayesmethane.population.blocks import in_blocks
from bayesmethane.population.density import History, draw_log_uptakes, subject_part
from bayesmethane.population.hierarchy import OWN, Hierarchy
from bayesmethane.recordings.phases import find_phases

# What is reported of each recording's course, where it has that.
FINDINGS: tuple[str, ...] = ("uptake_baseline", "uptake_peak", "uptake_total_ml", END)
FINDINGS += ("uptake_rest", "uptake_work", "uptake_work_ratio")
_UNSCALED = (END, "uptake_work_ratio")  # the others are in proportion to uptake
LEVEL = "uptake" + OWN  # a subject's lasting departure from the median of their class


def of_study(h: Hierarchy, contrast: float) -> dict[str, Floats]:
    """What is reported of the population, as a vector of draws for each name.

    `contrast` is the usual `UptakeCurve.contrast` of its recordings.
    """
    return in_blocks(h, lambda some: _of_study(some, contrast))


def _of_study(h: Hierarchy, contrast: float) -> dict[str, Floats]:
    cohort, v = h.cohort, h.v
    found = {name: v[name] for name in cohort.priors if name not in RATIOS}
    first = {"uptake_median": v["uptake_median"], "k_pr_gut_median": v["uptake_median"] / v["mu"]}
    leading = ("producer_fraction", "uptake_between_sd", "uptake_visit_sd")
    first |= {name: found[name] for name in leading if name in found}
    first[TOTAL] = np.hypot(v["uptake_between_sd"], v["uptake_visit_sd"])
    for name in filter(v.__contains__, RATIOS):
        for j, term in enumerate(cohort.terms):
            scale = term.scale / (contrast if name == WORK_EFFECT else 1)
            first[f"{name}[{term.name}]"] = v[name][:, j] / scale
    if course := cohort.course:
        sd = np.sqrt(sum(h.spread(course)[1:]))
        if course == END:
            first |= {END + MEDIAN: v[END + MEDIAN], f"{END}_sd": sd}
        else:
            first["uptake_work_ratio_median"] = np.exp(contrast * v[course + MEDIAN])
            first["uptake_work_ratio_sd"] = contrast * sd

    # Of these, the part that is the study's.
    for name, error in cohort.errors.items():
        common = scale_of(name).constrain(error.centre + h.departure(name, own=False))
        for method in range(error.methods):
            label = f"{name}[{method + 1}]" if method else name
            found[label] = common[:, np.argmax((error.spread > 0) & (error.method == method))]
    for name in cohort.correlated:
        uncertain = [name in problem.priors for problem in cohort.problems]
        found[name] = h.of_recordings(name, 0.0)[:, uncertain].mean(axis=1)
    return {name: x.ravel() for name, x in (first | found).items() if np.ndim(x)}


@dataclass(frozen=True)
class People:
    """Arrays have a row a draw. In each, every recording is the one of its `apparent` draws that
    `picks` names.
    """

    h: Hierarchy
    apparent: Sequence[Draws]
    picks: Indices

    def thinned(self, most: int) -> "People":
        return self.at(slice(None, None, -(-len(self.picks) // most)))

    @property
    def shape(self) -> tuple[int, int]:
        return self.picks.shape[0], self.picks.shape[1]

    def at(self, kept: slice | Indices) -> "People":
        return People(self.h.at(kept), self.apparent, self.picks[kept])

    def picked(self, name: str) -> Floats:
        """NaN for a recording that lacks it."""
        found: Value = np.empty(self.shape, np.float32)
        for i, own in enumerate(self.apparent):
            found[:, i] = own[name][self.picks[:, i]] if name in own else np.nan
        return found

    @cached_property
    def true(self) -> dict[str, Floats]:
        """Each recording's uptake and course, corrected for the errors."""
        names = {"uptake", EFFORT, END} & self.h.cohort.free.keys()
        return in_blocks(self, lambda some: some.h.corrected({n: some.picked(n) for n in names}))

    @cached_property
    def log_uptake(self) -> Floats:
        return np.log(self.true["uptake"])

    def recording(self, i: int, values: Mapping[str, Value] | None = None) -> dict[str, Floats]:
        """The draws of a recording's parameters for `Cohort.alone`, but for the apparent `values`.

        The errors leave the curve all but as it appears, so these predict its readings.
        """
        others = {n: np.broadcast_to(x, self.shape)[:, i] for n, x in (values or {}).items()}
        own = self._own(i, self.picks[:, i])
        return {name: others.get(name, x) for name, x in own.items()}

    def _own(self, i: int, picks: Indices) -> dict[str, Floats]:
        problem, own = self.h.cohort.alone(i), self.apparent[i]
        return {name: own[name][picks].astype(float) for name in (*problem.priors, *problem.latent)}

    @cached_property
    def courses(self) -> tuple[dict[str, Floats], list[dict[str, Floats]]]:
        """The `FINDINGS` that any recording has, with NaN for the others; and for each likely
        producer's with several phases, its uptake in each over its mean.
        """
        cohort, found, phases = self.h.cohort, dict[str, Value](), []
        unsure = {LOAD_ERROR} & cohort.errors.keys()
        loads = in_blocks(self.h, lambda h: {n: h.errors[n] for n in unsure})
        for i, uptake in enumerate(self.true["uptake"].T):
            findings, relative = self._course(i, loads[LOAD_ERROR][:, i] if loads else None)
            phases.append(relative)
            for name in findings.keys() & FINDINGS:
                if name not in found:
                    found[name] = np.full(self.shape, np.nan, np.float32)
                found[name][:, i] = findings[name] * (1 if name in _UNSCALED else uptake)
        return {name: found[name] for name in FINDINGS if name in found}, phases

    def _course(self, i: int, load_error: Floats | None) -> tuple[Draws, dict[str, Floats]]:
        """For an uptake of 1. Many draws share a pick, whose curve is worked out once."""
        problem = self.h.cohort.alone(i)
        flat = dict.fromkeys(problem.kind.landmarks, np.ones(1))
        if not (curve := problem.part(UptakeCurve)):
            return flat, {}
        picks, rows = np.unique(self.picks[:, i], return_inverse=True)
        p = prediction.solver_values(problem, self._own(i, picks))
        p[RELATIVE] = np.broadcast_to(p[RELATIVE], (len(picks), len(curve.knots_s)))
        if LOAD_ERROR in self.h.cohort.problems[i].priors:  # it differs in every draw
            p |= {RELATIVE: p[RELATIVE][rows], LOAD_ERROR: load_error}
            rows = np.arange(len(rows))
        course = curve.course(p)
        findings = curve.findings({RELATIVE: course, "uptake": np.ones(len(course)), "mu": 1}, {})
        phases = find_phases(problem.recording) if self.likely_producer[i] else []
        means: dict[str, Value] = {}
        for name in dict.fromkeys(phase.name for phase in phases) if len(phases) > 1 else ():
            spans = [(phase.start_s, phase.end_s) for phase in phases if phase.name == name]
            if (mean := curve.mean_between(course, *np.transpose(spans))) is not None:
                means[name] = mean[rows].astype(np.float32)
        return flat | {name: x[rows] for name, x in findings.items()}, means

    @cached_property
    def rest_excess(self) -> Floats:
        """For each recording, the ppm over room air at rest."""
        per_uptake = prediction.PRODUCER_PPM / np.exp(self.h.cohort.log_threshold)
        return self.picked("uptake") * per_uptake.astype(np.float32)

    @cached_property
    def producer(self) -> Flags:
        """Each recording's class."""
        return self.rest_excess > prediction.PRODUCER_PPM

    @cached_property
    def likely_producer(self) -> Flags:
        return self.producer.mean(axis=0) >= 0.5

    @cached_property
    def usually_producer(self) -> Flags:
        """Each subject's class: that of their mean over the visits."""
        return self.h.mean(self.rest_excess) > prediction.PRODUCER_PPM

    @property
    def usual(self) -> Flags:
        """The recordings that are of their subject's class."""
        return self.producer == self.h.each(self.usually_producer)

    def median(self, producer: Flags | np.bool_) -> Floats:
        """Of log uptake in each recording, were it of the given class."""
        return self._in_class(producer, 0)

    def variances(self, producer: Flags) -> tuple[Floats, Floats]:
        """Those between subjects and between visits, in the given classes."""
        return self._in_class(producer, 1), self._in_class(producer, 2)

    def _in_class(self, producer: Flags | np.bool_, k: int) -> Floats:
        ours, theirs = (self.h.spread(name)[k] for name in ("uptake", "non_producer"))
        both: Value = np.where(producer, ours, theirs)
        return np.broadcast_to(both, (len(self.picks), both.shape[-1]))

    def with_subjects_parts(self, rng: np.random.Generator) -> "People":
        """With what the sampler had integrated out: each subject's `LEVEL`, and their errors."""
        found = in_blocks(self, lambda some: some._subjects_parts(rng))
        return replace(self, h=replace(self.h, v=self.h.v | found))

    def _subjects_parts(self, rng: np.random.Generator) -> dict[str, Floats]:
        h, cohort, kind, rows = self.h, self.h.cohort, self.usually_producer, self.usual
        residuals = rows * (self.log_uptake - self.median(self.producer))
        seen: list[History] = [(h.total(1 * rows), h.total(residuals), *self.variances(kind))]
        seen.append((0, 0, 1.0, 1.0))
        if name := cohort.course:
            median, *variances = h.spread(name)
            rows = rows & self.producer & cohort.courses
            residuals = np.where(rows, scale_of(name).unconstrain(self.true[name]) - median, 0)
            seen[1] = h.total(1 * rows), h.total(residuals), *variances

        # First the sum of the subject's part and their errors, for uptake and then for its course.
        errors = {n: cohort.own_error(n).T for n in cohort.personal if n + OWN not in h.v}
        sizes = {n: (kind * x[0], x[1]) for n, x in errors.items()}  # see `Hierarchy.spread`
        scale, covariance, parts = h.v.get(ERROR_SCALE, 1.0), kind * h.covariance, []
        between = [seen[k][2] + scale**2 * sum(x[k] ** 2 for x in sizes.values()) for k in (0, 1)]
        seen = [(*x[:2], between[k] + 1e-12, x[3]) for k, x in enumerate(seen)]
        for k in (0, 1):
            mean, variance = subject_part(seen[k], seen[1 - k], covariance)
            parts.append(rng.normal(mean, np.sqrt(variance)))
            seen[k] = 1, parts[k], seen[k][2], 0.0

        # A subject who seems far from the others is partly so by their errors.
        found = {}
        for name, both in sizes.items():
            k = int(both[1].any())
            size, unseen = scale * both[k], (0, 0, seen[k][2], 1.0)
            mean, variance = subject_part(unseen, seen[1 - k], covariance)
            left = np.maximum(1 - size**2 / variance, 0)
            found[name + OWN] = rng.normal(size * (mean - seen[k][1]) / variance, np.sqrt(left))
            seen[k] = 1, seen[k][1] + size * found[name + OWN], seen[k][2] - size**2, 0.0
        return found | {LEVEL: seen[0][1]}

    def new_subjects(self, rng: np.random.Generator) -> dict[str, Floats]:
        """Each recording's apparent parameters for a new subject of its likely class."""
        h, cohort = self.h, self.h.cohort
        producer = np.broadcast_to(self.likely_producer, self.picks.shape)
        spread, cut = (self.median(producer), *self.variances(producer)), cohort.log_threshold
        logs, scores, _ = draw_log_uptakes(rng, spread, cohort.subject, producer, cut + h.log_gain)
        found, shape = {"uptake": np.exp(logs)}, scores.shape
        found |= {n: h.each(h.of_subjects(n, rng.normal(size=shape))) for n in cohort.varying}
        found |= {n: h.of_recordings(n, rng.normal(size=logs.shape)) for n in cohort.correlated}
        if name := cohort.course:
            (median, between, visit), correlation = h.spread(name), h.v[CORRELATION]
            own = rng.normal(correlation * scores, np.sqrt(1 - correlation**2)) * np.sqrt(between)
            fresh = scale_of(name).constrain(rng.normal(median + h.each(own), np.sqrt(visit)))
            found[name] = np.where(producer & cohort.courses, fresh, self.true[name])
        return h.corrected(found, -1)

    @property
    def contrast(self) -> float:
        """The median `UptakeCurve.contrast`, at each recording's own lag."""
        cohort, found = self.h.cohort, []
        for i in np.flatnonzero(cohort.courses).tolist():
            problem = cohort.problems[i]
            if curve := problem.part(UptakeCurve):
                lag_s = self.apparent[i].get(LAG, problem.fixed.get(LAG, 0.0))
                found.append(curve.contrast(float(np.median(lag_s))))
        return float(np.median(found)) if found else 1.0

    def of_anyone(self, name: str, rng: np.random.Generator) -> Floats:
        """A recording's own parameter, in one that is taken at random for each draw."""
        picked = self.picked(name)
        rows = rng.choice(np.flatnonzero(~np.isnan(picked[0])), len(picked))
        return picked[np.arange(len(picked)), rows].astype(float)

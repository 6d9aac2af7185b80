"""The PyMC model of a cohort. Its graph is the same size for any number of recordings."""

import math
from collections.abc import Mapping

import pymc as pm
import pytensor.tensor as pt

from bayesmethane.arrays import Value, Values
from bayesmethane.model.parameters import BETWEEN, MEDIAN, RISE_EFFECT, VISIT, scale_of
from bayesmethane.model.priors import Prior, prior_variables
from bayesmethane.model.pymc_model import Tensors, observe
from bayesmethane.model.scales import Variable
from bayesmethane.population.cohort import Cohort
from bayesmethane.population.hierarchy import (
    EDGE,
    EDGE_VARIANCE,
    LEAST_COURSE_SD,
    LEAST_VISIT_SD,
    STACKED,
    Hierarchy,
    Levels,
    Z,
)


def pymc_model(
    cohort: Cohort,
    priors: Mapping[str, Prior],
    variables: Mapping[str, Variable],
    solver: str,
    data: Values,
) -> pm.Model:
    with pm.Model(model=None) as model:
        shapes = {name: v.shape(data) for name, v in variables.items() if v.length}
        sampled = prior_variables(priors, data["priors"], shapes)
        for name in (name for name in variables if name not in priors):
            family = pm.Flat if name.endswith(Z) else pm.Normal
            sampled[name] = family(name, shape=shapes.get(name, ()))
        hierarchy = Hierarchy.of(cohort, sampled, data, pt)
        levels = hierarchy.levels()
        terms = [*levels.log_density, mixture(hierarchy, levels)]
        pm.Potential("hierarchy", sum(term.sum() for term in terms))
        stacked = {names: data[table] for table, names in STACKED.items()}
        observe(cohort.parts, levels.recordings, data, Tensors(solver, hierarchy.held, stacked))
    return model


def _normal(h: Hierarchy, residual: Value, shown: Value, between: Value, visit: Value) -> Value:
    """The log density of the `shown` residuals of each subject, given the two variances."""
    count = pt.maximum(h.total(shown), 1)
    own, spread = h.total(shown * residual) / count, between + visit / count
    squares = h.total(shown * (residual - h.each(own)) ** 2) / visit + own**2 / spread
    return -(squares + (count - 1) * pt.log(visit) + pt.log(spread)) / 2


def course_density(h: Hierarchy, values: Value) -> Value:
    """For each subject, the log density of their courses as a producer's, over a non-producer's."""
    name, v, shown = str(h.cohort.course), h.v, pt.as_tensor(1.0 * h.cohort.courses)
    scale, count = scale_of(name), h.total(shown)
    x = scale.unconstrain(values, pt)
    residual = x - scale.unconstrain(v[name + MEDIAN], pt) - h.effects(RISE_EFFECT)
    visit = v[name + VISIT] ** 2 + LEAST_COURSE_SD**2
    ours = _normal(h, residual, shown, v[name + BETWEEN] ** 2, visit)
    ours -= (count * math.log(2 * math.pi) + pt.log(pt.maximum(count, 1))) / 2
    with pm.Model(model=None):
        theirs = pm.logp(h.cohort.course_prior.variable(name), values)
    theirs += x if scale.bounds[0] == 0 else 0
    return pt.where(count > 0, ours, 0) - h.total(shown * theirs)


def log_kept(margin: Value, variance: Value) -> Value:
    """The log share of a class that its cut leaves, when its centre is `margin` inside that.

    The step is nearly a normal's, but far outside only its exponential tail is left. Without that,
    a class could gain by moving beyond its own cut.
    """
    near = pt.log(pt.erfc(-margin / pt.sqrt(2 * (variance + EDGE_VARIANCE))) / 2 + 1e-300)
    score = (margin + variance / EDGE) / pt.sqrt(2 * variance)
    far = (margin + variance / (2 * EDGE)) / EDGE + pt.log(pt.erfc(pt.minimum(score, 25)) / 2)
    return pt.where((margin > 0) | (score > 25), near, pt.maximum(near, far))


def mixture(h: Hierarchy, levels: Levels, for_producers: Value = 0.0) -> Value:
    """The log density of each subject's log uptakes, with their class and own level summed out.

    Each class is cut off at the threshold that defines a producer, so that neither can take over
    the other's members, even in a cohort that has only one of them.
    """
    v, visits, mean = h.v, h.data["visits"], h.mean

    def part(prefix: str, expected: Value, threshold: Value, side: int) -> Value:
        residual = levels.log_uptake - expected
        own = mean(residual)
        visit = v[f"{prefix}_visit_sd"] ** 2 + LEAST_VISIT_SD**2
        between = v[f"{prefix}_between_sd"] ** 2
        normal = _normal(h, residual, pt.ones_like(residual), between, visit)
        spread = between + visit / visits
        beyond = side * (mean(levels.log_uptake) - threshold)
        return normal - pt.softplus(-beyond / EDGE) - log_kept(beyond - side * own, spread)

    threshold = mean(levels.log_threshold)
    # A treatment that ends production at one visit leaves a producer a producer.
    uneven = pt.log(mean(pt.exp(levels.expected))) - mean(levels.expected) if h.cohort.terms else 0
    fraction = v["producer_fraction"]
    producer = pt.log(fraction) + part("uptake", levels.expected, threshold - uneven, 1)
    producer += for_producers
    other = pt.log1p(-fraction) + part(
        "non_producer", pt.log(v["non_producer_median"]), threshold, -1
    )
    return other + pt.softplus(producer - other)

"""The PyMC model of a cohort. Its graph is the same size for any number of recordings."""

import math
from collections.abc import Mapping

import pymc as pm
import pytensor.tensor as pt

from bayesmethane.arrays import Value, Values
from bayesmethane.model.population.cohort import Cohort
from bayesmethane.model.population.hierarchy import LEAST_VISIT_SD, STACKED, Hierarchy, Levels, Z
from bayesmethane.model.priors import Prior, prior_variables
from bayesmethane.model.pymc_model import Tensors, observe
from bayesmethane.model.scales import Variable

# The two classes meet at the producer's threshold, in a logistic step of this width in log uptake.
EDGE = 0.08
_EDGE_VARIANCE = (math.pi * EDGE) ** 2 / 3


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


def mixture(h: Hierarchy, levels: Levels) -> Value:
    """The log density of each subject's log uptakes, with their class and own level summed out.

    Each class is cut off at the threshold that defines a producer, so that neither can take over
    the other's members, even in a cohort that has only one of them.
    """
    v, visits, mean = h.v, h.data["visits"], h.mean

    def part(prefix: str, expected: Value, threshold: Value, side: int) -> Value:
        residual = levels.log_uptake - expected
        own = mean(residual)
        visit = v[f"{prefix}_visit_sd"] ** 2 + LEAST_VISIT_SD**2
        spread = v[f"{prefix}_between_sd"] ** 2 + visit / visits
        squares = h.total((residual - h.each(own)) ** 2) / visit + own**2 / spread
        normal = -(squares + (visits - 1) * pt.log(visit) + pt.log(spread)) / 2
        beyond = side * (mean(levels.log_uptake) - threshold)
        kept = pt.erfc((side * own - beyond) / pt.sqrt(2 * (spread + _EDGE_VARIANCE))) / 2
        return normal - pt.softplus(-beyond / EDGE) - pt.log(kept)

    threshold = mean(levels.log_threshold)
    # A treatment that ends production at one visit leaves a producer a producer.
    uneven = pt.log(mean(pt.exp(levels.expected))) - mean(levels.expected) if h.cohort.terms else 0
    fraction = v["producer_fraction"]
    producer = pt.log(fraction) + part("uptake", levels.expected, threshold - uneven, 1)
    other = pt.log1p(-fraction) + part(
        "non_producer", pt.log(v["non_producer_median"]), threshold, -1
    )
    return other + pt.softplus(producer - other)

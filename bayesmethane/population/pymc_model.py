"""A cohort as one PyMC model. It defines the posterior, which the two stages reach sooner.

Each recording has the forward model and the likelihood of a single fit. Its uptake and its course
are sampled as they appear, which the readings fix, and the errors then make them true.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph import vectorize_graph

from bayesmethane.arrays import Draws, Floats, Indices, Value, Values
from bayesmethane.model.forward import predict, with_inputs
from bayesmethane.model.likelihood import Readings
from bayesmethane.model.parameters import RATES, RATIOS, scale_of
from bayesmethane.model.parts import Stage, noise
from bayesmethane.model.priors import prior_structure
from bayesmethane.model.problem import Problem
from bayesmethane.model.pymc_model import EXPECTED, Tensors
from bayesmethane.model.scales import REAL, Variable
from bayesmethane.population import density
from bayesmethane.population.cohort import Cohort
from bayesmethane.population.extension import names_in
from bayesmethane.population.hierarchy import OWN, Hierarchy, study_variables
from bayesmethane.recordings.recording import METHANE
from bayesmethane.sampling.coordinates import Coordinates
from bayesmethane.sampling.graphs import settings
from bayesmethane.sampling.target import Target
from bayesmethane.solvers.grid import join_grids
from bayesmethane.solvers.op import doubles

LOG_UPTAKE = "log_apparent_uptake"


def cohort_model(cohort: Cohort, solver: str) -> pm.Model:
    coords = {"subject": cohort.subjects, "recording": range(len(cohort.problems))}
    coords |= {"term": [term.name for term in cohort.terms]} if cohort.terms else {}
    with pm.Model(coords=coords, model=None) as model:
        # The study.
        v: Values = {name: doubles(x) for name, x in cohort.fixed.items()}
        priors, lengths = study_variables(cohort)
        for name, prior in priors.items():
            size = {"dims": "term"} if name in RATIOS else {"shape": lengths.get(name, ())}
            v[name] = prior.variable(name, **size)

        # Each subject.
        v |= {n + OWN: pm.Normal(n + OWN, dims="subject") for n in cohort.personal + cohort.varying}
        h = Hierarchy(cohort, v, pt)
        for name, x in h.subjects.items():
            pm.Deterministic(name, x, dims="subject")

        # Each recording. The potential below is the prior of its uptake and of a producer's course.
        v |= {name + OWN: pm.Normal(name + OWN, dims="recording") for name in cohort.correlated}
        start = np.log([problem.starting_values["uptake"] for problem in cohort.problems])
        apparent = _own_variables(cohort)
        # A flat prior would need an `initval`, which bars `pm.do`. This one is taken out again.
        logs = pm.Normal(LOG_UPTAKE, start, dims="recording")
        pm.Potential("flat", ((logs - start) ** 2).sum() / 2)
        apparent["uptake"] = pt.exp(logs)
        p = h.corrected(apparent) | h.errors | h.linked()
        pm.Deterministic("visit_uptake", p["uptake"], dims="recording")
        for ending, rows in _alike(cohort).items():
            _observe(cohort, rows, p, solver, ending)
        pm.Potential("people", _people(h, apparent, p).sum())
    # Copies of a graph share its constants, so `fit_population` finds this in any extension.
    rows = model.observed_RVs[0].owner.inputs[-1]
    rows.tag.of_cohort = cohort, solver, names_in(model)
    return model


def _people(h: Hierarchy, apparent: Values, p: Values) -> Value:
    """Each recording's log density, given its subject's earlier ones."""
    cohort, above = h.cohort, pt.log(apparent["uptake"]) - h.cohort.log_threshold
    producer, shown = pt.sigmoid(above / density.EDGE), 1.0 * cohort.courses

    def history(name: str, x: Value, weight: Value) -> tuple[Value, density.History]:
        median, between, visit = h.spread(name)
        return x - median, (h.earlier(weight), h.earlier(weight * (x - median)), between, visit)

    high, uptakes = history("uptake", pt.log(p["uptake"]), producer)
    low, others = history("non_producer", pt.log(p["uptake"]), 1 - producer)
    courses, of_course = uptakes, 0.0
    if name := cohort.course:
        scale, with_this = scale_of(name), density.added(uptakes, 1.0, high)
        residual, courses = history(name, scale.unconstrain(p[name], pt), producer * shown)
        of_course = density.course_log_density(pt, residual, courses, with_this, h.covariance)
        with pm.Model(model=None):  # it takes the place of the prior that the course has alone
            of_course -= pm.logp(cohort.free[name].variable(name), apparent[name])
        of_course -= pt.log(apparent[name]) if scale.bounds != REAL else 0

    later = density.next_share(pt.roll(producer, 1), *(h.v.get(name, 0.0) for name in RATES))
    share = pt.where(cohort.is_later, later, h.v["producer_fraction"]).clip(*density.SHARES)
    ours = density.uptake_log_density(pt, 1, above, high, uptakes, courses, h.covariance)
    theirs = density.uptake_log_density(pt, -1, above, low, others, others, 0.0)
    return pt.logaddexp(
        pt.where(above > -density.REACH, pt.log(share) + ours + shown * of_course, -1e30),
        pt.where(above < density.REACH, pt.log1p(-share) + theirs, -1e30),
    )


def _alike(cohort: Cohort) -> dict[str, Indices]:
    """Recordings that can share a graph, by the ending of their variables' names."""
    groups: dict[str, list[int]] = {}
    for i, problem in enumerate(cohort.problems):
        kind = list(problem.entries), prior_structure(problem.priors), problem.latent
        groups.setdefault(repr(kind), []).append(i)
    return {f"_{k + 1}" * bool(k): np.array(rows) for k, rows in enumerate(groups.values())}


def _own(cohort: Cohort, problem: Problem) -> list[str]:
    return [name for name in problem.priors if name in (*cohort.own, cohort.course)]


def _own_variables(cohort: Cohort) -> Values:
    """For each recording, the parameters that it has from its own priors; 1 where it has none."""
    found: Values = {}
    count = len(cohort.problems)
    for ending, rows in _alike(cohort).items():
        problems = [cohort.problems[i] for i in rows]
        size = {"dims": "recording"} if len(rows) == count else {"shape": len(rows)}
        for name in _own(cohort, problems[0]):
            priors = [problem.priors[name] for problem in problems]
            numbers = [*np.transpose([p.numbers for p in priors])] if len({*priors}) > 1 else None
            x = priors[0].variable(name + ending, numbers, **size)
            found[name] = x if len(rows) == count else found.get(name, pt.ones(count))[rows].set(x)
    return found


def _observe(cohort: Cohort, rows: Indices, given: Values, solver: str, ending: str) -> None:
    """Add some recordings' latent curves and their readings to the open model."""
    problems = [cohort.problems[i] for i in rows]
    first = problems[0]
    p = {name: doubles(np.array([one.fixed[name] for one in problems])) for name in first.fixed}
    p |= {n: pt.broadcast_to(given[n], (len(cohort.problems),))[rows] for n in first.priors}

    before = [part for part in first.parts if part.stage < Stage.SAMPLE]
    names = [name for part in before for name in part.data]
    data = {n: doubles(np.array([problem.chain_data[n] for problem in problems])) for n in names}
    for part in before:
        for name, length in part.latent.items():
            sd = _for_each(lambda p, d, part=part: {"sd": part.latent_prior(p, d, pt)[1]}, p, data)
            p[name] = pm.Normal(name + ending, 0, sd["sd"], shape=(len(rows), length))
    p = _for_each(lambda p, data: with_inputs(before, p, data, pt), p, data)

    # The recordings end to end, so that one call of the solver covers them all.
    owner = np.repeat(np.arange(len(rows)), [len(problem.rows) for problem in problems])
    joined = {n: np.concatenate([one.chain_data[n] for one in problems]) for n in first.chain_data}
    joined |= join_grids([problem.grid for problem in problems])._asdict() | {"owner": owner}
    table = np.vstack([problem.rows for problem in problems])
    table[:, noise.RECORDING] = owner
    data = {name: pt.as_tensor(x) for name, x in joined.items()}
    ppm, theta = predict(first.parts[len(before) :], p, data, _Rows(solver))
    readings = np.concatenate([problem.readings[1] for problem in problems])
    expected = pm.Deterministic(EXPECTED + ending, ppm)
    Readings(
        METHANE + ending, expected, theta, pt.TensorConstant(pt.dmatrix, table), observed=readings
    )


def _for_each(formula: Callable[..., Mapping[str, Value]], *tables: Values) -> Values:
    """A formula for one recording, applied to tensors that have a row for each."""
    single = [
        {n: pt.tensor(shape=x.type.shape[1:], dtype=x.dtype) for n, x in t.items()} for t in tables
    ]
    found = formula(*single)
    rows = {one[n]: table[n] for one, table in zip(single, tables, strict=True) for n in table}
    return dict(zip(found, vectorize_graph([*map(doubles, found.values())], rows), strict=True))


@dataclass(frozen=True)
class _Rows(Tensors):
    def table(self, p: Values, names: tuple[str, ...]) -> Value:
        rows = pt.zeros_like(p["uptake"])  # for a parameter that has one value
        columns = [doubles(p[name]) for name in names]
        return pt.stack([x if x.ndim else x + rows for x in columns], axis=1)


def cohort_target(cohort: Cohort, alone: Sequence[Draws], solver: str, model: pm.Model) -> Target:
    """The chains start near what each recording showed `alone`, or else where PyMC's would."""
    priors = study_variables(cohort)[0]
    bounds = {name: prior.bounds for name, prior in priors.items()}
    start: Values = {name: prior.centre for name, prior in priors.items()}
    start[LOG_UPTAKE] = np.log([np.median(own["uptake"]) for own in alone])
    for ending, rows in _alike(cohort).items():
        first = cohort.problems[rows[0]]
        bounds |= {name + ending: first.priors[name].bounds for name in _own(cohort, first)}
        for name in (*_own(cohort, first), *first.latent):
            start[name + ending] = np.array([np.median(alone[i][name], axis=0) for i in rows])
    with settings(mode="FAST_COMPILE"):
        point = model.initial_point(0)
    usual = {rv.name: point[model.rvs_to_values[rv].name] for rv in model.free_RVs}
    start = {name: start.get(name, x) + np.zeros(x.shape) for name, x in usual.items()}
    variables = {
        n: Variable(bounds.get(n, REAL), x.size if x.ndim else None) for n, x in start.items()
    }
    return Target(
        build=lambda _: model,
        data={},
        coordinates=Coordinates(variables),
        start=start,
        taped=False,
        compiled=solver == "compiled",
        laplace=False,
        low_rank=True,
        target_accept=0.9,
    )


def apparent_draws(cohort: Cohort, draws: Draws) -> list[dict[str, Floats]]:
    """The model's draws for each recording, in the form that the first stage gives."""
    linked, count = Hierarchy.of(cohort, draws).linked(), len(cohort.problems)
    linked["uptake"] = np.exp(draws[LOG_UPTAKE])
    each: list[dict[str, Floats]] = [{} for _ in range(count)]
    for ending, rows in _alike(cohort).items():
        first = cohort.problems[rows[0]]
        for j, i in enumerate(rows):
            for name in first.priors.keys() & linked.keys():
                each[i][name] = np.broadcast_to(linked[name], draws[LOG_UPTAKE].shape)[:, i]
            each[i] |= {name: draws[name + ending][:, j] for name in _own(cohort, first)}
            for name, length in first.latent.items():
                each[i][name] = draws[name + ending][:, j * length : (j + 1) * length]
    return each

"""A cohort as an ordinary, centred PyMC model. `fit_population` gives the same posterior."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph import vectorize_graph

from bayesmethane.arrays import Indices, Value, Values
from bayesmethane.model.forward import predict, with_inputs
from bayesmethane.model.likelihood import Readings
from bayesmethane.model.parameters import BETWEEN, MEDIAN, RATIOS, scale_of
from bayesmethane.model.parts import Stage
from bayesmethane.model.parts.analyser import DELAY
from bayesmethane.model.pymc_model import EXPECTED, Tensors
from bayesmethane.population.cohort import ROOM, SCALE, Cohort
from bayesmethane.population.density import course_density, mixture
from bayesmethane.population.hierarchy import (
    COMMON_DELAY,
    COMMON_ROOM,
    Hierarchy,
    Levels,
    cohort_data,
)
from bayesmethane.recordings.recording import METHANE
from bayesmethane.solvers.op import doubles


def plain_model(cohort: Cohort, solver: str) -> pm.Model:
    coords = {"subject": cohort.subjects, "recording": range(len(cohort.problems))}
    coords |= {"term": [term.name for term in cohort.terms]} if cohort.terms else {}
    with pm.Model(coords=coords, model=None) as model:
        # The population, and what all recordings share.
        v = {}
        for name, prior in cohort.priors.items():
            v[name] = prior.variable(name, dims="term" if name in RATIOS else None)
        if cohort.uncertain[SCALE]:
            v["ventilation_error"] = pm.Normal(
                "ventilation_error", shape=int(cohort.method.max()) + 1
            )
        if cohort.uncertain[ROOM]:
            v["room_error"] = pm.Normal("room_error")
        data = {name: pt.as_tensor(x) for name, x in cohort_data(cohort).items()}
        h = Hierarchy.of(cohort, v, data, pt)

        # Each subject.
        p = h.v | {SCALE: h.scale(), ROOM: h.common_room()}
        for name in cohort.varying:
            scale = scale_of(name)
            centre = scale.unconstrain(v[name + MEDIAN], pt)
            level = pm.Normal(f"{name}_level", centre, h.v[name + BETWEEN], dims="subject")
            p[name] = h.each(pm.Deterministic(name, scale.constrain(level, pt), dims="subject"))

        # Each recording. The potential below is the prior of its uptake.
        start = np.log([problem.starting_values["uptake"] for problem in cohort.problems])
        log_uptake = pm.Flat("log_uptake", dims="recording", initval=start)
        p["uptake"] = pm.Deterministic("visit_uptake", pt.exp(log_uptake), dims="recording")
        if room := cohort.uncertain[ROOM]:
            departure = pm.Normal("room_departure", dims="recording")
            p[ROOM] = p[ROOM] * pt.exp(math.sqrt(1 - COMMON_ROOM) * room.spread * departure)
        if delay := cohort.delay:
            common = delay.mean + math.sqrt(COMMON_DELAY) * delay.sigma * pm.Normal("delay_error")
            spread = math.sqrt(1 - COMMON_DELAY) * delay.sigma
            p[DELAY] = pm.Normal(DELAY, common, spread, dims="recording")
        course = pt.ones(len(cohort.problems))
        for k, rows in enumerate(_alike(cohort)):
            own = _observe(cohort, rows, p, solver, f"_{k + 1}" * bool(k))
            course = course[rows].set(own[cohort.course]) if cohort.course in own else course

        threshold = data["log_threshold"] + pt.log(h.scale())
        levels = Levels(p, {}, h.expected(), log_uptake, threshold, [])
        for_producers = course_density(h, course) if cohort.course else 0.0
        pm.Potential("people", mixture(h, levels, for_producers).sum())
    return model


def _alike(cohort: Cohort) -> list[Indices]:
    """Recordings that have the same parameters and sizes of curve, and so can share a graph."""
    groups: dict[str, list[int]] = {}
    for i, problem in enumerate(cohort.problems):
        groups.setdefault(repr((list(problem.entries), problem.latent)), []).append(i)
    return [np.array(rows) for rows in groups.values()]


def _observe(cohort: Cohort, rows: Indices, given: Values, solver: str, ending: str) -> Values:
    """Add some recordings' own parameters and their readings to the open model."""
    problems, count = tuple(cohort.problems[i] for i in rows), len(rows)
    group, first = replace(cohort, problems=problems), problems[0]
    size = {"dims": "recording"} if count == len(cohort.problems) else {"shape": count}
    p = {}
    for name in first.entries:
        if name in given:
            p[name] = pt.broadcast_to(doubles(given[name]), (len(cohort.problems),))[rows]
        elif name in first.priors:
            p[name] = first.priors[name].variable(name + ending, **size)
        else:
            p[name] = doubles(np.array([problem.fixed[name] for problem in problems]))

    before = [part for part in first.parts if part.stage < Stage.SAMPLE]
    names = [name for part in before for name in part.data]
    data = {n: doubles(np.array([problem.chain_data[n] for problem in problems])) for n in names}
    for part in before:
        for name, length in part.latent.items():
            sd = _for_each(lambda p, d, part=part: {"sd": part.latent_prior(p, d, pt)[1]}, p, data)
            p[name] = pm.Normal(name + ending, 0, sd["sd"], shape=(count, length))
    p = _for_each(lambda p, data: with_inputs(before, p, data, pt), p, data)

    joined = {name: pt.as_tensor(x) for name, x in group.chain_data.items()}
    ppm, noise = predict(first.parts[len(before) :], p, joined, _Rows(solver))
    expected = pm.Deterministic(EXPECTED + ending, ppm)
    Readings(METHANE + ending, expected, noise, group.rows, observed=group.readings)
    return p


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
        return pt.stack(pt.broadcast_arrays(*(doubles(p[name]) for name in names)), axis=1)

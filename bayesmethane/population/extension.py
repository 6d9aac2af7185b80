"""A cohort's PyMC model to which a user has added variables or data."""

from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor
from pytensor.graph.traversal import ancestors

from bayesmethane.arrays import Draws
from bayesmethane.errors import refusal
from bayesmethane.population.cohort import Cohort
from bayesmethane.recordings.recording import METHANE
from bayesmethane.recordings.studies.cohort import Members
from bayesmethane.sampling.graphs import settings
from bayesmethane.sampling.target import Target


@dataclass(frozen=True)
class Extension:
    model: pm.Model
    cohort: Cohort
    solver: str
    own: list[str]  # the user's variables

    @classmethod
    def of(cls, model: pm.Model, recordings: Members) -> "Extension":
        graph = ancestors(model.observed_RVs)
        built = next((x.tag.of_cohort for x in graph if hasattr(x.tag, "of_cohort")), None)
        if built is None:
            raise refusal("user_model_no_readings")
        cohort, solver, ours = built
        given = [recording.samples(METHANE)[1] for recording in cohort.reader(recordings)]
        if not np.array_equal(np.concatenate(given), cohort.readings):
            raise refusal("user_model_other_data", name="this study")
        if model.discrete_value_vars:
            raise refusal("user_model_discrete")
        if lost := [name for name in ours if name not in names_in(model)]:
            raise refusal("extension_replaces", names=lost)
        if taken := sorted({"arm", "phase"} & model.coords.keys()):
            raise refusal("extension_takes_dimension", names=taken)
        return cls(model, cohort, solver, [name for name in names_in(model) if name not in ours])

    def dims(self, name: str, ndim: int) -> list[str]:
        given = self.model.named_vars_to_dims.get(name, [None] * ndim)
        return [dim or f"{name}_dim_{i}" for i, dim in enumerate(given)]

    @settings(mode="FAST_COMPILE")  # it runs once, so compiling would cost more than it saves
    def draws(self, target: Target, sampled: Draws) -> Draws:
        """Those of the user's variables, from the sampler's."""
        model, shape = self.model, next(iter(sampled.values())).shape[:2]
        outputs = model.replace_rvs_by_values([model[name] for name in self.own])
        needed = [rv for rv in model.free_RVs if model.rvs_to_values[rv] in ancestors(outputs)]
        function = pytensor.function([model.rvs_to_values[rv] for rv in needed], outputs)
        scales, rows = target.coordinates.variables, []
        for at in np.ndindex(shape):
            point = {rv.name: scales[rv.name].unconstrain(sampled[rv.name][at]) for rv in needed}
            rows.append(function(*(x.reshape(target.start[n].shape) for n, x in point.items())))
        columns = (np.array(x, float) for x in zip(*rows, strict=True))
        return {n: x.reshape(*shape, *x.shape[1:]) for n, x in zip(self.own, columns, strict=True)}


def names_in(model: pm.Model) -> list[str]:
    return [x.name for x in (*model.free_RVs, *model.deterministics)]

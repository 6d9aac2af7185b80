"""A PyMC model that a user extended from `build_model`, as a target for the sampler."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.graph import graph_replace, vectorize_graph
from pytensor.graph.traversal import ancestors

from bayesmethane.arrays import Draws, Floats
from bayesmethane.errors import InputError, refusal
from bayesmethane.messages import Message
from bayesmethane.model import prediction
from bayesmethane.model.pymc_model import EXPECTED
from bayesmethane.model.scales import REAL, Variable
from bayesmethane.recordings.recording import METHANE, Recording
from bayesmethane.sampling.coordinates import Coordinates
from bayesmethane.sampling.graphs import settings
from bayesmethane.sampling.single import posterior_target
from bayesmethane.sampling.target import Target
from bayesmethane.solvers.op import Solve, SolveOnly

# These graphs run once, so compiling them would cost more than it saves.
_uncompiled = settings(mode="FAST_COMPILE")
_PRIOR_DRAWS = 1000


class UserModel:
    """`ours` names the variables of `build_model`, `replaced` those of them that are no longer
    free, and `own` the user's. `data` has the user's observed variables and potentials.
    """

    def __init__(self, model: pm.Model, recording: Recording, seed: int) -> None:
        graph = ancestors([rv for rv in model.observed_RVs if rv.name == METHANE])
        built = next((x.tag.built_from for x in graph if hasattr(x.tag, "built_from")), None)
        if built is None:
            raise refusal("user_model_no_readings")
        self.problem, self.solver, source = built
        if not source.table.equals(recording.table):
            raise refusal("user_model_other_data", name=recording.name)
        if model.discrete_value_vars:
            raise refusal("user_model_discrete")
        self.model = model
        self.ours = [*self.problem.priors, *self.problem.latent]
        self.replaced = set(self.ours) - {rv.name for rv in self.model.free_RVs}
        named = [x.name for x in (*self.model.free_RVs, *self.model.deterministics)]
        self.own = [n for n in named if n not in (*self.ours, EXPECTED, "uptake", "k_pr_gut")]
        self.data = [x for x in (*model.observed_RVs, *model.potentials) if x.name != METHANE]
        self.prior = self._checked_prior(seed)
        self.priors = {n: p for n, p in self.problem.priors.items() if n not in self.replaced}

    @_uncompiled
    def _checked_prior(self, seed: int) -> dict[str, Floats]:
        """Draws from the priors, as one chain, if the report's curve would be the user's."""
        names, readings = [*self.ours, *self.own], self.model[METHANE]
        try:
            outputs = [self.model[name] for name in names]
            curve, noise, _ = readings.owner.op.dist_params(readings.owner)
            *one, ppm, theta = pm.draw([*outputs, curve, noise], 1, seed)
            many = pm.draw(outputs, _PRIOR_DRAWS, seed)
        except (KeyError, NotImplementedError) as error:
            raise refusal("user_model_no_prior_draws", cause=str(error)) from None
        ours = prediction.at_point(
            self.problem, dict(zip(self.ours, one, strict=False)), self.solver
        )
        observed = self.model.rvs_to_values[readings].eval()
        pairs = (ppm, ours.ppm), (theta, ours.noise), (observed, self.problem.readings[1])
        if not all(np.allclose(a, b, 1e-4, equal_nan=True) for a, b in pairs):
            raise refusal("user_model_changes_curve", name=EXPECTED)
        return {name: np.asarray(x, float)[None] for name, x in zip(names, many, strict=True)}

    @cached_property
    @_uncompiled
    def target(self) -> Target:
        """Our coordinates for our variables, and PyMC's own for the rest."""
        base, point = posterior_target(self.problem, self.solver), self.model.initial_point(0)
        kept = Coordinates({}) if self.replaced else base.coordinates
        start, variables = dict(base.start), dict(kept.variables)
        for rv in (rv for rv in self.model.free_RVs if rv.name not in variables):
            start[rv.name] = x = point[self.model.rvs_to_values[rv].name]
            variables[rv.name] = Variable(REAL, x.size if x.ndim else None)
        return replace(
            base,
            taped=False,
            build=lambda _: self.model,
            coordinates=Coordinates(variables, kept.moves),
            start=start,
            laplace=not any(variables[name].length for name in self.own if name in variables),
            low_rank=True,  # nothing is known of the correlations that the user's part brings
        )

    def stopped(self) -> InputError:
        """Why the sampler found no start, in terms of what the user added."""
        start = {name: np.asarray(x, float)[None, None] for name, x in self.target.start.items()}
        with np.errstate(all="ignore"):
            _, priors, data = self.evaluate(start)
        names = [name for name, x in (priors | data).items() if not np.isfinite(x).all()]
        code = "own_terms_impossible" if names else "own_gradient_impossible"
        return refusal("user_model_stops", cause=Message(code, names=names))

    @_uncompiled
    def evaluate(self, sampled: Draws) -> tuple[dict[str, Floats], ...]:
        """The named variables' draws; the priors' log densities; and those of the user's data."""
        model, shape, batches = self.model, next(iter(sampled.values())).shape[:2], {}
        target = self.target
        for rv in model.free_RVs:
            x = target.coordinates.variables[rv.name].unconstrain(sampled[rv.name])
            x, value = x.reshape(-1, *np.shape(target.start[rv.name])), model.rvs_to_values[rv]
            batches[value] = pt.as_tensor_variable(x.astype(value.dtype))
        groups = [model[name] for name in (*self.ours, *self.own)], model.free_RVs, self.data
        outputs = model.replace_rvs_by_values(groups[0])
        outputs += [x.sum() for x in model.logp(model.free_RVs, jacobian=False, sum=False)]
        outputs += model.logp(self.data, sum=False) if self.data else []
        solves = {x.owner for x in ancestors(outputs) if x.owner and isinstance(x.owner.op, Solve)}
        plain = {node.outputs[0]: SolveOnly(node.op.solver)(*node.inputs) for node in solves}
        outputs = graph_replace(outputs, plain)
        batched = [x.astype("float64") for x in vectorize_graph(outputs, batches)]  # truths too
        found = (
            x.reshape(*shape, *x.shape[1:])
            if x.ndim > y.ndim
            else np.broadcast_to(x, shape + x.shape)
            for x, y in zip(pytensor.function([], batched)(), outputs, strict=True)
        )
        return tuple({x.name: next(found) for x in group} for group in groups)

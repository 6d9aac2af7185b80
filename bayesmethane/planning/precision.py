"""How well one recording would determine uptake, from the forward model's slopes.

Around each simulated person the chain is taken as linear in all that `fit` would estimate, and
each prior as normal. The posterior is then normal too. Nothing here names a part of the model.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.stats import qmc

from bayesmethane.arrays import Floats, Values
from bayesmethane.errors import refusal
from bayesmethane.messages import Message, Messages
from bayesmethane.model import prediction
from bayesmethane.model.kinds import KINDS
from bayesmethane.model.model_file import ModelFile, load_model
from bayesmethane.model.parameters import PARAMETERS
from bayesmethane.model.parts.wander import Wander
from bayesmethane.model.priors import as_normal
from bayesmethane.model.problem import Problem, check_range, resolve
from bayesmethane.model.scales import Variable
from bayesmethane.physiology.parameters import NOMINAL
from bayesmethane.planning.plan import Precision, Protocol
from bayesmethane.recordings.recording import METHANE, Recording

PRODUCTION = ("uptake", "k_pr_gut")
_QUANTITIES = ("uptake", "uptake_rest", "uptake_work", "uptake_work_ratio")
# An error in these is the same at each visit, so it drops out of a ratio.
_SHARED = [name for name in NOMINAL if name not in (*PRODUCTION, "ambient_ppm")]
_SHARED += [name for name, p in PARAMETERS.items() if p.level != "recording"]
_PEOPLE = 128
_NUDGE = 1e-3  # of a prior's SD
_MOST_LINEAR = 0.2  # beyond this relative SD, a posterior is far from normal


@dataclass(frozen=True)
class Spread:
    """Relative SDs for one person."""

    posterior: dict[str, float]
    prior: dict[str, float]
    repeat: float  # of uptake, without the errors that all of a study's recordings share


@dataclass(frozen=True)
class Rehearsal:
    """A protocol's problem, and the `values` that every simulated person has, uptake among them."""

    problem: Problem
    values: dict[str, float]

    @classmethod
    def of(cls, recording: Recording, model: ModelFile, given: Mapping[str, float]) -> "Rehearsal":
        """What is `given` is the truth, which the fit does not know where it has a prior."""
        load_model(model, given)  # refuses impossible values
        if KINDS[model.kind].curve is not Wander:
            raise refusal("design_breath_test", model=model.name)
        free = resolve(recording, model).priors.keys()
        if free.isdisjoint(PRODUCTION):
            raise refusal("design_uptake_fixed", model=model.name)
        model = load_model(model, {n: x for n, x in given.items() if n not in {*free, *PRODUCTION}})
        problem = resolve(recording, model)
        check_range(problem)

        p = problem.complete(problem.nominal | dict(given))
        uptake = given.get("uptake", p["mu"] * given.get("k_pr_gut", p["k_pr_gut"]))
        if not uptake:
            raise refusal("design_no_uptake")
        values = {n: x for n, x in given.items() if n not in PRODUCTION} | {"uptake": uptake}
        # Some parts scale their errors by the readings, so these must be of the right size.
        steady = {name: np.zeros(size) for name, size in problem.latent.items()}
        typical = p | values | steady | {"k_pr_gut": uptake / p["mu"]}
        table = recording.table.copy()
        table.loc[table[METHANE].notna(), METHANE] = prediction.at_point(problem, typical).ppm
        return cls(resolve(replace(recording, table=table), model), values)

    def people(self, count: int, rng: np.random.Generator) -> Iterator[Values]:
        """The values that were not given, spread evenly over their priors."""
        priors = self.problem.priors
        names = [name for name in priors if name not in {*self.values, *PRODUCTION}]
        shares = qmc.LatinHypercube(len(priors), seed=rng).random(count).T
        drawn = {n: priors[n].distribution().ppf(x) for n, x in zip(names, shares, strict=False)}
        for i in range(count):
            p = self.problem.fixed | self.values | {name: x[i] for name, x in drawn.items()}
            p["k_pr_gut"] = p["uptake"] / p["mu"]
            person: Values = {name: p[name] for name in priors}
            yield person | prediction.latent_draws(self.problem, person, (), rng)

    def spread(self, person: Values, rng: np.random.Generator) -> Spread | None:
        """None for a person for whom the model has no solution."""
        problem = self.problem
        names, nudged = self._nudged(person)
        ppm = prediction.expected(problem, nudged)
        if not np.isfinite(ppm).all():
            return None
        sound = rng.random(ppm.shape[1]) >= problem.complete(person)["missed_share"]
        whiten = prediction.whitener(problem, person, ppm[0], sound)
        slopes = np.array([whiten(row) for row in (ppm[1:] - ppm[0]) / _NUDGE])
        information = np.eye(len(slopes)) + slopes @ slopes.T

        found = prediction.reported(problem, nudged)
        effects = {n: (found[n][1:] / found[n][0] - 1) / _NUDGE for n in _QUANTITIES if n in found}
        own = ~np.isin(names, _SHARED)
        return Spread(
            {name: _sd(x, information) for name, x in effects.items()},
            {name: float(np.linalg.norm(x)) for name, x in effects.items()},
            _sd(effects["uptake"][own], information[np.ix_(own, own)]),
        )

    @cached_property
    def _scales(self) -> dict[str, tuple[Variable, float]]:
        """Each parameter's unconstrained scale, and its prior's SD there."""
        scales = {name: Variable(prior.bounds) for name, prior in self.problem.priors.items()}
        return {
            n: (scale, as_normal(self.problem.priors[n], scale)[1]) for n, scale in scales.items()
        }

    def _nudged(self, person: Values) -> tuple[list[str], dict[str, Floats]]:
        """The person in the first row, and in each further row with one coordinate nudged."""
        problem = self.problem
        names = [name for name, x in person.items() for _ in range(np.size(x))]
        steps = _NUDGE * np.eye(len(names) + 1, len(names), k=-1)
        own = {name: steps[:, np.equal(names, name)] for name in person}
        nudged = {}
        for name, (scale, sd) in self._scales.items():
            with np.errstate(divide="ignore"):  # a value at its limit stays there
                start = scale.unconstrain(np.float64(person[name]))
            nudged[name] = scale.constrain(start + sd * own[name][:, 0])
        for part in problem.parts:
            for name in part.latent:
                _, sd = part.latent_prior(problem.complete(person), problem.chain_data, np)
                nudged[name] = person[name] + sd * own[name]
        return names, nudged


def _sd(effect: Floats, information: Floats) -> float:
    return float(np.sqrt(effect @ np.linalg.solve(information, effect)))


def rehearse(rehearsal: Rehearsal, seed: int) -> tuple[Protocol, float, Messages]:
    """The protocol's precision; the SD with which a visit measures log uptake; and warnings."""
    rng, problem = np.random.default_rng(seed), rehearsal.problem
    spreads = [s for p in rehearsal.people(_PEOPLE, rng) if (s := rehearsal.spread(p, rng))]
    if len(spreads) < _PEOPLE / 2:
        raise refusal("no_starting_point")

    precision, warnings = {}, []
    for name in spreads[0].posterior:
        lower, middle, upper = np.quantile([s.posterior[name] for s in spreads], [0.1, 0.5, 0.9])
        precision[name] = Precision(relative_sd=middle, lower=lower, upper=upper)
        if np.median([s.posterior[name] - 0.7 * s.prior[name] for s in spreads]) > 0:
            warnings.append(Message("protocol_uninformative", name=name))
    if precision["uptake"].relative_sd > _MOST_LINEAR:
        warnings.append(Message("protocol_rough"))
    times = problem.readings[0]
    protocol = Protocol(
        name=problem.recording.name,
        duration_s=np.ptp(times),
        readings=len(times),
        uptake=rehearsal.values["uptake"],
        values={name: x for name, x in rehearsal.values.items() if name != "uptake"},
        precision=precision,
    )
    return protocol, float(np.median([s.repeat for s in spreads])), warnings

"""A model file as a population's, and whether its recordings can be fitted one at a time."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from bayesmethane.errors import refusal
from bayesmethane.messages import Message
from bayesmethane.model.model_file import ModelFile, ModelSource, load_model
from bayesmethane.model.parameters import BETWEEN, POPULATION, population_parameter
from bayesmethane.model.parts.uptake import EFFECT, END
from bayesmethane.model.priors import Fixed, LogNormal, Prior
from bayesmethane.physiology.parameters import NOMINAL
from bayesmethane.recordings.recording import METHANE, Recording

LUNGS = "v_alv"
# What a producer's course has in common with other producers': at work, and in a breath test.
COURSES = (EFFECT, END)
_FREEING = ("production_change", EFFECT)
_ONE_RECORDING = {*_FREEING, END, "ventilation_rest", "co2_alveolar", "sensor_share"}
_ENOUGH_READINGS = 20
_LEAST_SHOWN_SD = 0.02


def population_model(
    source: ModelSource, fixed: Mapping[str, float] | None, noise_model: str | None
) -> ModelFile:
    """What any model file changes in `default`, laid over `population`."""
    own = {n: x for n, x in (fixed or {}).items() if n in POPULATION or n.endswith(BETWEEN)}
    model = load_model(
        source, {n: x for n, x in (fixed or {}).items() if n not in own}, noise_model
    )
    for name in {"uptake", "k_pr_gut"} & model.set_by_user:
        raise refusal("uptake_set_in_population", name=name)
    base, default = load_model("population"), load_model("default").parameters
    changed = {n: entry for n, entry in base.parameters.items() if entry != default.get(n)}
    kept = {n: e for n, e in changed.items() if model.parameters.get(n) == default.get(n)}
    # Only a placeholder: the hierarchy takes the place of this prior.
    kept["uptake"] = LogNormal(median=NOMINAL["uptake"], sigma=1.0)
    pinned = {
        name: Fixed(value=population_parameter(name).checked(x), reason="Set for this run.")
        for name, x in own.items()
    }
    model = model.with_entries(kept, by_user=False)
    return replace(
        model,
        population=base.population | model.population | pinned,
        set_by_user=model.set_by_user.union(pinned),
    )


def varying(model: ModelFile) -> list[str]:
    """The parameters, other than uptake and its course, of which each subject has their own."""
    spreads = {
        n.removesuffix(BETWEEN): e for n, e in model.population.items() if n.endswith(BETWEEN)
    }
    return [
        name
        for name, spread in spreads.items()
        if name not in ("uptake", "non_producer", *COURSES) and getattr(spread, "value", 1) != 0
    ]


def why_joint(recordings: Sequence[Recording], model: ModelFile) -> Message | None:
    """Why the recordings must be fitted all at once; None if two stages give the same answer."""
    free = {name for name, entry in model.parameters.items() if isinstance(entry, Prior)}
    pooled = free.intersection(varying(model))
    if others := sorted(pooled - {LUNGS}):
        return Message("joint_for_varying", names=others)
    if LUNGS in free - pooled:
        return Message("joint_for_shared", name=LUNGS)
    repeats = max(Counter(recording.subject for recording in recordings).values()) > 1
    if repeats and getattr(model.population["uptake_visit_sd"], "value", 1) < _LEAST_SHOWN_SD:
        return Message("joint_for_shared", name="uptake")
    if model.kind == "breath-test":
        return None
    if free.isdisjoint(_FREEING) and model.set_by_user.isdisjoint(_FREEING):
        return Message("joint_for_constant", model=model.name)
    counts = [len(r.samples(METHANE)[0]) if r.has(METHANE) else 0 for r in recordings]
    if np.median(counts) < _ENOUGH_READINGS:
        return Message("joint_for_sparse", least=_ENOUGH_READINGS)
    return None


def for_joint_fit(model: ModelFile, reason: Message) -> ModelFile:
    """The joint fit takes uptake as constant in each recording, so what `default` adds goes."""
    constant = load_model("constant").parameters
    added = load_model("default").parameters.items() - constant.items()
    added |= {(END, load_model("population").parameters[END])}
    stated = {n: e for n, e in model.parameters.items() if (n, e) not in added}
    used = [n for n in _ONE_RECORDING & stated.keys() if getattr(stated[n], "value", 1) != 0]
    if used or model.kind == "breath-test":
        raise refusal("not_for_joint_fit", names=sorted(used) or [model.name], reason=reason)
    stated = {n: e for n, e in stated.items() if n not in _ONE_RECORDING}
    kept = {name: entry for name, entry in constant.items() if name in model.parameters}
    return replace(model, parameters=kept | stated)

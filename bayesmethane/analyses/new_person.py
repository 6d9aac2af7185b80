"""A population fit as the prior for one more person."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from bayesmethane.arrays import Floats
from bayesmethane.errors import refusal
from bayesmethane.messages import Message, Messages
from bayesmethane.messages.phrases import quoted
from bayesmethane.model.model_file import ModelFile, parse_entry
from bayesmethane.model.parameters import BETWEEN, EFFECT, LEAST_VISIT_SD, MEDIAN, scale_of
from bayesmethane.model.priors import Entries, Fixed, Prior, TwoLogNormals
from bayesmethane.physiology.parameters import PHYSIOLOGY, Parameter
from bayesmethane.recordings.formats.cells import as_text
from bayesmethane.recordings.formats.workbooks import as_cell
from bayesmethane.recordings.recording import METHANE, Recording
from bayesmethane.recordings.studies.design import design_matrix
from bayesmethane.recordings.studies.spelling import plain
from bayesmethane.results.fit import Fit
from bayesmethane.results.summary import PopulationSummary

# The priors take only the draws' means and variances, which settle long before their tails do.
_USABLE_R_HAT = 1.1


def with_population(
    model: ModelFile, population: Fit, recording: Recording
) -> tuple[ModelFile, Messages, Messages]:
    """`model` with the priors that `population` predicts for a new person; notes; and warnings.

    Each prior has the mean and variance of the posterior predictive distribution, on the log
    scale, and for uptake within each class. A population that could mislead gives none.
    """
    summary = population.typed
    if not isinstance(summary, PopulationSummary):
        raise refusal("not_a_population", name=summary.name)
    for name in {"uptake", "k_pr_gut"} & model.set_by_user:
        raise refusal("prior_set_twice", name=name)
    if faults := _faults(summary, population.recordings, recording):
        return model, [], [*faults, Message("population_not_used", population=summary.name)]
    posterior = population.idata["posterior"].to_dataset()
    v = {name: np.array(entry.value) for name, entry in summary.fixed.items()}
    v |= {str(n): x.to_numpy().reshape(-1, *x.shape[2:]) for n, x in posterior.items()}

    reason = str(Message("predicted_by_population", population=summary.name))
    effects, treated = _effects(summary, population.recordings, recording, v)
    entries: Entries = {"uptake": _uptake(v, effects, reason)}
    for p in PHYSIOLOGY:
        free = isinstance(model.parameters.get(p.name), Prior) and p.name not in model.set_by_user
        if free and p.name in summary.cohort.varying:
            entries[p.name] = _varying(p, model.parameters[p.name], v, reason)
        elif free and p.name == "k_pr_rpt" and p.name in summary.fixed:
            entries[p.name] = Fixed(value=float(v[p.name]), reason=str(Message("as_in_population")))

    names = [name for name, entry in entries.items() if isinstance(entry, Prior)]
    count = summary.cohort.subjects
    note = Message("population_priors", names=names, population=summary.name, count=count)
    cautions = [] if summary.diagnostics.converged else [Message("population_run_short")]
    if not summary.cohort.producers:
        cautions.append(Message("population_without_producers"))
    if recording.subject in summary.subjects:
        cautions.append(Message("subject_in_population", subject=recording.subject))
    return model.with_entries(entries, by_user=False), [note, *treated], cautions


def _uptake(v: Mapping[str, Floats], effects: Floats, reason: str) -> TwoLogNormals:
    def predicted(prefix: str, shift: Floats | float) -> tuple[float, float]:
        centres = np.log(v[f"{prefix}_median"]) + shift
        own = v[f"{prefix}_between_sd"] ** 2 + v[f"{prefix}_visit_sd"] ** 2 + LEAST_VISIT_SD**2
        return float(np.exp(centres.mean())), float(np.sqrt(centres.var() + own.mean()))

    (median, sigma), other = predicted("uptake", effects), predicted("non_producer", 0.0)
    return TwoLogNormals(
        share=float(v["producer_fraction"].mean()),
        median=median,
        sigma=sigma,
        other_median=other[0],
        other_sigma=other[1],
        reason=reason,
    )


def _effects(
    summary: PopulationSummary,
    cohort: list[Recording],
    recording: Recording,
    v: Mapping[str, Floats],
) -> tuple[Floats, Messages]:
    """The covariates' part in log uptake, for each of the cohort's recordings and each draw.

    The new person's own values stand in wherever they are known.
    """
    terms = [replace(term, scale=1.0) for term in summary.covariates.values()]
    if not terms:
        return np.zeros(1), []
    matrix, notes = design_matrix(terms, cohort), {}
    for j, term in enumerate(terms):
        name = term.covariate
        if term.of:
            factors = [k for k, other in enumerate(terms) if other.name in term.of]
            matrix[:, j] = matrix[:, factors].prod(axis=1)
            continue
        seen = {other.covariates[name] for other in cohort}
        given = recording.covariates.get(name, recording.visit if name == "visit" else None)
        if given is None:
            notes[name] = Message("covariate_unknown", name=name)
            continue
        try:
            if term.level is not None:
                given = {plain(str(x)): x for x in seen}[plain(as_text(as_cell(given)))]
            matrix[:, j] = term.value(given)
        except (KeyError, ValueError):
            about = {"file": recording.name, "name": name, "levels": sorted(map(quoted, seen))}
            raise refusal("level_not_in_population", given=given, **about) from None
        notes[name] = Message("covariate_known", name=name, value=given)
    return matrix @ v[EFFECT].T, list(notes.values())


def _varying(
    p: Parameter, before: Fixed | Prior, v: Mapping[str, Floats], reason: str
) -> Fixed | Prior:
    scale = scale_of(p.name)
    centres = scale.unconstrain(v[p.name + MEDIAN])
    mean = float(centres.mean())
    sd = float(np.sqrt(centres.var() + np.mean(v[p.name + BETWEEN] ** 2)))
    table: dict[str, float | str] = {"prior": "LogNormal", "median": np.exp(mean), "sigma": sd}
    if p.bounds != (0, np.inf):
        below, middle, above = scale.constrain(mean + sd * np.array([-1, 0, 1]))
        table = before.model_dump(include={"lower", "upper"}, exclude_none=True)
        table |= {"prior": "Normal", "mean": middle, "sigma": (above - below) / 2}
    return parse_entry(p, table | {"reason": reason})


def _faults(summary: PopulationSummary, cohort: list[Recording], recording: Recording) -> Messages:
    settled = (summary.diagnostics.max_r_hat or np.inf) < _USABLE_R_HAT
    found = {
        "population_not_converged": not (summary.diagnostics.converged or settled),
        "population_misfit": not summary.checks.describes_data,
        "population_simulated": summary.simulated and not recording.simulated,
    }
    faults = [Message(code) for code in found if found[code]]
    readings = recording.samples(METHANE)[1]
    if twin := next((r for r in cohort if np.array_equal(r.samples(METHANE)[1], readings)), None):
        faults.append(Message("readings_in_population", subject=twin.subject))
    return faults

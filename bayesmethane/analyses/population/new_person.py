"""A population fit as the prior for one more person."""

from collections.abc import Mapping

import numpy as np

from bayesmethane.arrays import Floats
from bayesmethane.errors import InputError
from bayesmethane.messages.phrases import listed, quoted
from bayesmethane.model.model_file import Entries, ModelFile, parse_entry
from bayesmethane.model.population.design import Term, design_matrix
from bayesmethane.model.population.hierarchy import LEAST_VISIT_SD
from bayesmethane.model.population.parameters import BETWEEN, EFFECT, MEDIAN
from bayesmethane.model.population.pilot import scale_of
from bayesmethane.model.priors import Fixed, Prior, TwoLogNormals
from bayesmethane.physiology.parameters import PHYSIOLOGY, Parameter
from bayesmethane.recordings.recording import METHANE, Recording
from bayesmethane.results.fit import Fit, Summary


def with_population(
    model: ModelFile, population: Fit, recording: Recording
) -> tuple[ModelFile, list[str], list[str]]:
    """`model` with the priors that `population` predicts for a new person; notes; and warnings.

    Each prior has the mean and variance of the posterior predictive distribution, on the log
    scale, and for uptake within each class.
    """
    summary = population.to_dict()
    if summary["kind"] != "population":
        raise InputError(
            f"The fit of {summary['name']} is not a population's: give --population the fit.nc "
            "that `bayesmethane population` wrote."
        )
    for name in {"uptake", "k_pr_gut"} & model.set_by_user:
        raise InputError(f"--population gives the prior on {name}, which is also set: keep one.")
    posterior = population.idata["posterior"].to_dataset()
    v = {name: np.array(entry["value"]) for name, entry in summary["fixed"].items()}
    v |= {str(n): x.to_numpy().reshape(-1, *x.shape[2:]) for n, x in posterior.items()}

    reason = f"Predicted for a new person by the population fit of {summary['name']}."
    effects, treated = _effects(summary, population.recordings, recording, v)
    entries: Entries = {"uptake": _uptake(v, effects, reason)}
    for p in PHYSIOLOGY:
        free = isinstance(model.parameters.get(p.name), Prior) and p.name not in model.set_by_user
        if free and p.name in summary["cohort"]["varying"]:
            entries[p.name] = _varying(p, model.parameters[p.name], v, reason)
        elif free and p.name == "k_pr_rpt" and p.name in summary["fixed"]:
            entries[p.name] = Fixed(value=float(v[p.name]), reason="As in the population fit.")

    note = (
        f"The priors on {listed(n for n, e in entries.items() if isinstance(e, Prior))} are what "
        f"the population fit of {summary['name']} ({summary['cohort']['subjects']} subjects) "
        "predicts for a new person at a new visit, who may be a non-producer."
    )
    cautions = _cautions(summary, population.recordings, recording)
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
    summary: Summary, cohort: list[Recording], recording: Recording, v: Mapping[str, Floats]
) -> tuple[Floats, list[str]]:
    """The covariates' part in log uptake, for each of the cohort's recordings and each draw.

    The new person's own values stand in wherever they are known.
    """
    terms = [Term(**term | {"scale": 1.0}) for term in summary["covariates"].values()]
    if not terms:
        return np.zeros(1), []
    matrix, notes = design_matrix(terms, cohort), {}
    for j, term in enumerate(terms):
        name = term.covariate
        seen = {other.covariates[name] for other in cohort}
        given = recording.covariates.get(name, recording.visit if name == "visit" else None)
        if given is None:
            notes[name] = (
                f"The covariate {quoted(name)} is not known for this person, so the prior spans "
                "the cohort's own values of it."
            )
            continue
        try:
            if term.level is not None and given not in seen:
                raise ValueError(given)
            matrix[:, j] = term.value(given)
        except ValueError:
            raise InputError(
                f"{recording.name} has {quoted(given)} for {quoted(name)}, where the population "
                f"has {listed(sorted(map(quoted, seen)))}: correct it, or leave it out."
            ) from None
        notes[name] = f"The prior is for a person whose {quoted(name)} is {quoted(given)}."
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


def _cautions(summary: Summary, cohort: list[Recording], recording: Recording) -> list[str]:
    cautions = []
    if not summary["diagnostics"]["converged"]:
        cautions.append("The population fit did not converge, so its priors are unreliable.")
    if not summary["checks"]["describes_data"]:
        cautions.append("The population fit did not describe all of its data: read its warnings.")
    if summary["simulated"] and not recording.simulated:
        cautions.append("The population is simulated, so its priors say nothing of real people.")
    if not summary["cohort"]["producers"]:
        cautions.append("The population had no producers, so it says nothing of their uptake.")
    readings = recording.samples(METHANE)[1]
    if twin := next((r for r in cohort if np.array_equal(r.samples(METHANE)[1], readings)), None):
        cautions.append(
            f"These readings are those of subject {quoted(twin.subject)} in the population, so "
            "they count twice: use that subject's estimate from the population fit."
        )
    elif recording.subject in summary["subjects"]:
        cautions.append(
            f"Subject {quoted(recording.subject)} is in the population, but is treated as a "
            "stranger here. To use their earlier visits, add this one to the population fit."
        )
    return cautions

"""Covariates as a design matrix, and what such a design can determine."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from bayesmethane.arrays import Floats, Indices
from bayesmethane.errors import choices, refusal
from bayesmethane.recordings.columns.codes import is_code, means_no_answer
from bayesmethane.recordings.formats.cells import is_number, small_number
from bayesmethane.recordings.recording import Recording
from bayesmethane.recordings.studies.covariates import MOST_LEVELS
from bayesmethane.recordings.studies.formulas import expand
from bayesmethane.recordings.studies.spelling import plain
from bayesmethane.recordings.studies.visits import as_dates

# A level with one of these names is the natural one to compare the others with.
_BASELINES = ("baseline", "before", "pre", "control", "placebo", "none", "no", "false", "healthy")


@dataclass(frozen=True)
class Term:
    """A column of the design: one level against the reference, or a number about its centre."""

    name: str  # as in uptake_effect[NAME]
    covariate: str
    level: str | None  # None for a number
    reference: str | float
    scale: float = 1.0  # the prior on the effect is for a change of this size
    of: tuple[str, ...] = ()  # for an interaction, the terms whose product its covariate is

    @property
    def step(self) -> float:
        """A round change in a number for which its effect is readable, such as 10,000 g."""
        return 1.0 if 0.5 <= self.scale < 100 else 10.0 ** np.floor(np.log10(self.scale))

    def value(self, given: str | float) -> float:
        if self.level is not None:
            return float(given == self.level)
        return float(given) - float(self.reference)


def make_terms(
    recordings: Sequence[Recording], covariates: Sequence[str], reference: Mapping[str, str | float]
) -> list[Term]:
    products = expand(covariates, recordings[0].covariates)
    for name in reference.keys() - {names[0] for names in products}:
        raise refusal("reference_without_covariate", name=name)
    terms: list[Term] = []
    for names in products:
        if len(names) > 1:
            each = [[term for term in terms if term.covariate == name] for name in names]
            terms += map(_interaction, product(*each))
            continue
        (name,) = names
        values = [recording.covariates[name] for recording in recordings]
        if len(set(values)) == 1:
            raise refusal("covariate_constant", name=name)
        make = _levels if isinstance(values[0], str) else _slope
        terms += make(name, values, reference.get(name))
    recordings = with_products(recordings, terms)
    _, *determined = estimable(design_matrix(terms, recordings))
    if tangled := [t.covariate for t, found in zip(terms, determined, strict=True) if not found]:
        raise refusal("covariates_collinear", names=list(dict.fromkeys(tangled)))
    return terms


def _interaction(factors: Sequence[Term]) -> Term:
    names = tuple(term.name for term in factors)
    name = ":".join(names)
    return Term(name, name, None, 0.0, math.prod(term.scale for term in factors), names)


def with_products(recordings: Sequence[Recording], terms: Sequence[Term]) -> list[Recording]:
    """Each interaction becomes one more covariate, which is a number."""
    named = {term.name: term for term in terms}

    def products(given: Mapping[str, str | float]) -> dict[str, str | float]:
        return {
            term.name: math.prod(named[n].value(given[named[n].covariate]) for n in term.of)
            for term in terms
            if term.of
        }

    if not any(term.of for term in terms):
        return list(recordings)
    return [replace(r, covariates=r.covariates | products(r.covariates)) for r in recordings]


def _levels(name: str, values: list, reference: str | float | None) -> list[Term]:
    dates = as_dates(set(values))

    def place(level: str) -> tuple[object, ...]:
        number = small_number(level) if is_number(level) else 0.0
        blank = means_no_answer(level) or is_code(number)
        order = dates.get(level, (np.inf,)), is_number(level), number, level
        return level.casefold() not in _BASELINES, blank, *order

    levels = sorted(set(values), key=place)
    if len(levels) > MOST_LEVELS:
        raise refusal("too_many_levels", name=name, count=len(levels), most=MOST_LEVELS)
    base = levels[0] if reference is None else str(reference)
    base = next((level for level in levels if plain(level) == plain(base)), base)
    if base not in levels:
        raise refusal("unknown_level", name=name, level=base, cure=choices(base, levels))
    others = [level for level in levels if level != base]
    return [Term(f"{name}={x}" if len(others) > 1 else name, name, x, base) for x in others]


def _slope(name: str, values: list, reference: str | float | None) -> list[Term]:
    """Two values are two groups, so the lower is the reference. Otherwise the mean is."""
    two = len(set(values)) == 2
    centre, scale = (min(values), np.ptp(values)) if two else (np.mean(values), 2 * np.std(values))
    try:
        centre = float(centre if reference is None else reference)
    except ValueError:
        centre = np.nan
    if not np.isfinite(centre):
        raise refusal("reference_not_number", name=name)
    return [Term(name, name, None, centre, float(scale))]


def design_matrix(terms: Sequence[Term], recordings: Sequence[Recording]) -> Floats:
    """A row for each recording, and a column for each term in units of its `scale`."""
    rows = [[t.value(r.covariates[t.covariate]) / t.scale for t in terms] for r in recordings]
    return np.array(rows, float).reshape(len(recordings), len(terms))


def estimable(matrix: Floats) -> list[bool]:
    """Whether these rows determine the intercept, and then each column's effect."""
    full = np.column_stack([np.ones(len(matrix)), matrix])
    return [_rank(np.delete(full, j, axis=1)) < _rank(full) for j in range(full.shape[1])]


def spare(matrix: Floats, subject: Indices) -> tuple[int, int]:
    """The degrees of freedom that the effects leave between subjects, and between visits."""
    _, first, person = np.unique(subject, return_index=True, return_inverse=True)
    both = len(first) + _rank(matrix - matrix[first[person]])
    return both - _rank(np.column_stack([np.ones(len(matrix)), matrix])), len(matrix) - both


def _rank(matrix: Floats) -> int:
    return int(np.linalg.matrix_rank(matrix, rtol=1e-8)) if matrix.size else 0

"""Covariates that are written as a formula, such as `treatment*sex`."""

from collections.abc import Collection, Sequence

from bayesmethane.errors import refusal
from bayesmethane.recordings.columns.headings import key

_OPERATORS = "*:+`"


def expand(covariates: Sequence[str], labels: Collection[str]) -> list[tuple[str, ...]]:
    """Each main effect, then each interaction, as the columns that it multiplies.

    A column's own label is never a formula. An interaction brings its main effects with it.
    """
    keys = set(map(key, labels))
    terms: list[tuple[str, ...]] = []
    for text in covariates:
        plain = text in labels or not any(sign in text for sign in _OPERATORS)
        # A key has no signs, so a column called treatment_sex must not hide treatment*sex.
        plain = plain or (key(text) in keys and not {"*", "+"} & set(text))
        terms += [(text,)] if plain else _terms(text)
    products: dict[frozenset[str], tuple[str, ...]] = {}
    for term in (term for term in terms if len(term) > 1):
        products.setdefault(frozenset(term), term)
    mains = dict.fromkeys((name,) for term in terms for name in term)
    return [*mains, *sorted(products.values(), key=len)]


def _terms(text: str) -> list[tuple[str, ...]]:
    """Only parsed, so nothing in it is ever run."""
    from formulaic import Formula, SimpleFormula
    from formulaic.errors import FormulaicError

    try:
        formula = Formula(text)
    except (FormulaicError, SyntaxError, ValueError):
        raise refusal("formula_not_understood", text=text) from None
    if not isinstance(formula, SimpleFormula):
        raise refusal("formula_not_understood", text=text)
    terms = [term.factors for term in formula if str(term) != "1"]
    if not terms or any(f.eval_method.name != "LOOKUP" for term in terms for f in term):
        raise refusal("formula_not_understood", text=text)
    return [tuple(factor.expr for factor in term) for term in terms]

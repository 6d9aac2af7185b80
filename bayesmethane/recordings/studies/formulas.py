"""Covariates that are written as a formula, such as `treatment*sex`.

Formula libraries follow R, in which `age^2` is `age` and `a-b` drops `b`. Here a formula has only
`+`, `*`, `:` and brackets, and all else is part of a column's name.
"""

import ast
import re
from collections.abc import Collection, Sequence

from bayesmethane.errors import refusal
from bayesmethane.recordings.columns.headings import key

Terms = list[tuple[str, ...]]
_MOST_TERMS = 200


def mentioned(covariates: Sequence[str]) -> frozenset[str]:
    """The keys of all the columns that may be meant, before the labels are known."""
    return frozenset(key(x) for text in covariates for x in (text, *re.split("[*:+]", text)))


def expand(covariates: Sequence[str], labels: Collection[str]) -> Terms:
    """Each main effect, then each interaction, as the columns that it multiplies.

    A column's own label is never a formula. An interaction brings its main effects with it.
    """
    terms = [term for text in covariates for term in _terms(text, labels)]
    spelt = {name.casefold(): name for term in terms[::-1] for name in term}
    products: dict[frozenset[str], tuple[str, ...]] = {}
    for term in (tuple(spelt[name.casefold()] for name in term) for term in terms):
        products.setdefault(frozenset(term), term)
    mains = dict.fromkeys((name,) for term in products.values() for name in term)
    return [*mains, *sorted((term for term in products.values() if len(term) > 1), key=len)]


def _terms(text: str, labels: Collection[str]) -> Terms:
    """Only parsed, so nothing in it is ever run."""
    if text in labels or not re.search(r"[*:+`^]|^\W", text):
        return [(text,)]
    known = "".join(f"{re.escape(x)}|" for x in sorted(filter(None, labels), key=len, reverse=True))
    names: list[str] = []

    def placeholder(found: re.Match[str]) -> str:
        names.append(found[0].strip("` "))
        return f"x{len(names) - 1}"

    def of(node: ast.expr) -> Terms:
        if isinstance(node, ast.Name):
            return [(names[int(node.id[1:])],)]
        if not (isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Mult | ast.Pow)):
            raise ValueError(text)
        left, right = of(node.left), of(node.right)
        if isinstance(node.op, ast.Add):
            return left + right
        both = [a + b for a in left for b in right]
        if len(both) > _MOST_TERMS or any(len({*map(key, x)}) < len(x) for x in both):
            raise ValueError(text)  # a column times itself would be a square
        return both if isinstance(node.op, ast.Pow) else left + right + both

    name = rf"(?:{known}`[^`]+`|[^\W\d][\w .-]*)(?=\s*(?:[*:+)]|$))"
    code = re.sub(name, placeholder, text, flags=re.I)
    try:
        if not re.fullmatch(r"(x\d+|[\s:+()]|\*(?!\*))+", code):
            raise ValueError(text)
        return of(ast.parse(code.strip().replace(":", "**"), mode="eval").body)
    except (ValueError, SyntaxError, IndexError, RecursionError, MemoryError):
        raise refusal("formula_not_understood", text=text) from None

"""The posterior beside the paper's least squares, like for like."""

import math

import pandas as pd

from bayesmethane.messages.phrases import listed
from bayesmethane.report.content import METHODS, Table
from bayesmethane.report.numbers import has_limit, limits, number, span, value
from bayesmethane.results.estimates import with_paper_mu
from bayesmethane.results.summary import ParameterEstimate, SingleSummary

_PRODUCTION = "k_pr_gut_at_paper_mu"
_SOURCES = {
    "mu": "mu",
    "ventilation": "the ventilation",
    "other": "the other instruments and assumptions",
    "noise": "the noise",
    "wander": "the wander",
}


def _rows(summary: SingleSummary) -> dict[tuple[str, str], ParameterEstimate]:
    """The two figures that the paper reports, by each method that estimated them."""
    methods = {
        "ls": with_paper_mu(summary.least_squares),
        "bayes": with_paper_mu(summary.parameters),
    }
    return {
        (name, METHODS[method]): found[name]
        for name in (_PRODUCTION, "k_met")
        for method, found in methods.items()
        if name in found
    }


def frame(summary: SingleSummary) -> pd.DataFrame:
    table = pd.DataFrame.from_dict({k: dict(x) for k, x in _rows(summary).items()}, orient="index")
    columns = ["estimate", "lower", "upper", "unit", "informed_by"]
    return table[columns].rename_axis(["parameter", "method"])


def table(summary: SingleSummary) -> Table:
    rows = [
        [*key, value(x), limits(x) if has_limit(x) else "none", x.unit, x.informed_by]
        for key, x in _rows(summary).items()
    ]
    header = ["As in the paper", "Method", "Estimate", span(summary.interval), "Unit", "From"]
    return Table(header, rows, frozenset({2, 3}))


def paragraph(summary: SingleSummary) -> str:
    rows, details = _rows(summary), summary.least_squares_details
    squares, ours = (rows[_PRODUCTION, METHODS[method]] for method in ("ls", "bayes"))
    sentences = [
        f"At the paper's mu of 0.2, production is {value(squares)} µmol/min by least squares and "
        f"{value(ours)} by the posterior."
    ]
    # Ratios of a non-producer's figures would show only the prior.
    if (summary.p_producer or 0) >= 0.5 and ours.estimate > 0:
        off = squares.estimate / ours.estimate - 1
        where = "inside" if ours.lower <= squares.estimate <= ours.upper else "outside"
        sentences.append(
            f"Least squares is {_percent(abs(off))} {'higher' if off > 0 else 'lower'}, which is "
            f"{where} the posterior's {span(summary.interval)}."
        )
        sentences += _widths(summary.production_spread, details.relative_se if details else None)
    if k_met := rows.get(("k_met", METHODS["ls"])):
        known = "" if k_met.informed_by == "data" else ", which these data do not determine"
        sentences.append(f"Least squares puts k_met at {value(k_met)} L/min{known}.")
    if k_met := rows.get(("k_met", METHODS["bayes"])):
        source = ", which repeats its prior" if k_met.informed_by == "prior" else ""
        sentences.append(f"The posterior's k_met is {value(k_met)} L/min{source}.")
    return " ".join(sentences)


def _widths(spread: dict[str, float], squares_se: float | None) -> list[str]:
    if not spread:
        return []
    whole = math.hypot(*spread.values())
    at_paper_mu = math.sqrt(whole**2 - spread["mu"] ** 2)
    sizes = f"{_percent(at_paper_mu)} at that mu, and {_percent(whole)} as k_pr_gut is reported"
    sentences = [f"The posterior's relative SD is {sizes}."]
    if squares_se:
        times = " and ".join(number(x / squares_se, 1e9) for x in (at_paper_mu, whole))
        sentences.append(
            f"Those are {times} times the {_percent(squares_se)} that least squares' residuals "
            "alone suggest."
        )
    parts = [f"{_percent(x)} from {_SOURCES[name]}" for name, x in spread.items() if x]
    exact = [_SOURCES[name] for name, x in spread.items() if not x]
    sentences.append(f"Its parts, which add as squares, are {listed(parts)}.")
    return sentences + [f"Nothing comes from {' or '.join(exact)}."] * bool(exact)


def _percent(share: float) -> str:
    return f"{number(100 * share, 1e9)}\N{NO-BREAK SPACE}%"

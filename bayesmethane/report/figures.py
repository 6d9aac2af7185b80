"""Which figures a fit has."""

from collections.abc import Callable

from matplotlib.figure import Figure

from bayesmethane.errors import InputError, choices
from bayesmethane.report import course, distributions
from bayesmethane.report.style import label_simulated, styled
from bayesmethane.results.fit import Fit

Drawers = dict[str, Callable[[Fit], Figure]]


def drawers(fit: Fit) -> Drawers:
    summary = fit.to_dict()
    if summary["method"] == "steady":
        return {}
    found: Drawers = {
        "fit": course.four_panels,
        "residuals": course.residuals,
        "comparison": distributions.comparison,
    }
    if summary["method"] == "bayes":
        found |= {"priors": distributions.priors, "trace": distributions.trace}
    return found


def plot(fit: Fit, name: str = "fit") -> Figure:
    """One of the report's figures, by the name of its file, as a Matplotlib figure."""
    available = drawers(fit)
    if name not in available:
        cure = choices(name, available) if available else "the steady state has no figures."
        raise InputError(f"This fit has no figure called {name!r}; {cure}")
    with styled():
        figure = available[name](fit)
        label_simulated(figure, fit.to_dict())
    return figure

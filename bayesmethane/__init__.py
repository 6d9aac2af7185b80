"""Gut methane production from breath, with honest uncertainty.

Each name is imported on first use, so that commands which need no sampler start quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.2.0"

_HOMES = {
    "Fit": "results.fit",
    "FitWarning": "errors",
    "InputError": "errors",
    "Recording": "recordings.recording",
    "build_model": "building",
    "compare": "analyses.comparison",
    "design": "planning.designing",
    "export": "exchange.exporting",
    "fit": "analyses.bayes",
    "fit_batch": "batch.running",
    "fit_least_squares": "analyses.point_estimates",
    "fit_population": "population.fitting",
    "load": "results.fit",
    "methane_likelihood": "analyses.own_model",
    "methane_op": "analyses.own_model",
    "plot": "report.figures",
    "predict_prior": "analyses.forecast",
    "read": "recordings.reader",
    "simulate": "analyses.simulation",
    "simulate_cohort": "population.simulation",
    "steady": "analyses.point_estimates",
    "write_report": "report.folder",
}
__all__ = list(_HOMES)

if TYPE_CHECKING:
    from bayesmethane.analyses.bayes import fit as fit
    from bayesmethane.analyses.comparison import compare as compare
    from bayesmethane.analyses.forecast import predict_prior as predict_prior
    from bayesmethane.analyses.own_model import methane_likelihood as methane_likelihood
    from bayesmethane.analyses.own_model import methane_op as methane_op
    from bayesmethane.analyses.point_estimates import fit_least_squares as fit_least_squares
    from bayesmethane.analyses.point_estimates import steady as steady
    from bayesmethane.analyses.simulation import simulate as simulate
    from bayesmethane.batch.running import fit_batch as fit_batch
    from bayesmethane.building import build_model as build_model
    from bayesmethane.errors import FitWarning as FitWarning
    from bayesmethane.errors import InputError as InputError
    from bayesmethane.exchange.exporting import export as export
    from bayesmethane.planning.designing import design as design
    from bayesmethane.population.fitting import fit_population as fit_population
    from bayesmethane.population.simulation import simulate_cohort as simulate_cohort
    from bayesmethane.recordings.reader import read as read
    from bayesmethane.recordings.recording import Recording as Recording
    from bayesmethane.report.figures import plot as plot
    from bayesmethane.report.folder import write_report as write_report
    from bayesmethane.results.fit import Fit as Fit
    from bayesmethane.results.fit import load as load


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]

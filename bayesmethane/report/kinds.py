"""Each kind of fit has a module that says what its report holds."""

from collections.abc import Callable
from importlib import import_module
from typing import TYPE_CHECKING, Protocol, TypeAlias, cast

import pandas as pd

from bayesmethane.messages import Message
from bayesmethane.report.content import Section, Table
from bayesmethane.results.fit import Fit
from bayesmethane.results.summary import Summary

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Drawers: TypeAlias = dict[str, Callable[[Fit], "Figure"]]
Spreadsheets: TypeAlias = dict[str, pd.DataFrame]
_MISFITS: tuple[str, ...] = ("misfit", "balance_disagrees", "prior_conflict", "solvers_differ")
_MISFITS += ("subject_misfit", "more_misfits")  # in stored fits


class Kind(Protocol):
    def answer(self, summary: Summary) -> list[str]:
        """The result in a few sentences, the most important first."""

    def brief(self, summary: Summary) -> list[Table]:
        """The tables for the terminal."""

    def sections(self, summary: Summary) -> list[Section]:
        """The HTML page after the answer and the warnings."""

    def drawers(self, fit: Fit) -> Drawers:
        """A function for each figure, by its name."""

    def spreadsheets(self, fit: Fit) -> Spreadsheets:
        """The tables besides summary.csv, by file name."""


def answer(summary: Summary) -> list[str]:
    """A fit that does not describe its data has the cause in place of a result."""
    if summary.checks.describes_data:
        return kind_of(summary).answer(summary)
    causes = [message.text for message in summary.messages if message.code in _MISFITS]
    return [Message("answer_none"), *causes]


def kind_of(summary: Summary) -> Kind:
    modules = {"single": "single", "breath-test": "breath_test", "population": "population.page"}
    return cast(Kind, import_module(f"bayesmethane.report.{modules[summary.kind]}"))

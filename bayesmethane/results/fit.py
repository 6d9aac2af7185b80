"""The result of any kind of fit."""

import json
import platform
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from importlib import import_module
from importlib.metadata import version
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd
import xarray as xr

from bayesmethane import __version__
from bayesmethane.compat import as_arviz
from bayesmethane.errors import FitWarning, refusal
from bayesmethane.messages.display import as_html
from bayesmethane.recordings.recording import Recording
from bayesmethane.results import storage
from bayesmethane.results.records import Json, StoredMessage
from bayesmethane.results.summary import SUMMARIES, SingleSummary, Summary

Kind = TypeVar("Kind", bound=Summary)

_COLUMNS = ["estimate", "sd", "lower", "upper", "unit", "informed_by", "r_hat", "ess"]
_LIBRARIES = ("arviz", "arviz-stats", "numba", "numpy", "nutpie", "pymc", "pytensor", "scipy")


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """A finished fit, as every fitting function and `load` return it.

    Parameters
    ----------
    idata : xarray.DataTree
        All that is saved: the draws, the curves, the data and the summary.
    paths : tuple of Path, optional
        The files that it was made from. They are not saved.

    Examples
    --------
    >>> import bayesmethane as bm
    >>> fit = bm.fit_least_squares(bm.simulate())
    >>> list(fit.summary())
    ['estimate', 'sd', 'lower', 'upper', 'unit', 'informed_by']
    """

    idata: xr.DataTree
    paths: tuple[Path, ...] = ()

    def to_dict(self) -> Json:
        """The whole result as plain data.

        Returns
        -------
        dict
            The content of summary.json.
        """
        return json.loads(self.idata.attrs["summary"])

    @cached_property
    def typed(self) -> Summary:
        """The same content, as attributes."""
        return SUMMARIES.validate_python(self.to_dict())

    def typed_as(self, kind: type[Kind]) -> Kind:
        """`typed`, for code that knows which kind of fit it has."""
        if not isinstance(self.typed, kind):
            raise TypeError(f"A {self.typed.kind} fit has no {kind.__name__}")
        return self.typed

    def summary(self) -> pd.DataFrame:
        """The estimates as a table.

        Returns
        -------
        DataFrame
            A row for each parameter. An empty limit is one that the data do not set.
        """
        table = pd.DataFrame.from_dict(self.to_dict()["parameters"], orient="index")
        table = table.reindex(columns=_COLUMNS if "r_hat" in table else _COLUMNS[:-2])
        return table.astype(dict.fromkeys(_COLUMNS[:4], float)).rename_axis("parameter")

    @property
    def recordings(self) -> list[Recording]:
        """The data that were fitted."""
        return storage.unpack_recordings(self.idata["recordings"].to_dataset())

    def predict(
        self, protocol: object, *, interval: float | None = None, seed: int | None = None
    ) -> pd.DataFrame:
        """New readings of this person on the same day, or of a new member of this population.

        Parameters
        ----------
        protocol : Recording, DataFrame, path or list of paths
            Times and ventilation, with any workload, cardiac output and room air.
        interval : float, optional
            The share of readings that the band should hold, if not the fit's own.
        seed : int, optional
            For the simulated readings, if not the fit's own.

        Returns
        -------
        DataFrame
            For each row of the protocol: `time_s`, the median `ch4_ppm`, `lower` and `upper`.
            Least squares and the steady state have no band.
        """
        return import_module("bayesmethane.analyses.forecast").predict(
            self, protocol, interval, seed
        )

    def against_paper(self) -> tuple[pd.DataFrame, str]:
        """The posterior beside the paper's least squares, like for like.

        Returns
        -------
        DataFrame
            `k_pr_gut` at the paper's `mu` of 0.2, and `k_met`, by each method.
        str
            A paragraph on how far apart they are, and why the posterior is as wide as it is.
        """
        if not (isinstance(self.typed, SingleSummary) and self.typed.method == "bayes"):
            raise refusal("cannot_be_compared", name=self.typed.name)
        if not self.typed.checks.describes_data:
            raise refusal("misfit_has_no_result", name=self.typed.name)
        paper = import_module("bayesmethane.report.paper")
        return paper.frame(self.typed), paper.paragraph(self.typed)

    def to_arviz(self) -> Any:
        """A copy of the draws, for the functions of the installed ArviZ.

        Returns
        -------
        xarray.DataTree, or arviz.InferenceData under ArviZ 0.23
            ArviZ's standard groups. Unlike in `idata`, simulated readings go with every
            posterior draw, and the log-likelihood serves both `loo` and power scaling.
        """
        from bayesmethane.results.for_arviz import arviz_groups

        if self.typed.method != "bayes":
            raise refusal("no_draws_for_arviz", name=self.typed.name, method=self.typed.method)
        groups = arviz_groups(self.idata, self.typed, self.recordings)
        return as_arviz(groups, {"summary": self.idata.attrs["summary"]})

    def save(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write one NetCDF file, which `bayesmethane.load` and ArviZ both open.

        Parameters
        ----------
        path : path
            The file to write.
        overwrite : bool, default False
            Whether it may replace a file.

        Returns
        -------
        None
        """
        storage.save(self.idata, Path(path), overwrite, self.paths)

    @property
    def _title(self) -> str:
        label = " (simulated data)" if self.typed.simulated else ""
        return f"Fit of {self.typed.name}{label}, method {self.typed.method}"

    def __repr__(self) -> str:
        lines = [self._title, self.summary().to_string(float_format="{:.4g}".format)]
        return "\n".join(lines + [f"Warning: {text}" for text in self.typed.warnings])

    def _repr_html_(self) -> str:
        table = self.summary()
        table = table.astype({"ess": float}).round({"ess": 0}) if "ess" in table else table
        return as_html(self._title, table, self.typed.warnings, self.typed.notes)


def load(path: str | PathLike[str]) -> Fit:
    """Open a saved fit.

    Parameters
    ----------
    path : path
        A fit.nc of this release or of any earlier one.

    Returns
    -------
    Fit
        As it was saved.

    Examples
    --------
    >>> import bayesmethane as bm
    >>> bm.steady(bm.simulate()).save("steady.nc")
    >>> bm.load("steady.nc").to_dict()["method"]
    'steady'
    """
    return Fit(storage.load(Path(path)), (Path(path).absolute(),))


def assemble(
    summary: Summary, groups: Mapping[str, xr.Dataset], recordings: Sequence[Recording]
) -> Fit:
    """A new `Fit`. It issues the summary's warnings as Python warnings too."""
    messages = [StoredMessage.of(text, "warning") for text in summary.warnings]
    messages += [StoredMessage.of(text, "note") for text in summary.notes]
    tree = xr.DataTree.from_dict({**groups, "recordings": storage.pack_recordings(recordings)})
    tree.attrs["bayesmethane_format"] = storage.FORMAT
    for text in summary.warnings:
        warnings.warn(text, FitWarning, stacklevel=3)
    paths = tuple(dict.fromkeys(path for recording in recordings for path in recording.paths))
    return with_summary(tree, summary.replace(messages=messages), paths)


def with_summary(tree: xr.DataTree, summary: Summary, paths: tuple[Path, ...] = ()) -> Fit:
    tree = tree.copy()
    tree.attrs["summary"] = json.dumps(summary.to_dict(), allow_nan=False)
    return Fit(tree, paths)


def versions() -> dict[str, str | None]:
    libraries = {name: version(name) for name in _LIBRARIES}
    return {"bayesmethane": __version__, "python": platform.python_version(), **libraries}

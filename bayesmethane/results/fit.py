"""The result of any kind of fit."""

import json
import platform
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib.metadata import PackageNotFoundError, version
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmethane import __version__
from bayesmethane.errors import FitWarning, InputError
from bayesmethane.recordings.recording import Recording
from bayesmethane.results import storage

Summary = dict[str, Any]

_COLUMNS = ["estimate", "sd", "lower", "upper", "unit", "informed_by", "r_hat", "ess"]
_LIBRARIES = ("arviz", "arviz-stats", "numba", "numpy", "nutpie", "pymc", "pytensor", "scipy")


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """A finished fit. All of it is in `idata`, an `xarray.DataTree` that ArviZ accepts."""

    idata: xr.DataTree

    def to_dict(self) -> Summary:
        """The content of summary.json."""
        return json.loads(self.idata.attrs["summary"])

    def summary(self) -> pd.DataFrame:
        """A row for each parameter. An empty limit is one that the data do not set."""
        table = pd.DataFrame.from_dict(self.to_dict()["parameters"], orient="index")
        table = table.reindex(columns=_COLUMNS if "r_hat" in table else _COLUMNS[:-2])
        return table.astype(dict.fromkeys(_COLUMNS[:4], float)).rename_axis("parameter")

    @property
    def recordings(self) -> list[Recording]:
        """The data that were fitted."""
        return storage.unpack_recordings(self.idata["recordings"].to_dataset())

    def save(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write one NetCDF file, which `bayesmethane.load` and ArviZ both open."""
        storage.save(self.idata, Path(path), overwrite)

    def __repr__(self) -> str:
        summary = self.to_dict()
        label = " (simulated data)" if summary["simulated"] else ""
        lines = [f"Fit of {summary['name']}{label}, method {summary['method']}"]
        lines.append(self.summary().to_string(float_format="{:.4g}".format))
        return "\n".join(lines + [f"Warning: {text}" for text in summary["warnings"]])


def load(path: str | PathLike[str]) -> Fit:
    """Open a saved fit."""
    return Fit(storage.load(Path(path)))


def assemble(
    summary: Summary, groups: Mapping[str, xr.Dataset], recordings: Sequence[Recording]
) -> Fit:
    """A new `Fit`. It issues the summary's warnings as Python warnings too."""
    summary = summary | {"simulated": any(r.simulated for r in recordings), "versions": _versions()}
    tree = xr.DataTree.from_dict({**groups, "recordings": storage.pack_recordings(recordings)})
    tree.attrs["bayesmethane_format"] = storage.FORMAT
    for text in summary["warnings"]:
        warnings.warn(text, FitWarning, stacklevel=3)
    return with_summary(tree, summary)


def with_summary(tree: xr.DataTree, summary: Summary) -> Fit:
    tree = tree.copy()
    tree.attrs["summary"] = json.dumps(_plain(summary), allow_nan=False)
    return Fit(tree)


def checked_interval(interval: float) -> float:
    if not (isinstance(interval, float) and 0 < interval < 1):
        raise InputError(f"interval cannot be {interval}: give a share below 1, such as 0.95.")
    return float(interval)


def _plain(x: Any) -> Any:
    """`x` in JSON's types, which have no NaN or infinity."""
    if isinstance(x, Mapping):
        return {key: _plain(value) for key, value in x.items()}
    if isinstance(x, list | tuple):
        return [_plain(item) for item in x]
    x = x.item() if isinstance(x, np.generic | np.ndarray) else x
    return None if isinstance(x, float) and not np.isfinite(x) else x


def _versions() -> dict[str, str | None]:
    def installed(name: str) -> str | None:
        try:
            return version(name)
        except PackageNotFoundError:
            return None

    ours = {"bayesmethane": __version__, "python": platform.python_version()}
    return ours | {name: installed(name) for name in _LIBRARIES}

"""The differences between PyMC 5 with ArviZ 0.23, and PyMC 6 with ArviZ 1."""

import inspect
import sys
import warnings
from importlib import import_module
from importlib.metadata import version
from types import ModuleType
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import xarray as xr

# PyTensor 3 renamed the method that gives an op's vector-Jacobian product.
GRADIENT_METHOD = "pullback" if int(version("pytensor").split(".")[0]) >= 3 else "L_op"


class _ArvizOnUse(ModuleType):
    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        _forget(self)
        return getattr(quiet_import("arviz"), name)


def _forget(stand_in: ModuleType) -> None:
    if sys.modules.get("arviz") is stand_in:
        del sys.modules["arviz"]


def quiet_import(name: str) -> ModuleType:
    """Import a module that imports ArviZ, whose version 0.23 announces version 1 once a day.

    nutpie needs ArviZ only for a kind of trace that we never ask for. So it gets a stand-in, which
    puts off most of a second of imports until someone does.
    """
    stand_in = _ArvizOnUse("arviz")
    if name.partition(".")[0] == "nutpie" and "nutpie" not in sys.modules:
        sys.modules.setdefault("arviz", stand_in)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)
            return import_module(name)
    finally:
        _forget(stand_in)


def callback_option(callback: object) -> dict[str, object]:
    """How to have nutpie report its progress. Its last release for Python 3.11 cannot."""
    known = inspect.signature(quiet_import("nutpie").sample).parameters
    return {"progress_callback": callback} if "progress_callback" in known else {}


def low_rank_option() -> dict[str, object]:
    """How to ask nutpie for a mass matrix with a low-rank part; it renamed the option."""
    if "adaptation" in inspect.signature(quiet_import("nutpie").sample).parameters:
        return {"adaptation": "low_rank"}
    return {"low_rank_modified_mass_matrix": True}


def as_arviz(groups: "dict[str, xr.Dataset]", attrs: dict[str, object]) -> Any:
    """An `InferenceData` for ArviZ 0.23, and an `xarray.DataTree` for ArviZ 1."""
    if version("arviz").startswith("0."):
        return quiet_import("arviz").InferenceData(attrs=attrs, **groups)
    xr = import_module("xarray")
    return xr.DataTree.from_dict({"/": xr.Dataset(attrs=attrs), **groups})

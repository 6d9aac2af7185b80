"""The saved format: one NetCDF file of arrays and JSON text, with no pickle."""

import json
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from bayesmethane.errors import refusal
from bayesmethane.files import write
from bayesmethane.recordings.recording import Recording

FORMAT = 1


def encode(tree: xr.DataTree) -> bytes:
    return bytes(tree.to_netcdf(engine="h5netcdf"))


def save(tree: xr.DataTree, path: Path, overwrite: bool, inputs: Sequence[Path]) -> None:
    try:
        if not overwrite and path.is_file() and path.stat().st_size:
            raise refusal("fit_exists", path=path)
        write(path, encode(tree), inputs)
    except OSError as error:
        raise refusal("fit_unwritable", path=path, cause=error.strerror) from None


def load(path: Path) -> xr.DataTree:
    if not path.is_file():
        raise refusal("no_saved_fit", path=path)
    try:
        with xr.open_datatree(path, engine="h5netcdf", decode_timedelta=False) as opened:
            tree = opened.load()
        found = int(tree.attrs["bayesmethane_format"])
        json.loads(tree.attrs["summary"])
    except (OSError, ValueError, KeyError, RuntimeError):
        raise refusal("fit_damaged", path=path) from None
    if found > FORMAT:
        raise refusal("fit_too_new", path=path, found=found, newest=FORMAT)
    return tree


def pack_recordings(recordings: Sequence[Recording]) -> xr.Dataset:
    """The tables end to end, with everything else as JSON."""
    table = pd.concat([recording.table for recording in recordings], ignore_index=True)
    details = [r.details() | {"rows": len(r.table), "columns": list(r.table)} for r in recordings]
    columns = {name: ("row", table[name].to_numpy(float)) for name in table}
    return xr.Dataset(columns, attrs={"details": json.dumps(details)})


def unpack_recordings(packed: xr.Dataset) -> list[Recording]:
    columns = {name: np.asarray(values) for name, values in packed.items()}
    recordings, start = [], 0
    for details in json.loads(packed.attrs["details"]):
        end = start + details.pop("rows")
        table = pd.DataFrame({name: columns[name][start:end] for name in details.pop("columns")})
        recordings.append(Recording.restore(table, details))
        start = end
    return recordings

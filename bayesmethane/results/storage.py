"""The saved format: one NetCDF file of arrays and JSON text, with no pickle."""

import hashlib
import io
import json
import os
from collections.abc import Sequence
from pathlib import Path

import h5netcdf
import h5py
import numpy as np
import pandas as pd
import xarray as xr

from bayesmethane.errors import refusal
from bayesmethane.files import write
from bayesmethane.recordings.recording import Recording

FORMAT = 1
# Fletcher's checksum of zeros is zero, so it passes a stretch that is wholly zeroed. Deflate's does
# not, and at level 0 it costs no time.
_CHECKSUMS = {"fletcher32": True, "compression": "gzip", "compression_opts": 0}
# Neither covers HDF5's own tables, where damage can drop an array or hang the library. So the file
# ends with a digest of itself. HDF5 ignores that, and cuts it off when it edits the file.
_TRAILER = b"bayesmethane sha256 "


def encode(tree: xr.DataTree) -> bytes:
    """In memory, since HDF5 crashes when a write to disk fails."""
    # `to_netcdf` would ask any Dask client for a lock on the file's name, and it has none.
    with h5netcdf.File(buffer := io.BytesIO(), "w") as file:
        for node in tree.subtree:
            own = node.to_dataset(inherit=False)
            group = file if node.is_root else file.create_group(node.path)
            encoding = {name: _CHECKSUMS for name, x in own.variables.items() if _is_array(x)}
            own.dump_to_store(xr.backends.H5NetCDFStore(group, mode="w"), encoding=encoding)
    digest = hashlib.sha256(buffer.getvalue()).digest()
    buffer.seek(0, io.SEEK_END)
    buffer.write(_TRAILER + digest)  # in place, since a large study's file has no room for a copy
    return buffer.getvalue()


def _is_array(variable: xr.Variable) -> bool:
    """HDF5 keeps no checksum of text or of a single number."""
    return variable.dtype.kind in "biuf" and variable.ndim > 0 and variable.size > 0


def save(tree: xr.DataTree, path: Path, overwrite: bool, inputs: Sequence[Path]) -> None:
    try:
        if not overwrite and path.is_file() and path.stat().st_size:
            raise refusal("fit_exists", path=path)
        write(path, encode(tree), inputs)
    except OSError as error:
        raise refusal("fit_unwritable", path=path, cause=error.strerror) from None


def load(path: Path) -> xr.DataTree:
    if not os.path.isfile(path):  # noqa: PTH113, which raises on a name that is too long
        raise refusal("no_saved_fit", path=path)
    try:
        content, _, digest = path.read_bytes().rpartition(_TRAILER)
        if len(digest) == 32 and hashlib.sha256(content).digest() != digest:
            raise ValueError("The digest differs.")
        with h5py.File(path) as file:
            found = int(np.squeeze(file.attrs["bayesmethane_format"]))
            json.loads(file.attrs["summary"])
        if found <= FORMAT:
            with xr.open_datatree(path, engine="h5netcdf", decode_timedelta=False) as opened:
                return opened.load()
    except (OSError, ValueError, TypeError, KeyError, RuntimeError):
        raise refusal("fit_damaged", path=path) from None
    raise refusal("fit_too_new", path=path, found=found, newest=FORMAT)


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

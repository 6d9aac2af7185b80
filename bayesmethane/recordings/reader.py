"""`read`: a CSV file or a DataFrame in the package's own columns."""

import math
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd

from bayesmethane.errors import InputError
from bayesmethane.recordings.recording import (
    AMBIENT,
    CARDIAC_OUTPUT,
    METHANE,
    TIME,
    VENTILATION,
    WORKLOAD,
    Recording,
)

_RANGES = {
    TIME: (-1e10, 1e10),
    METHANE: (-10.0, 10_000.0),
    VENTILATION: (0.0, 400.0),
    CARDIAC_OUTPUT: (0.5, 60.0),
    AMBIENT: (0.0, 1000.0),
    WORKLOAD: (0.0, 3000.0),
    "simulated": (0.0, 1.0),
}


def read(
    source: str | PathLike[str] | pd.DataFrame,
    *,
    ambient: float | None = None,
    ambient_sd: float = 0.0,
    ventilation_sd: float = 0.0,
    smooth: float = 0.0,
    pressure: float | None = None,
    temperature: float | None = None,
) -> Recording:
    """Read one recording.

    `ambient` is room air in ppm, and `ambient_sd` its uncertainty. `ventilation_sd` is the
    relative uncertainty of the ventilation's calibration. `smooth` is the width in seconds of a
    moving mean over the inputs. `pressure` (Pa) and `temperature` (°C) set the molar volume.
    """
    for option, value, lower, upper in (
        ("ambient", ambient, *_RANGES[AMBIENT]),
        ("ambient_sd", ambient_sd, 0, 100),
        ("ventilation_sd", ventilation_sd, 0, 1),
        ("smooth", smooth, 0, 3600),
        ("pressure", pressure, 30_000, 300_000),
        ("temperature", temperature, 0, 45),
    ):
        if value is not None and not lower <= value <= upper:
            raise InputError(f"{option} cannot be {value:g}: give {lower:g} to {upper:g}.")

    name = "table" if isinstance(source, pd.DataFrame) else Path(source).name
    cells = source if isinstance(source, pd.DataFrame) else _cells(Path(source))
    if TIME not in cells or cells.empty:
        raise InputError(f"{name} has no values for {TIME}: add that column, in seconds.")
    table = pd.DataFrame({c: _numbers(name, cells[c]) for c in _RANGES if c in cells})
    if table[TIME].isna().any():
        row = int(np.argmax(table[TIME].isna())) + 2
        raise InputError(f"{name}, row {row}: {TIME} is blank; fill it in or delete the row.")

    simulated = "simulated" in table and bool(table.pop("simulated").any())
    blank = int(table[METHANE].isna().sum()) if METHANE in table else 0
    if ambient is not None:
        table[AMBIENT] = float(ambient)
    return Recording(
        table.sort_values(list(table), ignore_index=True),
        name=name,
        simulated=simulated,
        smooth_s=smooth,
        pressure_pa=pressure,
        temperature_c=temperature,
        ventilation_sd=ventilation_sd,
        ambient_sd=ambient_sd,
        notes=(f"{blank} rows have no methane reading; their inputs are used.",) if blank else (),
    )


def _cells(path: Path) -> pd.DataFrame:
    try:
        return pd.read_csv(path, dtype=str)
    except OSError as error:
        raise InputError(f"{path} cannot be opened ({error.strerror}): check the path.") from None
    except ValueError:
        raise InputError(f"{path} is not a CSV table: save it as UTF-8 CSV.") from None


def _numbers(name: str, cells: pd.Series) -> np.ndarray:
    values = pd.to_numeric(cells, errors="coerce").to_numpy(float, na_value=math.nan)
    lower, upper = _RANGES[str(cells.name)]
    wrong = cells.notna().to_numpy() & ~((values >= lower) & (values <= upper))
    if wrong.any():
        i = int(np.argmax(wrong))
        raise InputError(
            f"{name}, row {i + 2}: {cells.name} is '{cells.iloc[i]}'; give a number from "
            f"{lower:g} to {upper:g}, or leave the cell blank."
        )
    return values

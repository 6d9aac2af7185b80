"""CSV files that a spreadsheet opens without running anything in them."""

import pandas as pd
from pandas.api.types import is_numeric_dtype

from bayesmethane.recordings.formats.cells import inert
from bayesmethane.report.kinds import kind_of
from bayesmethane.results.fit import Fit


def spreadsheets(fit: Fit) -> dict[str, pd.DataFrame]:
    """The tables of a results folder, by file name."""
    summary = fit.typed
    labels = {"interval": summary.interval, "simulated": summary.simulated}
    labels["converged"] = summary.diagnostics.converged
    tables = {"summary.csv": fit.summary().reset_index()} | kind_of(summary).spreadsheets(fit)
    # A table with a row for each recording says of each whether the model describes it.
    sound = summary.checks.describes_data
    return {
        name: table.assign(**labels, describes_data=table.get("describes_data", sound))
        for name, table in tables.items()
    }


def csv(table: pd.DataFrame) -> bytes:
    """Text that would be read as a formula gets a leading apostrophe. Excel needs the BOM."""
    safe = table.apply(lambda x: x if is_numeric_dtype(x) else x.map(_inert))
    safe = safe.rename(columns=_inert)
    return safe.to_csv(index=False, lineterminator="\n").encode("utf-8-sig", "replace")


def _inert(cell: object) -> object:
    return inert(cell) if isinstance(cell, str) else cell

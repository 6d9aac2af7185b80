"""A table of subjects proposed from the files' names, for its owner to correct."""

import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import pandas as pd

from bayesmethane.errors import InputError
from bayesmethane.recordings.options import Options
from bayesmethane.recordings.recording import METHANE
from bayesmethane.recordings.sources import open_tables
from bayesmethane.recordings.studies.subjects import composed
from bayesmethane.recordings.studies.visits import natural


def propose_subjects(paths: Sequence[Path], options: Options | None = None) -> pd.DataFrame:
    """Columns `subject`, `visit` and `file`.

    Words that every analyser's file has, or every cart's, name the instrument. Of the other words
    the first is taken for the subject, and the rest for the visit.
    """
    kinds: dict[bool, dict[Path, list[str]]] = {}
    for path in paths:
        kinds.setdefault(_has_methane(path, options or Options()), {})[path] = _words(path)
    rows = []
    for names in kinds.values():
        common = set.intersection(*map(set, names.values())) if len(names) > 1 else set()
        for path, words in names.items():
            subject, *visit = [word for word in words if word not in common] or [path.stem]
            rows.append({"subject": subject, "visit": "_".join(visit), "file": path.name})
    rows.sort(key=lambda row: [natural(cell) for cell in row.values()])
    return pd.DataFrame(rows, columns=["subject", "visit", "file"])


def _words(path: Path) -> list[str]:
    """A date is one word, and P01V2 is two."""
    return re.findall(r"\d{4}-\d\d-\d\d|[^\W\d_]+\d*|\d+", composed(path.stem))


def _has_methane(path: Path, options: Options) -> bool:
    with suppress(InputError):  # the check of the study will say what is wrong
        return any(table.columns_of(METHANE) for table in open_tables(path, options.for_trial()))
    return False

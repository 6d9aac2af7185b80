"""The study's part of a preview: its overview, and what the fields ask of its covariates."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from bayesmethane.app.layouts import Group
from bayesmethane.recordings.columns.vocabulary import VISIT
from bayesmethane.recordings.studies.design import make_terms
from bayesmethane.recordings.studies.overview import Overview, overview


class Study:
    """Its fields are `covariate:NAME`, `categorical:NAME` and `reference:NAME`."""

    def __init__(
        self,
        groups: Sequence[Group],
        subjects: Path | None,
        texts: Mapping[str, str],
        reading: Mapping[str, Any],
    ) -> None:
        paths = sorted(path for group in groups for path in group.paths)
        self._source, self._subjects = paths if len(paths) > 1 else paths[0], subjects
        self.overview = self.read(reading)
        columns = [c for group in groups for c in group.columns.values() if c.label]
        own = [c.label for c in columns if c.name == VISIT or not (c.name or subjects)]
        self.offered = list(dict.fromkeys([*self.overview.covariates, *own]))
        chosen = [name for name in self.offered if f"covariate:{name}" in texts]
        groups_of = [name for name in chosen if f"categorical:{name}" in texts]
        self.keywords: dict[str, Any] = {"covariates": chosen, "categorical": groups_of}
        self.levels: dict[str, list[str]] = {}  # of each chosen covariate that has groups
        self.references: dict[str, str | float] = {}
        self.of_covariates = bool(chosen) and not self.overview.mistakes  # are any mistakes
        if self.of_covariates:
            self.overview = self.read({**reading, **self.keywords})
            if not self.overview.mistakes:
                self._compare(chosen, texts)

    def read(self, keywords: Mapping[str, Any]) -> Overview:
        return overview(self._source, subjects=self._subjects, **keywords)

    def _compare(self, chosen: list[str], texts: Mapping[str, str]) -> None:
        recordings, reference = self.overview.recordings, {}
        for name in chosen:
            values = {recording.covariates[name] for recording in recordings}
            self.levels[name] = sorted(x for x in values if isinstance(x, str))
            if (level := texts.get(f"reference:{name}")) in values:
                reference[name] = str(level)
        self.keywords["reference"] = reference
        self.references = {
            t.covariate: t.reference for t in make_terms(recordings, chosen, reference)
        }

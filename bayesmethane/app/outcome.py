"""What the page says of a finished run, in its own words. It is read from the results folder."""

import json
from dataclasses import dataclass, field
from pathlib import Path

from bayesmethane.app.notices import Notice, Screen, notice, on_page
from bayesmethane.batch.table import shown
from bayesmethane.report.content import Table
from bayesmethane.report.folder import REPORT, SUMMARY
from bayesmethane.report.kinds import answer
from bayesmethane.report.page import banners
from bayesmethane.report.patient.pages import page_names
from bayesmethane.report.patient.table import (
    BreathTest,
    as_table,
    breath_tests,
    explanation,
    figures,
    verdicts,
)
from bayesmethane.results.summary import SUMMARIES, Summary


@dataclass(frozen=True)
class Listing:
    """A table whose rows each open a file of the results."""

    table: Table
    files: list[str]  # "" where there is none
    remarks: list[Notice] = field(default_factory=list)  # one for each row, if any


class Outcome:
    def __init__(self, results: Path, screen: Screen) -> None:
        self.banners: list[str] = []
        self.answer: list[Notice] = []
        self.warnings: list[Notice] = []
        self.batch: Listing | None = None
        self.report = REPORT if (results / REPORT).is_file() else ""
        self.figure = next((x for x in ("fit.png", "fit.svg") if (results / x).is_file()), "")

        content = json.loads((results / SUMMARY).read_bytes())
        if content["method"] == "batch":
            rows = content["files"]
            reports = [f"{row['folder']}/{REPORT}" if row.get("folder") else "" for row in rows]
            remarks = [notice(row["messages"], "warning", screen) for row in rows]
            self.batch = Listing(shown(rows), reports, remarks)
            folders = [f"{row['folder']}/" for row in rows if row.get("folder")]
            fits = {
                x: SUMMARIES.validate_json((results / x / SUMMARY).read_bytes()) for x in folders
            }
        else:
            fits = {"": SUMMARIES.validate_python(content)}
            self._answer(fits[""], screen)

        tests: list[BreathTest] = []
        pages: list[str] = []
        for folder, summary in fits.items():
            own, names = breath_tests(summary), page_names(summary)
            tests += own
            pages += [folder + names[test.subject] for test in own]
        table = as_table(tests, figures(tests) | verdicts(tests))
        self.patients = Listing(table, pages) if tests else None
        self.explanation = " ".join(explanation(tests))

    def _answer(self, summary: Summary, screen: Screen) -> None:
        with on_page(marked=False):
            self.banners, lines = banners(summary), answer(summary)
        self.answer = [notice(str(line), "note", screen) for line in lines]
        self.warnings = [notice(x, "warning", screen) for x in summary.warnings if x not in lines]

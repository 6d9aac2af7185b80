"""A result on the terminal."""

import sys
from typing import TextIO

from rich import box
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

from bayesmethane.messages.phrases import inert
from bayesmethane.report import content
from bayesmethane.report.content import Table
from bayesmethane.report.kinds import answer, kind_of
from bayesmethane.results.summary import Summary


def console(stream: TextIO) -> Console:
    width = None if stream.isatty() else 100
    return Console(file=stream, width=width, markup=False, highlight=False, emoji=False)


def plain(text: str, style: str = "") -> Text:
    return Text(inert(text), style)


def show(summary: Summary) -> None:
    out = console(sys.stdout)
    label = " (simulated data)" if summary.simulated else ""
    out.print(plain(f"{content.METHODS[summary.method]}: {summary.name}{label}", "bold"))
    if doubt := content.doubtful(summary):
        out.print(plain(doubt, "bold red"))
    out.print()
    for i, line in enumerate(answer(summary)):
        out.print(plain(line, "" if i else "bold"))
    if not summary.checks.describes_data:
        return
    for table in kind_of(summary).brief(summary):
        out.print()
        out.print(rich_table(table))
    if summary.method == "bayes":
        out.print()
        out.print("From: where the estimate comes from. A row marked prior is not a finding.")
        out.print(plain(content.diagnostics_line(summary)))


def rich_table(table: Table) -> RichTable:
    drawn = RichTable(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for i, title in enumerate(table.header):
        drawn.add_column(
            plain(title), justify="right" if i in table.numeric else "left", overflow="fold"
        )
    for row in table.rows:
        drawn.add_row(*map(plain, row))
    return drawn

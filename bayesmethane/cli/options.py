"""The table of options as flags. Their texts are converted and checked by the table."""

import argparse
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from bayesmethane.errors import refusal
from bayesmethane.keywords import checked
from bayesmethane.options import (
    Modelling,
    Option,
    Output,
    Planning,
    Reading,
    Sampling,
    Study,
    Table,
)

Keywords = dict[str, Any]

_NO_OPTIONS = {"run", "command", "name", "tables", "files", "sources", "folder"}
_HEADINGS = {
    Reading: "reading the files",
    Modelling: "the model",
    Sampling: "sampling and summarising",
    Study: "the cohort",
    Planning: "the study and its protocol",
    Output: "results",
}


def add_options(
    parser: argparse.ArgumentParser, table: type[Table], *names: str
) -> argparse._ArgumentGroup:
    """A flag for each of a table's rows, or for those that are named."""
    group, rows = parser.add_argument_group(_HEADINGS[table]), table.rows()
    parser.set_defaults(tables=(*(parser.get_default("tables") or ()), table))
    for row in (rows[name] for name in names or rows):
        text = f"{row.help} Default: {row.default}." if row.default else row.help
        form: Keywords = {"metavar": row.metavar}
        if row.container in (Mapping, list):
            form["action"], text = "append", f"{text} It can be repeated."
        elif row.type is bool:
            form = {"action": "store_true", "default": None}
        if row.default is not True:  # a flag can only turn something on
            group.add_argument(f"--{row.flag}", dest=row.name, help=text.replace("%", "%%"), **form)
    return group


def given(args: argparse.Namespace, *tables: type[Table]) -> Keywords:
    """The keywords of the flags that were given, so that the defaults stay those of Python."""
    found: Keywords = {}
    for table in tables:
        stated = {
            name: _parts(row, value)
            for name, row in table.rows().items()
            if (value := getattr(args, name, None)) is not None
        }
        found |= {name: value for name, value in checked(table, **stated) if name in stated}
    return found


def stated(args: argparse.Namespace, unset: bool = False) -> Keywords:
    """Every option of a command that was given, or with `unset` all that it has."""
    own = {k: x for k, x in vars(args).items() if k not in _NO_OPTIONS and (unset or x is not None)}
    return own | given(args, *args.tables)


def _parts(row: Option, value: Any) -> object:
    """A value from run.json has its parts already."""
    if row.container is tuple and isinstance(value, str):
        return [_signed(text) for text in value.split(",")]
    if row.container is not Mapping or isinstance(value, Mapping):
        return value
    pairs: dict[str, str] = {}
    for text in value:
        # A file's name or a label may itself hold "=", and so may a covariate's level.
        key, _, item = text.partition("=") if row.name == "reference" else text.rpartition("=")
        if not (key.strip() and item):
            raise refusal("pair_malformed", flag=row.flag, text=text, form=row.metavar)
        if pairs.setdefault(key.strip(), _signed(item)) != _signed(item):
            raise refusal("key_given_twice", flag=row.flag, key=key)
    return pairs


def _signed(text: str) -> str:
    """A number may have been pasted with a typographic minus."""
    return re.sub(r"^−(?=[\d.]+$)", "-", text)


def add_output_options(
    parser: argparse.ArgumentParser,
    default: str = "a new one here",
    json: str = "summary.json",
    figures: bool = True,
) -> None:
    group = add_options(parser, Output) if figures else parser.add_argument_group(_HEADINGS[Output])
    text = f"The folder for the results. Default: {default}."
    group.add_argument("--out", type=Path, metavar="DIR", help=text)
    if json:
        group.add_argument("--json", action="store_true", help=f"Print {json}, not the tables.")

"""The options that say how files are read, shared by every command that reads one."""

import argparse
from collections.abc import Callable
from typing import Any

from bayesmethane.errors import refusal


def _pair(text: str) -> tuple[str, str]:
    name, equals, value = text.rpartition("=")  # a file name or a label may itself hold "="
    if not (name and equals and value):
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form NAME=VALUE")
    return name, value


def _offset(text: str) -> tuple[str, float | str]:
    name, value = _pair(text)
    try:
        return name, value if value == "auto" else float(value.replace("−", "-"))
    except ValueError:
        raise argparse.ArgumentTypeError(f"{value!r} is not a number of seconds, or auto") from None


def _span(text: str) -> tuple[float, float]:
    try:
        start, end = map(float, text.replace("−", "-").split(","))
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not START,END in seconds") from None
    return start, end


# Each keyword of `read`: its flag, its type, the placeholder of its value, and its help.
_OPTIONS: dict[str, tuple[str, Callable[[str], object], str, str]] = {
    "ambient": ("--ambient", float, "PPM", "methane in room air"),
    "ambient_sd": ("--ambient-sd", float, "PPM", "its SD (default: exact)"),
    "ventilation_sd": (
        "--ventilation-sd",
        float,
        "SD",
        "relative SD of the ventilation's scale, such as 0.1 (default: exact unless derived)",
    ),
    "dead_space": (
        "--dead-space",
        float,
        "LITRES",
        "derive alveolar from minute ventilation with this dead space, mask included",
    ),
    "gas": (
        "--gas",
        str,
        "wet|dry",
        "whether the analyser counts the breath's water (default: as the export says, else wet)",
    ),
    "breath": (
        "--breath",
        str,
        "end-tidal|mixed",
        "mixed is gas from a mixing chamber or a bag (default: end-tidal)",
    ),
    "zero_drift": (
        "--zero-drift",
        float,
        "PPM",
        "SD of the drift of the analyser's zero over the recording (default: 0)",
    ),
    "calibration_sd": (
        "--calibration-sd",
        float,
        "SD",
        "relative SD of the analyser's span, such as 0.02 (default: 0)",
    ),
    "smooth": ("--smooth", float, "SECONDS", "moving mean over the inputs (default: 0, none)"),
    "pressure": (
        "--pressure",
        str,
        "PRESSURE",
        "barometric pressure in Pa, or with a unit, such as 755mmHg (default: the cart's)",
    ),
    "temperature": ("--temperature", float, "CELSIUS", "temperature of alveolar gas"),
    "rest": (
        "--rest",
        _span,
        "START,END",
        "the rest phase in seconds; write --rest=-300,0 if it starts below zero",
    ),
    "offsets": (
        "--offset",
        _offset,
        "FILE=SECONDS",
        "add this to a file's times, or find it with FILE=auto; repeatable",
    ),
    "columns": (
        "--column",
        _pair,
        "LABEL=NAME",
        "read a column as one of ours, such as CO=cardiac_output_l_min, or W=ignore; repeatable",
    ),
    "units": (
        "--unit",
        _pair,
        "LABEL=UNIT",
        "a column's unit, such as CH4=ppb, Time=min or 'VE=L/min STPD'; repeatable",
    ),
    "sheet": ("--sheet", str, "NAME", "the sheet to read, where several hold recordings"),
    "encoding": ("--encoding", str, "NAME", "the text encoding, such as cp1250"),
    "decimal": ("--decimal", str, "MARK", "the decimal mark, point or comma, where it is unclear"),
}
_REPEATABLE = {"offsets", "columns", "units"}


def add_input_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("reading the files")
    for name, (flag, kind, metavar, words) in _OPTIONS.items():
        action = "append" if name in _REPEATABLE else "store"
        group.add_argument(flag, dest=name, action=action, type=kind, metavar=metavar, help=words)
    group.add_argument(
        "--drop-impossible",
        action="store_true",
        help="leave out impossible values with a warning, where they would be refused",
    )


def input_options(args: argparse.Namespace) -> dict[str, Any]:
    """Keyword arguments for `read`: only those that were given."""
    given = {name: value for name in _OPTIONS if (value := getattr(args, name)) is not None}
    for name in _REPEATABLE & set(given):
        pairs, given[name] = given[name], dict(given[name])
        for key, value in pairs:
            if given[name][key] != value:
                raise refusal("key_given_twice", flag=_OPTIONS[name][0], key=key)
    if args.drop_impossible:
        given["drop_impossible"] = True
    return given

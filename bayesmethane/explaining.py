"""Docstrings whose section on the arguments is made from the signature and arguments.toml."""

import inspect
import re
import textwrap
import tomllib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import TypeVar

Public = TypeVar("Public", bound=Callable[..., object])


@cache
def _explanations() -> dict[str, dict[str, str]]:
    return tomllib.loads(Path(__file__).with_name("arguments.toml").read_text("utf-8"))


def explained(public: Public) -> Public:
    """Put numpydoc's Parameters before a docstring's first section. Defaults cannot go stale."""
    known = _explanations()["any"] | _explanations().get(public.__name__, {})
    lines = ["Parameters", "----------"]
    for name, argument in inspect.signature(public).parameters.items():
        if name != "self":
            kind, _, words = known[name].partition("\n")
            stars = "*" * str(argument).partition(name)[0].count("*")
            lines.append(f"{stars}{name} : {kind}{_default(argument.default)}")
            lines.append(textwrap.indent(textwrap.fill(" ".join(words.split()), 84), "    "))
    opening, *sections = re.split(r"\n\n(?=\w+\n---)", inspect.getdoc(public) or "")
    public.__doc__ = "\n\n".join([opening, "\n".join(lines), *sections])
    return public


def _default(value: object) -> str:
    if value is inspect.Parameter.empty:
        return ""
    return f", default {value!r}" if isinstance(value, str | int | float) else ", optional"

"""One analysis, spelled for the terminal and for Python."""

import os
import re
import shlex
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import PurePath
from typing import Literal, TypeAlias

from bayesmethane.options import OPTIONS

Kind: TypeAlias = Literal["fit", "batch", "population"]
Keywords: TypeAlias = dict[str, object]  # as the Python interface takes them

OUT = "results"
SHELLS = ("Command Prompt", "PowerShell") if os.name == "nt" else ("Terminal",)
_PLAIN = re.compile(r"[\w./:-][\w./:=-]*")  # a word that neither shell of Windows would take apart


@dataclass(frozen=True)
class Command:
    kind: Kind
    files: tuple[str, ...]
    reading: Keywords
    fitting: Keywords
    output: Keywords = field(default_factory=dict)
    recordings: int = 1

    @property
    def name(self) -> str:
        several = self.kind != "fit" and len(self.files) > 1
        return self.kind if several else PurePath(self.files[0]).stem

    @property
    def sources(self) -> tuple[str, ...]:
        """A batch of several files takes the folder in which it is run."""
        return (".",) if self.kind == "batch" and len(self.files) > 1 else self.files

    def words(self) -> list[str]:
        options = self.reading | self.fitting | self.output
        flags = (word for name, value in options.items() for word in _words(name, value))
        return [self.kind, *self.sources, *flags, "--out", OUT]

    def for_terminal(self, shell: str = SHELLS[0]) -> str:
        words = ["bayesmethane", *self.words()]
        if quoted := {"Command Prompt": _for_cmd, "PowerShell": _for_powershell}.get(shell):
            return " ".join(word if _PLAIN.fullmatch(word) else quoted(word) for word in words)
        return shlex.join(words)

    def for_python(self) -> str:
        source = self.sources[0] if len(self.sources) == 1 else list(self.sources)
        options = self.fitting | ({"reading": self.reading} if self.reading else {})
        report = _call("bm.write_report", f"fit, {OUT!r}", self.output)
        if self.kind == "batch":
            lines = [
                _call("table = bm.fit_batch", repr(source), options | self.output | {"out": OUT})
            ]
        elif self.kind == "population":
            lines = [_call("fit = bm.fit_population", repr(source), options), report]
        else:
            options = dict(self.fitting)
            function = "fit_least_squares" if options.pop("method", None) else "fit"
            lines = [
                _call("recording = bm.read", repr(source), self.reading),
                _call(f"fit = bm.{function}", "recording", options),
                report,
            ]
        return "\n".join(["import bayesmethane as bm", "", *lines])


def _for_cmd(word: str) -> str:
    """Quotation marks protect all but %, which is escaped outside them."""
    parts = (re.sub(r'(\\*)("|$)', r"\1\1\2\2", part) for part in word.split("%"))
    return "^%".join(f'"{part}"' if part else "" for part in parts)


def _for_powershell(word: str) -> str:
    """It takes curly quotation marks for straight ones."""
    return "'" + re.sub("['\u2018-\u201b]", r"\g<0>\g<0>", word) + "'"


def _words(keyword: str, value: object) -> Iterator[str]:
    flag = f"--{OPTIONS[keyword].flag}"
    if value is True:
        yield flag
        return
    if isinstance(value, Mapping):
        texts = [f"{name}={_text(item)}" for name, item in value.items()]
    else:
        texts = [_text(item) for item in (value if isinstance(value, list) else [value])]
    for text in texts:
        yield from [f"{flag}={text}"] if text.startswith("-") else [flag, text]


def _text(value: object) -> str:
    if isinstance(value, tuple):
        return ",".join(map(_text, value))
    return repr(value).removesuffix(".0") if isinstance(value, float) else str(value)


def _call(start: str, first: str, options: Keywords) -> str:
    arguments = [first, *(f"{name}={value!r}" for name, value in options.items())]
    line = f"{start}({', '.join(arguments)})"
    if len(line) <= 80:
        return line
    return "\n".join([f"{start}(", *(f"    {argument}," for argument in arguments), ")"])

"""One analysis, spelled for the terminal and for Python."""

import os
import shlex
import subprocess
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Literal, TypeAlias

from bayesmethane.options import OPTIONS

Kind: TypeAlias = Literal["fit", "batch", "population"]
Keywords: TypeAlias = dict[str, object]  # as the Python interface takes them

OUT = "results"


@dataclass(frozen=True)
class Command:
    kind: Kind
    files: tuple[str, ...]
    reading: Keywords
    fitting: Keywords
    recordings: int = 1

    @property
    def sources(self) -> tuple[str, ...]:
        """A batch takes the folder in which it is run."""
        return (".",) if self.kind == "batch" else self.files

    def words(self) -> list[str]:
        options = self.reading | self.fitting
        flags = (word for name, value in options.items() for word in _words(name, value))
        return [self.kind, *self.sources, *flags, "--out", OUT]

    def for_terminal(self) -> str:
        join = subprocess.list2cmdline if os.name == "nt" else shlex.join
        return join(["bayesmethane", *self.words()])

    def for_python(self) -> str:
        source = self.sources[0] if len(self.sources) == 1 else list(self.sources)
        options = self.fitting | ({"reading": self.reading} if self.reading else {})
        report = f"bm.write_report(fit, {OUT!r})"
        if self.kind == "batch":
            lines = [_call("table = bm.fit_batch", repr(source), options | {"out": OUT})]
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

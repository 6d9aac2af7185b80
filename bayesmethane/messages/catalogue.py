"""A message, and where its words come from."""

import tomllib
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from pathlib import Path
from string import Formatter
from typing import Self

from bayesmethane.messages import phrases
from bayesmethane.messages.options import option

Values = Mapping[str, object]


class Message(str):
    """Its words, as text, with the `code` and `values` that they were made from.

    The `level` is "warning", "note", "error", or "phrase" for a piece of another message.
    """

    code: str
    level: str
    values: Values

    def __new__(cls, code: str, /, **values: object) -> Self:
        level, words = catalogue()[code]
        return cls.restore(code, level, _Words().vformat(words, (), values), values)

    @classmethod
    def restore(cls, code: str, level: str, text: str, values: Values) -> Self:
        """A message that keeps the words with which it was stored."""
        message = str.__new__(cls, text)
        message.code, message.level, message.values = code, level, values
        return message

    def __reduce__(self) -> tuple[object, ...]:
        return Message.restore, (self.code, self.level, str(self), self.values)


Messages = list[Message]


def as_message(text: str, level: str) -> Message:
    """Text that has no code, from an earlier release or from the user, gets the code "text"."""
    return text if isinstance(text, Message) else Message.restore("text", level, text, {})


@cache
def catalogue() -> dict[str, tuple[str, str]]:
    """Each code's level and words. A file has a table for each level."""
    return {
        code: (level, " ".join(words.split()))
        for path in sorted(Path(__file__).parent.glob("*.toml"))
        for level, table in tomllib.loads(path.read_text("utf-8")).items()
        for code, words in table.items()
    }


class _Words(Formatter):
    """As `str.format`, and also `{--ambient}`, `{--draws:{draws}}`, `{names:listed}`,
    `{label:quoted}`, `{rows:rows_named}`, `{signs:joined}` and `{count:counted row}`.
    """

    def get_value(self, key: int | str, args: Sequence[object], kwargs: Values) -> object:
        return _Flag(str(key)[2:]) if str(key).startswith("--") else kwargs[str(key)]

    def format_field(self, value: object, format_spec: str) -> str:
        name, _, noun = format_spec.partition(" ")
        if isinstance(value, _Flag):
            return option(value, format_spec)
        if name == "joined" and isinstance(value, Iterable):
            return "; ".join(value)
        if name.isidentifier() and hasattr(phrases, name):
            return str(getattr(phrases, name)(value, *filter(None, [noun])))
        return format(value, format_spec)


class _Flag(str):
    """A field of the words that names an option."""

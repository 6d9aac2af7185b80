"""Small pieces of messages."""

import re
from collections.abc import Iterable
from typing import SupportsInt


def printable(text: object) -> str:
    """Users' text on one line, with nothing that a terminal would obey."""
    return "".join(c if c.isprintable() else "?" for c in " ".join(str(text).split()))


def inert(text: str) -> str:
    """A line with its own spacing, but no control characters that a terminal would obey."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", "?", text).replace("\xa0", " ")


def quoted(text: object) -> str:
    shown = printable(text)
    return f"'{shown}'" if len(shown) <= 60 else f"'{shown[:59]}…'"


def listed(items: Iterable[object], most: int | str | None = 6) -> str:
    """`a, b and c`, or `a, b and 7 more`."""
    names = [str(item) for item in items]
    shown = len(names) if most is None else int(most)  # the catalogue gives it as text
    if len(names) > shown:
        names[shown:] = [f"{len(names) - shown} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def listed_quoted(items: Iterable[object], most: int | str = 6) -> str:
    return listed(map(quoted, items), most)


def all_listed(items: Iterable[object]) -> str:
    return listed(items, None)


def with_commas(items: Iterable[object], spec: str = "") -> str:
    return ", ".join(format(item, spec) for item in items)


def subjects_named(names: Iterable[object]) -> str:
    distinct = list(dict.fromkeys(names))
    return f"subject{'s' * (len(distinct) > 1)} {listed(map(quoted, distinct))}"


def is_or_are(count: int) -> str:
    return "is" if count == 1 else "are"


def counted(count: SupportsInt, noun: str) -> str:
    return f"{int(count)} {noun}{'' if int(count) == 1 else 's'}"


def rows_named(numbers: Iterable[int]) -> str:
    rows = list(numbers)
    return f"{'row' if len(rows) == 1 else 'rows'} {listed(rows, 4)}"

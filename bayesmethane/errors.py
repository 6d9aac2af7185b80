"""The package's one error and one warning."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Something that the user supplied cannot be used. The message names the cause and the cure."""


class CacheWarning(RuntimeWarning):
    """The installed libraries keep a compiled model from being stored or loaded."""


class FitWarning(UserWarning):
    """A result was produced, but should be read with care. The result keeps the same text."""


def choices(given: str, known: Iterable[str]) -> str:
    """The cure for an unknown name: the nearest known one, else all of them."""
    names = list(known)
    nearest = get_close_matches(given, names, n=1)
    return f"did you mean {nearest[0]}?" if nearest else f"choose from {', '.join(names)}."

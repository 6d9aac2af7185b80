"""The package's one error and one warning."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Something that you supplied cannot be used. The message names the cause and the cure.

    Examples
    --------
    >>> import bayesmethane as bm
    >>> try:
    ...     bm.read("absent.csv")
    ... except bm.InputError as error:
    ...     print(error.args[0].code)
    cannot_open
    """


class CacheWarning(RuntimeWarning):
    """The installed libraries keep a built-in model from being stored."""


class FitWarning(UserWarning):
    """A result was produced, but should be read with care. The result keeps the same text.

    Examples
    --------
    >>> import bayesmethane as bm
    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("ignore", bm.FitWarning)
    ...     fit = bm.steady(ch4=1.9, ambient=2.0, ventilation=6.0)
    >>> fit.to_dict()["messages"][0]["code"]
    'below_room_air'
    """


def choices(given: str, known: Iterable[str]) -> str:
    """The cure for an unknown name: the nearest known one, else all of them."""
    names = list(known)
    nearest = get_close_matches(given, names, n=1)
    return f"did you mean {nearest[0]}?" if nearest else f"choose from {', '.join(names)}."

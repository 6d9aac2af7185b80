"""The package's error and warnings, and how bad input is refused."""

from collections.abc import Iterable
from difflib import get_close_matches
from numbers import Real

from bayesmethane.messages import AT_TERMINAL, Message
from bayesmethane.messages.catalogue import catalogue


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


def refusal(code: str, /, **values: object) -> InputError:
    """Where the cure differs in more than an option's spelling, Python's has its own words."""
    if not AT_TERMINAL.get() and f"{code}_in_python" in catalogue():
        code += "_in_python"
    return InputError(Message(code, **values))


def within(name: object, value: object, lower: float, upper: float, unit: str = "") -> float:
    """The number that a user gave, or a refusal that states its range."""
    if not (isinstance(value, Real) and lower <= float(value) <= upper):
        given = f"{value:.15g}" if isinstance(value, float) else repr(value)
        raise refusal(
            "number_out_of_range", name=name, given=given, lower=lower, upper=upper, unit=unit
        )
    return float(value)


def choices(given: str, known: Iterable[str]) -> str:
    """The cure for an unknown name: the nearest known one, else all of them."""
    names = list(known)
    begun = [name for name in names if given and name.startswith(given)]
    nearest = " or ".join(begun[:3] or get_close_matches(given, names, n=1))
    return f"did you mean {nearest}?" if nearest else f"choose from {', '.join(names)}."

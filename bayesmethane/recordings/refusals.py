"""Errors for bad input, whose words are in the catalogue."""

from numbers import Real

from bayesmethane.errors import InputError
from bayesmethane.messages import AT_TERMINAL, Message
from bayesmethane.messages.catalogue import catalogue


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

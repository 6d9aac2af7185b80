"""Errors for bad input, whose words are in the catalogue."""

from bayesmethane.errors import InputError
from bayesmethane.messages import AT_TERMINAL, Message
from bayesmethane.messages.catalogue import catalogue


def refusal(code: str, /, **values: object) -> InputError:
    """Where the cure differs in more than an option's spelling, Python's has its own words."""
    if not AT_TERMINAL.get() and f"{code}_in_python" in catalogue():
        code += "_in_python"
    return InputError(Message(code, **values))

"""The table of options as Python's keywords, and the check of every value that is given."""

import inspect
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, Literal, TypeVar, get_args

from pydantic import ValidationError

from bayesmethane.errors import InputError, choices, refusal
from bayesmethane.messages import AT_TERMINAL
from bayesmethane.options import Option, Table

SomeTable = TypeVar("SomeTable", bound=Table)
Function = TypeVar("Function", bound=Callable[..., object])


def takes(table: type[Table]) -> Callable[[Function], Function]:
    """Show a table's rows in a signature, in place of the `**options` that go to `checked`."""

    def shown(function: Any) -> Any:
        signature = inspect.signature(function)
        *own, options = signature.parameters.values()
        rows = [
            inspect.Parameter(
                name, options.KEYWORD_ONLY, default=x.default, annotation=x.annotation
            )
            for name, x in table.model_fields.items()
        ]
        function.__signature__ = signature.replace(parameters=[*own, *rows])
        return function

    return shown


def checked(table: type[SomeTable], **given: object) -> SomeTable:
    """An option that is None keeps its default."""
    with checking(table, given) as stated:
        return table(**stated)


@contextmanager
def checking(table: type[Table], given: Mapping[str, object]) -> Iterator[dict[str, Any]]:
    """Yield the options that are stated, and turn pydantic's errors into ours."""
    for name in given.keys() - table.model_fields.keys():
        raise TypeError(f"There is no option {name!r}; {choices(name, table.model_fields)}")
    try:
        yield {name: value for name, value in given.items() if value is not None}
    except ValidationError as error:
        place = error.errors()[0]["loc"]
        name, within = str(place[0]), place[1:]
        value = given[name]
        if isinstance(value, Mapping) and within and within[0] in value:
            value = f"{within[0]}={value[within[0]]}"
        raise impossible(table.rows()[name], value) from None


def impossible(option: Option, value: object) -> InputError:
    plain = {float: "a number", int: "a whole number", bool: "True or False"}
    give = option.give or plain.get(option.type, option.metavar)
    cure = f"give {give}{', such as ' * bool(option.example)}{option.example}."
    if option.container is Literal and not option.give:
        cure = choices(str(value), get_args(option.type))
    name = f"--{option.flag}" if AT_TERMINAL.get() else option.name
    return refusal("option_impossible", name=name, given=value, cure=cure)

"""Typed records, and how they pass to and from JSON."""

import math
from collections.abc import Iterable, Mapping
from typing import Annotated, Any, Literal, Self, cast

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, SkipValidation, WithJsonSchema

from bayesmethane.messages import Message, as_message

Json = dict[str, Any]

# An undefined number is null in JSON and NaN here.
Number = Annotated[
    float,
    BeforeValidator(lambda x: math.nan if x is None else x),
    WithJsonSchema({"type": ["number", "null"]}),
]
Text = SkipValidation[str]  # validation would strip a Message of its code


class Record(BaseModel):
    # A later release may add keys, and restating its fit must not lose them.
    model_config = ConfigDict(extra="allow", frozen=True, defer_build=True)

    def replace(self, **changes: object) -> Self:
        """A checked copy with other values. A value of None leaves its key out."""
        if unknown := changes.keys() - dict(self).keys():
            raise TypeError(f"{type(self).__name__} has no field {unknown.pop()}")
        kept = {key: x for key, x in self if key in self.model_fields_set - changes.keys()}
        return self.model_validate(kept | {key: x for key, x in changes.items() if x is not None})

    def to_dict(self) -> Json:
        return cast(Json, _plain(self.model_dump(exclude_unset=True)))


class StoredMessage(Record):
    """A warning or a note. A message among its `values` has these four keys too."""

    code: str
    level: Literal["warning", "note", "phrase"]
    text: str
    values: dict[str, object]

    @classmethod
    def of(cls, text: str, level: str) -> Self:
        message = as_message(text, level)
        values = _plain(message.values, coded=True)
        return cls.model_validate(
            {"code": message.code, "level": level, "text": str(text), "values": values}
        )


def _plain(x: object, coded: bool = False) -> object:
    """`x` in JSON's types, which have no NaN or infinity. If `coded`, messages keep their codes."""
    x = x.tolist() if isinstance(x, np.generic | np.ndarray) else x
    if coded and isinstance(x, Message):
        return StoredMessage.of(x, x.level).to_dict()
    if isinstance(x, Mapping):
        return {key: _plain(value, coded) for key, value in x.items()}
    if isinstance(x, Iterable) and not isinstance(x, str):
        return [_plain(item, coded) for item in x]
    if isinstance(x, float):
        return x if math.isfinite(x) else None
    return x if x is None or isinstance(x, int) else str(x)

"""All that is found in reading a study, so that one mistake does not hide the next."""

from collections.abc import Iterator
from contextlib import contextmanager

from bayesmethane.errors import InputError
from bayesmethane.messages import Message, Messages, as_message

_MOST_TOLD = 5


class Findings(list[Message]):
    """Mistakes are the messages whose level is "error"."""

    def add(self, code: str, /, **values: object) -> None:
        self.append(Message(code, **values, of_study=True))

    @contextmanager
    def going_on(self) -> Iterator[None]:
        """Keep a refusal as a mistake, and go on after the block."""
        try:
            yield
        except InputError as error:
            self.append(as_message(error.args[0], "error"))

    def of(self, level: str) -> Messages:
        return list(dict.fromkeys(message for message in self if message.level == level))

    def refuse_mistakes(self) -> None:
        """The error has the code and the values of the first, and the words of several."""
        if not (mistakes := self.of("error")):
            return
        first, lines = mistakes[0], mistakes[:_MOST_TOLD]
        if more := len(mistakes) - len(lines):
            lines.append(Message("more_mistakes", count=more))
        raise InputError(Message.restore(first.code, "error", "\n".join(lines), first.values))

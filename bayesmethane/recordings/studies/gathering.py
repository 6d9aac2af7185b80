"""What many recordings say, said once."""

import re
from collections.abc import Hashable, Sequence
from numbers import Real

from bayesmethane.messages import Message, Messages, as_message
from bayesmethane.messages.phrases import quoted
from bayesmethane.recordings.recording import Recording


def who(recording: Recording) -> Message:
    code = "subject_at_visit" if recording.visit else "one_subject"
    return Message(code, subject=recording.subject, visit=recording.visit)


def gathered(
    recordings: Sequence[Recording], texts: Sequence[Sequence[str]], level: str
) -> Messages:
    """Each recording's messages, with those that differ only in files and numbers said once.

    Each keeps its code, whatever preface it is given, and gains the value `for_subjects`.
    """
    kinds: dict[Hashable, list[tuple[Recording, Message]]] = {}
    for recording, own in zip(recordings, texts, strict=True):
        for message in (as_message(text, level) for text in own):
            kind = message if "of_study" in message.values else _kind(message, recording.name)
            kinds.setdefault(kind, []).append((recording, message))

    lines = []
    for found in kinds.values():
        (first, message), subjects = found[0], [recording.subject for recording, _ in found]
        same = all(other == message for _, other in found)
        if "of_study" in message.values:
            lines.append(message)
            continue
        if (same and len(found) >= len(texts)) or (len(found) == 1 and _names(message, first)):
            text = message
        elif len(found) == 1 and first.visit:
            text = Message("for_visit", who=who(first), file=first.name, message=message)
        elif same:
            text = Message("for_subjects", subjects=subjects, message=message)
        else:
            others = {"count": len(found) - 1, "subjects": subjects[1:]}
            text = Message("for_similar_recordings", who=who(first), message=message, **others)
        values = {**message.values, "for_subjects": list(dict.fromkeys(subjects))}
        lines.append(Message.restore(message.code, level, text, values))
    return lines


def _names(message: Message, recording: Recording) -> bool:
    """Whether it says whom it is about. The parts of a long table are named after subjects."""
    file = str(message.values.get("file"))
    return bool({"subject", "who"} & message.values.keys()) or quoted(recording.subject) in file


def _kind(value: object, file: str) -> Hashable:
    """A message's code and values, without its file and its numbers."""
    if isinstance(value, Message) and value.code != "text":
        return value.code, *(_kind(x, file) for name, x in value.values.items() if name != "file")
    if isinstance(value, list | tuple):
        return frozenset(_kind(item, file) for item in value)
    # Clock times and the names of other files are text, but differ in their numbers too.
    return None if isinstance(value, Real) else re.sub(r"[\d.]+", "", str(value).replace(file, ""))

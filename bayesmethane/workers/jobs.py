"""What a worker is given, and what it returns. Both carry bytes, so no disk need be shared."""

import hashlib
from collections.abc import Callable
from typing import TypeAlias

from bayesmethane.messages import Message

Outcome: TypeAlias = dict[str, bytes] | str  # files by name, or why there are none
Job: TypeAlias = Callable[[], Outcome]


def seed_for(seed: int, name: str) -> int:
    """From the job's name alone, so that it does not depend on the workers or the other jobs."""
    digest = hashlib.sha256(f"{seed}/{name}".encode(errors="replace")).digest()
    return int.from_bytes(digest[:4]) >> 1


def failure(error: BaseException) -> Message:
    """Whatever befell one job, the others go on."""
    return Message("job_failed", kind=type(error).__name__, cause=str(error))

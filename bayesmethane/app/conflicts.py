"""Settings that contradict the files. One left from other files would change a result unseen."""

from collections.abc import Iterator, Sequence

import numpy as np

from bayesmethane.app.fields import FIELDS
from bayesmethane.messages import Message
from bayesmethane.recordings.recording import AMBIENT, METHANE, Recording

SETTINGS = ("ambient", "pressure", "gas", "breath")  # that a file can state too


def conflicts(used: Sequence[Recording], own: Sequence[Recording]) -> dict[str, Message]:
    """The first of each setting. `own` are the same recordings, read without `SETTINGS`."""
    by_name, found = {(r.name, r.subject, r.visit): r for r in own}, dict[str, Message]()
    for recording in used:
        alone = by_name.get((recording.name, recording.subject, recording.visit))
        for name, stated in _overridden(recording, alone) if alone else ():
            found.setdefault(name, Message("app_overrides", file=recording.name, stated=stated))
        room, breath = _median(recording, AMBIENT), _median(recording, METHANE)
        if room > 1.5 * breath + 1:
            found.setdefault(
                "ambient", Message("app_above_breath", file=recording.name, ppm=breath)
            )
    return found


def _overridden(used: Recording, own: Recording) -> Iterator[tuple[str, str]]:
    # Drying alone moves room air by 7 %, and a pressure is often rounded.
    if abs(_median(used, AMBIENT) - (room := _median(own, AMBIENT))) > 0.1 * room:
        yield "ambient", f"{room:.3g} ppm"
    origins = [getattr(note, "values", {}).get("origin") for note in own.notes]
    assumed = "pressure_assumed" in (getattr(origin, "code", "") for origin in origins)
    if own.pressure_pa and not assumed and abs((used.pressure_pa or 0) - own.pressure_pa) > 500:
        yield "pressure", f"{own.pressure_pa / 100:.0f} hPa"
    if own.gas and used.gas != own.gas:
        yield "gas", f"“{FIELDS['gas'].menu[own.gas]}”"
    if own.breath == "mixed" != used.breath:
        yield "breath", f"“{FIELDS['breath'].menu[own.breath]}”"


def _median(recording: Recording, column: str) -> float:
    return float(np.median(recording.samples(column)[1])) if recording.has(column) else np.nan

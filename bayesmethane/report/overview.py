"""A sheet of small plots, one for each visit, in which a wrong clock or room air shows at once."""

from collections.abc import Sequence

from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from bayesmethane.recordings.recording import AMBIENT, METHANE, VENTILATION, Recording
from bayesmethane.report.population.estimates import short
from bayesmethane.report.style import (
    BLUE,
    DARK,
    ORANGE,
    RED,
    Look,
    from_zero,
    label_simulated,
    png,
    small_panels,
    styled,
)

_ON_A_SHEET = 40
_LOOKS: dict[str, Look] = {
    METHANE: {"color": BLUE, "marker": "o", "ls": "", "mew": 0, "label": "methane"},
    AMBIENT: {"color": DARK, "ls": ":", "lw": 1, "label": "room air"},
    VENTILATION: {
        "color": ORANGE,
        "lw": 0.5,
        "alpha": 0.7,
        "label": "alveolar ventilation (L/min, right)",
    },
}


def sheets(recordings: Sequence[Recording]) -> dict[str, bytes]:
    """PNG files by name: visits.png, visits-2.png and so on."""
    starts = enumerate(range(0, len(recordings), _ON_A_SHEET), 1)
    with styled():
        return {
            f"visits{f'-{page}' * (page > 1)}.png": png(_sheet(recordings[i : i + _ON_A_SHEET]))
            for page, i in starts
        }


def _sheet(recordings: Sequence[Recording]) -> Figure:
    figure, axes = small_panels(len(recordings), right=0.32, across=0.64)
    for panel, recording in zip(axes, recordings, strict=True):
        for name in filter(recording.has, _LOOKS):
            times, values = recording.samples(name)
            own = panel.twinx() if name == VENTILATION else panel
            own.plot(times / 60, values, **_LOOKS[name], ms=3.5 if len(times) < 30 else 1.4)
            own.tick_params(labelsize="small", labelcolor=ORANGE if own is not panel else DARK)
            own.locator_params(nbins=3)
            from_zero(own)
        title = ", ".join(filter(None, [recording.subject, recording.visit]))
        panel.set_title(short(title), color=RED if recording.warnings else DARK, pad=3)
    shown = [name for name in _LOOKS if any(recording.has(name) for recording in recordings)]
    keys = [Line2D([], [], **_LOOKS[name]) for name in shown]
    figure.legend(handles=keys, loc="upper left", ncols=3)
    label_simulated(figure, any(recording.simulated for recording in recordings))
    return figure

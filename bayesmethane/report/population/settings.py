"""How a study's visits were measured and read: sentences for its methods, and a table."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence

from bayesmethane.messages.phrases import all_listed, counted
from bayesmethane.recordings.studies.measurement import (
    VisitSettings,
    filled_columns,
    settings_cells,
)
from bayesmethane.report.content import Section, Table
from bayesmethane.report.population.tables import shown
from bayesmethane.results.summary import PopulationSummary

_CLOCKS = {
    "given": "by a stated offset",
    "found": "by an offset found from the response of methane to ventilation",
    "clock times": "by their clock times",
    "own times": "on their own times",
}


def settings_section(summary: PopulationSummary) -> list[Section]:
    """None for a fit that was saved without its settings."""
    on_page = shown(summary)
    rows = [
        {"Subject": name, "Visit": visit.visit or ""} | settings_cells(visit.settings)
        for name, visit in summary.visits
        if visit.settings and name in on_page
    ]
    text = "As the fit used them; visits.csv has them too. What is blank was not stated."
    return (
        [Section("Each visit's settings", [text], [Table(*filled_columns(rows))])] if rows else []
    )


def sentences(summary: PopulationSummary) -> Iterator[str]:
    visits = [visit.settings for _, visit in summary.visits if visit.settings]

    def some(count: int) -> str:
        return "" if count == len(visits) else f" at {counted(count, 'visit')} of {len(visits)}"

    def known(name: str) -> list[float]:
        return [x for visit in visits if (x := getattr(visit, name)) is not None]

    for name, title in (
        ("ventilation", "alveolar ventilation"),
        ("cardiac_output", "cardiac output"),
    ):
        for origin, count in Counter(map(str, known(name))).items():
            yield f"Source of {title}{some(count)}: {origin[:1].lower()}{origin[1:]}"
    if count := len(visits) - len(known("ventilation")):
        yield f"Ventilation was not measured{some(count)}, and was assumed as tabulated."
    for name, title, unit, digits in (
        ("ambient_ppm", "Methane in room air", "ppm", 2),
        ("pressure_kpa", "The barometric pressure", "kPa", 1),
    ):
        if values := known(name):
            yield f"{title} was {_range(values, digits)} {unit}{some(len(values))}."
        if count := len(visits) - len(values):
            yield f"{title} was not recorded{some(count)}."
    for gas, count in Counter(map(str, known("gas"))).items():
        converted = ", and converted to wet" * (gas == "dry")
        yield f"Methane was measured in {gas} gas{some(count)}{converted}."
    if ways := [_joined(visits, clock, some) for clock in dict.fromkeys(map(str, known("clock")))]:
        yield f"The analyser's log was joined to the cart's {all_listed(ways)}."
    if widths := known("smooth_s"):
        mean = f"a moving mean over {_range(widths, 0)} s"
        yield f"The inputs were smoothed by {mean}{some(len(widths))}."


def _joined(visits: Sequence[VisitSettings], clock: str, some: Callable[[int], str]) -> str:
    own = [visit for visit in visits if visit.clock == clock]
    offsets = [visit.offset_s for visit in own if visit.offset_s]
    return _CLOCKS[clock] + (f" ({_range(offsets, 0)} s)" if offsets else "") + some(len(own))


def _range(values: Sequence[float], digits: int) -> str:
    ends = dict.fromkeys(f"{x:.{digits}f}".replace("-", "−") for x in (min(values), max(values)))
    return " to ".join(ends)

"""A plan as text, as tables and as a figure."""

import io
import math
from collections.abc import Iterator
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, TextIO

import pandas as pd

from bayesmethane.errors import refusal
from bayesmethane.messages import Message
from bayesmethane.model.parameters import quantity
from bayesmethane.planning.plan import Assumption, Plan, Protocol, Size, Study
from bayesmethane.planning.power import FRACTION, MOST_SUBJECTS
from bayesmethane.report import terminal
from bayesmethane.report.content import Table
from bayesmethane.report.folder import as_json, place
from bayesmethane.report.numbers import number, percent
from bayesmethane.report.spreadsheets import csv
from bayesmethane.results.records import Json

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_Z = 1.96


@dataclass(frozen=True, repr=False)
class Design:
    """What `design` returns."""

    typed: Plan
    paths: tuple[Path, ...] = ()  # of its inputs, which its files are no more open than

    def to_dict(self) -> Json:
        """The content of design.json."""
        return self.typed.to_dict()

    def summary(self) -> pd.DataFrame:
        """A row for each size of study, or without a study, for each quantity of one person."""
        found = self.to_dict()
        if found["designs"]:
            return pd.DataFrame(found["designs"]).set_index("subjects")
        return pd.DataFrame(found["protocol"]["precision"]).T.rename_axis("quantity")

    def plot(self) -> "Figure":
        """Power and the interval's width, against the number of subjects."""
        from bayesmethane.planning.figure import draw

        if not self.typed.study:
            raise refusal("ratio_missing")
        return draw(self.typed.study, self.typed.designs)

    def save(self, folder: str | PathLike[str], inputs: tuple[Path, ...] = ()) -> Path | None:
        """Write design.json, design.csv and a study's power.png, and return the subfolder to
        which earlier results were moved. No file in `inputs` is moved.
        """
        from bayesmethane.report.style import png

        files = {"power.png": png(self.plot())} if self.typed.study else {}
        files["design.csv"] = csv(self.summary().reset_index().assign(simulated=True))
        files["design.json"] = (as_json(self.to_dict()) + "\n").encode()
        return place(files, Path(folder), (*inputs, *self.paths))

    def __repr__(self) -> str:
        show(self.typed, text := io.StringIO())
        return text.getvalue() + "\n".join(f"Warning: {x}" for x in self.typed.warnings)


def show(plan: Plan, stream: TextIO) -> None:
    out = terminal.console(stream)
    blocks = [*(_study(plan.study, plan.designs) if plan.study else ()), *_protocol(plan.protocol)]
    for i, block in enumerate(blocks):
        if i:
            out.print()
        out.print(terminal.rich_table(block) if isinstance(block, Table) else terminal.plain(block))


def _study(study: Study, sizes: list[Size]) -> Iterator[str | Table]:
    yield Message(f"design_{study.layout}", visits=study.visits, ratio=study.ratio)
    mixed = study.assumptions[FRACTION].value < 1
    if study.ratio != 1:
        yield " ".join(_needs(study, mixed))

    header = ["Subjects", "Producers", "Power", "Interval"]
    header += ["If screened", "Its interval", "To screen"] * mixed
    rows = [
        [
            str(size.subjects),
            f"{size.producers:.1f}",
            _power(size.power, size.power_se),
            _interval(study.ratio, size.width),
            _power(size.screened_power, size.screened_power_se),
            _interval(study.ratio, size.screened_width),
            str(size.to_screen),
        ][: len(header)]
        for size in sizes
    ]
    yield Table(header, rows, frozenset(range(len(header))))
    key = [
        Message("design_key", count=study.simulations),
        *[Message("design_key_screened")] * mixed,
    ]
    yield " ".join(key)

    rows = [[n, _assumed(x), x.source, quantity(n).meaning] for n, x in study.assumptions.items()]
    error = number(study.measurement_sd)
    rows.append(["measurement_sd", error, "protocol", Message("design_measurement_sd")])
    yield Table(["Assumed", "Value", "From", "Meaning"], rows)


def _needs(study: Study, mixed: bool) -> Iterator[str]:
    power, everyone, producers = percent(study.target_power), study.needed, study.needed_screened
    if everyone:
        yield Message("design_needs", power=power, count=everyone, visits=everyone * study.visits)
    else:
        yield Message("design_out_of_reach", power=power, most=MOST_SUBJECTS)
    if producers and mixed:
        yield Message("design_screening", count=producers, screened=study.needed_to_screen)
    if producers and everyone and everyone > producers:
        yield Message("design_saves", count=(everyone - producers) * study.visits)


def _power(power: float, error: float) -> str:
    return f"{power:.3f} ± {max(error, 0.001):.3f}"


def _interval(ratio: float, width: float) -> str:
    return " to ".join(
        number(ratio * math.exp(side * width / 2), ratio * width) for side in (-1, 1)
    )


def _assumed(x: Assumption) -> str:
    if x.lower is None or x.upper is None or x.lower == x.upper:
        return f"{x.value:g}"
    value, lower, upper = (number(v, x.upper - x.lower) for v in (x.value, x.lower, x.upper))
    return f"{value} ({lower} to {upper})"


def _protocol(protocol: Protocol) -> Iterator[str | Table]:
    minutes, uptake = protocol.duration_s / 60, protocol.uptake
    yield Message(
        "design_protocol",
        name=protocol.name,
        count=protocol.readings,
        minutes=minutes,
        uptake=uptake,
    )
    rows = [
        [name, f"± {_share(x.relative_sd)}", f"{_share(x.lower)} to {_share(x.upper)}"]
        for name, x in protocol.precision.items()
    ]
    yield Table(["Quantity", "95 % interval", "In 8 of 10 people"], rows, frozenset({1, 2}))
    given = [f"{name} = {x:.3g}" for name, x in protocol.values.items()]
    yield Message("design_people_given", given=given) if given else Message("design_people")


def _share(relative_sd: float) -> str:
    return percent(float(f"{_Z * relative_sd:.2g}"))

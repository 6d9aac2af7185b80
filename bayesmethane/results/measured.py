"""A breath test's own figures, as summary.json holds them."""

from bayesmethane.results.records import Json, Number, Record


class Verdict(Record):
    """A criterion for hydrogen: whether the readings meet it, and whether undiluted breath does."""

    rise_ppm: float
    by_min: float | None
    source: str
    met: bool
    probability: float


class Series(Record):
    """A test's samples as measured. A value is null where a sample lacks it."""

    time_min: list[float]
    h2_ppm: list[Number]
    ch4_ppm: list[Number]
    co2_percent: list[Number]


class Measured(Record):
    """As measured, with no correction. A figure is null where the test has no samples for it."""

    ch4_baseline_ppm: float | None
    ch4_peak_ppm: float | None
    ch4_rise_ppm: float | None
    h2_baseline_ppm: float | None
    h2_peak_ppm: float | None
    h2_rise_ppm: float | None
    h2_rise_90_ppm: float | None
    poor_samples: int | None
    criteria: dict[str, Verdict]
    samples: Series

    def row(self) -> Json:
        """The columns of a table with a row for each test."""
        row = self.model_dump(exclude={"criteria", "samples"})
        for name, verdict in self.criteria.items():
            row |= {name: verdict.met, f"p_{name}": verdict.probability}
        return row

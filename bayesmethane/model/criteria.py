"""A criterion for hydrogen in a breath test, as a model file states it."""

from pydantic import BaseModel, ConfigDict

from bayesmethane.model.priors import Positive


class Criterion(BaseModel):
    """A table under [[criteria]]: a rise over the first sample, perhaps within some minutes."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, strict=True)
    rise_ppm: Positive
    by_min: Positive | None = None
    source: str = ""

    @property
    def name(self) -> str:
        """It is made of the numbers, so a column cannot keep the name of another cut-off."""
        return f"hydrogen_{self.rise_ppm:g}" + (f"_by_{self.by_min:g}" if self.by_min else "")

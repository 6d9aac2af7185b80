"""The body's parameters, each declared once with its unit and meaning."""

import math
from dataclasses import dataclass
from typing import Literal

from bayesmethane.errors import InputError
from bayesmethane.messages import Message

Domain = Literal["positive", "non-negative", "share", "rate", "fraction", "correlation", "real"]
Level = Literal["study", "subject", "recording"]

_DOMAINS: dict[Domain, tuple[float, float, str]] = {
    "positive": (0.0, math.inf, "above 0"),
    "non-negative": (0.0, math.inf, "0 or more"),
    "share": (0.0, 1.0, "above 0 and at most 1"),
    "rate": (0.0, 1.0, "0 or more and below 1"),
    "fraction": (0.0, 1.0, "from 0 to 1"),
    "correlation": (-1.0, 1.0, "between −1 and 1"),
    "real": (-math.inf, math.inf, "a finite number"),
}
_CLOSED_AT = {0.0: ("non-negative", "rate", "fraction"), 1.0: ("share", "fraction")}


@dataclass(frozen=True)
class Quantity:
    name: str
    unit: str
    meaning: str


@dataclass(frozen=True)
class Parameter(Quantity):
    """A quantity that a model file can fix or give a prior. `nominal` holds where neither is.

    In a population, the whole study has one value of it, or each subject, or each recording: that
    is its `level`. `common` is the share of its prior's variance that is the study's all the same.
    Without that share, how much subjects differ is estimated.
    """

    nominal: float
    domain: Domain = "positive"
    level: Level = "recording"
    common: float = 0.0

    @property
    def bounds(self) -> tuple[float, float]:
        return _DOMAINS[self.domain][:2]

    def checked(self, value: float) -> float:
        lower, upper, words = _DOMAINS[self.domain]
        try:
            number = float(value)
        except (TypeError, ValueError):
            number = math.nan
        if not (lower < number < upper or self.domain in _CLOSED_AT.get(number, ())):
            message = Message("value_impossible", name=self.name, value=value, allowed=words)
            raise InputError(message)
        return number


GUT_FLOW_EXPONENT = Parameter(
    "gut_flow_exponent", "1", "how gut flow follows cardiac output", 0.0, "real", level="subject"
)
# Nominal values are the paper's, wherever the paper has the parameter.
PHYSIOLOGY = (
    Parameter("uptake", "µmol/min", "gut methane that enters the blood", 10.28, "non-negative"),
    Parameter("k_pr_gut", "µmol/min", "production in the gut", 51.4, "non-negative"),
    Parameter("mu", "1", "share of gut methane that enters the blood", 0.2, "share", level="study"),
    Parameter("k_pr_rpt", "µmol/min", "production in the rest of the body", 0.0, "non-negative"),
    Parameter("k_met", "L/min", "metabolic clearance", 0.01, "non-negative"),
    Parameter("v_alv", "L", "effective volume of the lungs", 4.1, level="subject"),
    Parameter("v_rpt", "L", "effective volume of the rest of the body", 15.22),
    Parameter("v_gut", "L", "effective volume of the gut", 1.0),
    Parameter("lambda_air", "1", "blood:air partition coefficient", 0.066),
    Parameter("lambda_rpt", "1", "blood:tissue partition coefficient, rest of the body", 1.0),
    Parameter("lambda_gut", "1", "blood:tissue partition coefficient, gut", 1.0),
    Parameter("q0", "1", "gut's share of blood flow at rest", 0.15, "share"),
    GUT_FLOW_EXPONENT,
    Parameter("cardiac_output_rest", "L/min", "cardiac output at rest", 5.41),
    Parameter("molar_volume", "L/mol", "molar volume of alveolar gas", 27.0, level="study"),
    Parameter(
        "ventilation_scale",
        "1",
        "true over recorded alveolar ventilation",
        1.0,
        level="subject",
        common=0.7,
    ),
    Parameter("ambient_ppm", "ppm", "mean methane in room air", 3.37, "non-negative", common=0.5),
)

DERIVED = (
    Quantity("production_total_ml", "mL", "produced over the test, as gas at STPD"),
    Quantity("k_pr_gut_at_paper_mu", "µmol/min", "production in the gut if mu is exactly 0.2"),
    Quantity("production_ml_day", "mL/day", "production in the gut, as gas at STPD"),
    Quantity("rest_excess_ppm", "ppm", "breath methane over room air at rest"),
)

NOMINAL = {parameter.name: parameter.nominal for parameter in PHYSIOLOGY}

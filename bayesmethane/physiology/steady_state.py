"""Closed forms for constant inputs. `p` maps parameter names to values."""

from collections.abc import Mapping

from bayesmethane.arrays import Value
from bayesmethane.physiology.equations import gut_flow


def concentrations(
    ventilation: Value,
    cardiac_output: Value,
    ambient_ppm: Value,
    p: Mapping[str, Value],
) -> tuple[Value, Value, Value]:
    """The alveolar, rest-of-body and gut concentrations in µmol/L."""
    flow_gut = gut_flow(cardiac_output, p)
    flow_body = cardiac_output - flow_gut
    escaping = flow_body / (flow_body + p["k_met"])
    inhaled = ventilation * ambient_ppm / p["molar_volume"]
    c_alv = (inhaled + p["uptake"] + escaping * p["k_pr_rpt"]) / (
        ventilation + escaping * p["k_met"] * p["lambda_air"]
    )
    arterial = p["lambda_air"] * c_alv
    # The paper's formula multiplies k_pr_rpt by lambda_air here, which is a slip.
    c_rpt = (flow_body * arterial + p["k_pr_rpt"]) / (p["lambda_rpt"] * (flow_body + p["k_met"]))
    c_gut = (arterial + p["uptake"] / flow_gut) / p["lambda_gut"]
    return c_alv, c_rpt, c_gut


def uptake(
    ch4_ppm: Value,
    ventilation: Value,
    cardiac_output: Value,
    ambient_ppm: Value,
    p: Mapping[str, Value],
) -> Value:
    """The inverse of `concentrations`: the uptake, in µmol/min, that sustains a breath level.

    With `k_met` and `k_pr_rpt` at 0 it is the paper's estimate, ventilation times excess.
    """
    flow_body = cardiac_output - gut_flow(cardiac_output, p)
    escaping = flow_body / (flow_body + p["k_met"])
    exhaled = ventilation * (ch4_ppm - ambient_ppm) / p["molar_volume"]
    metabolised = p["lambda_air"] * p["k_met"] * ch4_ppm / p["molar_volume"]
    return exhaled + escaping * (metabolised - p["k_pr_rpt"])


def farhi(
    venous: Value,
    ventilation: Value,
    cardiac_output: Value,
    ambient_ppm: Value,
    p: Mapping[str, Value],
) -> Value:
    """Farhi's alveolar level in ppm, for a mixed venous concentration in µmol/L.

    Holding `venous` at its resting value gives the prediction that the paper improves on.
    """
    ratio = ventilation / cardiac_output
    return (ratio * ambient_ppm + venous * p["molar_volume"]) / (p["lambda_air"] + ratio)

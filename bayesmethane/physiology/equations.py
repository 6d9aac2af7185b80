"""The mass balances of the three compartments.

Time is in minutes, flows in L/min and concentrations in µmol/L. The functions use arithmetic
alone, so they take floats, arrays, complex numbers and symbols, and Numba can compile them.
"""

from collections.abc import Mapping

from bayesmethane.arrays import Value

GAS_CONSTANT = 8.314462618  # J/(mol K)
PAPER_PRESSURE_PA = 94_600.0
PAPER_TEMPERATURE_C = 34.0
ML_DAY_PER_UMOL_MIN = 22.414e-3 * 1440  # an ideal gas at 0 °C and 1 atm

# The parameters in `body`, in the order in which `rates` takes them.
BODY = ("v_alv", "v_rpt", "v_gut", "k_met", "k_pr_rpt", "lambda_air", "lambda_rpt", "lambda_gut")


def molar_volume(pressure_pa: float, temperature_c: float) -> float:
    """RT/p in L/mol. A mole fraction in ppm, divided by it, is a concentration in µmol/L."""
    return 1000 * GAS_CONSTANT * (temperature_c + 273.15) / pressure_pa


def gut_flow(cardiac_output: Value, p: Mapping[str, Value]) -> Value:
    """Blood flow through the gut. The paper's is constant, which is an exponent of 0."""
    rest = p["cardiac_output_rest"]
    return p["q0"] * rest * (cardiac_output / rest) ** p["gut_flow_exponent"]


def rates(
    state: tuple[Value, ...], drive: tuple[Value, ...], body: tuple[Value, ...]
) -> tuple[Value, Value, Value]:
    """The time derivatives of the alveolar, rest-of-body and gut concentrations."""
    c_alv, c_rpt, c_gut = state
    ventilation, cardiac_output, c_inhaled, flow_gut, uptake = drive
    v_alv, v_rpt, v_gut, k_met, k_pr_rpt, lambda_air, lambda_rpt, lambda_gut = body

    arterial = lambda_air * c_alv
    from_rpt = (cardiac_output - flow_gut) * (lambda_rpt * c_rpt - arterial)
    from_gut = flow_gut * (lambda_gut * c_gut - arterial)
    return (
        (ventilation * (c_inhaled - c_alv) + from_rpt + from_gut) / v_alv,
        (k_pr_rpt - k_met * lambda_rpt * c_rpt - from_rpt) / v_rpt,
        (uptake - from_gut) / v_gut,
    )


def series(
    state: tuple[Value, ...], cardiac_output: Value, p: Mapping[str, Value]
) -> dict[str, Value]:
    """Everything that the paper plots, from the three concentrations."""
    c_alv, c_rpt, c_gut = state
    flow_gut = gut_flow(cardiac_output, p)
    q_gut = flow_gut / cardiac_output
    return {
        "alveolar_ppm": c_alv * p["molar_volume"],
        "alveolar_umol_l": c_alv,
        "arterial_umol_l": p["lambda_air"] * c_alv,
        "venous_umol_l": (1 - q_gut) * p["lambda_rpt"] * c_rpt + q_gut * p["lambda_gut"] * c_gut,
        "gut_umol_l": c_gut,
        "rpt_umol_l": c_rpt,
        "q_gut": q_gut,
        "gut_flow_l_min": flow_gut,
    }

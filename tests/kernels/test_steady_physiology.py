"""The equations and their steady state, against the paper's figures and a linear solve."""

import numpy as np
import pytest

from bayesmethane.physiology import equations, steady_state
from bayesmethane.physiology.parameters import NOMINAL

ROOM = 3.37
# The paper's measured means: ventilation, cardiac output, and then breath methane.
REST, REST_PPM = (10.69, 5.41), 31.08
WORK, WORK_PPM = (33.12, 11.07), 11.92
BODY = ("v_alv", "v_rpt", "v_gut", "k_met", "k_pr_rpt", "lambda_air", "lambda_rpt", "lambda_gut")


def settled(ventilation, cardiac_output, p=NOMINAL):
    state = steady_state.concentrations(ventilation, cardiac_output, ROOM, p)
    return equations.series(state, cardiac_output, p)


def random_subject(seed):
    rng = np.random.default_rng(seed)
    p = {name: value * rng.lognormal(0, 0.4) for name, value in NOMINAL.items()}
    p |= {"k_pr_rpt": rng.uniform(0.5, 3), "k_met": seed % 3, "gut_flow_exponent": rng.normal() / 3}
    return p, rng.uniform(5, 80), rng.uniform(8, 20)


def papers_system(ventilation, cardiac_output, p):
    """The paper's three balances as amounts: they change at `matrix @ concentrations + sources`."""
    gut = equations.gut_flow(cardiac_output, p)
    body, air = cardiac_output - gut, p["lambda_air"]
    matrix = [
        [-ventilation - cardiac_output * air, body * p["lambda_rpt"], gut * p["lambda_gut"]],
        [body * air, -(body + p["k_met"]) * p["lambda_rpt"], 0],
        [gut * air, 0, -gut * p["lambda_gut"]],
    ]
    sources = [ventilation * ROOM / p["molar_volume"], p["k_pr_rpt"], p["uptake"]]
    return np.array(matrix), np.array(sources)


def test_molar_volume_at_the_papers_pressure_and_temperature():
    assert equations.molar_volume(94_600, 34) == pytest.approx(27, abs=0.01)
    assert equations.molar_volume(101_325, 0) == pytest.approx(22.414, abs=0.001)


def test_nominal_uptake_is_the_absorbed_share_of_production():
    assert NOMINAL["uptake"] == pytest.approx(NOMINAL["mu"] * NOMINAL["k_pr_gut"])


@pytest.mark.parametrize(("flows", "ppm", "rate"), [(REST, REST_PPM, 54.9), (WORK, WORK_PPM, 52.4)])
def test_production_from_the_papers_measured_means(flows, ppm, rate):
    uptake = steady_state.uptake(ppm, *flows, ROOM, NOMINAL | {"k_met": 0.0})
    assert uptake / 0.2 == pytest.approx(rate, abs=0.05)


@pytest.mark.parametrize(("flows", "ppm"), [(REST, 29.33), (WORK, 11.75)])
def test_breath_at_the_papers_fitted_production(flows, ppm):
    assert settled(*flows)["alveolar_ppm"] == pytest.approx(ppm, abs=0.005)


def test_exercise_lowers_the_excess_twice_as_much_as_farhi_predicts():
    rest = settled(*REST)
    farhi_rest, farhi_work = (
        steady_state.farhi(rest["venous_umol_l"], *flows, ROOM, NOMINAL) for flows in (REST, WORK)
    )
    assert farhi_rest == pytest.approx(rest["alveolar_ppm"])
    assert (farhi_rest - ROOM) / (settled(*WORK)["alveolar_ppm"] - ROOM) == pytest.approx(
        3.10, 2e-3
    )

    # Farhi's ratio for what the blood delivers, which is all of the excess in methane-free air.
    at_rest, at_work = (steady_state.farhi(1.0, *flows, 0.0, NOMINAL) for flows in (REST, WORK))
    assert (farhi_rest - ROOM) / (farhi_work - ROOM) == pytest.approx(at_rest / at_work)
    assert at_rest / at_work == pytest.approx(1.50, abs=0.005)
    # The paper's simplified form leaves out lambda_air.
    p = NOMINAL | {"lambda_air": 0.0}
    at_rest, at_work = (steady_state.farhi(1.0, *flows, 0.0, p) for flows in (REST, WORK))
    assert at_rest / at_work == pytest.approx(1.51, abs=0.005)


def test_the_papers_starting_state_needs_other_flows_than_its_resting_means():
    means = settled(*REST)
    assert means["alveolar_umol_l"] == pytest.approx(1.09, abs=0.005)
    assert means["gut_umol_l"] == pytest.approx(12.7, abs=0.05)

    inferred = settled(10.03, 5.07, NOMINAL | {"cardiac_output_rest": 5.07})
    assert inferred["alveolar_umol_l"] == pytest.approx(1.15, abs=0.005)
    assert inferred["rpt_umol_l"] == pytest.approx(0.076, abs=0.0005)
    assert inferred["gut_umol_l"] == pytest.approx(13.6, abs=0.05)
    assert inferred["venous_umol_l"] == pytest.approx(2.1, abs=0.05)


def test_gut_flow_is_constant_unless_it_has_an_exponent():
    assert settled(*REST)["q_gut"] == pytest.approx(0.15)
    assert settled(*WORK)["q_gut"] == pytest.approx(0.15 * 5.41 / 11.07)
    assert settled(*WORK, NOMINAL | {"gut_flow_exponent": 1})["q_gut"] == pytest.approx(0.15)


@pytest.mark.parametrize("seed", range(10))
def test_rates_are_the_papers_balances(seed):
    p, ventilation, cardiac_output = random_subject(seed)
    state = np.random.default_rng(seed).uniform(0, 10, 3)
    flow_gut = equations.gut_flow(cardiac_output, p)
    drive = (ventilation, cardiac_output, ROOM / p["molar_volume"], flow_gut, p["uptake"])
    rates = equations.rates(state, drive, [p[name] for name in BODY])
    matrix, sources = papers_system(ventilation, cardiac_output, p)
    volumes = [p["v_alv"], p["v_rpt"], p["v_gut"]]
    np.testing.assert_allclose(np.multiply(volumes, rates), matrix @ state + sources)


@pytest.mark.parametrize("seed", range(10))
def test_steady_state_is_a_linear_solve_and_uptake_inverts_it(seed):
    p, *flows = random_subject(seed)
    matrix, sources = papers_system(*flows, p)
    state = steady_state.concentrations(*flows, ROOM, p)
    np.testing.assert_allclose(state, np.linalg.solve(matrix, -sources), rtol=1e-12)
    ppm = state[0] * p["molar_volume"]
    assert steady_state.uptake(ppm, *flows, ROOM, p) == pytest.approx(p["uptake"])


def test_the_papers_formula_for_the_rest_of_the_body_has_a_slip():
    p = NOMINAL | {"k_pr_rpt": 1.0}
    matrix, sources = papers_system(*REST, p)
    c_alv, c_rpt, _ = np.linalg.solve(matrix, -sources)
    body = 0.85 * REST[1]
    as_printed = p["lambda_air"] * (body * c_alv + p["k_pr_rpt"]) / (body + p["k_met"])
    assert settled(*REST, p)["rpt_umol_l"] == pytest.approx(c_rpt)
    assert as_printed < c_rpt / 2

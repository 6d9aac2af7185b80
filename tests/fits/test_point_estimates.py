import numpy as np
import pytest

import bayesmethane as bm
from bayesmethane.recordings.protocol import paper_protocol


@pytest.mark.parametrize(
    ("ch4", "ventilation", "expected"), [(31.08, 10.69, 54.9), (11.92, 33.12, 52.4)]
)
def test_the_papers_steady_state(ch4, ventilation, expected):
    p = bm.steady(ch4=ch4, ventilation=ventilation, ambient=3.37).to_dict()["parameters"]
    assert p["k_pr_gut"]["estimate"] == pytest.approx(expected, abs=0.05)
    assert p["uptake"]["estimate"] == pytest.approx(0.2 * p["k_pr_gut"]["estimate"])


def test_steady_state_of_each_phase():
    phases = bm.steady(bm.simulate()).to_dict()["phases"]
    assert [phase["name"] for phase in phases] == ["rest", "75 W", "recovery"]
    np.testing.assert_allclose([p["k_pr_gut"] for p in phases], 51.4, rtol=0.03)


def test_pressure_and_temperature_set_the_molar_volume():
    table = paper_protocol().table.assign(ch4_ppm=20.0)
    summary = bm.steady(bm.read(table, pressure=101_325, temperature=37)).to_dict()
    assert summary["fixed"]["molar_volume"]["value"] == pytest.approx(25.45, abs=0.01)


def test_breath_below_room_air_is_flagged():
    with pytest.warns(bm.FitWarning, match="below room air"):
        bm.steady(ch4=2.0, ventilation=6.0, ambient=2.5)


@pytest.mark.parametrize("solver", ["compiled", "scipy"])
def test_least_squares_recovers_noise_free_truth(solver):
    truth = {"k_pr_gut": 30.0, "k_met": 2.0, "v_alv": 3.0}
    table = bm.simulate(paper_protocol(20.0), fixed=truth, solver="scipy")
    found = bm.fit_least_squares(table, free=["v_alv"], solver=solver).summary()["estimate"]
    np.testing.assert_allclose(found[list(truth)], list(truth.values()), rtol=5e-3)


def test_least_squares_is_the_linear_regression_and_claims_no_interval():
    """Breath is linear in production, so with k_met fixed the estimate has a closed form."""
    table = bm.simulate(paper_protocol(60.0), fixed={"noise_floor": 0.5}, seed=1)
    offset, one = (bm.simulate(table, fixed={"k_pr_gut": k})["ch4_ppm"] for k in (0, 1))
    x, y = one - offset, table["ch4_ppm"] - offset

    fit = bm.fit_least_squares(table, fixed={"k_met": 0.01})
    assert fit.summary().loc["k_pr_gut", "estimate"] == pytest.approx(x @ y / (x @ x), rel=1e-4)
    assert fit.summary()[["lower", "upper", "sd"]].isna().all(axis=None)
    assert fit.to_dict()["warnings"] == []


def test_under_the_papers_model_its_interval_holds_despite_drifting_noise():
    held = []
    for seed in range(60):
        table = bm.simulate(paper_protocol(15.0), noise=True, seed=seed)
        found = bm.fit_least_squares(table, model="szabo2016", interval=0.9).typed.parameters
        held.append(found["uptake"].lower < 10.28 < found["uptake"].upper)
        assert found["uptake"].sd < 0.1 * 10.28
    assert sum(held) >= 48  # a true 90 % fails this once in a hundred


def test_what_the_data_cannot_determine_is_marked(demo):
    for name, source in (("v_alv", "data"), ("v_gut", "prior")):
        found = bm.fit_least_squares(demo.table[::3], free=[name]).summary()["informed_by"]
        assert (found["k_met"], found[name]) == ("prior", source)


def test_least_squares_is_deterministic(demo):
    assert bm.fit_least_squares(demo).to_dict() == bm.fit_least_squares(demo).to_dict()


@pytest.mark.parametrize("method", [bm.steady, bm.fit_least_squares])
def test_a_clock_that_is_out_leaves_no_headline(method, demo):
    table = demo.table.assign(ch4_ppm=np.roll(demo.table["ch4_ppm"], 40))
    assert method(demo).typed.checks.describes_data
    assert not method(table).typed.checks.describes_data


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"free": ["mu"]}, "mu cannot be freed"),
        ({"free": ["noise_white"]}, "no parameter noise_white"),
        ({"free": ["v_alv"], "fixed": {"v_alv": 4}}, "both fixed and freed"),
        ({"fixed": {"k_met": 0, "k_pr_gut": 50}}, "nothing to fit"),
    ],
)
def test_impossible_choices_are_refused(demo, options, message):
    with pytest.raises(bm.InputError, match=message):
        bm.fit_least_squares(demo, **options)


def test_simulation_gives_the_check_values():
    table = bm.simulate().set_index("time_s")
    np.testing.assert_allclose(table.loc[[0, 1395], "ch4_ppm"], [29.33, 11.75], atol=0.01)
    np.testing.assert_allclose(
        table.loc[[0, 1395], "q_gut"], [0.15, 0.15 * 5.41 / 11.07], atol=1e-4
    )
    farhi = table["farhi_ppm"] - 3.37
    assert farhi[0] / farhi[1395] == pytest.approx(
        (0.066 + 33.12 / 11.07) / (0.066 + 10.69 / 5.41), rel=1e-4
    )
    assert table["simulated"].eq(1).all()


def test_simulated_noise_has_the_size_asked_for():
    inputs = paper_protocol(0.5)
    clean = bm.simulate(inputs)["ch4_ppm"]
    noisy = [bm.simulate(inputs, noise=0.05, seed=seed)["ch4_ppm"] for seed in range(10)]
    assert np.sqrt(np.mean((np.array(noisy) / clean.to_numpy() - 1) ** 2)) == pytest.approx(
        0.05, rel=0.1
    )


def test_smoothing_is_local_and_never_negative():
    table = paper_protocol(1.0).table
    table.loc[600:604, "alveolar_ventilation_l_min"] = 0.0
    times = table["time_s"].to_numpy()
    raw, smooth = (
        bm.read(table, smooth=s).channel("alveolar_ventilation_l_min", times) for s in (0, 30)
    )
    assert smooth.min() > 0 and smooth[602] < smooth[560]
    np.testing.assert_allclose(smooth[:360], raw[:360])


def test_three_numbers_at_work_need_no_rest_phase():
    assert bm.steady(ch4=11.92, ventilation=33.12, ambient=3.37).to_dict()["warnings"] == []

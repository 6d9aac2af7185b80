"""A recording whose own draws all miss the population. All data are simulated."""

import numpy as np
import pandas as pd
import pytest

import bayesmethane as bm
from bayesmethane.model.parameters import LEAST_VISIT_SD
from bayesmethane.population import redrawing
from bayesmethane.recordings.protocol import paper_protocol
from benchmarks.truth import as_exact, quiet_fit, quiet_population

pytestmark = pytest.mark.long

BETWEEN_SD = 0.03
# As narrow as hundreds of steady people would show it to be.
KNOWN = {"effort_effect_median": 0.0, "effort_effect_between_sd": BETWEEN_SD}
KNOWN |= {"effort_effect_visit_sd": 0.0, "uptake_course_correlation": 0.0}


def ride(uptake, effect, seed):
    fixed = {"uptake": uptake, "effort_effect": effect}
    table = bm.simulate(paper_protocol(30.0), fixed=fixed, noise=True, seed=seed)
    return as_exact(table.filter(regex="^(?!true_)"))


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    rides = {"odd": ride(10.0, -0.3, 0), "a": ride(5.0, 0.0, 1), "b": ride(20.0, 0.0, 2)}
    table = pd.concat([one.assign(subject=name) for name, one in rides.items()])
    keep = tmp_path_factory.mktemp("kept")
    return lambda: quiet_population(table, 1, fixed=KNOWN, keep=keep, chains=4, draws=1000)


def test_it_gets_the_posterior_that_it_has_with_the_population_as_its_prior(study):
    fit = study()
    assert fit.typed.diagnostics.converged
    [warning] = [m for m in fit.typed.messages if m.code == "unlike_the_others"]
    assert warning.values == {"subjects": ["odd"]}

    prior = {"prior": "Normal", "mean": 0.0, "sigma": float(np.hypot(BETWEEN_SD, LEAST_VISIT_SD))}
    alone = quiet_fit(
        ride(10.0, -0.3, 0), 1, model="population", priors={"effort_effect": prior}, draws=2000
    )
    expected = alone.to_dict()["parameters"]["uptake_work_ratio"]
    found = fit.to_dict()["subjects"]["odd"]["visits"][0]["uptake_work_ratio"]
    width = expected["upper"] - expected["lower"]
    for key in ("estimate", "lower", "upper"):
        assert found[key] == pytest.approx(expected[key], abs=0.2 * width)


def test_if_its_draws_stay_few_the_fit_has_not_converged(study, monkeypatch):
    monkeypatch.setattr(redrawing, "_ROUNDS", 0)
    fit = study()
    diagnostics = fit.typed.diagnostics
    assert not diagnostics.converged and "readings of subject 'odd'" in diagnostics.verdict

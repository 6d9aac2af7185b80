"""Beside each warning of `population=`, the number holds its truth. All data are simulated."""

from dataclasses import replace
from pathlib import Path

import pytest

import bayesmethane as bm
from bayesmethane.recordings.protocol import paper_protocol
from bayesmethane.results.fit import with_summary

SAVED = Path(__file__).parents[1] / "results" / "saved" / "format-1" / "population.nc"
TRUTH = 10.28

pytestmark = pytest.mark.long


@pytest.fixture(scope="module")
def newcomer():
    """Few readings and an unsure ventilation, so that the prior counts."""
    return bm.read(bm.simulate(paper_protocol(600.0), noise=True, seed=1), ventilation_sd=0.2)


@pytest.fixture(scope="module")
def fitted(quick_fit):
    def fit(recording, population=None):
        summary = quick_fit(recording, model="constant", population=population).typed
        return summary.parameters["uptake"], {message.code for message in summary.messages}

    return fit


def population(converged=True, r_hat=1.0, describes_data=True, chains=(0, 1)):
    saved = bm.load(SAVED)
    diagnostics = saved.typed.diagnostics.replace(converged=converged, max_r_hat=r_hat)
    checks = saved.typed.checks.replace(describes_data=describes_data)
    tree = saved.idata.copy()
    tree["posterior"] = tree["posterior"].to_dataset().isel(chain=list(chains))
    return with_summary(tree, saved.typed.replace(diagnostics=diagnostics, checks=checks))


@pytest.mark.parametrize(
    "code",
    [
        "population_not_converged",
        "population_misfit",
        "population_simulated",
        "readings_in_population",
    ],
)
def test_a_population_that_could_mislead_leaves_the_number_alone(code, newcomer, fitted):
    recording, known = {
        "population_not_converged": lambda: (newcomer, bm.load(SAVED)),
        "population_misfit": lambda: (newcomer, population(describes_data=False)),
        "population_simulated": lambda: (replace(newcomer, simulated=False), population()),
        "readings_in_population": lambda: (population().recordings[0], population()),
    }[code]()
    uptake, codes = fitted(recording, known)
    assert {code, "population_not_used"} <= codes
    assert uptake == fitted(recording)[0]


def test_chains_that_barely_disagree_give_the_same_number(newcomer, fitted):
    """These two disagree by more than is let through: their R-hat is really 1.26."""
    (one, codes), (other, _) = (
        fitted(newcomer, population(False, 1.09, chains=[i])) for i in (0, 1)
    )
    assert "population_run_short" in codes and "population_not_used" not in codes
    assert one.lower < TRUTH < one.upper and other.lower < TRUTH < other.upper
    assert abs(one.estimate - other.estimate) < 0.5 * one.sd


def test_a_subject_of_the_population_gets_a_strangers_number(newcomer, fitted):
    known, codes = fitted(replace(newcomer, subject="S01"), population())
    assert "subject_in_population" in codes and known.lower < TRUTH < known.upper
    assert known == fitted(newcomer, population())[0]


def test_a_population_without_producers_does_not_hide_one(newcomer, fitted):
    study = bm.simulate_cohort(4, producer_fraction=0.0, protocol=paper_protocol(300.0), seed=1)
    options = {"seed": 1, "chains": 2, "draws": 500, "cores": 1, "progress": False}
    uptake, codes = fitted(newcomer, bm.fit_population(study, model="constant", **options))
    assert "population_without_producers" in codes and uptake.lower < TRUTH < uptake.upper

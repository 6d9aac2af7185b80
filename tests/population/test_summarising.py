"""A study's short cuts, against what a single fit does draw by draw. The draws are made up."""

from dataclasses import replace

import numpy as np
import pytest

import bayesmethane as bm
from bayesmethane.model import noise_filter, prediction
from bayesmethane.model.priors import prior_draws
from bayesmethane.population import blocks
from bayesmethane.population.checks import for_each_reading
from bayesmethane.population.estimates import least_squares_uptake
from bayesmethane.population.hierarchy import Hierarchy, study_variables
from bayesmethane.population.people import People, of_study
from bayesmethane.population.study import make_cohort
from bayesmethane.recordings.protocol import paper_protocol
from bayesmethane.sampling.least_squares import minimise
from benchmarks import clinic


@pytest.fixture(scope="module", params=["rides", "clinic"])
def people(request):
    rng = np.random.default_rng(0)
    if request.param == "rides":
        table = bm.simulate_cohort(3, producer_fraction=0.6, protocol=paper_protocol(90.0), seed=1)
        cohort = make_cohort(table, reading={"ventilation_sd": 0.1, "calibration_sd": 0.05})
    else:
        cohort = make_cohort(clinic.sheet(3, rng, 0.6), reading={"units": {"CH4": "ppm"}})
    each = [prediction.flatten(prediction.from_priors(cohort.alone(i), 12, rng)) for i in range(3)]
    priors, lengths = study_variables(cohort)
    h = Hierarchy.of(cohort, prior_draws(priors, 40, rng, lengths))
    return People(h, each, rng.integers(12, size=(40, 3))).with_subjects_parts(rng)


def test_a_recordings_findings_are_those_of_its_true_values(people):
    true = people.true | people.h.errors | {"mu": np.full(people.shape, 0.2)}
    for i, problem in enumerate(people.h.cohort.problems):
        theirs = prediction.reported(
            problem, people.recording(i) | {name: x[:, i] for name, x in true.items()}
        )
        assert len(people.courses[0]) >= 3
        for name, ours in people.courses[0].items():
            np.testing.assert_allclose(ours[:, i], theirs[name], rtol=1e-4)


def test_each_readings_term_is_that_of_one_draw_at_a_time(people):
    cohort = people.h.cohort
    found = for_each_reading(people, (2, 20), True, np.random.default_rng(0))
    ours = found["log_likelihood"]["ch4_ppm"].to_numpy().reshape(40, -1)
    for i, problem in enumerate(map(cohort.alone, range(3))):
        each = prediction.each_draw(problem, people.recording(i))
        theirs = [noise_filter.pointwise(problem.readings[1], *x, problem.rows)[1] for x in each]
        np.testing.assert_allclose(ours[:, cohort.owner == i], theirs, rtol=1e-5)


def test_the_papers_estimate_is_that_of_the_general_optimiser(people):
    cohort = people.h.cohort
    for i, problem in enumerate(cohort.problems):
        theirs = minimise(problem, ["uptake"]).values["uptake"]
        ours = least_squares_uptake(cohort, i, 0.95).estimate
        assert ours == pytest.approx(theirs, rel=1e-3, abs=1e-4)


def test_blocks_of_draws_give_what_all_at_once_do(people, monkeypatch):
    def found():
        return of_study(people.h, 1.0) | replace(people).true

    whole = found()
    monkeypatch.setattr(blocks, "_AT_ONCE", 20)
    np.testing.assert_equal(found(), whole)
